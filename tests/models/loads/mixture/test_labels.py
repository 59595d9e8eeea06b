"""Components whose priors differ, and what ArviZ gets for each peak."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

from strucbayes.inference.compat import from_groups, group, groups
from strucbayes.models import GaussianMixture, load, select_components
from strucbayes.models.loads.mixture import _labels, _pointwise

pytestmark = pytest.mark.filterwarnings("ignore::strucbayes.models.ConvergenceWarning")
RNG = np.random.default_rng(1)
LOW = RNG.normal(0, 1, 24)
HIGH = RNG.normal(20, 1, 16)
Y = np.concatenate([LOW, HIGH])
QUICK = {"chains": 2, "tune": 100, "random_seed": 1, "check": False, "progressbar": False}


def fitted(y=Y, components="auto", draws=500, **priors):
    model = GaussianMixture(y, components, priors=priors)
    model.fit(draws, **QUICK)
    return model


def test_each_labelling_gets_its_exact_probability():
    """The clusters lie far apart, so under Dirichlet(a, b) a labelling has the odds of a beta function."""
    model = fitted(draws=1500, alpha=[4, 1])
    assert "reweighted" in model.scheme
    odds = stats.betabinom.pmf(24, 40, 4, 1) / stats.betabinom.pmf(16, 40, 4, 1)
    low_is_first = model._draws("mu")[:, 0] < 10
    assert low_is_first.mean() == pytest.approx(odds / (1 + odds), abs=0.035)  # Four standard errors.
    assert model._draws("weight")[low_is_first, 0].mean() == pytest.approx(28 / 45, abs=0.008)
    assert "the components trade places" in " ".join(model.findings().notes)


def test_hyperparameters_for_each_component_give_its_conjugate_posterior(tmp_path):
    model = fitted(xi=[20.3, 0], kappa=[8, 1], nu=[10, 2], s2=1)
    assert "reweighted" in model.scheme
    assert model.selection is None
    summary = model.summary()
    squares = 10 + 16 * HIGH.var() + 8 * 16 / 24 * (HIGH.mean() - 20.3) ** 2
    exact = {"mu[1]": (8 * 20.3 + HIGH.sum()) / 24, "mu[2]": LOW.sum() / 25, "sigma2[1]": squares / 24}
    for name, mean in exact.items():
        assert abs(summary.loc[name, "mean"] - mean) < 4 * summary.loc[name, "mcse_mean"], name
    with pytest.raises(ValueError, match="changed"):
        model.steps()
    model.save(tmp_path / "fit.nc")
    assert load(tmp_path / "fit.nc").describe_priors() == model.describe_priors()


def test_random_permutations_weigh_without_bias():
    draws = {name: np.tile(np.arange(7.0), (1, 400, 1)) for name in ("mu", "sigma2", "weight")}
    posterior = xr.Dataset({name: (("chain", "draw", "component"), each) for name, each in draws.items()})
    labelled, log_weights = _labels.weighed(posterior, lambda p: p["mu"].to_numpy()[..., 0], RNG)
    assert np.exp(log_weights).mean() == pytest.approx(np.exp(np.arange(7)).mean(), rel=0.03)
    assert (labelled["mu"][..., 0] == 6).mean() == pytest.approx(0.63, abs=0.1)


def test_only_an_exchangeable_model_is_relabelled():
    backwards = group(fitted(components=2, draws=50).idata, "posterior").isel(component=[1, 0])
    backwards = backwards.assign_coords(component=[1, 2])

    def first_mean(model, prefix=""):
        names = {name: prefix + name for name in [*backwards, "component"]}
        return model.attach(from_groups({"posterior": backwards.rename(names)}))._draws("mu")[:, 0].mean()

    assert first_mean(GaussianMixture(Y, 2, priors={"mu": pm.StudentT.dist(3, mu=10, sigma=10)})) < 10
    assert first_mean(GaussianMixture(Y, 2, priors={"mu": pm.Normal.dist([20, 0], 3)})) > 10
    for singled_out in (False, True):
        model = GaussianMixture(Y, 2)
        with pm.Model():
            block = model.embed("gauge", priors={"mu": pm.Normal.dist(pm.Normal("centre", 10, 3), 10)})
            if singled_out:
                pm.Normal("lorry", block["mu"][0], 1, observed=20)
        assert (first_mean(model, "gauge::") > 10) == singled_out


def test_pymc_starts_with_the_labels_that_the_priors_mean():
    model = GaussianMixture(Y, 2, priors={"mu": pm.Normal.dist([20, 0], 1)})
    assert model._usable(model._start(np.random.default_rng(1)))["mu"] == pytest.approx([20, 0], abs=1.5)


def test_the_number_of_components_follows_the_priors_or_else_the_bic():
    assert GaussianMixture(Y, priors={"weight": pm.Dirichlet.dist(np.ones(3))}).components == 3
    alike = {"sigma2": pm.HalfNormal.dist(3)}
    assert GaussianMixture(Y, priors=alike).selection.equals(GaussianMixture(Y).selection)
    with pytest.raises(ValueError, match="compare_priors"):
        select_components(Y, priors=alike)


def test_allocations_have_the_probabilities_of_membership():
    model = fitted(np.concatenate([LOW, HIGH - 17]), 2)
    allocation = group(model.to_arviz(latents=True), "posterior")["allocation"]
    assert np.allclose((allocation == 2).mean(("chain", "draw")), model.membership()[2], atol=0.06)


def test_replicates_of_a_coarse_gauge_tie_with_its_readings():
    y = 0.21 * np.round(np.random.default_rng(2).normal(30, 2, 400))
    replicates = group(fitted(y, 1, draws=100).to_arviz(), "posterior_predictive")["y"].to_numpy()
    assert (replicates == 0.21 * 30).mean() == pytest.approx((y == 0.21 * 30).mean(), abs=0.06)
    assert np.isin(replicates, y).mean() > 0.98


def test_very_many_peaks_are_scored_by_a_stated_selection(monkeypatch):
    monkeypatch.setattr(_pointwise, "_MAX_SCORED", 10)
    result = groups(fitted(draws=50).to_arviz())
    observed = result["observed_data"]["y"]
    assert observed.to_numpy().tolist() == Y[observed["observation"]].tolist()
    assert result["log_likelihood"].attrs["scored"].startswith("10 evenly spaced peaks of the 40")
    assert "loo()" in result["log_likelihood"].attrs["caveat_loo"]

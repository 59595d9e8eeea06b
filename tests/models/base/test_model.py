"""What every model offers, tried on the regression."""

import numpy as np
import pytest
import xarray as xr

from strucbayes import datasets
from strucbayes.inference.compat import az, group, groups
from strucbayes.models import ConvergenceWarning, FatigueCurve, compare_priors, plot_posteriors
from strucbayes.models.base._convergence import judge

TESTS = datasets.astm_e739()


def curve(**options):
    return FatigueCurve(TESTS.strain, TESTS.cycles, **options)


def test_a_fit_is_arvizs_own_type_with_named_coordinates():
    model = curve()
    idata = model.fit(random_seed=1)
    assert idata is model.idata
    assert list(idata.posterior["coefficient"].values) == ["intercept", "log10 strain"]
    assert "log_likelihood" not in groups(idata)
    ours, theirs = model.summary(), az.summary(idata, round_to="none")
    for column in ("mean", "sd", "mcse_mean", "ess_bulk", "r_hat"):
        assert np.allclose(ours[column], theirs.loc[ours.index, column])


def test_an_unseeded_fit_records_a_seed_that_repeats_it():
    first, second = curve(), curve()
    first.fit()
    second.fit(**first.settings)
    assert group(first.idata, "posterior").equals(group(second.idata, "posterior"))


def test_a_short_fit_warns_from_the_users_line_and_says_what_to_try():
    model = curve()
    with pytest.warns(
        ConvergenceWarning, match="effective sample size.*Try 4 chains of 1000 draws"
    ) as caught:
        model.fit(20, random_seed=1)
    assert caught[0].filename == __file__
    assert not model.convergence()


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda x: x + np.arange(4)[:, None], "chains disagree on x"),
        (lambda x: x.cumsum(axis=1), "effective sample size"),
        (lambda x: x[:1], "one chain"),
        (lambda x: x[:, :2], "too few"),
        (lambda x: 0 * x, "never moved"),
        (lambda x: np.where(x > 3, np.nan, x), "not finite"),
    ],
)
def test_the_verdict_names_each_fault(spoil, words):
    draws = np.random.default_rng(0).normal(size=(4, 1000)) * 1e-20
    assert judge(xr.Dataset({"x": (("chain", "draw"), draws)})).converged
    verdict = judge(xr.Dataset({"x": (("chain", "draw"), spoil(draws * 1e20) * 1e-20)}))
    assert not verdict.converged
    assert words in verdict.message


def test_divergences_fail_the_verdict():
    model = curve()
    model.fit(random_seed=1)
    assert "3 NUTS transitions diverged" in judge(model._posterior, 3).message


@pytest.mark.arviz
def test_predictive_draws_and_log_likelihood_join_the_fit():
    model = curve(priors="nig")
    assert model.sample_prior_predictive(50, random_seed=1).prior_predictive["y"].shape == (1, 50, 9)
    model.fit(random_seed=1)
    model.sample_prior_predictive(50, random_seed=1)
    replicates = model.sample_posterior_predictive(random_seed=1).posterior_predictive["y"]
    shares = model.exact_predictive(TESTS.strain).cdf(replicates)
    assert np.abs((shares < 0.1).mean(axis=(0, 1)) - 0.1).max() < 4 * np.sqrt(0.09 / 4000)
    assert model.log_likelihood()["y"].shape == (4, 1000, 9)
    assert {"prior", "prior_predictive", "posterior_predictive", "log_likelihood"} <= set(groups(model.idata))
    assert "log_likelihood" not in groups(model.fit(random_seed=2))


def test_compare_priors_fits_only_what_is_unfitted():
    models = {f"r={r}": curve(r=r) for r in (0, 2, 5)}
    kept = models["r=2"].fit(random_seed=1)
    table = compare_priors(models, random_seed=2)
    assert models["r=2"].idata is kept
    assert models["r=0"].settings["random_seed"] == 2
    scores = table["elpd" if "elpd" in table else "elpd_loo"]
    assert scores.is_monotonic_decreasing
    assert list(table["rank"]) == [0, 1, 2]
    assert table["weight"].sum() == pytest.approx(1)
    assert "elpd_loo" in str(models["r=2"].loo())


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: curve().summary(), "Call fit"),
        (lambda: curve().fit(sampler="gibbs"), "'auto', 'paper', 'pymc'"),
        (lambda: curve().fit(0), "at least 1"),
        (lambda: curve().fit(random_seed=-1), "negative"),
        (lambda: curve().sample_prior_predictive(), "improper"),
        (lambda: compare_priors({"one": curve()}), "two or more"),
        (
            lambda: compare_priors({"a": curve(), "b": FatigueCurve(TESTS.strain, 2 * TESTS.cycles)}),
            "different obs",
        ),
    ],
)
def test_misuse_is_explained(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_parameter_plots_show_the_chosen_draws():
    models = {"r = $0": curve(r=0), "_five": curve(r=5)}
    for model in models.values():
        model.fit(random_seed=1)
    draws = model.idata.posterior["coef"]
    lines = model.plot_trace("coef[intercept]").axes[0].lines
    assert np.array_equal(lines[2].get_ydata(), draws[2, :, 0])
    assert len(model.plot_posterior("coef").axes) == 2

    figure = plot_posteriors(models)
    figure.canvas.draw()
    assert [text.get_text() for text in figure.legends[0].texts] == [r"r = \$0", "_five"]
    wide, narrow = (patch.get_data() for patch in figure.axes[0].patches)
    assert wide.values @ np.diff(wide.edges) == pytest.approx(0.99, abs=1e-3)
    assert narrow.values.max() > wide.values.max()
    with pytest.raises(ValueError, match="Unknown variable 'slope'"):
        model.plot_trace(["slope"])

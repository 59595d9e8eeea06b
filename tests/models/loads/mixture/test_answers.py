"""The questions that a fitted mixture answers, its selection, plots and saved form."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from strucbayes import datasets
from strucbayes.inference.compat import group, loo_parts
from strucbayes.models import (
    ExtrapolationWarning,
    GaussianMixture,
    compare_priors,
    load,
    plot_component_selection,
    plot_mixture_errors,
    select_components,
)
from strucbayes.models.loads.mixture import _model

Y = datasets.simulate_mixture("3-3", 300, random_seed=1).rename("stress ($MPa$)").set_axis(range(10, 310))


@pytest.fixture(scope="module")
def model():
    model = GaussianMixture(Y, "auto")
    model.fit(500, chains=2, tune=400, random_seed=1)
    return model


def test_the_answers_are_those_of_scipy_over_the_draws(model):
    mu, sigma2, weight = model._mixtures.parameters
    normals = stats.norm(mu, np.sqrt(sigma2))
    terms = weight * normals.pdf(3.0)
    for found, draws in [
        (model.density(3.0, 0.8), terms.sum(axis=1)),
        (model.exceedance(3.0, 0.8), (weight * normals.sf(3.0)).sum(axis=1)),
        (model.membership_band(3.0, 0.8).xs(2, axis=1, level=1), terms[:, 1] / terms.sum(axis=1)),
    ]:
        assert list(found) == ["mean", "lower", "upper", "median"]
        assert found.loc[3.0].tolist() == pytest.approx([draws.mean(), *np.quantile(draws, [0.1, 0.9, 0.5])])
    x = np.linspace(-8, 14, 300)
    assert integrate.trapezoid(model.density(x)["mean"], x) == pytest.approx(1)


def test_quantiles_invert_the_exceedance(model):
    table = model.quantile([0.05, 0.5, 0.95])
    assert model.exceedance(table["predictive"])["mean"].tolist() == pytest.approx([0.95, 0.5, 0.05])
    assert model.exceedance(table["upper"])["upper"].tolist() == pytest.approx([0.95, 0.5, 0.05], rel=1e-3)
    with pytest.warns(ExtrapolationWarning, match="300 peaks are too few to reach"):
        level = model.quantile(1 - 1e-9)["predictive"]
    with pytest.warns(ExtrapolationWarning, match="above the largest peak"):
        assert model.exceedance(level)["mean"].item() == pytest.approx(1e-9, rel=1e-5)
    with pytest.raises(ValueError, match="between 0 and 1"):
        model.quantile(99)


def test_membership_keeps_the_rows(model):
    shares = model.membership()
    assert shares.index.equals(Y.index)
    assert np.allclose(shares, model.membership(Y))
    assert (shares.idxmax(axis=1)[Y > 4] == 2).all()


def test_a_large_sample_gets_the_same_scores_without_the_pointwise_array(model, monkeypatch):
    exact, shares = loo_parts(model.loo())[0], model.membership()
    monkeypatch.setattr(_model, "_EXACT_UP_TO", 200)
    monkeypatch.setattr(_model, "_KNOTS", 100)
    assert np.allclose(loo_parts(model.loo())[0], exact, atol=0.005)
    assert np.allclose(model.membership(), shares, atol=0.005)
    monkeypatch.setattr(_model, "_MAX_BYTES", 1e6)
    with pytest.raises(ValueError, match="would take"):
        model._log_likelihood()


@pytest.mark.slow
def test_predictive_draws_follow_the_answers_and_the_prior(model):
    drawn = group(model.sample_posterior_predictive(random_seed=1), "posterior_predictive")["y"]
    assert (drawn > 4).mean() == pytest.approx(
        model.exceedance(4)["mean"].item(), abs=4 * 0.5 / drawn.size**0.5
    )
    sigma2 = group(model.sample_prior_predictive(500, random_seed=1), "prior")["sigma2"].to_numpy().ravel()
    assert stats.kstest(2 * model.priors["s2"] / sigma2, stats.chi2(2).cdf).pvalue > 1e-3


def test_selection_has_the_bic_and_the_loo_of_the_fit(model):
    table = select_components(Y, range(1, 4), draws=300, random_seed=1)
    assert table["bic"].idxmax() == model.components == 2
    assert table["bic"].equals(model.selection["bic"][:3])
    one = stats.norm(Y.mean(), Y.std(ddof=0)).logpdf(Y).sum() - np.log(300)
    assert table.loc[1, "bic"] == pytest.approx(one, abs=0.01)
    assert table.loc[2, "elpd"] == pytest.approx(float(loo_parts(model.loo())[0].sum()), abs=1)
    assert table.loc[1, "elpd_diff"] < -4 * table.loc[1, "dse"]
    assert len(plot_component_selection(table).axes[0].get_legend().texts) == 2
    with pytest.raises(ValueError, match="as in range"):
        select_components(Y, 5)


def test_priors_compare(model):
    models = {"default": model, "far": GaussianMixture(Y, 2, priors={"xi": 50, "kappa": 5})}
    with pytest.warns(UserWarning):  # noqa: PT030
        assert compare_priors(models, draws=100, chains=2, tune=100, random_seed=1).index[0] == "default"


def test_the_plots_draw_the_fit_and_keep_text_literal(model):
    figure = model.plot()
    x, density = next(
        line for line in figure.axes[0].lines if line.get_label() == "fitted density"
    ).get_data()
    assert np.allclose(density, model.density(x)["mean"])
    assert figure.axes[0].get_xlabel() == r"stress (\$MPa\$)"
    assert sum(len(line.get_xdata()) for line in model.plot_peaks().axes[0].lines) == 300
    assert [len(ax.lines) for ax in model.plot_trace().axes[:3]] == [2, 2, 2]
    errors = plot_mixture_errors({"3-3": model}, datasets.mixture_cases()).axes[0].lines[1].get_ydata()
    assert errors == pytest.approx([100 * abs(model._draws("mu")[:, 1].mean() / 5 - 1)])


def test_a_saved_fit_gives_the_same_answers(model, tmp_path):
    model.save(tmp_path / "fit.nc")
    again = load(tmp_path / "fit.nc")
    assert again.priors == model.priors
    for question in (lambda m: m.quantile(0.9), lambda m: m.membership(), lambda m: m.selection):
        pd.testing.assert_frame_equal(question(again), question(model))


def test_the_first_format_opens():
    saved = load(Path(__file__).parents[3] / "saved" / "format-1-mixture.nc")
    assert saved.components == saved.selection["bic"].idxmax() == 2
    assert saved.exceedance(3)["mean"].item() == pytest.approx(0.335666, abs=1e-6)


def test_a_step_survives_being_sent_to_another_process(model):
    step, point = model.steps()[0], model._declaration.default_point
    twin = pickle.loads(pickle.dumps(step))
    for each in (step, twin):
        each.begin_chain(np.random.default_rng(1))
    assert np.array_equal(step.step(point)[0]["mu"], twin.step(point)[0]["mu"])

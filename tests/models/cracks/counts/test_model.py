"""The counts model's posterior, answers and plots."""

from copy import deepcopy

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from matplotlib import pyplot
from scipy import special, stats
from scipy.spatial.distance import cdist

from strucbayes.inference.compat import az, group, loo_parts
from strucbayes.inference.cracks.poisson_mixture import mixture_cdf
from strucbayes.models import CrackCounts, load

REGIONS = pd.DataFrame(
    {"x": [0, 2, 4, 6, 0, 2.5], "y": [0, 0, 1, 0, 1, 1], "area": [4, 4, 5, 3, 4, 6], "window": list("aaaabb")}
).assign(tension=[0, 1, 2, 3, 0.5, 0])
COUNTS = np.array([[3, 5, 12, 9, 1, 7], [0, 2, np.nan, 14, 6, 2], [0, 0, 0, 0, 0, 0]])
PRIORS = {"rho": 1.5, "rho_spread": 0.4, "latent_shape_spread": 0.4, "latent_rate_spread": 0.7}
NAMES = ["beta", "rho", "latent_shape", "latent_rate", "gamma"]


def omega(regions, rho):
    same = regions["window"].to_numpy()[:, None] == regions["window"].to_numpy()
    distance = cdist(regions[["x", "y"]], regions[["x", "y"]])
    return same * np.exp(-(distance**2) / (2 * rho**2)) / (2 * np.pi * rho**2)


@pytest.fixture(scope="module")
def small():
    model = CrackCounts(COUNTS, REGIONS, priors=PRIORS)
    model.fit(random_seed=1)
    return model


@pytest.fixture(scope="module")
def densities(small):
    """Eq. 4.1 for each draw."""
    draws = zip(*(small._draws(name) for name in ("beta", "gamma", "rho")), strict=True)
    ones = omega(REGIONS, 1.0) * 2 * np.pi
    return np.array(
        [b * REGIONS["tension"].to_numpy() + g @ ones ** (1 / r**2) / (2 * np.pi * r**2) for b, g, r in draws]
    )


@pytest.mark.parametrize(
    ("sampler", "draws"),
    [pytest.param("paper", 3000, marks=pytest.mark.slow), pytest.param("pymc", 500, marks=pytest.mark.peer)],
)
def test_the_samplers_agree(small, sampler, draws, assert_same_posterior):
    model = CrackCounts(COUNTS, REGIONS, priors=PRIORS)
    other = model.fit(draws, tune=300, chains=2, cores=1, sampler=sampler, random_seed=2, progressbar=False)
    assert_same_posterior(small.idata, other, NAMES)


def test_beta_and_rho_are_recovered_as_in_table_4_1(experiment):
    rng, regions, truth = np.random.default_rng(0), experiment.regions, [0.01, 0.03, 3]
    stress, scores = regions[["compression", "tension"]].to_numpy() @ truth[:2], []
    for _ in range(6):
        density = stress + rng.gamma(1, 10, (5, 44)) @ omega(regions, truth[2])
        model = CrackCounts(rng.poisson(density * regions["area"].to_numpy()), regions, priors="paper")
        model.fit(200, tune=80, chains=1, random_seed=rng, var_names=["beta", "rho"])
        draws = np.column_stack([model._draws("beta"), model._draws("rho")])
        assert (draws.std(axis=0) < [0.02, 0.01, 0.3]).all()
        scores.append((draws.mean(axis=0) - truth) / draws.std(axis=0))
    assert np.sum(np.square(scores)) < stats.chi2.isf(1e-3, 18)


def test_the_default_fit_converges_and_finds_the_causes(counts_fit, experiment):
    assert counts_fit.convergence()
    assert counts_fit.check().status == "passed"
    shares, truth = (
        counts_fit.attribution(0.999),
        experiment.load_cracks["true_cause"].value_counts(normalize=True),
    )
    assert truth[shares.index].between(shares["lower"], shares["upper"]).all()
    assert shares["mean"].sum() == pytest.approx(1)


def wide_probability(model, boundary):
    """P(ρ > boundary) by quadrature, with each specimen's counts taken as normal given ρ, shape and mean."""
    counts, prior, area = model.counts.to_numpy(), model._prior, 36
    log_rhos = np.linspace(-2, 5.5, 61)
    log_shapes = np.linspace(-3, 7, 41)[:, None]
    totals = []
    for log_rho in log_rhos:
        weights = area * omega(model.regions, np.exp(log_rho))
        sums = weights.sum(axis=1)
        means = counts.mean() / sums.mean() * np.exp(np.linspace(-0.4, 0.4, 41))
        values, vectors = np.linalg.eigh(weights @ weights / np.sqrt(np.outer(sums, sums)))
        squares = (((counts - means[:, None, None] * sums) / np.sqrt(sums) @ vectors) ** 2).sum(axis=1)
        variances = means[:, None] + (means**2 / np.exp(log_shapes))[..., None] * values
        logp = -0.5 * (squares / variances + len(counts) * np.log(variances * sums)).sum(axis=-1)
        for i, value in enumerate([log_rho, log_shapes, log_shapes - np.log(means)]):
            logp += stats.norm.logpdf(value, prior.theta_mean[i], prior.theta_sd[i])
        totals.append(special.logsumexp(logp))
    return special.softmax(totals)[log_rhos > np.log(boundary)].sum()


@pytest.mark.parametrize("sampler", ["auto", pytest.param("paper", marks=pytest.mark.slow)])
def test_each_chain_crosses_between_a_narrow_and_a_wide_reach(experiment, sampler):
    """The windows differ in level, but each is even. Chains without jumps all stay near ρ = 3."""
    regions = experiment.regions[["x", "y", "window"]].assign(area=36)
    levels = np.array([[8.8, 10.3], [10.9, 9.4], [10.0, 11.2], [9.4, 8.8], [10.6, 10.0]])
    counts = np.random.default_rng(4).poisson(levels[:, pd.factorize(regions["window"])[0]])
    model = CrackCounts(counts, regions)
    model.fit(300, tune=50, chains=2, sampler=sampler, random_seed=1, check=False)
    expected = wide_probability(model, 12)
    assert 0.4 < expected < 0.95
    # Each chain has at least 50 effective draws of its mode.
    shares = (model.idata["posterior"]["rho"] > 12).mean("draw")
    np.testing.assert_allclose(shares, expected, atol=3.5 * np.sqrt(expected * (1 - expected) / 50))


def test_the_unit_does_not_change_the_answer(assert_same_posterior):
    metres = REGIONS.assign(x=REGIONS.x / 1e3, y=REGIONS.y / 1e3, area=REGIONS.area / 1e6)
    first = CrackCounts(COUNTS, REGIONS).fit(chains=2, random_seed=1)
    second = CrackCounts(COUNTS, metres.assign(tension=1e6 * REGIONS.tension)).fit(chains=2, random_seed=2)
    second["posterior"]["rho"] = 1e3 * second["posterior"]["rho"]
    assert_same_posterior(first, second, ["beta", "rho", "latent_shape"])


def test_intensity_exceedance_and_attribution(small, densities):
    np.testing.assert_allclose(small.intensity(), densities.mean(axis=0))
    np.testing.assert_allclose(small.intensity(0.9), np.quantile(densities, 0.9, axis=0))
    np.testing.assert_allclose(
        small.intensity(part="latent") + small.intensity(part="tension"), small.intensity()
    )
    np.testing.assert_allclose(small.exceedance(1.5), (densities > 1.5).mean(axis=0))
    share = (
        small._draws("beta")[:, 0]
        * (REGIONS.tension @ REGIONS.area)
        / (densities[:, 1] @ REGIONS.area.to_numpy())
    )
    assert small.attribution(specimen=1).loc["tension", "mean"] == pytest.approx(share.mean())


def test_new_specimens(small):
    rng = np.random.default_rng(0)
    draws = zip(*(small._draws(name)[::4] for name in NAMES[:4]), strict=True)
    ones, tension = omega(REGIONS, 1.0) * 2 * np.pi, REGIONS.tension.to_numpy()
    new = np.array(
        [
            b * tension + rng.gamma(a, 1 / c, 6) @ ones ** (1 / r**2) / (2 * np.pi * r**2)
            for b, r, a, c in draws
        ]
    )
    gaps = small.exceedance(1, new_specimen=True).to_numpy() - (new > 1).mean(axis=0)
    assert np.abs(gaps).max() < 4 * 0.5 / np.sqrt(1000)
    cracks = [small.new_cracks(rng) for _ in range(500)]
    totals = np.array([len(found) for found in cracks])
    assert abs(totals.mean() - (new @ REGIONS.area.to_numpy()).mean()) < 3.5 * totals.std() * np.sqrt(
        2 / 1000
    )
    assert (cracks[0]["tension"] == REGIONS.tension[cracks[0]["region"]].to_numpy()).all()


@pytest.mark.parametrize("inflated", [False, True])
def test_predictions_are_mixtures_of_poissons(small, densities, inflated):
    table, zeros = small.predict(0.9, zero_inflated=inflated), inflated / 5
    row, means = table.loc[1, 2], 5 * densities[:, 1, 2]
    cdf = zeros + (1 - zeros) * stats.poisson.cdf(np.arange(100)[:, None], means).mean(axis=1)
    assert np.isnan(row["observed"])
    assert row["mean"] == pytest.approx((1 - zeros) * means.mean())
    assert row[["lower", "median", "upper"]].tolist() == np.searchsorted(cdf, [0.05, 0.5, 0.95]).tolist()
    assert (table["probability"] >= 0.9).all()


def test_a_mixture_of_very_small_and_large_means():
    means = np.array([0, 1e-9, 3, 5000])
    found = mixture_cdf(means)
    np.testing.assert_allclose(
        found, stats.poisson.cdf(np.arange(len(found))[:, None], means).mean(axis=1), atol=1e-9
    )


def test_leaving_a_count_out_is_fitting_without_it(small):
    hidden = COUNTS.copy()
    hidden[1, 3] = np.nan
    refit = CrackCounts(hidden, REGIONS, priors=small.priors)
    refit.fit(random_seed=3)
    means = refit._means()[:, 1, 3]
    predictions, coverage = small.cross_validate(1, draws=4000)
    # Both sides have 400 effective draws at the least.
    error = 3.5 * np.sqrt(2 / 400)
    assert abs(predictions.loc[(1, 3), "mean"] - means.mean()) < error * means.std()
    assert small.predict().loc[(1, 3), "mean"] - means.mean() > error * means.std()
    masses = stats.poisson.pmf(14, means)
    for score in (predictions.loc[(1, 3), "log_score"], loo_parts(small.loo())[0].sel(observation=9)):
        assert abs(np.exp(float(score)) - masses.mean()) < error * masses.std()
    assert len(predictions) == 5
    assert (
        coverage.loc[0.95, "inside"]
        == predictions.observed.between(predictions.lower, predictions.upper).mean()
    )


def test_left_out_counts_are_covered(counts_fit):
    coverage = counts_fit.cross_validate(3, draws=80).coverage
    error = np.sqrt(coverage["expected"] * (1 - coverage["expected"]) / 44)
    assert (abs(coverage["inside"] - coverage["expected"]) < 3.3 * error).all()


def test_the_profile_falls_when_rho_is_too_wide(experiment):
    model = CrackCounts(experiment.counts.iloc[:2], experiment.regions, priors="paper")
    profile = model.profile([2, 20], draws=300)
    assert (profile.loc[2] > profile.loc[20]).all()
    assert len(model.plot_profile(profile).axes[0].lines) == 2


@pytest.mark.parametrize("sampler", ["auto", "paper"])
@pytest.mark.parametrize(
    "counts", [COUNTS, np.zeros((1, 6)), 1000 * COUNTS[:1]], ids=["usual", "none", "many"]
)
def test_no_covariates(counts, sampler):
    model = CrackCounts(counts, REGIONS, covariates=[])
    model.fit(200, chains=1, sampler=sampler, random_seed=1)
    table = model.predict().dropna()
    assert "beta" not in model.idata["posterior"]
    assert abs(table["mean"].sum() - table["observed"].sum()) < 3.5 * np.sqrt(table["observed"].sum() + 1)


def test_maps_show_the_answers(counts_fit, experiment):
    for values, expected in [("intensity", counts_fit.intensity(0.5)), ("counts", experiment.counts)]:
        np.testing.assert_allclose(
            counts_fit.plot(values).axes[2].collections[0].get_array(), expected.iloc[2]
        )
    observed = counts_fit.plot_predictive(specimen=3).axes[0].lines[1].get_ydata()
    np.testing.assert_array_equal(observed, experiment.counts.loc[3])


def test_odd_names_survive_plots_and_saving(tmp_path):
    regions = REGIONS.rename(columns={"tension": "$a_/b$"}).set_axis([f"$r_/{j}$" for j in range(6)])
    model = CrackCounts(pd.DataFrame(COUNTS, ["$x_$", "a/b", "é"], regions.index).iloc[:, ::-1], regions)
    np.testing.assert_array_equal(model.counts, COUNTS)
    model.fit(20, chains=1, random_seed=1)
    for figure in (model.plot("gamma"), model.plot("covariates"), model.plot_predictive(specimen="$x_$")):
        figure.draw_without_rendering()
    model.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(load(tmp_path / "fit.nc").predict(), model.predict())


@pytest.mark.parametrize(
    ("counts", "changes", "message"),
    [
        ([[1, 2, -1, 0, 0, 0]], {}, "'count of region 2' is negative in row 0"),
        ([[1, 2, 1.5, 0, 0, 0]], {}, "is fractional in row 0"),
        ([[1, 2, 3]], {}, "3 columns, but there are 6 regions"),
        ([[np.nan] * 6], {}, "Every count is missing"),
        (pd.DataFrame([range(6)], columns=list("abcdef")), {}, "no column for the region 0"),
        (COUNTS, {"tension": [0, -1, 0, 0, 0, 0]}, "'tension' is negative in row 1.*compression and tension"),
        (COUNTS, {"area": [1, 1, 0, 1, 1, 1]}, "'area' is not positive in row 2"),
        (COUNTS, {"x": 0, "y": 0}, "repeat another region's centroid"),
        (COUNTS, {"window": ["a", None, "a", "a", "b", "b"]}, "'window' is missing in row 1"),
    ],
)
def test_bad_input(counts, changes, message):
    with pytest.raises(ValueError, match=message):
        CrackCounts(counts, REGIONS.assign(**changes))


def test_priors_by_name():
    assert CrackCounts(COUNTS, REGIONS, priors={"beta_shape": {"tension": 3}}).priors["beta_shape"] == [3]
    with pytest.raises(ValueError, match=r"Unknown hyperparameter 'sigma'.*'rho'"):
        CrackCounts(COUNTS, REGIONS, priors={"sigma": 1})
    with pytest.warns(UserWarning, match="'tension' is zero everywhere"):
        CrackCounts(COUNTS, REGIONS.assign(tension=0))


def test_a_table_with_a_row_for_each_count():
    rows = pd.DataFrame(COUNTS).rename_axis("specimen").melt(var_name="region", ignore_index=False)
    rows = rows.reset_index().rename(columns={"value": "count"})
    np.testing.assert_array_equal(CrackCounts(rows, REGIONS).counts, COUNTS)
    with pytest.raises(ValueError, match="no row for the region 5 of the specimen 2"):
        CrackCounts(rows.iloc[:-1], REGIONS)


@pytest.mark.parametrize(
    "labels",
    [
        pd.date_range("2024-03-01", periods=6),
        pd.date_range("2024-03-01", periods=6, tz="Europe/Dublin"),
        pd.period_range("2024-01", periods=6, freq="M"),
        pd.CategoricalIndex(pd.cut(np.arange(6), 6)),
    ],
    ids=["dates", "zoned", "periods", "intervals"],
)
def test_labels_of_any_kind(labels, tmp_path):
    regions = REGIONS.assign(window=labels[[0, 0, 0, 0, 1, 1]]).set_axis(labels)
    model = CrackCounts(pd.DataFrame(COUNTS, labels[:3], labels), regions)
    model.fit(20, tune=20, chains=1, random_seed=1)
    model.save(tmp_path / "fit.nc")
    again = load(tmp_path / "fit.nc")
    np.testing.assert_array_equal(again.predict(), model.predict())
    assert again.specimens.tolist() == labels[:3].tolist()
    pd.testing.assert_frame_equal(
        again.attribution(specimen=labels[1]), model.attribution(specimen=str(labels[1]))
    )
    assert len(again.cross_validate(labels[1], draws=5).predictions) == 5
    assert again.plot_predictive(specimen=labels[1]).axes[0].get_title() == f"Specimen {labels[1]}"


def test_maps_in_different_units_have_their_own_colour_bars(counts_fit, experiment):
    table = pd.concat([experiment.regions[["tension"]].T, experiment.counts.iloc[:2]])
    scales = [ax.collections[0].norm for ax in counts_fit.plot(table, ["MPa", "Cracks", "Cracks"]).axes]
    assert [scale.vmax for scale in scales] == [table.iloc[0].max(), *[table.iloc[1:].max(axis=None)] * 2]


def test_flat_replicates_suit_a_rootogram(counts_fit, experiment):
    flat = counts_fit.sample_posterior_predictive(random_seed=1, flat=True)
    replicates, means = group(flat, "posterior_predictive")["count"], counts_fit.predict()["mean"]
    np.testing.assert_array_equal(group(flat, "observed_data")["count"], experiment.counts.stack())
    assert (
        abs(replicates.mean(("chain", "draw")) - means.to_numpy()) < 4.5 * np.sqrt(means / 4000).to_numpy()
    ).all()
    assert group(counts_fit.idata, "posterior_predictive")["count"].dims[2:] == ("specimen", "region")
    if hasattr(az, "plot_ppc_rootogram"):
        az.plot_ppc_rootogram(flat)


def test_a_tight_prior_shows_in_the_sensitivity():
    model = CrackCounts(COUNTS, REGIONS, priors=PRIORS | {"rho_spread": 0.01})
    model.fit(
        4000, random_seed=1, check=False
    )  # The sensitivities' Monte Carlo error must be well under their limit.
    assert model.prior_sensitivity().loc["rho", "diagnosis"] == "rests on the prior"


def test_simulated_answers_follow_their_seed(small):
    def answers(seed):
        return [
            small.exceedance(1.0, new_specimen=True, random_seed=seed),
            small.cross_validate(0, draws=30, random_seed=seed).predictions,
            small.new_cracks(random_seed=seed),
        ]

    for first, again, other in zip(answers(1), answers(1), answers(2), strict=True):
        assert first.equals(again)
        assert not first.equals(other)
    assert small.new_cracks(1).equals(small.new_cracks(random_seed=1))


def test_the_profile_is_drawn_on_given_axes(small):
    figure, ax = pyplot.subplots()
    assert small.plot_profile(pd.DataFrame({"a": [-3.0, -4.0]}, [1.0, 2.0]), ax=ax) is figure
    assert ax.lines[0].get_ydata().tolist() == [-3, -4]


def with_alarm(counts):
    """A replaced prior, and evidence that the density is high where the count of 14 was made."""
    model = CrackCounts(counts, REGIONS, priors=PRIORS | {"rho": pm.Uniform.dist(1, 2)})
    with model.pymc_model as declared:
        pm.Bernoulli("alarm", logit_p=10 * (declared["intensity"][1, 3] - 2), observed=1)
    return model


def test_a_changed_model_leaves_a_count_out_by_fitting_itself_without_it(small):
    hidden = COUNTS.copy()
    hidden[1, 3] = np.nan
    refit = with_alarm(hidden)
    refit.fit(400, chains=2, random_seed=3, check=False)
    assert "reweighted" in refit.scheme
    means = refit._means()[:, 1, 3]
    model = with_alarm(COUNTS)
    model.fit(50, chains=1, random_seed=1, check=False)
    # Both sides have 100 effective draws at the least.
    error = 3.5 * np.sqrt(2 / 100) * means.std()
    assert abs(model._left_out(1)(np.array([9]), 800).mean() - means.mean()) < error
    assert abs(small._left_out(1)(np.array([9]), 800).mean() - means.mean()) > error
    with pytest.raises(ValueError, match="no added terms"):
        model.profile()


def test_attached_draws_are_scored_but_not_fitted_again(small):
    model = CrackCounts(COUNTS, REGIONS, priors=PRIORS).attach(small.idata)
    with pytest.warns(UserWarning, match="Pareto"):
        assert loo_parts(model.loo())[1].max() > 0.7
    with pytest.raises(ValueError, match="draws were attached"):
        model.cross_validate()


def test_each_latent_cause_is_judged_but_not_summarised(small):
    assert list(small.summary().index) == ["beta[tension]", *NAMES[1:4]]
    assert len(small.plot_trace("gamma[1, 3]").axes) == 1
    drifting = deepcopy(small.idata)
    drifting["posterior"]["gamma"][0, :, 1, 3] *= 3
    verdict = CrackCounts(COUNTS, REGIONS, priors=PRIORS).attach(drifting).convergence()
    assert "the chains disagree on gamma[1, 3]" in verdict.message

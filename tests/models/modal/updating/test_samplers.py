"""The hand-written steps against the joint distribution, NUTS, quadrature and the truth."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

from strucbayes.inference.compat import az, group
from strucbayes.models import ModalUpdating, Structure, load, modes_from_arrays, modes_from_table

QUIET = {"cores": 1, "progressbar": False, "random_seed": 1}
VARIABLES = ["theta", "mu_theta", "sd_theta", "frequency_discrepancy", "shape_discrepancy"]
short = pytest.mark.filterwarnings("ignore:Not converged")


@pytest.mark.slow
@short
def test_the_steps_agree_with_nuts_on_covariates_and_occasions(measure, assert_same_posterior):
    structure, rng = Structure.shear_frame([2.0, 1.0], [3000.0, 1500.0]), np.random.default_rng(0)
    degrees, day = rng.normal(10, 8, 12), np.arange(12) // 3
    theta = (
        rng.normal([0.9, 1.1], 0.08, (4, 2))[day] + rng.normal(0, 0.06, (12, 2)) - 0.005 * degrees[:, None]
    )
    modes = measure(structure, theta, stated=0.005, hidden=0.02, covariates={"air": degrees}, occasion=day)
    model = ModalUpdating(structure, modes)
    nuts = model.fit(600, chains=2, tune=400, sampler="pymc", target_accept=0.9, **QUIET)
    more = ["vine", "slope_theta", "occasion_effect", "sd_occasion", "vine_occasion"]
    assert_same_posterior(model.fit(600, chains=2, **QUIET), nuts, [*VARIABLES, *more])


@pytest.mark.peer
@short
def test_the_steps_agree_with_nuts(measure, assert_same_posterior):
    structure = Structure.shear_frame([2.0, 1.0], [3000.0, 1500.0])
    theta = np.random.default_rng(0).normal([0.9, 1.1], 0.08, (6, 2))
    model = ModalUpdating(structure, measure(structure, theta, stated=0.005, hidden=0.02))
    # A tail's Monte Carlo error is itself badly estimated from a few hundred draws.
    nuts = model.fit(1500, chains=2, tune=400, sampler="pymc", target_accept=0.9, **QUIET)
    assert_same_posterior(model.fit(2000, **QUIET), nuts, [*VARIABLES, "vine"])


@pytest.mark.slow
@short
def test_the_steps_agree_with_nuts_on_the_three_storey_frame(three_storey, assert_same_posterior):
    model = three_storey[1]
    nuts = ModalUpdating(model.structure, model.modes).fit(500, tune=500, chains=2, sampler="pymc", **QUIET)
    assert_same_posterior(model.idata, nuts, [*VARIABLES, "vine"])


@pytest.mark.parametrize(
    ("storeys", "sensors", "count"),
    [(6, [2, 5], 2), pytest.param(18, [3, 8, 13, 17], 3, marks=pytest.mark.slow)],
)
@short
def test_the_chains_follow_a_ridge(storeys, sensors, count):
    """There are more storeys than features, so that each factor alone is little better known than before."""
    frame, rng = Structure.shear_frame([4e5] * storeys, [8e8] * storeys), np.random.default_rng(0)
    found = [frame.modes(theta, count) for theta in rng.normal(1, 0.02, (4, storeys))]
    frequency, shape = map(np.array, zip(*found, strict=True))
    shape = shape[..., sensors] / np.linalg.norm(shape[..., sensors], axis=-1, keepdims=True)
    modes = modes_from_arrays(frequency, rng.normal(shape, 0.01), frequency_cv=0.002, shape_sd=0.01)
    logs = np.log(
        group(ModalUpdating(frame, modes, sensors).fit(200, chains=2, **QUIET), "posterior").mu_theta
    )
    assert logs.std(("chain", "draw")).max() > 0.25
    assert az.ess(logs.to_dataset())["mu_theta"].min() > 60


@pytest.fixture(scope="module")
def oscillator():
    """One mass, whose ω² is linear in θ: θ integrates out, and μ, sd and τ lie on a grid."""
    squares = np.array([0.93, 1.0, 1.02, 1.1])
    modes = modes_from_arrays(np.sqrt(squares)[:, None], np.ones((4, 1, 1)), frequency_cv=0.01)
    structure = Structure([[4 * np.pi**2]], [1.0])
    middles = (np.arange(100) + 0.5) / 100
    mu, sd, tau = np.meshgrid(0.75 + 0.5 * middles, 0.1 * middles, 0.1 * middles, indexing="ij")

    def integrate(scatter):
        terms = sum(
            stats.norm.logpdf(mu / y, 1, np.sqrt((scatter / y) ** 2 + 0.02**2 + tau**2)) for y in squares
        )
        return terms + np.log(2 * sd / 0.1 * 2 * tau / 0.1 / mu.size)

    weights = np.exp(integrate(sd))
    means = {"mu_theta": mu, "sd_theta": sd, "frequency_discrepancy": tau}
    means = {name: np.average(values, weights=weights) for name, values in means.items()}
    return (
        ModalUpdating(structure, modes, priors="paper"),
        means,
        logsumexp(integrate(sd)),
        logsumexp(integrate(0)),
    )


@short
@pytest.mark.parametrize("sampler", ["auto", "paper"])
def test_the_posterior_matches_quadrature(oscillator, sampler, tmp_path):
    model, means, evidence, _ = oscillator
    posterior = group(model.fit(250, sampler=sampler, **QUIET), "posterior")
    for name, mean in means.items():
        assert (
            abs(posterior[name].mean() - mean) < 3.7 * az.mcse(posterior[[name]], method="mean")[name].item()
        )
    if sampler == "paper":
        # Each stage keeps 80 % of the 1,000 particles in effect, which adds 0.25 / 1000 to the variance.
        stages = group(model.idata, "sample_stats")["stages"].mean()
        model.save(tmp_path / "fit.nc")
        assert abs(load(tmp_path / "fit.nc").log_evidence() - evidence) < 3.3 * np.sqrt(stages / 4000)


def test_the_evidence_matches_quadrature(oscillator):
    model, _, hierarchical, pooled = oscillator
    table = model.compare_weightings(random_seed=1)
    assert (
        abs(table["log_evidence"] - [hierarchical, pooled, pooled]) < 3.6 * table["log_evidence_se"]
    ).all()
    assert (table["log_evidence_se"] < 0.05).all()
    assert_allclose(table["probability"].sum(), 1)


@pytest.mark.slow
@short
def test_tempering_agrees_on_the_two_storey_frame(two_storey, assert_same_posterior):
    ours, papers = two_storey(), two_storey()
    assert_same_posterior(ours.fit(500, **QUIET), papers.fit(250, sampler="paper", **QUIET), VARIABLES)
    stages = group(papers.idata, "sample_stats")["stages"].mean()
    assert abs(papers.log_evidence() - ours.log_evidence()) < 3.3 * np.sqrt(stages / 4000 + 0.02**2)


def test_the_records_give_back_their_hyperparameters(three_storey):
    case, model = three_storey
    assert model.convergence()
    posterior, truth = group(model.idata, "posterior"), case.truth
    pairs = {"parameter": xr.DataArray([0, 0, 1]), "parameter_b": xr.DataArray([1, 2, 2])}
    below = [(posterior[name] < truth[name]).mean(("chain", "draw")) for name in truth.data_vars]
    shares = np.r_[below[1], below[2], below[3].isel(pairs)]
    assert (np.abs(shares - 0.5) < 0.5 - 0.01 / 18).all()
    assert (np.abs(below[0] - 0.5) < 0.475).sum() >= stats.binom(57, 0.95).ppf(1e-3)
    found = model.optimize()
    assert_allclose(found["mu_theta"], truth["theta"].mean("dataset"), atol=0.002)
    assert_allclose(found["sd_theta"], truth["theta"].std("dataset"), atol=0.002)


@pytest.mark.filterwarnings("ignore:The evidence of")
def test_variable_data_favour_the_hierarchy_and_weights_add_up(three_storey):
    model = three_storey[1]
    table = model.compare_weightings(600, random_seed=1)
    assert table["bic"].idxmax() == table["log_evidence"].idxmax() == "hierarchical"
    weights = model.weights()
    assert_allclose(weights["share"].sum(), 1)
    typical = 1 / (weights["identification_sd"] ** 2 + weights["discrepancy_sd"] ** 2)
    assert_allclose(weights["weight"], typical, rtol=0.15)


@pytest.mark.filterwarnings("ignore:There is a single data set")
@pytest.mark.parametrize(
    "draws", [pytest.param(150, marks=short), pytest.param(1000, marks=pytest.mark.slow)]
)
def test_the_four_storey_frame(public_data, draws):
    modes = modes_from_table(pd.read_csv(public_data / "modal/four_storey_modes.csv"))
    structure = Structure.shear_frame([12.060 / 386.088] * 4, [10] * 4)
    theirs = np.array([0.752, 0.731, 0.881, 1.578])
    # Their fit is to two modes on three floors, by least squares.
    few = ModalUpdating(structure, modes.isel(mode=[0, 1], sensor=[0, 1, 2]), [0, 1, 2])
    equal = few.optimize(weighting="vanik").isel(dataset=0)
    assert (abs(equal["theta"] - theirs) < equal["theta_sd"]).all()
    model = ModalUpdating(structure, modes)
    model.fit(draws, tune=min(draws, 300), **QUIET)
    assert model.convergence() or draws < 1000
    low, high = np.quantile(model._draws("theta")[:, 0], [0.025, 0.975], axis=0)
    assert ((low < theirs) & (theirs < high)).all()
    assert_allclose(model.pairing()["model_frequency"], modes["frequency"][0], rtol=0.01)


@short
def test_the_steps_compose_and_refuse_a_changed_model(two_storey):
    model = two_storey(None)
    with model.pymc_model, pytensor.config.change_flags(mode="FAST_COMPILE"):
        pm.Deterministic("double", 2 * model.pymc_model["mu_theta"])
        drawn = pm.sample(
            20, tune=20, chains=1, step=model.steps("paper"), compute_convergence_checks=False, **QUIET
        )
        assert_allclose(drawn["posterior"]["double"], 2 * drawn["posterior"]["mu_theta"])
        pm.Potential("more", -model.pymc_model["mu_theta"].sum())
    with pytest.raises(ValueError, match="The model was changed"):
        model.steps()
    for method in (model.optimize, model.log_evidence, model.compare_weightings):
        with pytest.raises(ValueError, match="is for the standard model"):
            method()


def test_priors_change_from_one_kind_to_the_other(two_storey):
    weak = two_storey().with_priors({"sd_scale": 0.02, "eta": 2})
    assert ("mu_lower" in weak.priors, weak.priors["sd_scale"]) == (False, 0.02)
    uniform = weak.with_priors({"mu_upper": 2})
    assert uniform.priors == {"mu_lower": 0.75, "mu_upper": 2, "variance_upper": 0.01, "eta": 2}


@pytest.mark.peer
@short
def test_nutpie_samples_the_papers_priors(oscillator):
    model, means, _, _ = oscillator
    model = model.with_priors({})
    model.fit(500, tune=300, chains=2, nuts_sampler="nutpie", **QUIET)
    assert "From 4 data sets" in model.findings().headline
    for name, mean in means.items():
        row = model.summary().filter(like=name, axis=0).iloc[0]
        assert abs(row["mean"] - mean) < 3.7 * row["mcse_mean"]


def test_arviz_scores_the_measured_modes_in_their_units(three_storey):
    model = three_storey[1]
    result = model.to_arviz()
    observed = group(result, "observed_data")["modes"].to_numpy().reshape(19, 3, 3)
    hertz = model.modes["frequency"].to_numpy()
    shapes = model.modes["shape"].to_numpy()
    largest = np.abs(shapes).max(axis=-1, keepdims=True)
    assert_allclose(observed[..., 0], hertz)
    assert_allclose(observed[..., 1:].ravel(), shapes[np.abs(shapes) < largest])

    # The tangent plane's area is that of the smaller entries over the largest one.
    jacobian = np.log(2 / hertz).sum() - np.log(largest).sum()
    joint = model.log_likelihood()["features"].sum("feature") + jacobian
    assert_allclose(group(result, "log_likelihood")["modes"].sum("measurement"), joint)
    replicates = group(result, "posterior_predictive")["modes"].to_numpy().reshape(-1, observed.size)
    assert 0.4 < np.std((observed.ravel() - replicates.mean(axis=0)) / replicates.std(axis=0)) < 1.2
    assert "theta" not in group(result, "posterior")


@short
def test_a_seed_repeats_a_fit_on_any_number_of_cores(two_storey):
    fits = [two_storey().fit(20, tune=20, chains=2, **QUIET | {"cores": cores}) for cores in (1, 2)]
    assert_allclose(*(fit["posterior"]["theta"] for fit in fits))


@short
def test_predictive_draws_and_the_log_likelihood(two_storey):
    model = two_storey()
    model.fit(25, chains=2, **QUIET)
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        theirs = pm.compute_log_likelihood(
            model.idata, model=model.pymc_model, extend_inferencedata=False, progressbar=False
        )
        replicated = model.sample_posterior_predictive()["posterior_predictive"]
        prior = model.sample_prior_predictive(500, random_seed=1)["prior"]
    assert_allclose(model.log_likelihood()["features"], theirs["features"], rtol=1e-6)
    assert replicated["features"].shape == (2, 25, 12)
    assert stats.kstest(prior["sd_theta"].values.ravel() ** 2, stats.uniform(0, 0.01).cdf).pvalue > 1e-3

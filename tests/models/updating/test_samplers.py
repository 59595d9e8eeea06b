"""The hand-written steps against the joint distribution, NUTS, quadrature and the truth."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import linalg, stats
from scipy.special import expit, logsumexp

from strucbayes.inference import geweke_test
from strucbayes.inference.compat import az, group
from strucbayes.inference.updating._density import log_prior_term, marginal
from strucbayes.inference.updating._forward import evaluate
from strucbayes.inference.updating._kernels import WIDTH, slice_collapsed
from strucbayes.inference.updating._problem import correlation_root, pointwise, vine_shapes
from strucbayes.inference.updating._sweep import ALL, CARRY_H, CARRY_MU, PLAIN
from strucbayes.models import ModalUpdating, Structure, load, modes_from_arrays, modes_from_table

QUIET = {"cores": 1, "progressbar": False, "random_seed": 1}
VARIABLES = ["theta", "mu_theta", "sd_theta", "frequency_discrepancy", "shape_discrepancy"]
WIDE = {"mu_spread": 0.3, "sd_scale": 0.15, "frequency_scale": 0.05, "shape_scale": 0.03}
short = pytest.mark.filterwarnings("ignore:Not converged")


def joint_test(model, update):
    """The priors are wide, so that the linearisation that guides the moves is poor."""
    moves, n = model._moves(), len(model.structure.parameters)
    prior, data, point = moves.prior, moves.data, model._survey.reduction.start

    def draw(rng):
        mu, h = prior.draw(rng)
        root = np.exp(h[:n, None]) * correlation_root(expit(h[len(prior.scale) :]), n)
        return {"theta": mu + rng.standard_normal(point.shape) @ root.T, "mu": mu, "h": h}

    def parts(state):
        return evaluate(moves.forward, state["theta"], False)[0], np.exp(2 * state["h"][n : len(prior.scale)])

    def simulate(state, rng):
        features, variances = parts(state)
        return data._replace(y=rng.normal(features, np.sqrt(data.known + variances[data.group])))

    def kernel(state, simulated, rng):
        moves.data = simulated
        moves.linearise(point)
        return dict(zip(state, update(moves, moves.chain(**state), rng), strict=False))

    def statistics(state, simulated):
        white = (state["theta"] - state["mu"]) / np.exp(state["h"][:n])
        return {
            "log-likelihood": pointwise(simulated, *parts(state)).sum(),
            "log-prior": sum(log_prior_term(x, k, prior) for k, x in enumerate(state["h"])),
            "scatter": (white**2).sum(),
        }

    return geweke_test(draw, simulate, kernel, statistics)


@pytest.mark.parametrize(
    ("priors", "which", "reach"),
    [(WIDE, ALL, 1.0), ("paper", ALL, 0.5), (WIDE, PLAIN, 0.5), (WIDE, CARRY_H | CARRY_MU, 0.7)],
)
def test_the_moves_keep_the_joint_distribution(frame, measure, priors, which, reach):
    def update(moves, chain, rng):
        moves.moves, moves.reach[:], moves.rounds, moves.passes = which, reach, 4, 2
        moves(chain, rng)
        return chain

    modes = measure(frame, np.ones((3, 3)), count=2, stated=0.01)
    lacking = modes.where((modes["dataset"] > 0) | (modes["mode"] == 1))
    assert joint_test(ModalUpdating(frame, lacking, priors=priors), update)


def test_trusting_the_linearisation_fails_that_test(frame, measure):
    def update(moves, chain, rng):
        slice_collapsed(chain.h, np.arange(len(chain.h)), WIDTH, *moves.target[1:], moves.workspace(), rng)
        return moves.given(chain.h, moves.white(rng))[0]

    modes = measure(frame, np.ones((3, 3)), count=2, stated=0.01)
    assert not joint_test(ModalUpdating(frame, modes, priors=WIDE), update)


def test_the_collapsed_density_holds_as_a_variance_vanishes(frame, measure):
    """Against the linearised model written as one normal distribution. Rounding once made false peaks."""
    theta = np.random.default_rng(0).normal(1, 0.05, (4, 3))
    moves = ModalUpdating(frame, measure(frame, theta, hidden=0.01))._moves()
    linear, gaps = moves.target.linear, []
    residual = linear.residual - np.einsum("sfp,sp->sf", linear.jacobian, linear.guess - linear.point)
    design = linalg.block_diag(*linear.jacobian)
    for sd in (0.1, 1e-3, 1e-6, 1e-9, 1e-12):
        h = np.r_[np.log([1, sd, 0.05, *[0.01] * 6]), 5, -1, 2]
        root = np.exp(h[:3, None]) * correlation_root(expit(h[9:]), 3)
        spread = np.kron(np.eye(4), root @ root.T) + np.kron(np.ones((4, 4)), np.diag(1 / linear.firmness))
        covariance = design @ spread @ design.T + np.diag(moves.data.known.ravel() + 0.01**2)
        exact = stats.multivariate_normal(cov=covariance).logpdf(residual.ravel())
        gaps.append(marginal(h, *moves.target[1:], moves.workspace())[0] - exact)
    assert np.ptp(gaps) < 1e-6


def test_the_correlations_are_lkj():
    shapes = vine_shapes(4, eta=2.0)
    root = correlation_root(np.random.default_rng(0).beta(shapes, shapes, (4000, 6)), 4)
    for r in (root @ root.mT)[:, *np.tril_indices(4, -1)].T:
        assert stats.kstest((r + 1) / 2, stats.beta(3, 3).cdf).pvalue > 1e-3 / 6


@short
def test_the_steps_agree_with_nuts(measure, assert_same_posterior):
    structure = Structure.shear_frame([2.0, 1.0], [3000.0, 1500.0])
    theta = np.random.default_rng(0).normal([0.9, 1.1], 0.08, (6, 2))
    model = ModalUpdating(structure, measure(structure, theta, stated=0.005, hidden=0.02))
    nuts = model.fit(400, chains=2, tune=200, sampler="pymc", target_accept=0.85, **QUIET)
    assert_same_posterior(model.fit(500, chains=2, **QUIET), nuts, [*VARIABLES, "vine"])


@pytest.mark.slow
@short
def test_the_steps_agree_with_nuts_on_the_three_storey_frame(three_storey, assert_same_posterior):
    model = three_storey[1]
    nuts = ModalUpdating(model.structure, model.modes).fit(500, tune=500, chains=2, sampler="pymc", **QUIET)
    assert_same_posterior(model.idata, nuts, [*VARIABLES, "vine"])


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


def test_variable_data_favour_the_hierarchy_and_weights_add_up(three_storey):
    model = three_storey[1]
    table = model.compare_weightings(2000, random_seed=1)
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
    with model.pymc_model:
        pm.Deterministic("double", 2 * model.pymc_model["mu_theta"])
        drawn = pm.sample(
            20, tune=20, chains=1, step=model.steps("paper"), compute_convergence_checks=False, **QUIET
        )
        assert_allclose(drawn["posterior"]["double"], 2 * drawn["posterior"]["mu_theta"])
        pm.Potential("more", -model.pymc_model["mu_theta"].sum())
    with pytest.raises(ValueError, match="The model was changed"):
        model.fit()


@short
def test_a_seed_repeats_a_fit_in_any_number_of_processes(two_storey):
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

"""The kernels against the joint distribution, PyMC's own sampler and the simulated truth."""

import numpy as np
import pytest
from scipy import stats

from strucbayes import datasets
from strucbayes.inference import geweke_test
from strucbayes.inference.compat import group
from strucbayes.inference.growth import _collapsed, _paper, _step
from strucbayes.inference.growth._marginal import log_likelihood
from strucbayes.inference.growth._problem import SCALARS, Cracks, pack, unpack
from strucbayes.models import CrackGrowth, Model

pytestmark = pytest.mark.filterwarnings("ignore::strucbayes.models.ConvergenceWarning")

LOAD = np.arange(8) >= 3
STRESS = np.array([[1.0, 0], [0, 2], [0, 0], [2, 0], [0, 1], [0, 3], [0, 0], [1e-9, 0]])
NAMES = ["rate", *SCALARS]


def hyperparameters(regional):
    rows = [(-0.5, 1), (0, 0.8), (4, 1), (2, 3), (1, 0.7), (3, 2), (0.5, 0.8), (4, 2), (0, 0.9 * regional)]
    return np.array(rows, dtype=float)


def geweke(update, regional=False):
    """Eight cracks, simulated from the thesis's equation. ``update`` changes its arguments in place."""
    hyper, region = hyperparameters(regional), np.arange(8) % 3 * regional

    def prior(rng):
        state = {
            "rate": rng.uniform([-0.5, 0], [1, 0.8]),
            "noise_precision": rng.gamma(4),
            "jump_probability": rng.beta(2, 3),
            "jump_mean": rng.normal(1, 0.7),
            "jump_precision": rng.gamma(3) / 2,
            "start_mean": rng.normal(0.5, 0.8),
            "start_precision": rng.gamma(4) / 2,
        }
        regions = {"jump_spread": abs(rng.normal(0, 0.9)), "region_offset": rng.normal(size=3)}
        return state | regions if regional else state

    def simulate(state, rng):
        mean = state["jump_mean"] + (state["jump_spread"] * state["region_offset"][region] if regional else 0)
        start = LOAD * rng.normal(state["start_mean"], state["start_precision"] ** -0.5, 8)
        age, jumped = np.where(LOAD, rng.random(8), 1), rng.random(8) < state["jump_probability"]
        jump = rng.normal(mean, state["jump_precision"] ** -0.5, 8)
        y = rng.normal(start + STRESS @ state["rate"] * age + jumped * jump, state["noise_precision"] ** -0.5)
        return Cracks(y, LOAD, STRESS, region), _paper.Latents(start, age, jumped, jump)

    def kernel(state, data, rng):
        (theta, offsets), (cracks, latents) = pack(state), data
        update(theta, offsets, latents, cracks, hyper, rng)
        return unpack(theta, offsets, regional)

    def statistics(state, data):
        return {"likelihood": log_likelihood(*pack(state), data[0], np.empty(8), np.empty(0))}

    return geweke_test(prior, simulate, kernel, statistics)


def paper(*arguments):
    """Several sweeps, so that the latents which one draws reach the parameters of the next."""
    for _ in range(4):
        _paper.paper_sweep(*arguments)


def paper_from_its_own_start(theta, offsets, _, cracks, hyper, rng):
    _paper.paper_sweep(theta, offsets, _paper.draw_latents(theta, offsets, cracks, rng), cracks, hyper, rng)


def proposal(hyper):
    """A t that is off centre, so that a wrong Metropolis ratio would show."""
    centre = _collapsed.unbounded(np.array([0.4, 0.3, 3, 0.3, 1.3, 1.2, 0.2, 2.4, 0]), hyper)
    return centre, np.diag([1.3, 1.3, 0.5, 0.9, 0.6, 0.6, 0.5, 0.5]), 12.0


def collapsed(theta, offsets, _, cracks, hyper, rng):
    _collapsed.collapsed_sweep(theta, offsets, cracks, hyper, proposal(hyper), rng)


def independence_only(theta, offsets, _, cracks, hyper, rng):
    for _ in range(10):
        _collapsed.independence_move(theta, offsets, cracks, hyper, proposal(hyper), rng)


@pytest.mark.parametrize(
    ("update", "regional"),
    [
        (paper, False),
        (paper, True),
        (paper_from_its_own_start, True),
        (collapsed, False),
        (collapsed, True),
        (independence_only, False),
    ],
)
def test_geweke(update, regional):
    assert geweke(update, regional)


@pytest.fixture
def _as_printed(monkeypatch):
    """Eq. 6.9 adds the jump, as in the thesis."""
    mended = _paper.draw_starts

    def printed(theta, latents, cracks, rng):
        mended(theta, latents._replace(jump=-latents.jump), cracks, rng)

    monkeypatch.setattr(_paper, "draw_starts", printed)
    monkeypatch.setattr(_paper, "paper_sweep", _paper.paper_sweep.py_func)
    monkeypatch.setattr(_step, "paper_sweep", _paper.paper_sweep)


@pytest.mark.usefixtures("_as_printed")
def test_geweke_catches_equation_6_9_as_printed():
    assert not geweke(paper)


@pytest.mark.slow
@pytest.mark.usefixtures("_as_printed")
def test_equation_6_9_as_printed_misses_table_6_1():
    model = CrackGrowth(datasets.simulate_crack_growth(2500, random_seed=1), priors="paper")
    model.fit(2000, chains=1, sampler="paper", random_seed=1)
    table = model.summary(0.999).loc[["jump_probability", "start_precision"]]
    assert (table["99.95%"] < [0.03, 1.41]).all()


def test_geweke_catches_a_missing_jacobian():
    def broken(theta, offsets, latents, cracks, hyper, rng):
        hyper = hyper.copy()
        hyper[[2, 5, 7], 0] -= 1
        collapsed(theta, offsets, latents, cracks, hyper, rng)

    assert not geweke(broken)


def small_model(regional):
    truth = {"jump_probability": 0.25, "jump_mean": 2.0, "jump_precision": 1.0, "rate": (0.3, 0.2)}
    cracks = datasets.simulate_crack_growth(120, parameters=truth, jump_spread=0.5, random_seed=1)
    cracks.loc[::10, ["compression", "tension"]] = 0.0
    return CrackGrowth(cracks.assign(region=cracks.region % 4), regional=regional)


@pytest.mark.parametrize("regional", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_all_samplers_agree(regional, assert_same_posterior):
    model = small_model(regional)
    reference = model.fit(2500, tune=500, chains=1, sampler="pymc", random_seed=1, progressbar=False)
    names = NAMES + ["jump_spread", "region_jump_mean"] * regional
    assert_same_posterior(model.fit(10_000, chains=1, sampler="paper", random_seed=2), reference, names)
    assert_same_posterior(model.fit(3000, chains=1, random_seed=3), reference, names)


@pytest.mark.slow
@pytest.mark.parametrize("regional", [False, True])
def test_pymc_scores_and_replicates_the_cracks_as_we_do(regional):
    model = small_model(regional)
    model.fit(300, chains=1, random_seed=1)
    assert np.allclose(model.log_likelihood()["log_length"], Model._log_likelihood(model)["log_length"])
    drawn = group(model.sample_posterior_predictive(random_seed=1), "posterior_predictive")["log_length"]
    y = drawn.to_numpy()[0] - np.log(model.cracks.initial_length.fillna(1.0).to_numpy())
    scores = model._fit_draws.predictive().cdf(y)
    assert stats.kstest(scores.ravel(), "uniform").pvalue > 1e-3
    prior = group(model.sample_prior_predictive(20, random_seed=1), "prior_predictive")["log_length"]
    assert np.isfinite(prior).all()


@pytest.mark.parametrize(("sampler", "draws"), [("auto", 400), ("paper", 2000)])
def test_table_6_1_is_recovered_from_2500_simulated_cracks(sampler, draws):
    model = CrackGrowth(datasets.simulate_crack_growth(2500, random_seed=1), priors="paper")
    model.fit(draws, tune=draws // 2, chains=2, sampler=sampler, random_seed=1)
    table = model.summary()
    published = [0.08, 0.06, 23.8, 0.03, 0.64, 0.07, 4.16, 1.41]
    assert (np.abs(table["mean"] - published) < stats.norm.isf(1e-3 / 16) * table["sd"]).all()
    # Eq. 6.9 as printed halves these two, which must be far outside the posterior.
    assert (table["sd"] < table["mean"] / 5)[["jump_probability", "start_precision"]].all()


def test_the_unit_of_length_or_stress_changes_nothing(assert_same_posterior):
    cracks = datasets.simulate_crack_growth(200, parameters={"jump_probability": 0.1}, random_seed=2)
    scaled = cracks.assign(
        **cracks[["length", "initial_length"]] * 1e-6, **cracks[["compression", "tension"]] * 1e6
    )
    first, second = (
        group(CrackGrowth(frame).fit(chains=2, random_seed=seed), "posterior")
        for seed, frame in enumerate([cracks, scaled])
    )
    second = second.assign(rate=second["rate"] * 1e6, start_mean=second["start_mean"] + np.log(1e6))
    assert_same_posterior(first, second, NAMES)


@pytest.mark.slow
def test_worker_processes_repeat_the_draws_of_one_process():
    model = CrackGrowth(datasets.simulate_crack_growth(300, random_seed=1))
    for sampler in ("auto", "paper"):
        options = {"tune": 100, "chains": 2, "sampler": sampler, "random_seed": 1}
        alone = group(model.fit(50, **options), "posterior")
        assert alone.equals(group(model.fit(50, cores=2, mp_ctx="spawn", **options), "posterior"))

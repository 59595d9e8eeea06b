"""The trend model's sweep leaves the joint distribution unchanged, and its filter is the dense Gaussian."""

import numpy as np
import pytest
from scipy import stats

from strucbayes.datasets.signals.covariates import lagged
from strucbayes.inference.monitoring.trend import Problem, Sampling, Sweep, filter_noise, viterbi_sds
from strucbayes.inference.monitoring.trend._ensemble import MEMBERS, ensemble_log_likelihoods
from strucbayes.inference.monitoring.trend._kalman import (
    StateSpace,
    initial_moments,
    kalman_filter,
    set_transitions,
)
from strucbayes.inference.moves import LearnedProposal
from strucbayes.inference.steps import geweke_test

N = 14
SLOTS = 3  # Few enough for the truncation to matter.
RNG = np.random.default_rng(0)
ALL_TIMES = np.cumsum(np.append(0, RNG.choice([0.5, 1.0, 3.0], N + 3)))
ROWS = np.delete(np.arange(N + 4), [3, 9])
EDGES = np.delete(np.arange(N + 3), [5, 11])  # Two of the readings are means of two rows.
TIMES = np.add.reduceat(ALL_TIMES[ROWS], EDGES[:-1]) / np.diff(EDGES)
SCALE = RNG.choice([1.0, 2.0], N)
WHITE_SHARE = 1 / np.diff(EDGES)
WEIGHTS = np.r_[0, np.ones(N - 2), 4] / (N + 2)
COMPONENT_SD = np.array([[1.0, 6.0], [0.1, 1.0], [1.0, 5.0], [1.0, 3.0]])
SPIKES = np.array([2.0, 7.0])
PROBLEM = Problem(
    y=np.zeros(N),
    sampling=Sampling.at(TIMES, SCALE, WHITE_SHARE),
    usual_step=1.0,
    floor=np.full(N, 0.05),
    position_prior=WEIGHTS,
    covariates=RNG.normal(size=(1, N + 4)),
    covariate_steps=np.diff(ALL_TIMES, prepend=0),
    rows=ROWS,
    edges=EDGES,
    columns=np.sin(TIMES)[None],
    level_sd=3.0,
    coefficient_sd=np.array([[4.0, 4.0], [0.2, 2.0]]),
    spike_sd=SPIKES,
    lognormal_priors=np.array([[-0.5, 0.5], [0.0, 0.6]]),
    log_ranges=np.array([[0.0, 2.0], [-2.0, 0.0], [-1.0, 1.5]]),
    frequency_prior=np.array([[4.0, 3.0], [4.0, 3.0], [6.0, 4.0], [4.0, 4.0]]),
    spike_prior=np.array([2.0, 10.0]),
)


def prior(rng):
    shape, rate = PROBLEM.frequency_prior.T
    frequency = rng.gamma(shape, 1 / rate)
    share = rng.beta(2, 10)
    sds = np.take_along_axis(COMPONENT_SD, rng.integers(2, size=(4, SLOTS)), axis=1)
    changes = {
        "frequency": frequency,
        "count": stats.poisson.ppf(rng.uniform(0, stats.poisson.cdf(SLOTS, frequency)), frequency).astype(
            int
        ),
        "position": rng.choice(N, (4, SLOTS), p=WEIGHTS),
        "size": rng.normal(0, sds),
    }
    return {
        **{name: values[:2] for name, values in changes.items()},
        **{f"slip_{name}": values[2] for name, values in changes.items()},
        **{f"settling_{name}": values[3] for name, values in changes.items()},
        "level": rng.normal(0, 3),
        "first_rate": rng.normal(0, rng.choice(COMPONENT_SD[1])),
        "effect": rng.normal(0, 4, 1),
        "log_lag": rng.uniform(-1, 1.5, 1),
        "cycle": rng.normal(0, rng.choice([0.2, 2.0]), 1),
        "noise": rng.lognormal(-0.5, 0.5),
        "wander": rng.lognormal(0, 0.6),
        "log_memory": rng.uniform(0, 2),
        "log_smoothing": rng.uniform(-2, 0),
        "spike_share": share,
        "spike": (rng.random(N) < share) * rng.integers(1, 3, N),
    }


def shocks(state, kind):
    used = slice(state[f"{kind}_count"])
    return np.bincount(state[f"{kind}_position"][used], state[f"{kind}_size"][used], N).astype(float)


def slips(state):
    return shocks(state, "slip") - shocks(state, "settling")


def wander_moments(state):
    """The wander's mean and covariance in its own sds, with each value as a sum over independent normals."""
    memory = np.exp(state["log_memory"])
    smoothing = np.exp(state["log_smoothing"])
    # The terms are a constant, which carries the slips, and N + 1 standard normals.
    terms = np.eye(N + 2)
    wander = terms[-1] / np.sqrt(1 + smoothing)
    drive = wander + terms[1] * np.sqrt(smoothing / (1 + smoothing))
    rows = [wander]
    jumps = slips(state)
    for i, step in enumerate(np.diff(TIMES), 1):
        decay, keep = np.exp(-step / memory / np.array([1, smoothing]))
        drive = decay * drive + np.sqrt(1 - decay**2) * terms[i + 1]
        wander = keep * wander + (1 - keep) * drive + jumps[i] * terms[0]
        drive = drive + jumps[i] * terms[0]
        rows.append(wander)
    loadings = np.array(rows)
    return loadings[:, 0], loadings[:, 1:] @ loadings[:, 1:].T


def line(state):
    felt = lagged(PROBLEM.covariates[0], ALL_TIMES, np.exp(state["log_lag"][0]))[ROWS]
    felt = np.add.reduceat(felt, EDGES[:-1]) / np.diff(EDGES)
    mean = state["level"] + state["first_rate"] * TIMES + state["effect"] * felt
    since = TIMES[:, None, None] - TIMES[state["position"]]
    shapes = np.stack([since[:, 0] >= 0, np.maximum(since[:, 1], 0)], axis=1)
    changes = shapes * state["size"] * (np.arange(SLOTS) < state["count"][:, None])
    mean += state["wander"] * np.cumsum(SCALE * shocks(state, "settling"))
    return mean + state["cycle"] * np.sin(TIMES) + changes.sum(axis=(1, 2))


def moments(state):
    slipped, correlation = wander_moments(state)
    white = state["noise"] ** 2 * WHITE_SHARE + np.append(0, SPIKES)[state["spike"]] ** 2
    inner = state["wander"] ** 2 * correlation + np.diag(white)
    mean = line(state) + SCALE * state["wander"] * slipped
    return mean, inner * np.outer(SCALE, SCALE) + np.diag(PROBLEM.floor)


def simulate(state, rng):
    mean, covariance = moments(state)
    return mean + np.linalg.cholesky(covariance) @ rng.normal(size=N)


def statistics(state, y):
    mean, covariance = moments(state)
    at_end = (state["position"][0, : state["count"][0]] == N - 1).sum()
    return {
        "misfit": (y - mean) @ np.linalg.solve(covariance, y - mean),
        "end": mean[-1],
        "last steps": at_end,
        "close jumps": np.count_nonzero(np.diff(np.flatnonzero(slips(state))) == 1),
        "spikes": np.count_nonzero(state["spike"]),
    }


def geweke(spoil, replicates):
    learned = LearnedProposal()
    learned.centre = np.array([-0.2, -0.7, 1.0, 0.3, -0.5, -0.3])
    learned.factor = 0.7 * np.eye(6) + 0.2 * np.tri(6)
    learned.factor[5] = [-0.2, 0.3, 0.1, 0.3, 0, 0.1]  # The knee, on which the others then depend strongly.

    def kernel(state, y, rng):
        state = dict(state)
        sweep = Sweep(spoil(PROBLEM._replace(y=y)), COMPONENT_SD, 0.0, SLOTS, {"cycle": 1})
        sweep(state, 2, rng, learned, thin=3)
        return state

    return geweke_test(prior, simulate, kernel, statistics, replicates=replicates, sweeps=3)


def test_the_sweep_keeps_the_joint_distribution():
    assert geweke(lambda problem: problem, 1200)


@pytest.mark.slow
def test_the_sweep_keeps_it_closely():
    assert geweke(lambda problem: problem, 12_000)


@pytest.mark.peer
def test_a_sweep_with_the_wrong_odds_of_a_change_fails():
    assert not geweke(lambda problem: problem._replace(position_prior=1.5 * WEIGHTS), 300)


def test_the_noise_filter_is_the_dense_gaussian():
    state = prior(np.random.default_rng(3)) | {"slip_count": 2}
    y = simulate(state, np.random.default_rng(4))
    mean, covariance = moments(state)
    added = PROBLEM.floor + (SCALE * np.append(0, SPIKES)[state["spike"]]) ** 2
    noise = np.array(
        [state["noise"], state["wander"], np.exp(state["log_memory"]), np.exp(state["log_smoothing"])]
    )
    terms = filter_noise(
        y - line(state), slips(state), PROBLEM.sampling, added, noise, 0.0, SPIKES
    ).log_density
    assert terms.sum() == pytest.approx(stats.multivariate_normal(mean, covariance).logpdf(y))


def test_the_ensemble_filter_is_the_single_one_for_each_member():
    rng = np.random.default_rng(6)
    y = rng.normal(size=N)
    noises = rng.lognormal(size=(MEMBERS, 4))
    shocks = rng.exponential(size=(4, N)) * (rng.random((4, N)) < 0.2)
    transitions = np.empty((PROBLEM.sampling.steps.size, 4))
    system = StateSpace(PROBLEM.sampling, PROBLEM.floor, shocks, noises[0], transitions, np.empty((N, 6)))
    expected = []
    for noise in noises:
        set_transitions(PROBLEM.sampling.steps, noise, transitions)
        expected.append(kalman_filter(system._replace(noise=noise), y, 0, N, initial_moments(noise, 3, 2))[0])
    with np.errstate(over="ignore"):  # The exponential shifts bits, which plain NumPy warns of.
        assert ensemble_log_likelihoods(system, y, noises, 3, 2) == pytest.approx(expected, rel=1e-10)


def test_levels_follow_a_burst_and_not_a_spike():
    sizes = np.abs(np.random.default_rng(5).normal(size=600)) * np.repeat([1, 8, 1], 200)
    sizes[50:53] = 1000
    found = viterbi_sds(sizes, 2.0 ** np.arange(-2, 11), 14.0, 5.0)
    assert found[[10, 51, 195, 205, 395, 405]].tolist() == [1, 1, 1, 8, 8, 1]

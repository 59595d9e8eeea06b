"""Geweke tests of the counts model's kernels. The data are simulated here, from its equations."""

import numba
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

from strucbayes.inference import geweke_test
from strucbayes.inference.cracks.counts import _jump, _sweep
from strucbayes.inference.cracks.counts._hmc import Metric, hmc_update
from strucbayes.inference.cracks.counts._modes import Modes, _to_position
from strucbayes.inference.cracks.counts._regions import Weights
from strucbayes.inference.cracks.initiation_step import from_state, to_state
from strucbayes.inference.moves import MultivariateT
from strucbayes.models import CrackCounts

FREE = {"beta_shape": 2, "beta_rate": 4, "rho": 1.0, "rho_spread": 0.35, "latent_rate": 0.5}
FREE |= {"latent_shape_spread": 0.5, "latent_rate_spread": 0.5}
FIXED = FREE | {"latent_shape_spread": 0, "latent_rate_spread": 0}


def draw_parameters(prior, rng):
    """β and theta from their priors."""
    return rng.gamma(prior.beta_shape, 1 / prior.beta_rate), rng.normal(prior.theta_mean, prior.theta_sd)


XY, WINDOW = np.array([[0, 0], [1.5, 0], [0.5, 1], [0, 1.5], [1, 2]]), np.array([0, 1, 0, 0, 1])
AREA, STRESS = np.array([2.0, 1, 3, 2, 60]), np.array([[0, 1.0], [2, 0], [1, 0], [0, 0], [0, 1.5]])
SEEN = np.arange(10).reshape(2, 5) != 2


def counts_test(priors, move, **options):
    regions = pd.DataFrame(
        np.column_stack([XY, AREA, WINDOW, STRESS]), columns=["x", "y", "area", "window", "c", "t"]
    )
    model = CrackCounts(np.where(SEEN, 0, np.nan), regions, priors=priors)
    prior, distance2 = model._prior, np.where(WINDOW[:, None] == WINDOW, cdist(XY, XY) ** 2, np.inf)

    # Any metric is valid.
    metric = Metric.initial(model._kernel_data, prior).adapted(
        *np.random.default_rng(0).normal(size=(2, 30, 15))
    )
    metric = metric._replace(scale=metric.scale * np.r_[[0.2] * 5, [0.6] * 10])

    def draw(rng):
        beta, theta = draw_parameters(prior, rng)
        return to_state(beta, theta, prior) | {
            "gamma": rng.gamma(np.exp(theta[1]), np.exp(-theta[2]), (2, 5))
        }

    def means(state):
        omega = np.exp(-distance2 / (2 * state["rho"] ** 2)) / (2 * np.pi * state["rho"] ** 2)
        return AREA * (STRESS @ state["beta"] + state["gamma"] @ omega)

    def kernel(state, counts, rng):
        flat = np.concatenate([*from_state(state, prior), state["gamma"].ravel()])
        flat = move(flat, model._kernel_data._replace(counts=counts), prior, metric, rng)
        return to_state(flat[:2], flat[2:5], prior) | {"gamma": flat[5:].reshape(2, 5)}

    def statistics(state, counts):
        return {"misfit": (SEEN * (counts - means(state)) ** 2 / means(state)).sum()}

    return geweke_test(
        draw, lambda state, rng: 1.0 * SEEN * rng.poisson(means(state)), kernel, statistics, **options
    )


@numba.njit(error_model="numpy")
def hmc_alone(state, weights, history, data, prior, metric, step_sizes, rng):
    for _ in range(3):
        hmc_update(state, weights, history, data, prior, metric, 12, step_sizes, 0.0, rng)


def hamiltonian(state, data, prior, metric, rng):
    state = state.copy()
    hmc_alone(
        state, Weights.empty(data), np.empty((2, 15)), data, prior, metric, prior.initial_step_sizes(), rng
    )
    return state


def sweeping(leapfrog_steps, error=1.0):
    def move(state, data, prior, metric, rng):
        data, states, steps = (
            data._replace(area=error * data.area),
            np.tile(state, (4, 1)),
            prior.initial_step_sizes(),
        )
        room = Weights.empty(data), np.empty((3, 2, 15))
        _sweep.sweeps(states, *room, data, prior, metric, leapfrog_steps, steps, np.zeros(3), rng)
        if not leapfrog_steps:
            _sweep.walk_rho(states[-1], data, prior, steps, 0.0, rng)
        return states[-1]

    return move


def jumping(kind=Modes):
    """Jumps alone, from two proposals that have nothing to do with the data."""
    made = []

    def move(state, data, prior, metric, rng):
        if not made:
            centre = _to_position(np.r_[0.5, 0.5, prior.theta_mean], data, prior)
            narrow = MultivariateT(centre - 0.2, 0.3 * np.eye(centre.size), 5.0)
            wide = MultivariateT(centre + 0.1, 0.5 * np.eye(centre.size), 5.0)
            made.append(kind(data, prior, [narrow, wide], np.array([0.2, 0.8])))
        for _ in range(2):
            _jump.jump(state, data, made[0], rng)
        return state

    return move


class NoHastingsRatio(Modes):
    def log_prior_over_proposal(self, parameters):
        return 0.0


@pytest.mark.parametrize(
    ("priors", "move"),
    [
        (FREE, sweeping(6)),
        (FIXED, sweeping(6)),
        (FREE, sweeping(0)),
        (FREE, sweeping(1)),
        (FREE, hamiltonian),
        (FIXED | {"latent_shape_spread": 0.5}, hamiltonian),
        (FREE, jumping()),
    ],
    ids=["auto", "auto-fixed", "paper", "allocations", "hamiltonian", "hamiltonian-fixed-rate", "jumps"],
)
def test_the_discrete_kernels_keep_the_joint_distribution(priors, move):
    assert counts_test(priors, move, replicates=700)


@pytest.mark.slow
def test_the_discrete_kernel_at_length():
    assert counts_test(FREE, sweeping(18), replicates=6000)


def test_jumps_without_their_proposal_density_fail():
    assert not counts_test(FREE, jumping(NoHastingsRatio), replicates=700)


@pytest.mark.parametrize(("trials", "probability"), [(5, 0.3), (17, 0.5), (100, 0.02), (10**6, 0.9)])
def test_the_binomial_draws(trials, probability):
    rng = np.random.default_rng(0)
    draws = np.array([_sweep._binomial(trials, probability, rng) for _ in range(5000)])
    law = stats.binom(trials, probability)
    assert stats.kstest(law.cdf(draws) - rng.random(5000) * law.pmf(draws), "uniform").pvalue > 1e-3


def test_a_discrete_kernel_with_wrong_areas_fails():
    assert not counts_test(FREE, sweeping(6, error=1.1), replicates=700)

"""The mixture's sweep: a Gibbs update, then Metropolis-Hastings moves with the allocations summed out.

The moves are cheap because they run on a sketch of the data. Together they form a reversible chain, so one
Metropolis test of its end against all the data makes the whole exact. That is the surrogate transition
method of Liu, Monte Carlo Strategies in Scientific Computing.

The chain's state is an unlabelled mixture, held with the labels that ``align_into`` gives it. Merges and
splits treat all labels alike, so their result is realigned. The tuned proposals depend on the labels, so
they are rejected if they leave the alignment.
"""

import math
from typing import NamedTuple

import numpy as np

from ...kernels import kernel, part
from ._conjugate import Prior, draw_parameters, log_prior
from ._coordinates import align_into, copy_into, from_position, write_position
from ._likelihood import drawn_moments, log_likelihood, rough_log_likelihood, scratch
from ._split_merge import merge_and_split
from ._t_mixture import TMixture, log_proposal_density, propose_position


class Proposals(NamedTuple):
    """The moves of one sweep.

    Attributes
    ----------
    mixture
        What the independence and random-walk moves propose from.
    cumulative
        The cumulative probabilities of the independence, random-walk and reshaping moves. The rest are
        relocations.
    moves
        The number of moves in a sweep.
    gibbs_share
        The probability that a sweep begins with a Gibbs update, which costs two passes over all the data.
    """

    mixture: TMixture
    cumulative: tuple[float, float, float]
    moves: int
    gibbs_share: float = 1.0


class _Workspace(NamedTuple):
    """The kernel's arrays, allocated by its caller, which shortens its compilation.

    Attributes
    ----------
    theta, proposal
        The current and the proposed mixture.
    realigned
        The proposal with aligned labels.
    moments
        The sufficient statistics of the Gibbs update.
    position
        The coordinates of ``theta``.
    work, distance
        Scratch space for the likelihood and for the alignment.
    """

    theta: np.ndarray
    proposal: np.ndarray
    realigned: np.ndarray
    moments: np.ndarray
    position: np.ndarray
    work: np.ndarray
    distance: np.ndarray


def sweeps(
    theta: np.ndarray,
    y: np.ndarray,
    data: tuple[np.ndarray, np.ndarray],
    sketch: tuple[np.ndarray, np.ndarray],
    prior: Prior,
    proposals: Proposals,
    count: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """That many aligned draws from ``theta`` on, and whether the full data accepted the moves of each.

    ``y`` holds the values for the Gibbs update, which is skipped if there are none. ``data`` holds the same
    as distinct values and their counts, and ``sketch`` the weighted points that approximate them.
    """
    components = theta.shape[1]
    draws = np.empty((count, 3, components))
    accepted = np.ones(count, dtype=bool)
    workspace = _Workspace(
        theta=np.array(theta, order="C"),
        proposal=np.empty((3, components)),
        realigned=np.empty((3, components)),
        moments=np.empty((3, components)),
        position=np.empty(3 * components - 1),
        work=scratch(components),
        distance=np.empty((components, components)),
    )
    _sweeps(draws, accepted, y, data, sketch, prior, proposals, workspace, rng)
    return draws, accepted


@kernel
def _sweeps(
    draws: np.ndarray,
    accepted: np.ndarray,
    y: np.ndarray,
    data: tuple[np.ndarray, np.ndarray],
    sketch: tuple[np.ndarray, np.ndarray],
    prior: Prior,
    proposals: Proposals,
    workspace: _Workspace,
    rng: np.random.Generator,
) -> None:
    values, counts = data
    nodes, masses = sketch
    theta = workspace.theta
    work = workspace.work
    likelihood = np.nan  # That of all the data at theta, where it is known.
    for index in range(len(draws)):
        if y.size and rng.random() < proposals.gibbs_share:
            drawn_moments(y, theta, work, workspace.moments, rng)
            draw_parameters(theta, workspace.moments, prior, rng)
            likelihood = np.nan
        # The draw is the state so far, unless the full data accept where the moves take it.
        draw = draws[index]
        align_into(theta, proposals.mixture.centres[0], draw, workspace.distance)
        copy_into(draw, theta)
        sketch_gain = _moves_on_sketch(nodes, masses, prior, proposals, workspace, rng)
        if sketch_gain != 0:
            if math.isnan(likelihood):
                likelihood = log_likelihood(values, counts, draw, work)
            proposed_likelihood = log_likelihood(values, counts, theta, work)
            accepted[index] = proposed_likelihood - likelihood - sketch_gain > math.log(rng.random())
            if accepted[index]:
                likelihood = proposed_likelihood
        if accepted[index]:
            copy_into(theta, draw)
        else:
            copy_into(draw, theta)


@part
def _moves_on_sketch(
    nodes: np.ndarray,
    masses: np.ndarray,
    prior: Prior,
    proposals: Proposals,
    workspace: _Workspace,
    rng: np.random.Generator,
) -> float:
    """Random-scan Metropolis-Hastings on the workspace's ``theta``. Returns the gain in log-likelihood."""
    mixture, cumulative, moves, _gibbs_share = proposals
    theta, proposal, realigned, _moments, position, work, distance = workspace
    reference = mixture.centres[0]
    initial_likelihood = rough_log_likelihood(nodes, masses, theta, work)
    likelihood = initial_likelihood
    log_density = likelihood + log_prior(theta, prior)
    # The position and its proposal density are computed only when a move needs them.
    position_is_current = False
    log_q = np.nan
    for _ in range(moves):
        choice = rng.random()
        independent = choice < cumulative[0]
        tuned = choice < cumulative[1]
        log_hastings = 0.0
        proposed_log_q = np.nan
        if tuned:
            if not position_is_current:
                write_position(theta, position)
                position_is_current = True
            proposed_position = propose_position(position, independent, mixture, rng)
            from_position(proposed_position, proposal)
            if independent:
                if math.isnan(log_q):
                    log_q = log_proposal_density(position, mixture)
                proposed_log_q = log_proposal_density(proposed_position, mixture)
                log_hastings = log_q - proposed_log_q
        else:
            copy_into(theta, proposal)
            log_hastings = merge_and_split(proposal, choice >= cumulative[2], rng)

        proposed_likelihood = rough_log_likelihood(nodes, masses, proposal, work)
        proposed_log_density = proposed_likelihood + log_prior(proposal, prior)
        # An infinite ratio comes from overflow, and is rejected like NaN.
        if not np.inf > proposed_log_density - log_density + log_hastings > math.log(rng.random()):
            continue
        kept_labels = align_into(proposal, reference, realigned, distance)
        if kept_labels or not tuned:
            copy_into(realigned, theta)
            likelihood = proposed_likelihood
            log_density = proposed_log_density
            log_q = proposed_log_q
            position_is_current = False
    return likelihood - initial_likelihood

"""The compiled kernels against NumPy, and against the joint distribution."""

import numpy as np
import pytest
from scipy import special, stats

from strucbayes import datasets
from strucbayes.inference import geweke_test
from strucbayes.inference.loads.mixture import _likelihood
from strucbayes.inference.loads.mixture._collapsed import Proposals, sweeps
from strucbayes.inference.loads.mixture._conjugate import Prior, run_em
from strucbayes.inference.loads.mixture._coordinates import aligned, to_position
from strucbayes.inference.loads.mixture._relabel import relabelling
from strucbayes.inference.loads.mixture._sketch import Peaks
from strucbayes.inference.loads.mixture._split_merge import merge, split
from strucbayes.inference.loads.mixture._t_mixture import DF, TMixture, log_proposal_density
from strucbayes.inference.loads.mixture._tuning import untuned_proposals

PRIOR = Prior(nu=5.0, s2=0.8, xi=0.3, kappa=0.5, alpha=1.5)
THETA = np.array([[-1.0, 0.2, 1.5], [0.3, 2.0, 0.6], [0.2, 0.5, 0.3]])
NAMES = ("mu", "sigma2", "weight")


def log_terms(y, theta):
    return np.log(theta[2]) - 0.5 * (np.log(2 * np.pi * theta[1]) + (y[:, None] - theta[0]) ** 2 / theta[1])


@pytest.mark.parametrize("size", [1, 7, _likelihood.BLOCK, 3 * _likelihood.BLOCK + 5])
def test_the_passes_agree_with_numpy_even_far_out(size):
    rng = np.random.default_rng(size)
    y = rng.normal(size=size)
    counts = rng.uniform(1, 4, size)
    work = _likelihood.scratch(3)
    for y[0] in (0.0, 1e4):
        terms = log_terms(y, THETA)
        assert _likelihood.log_likelihood(y, counts, THETA, work) == pytest.approx(
            counts @ special.logsumexp(terms, axis=1), rel=1e-13
        )
        shares = counts[:, None] * special.softmax(terms, axis=1)
        expected = [(shares * (y[:, None] - THETA[0]) ** k).sum(axis=0) for k in range(3)]
        drawn = run_em(THETA.copy(), y, counts, Prior(1.0, 1.0, 0.0, 1.0, 1.0), 1, 0.0)
        np.testing.assert_allclose(drawn, expected, 1e-11, 1e-11)
        _likelihood.drawn_moments(y, THETA, work, drawn, rng)
        assert drawn[0].sum() == size
        assert (drawn[1] + drawn[0] * THETA[0]).sum() == pytest.approx(y.sum())


def test_the_sketch_keeps_the_moments_and_nearly_the_likelihood():
    peaks = Peaks(datasets.simulate_mixture("tsing-ma", 50_000, random_seed=1).to_numpy())
    nodes, masses = peaks.sketch
    assert len(nodes) < 250
    for power in range(4):
        assert masses @ nodes**power == pytest.approx((peaks.y**power).sum(), abs=1e-6)
    theta = peaks.standardise(*datasets.mixture_cases().loc["tsing-ma"].to_numpy().T)
    work = _likelihood.scratch(5)
    full, sketched = (_likelihood.log_likelihood(*part, theta, work) for part in (peaks.tally, peaks.sketch))
    assert sketched == pytest.approx(full, abs=0.5)


def test_a_split_undoes_a_merge_and_has_its_jacobian():
    def parts(v):
        theta = np.array([[v[0], 0], [np.exp(v[1]), 0], [np.exp(v[2]), 0]])
        jacobian = split(theta, 0, 1, *v[3:])
        return np.concatenate([theta[0], *np.log(theta[1:])]), jacobian, theta

    v = np.array([0.3, -0.4, -1.0, 0.7, -0.6, 1.1])
    _, jacobian, theta = parts(v)
    slopes = [(parts(v + step)[0] - parts(v - step)[0]) / 2e-6 for step in 1e-6 * np.eye(6)]
    assert np.linalg.slogdet(slopes)[1] == pytest.approx(jacobian, abs=1e-7)
    assert merge(theta, 0, 1) == pytest.approx([*v[3:], jacobian])


def test_the_proposal_is_an_equal_mixture_of_ts():
    rng = np.random.default_rng(0)
    centres = rng.normal(size=(3, 5))
    factors = np.tril(rng.uniform(0.2, 1.5, (3, 5, 5)))
    points = 3 * rng.normal(size=(6, 5))
    terms = [
        stats.multivariate_t(c, f @ f.T, DF).logpdf(points) for c, f in zip(centres, factors, strict=True)
    ]
    found = [log_proposal_density(point, TMixture.of(centres, factors)) for point in points]
    assert np.ptp(found - special.logsumexp(terms, axis=0)) < 1e-9


def test_alignment_ignores_the_labels_it_is_given():
    for order in ([0, 1, 2], [2, 0, 1], [1, 0, 2]):
        assert np.array_equal(aligned(THETA.take(order, axis=1), to_position(THETA) + 0.1), THETA)


def geweke(update, components=3):
    """Eight values; the state is sorted by mean, as the step hands it over."""

    def as_state(theta):
        return dict(zip(NAMES, theta[:, theta[0].argsort()], strict=True))

    def prior(rng):
        sigma2 = PRIOR.nu * PRIOR.s2 / rng.chisquare(PRIOR.nu, components)
        mu = rng.normal(PRIOR.xi, np.sqrt(sigma2 / PRIOR.kappa))
        return as_state(np.array([mu, sigma2, rng.dirichlet([PRIOR.alpha] * components)]))

    def simulate(state, rng):
        member = np.searchsorted(state["weight"].cumsum(), rng.random(8))
        return state["mu"][member] + np.sqrt(state["sigma2"][member]) * rng.normal(size=8)

    def kernel(state, y, rng):
        return as_state(update(np.array([*state.values()]), y, rng))

    def statistics(state, y):
        likelihood = np.logaddexp.reduce(log_terms(y, np.array([*state.values()])), axis=1).sum()
        return {"likelihood": likelihood, "range": np.ptp(state["mu"]), "least": state["weight"].min()}

    return geweke_test(prior, simulate, kernel, statistics, replicates=1500, sweeps=4)


def collapsed(shares, components=3, sketch=None, corrected=True, prior=PRIOR):
    centre = to_position(THETA[:, :components].copy())
    identity = np.eye(len(centre))
    factors = np.array([identity, 0.6 * np.tril(identity + 0.2)])
    proposals = Proposals(TMixture.of(np.array([centre, centre + 0.4]), factors), shares, 40)

    def update(theta, y, rng):
        data = (y, np.ones(8))
        rough = data if sketch is None else (y[:sketch].copy(), np.full(sketch, 8 / sketch))
        return sweeps(theta, y[:0], data if corrected else rough, rough, prior, proposals, 1, rng)[0][0]

    return update


def gibbs(prior):
    proposals = untuned_proposals(THETA, 0)
    return lambda theta, y, rng: sweeps(theta, y, *[(y, np.ones(8))] * 2, prior, proposals, 1, rng)[0][0]


def test_geweke_of_the_gibbs_sweep():
    assert geweke(gibbs(PRIOR))


@pytest.mark.parametrize(
    ("shares", "components"),
    [
        ((1.0, 1.0, 1.0), 3),
        ((0.0, 1.0, 1.0), 3),
        ((0.0, 0.0, 1.0), 3),
        ((0.0, 0.0, 0.0), 3),
        ((0.0, 0.0, 0.0), 2),
    ],
    ids=["independence", "random walk", "reshape", "relocate", "relocate with no third"],
)
@pytest.mark.slow
def test_geweke_of_each_collapsed_move(shares, components):
    assert geweke(collapsed(shares, components), components)


def test_geweke_of_sweeps_that_remember_the_likelihood_between_gibbs_updates():
    proposals = untuned_proposals(THETA, 5)._replace(gibbs_share=0.4)

    def update(theta, y, rng):
        sketch = (y[:3].copy(), np.full(3, 2.5))
        return sweeps(theta, y, (y, np.ones(8)), sketch, PRIOR, proposals, 10, rng)[0][-1]

    assert geweke(update)


def test_geweke_of_all_moves_on_a_wrong_sketch():
    assert geweke(collapsed((0.3, 0.5, 0.7), sketch=2))


@pytest.mark.parametrize(
    "update",
    [
        gibbs(PRIOR._replace(nu=6.0, s2=4 / 6)),
        collapsed((0.3, 0.5, 0.7), sketch=2, corrected=False),
        collapsed((0.3, 0.5, 0.7), prior=PRIOR._replace(alpha=0.5)),
    ],
    ids=["one degree of freedom too many", "sketch not corrected", "no Jacobian of the weights"],
)
def test_geweke_catches_a_broken_kernel(update):
    assert not geweke(update)


def test_relabelling_undoes_any_shuffle_where_sorting_cannot():
    rng = np.random.default_rng(0)
    mu = rng.normal([-6, 0, 0, 0.5], [0.1, 0.05, 0.3, 2.0], (3000, 4))
    sigma2 = stats.lognorm(0.1, scale=[1, 1, 20, 400]).rvs((3000, 4), random_state=rng)
    shuffle = rng.random(mu.shape).argsort(axis=1)
    order = relabelling(*(np.take_along_axis(draws, shuffle, 1) for draws in (mu, sigma2)))
    assert (np.take_along_axis(shuffle, order, 1) == mu.mean(axis=0).argsort()).all()

"""Algorithms 1 and 2, against the paper's tables and against general optimisers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize, stats

from strucbayes import datasets
from strucbayes.models import ConvergenceWarning, ModalUpdating, Structure, identify_modes

UPPER = Structure.shear_frame([2.0, 1.5, 1.0], [3000.0, 2000.0, 1500.0], updated=[2, 3])
THETA = np.random.default_rng(0).normal([0.9, 1.1], 0.05, (12, 2))


@pytest.fixture(scope="module")
def noisy(measure):
    return ModalUpdating(UPPER, measure(UPPER, THETA, stated=0.01, hidden=0.02))


def misfit(modes, s, theta, tau, shape_cov):
    """Minus the logarithm of one data set's term of Eq. 18, from ``Structure.modes`` alone."""
    total = 0.0
    arrays = (modes[name].values[s] for name in ("frequency", "frequency_sd", "shape", "shape_cov"))
    for hertz, shape, t, c, f, sd, phi, cov in zip(*UPPER.modes(theta), tau, shape_cov, *arrays, strict=True):
        axes = linalg.null_space(phi[None])
        aggregate = linalg.block_diag((2 * sd / f) ** 2 + t**2, axes.T @ (cov + c) @ axes)
        residual = np.r_[(hertz / f) ** 2 - 1, shape @ axes]
        total += residual @ np.linalg.solve(aggregate, residual) + np.linalg.slogdet(2 * np.pi * aggregate)[1]
    return total / 2


def isotropic(sigma):
    return np.asarray(sigma)[:, None, None] ** 2 * np.eye(3)


@pytest.mark.parametrize("identification", [True, False])
def test_table_1(two_storey, identification):
    found = two_storey().optimize(identification_uncertainty=identification)
    assert found.attrs["converged"]
    assert_allclose(found["theta"].values.ravel(), [0.98, 1.0, 1.02], atol=1e-6)
    assert_allclose(found["mu_theta"], 1, atol=5e-4)
    assert_allclose(found["sd_theta"] ** 2, 2.7e-4, atol=5e-6)
    assert (found["frequency_discrepancy"] ** 2 < 1e-8).all()
    assert (found["shape_discrepancy"] ** 2 < 1e-8).all()
    assert found["frequency_collapsed"].all()


def test_algorithm_1_ends_at_a_maximum_of_eq_18(noisy):
    found, modes = noisy.optimize(tolerance=1e-12), noisy.modes

    def loss(x):
        theta, (tau, sigma) = x[:-6].reshape(-1, 2), x[-6:].reshape(2, 3)
        return sum(misfit(modes, s, row, tau, isotropic(sigma)) for s, row in enumerate(theta))

    best = np.r_[found["theta"].values.ravel(), found["frequency_discrepancy"], found["shape_discrepancy"]]
    assert_allclose(loss(best), -found.attrs["log_likelihood"])
    assert min(loss(best + sign * move) for move in 1e-4 * np.eye(30)[-10:] for sign in (1, -1)) > loss(best)


def test_a_full_shape_covariance_ends_at_a_higher_maximum(noisy):
    found, modes = noisy.optimize(shape_covariance="full", tolerance=1e-12), noisy.modes
    theta, tau, cov = (
        found[name].values for name in ("theta", "frequency_discrepancy", "shape_discrepancy_cov")
    )

    def loss(turn):
        return sum(misfit(modes, s, row, tau, turn @ cov @ turn.mT) for s, row in enumerate(theta))

    assert_allclose(loss(np.eye(3)), -found.attrs["log_likelihood"])
    assert found.attrs["log_likelihood"] > noisy.optimize().attrs["log_likelihood"]
    shapes = np.linalg.svd(modes["shape"].values.swapaxes(0, 1))[2][:, 0]
    plane = np.eye(3) - shapes[:, :, None] * shapes[:, None]
    for move in plane @ np.random.default_rng(0).normal(0, 0.01, (4, 3, 3, 3)):
        assert min(loss(np.eye(3) + move), loss(np.eye(3) - move)) > loss(np.eye(3))


def test_the_e_step_is_the_papers_unit_norm_one(noisy):
    """Algorithm 1's lines 15 to 18 as printed, which ours equal to second order in the residual."""
    found, modes = noisy.optimize().isel(dataset=0), noisy.modes.isel(dataset=0)
    for i in range(3):
        phi, psi, sigma = (
            modes["shape"].values[i],
            found["shape"].values[i],
            found["shape_discrepancy"][i].item(),
        )
        known = np.linalg.pinv(modes["shape_cov"].values[i], rcond=1e-10)
        both, pull = known + np.eye(3) / sigma**2, known @ phi + psi / sigma**2
        values, vectors = np.linalg.eig(np.block([[both, np.outer(pull, pull)], [np.eye(3), both]]))
        paper = vectors[:3, np.where(values.imag == 0, values.real, np.inf).argmin()].real
        paper *= np.sign(paper @ phi) / np.linalg.norm(paper)
        assert np.linalg.norm(found["expected_shape"].values[i] - paper) < np.linalg.norm(psi - phi) ** 2
    weights = np.array(
        [(2 * modes["frequency_sd"] / modes["frequency"]) ** 2, found["frequency_discrepancy"] ** 2]
    )
    squares = np.average([found["frequency"] ** 2, modes["frequency"] ** 2], axis=0, weights=weights)
    assert_allclose(found["expected_frequency"] ** 2, squares)
    assert_allclose(found["frequency_weight"], 1 / weights.sum(axis=0))


def test_the_laplace_covariance_inverts_the_hessian(noisy):
    found, modes = noisy.optimize(), noisy.modes
    fixed, step = (found["frequency_discrepancy"].values, isotropic(found["shape_discrepancy"])), 1e-4

    def second(a, b):
        corners = [(i * j, found["theta"].values[3] + i * a + j * b) for i in (1, -1) for j in (1, -1)]
        return sum(sign * misfit(modes, 3, point, *fixed) for sign, point in corners) / (4 * step**2)

    hessian = [[second(a, b) for a in step * np.eye(2)] for b in step * np.eye(2)]
    assert_allclose(np.linalg.inv(found["theta_cov"][3]), hessian, rtol=1e-5)


def test_algorithm_2_ends_where_the_papers_does(noisy):
    found = noisy.optimize(tolerance=1e-13)
    theta, noise = found["theta"].values, np.linalg.inv(found["theta_cov"].values)
    mu, covariance = theta.mean(axis=0), np.cov(theta.T)
    for _ in range(500):
        precision = np.linalg.inv(covariance)
        spread = np.linalg.inv(noise + precision)
        means = np.einsum("spq,sq->sp", spread, np.einsum("spq,sq->sp", noise, theta) + precision @ mu)
        mu, covariance = means.mean(axis=0), np.cov(means.T, ddof=0) + spread.mean(axis=0)
    assert_allclose(found["mu_theta"], mu, rtol=1e-6)
    assert_allclose(found["theta_shrunk"], means, rtol=1e-5)
    assert_allclose(found["corr_theta"] * np.outer(*[found["sd_theta"]] * 2), covariance, rtol=1e-4)


@pytest.mark.parametrize(("weighting", "variances"), [("vanik", 1), ("goller", 2)])
def test_the_rivals_share_one_theta(noisy, weighting, variances):
    found, modes = noisy.optimize(weighting=weighting), noisy.modes

    def loss(x):
        return sum(misfit(modes, s, x[:2], [x[2]] * 3, isotropic([x[-1]] * 3)) for s in range(12))

    best = np.r_[found["mu_theta"], found["frequency_discrepancy"][0], found["shape_discrepancy"][0]]
    best = best[: 2 + variances]
    assert np.ptp(found["theta"].values, axis=0).max() == 0
    assert_allclose(loss(best), -found.attrs["log_likelihood"])
    assert (np.abs(optimize.approx_fprime(best, loss)) < 0.1).all()
    assert_allclose(found.attrs["bic"], -loss(best) - (2 + variances) / 2 * np.log(3 * 4))


def test_it_says_when_it_has_not_converged(noisy):
    with pytest.warns(ConvergenceWarning, match="still improving after 2 iterations"):
        assert not noisy.optimize(iterations=2).attrs["converged"]


def test_it_names_what_the_data_cannot_identify(frame, measure):
    first, second, third = (frame.stiffness(1 + move) - frame.stiffness() for move in np.eye(3))
    twins = Structure({"lower": first, "left": second / 2, "right": second / 2, "top": third}, frame.mass())
    theta = np.random.default_rng(0).normal(1, 0.02, (5, 4))
    with pytest.warns(UserWarning, match="cannot identify 'left', 'right':"):
        found = ModalUpdating(twins, measure(twins, theta)).optimize()
    assert found["identified"].values.tolist() == [True, False, False, True]
    assert found["sd_theta"].isnull().values.tolist() == [False, True, True, False]


@pytest.mark.filterwarnings("ignore:The data cannot identify")
def test_an_estimate_that_runs_away_is_not_converged(measure):
    """Six features hardly fix six storeys, so each data set's noise carries it far along a ridge."""
    tall = Structure.shear_frame(np.ones(6), np.full(6, 1000))
    model = ModalUpdating(tall, measure(tall, np.ones((8, 6)), [1, 3, 5], count=2, stated=0.006), [1, 3, 5])
    with pytest.warns(ConvergenceWarning, match="diverged in a data set"):
        found = model.optimize(iterations=100)
    assert not found.attrs["converged"]
    assert not found["identified"].all()


def test_the_footbridge_gives_back_its_factors():
    case = datasets.footbridge(3)
    structure = Structure(**case.matrices)
    model = ModalUpdating(structure, identify_modes(case.records, case.fs, case.bands), case.sensors)
    found = model.optimize()
    assert found.attrs["converged"]
    assert (found["paired_mode"] == [1, 3, 5, 8]).all()
    z = (found["theta"] - case.truth["theta"]) / found["theta_sd"]
    assert np.abs(z).max() < stats.norm.isf(1e-3 / (2 * z.size))
    assert (found["theta_sd"] < 0.02).all()
    # The reduced model that was solved is as good as the whole one.
    for s, theta in enumerate(found["theta"].values):
        assert_allclose(found["frequency"][s], structure.modes(theta, 8)[0][[0, 2, 4, 7]], rtol=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weighting": "equal"}, "Unknown weighting"),
        ({"shape_covariance": "diagonal"}, "Unknown shape_covariance"),
        ({"weighting": "vanik", "shape_covariance": "full"}, "no full shape covariance"),
        ({"tolerance": 0}, "must be positive"),
    ],
)
def test_bad_options(noisy, options, message):
    with pytest.raises(ValueError, match=message):
        noisy.optimize(**options)

"""A model with an error: the posterior's local modes, and the discrepancy that the tests share."""

import numpy as np
import pymc as pm
import pytensor
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

from strucbayes import datasets
from strucbayes.inference.compat import az, group
from strucbayes.models import ModalUpdating, Structure, load, modes_from_arrays

pytestmark = pytest.mark.filterwarnings("ignore:(Not converged|The model does not suit)")
QUIET = {"cores": 1, "progressbar": False, "random_seed": 1}
MASSES = np.array([2.0, 1.5, 1.0])
STIFFNESSES = [3000.0, 2000.0, 1500.0]


def test_two_local_modes_get_the_weights_of_quadrature():
    """One factor scales two ω², which say that it is 0.9 and 1.1. Each test's θ integrates out exactly."""
    rng = np.random.default_rng(0)
    known = np.array([0.004, 0.0045])
    squares = rng.normal(1, 0.01, (8, 1)) * [0.9, 1.1] * rng.normal(1, known, (8, 2))
    structure = Structure([np.diag([1.0, 9.0]) * 4 * np.pi**2], np.eye(2))
    model = ModalUpdating(structure, modes_from_arrays(np.sqrt(squares) * [1, 3], frequency_cv=known / 2))

    logs = np.linspace(np.log(1e-5), np.log(0.6), 24)
    means = np.linspace(0.8, 1.2, 135)
    mu, sd, first, second = np.meshgrid(means, *[np.exp(logs)] * 3, indexing="ij", sparse=True)
    log_density = stats.lognorm.logpdf(mu, 0.5) + np.log(np.diff(means)[0] * np.diff(logs)[0] ** 3)
    for scale in (sd, first, second):
        log_density = log_density + stats.halfnorm.logpdf(scale, scale=0.1) + np.log(scale)
    for a, b in squares:
        # Given θ, a and b are normal about it with these variances. Their difference is free of θ.
        var_a = a**2 * (known[0] ** 2 + first**2)
        var_b = b**2 * (known[1] ** 2 + second**2)
        pooled = 1 / (1 / var_a + 1 / var_b)
        total = sd**2 + pooled
        log_density += stats.norm.logpdf(a - b, 0, np.sqrt(var_a + var_b)) + np.log(a * b)
        log_density -= 0.5 * (
            (pooled * (a / var_a + b / var_b) - mu) ** 2 / total + np.log(2 * np.pi * total)
        )
    share = np.exp(logsumexp(log_density[means < 1]) - logsumexp(log_density))
    assert 0.03 < share < 0.97

    low = (group(model.fit(500, chains=2, **QUIET), "posterior")[["mu_theta"]] < 1).astype(float)
    error = az.mcse(low, method="mean")["mu_theta"].item()
    assert abs(low["mu_theta"].mean() - share) < 3.3 * error < 0.1
    rivals = model.rivals().sort_values(structure.parameters[0])
    assert list(rivals["matches"]) == ["frequency 1", "frequency 2"]
    assert_allclose(rivals["share"].iloc[0], low["mu_theta"].mean(), atol=0.005)
    assert "draws are spread over 2 of these solutions" in " ".join(model.findings().notes)
    assert abs(model.log_evidence() - logsumexp(log_density)) < 0.15


@pytest.fixture(scope="module")
def measured_frame():
    case = datasets.three_storey_tests()
    model = ModalUpdating(Structure(**case.matrices), case.modes)
    model.fit(150, tune=20, chains=2, **QUIET)
    return model


def test_the_measured_frame_has_rivals_and_a_repeated_discrepancy(measured_frame):
    assert_allclose(measured_frame.modes["frequency"].mean("dataset"), [4.245, 12.937, 18.852])
    rivals = measured_frame.rivals()
    assert np.ptp(rivals["storey 2"]) > 0.08
    assert measured_frame.convergence().r_hat < 1.1
    check = measured_frame.check()["a repeated discrepancy"]
    assert (check.status, "shared_discrepancy=True" in check.advice) == ("failed", True)


def test_optimize_takes_starts(measured_frame):
    rivals = measured_frame.rivals()
    found = measured_frame.optimize(start=rivals)
    assert found.sizes["start"] == len(rivals)
    assert found.attrs["log_likelihood"] == found["local_log_likelihood"].max()
    assert np.ptp(found["local_theta"].sel(parameter="storey 2").to_numpy()) > 0.05
    one = measured_frame.optimize(start=rivals.iloc[0, 3:].to_numpy())
    assert_allclose(one["theta"].mean("dataset"), found["local_theta"][0])
    for bad in ([1, 1], [1, 0, 1], {"storey 1": 1}, "paper"):
        with pytest.raises(ValueError, match="'start' must be a positive factor"):
            measured_frame.optimize(start=bad)


def test_a_model_without_error_has_no_rivals(three_storey):
    assert three_storey[1].rivals().empty


def heavier(measure, tests, seed, left=1.0):
    """The top floor is 15 % heavier than the model's."""
    theta = np.random.default_rng(seed).normal(1, 0.01, (tests, 3)) * left
    return measure(Structure.shear_frame(MASSES * [1, 1, 1.15], STIFFNESSES), theta, seed=seed)


@pytest.fixture(scope="module")
def shared(measure):
    structure = Structure.shear_frame(MASSES, STIFFNESSES)
    model = ModalUpdating(structure, heavier(measure, 10, 0), shared_discrepancy=True)
    model.fit(200, tune=130, chains=2, **QUIET)
    return model


def test_a_shared_discrepancy_covers_the_truth_where_the_papers_model_does_not(shared):
    papers = ModalUpdating(shared.structure, shared.modes)
    papers.fit(200, tune=100, chains=2, **QUIET)
    assert papers.check()["a repeated discrepancy"].status == "failed"
    scores = [
        np.abs(mu.mean(axis=0) - 1) / mu.std(axis=0)
        for mu in (m._draws("mu_theta") for m in (papers, shared))
    ]
    assert scores[0].max() > 5
    assert scores[1].max() < 3
    assert shared.check()
    assert "The discrepancy that all tests share" in " ".join(shared.findings().tables)


def test_damage_allows_for_the_shared_discrepancy(shared, measure, tmp_path):
    shared.save(tmp_path / "fit.nc")
    new = heavier(measure, 4, 1, [1, 0.9, 1]).isel(sensor=[2, 0])
    table = load(tmp_path / "fit.nc").damage_probability(new)
    assert table["explained"].all()
    assert_allclose(table["median"], [0, 0.1, 0], atol=0.025)
    assert (table["upper"] - table["lower"] < 0.06).all()


def test_the_declaration_has_the_shared_discrepancy_that_was_sampled(shared):
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        theirs = pm.compute_log_likelihood(
            shared.idata.isel(draw=[0]),
            model=shared.pymc_model,
            extend_inferencedata=False,
            progressbar=False,
        )
    assert_allclose(shared.log_likelihood()["features"].isel(draw=[0]), theirs["features"], rtol=1e-6)
    for method in (shared.optimize, shared.log_evidence, lambda: shared.fit(sampler="paper")):
        with pytest.raises(ValueError, match="no shared discrepancy"):
            method()

"""Measured modes against the model's: pairing, sensors, the density, and bad input."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from strucbayes.inference.modal.updating import evaluate
from strucbayes.models import ModalUpdating, Structure, modes_from_arrays

THETA = np.array([[0.9, 1.1, 1.0], [0.95, 1.05, 0.9], [0.85, 1.2, 1.05], [1.0, 1.0, 1.1]])


def test_crossing_modes_keep_their_partners():
    structure = Structure(
        [np.diag([100.0, 0]), np.diag([0, 105.0])], [1, 1], fixed_stiffness=[[1, -1], [-1, 1]]
    )
    theta = np.array([[0.85, 1.1], [1.2, 0.9], [0.9, 1.05], [1.25, 0.85]])
    frequency, shape = map(np.array, zip(*map(structure.modes, theta), strict=True))
    frequency[1::2], shape[1::2] = frequency[1::2, ::-1], shape[1::2, ::-1]
    model = ModalUpdating(structure, modes_from_arrays(frequency, shape, frequency_cv=1e-4, shape_sd=1e-2))
    found = model.optimize()
    assert found["paired_mode"].values.tolist() == [[1, 2], [2, 1], [1, 2], [2, 1]]
    assert_allclose(found["theta"], theta, atol=1e-5)


@pytest.mark.parametrize("coupling", [0.0, 0.1])
def test_a_mode_that_the_sensors_hardly_see_is_no_match(coupling):
    """The lateral mode lies nearer in frequency, and at the one sensor has a MAC of 1."""
    fixed = coupling * np.array([[0, 1], [1, 0]])
    structure = Structure([np.diag([100.0, 0]), np.diag([0, 82.0])], [1, 1], fixed_stiffness=fixed)
    hertz = np.sqrt([[88.0], [89.0]]) / (2 * np.pi)
    with pytest.warns(UserWarning, match="cannot identify 'stiffness 2'"):
        found = ModalUpdating(structure, modes_from_arrays(hertz, np.ones((2, 1, 1))), [0]).optimize()
    assert_allclose(found["theta"][:, 0], [0.88, 0.89], atol=1e-3)
    if not coupling:
        with pytest.raises(ValueError, match="none of the model's unpaired modes moves at the sensors"):
            ModalUpdating(structure, modes_from_arrays(hertz.ravel(), np.ones((2, 1))), [0])


def test_sign_scale_order_and_units_do_not_matter(frame, measure):
    modes = measure(frame, THETA, hidden=0.005)
    expected = ModalUpdating(frame, modes).optimize()["theta"]
    signs = np.random.default_rng(0).choice([-7, 7], (4, 3, 1))
    other = modes.assign(shape=modes["shape"] * signs, shape_cov=49 * modes["shape_cov"])
    tonnes = Structure.shear_frame([2e-3, 1.5e-3, 1e-3], [3, 2, 1.5])
    model = ModalUpdating(tonnes, other.isel(mode=[2, 0, 1], sensor=[1, 2, 0]), [1, 2, 0])
    assert_allclose(model.optimize()["theta"], expected, atol=1e-5)


def test_data_sets_may_differ_in_sensors_and_modes(frame, measure):
    exact = measure(frame, THETA, seed=None)
    frequency, shape = exact["frequency"].values, exact["shape"].values
    frequency[0, 1] = shape[0, 1] = shape[1, :, 0] = shape[2, :, 1] = np.nan
    modes = modes_from_arrays(frequency, shape, frequency_cv=1e-3, shape_sd=1e-3, sensors=list("abc"))
    model = ModalUpdating(frame, modes, {"c": 2, "a": 0, "b": 1})
    assert_allclose(model.optimize()["theta"], THETA, atol=1e-6)
    assert len(model.pairing()) == 11
    assert len(model.pymc_model.coords["feature"]) == 6 + 6 + 6 + 9
    with pytest.raises(ValueError, match="same sensors in every data set"):
        model.optimize(shape_covariance="full")


def test_reversed_and_skewed_sensors(frame, measure):
    rows, exact = np.array([[-1, 0, 0], [0, 0.6, 0.8], [0, 0, 1]]), measure(frame, THETA, seed=None)
    modes = modes_from_arrays(exact["frequency"], exact["shape"].values @ rows.T)
    assert_allclose(ModalUpdating(frame, modes, rows).optimize()["theta"], THETA, atol=1e-6)


@pytest.mark.parametrize("size", [4, 9, 20])
def test_the_jacobian_matches_finite_differences(measure, size):
    whole = Structure.shear_frame(np.ones(size), np.linspace(2, 1, size), updated=[1, 3])
    parts = [whole.stiffness(1 + move) - whole.stiffness() for move in np.eye(2)]
    mass = np.arange(size) != 1
    structure = Structure(
        parts, mass, fixed_stiffness=whole.stiffness() - sum(parts), mass_parts=np.diag(mass)
    )
    forward = ModalUpdating(
        structure, measure(structure, THETA, [0, 1, 3], count=2), [0, 1, 3]
    )._features.forward
    jacobian = evaluate(forward, THETA, True)[1]
    for p, move in enumerate(1e-5 * np.eye(3)):
        ahead, behind = (evaluate(forward, THETA + sign * move, False)[0] for sign in (1, -1))
        assert_allclose(jacobian[..., p], (ahead - behind) / 2e-5, atol=1e-7)


def test_the_declaration_is_eq_18(frame, measure):
    """Written out again in the sensors' own coordinates, with SciPy's singular normal."""
    modes, rng = measure(frame, THETA, stated=0.01), np.random.default_rng(1)
    modes = modes_from_arrays(
        modes["frequency"], modes["shape"], frequency_sd=0.02, shape_sd=rng.uniform(0.005, 0.03, (4, 3, 3))
    )
    mu, sd, tau, sigma = np.array([[0.9, 1.1, 1], [0.05, 0.1, 0.2], [0.01, 0.02, 0.03], [0.03, 0.01, 0.02]])
    vine = np.array([0.7, 0.4, 0.8])
    r21, r31, partial = 2 * vine - 1
    r32 = r21 * r31 + partial * np.sqrt((1 - r21**2) * (1 - r31**2))
    covariance = np.outer(sd, sd) * [[1, r21, r31], [r21, 1, r32], [r31, r32, 1]]
    expected = 0.0
    for s, theta in enumerate(THETA):
        for i, (hertz, shape) in enumerate(zip(*frame.modes(theta), strict=True)):
            one = {name: values.values[s, i] for name, values in modes.items()}
            known, plane = (
                2 * one["frequency_sd"] / one["frequency"],
                np.eye(3) - np.outer(*[one["shape"]] * 2),
            )
            expected += stats.norm.logpdf((hertz / one["frequency"]) ** 2, 1, np.hypot(known, tau[i]))
            aggregate = one["shape_cov"] + sigma[i] ** 2 * plane
            expected += stats.multivariate_normal(cov=aggregate, allow_singular=True).logpdf(plane @ shape)

    declared = ModalUpdating(frame, modes).pymc_model
    point = {"theta": THETA, "mu_theta_log__": np.log(mu), "sd_theta_log__": np.log(sd)}
    point |= {"frequency_discrepancy_log__": np.log(tau), "shape_discrepancy_log__": np.log(sigma)}
    point |= {"vine_logodds__": np.log(vine / (1 - vine))}
    terms = declared.logp([declared["features"], declared["theta"]], sum=False)
    found = declared.compile_fn(terms, inputs=declared.value_vars, mode="FAST_COMPILE")(point)
    assert_allclose(found[0].sum(), expected)
    assert_allclose(found[1], stats.multivariate_normal(mu, covariance).logpdf(THETA))


def test_a_single_data_set_is_updated_with_a_warning(frame, measure):
    with pytest.warns(UserWarning, match="single data set"):
        found = ModalUpdating(frame, measure(frame, THETA, seed=None).isel(dataset=0)).optimize()
    assert_allclose(found["theta"], THETA[:1], atol=1e-6)
    assert found["sd_theta"].isnull().all()


def test_a_factor_outside_the_papers_prior_is_reported(frame, measure):
    with pytest.warns(UserWarning, match="'storey 1' is near 0.55.*outside the range"):
        ModalUpdating(frame, measure(frame, 0.6 * THETA), priors="paper")


def stray(modes):
    modes["shape"][2, 1] = [1, -0.1, 1]
    return modes


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (None, {"sensors": [0, 1, 3]}, "sensor 2 is at DOF 3, outside the model"),
        (None, {"sensors": [0, 1, -1]}, "outside the model"),
        (None, {"sensors": [0, 1, 1.5]}, "outside the model"),
        (None, {"sensors": [0, 1]}, "'sensors' has 2 DOFs"),
        (None, {"sensors": {0: 0, 1: 1}}, "no DOF for the sensor 2"),
        (None, {"sensors": np.eye(4)}, "must be 3 × 3"),
        (lambda modes: modes.isel(sensor=[0, 1]), {}, "2 sensors and the structure has 3 DOFs"),
        (stray, {}, "Mode 2 of data set 2, at .* Hz, has no match"),
        (lambda modes: modes.assign(frequency=2 * np.pi * modes["frequency"]), {}, "Give the modes in Hz"),
        (lambda modes: modes.reindex(mode=[1, 2, 3, 4]), {}, "No data set has mode 4"),
        (lambda modes: modes.isel(mode=[0, 1, 2, 2]).assign_coords(mode=range(4)), {}, "only 3 modes"),
        (lambda modes: modes.assign(frequency=modes["frequency"].where(modes["mode"] < 3)), {}, "is missing"),
        (lambda modes: modes["frequency"], {}, "must be a Dataset"),
        (None, {"priors": {"sigma": 1}}, "Unknown hyperparameter 'sigma'.*'sd_scale'"),
        (None, {"priors": {"sd_scale": -1}}, "must be positive"),
        (None, {"priors": {"sd_scale": [1, 2]}}, "one for each of"),
        (None, {"priors": {"sd_scale": 1, "mu_lower": 0.5}}, "belongs to the paper's uniform priors"),
        (None, {"priors": {"mu_lower": 2}}, "must be below 'mu_upper'"),
        (None, {"min_mac": 70}, "between 0 and 1"),
    ],
)
def test_bad_input(frame, measure, change, options, message):
    modes = measure(frame, THETA)
    with pytest.raises(ValueError, match=message):
        ModalUpdating(frame, change(modes) if change else modes, **options)

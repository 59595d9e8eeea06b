"""The checks of the continuous model and the choice of its grid, on simulated cracks."""

import numpy as np
import pandas as pd
import pytest
import shapely

from strucbayes.models import CrackField, MisfitWarning, load

WINDOW = shapely.box(0, 0, 40, 30)
LATENT = "the evidence for a latent cause"
SHORT = {"tune": 50, "chains": 2, "random_seed": 1}


def frame(points):
    return pd.DataFrame(points, columns=["x", "y"])


def scattered(count):
    return frame(np.random.default_rng(1).uniform(0, [40, 30], (count, 2)))


def failed(model):
    with pytest.warns(MisfitWarning):
        model.fit(60, **SHORT)
    return [check.name for check in model.check().failed]


@pytest.fixture(scope="module")
def random_fit():
    model = CrackField(scattered(350), WINDOW, {"tension": lambda x, y: (x > 39) * y})
    first = model.cell, model.margin, model.priors["beta_rate"]
    assert failed(model) == [LATENT]
    return model, first


def test_the_experiment_passes_and_has_a_reach(field_fit):
    assert field_fit.check().status == "passed"
    assert "A latent (unmeasured) cause acts over a distance of ρ = 1." in field_fit._causes().headline


def test_cracks_at_random_are_given_no_reach(random_fit):
    headline = random_fit[0].findings().headline
    assert "No latent cause was found: the cracks show no clustering" in headline
    assert "ρ =" not in headline


def test_a_fit_widens_its_margin_and_keeps_its_covariates(random_fit, tmp_path):
    model, (cell, margin, rate) = random_fit
    assert model.margin > 1.5 * model.summary().loc["rho", "median"] > margin
    assert model.cell > cell
    assert model._data.integrals.item() == pytest.approx(351 * rate.item())
    model.save(tmp_path / "fit.nc")
    again = load(tmp_path / "fit.nc")
    np.testing.assert_array_equal(again.intensity([1, 39.7], [2, 20]), model.intensity([1, 39.7], [2, 20]))
    np.testing.assert_array_equal(
        again.fit(**model.settings, check=False)["posterior"]["rho"], model._posterior["rho"]
    )


def test_a_grid_that_was_given_is_kept_and_checked():
    priors = {"rho": 3, "rho_spread": 0.1}
    model = CrackField(scattered(30), WINDOW, priors=priors, margin=0.1)
    assert "the grid" in failed(model)
    assert "margin (0.1) is too short" in model.check().message
    model = CrackField(scattered(30), WINDOW, priors=priors, cell=5)
    assert "the grid" in failed(model)
    assert "cells (5) are too coarse" in model.check().message


def test_cracks_that_keep_apart():
    lattice = np.mgrid[1.5:40:3, 1.5:30:3].reshape(2, -1).T
    model = CrackField(frame(lattice + np.random.default_rng(1).uniform(-0.6, 0.6, lattice.shape)), WINDOW)
    assert "spacing" in failed(model)
    assert "ρ =" not in model._causes().headline


def test_cracks_recorded_twice(experiment):
    cracks = experiment.load_cracks.query("specimen == 1")
    model = CrackField(
        pd.concat([cracks, cracks.iloc[::3]]), experiment.windows, priors={"rho": 2, "rho_spread": 0.05}
    )
    assert "clustering" in failed(model)


@pytest.mark.slow
def test_cracks_at_random_converge_at_the_defaults():
    model = CrackField(scattered(300), WINDOW)
    model.fit(random_seed=1)
    assert model.convergence()
    assert model.check()["the grid"].status == "passed"


def test_a_fit_no_longer_than_the_trial_of_its_grid():
    model = CrackField(scattered(20), WINDOW, {"even": 1}, priors={"rho_spread": 0.01})
    assert model.fit(15, check=False, **SHORT)["posterior"]["beta"].shape == (2, 15, 1)

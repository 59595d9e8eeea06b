"""Cracks at weld toes, and forecasts under another load or far beyond the readings."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import cumulative_trapezoid

from strucbayes.datasets import simulate_crack_paths
from strucbayes.models import CrackPropagation, ExtrapolationWarning

pytestmark = pytest.mark.filterwarnings("ignore::strucbayes.models.ConvergenceWarning")
DEPTH = np.geomspace(0.25, 5, 500)
# Simulated toes in a 25 mm plate under 50 MPa, with m = 3. Y is a plain power, and not the model's formula.
CYCLES = cumulative_trapezoid(
    1 / (3e-13 * (0.5 * (DEPTH / 25) ** -0.3 * 50 * np.sqrt(np.pi * DEPTH)) ** 3), DEPTH, initial=0
)
# From the last reading, at 1.6 mm, to 2.2 mm under 80 MPa.
REMAINING = np.diff(np.interp([1.6, 2.2], DEPTH, CYCLES)).item() / 1.6**3


def toes():
    rng = np.random.default_rng(1)
    cycles = np.linspace(0, np.interp(1.6, DEPTH, CYCLES), 10)
    depth = np.interp(cycles, CYCLES, DEPTH)
    return pd.concat(
        pd.DataFrame({"specimen": j, "cycles": cycles / speed, "length": depth + rng.normal(0, 0.01, 10)})
        for j, speed in enumerate([1, 0.85, 1.1, 1.2])
    )


def fitted(paths, **options):
    model = CrackPropagation(paths, **options)
    model.fit(200, tune=150, chains=2, random_seed=1, check=False)
    return model


def remaining(model, stress_range):
    return model.life(2.2, [0.05, 0.5, 0.95], 0, stress_range=stress_range) - np.interp(1.6, DEPTH, CYCLES)


@pytest.mark.parametrize(
    ("attachment", "depth", "magnification"),
    [(None, 0.4, 2.564), (None, 8, 1.145), (None, 20, 1), (40, 0.4, 2.126), (40, 4, 1.172)],
)
def test_a_toe_multiplies_the_factor_of_a_surface_crack(attachment, depth, magnification):
    model = CrackPropagation(toes(), stress_range=50, geometry="toe", width=40, attachment=attachment)
    surface = (1.0742 + 0.5454 * (depth / 40) ** 2 - 0.2874 * (depth / 40) ** 4) / 1.2905
    assert model._fleet.geometry._factor_at(np.array(depth)) == pytest.approx(
        surface * magnification, rel=1e-3
    )


@pytest.mark.filterwarnings("error::strucbayes.models.ExtrapolationWarning")
def test_the_toes_geometry_gives_the_exponent_and_the_life_under_a_heavier_load():
    model = fitted(toes(), stress_range=50, geometry="toe", width=25)
    assert model.constants().loc["m", "median"] == pytest.approx(3, abs=0.5)
    lower, _, upper = remaining(model, 80)
    assert lower < REMAINING < upper
    assert model.check()["the exponent against its prior"].status == "passed"
    assert model.with_priors({})._fleet.geometry == model._fleet.geometry


def test_an_exponent_far_from_its_prior_is_not_trusted_under_another_load():
    model = fitted(toes(), stress_range=50, geometry="edge")
    exponent = model.constants().loc["m", "median"]
    assert exponent < 1.5
    assert model.check()["the exponent against its prior"].status == "cannot tell"
    with pytest.warns(ExtrapolationWarning, match="the new load with an exponent from the prior"):
        lower, _, upper = remaining(model, 80)
    # The interval holds the truth, and what the measured exponent would give.
    own_load = remaining(model, None)
    assert lower < REMAINING < own_load[1] / 1.6**exponent < upper
    assert "weld's toe" in model.findings(2.2, specimen=0, stress_range=80).headline
    assert remaining(model, 50) == pytest.approx(own_load)

    believed = fitted(toes(), stress_range=50, geometry="edge", priors={"exponent": 1.2})
    assert remaining(believed, 80)[1] == pytest.approx(own_load[1] / 1.6**exponent, rel=0.1)


@pytest.mark.filterwarnings("error::strucbayes.models.ExtrapolationWarning")
def test_a_crack_with_no_width_is_not_carried_far():
    paths = simulate_crack_paths(1, random_seed=1).query("length < 10")
    edge = fitted(paths, stress_range=50, geometry="edge")
    edge.life(12, 0.5, "S1")
    for ask in (edge.life, edge.findings, edge.plot, lambda _: edge.predict(300_000, "S1")):
        with pytest.raises(ValueError, match="without the part's width it is forecast only to"):
            ask(30)
    # Either cure works, and a far side shortens the life.
    endless = fitted(paths, stress_range=50, geometry=1.122).life(30, 0.5, "S1")
    assert fitted(paths, stress_range=50, geometry="edge", width=60).life(30, 0.5, "S1") < 0.9 * endless

    centre = fitted(paths, stress_range=50, geometry="centre")
    with pytest.warns(ExtrapolationWarning, match="infinitely wide"):
        centre.life(30, 0.5, "S1")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"geometry": "toe"}, "thickness"),
        ({"geometry": "edge", "attachment": 30}, "only for the geometry 'toe'"),
    ],
)
def test_a_toe_needs_its_thickness(options, words):
    with pytest.raises(ValueError, match=words):
        CrackPropagation(toes(), stress_range=50, **options)

"""Each check fails on its misfit, and passes on the model's own data."""

import io
import re
from pathlib import Path

import numpy as np
import pytest

from strucbayes.datasets import monitored_frame
from strucbayes.models import MisfitWarning, ModalUpdating, Structure, load, modes_from_table

FRAME = Structure.shear_frame([5e3] * 3, [8e6] * 3)
YEAR = 10 + 15 * np.sin(np.arange(24) * np.pi / 12)
pytestmark = pytest.mark.filterwarnings("ignore:(Not converged|There is a single|These columns look like)")


def fitted(table, structure=FRAME, draws=100, **conditions):
    model = ModalUpdating(structure, modes_from_table(table, **conditions))
    model.fit(draws, tune=120, chains=2, random_seed=1, check=False)
    return model


def failed(model):
    return {check.name for check in model.check().failed}


def test_the_models_own_data_pass(three_storey):
    assert three_storey[1].check().status == "passed"
    few = fitted(monitored_frame([10.0])).check()
    assert (bool(few), few.status) == (True, "cannot tell")
    assert "single data set" in few.message


@pytest.mark.parametrize("sets", [1, 2, 8])
def test_frequencies_that_no_stiffness_gives(sets):
    table = monitored_frame([10.0] * sets)
    model = fitted(
        table.assign(frequency=table["frequency"] * np.tile([1, 1.2, 0.85], sets)), draws=1000 // sets
    )
    assert "frequencies" in failed(model)
    # The posterior has a local mode for each frequency that it matches. In both, mode 2 is far too low.
    assert re.search(r"mode 2 \(-[12]\d\.", model.check()["frequencies"].seen)
    model.check().plot().savefig(io.BytesIO(), dpi=30)
    with pytest.warns(MisfitWarning, match="does not suit"):
        model.damage_probability(model.modes)


@pytest.mark.parametrize("sets", [1, 8])
def test_a_sensor_with_the_wrong_gain(sets):
    table = monitored_frame([10.0] * sets)
    assert "shapes" in failed(fitted(table.assign(**{"floor 2": 1.6 * table["floor 2"]})))


def test_a_wrong_mass_fails_only_if_it_moves_the_factors():
    for mass, fails in ((6300, True), (5050, False)):
        model = fitted(monitored_frame([10.0] * 30), Structure.shear_frame([5e3, mass, 5e3], [8e6] * 3))
        assert bool(failed(model) & {"frequencies", "shapes"}) == fails


def test_a_test_that_stands_out_is_named():
    table = monitored_frame([10.0] * 12)
    table.loc[(table["dataset"] == 7) & (table["mode"] == 2), "frequency"] *= 1.1
    check = fitted(table).check()["outlying tests"]
    assert (check.status, "frequency of mode 2 in data set 7" in check.seen) == ("failed", True)


@pytest.mark.parametrize(
    ("table", "cure"),
    [
        (monitored_frame(YEAR), {"covariates": ["temperature"]}),
        (monitored_frame([10.0] * 5, tests_a_day=8, day_sd=0.04), {"occasion": "day"}),
    ],
)
def test_runs_are_noticed_and_cured(table, cure):
    assert failed(fitted(table)) == {"independence of the tests"}
    assert not failed(fitted(table, **cure))


def test_a_frost_is_no_straight_line():
    table = monitored_frame(YEAR)
    table["frequency"] *= 1 + 0.01 * np.maximum(-table["temperature"], 0)
    assert "straightness in the covariates" in failed(fitted(table, covariates=["temperature"]))


def test_twin_parts_are_named():
    first, second, third = (FRAME.stiffness(1 + move) - FRAME.stiffness() for move in np.eye(3))
    twins = Structure({"lower": first, "left": second / 2, "right": second / 2, "top": third}, FRAME.mass())
    model = fitted(monitored_frame([10.0] * 8), twins)
    check = model.check()["separation of the parts"]
    assert (check.status, "cannot tell apart 'left', 'right', so" in check.seen) == ("cannot tell", True)
    assert model.combinations()["fixed"].sum() == 3


def test_a_released_fit_can_be_checked():
    checks = load(Path(__file__).parents[3] / "saved" / "format-1-updating.nc").check()
    assert checks["frequencies"].status == checks["shapes"].status == "passed"

"""The readings' units and labels reach the answers."""

import numpy as np
import pandas as pd
import pytest

from strucbayes.datasets import simulate_crack_paths
from strucbayes.models import CrackPropagation, load

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
PATHS = simulate_crack_paths(2, 6, random_seed=1)
EARLY = PATHS[PATHS.cycles < 150_000]
METRES = pd.DataFrame(
    {"specimen": EARLY.specimen, "kilocycles": EARLY.cycles / 1e3, "a [m]": EARLY.length / 1e3}
)


def fitted(paths, **options):
    model = CrackPropagation(paths, **options)
    model.fit(100, tune=100, chains=1, random_seed=1, check=False)
    return model


def test_the_same_readings_in_other_units_give_the_same_life(tmp_path):
    plain = fitted(EARLY)
    expected = plain.life(20, 0.5, "S1")
    converted = CrackPropagation(METRES, unit="mm").attach(plain.idata)
    assert converted.life(20, 0.5, "S1") == pytest.approx(expected, rel=0.01)

    fitted(METRES).save(tmp_path / "fit.nc")
    own = load(tmp_path / "fit.nc")
    assert own.life(0.02, 0.5, "S1") == pytest.approx(expected, rel=0.02)
    assert "'a [m]' for the length" in " ".join(own.findings().notes)
    assert own.unit == "m"
    with pytest.raises(ValueError, match="limit of 20 in m or in mm"):
        own.life(20, 0.5, "S1")

    later = own.update(pd.DataFrame({"specimen": ["S1"], "cycles": [150_000], "length (mm)": [13.0]}))
    assert later._fleet.table.iloc[-1].tolist() == ["S1", 150_000, pytest.approx(0.013)]


def test_a_width_in_the_other_unit_and_an_unknown_unit_are_refused():
    with pytest.raises(ValueError, match="width of 120 in m or in mm"):
        CrackPropagation(METRES, stress_range=50, geometry="edge", width=120)
    pixels = EARLY.rename(columns={"length": "length [px]"})
    with pytest.raises(ValueError, match="'px', which is not a known unit"):
        CrackPropagation(pixels)
    assert CrackPropagation(pixels, unit="px").unit == "px"


def test_hours_are_not_called_cycles_and_a_label_is_text():
    paths = EARLY.assign(specimen=np.where(EARLY.specimen == "S1", "002", "7"))
    model = fitted(paths.rename(columns={"cycles": "time (h)"}))
    findings = model.findings(20, specimen=2)
    assert findings.headline.startswith("Crack 002 reaches 20 mm")
    assert "hours to keep" in findings.headline
    assert "mm an hour" in findings.notes[0]
    later = model.update(pd.DataFrame({"specimen": [7], "days": [6250], "length": [13.0]}))
    assert later._fleet.path("7").readings["cycles"].iloc[-1] == 150_000

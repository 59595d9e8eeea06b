"""Covariates, occasions, and modes without shapes."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from strucbayes.datasets import ambient_record, read_table
from strucbayes.models import (
    identify_modes,
    load_modes,
    modes_from_arrays,
    modes_from_table,
    modes_to_table,
    plot_frequencies,
    plot_mode_shapes,
    save_modes,
)
from strucbayes.reports import write_csv

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
TIMES = pd.to_datetime(["2024-05-01 08:00", "2024-05-01 17:00", "2024-05-03 08:00"])
DAYS = ["2024-05-01", "2024-05-01", "2024-05-03"]
HERTZ = [[2.0, 5.0], [2.1, 5.1], [1.9, 4.9]]
TABLE = pd.DataFrame(
    {
        "dataset": np.repeat([7, 8, 9], 2),
        "day": np.repeat([0, 0, 1], 2),
        "temperature": np.repeat([4.0, 9.0, 21.0], 2),
        "frequency": np.ravel(HERTZ),
        "floor": 1.0,
        "roof": [1.6, -0.6] * 3,
    }
)


@pytest.mark.parametrize("sensors", [["floor", "roof"], []])
def test_conditions_survive_a_table_a_file_and_a_selection(sensors, tmp_path):
    table = TABLE[["dataset", "day", "temperature", "frequency", *sensors]]
    modes = modes_from_table(table, covariates=["temperature"], occasion="day")
    assert modes["sensor"].values.tolist() == sensors
    assert modes["covariates"].dims == ("dataset", "covariate")
    assert modes["covariates"].sel(covariate="temperature").values.tolist() == [4, 9, 21]
    assert modes["occasion"].values.tolist() == [0, 0, 1]
    write_csv(modes_to_table(modes), tmp_path / "modes.csv")
    xr.testing.assert_allclose(modes_from_table(read_table(tmp_path / "modes.csv")), modes)
    save_modes(modes, tmp_path / "modes.nc")
    xr.testing.assert_identical(load_modes(tmp_path / "modes.nc"), modes)
    one = modes_to_table(modes.sel(dataset=9, mode=2, covariate="temperature"))
    assert one[["occasion", "covariate[temperature]", "frequency"]].values.tolist() == [[1, 21, 4.9]]


@pytest.mark.parametrize("name", ["temperature", "Temp. (°C)", "air_temp", "T_deck", "lorries"])
def test_a_condition_is_never_a_sensor(name):
    with pytest.warns(UserWarning, match="rather than sensors, and were left out: 'day', "):
        modes = modes_from_table(TABLE.rename(columns={"temperature": name}))
    assert modes["sensor"].values.tolist() == ["floor", "roof"]
    assert not {"covariates", "occasion"} & set(modes)


@pytest.mark.parametrize("times", [TIMES, TIMES.astype(str), TIMES.tz_localize("Europe/Berlin")])
def test_dates_give_the_occasion(times):
    plain = TABLE.drop(columns=["day", "temperature"])
    for table in (plain.assign(when=times.repeat(2)), plain.assign(dataset=times.repeat(2))):
        assert modes_from_table(table)["occasion"].values.tolist() == DAYS
        assert "occasion" not in modes_from_table(table, occasion=False)
    assert modes_from_arrays(HERTZ, occasion=times)["occasion"].values.tolist() == DAYS


def test_frequencies_side_by_side():
    table = pd.DataFrame(HERTZ, TIMES, ["f1 (Hz)", "F2"]).assign(Temperature=[4, 9, 21])
    modes = modes_from_table(table, covariates="temperature")
    expected = modes_from_arrays(HERTZ, datasets=TIMES, covariates={"temperature": [4, 9, 21]})
    xr.testing.assert_identical(modes, expected)
    assert modes["shape"].shape == (3, 2, 0)
    assert len(plot_frequencies(modes).axes) == 2
    with pytest.raises(ValueError, match="frequencies alone"):
        plot_mode_shapes(modes)


def test_labelled_conditions_are_matched_by_name():
    weather = pd.DataFrame({"heat": [3, 2, 1, 0]}, ["c", "b", "a", "other"])
    modes = modes_from_arrays(HERTZ, datasets=["a", "b", "c"], covariates=weather)
    assert modes["covariates"].values.ravel().tolist() == [1, 2, 3]
    with pytest.raises(ValueError, match="no value for the data set 'd'"):
        modes_from_arrays(HERTZ, datasets=["a", "b", "d"], covariates=weather[:3])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"temperature": [4, 5, 9, 9, 21, 21]}, "'temperature' changes within a data set in row 1"),
        ({"temperature": [4, 4, None, None, 21, 21]}, "'temperature' is missing in row 2"),
        ({"temperature": "warm"}, "'temperature' is not a number in row 0"),
        ({"day": [0, 0, 0, 0, None, None]}, "'day' is missing in row 4"),
    ],
)
def test_bad_conditions_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        modes_from_table(TABLE.assign(**change), covariates=["temperature"], occasion="day")


def test_records_carry_their_dates_and_temperatures():
    records = [
        pd.DataFrame(
            ambient_record([2], [[1, 2]], 0.01, 8, 300, random_seed=i),
            pd.date_range(start, periods=2400, freq="125ms"),
            ["floor", "roof"],
        ).assign(temperature=np.linspace(i, i + 2, 2400))
        for i, start in enumerate(TIMES)
    ]
    modes = identify_modes(records, 8, [(1.7, 2.3)], covariates=["temperature"])
    np.testing.assert_allclose(modes["covariates"], [[1], [2], [3]])
    assert modes["occasion"].values.tolist() == DAYS
    with pytest.warns(UserWarning, match="rather than sensors, and were left out: 'temperature'"):
        modes = identify_modes(records, 8, [(1.7, 2.3)], covariates={"wind": [5, 6, 7]}, occasion=list("aab"))
    assert modes["sensor"].values.tolist() == ["floor", "roof"]
    assert modes["covariate"].values.tolist() == ["wind"]
    assert modes["occasion"].values.tolist() == ["a", "a", "b"]

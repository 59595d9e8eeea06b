"""Logs are put in order where there is one sensible way, and refused by row where there is none."""

import numpy as np
import pandas as pd
import pytest

from strucbayes.datasets import ReadingWarning
from strucbayes.datasets.columns import gap_codes
from strucbayes.datasets.signals import is_counter, sensor_columns, timed

pytestmark = pytest.mark.filterwarnings("error")


def log(size=500, every="10min", start="2023-03-01", zone=None):
    times = pd.date_range(start, periods=size, freq=every, tz=zone).tz_localize(None)
    return pd.DataFrame({"time": times, "width": np.random.default_rng(0).normal(1, 0.002, size)})


def test_a_sound_log_is_left_alone():
    table = log().drop(index=range(100, 130))
    found = timed(table)
    pd.testing.assert_series_equal(found.series, table.set_index("time")["width"])
    assert (found.interval, found.notes) == (pd.Timedelta("10min"), ())
    assert found.slots.tolist() == table.index.tolist()
    assert timed(table["width"].to_numpy()).times is None
    assert timed(table, "width", time=False).series.index.equals(table.index)


@pytest.mark.parametrize("as_series", [False, True])
@pytest.mark.parametrize(
    ("rows", "said"),
    [
        (np.r_[499:-1:-1], "newest row comes first"),
        (np.r_[0:300, 290:500], "earlier row were left out: row .* and 9 more"),
        (np.r_[0:300, 0:500], "299 more"),
        (np.r_[0:300, 299:500], "overlap"),
        (np.r_[0:300, 250:500][::-1], "newest|overlap"),
    ],
)
def test_order_is_restored(rows, said, as_series):
    table = log()
    table.loc[295, "width"] = np.nan
    given = table.iloc[rows].set_index("time")["width"] if as_series else table.iloc[rows]
    with pytest.warns(ReadingWarning, match=said):
        found = timed(given)
    pd.testing.assert_series_equal(found.series, table.set_index("time")["width"])
    assert rows[found.rows].tolist() == list(range(500))
    assert not timed(found.series).notes


@pytest.mark.parametrize("backwards", [False, True])
@pytest.mark.parametrize(
    ("zone", "start", "every", "size"),
    [
        ("Europe/Berlin", "2023-10-25", "10min", 2000),
        ("Europe/London", "2021-01-01", "h", 20_000),
        ("America/Denver", "2022-11-05", "min", 3000),
        ("Australia/Sydney", "2024-04-01", "30min", 600),
    ],
)
def test_the_hour_that_repeats_as_summer_time_ends(zone, start, every, size, backwards):
    table = log(size, every, start, zone).round({"width": 3})
    table.loc[table["time"].duplicated(), "width"] += 0.001 * (every == "h") * 50
    found = timed(table[::-1] if backwards else table, quiet=True)
    assert "summer time ends" in found.notes[-1]
    assert found.series.tolist() == table["width"].tolist()
    assert set(np.diff(found.times)) == {found.interval.to_numpy()}


def test_a_logger_may_stamp_the_end_of_its_interval():
    table = log(2000, "10min", "2023-10-25", "Europe/Berlin")
    found = timed(table.assign(time=table["time"] + pd.Timedelta("10min")), quiet=True)
    assert found.slots.tolist() == list(range(2000))


def test_what_has_no_one_reading_names_its_row():
    table = log()
    with pytest.raises(ValueError, match="goes backwards in row 201"):
        timed(table.assign(time=table["time"].to_numpy()[np.r_[0:200, 201, 200, 202:500]]))
    with pytest.raises(ValueError, match="is repeated in row 200"):
        timed(table.assign(time=table["time"].to_numpy()[np.r_[0:200, 199, 201:500]]))
    with pytest.raises(ValueError, match=r"row 200.*other readings"):  # An hour back, but in March.
        timed(table.assign(time=table["time"] - pd.Timedelta("1h") * (table.index >= 200).astype(int)))
    autumn = log(2000, start="2023-10-25")
    swapped = autumn["time"].to_numpy()[np.r_[0:589, 590, 589, 591:2000]]
    with pytest.raises(ValueError, match=r"row 590 \(2023-10-29 02:10"):
        timed(autumn.assign(time=swapped))


def test_coarse_stamps_lose_no_sample():
    table = log(every="100ms").round({"width": 2})
    table["time"] = table["time"].dt.floor("s")
    assert len(timed(table, coarse=True).table) == 500


@pytest.mark.parametrize("order", [1, -1])
def test_a_change_of_interval_is_no_gap(order):
    steps = np.r_[np.full(1500, 60), np.full(2000, 1)][::order]
    times = pd.Timestamp("2023-01-01") + pd.to_timedelta(np.cumsum(steps), unit="min")
    kept = np.delete(np.arange(3500), [700, 701, 702, 3000])
    with pytest.warns(ReadingWarning, match="from 1 h to 1 min" if order == 1 else "from 1 min to 1 h"):
        found = timed(pd.Series(np.sin(kept), times[kept]))
    assert found.slots.tolist() == kept.tolist()


def test_readings_lost_at_random_are_no_change_of_interval():
    table = log(5000).sample(frac=0.6, random_state=0).sort_index()
    assert timed(table).slots.tolist() == (table.index - table.index[0]).tolist()


@pytest.mark.parametrize(
    "code", [-9999, -7999, -6999, 7999, -999.9, -99999, -32768, 9.9e37, np.float32(-99.99)]
)
def test_gap_codes_are_missing_unless_kept(code):
    values = log()["width"].to_numpy(copy=True)
    values[50::97] = code
    with pytest.warns(ReadingWarning, match="in row 50 and 4 more.*keep_codes"):
        assert np.flatnonzero(timed(values).series.isna()).tolist() == list(range(50, 500, 97))
    kept = timed(values, keep_codes=True).series
    assert timed(kept).series.tolist() == values.tolist()


def test_a_reading_that_looks_like_a_code_stays():
    rng = np.random.default_rng(0)
    assert not gap_codes(np.r_[rng.normal(0, 4000, 2000).round(), -9999, 999]).any()
    assert not gap_codes(np.r_[rng.normal(990, 0.5, 100), 999.9]).any()  # Air pressure.
    assert not gap_codes(np.clip(rng.standard_t(2, 20_000) * 2000, -32768, 32767).round()).any()
    assert not gap_codes(np.array([12_000, 45_000, 300_000, 999_999, 9_999_999])).any()  # Lives.
    assert gap_codes(np.r_[rng.normal(0, 1, 500), 5000, -3000, -9999, -6999]).sum() == 2
    assert not gap_codes(np.array([5, 6, 999])).any()
    assert gap_codes(np.full(5, -9999)).all()


def test_one_rule_for_counters():
    table = log().assign(record=np.r_[0:300, 0:200], seconds_run=np.arange(500) * 0.1, site="a")
    assert sensor_columns(table) == (["width"], ["record", "seconds_run"], ["site"])
    assert is_counter(table["record"][::-1])
    assert not is_counter(table["width"].cumsum())

"""One simulated measurement gives one answer: in any unit, at any rate, and however it is handed over."""

import numpy as np
import pandas as pd
import pytest

from strucbayes.datasets import ReadingWarning, read_table
from strucbayes.datasets.signals import measure, time_columns, timed

pytestmark = pytest.mark.filterwarnings("error")
SEEDS = range(20)
MPA_IN = {"MPa": 1, "ksi": 6.894757293, "N/mm²": 1, "kPa": 1e-3, "µm/m": 0.21, "m/m": 210e3, "%": 2100}
SECONDS_IN = {"s": 1, "ms": 1e-3, "min": 60, "h": 3600}


def record(times, name="time (s)"):
    values = np.random.default_rng(0).normal(size=len(times))
    return pd.Series(values, pd.Index(times, name=name), name="gauge")


@pytest.mark.parametrize("seed", SEEDS)
def test_a_file_a_frame_a_series_and_an_array_agree(seed, tmp_path):
    rng = np.random.default_rng(seed)
    stress = rng.normal(0, 20, 400)
    rate = rng.choice([0.1, 5, 96, 1024])
    unit = str(rng.choice(list(MPA_IN)))
    time_unit = str(rng.choice(list(SECONDS_IN)))
    modulus = 210 if unit in ("µm/m", "m/m", "%") else None
    values = stress / MPA_IN[unit]
    times = np.arange(400) / rate / SECONDS_IN[time_unit]
    rows = "".join(f"{t:.12g},{value:.12g}\n" for t, value in zip(times, values, strict=True))
    (tmp_path / "a.csv").write_text(f"time,gauge\n{time_unit},{unit}\n{rows}", encoding="utf-8")
    dates = pd.Timestamp("2024-03-01") + pd.to_timedelta(np.arange(400) / rate, unit="s")
    for found in (
        measure(read_table(tmp_path / "a.csv"), "gauge"),
        measure(pd.DataFrame({f"time_{time_unit}": times, f"gauge [{unit}]": values})),
        measure(pd.Series(values, dates, name=f"gauge ({unit})")),
        measure(values, unit=unit, fs=rate),
    ):
        converted = found.to_stress(modulus)
        for each in (converted, measure(converted.to_series()).to_stress()):
            np.testing.assert_allclose(each.series, stress, rtol=1e-8)
            assert (each.clock.rate, each.observed) == pytest.approx((rate, 400 / rate), rel=1e-6)
            assert not each.conflicts


@pytest.mark.parametrize(
    ("unit", "modulus", "said"),
    [("µm/m", None, "Give --modulus"), ("MPa", 210, "stress already"), ("bits", None, "not a known unit")],
)
def test_a_unit_that_does_not_suit_is_refused(unit, modulus, said):
    with pytest.raises(ValueError, match=said):
        measure(np.ones(5), unit=unit).to_stress(modulus)


def test_the_users_word_wins_and_a_conflict_is_kept():
    gauge = record(np.arange(500) / 5).rename("gauge (m/m)")
    slow = measure(gauge, fs=1)
    assert (slow.clock.rate, slow.observed) == (1, 500)
    assert "given as 1 Hz, but 'time (s)' shows 5 Hz" in slow.conflicts[0]
    assert "own times cover" in measure(gauge, duration="1 h").conflicts[0]
    assert "states m/m" in measure(gauge).to_stress(210, "microstrain").conflicts[0]
    assert not measure(gauge, fs=5, duration=100, unit="mm/mm").conflicts


def test_times_outrank_stale_attrs():
    gauge = record(pd.date_range("2024", periods=1000, freq="100ms"))
    gauge.attrs = {"sampling_rate": 10, "duration": 100}
    for thinned in (gauge[::2], gauge.resample("200ms").mean(), gauge.reset_index(drop=True)[::2]):
        assert (measure(thinned).clock.rate, measure(thinned).observed) == pytest.approx((5, 100))
    assert measure(gauge[:300]).observed == pytest.approx(30)


@pytest.mark.parametrize("seed", SEEDS)
def test_sliced_events_lose_their_stored_duration(seed):
    peaks = record(np.sort(np.random.default_rng(seed).uniform(0, 1000, 2000)))
    peaks.attrs = {"duration": 1000}
    assert measure(peaks).observed == 1000
    assert measure(peaks.loc[:500.0], quiet=True).observed == pytest.approx(500, rel=0.02)


@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.parametrize("seed", SEEDS)
def test_rounding_makes_no_gap_and_hides_none(seed, stated):
    rng = np.random.default_rng(seed)
    rate = rng.choice([51.2, 96, 100, 120, 128, 1024, 1200])
    exact = np.arange(int(30 * rate)) / rate
    outage = rng.integers(len(exact) // 4, len(exact) // 2)
    decimals = rng.choice([2, 3])
    for gaps, times in (((), exact), ((outage,), exact + 2.0 * (np.arange(len(exact)) >= outage))):
        gauge = record(times.round(decimals))
        gauge.attrs = {"sampling_rate": rate} if stated else {}
        clock = measure(gauge, quiet=True).clock
        assert clock.rate == pytest.approx(rate, rel=1e-9 if stated else 1e-4)
        assert clock.gaps == gaps


@pytest.mark.parametrize("seed", SEEDS)
def test_lost_samples_are_gaps_and_late_stamps_are_not(seed):
    rng = np.random.default_rng(seed)
    kept = np.delete(np.arange(5000), rng.choice(np.arange(1, 4999), rng.choice([1, 3, 200]), replace=False))
    clock = measure(record((kept / 100).round(2)), quiet=True).clock
    assert clock.rate == pytest.approx(100)
    assert clock.gaps == tuple(np.flatnonzero(np.diff(kept) > 1) + 1)
    late = measure(record((np.arange(5000) + rng.uniform(0, 0.45, 5000)) / 100)).clock
    assert (late.rate, late.gaps) == (pytest.approx(100, rel=1e-4), ())


@pytest.mark.parametrize("seed", SEEDS)
def test_a_logger_that_runs_faster_under_load_observes_all_the_time(seed):
    rng = np.random.default_rng(seed)
    burst = rng.choice([10, 300])
    steps = np.concatenate([[1.0] * rng.integers(5, 60) + [0.02] * burst for _ in range(30)])
    found = measure(record(np.cumsum(steps).round(2)), quiet=True)
    assert (found.clock.rate, found.clock.gaps) == (None, ())
    assert found.observed == pytest.approx(steps.sum(), abs=1)


def test_outages_missing_readings_and_repeated_rows_are_not_observed():
    daily = record(pd.date_range("2001", periods=1000))
    outage = daily.drop(daily.index[200:700])
    for given, days in ((outage, 500), (pd.concat([daily, daily]), 1000)):
        assert measure(given, quiet=True).observed == pytest.approx(86_400 * days)
    assert measure(outage.reindex(daily.index)).observed == pytest.approx(86_400 * 500)


def test_masks_and_gap_codes_are_missing():
    values = np.ma.array([1, 2, 500, 1, -9999, 2, 3], mask=[0, 0, 1, 0, 0, 0, 0])
    with pytest.warns(ReadingWarning, match="-9999"):
        found = measure(values, fs=1)
    assert (np.flatnonzero(found.series.isna()).tolist(), found.observed) == ([2, 4], 5)


def test_times_without_a_unit_are_said_to_be_assumed_unless_a_rate_shows_it():
    gauge = record(200.0 * np.arange(100), "time")
    with pytest.warns(ReadingWarning, match="read as seconds, which gives 0.005 Hz"):
        assert measure(gauge).clock.assumed
    assert measure(gauge, fs=5).conflicts == ()
    with pytest.raises(ValueError, match="'ticks', which is not a known unit of time"):
        measure(gauge.rename_axis("time [ticks]"))


def test_a_column_of_days_is_the_time_but_the_hour_of_the_day_is_not():
    table = pd.DataFrame({"day": np.r_[0:40, 100:140], "width": np.sin(np.arange(80))})
    assert measure(table, quiet=True).observed == pytest.approx(80 * 86_400)
    assert time_columns(pd.DataFrame({"hour": np.arange(80) % 24, "width": 1.0})) == []


def test_a_reading_far_from_the_rest_is_named():
    dates = pd.date_range("2020", periods=700).insert(0, pd.Timestamp("2010"))
    with pytest.warns(ReadingWarning, match="Row 0 has the time 2010-01-01.* from all the other"):
        timed(pd.DataFrame({"date": dates, "width": np.sin(np.arange(701))}))

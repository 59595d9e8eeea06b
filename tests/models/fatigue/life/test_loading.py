"""Records whose unit, clock, calendar or sampling could mislead a life. All are simulated."""

import numpy as np
import pandas as pd
import pytest

from strucbayes.datasets import StressSpectrum, gauge_record, prepare_record, rainflow
from strucbayes.models import FatigueCurve, RemainingLife, count_cycles

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
MONDAY = pd.Timestamp("2025-03-03")
EN71 = "en1993:71"
BUSY = np.array([1, 1, 1, 1, 1, 0.4, 0.1])


def road(hours, fs=1, first_hour=0, *, weekly=False, samples=11, cv=0.2, seed=1):
    """Sixty lorries an hour; with ``weekly``, fewer at night and at the weekend."""
    rng = np.random.default_rng(seed)
    size = round(hours * 3600 * fs)
    times = MONDAY + pd.to_timedelta(3600 * first_hour + np.arange(size) / fs, unit="s")
    slots = np.arange(samples, size - samples, samples)
    chance = np.full(len(slots), samples / fs / 60)
    if weekly:
        chance *= BUSY[times.day_of_week[slots]] * np.where(np.isin(times.hour[slots], range(6, 19)), 1, 0.15)
    loads = np.zeros(size)
    loads[slots] = (rng.random(len(slots)) < chance) * rng.lognormal(np.log(42), cv, len(slots))
    stress = np.convolve(loads, np.hanning(samples), "same") + rng.normal(0, 0.1, size)
    return pd.Series(stress, times.rename("time"), name="stress")


def failed(model):
    return {check.name for check in checks(model).failed}


def checks(model):
    return model.make_checks(np.random.default_rng(1), refit=False)


ROAD = road(6, 2)
YEARLY = RemainingLife(ROAD, curve=EN71).miner_sum(1)


@pytest.mark.parametrize(
    "record",
    [
        (ROAD / 6.894757).rename("gauge [ksi]"),
        (ROAD * 1e6).rename("stress (Pa)"),
        gauge_record((ROAD / 210e3).rename("gauge (m/m)").reset_index(), "gauge (m/m)", modulus=210),
        [ROAD.iloc[:20_000].rename("a (MPa)"), (1e3 * ROAD.iloc[20_000:]).rename("a (kPa)")],
    ],
)
def test_any_unit_gives_the_same_damage(record):
    assert RemainingLife(record, curve=EN71).miner_sum(1) == pytest.approx(YEARLY, rel=0.005)


def test_a_strain_needs_a_modulus_and_a_stress_has_none():
    with pytest.raises(ValueError, match="Give --modulus"):
        RemainingLife(ROAD.rename("gauge (µm/m)"), curve=EN71)
    with pytest.raises(ValueError, match="not a known unit"):
        RemainingLife(ROAD.rename("gauge [furlongs]"), curve=EN71)
    with pytest.raises(ValueError, match="a stress already"):
        gauge_record(ROAD.rename("a (MPa)").reset_index(), "a (MPa)", modulus=210)


def test_a_fitted_curves_units_are_used():
    loads = np.repeat([30, 45, 60, 80.0], 3)
    lives = 1e14 * loads**-4 * np.random.default_rng(1).lognormal(0, 0.4, 12)
    plain = FatigueCurve(loads, lives)
    other = FatigueCurve(
        pd.Series(loads / 6.894757, name="S (ksi)"), pd.Series(lives / 1e3, name="kilocycles")
    )
    record = ROAD.rename("stress (MPa)")
    expected = RemainingLife(record, curve=plain, curve_load="range").life()
    assert RemainingLife(record, curve=other, curve_load="range").life() == pytest.approx(expected, rel=0.01)
    assert "units and clock" in failed(RemainingLife(record, curve=other, curve_load="range", curve_cycles=1))


def test_times_outrank_stale_attrs_and_conflict_with_a_stated_rate():
    fine = gauge_record(road(2, 4, samples=41).reset_index(), "stress")
    expected = RemainingLife(fine, curve=EN71).miner_sum(1)
    assert RemainingLife(fine.iloc[::2], curve=EN71).miner_sum(1) == pytest.approx(expected, rel=0.03)
    # The logger halves its rate after the first hour.
    changed = pd.concat([fine.iloc[:14_400], fine.iloc[14_400::2]])
    assert RemainingLife(changed, curve=EN71).miner_sum(1) == pytest.approx(expected, rel=0.03)
    assert "units and clock" in failed(RemainingLife(ROAD, 1, EN71))
    table = pd.DataFrame({"time": 500 * np.arange(len(ROAD)), "stress": ROAD.to_numpy()})
    assert "units and clock" in failed(RemainingLife(gauge_record(table, "stress"), curve=EN71))


def test_lost_readings_do_not_contradict_the_loggers_rate():
    lossy = ROAD[np.arange(len(ROAD)) % 500 != 250]
    for record in (lossy, prepare_record(lossy)):
        assert RemainingLife(record, 2, EN71).miner_sum(1) == pytest.approx(YEARLY, rel=0.005)
    with pytest.raises(ValueError, match="but 'fs' is 4"):
        RemainingLife(prepare_record(lossy), 4, EN71)


def test_masks_and_gap_codes_are_no_stress():
    coded = ROAD.to_numpy(copy=True)
    coded[5000:5040] = -9999
    for record in (coded, np.ma.masked_less(np.maximum(coded, -500), -400)):
        assert RemainingLife(record, 2, EN71).miner_sum(1) == pytest.approx(YEARLY, rel=0.005)


def test_overlapping_files_count_once(tmp_path):
    for hours in (2, 4, 6):
        ROAD.iloc[: 7200 * hours].round(3).to_csv(tmp_path / f"{hours}.csv")
    with pytest.warns(UserWarning, match="Other files cover the period of 2 records"):
        spectra, problems = count_cycles(tmp_path, "stress", workers=0, progress=False)
    assert "error" not in set(problems["level"])
    assert spectra["stress"].duration == pytest.approx(6 * 3600)
    assert spectra["stress"].week.sum(axis=0)[:7] == pytest.approx([3600] * 6 + [0], abs=2)
    assert RemainingLife(spectra["stress"], curve=EN71).miner_sum(1) == pytest.approx(YEARLY, rel=0.005)


def test_a_rainflow_table_gives_the_records_life():
    cycles = rainflow(ROAD, "repeat")
    spectrum = StressSpectrum.from_counts(cycles["range"], cycles["count"], "6 h")
    assert RemainingLife(spectrum, curve=EN71).miner_sum(1) == pytest.approx(YEARLY, rel=0.005)


def test_a_triggered_record_stands_for_its_duration():
    triggered = ROAD[(ROAD > 5).rolling(31, center=True, min_periods=1).max() > 0]
    assert "time between the pieces" in failed(RemainingLife(triggered, curve=EN71))
    model = RemainingLife(triggered, curve=EN71, duration="6 h")
    assert model.miner_sum(1) == pytest.approx(YEARLY, rel=0.02)
    assert not failed(model)
    assert "units and clock" in failed(RemainingLife(triggered, curve=EN71, duration="6 days"))


def test_the_sampling_of_triggered_passages_is_not_judged_by_their_noise():
    rng = np.random.default_rng(1)
    stress = np.outer(rng.normal(60, 6, 200), np.pad(np.hanning(31), 15)) + rng.normal(0, 0.1, (200, 61))
    seconds = 120.0 * np.arange(200)[:, None] + np.arange(61) / 10
    record = pd.Series(stress.ravel(), pd.Index(seconds.ravel(), name="time (s)"))
    assert checks(RemainingLife(record, curve=EN71, duration=24_000))["sampling rate"].status == "passed"


@pytest.fixture(scope="module")
def fortnight():
    return road(24 * 14, weekly=True)


def days(record, first, count):
    return RemainingLife(record.iloc[round(86_400 * first) : round(86_400 * (first + count))], curve=EN71)


@pytest.mark.parametrize("first", [0, 2.3, 5])
def test_a_whole_week_passes_from_any_day(fortnight, first):
    assert checks(days(fortnight, first, 7)).status == "passed"


def test_the_days_that_a_record_missed_are_in_its_answer(fortnight):
    week = days(fortnight, 0, 7)
    assert "length of the record" in failed(days(fortnight, 6, 1))
    # From Saturday to Monday the recorded rate is under two thirds of the week's.
    weekend = days(fortnight, 5, 3)
    assert weekend.miner_sum(1) < 0.75 * week.miner_sum(1)
    assert weekend.life(0.5) == pytest.approx(week.life(0.5), rel=0.15)
    tuesday = days(fortnight, 1.25, 1)
    assert not failed(tuesday)
    assert tuesday.sensitivity()["rate"] > 0.1


def test_a_slice_of_a_gauge_record_keeps_its_day(fortnight):
    record = gauge_record(fortnight.iloc[: 7 * 86_400].reset_index(), "stress")
    assert "length of the record" in failed(days(record, 6, 1))
    assert not failed(days(record, 2, 1))


def test_a_gauge_that_dies_is_not_taken_for_a_night():
    record = road(24)
    record.iloc[43_200:] = np.random.default_rng(2).normal(0, 0.1, 43_200)
    assert "steady loading" in failed(RemainingLife(record, curve=EN71))


def test_aashtos_threshold_does_not_turn_on_one_vehicle():
    quiet = 0.7 * road(24, cv=0.1)
    loaded = quiet.copy()
    loaded.iloc[5000:5011] = 75 * np.hanning(11)
    without, with_one = (RemainingLife(record, curve="aashto:C") for record in (quiet, loaded))
    assert without.code_check(50) == 0 < with_one.code_check(50)
    assert without.life() == pytest.approx(with_one.life(), rel=0.03)


@pytest.mark.parametrize("curve", [EN71, "dnv:F"])
@pytest.mark.parametrize(
    "record", [0 * ROAD + np.random.default_rng(1).normal(0, 0.4, len(ROAD)), ROAD / 1e3]
)
def test_a_record_without_loading_gives_no_life(record, curve):
    model = RemainingLife(record, curve=curve)
    assert failed(model) == {"damage in the record"}
    assert model.findings().headline.startswith("No life can be given")


def test_slow_sampling_is_seen_and_its_loss_estimated():
    fine = road(6, 10, samples=31)
    true = RemainingLife(fine, curve=EN71)
    assert checks(true)["sampling rate"].status == "passed"
    assert "sampling rate" in failed(RemainingLife(fine.iloc[::15], curve=EN71))
    coarse = RemainingLife(fine.iloc[::6], curve=EN71)
    estimate = float(checks(coarse)["sampling rate"].seen.split("is about ")[1][:4])
    assert estimate == pytest.approx(true.miner_sum(1) / coarse.miner_sum(1), rel=0.05)


def test_a_curve_that_is_no_welds_does_not_take_the_welds_sum():
    loads = np.repeat([40, 50, 60, 70.0], 4)
    curve = FatigueCurve(loads, 1e7 * (loads / 50) ** -11 * np.random.default_rng(1).lognormal(0, 0.4, 16))
    model = RemainingLife(ROAD, curve=curve, curve_load="range", age=0.1)
    assert (model.priors["miner_mean"], model.priors["miner_cv"]) == (0.5, 1)
    assert checks(model)["Miner's sum"].status == "cannot tell"
    with pytest.raises(ValueError, match="not a weld's"):
        model.after_inspection(0.1, 2, 20)
    tested = model.with_priors({"miner_mean": 0.3, "miner_cv": 0.4})
    assert "Miner's sum" not in [check.name for check in checks(tested)]

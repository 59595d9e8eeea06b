"""Records as gauges give them."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

from strucbayes.datasets import (
    extract_peaks,
    gauge_record,
    noise_level,
    prepare_record,
    remove_drift,
    simulate_traffic,
)
from strucbayes.datasets.signals.stress._faults import _detect_jumps

pytestmark = pytest.mark.filterwarnings("ignore:.*(pike|zero|Clipping).*:UserWarning")


def traffic(seed, hours=3, headway=45):
    record = simulate_traffic(hours, headway=headway, lorry=22, random_seed=seed)
    return record.stress.copy(), record.load.to_numpy()[signal.find_peaks(record.load)[0]]


def busy(seed):
    return traffic(seed, 1, 4.2)


def sway(seed):
    rng = np.random.default_rng(seed)
    true = signal.sosfilt(
        signal.butter(2, [0.4, 0.6], "bandpass", fs=10, output="sos"), rng.normal(size=60_000)
    )
    true *= 10 / true.std()
    crests = np.maximum.reduceat(true, np.flatnonzero((true[:-1] < 0) & (true[1:] >= 0)))
    return pd.Series(true + rng.normal(0, 0.15, len(true)), np.arange(len(true)) / 10), crests


def spoil(record, seed):
    rng = np.random.default_rng(seed)
    record.iloc[rng.choice(len(record), 8, replace=False)] += rng.choice([-1, 1], 8) * rng.uniform(70, 120, 8)
    record.iloc[len(record) // 3 :] += 50
    return record


@pytest.mark.parametrize(("seed", "unit"), [(1, 1), (2, 1e-6)])
@pytest.mark.parametrize("spoilt", [False, True])
@pytest.mark.parametrize("loading", [traffic, busy, sway])
def test_the_peaks_are_the_loads(loading, spoilt, seed, unit):
    record, true = loading(seed)
    record = unit * (spoil(record, seed) if spoilt else record)
    prepared = prepare_record(record, 10)
    for peaks in (prepared.peaks, extract_peaks(remove_drift(record, 10))):
        assert len(peaks) == pytest.approx(len(true), rel=0.02)
        assert peaks.quantile(0.99) == pytest.approx(unit * np.quantile(true, 0.99), rel=0.02)
        assert peaks.attrs["duration"] == len(record) / 10
        assert peaks.attrs["clipped"] == 0
    assert prepared.repairs["kind"].value_counts().to_dict() == (
        {"spike": 8, "moved zero": 1} if spoilt else {}
    )
    assert noise_level(record) == pytest.approx(0.15 * unit, rel=0.2)
    assert prepared.restless == (loading is sway)
    assert prepared.other_way is None


def test_normal_loading_shows_jumps_no_more_often_than_the_false_alarm_rate():
    records = np.random.default_rng(1).normal(size=(1000, 2000)).cumsum(axis=1)
    alarms = sum(bool(_detect_jumps(record, noise_range=0)) for record in records)
    assert alarms <= stats.binom.isf(0.001, len(records), 0.05)
    records[:, 1000:] += 12
    assert np.mean([bool(_detect_jumps(record, noise_range=0)) for record in records]) > 0.99


def test_the_steps_say_what_they_repair():
    record = spoil(traffic(1)[0], 1)
    with pytest.warns(UserWarning, match=r"Moved zero of up to 50, once \(time \(s\) 3600\): removed"):
        remove_drift(record, 10)
    record, true = traffic(1)
    record.iloc[5000] += 90
    with pytest.warns(UserWarning, match="1 spike.* row 500.0"):
        assert len(extract_peaks(record - 6 * np.sin(2 * np.pi * record.index / 86_400))) == len(true)


@pytest.mark.parametrize(
    ("shape", "doubted"),
    [
        (np.hanning(31), False),
        (np.hanning(7), False),
        (np.hanning(5), True),
        (np.ones(2), True),
        (np.ones(40), True),
        (np.exp(-np.arange(40) / 3) * np.cos(2 * np.arange(40)), None),
        (np.exp(-np.arange(200) / 20), None),
        (0.5 ** np.arange(20), None),
    ],
)
def test_an_overload_is_never_removed(shape, doubted):
    record, true = traffic(3)
    record.iloc[60_000 : 60_000 + len(shape)] += 100 * shape
    prepared = prepare_record(record, 10)
    assert prepared.repaired.equals(record)
    assert prepared.peaks.max() > 99
    if doubted is not None:
        assert (prepared.other_way is not None) == doubted
    if doubted:
        assert prepared.other_way.peaks.max() == pytest.approx(true.max(), abs=1)
        assert f"these two values are {prepared.other_way.peaks.max():.3g}" in prepared.notes[-1]


def test_a_step_near_the_end_is_in_doubt_unless_the_zero_has_moved_so_before():
    record, rows = traffic(2)[0], np.arange(108_000)
    late = record + 40 * (rows > 106_000)
    assert prepare_record(late, 10).repairs["action"].tolist() == ["kept, in doubt"]
    again = late + 40 * (rows > 30_000) + 40 * ((rows > 60_000) & (rows < 66_000))
    assert np.abs(prepare_record(again, 10).repaired - record).max() < 1


def test_a_constant_record_has_no_peak():
    assert prepare_record(np.full(40, 2.0)).peaks.empty
    assert extract_peaks(remove_drift(np.full(9000, 0.7), 1)).empty


def test_loads_of_one_reading_in_a_slow_record_are_not_spikes():
    record = traffic(1, hours=12)[0].iloc[::30]
    assert prepare_record(record, 1 / 3).repaired.equals(record)


@pytest.mark.parametrize(("minutes", "ramp"), [(4, 1), (12, 100), (25, 1), (45, 900)])
def test_a_standing_queue_keeps_its_height(minutes, ramp):
    record, rows = traffic(4)[0], np.arange(108_000)
    queue = 15 * np.clip(np.minimum(rows - 40_000, 40_000 + 600 * minutes - rows) / ramp, 0, 1)
    assert (
        np.abs(prepare_record(record + queue, 10).clean - prepare_record(record, 10).clean - queue).max()
        < 0.3
    )


@pytest.mark.parametrize("step", [0, 0.05])
def test_clipped_peaks_are_counted(step):
    record = traffic(1)[0]
    record = (step * (record / step).round() if step else record).clip(upper=26)
    flat = (record == 26).astype(int).diff().eq(1).sum()
    assert prepare_record(record, 10).peaks.attrs["clipped"] == flat > 20
    assert extract_peaks(remove_drift(record, 10)).attrs["clipped"] == flat


@pytest.mark.parametrize(
    "record",
    [
        50 * np.sin(np.arange(20_000) * np.pi / 10),
        np.clip(80 * np.sin(np.arange(20_000) * np.pi / 200), -50, 50),
        np.tile([0.0, 50.0], 5000),
        np.tile(np.repeat([0.0, 50.0], 20), 500),
        simulate_traffic(1, random_seed=1).load,
        simulate_traffic(1, random_seed=1).stress.round(),
    ],
)
def test_regular_and_coarse_records_need_no_repair(record):
    assert prepare_record(record, 10).repairs.empty


def test_a_gap_is_listed_and_the_level_may_move_in_it():
    record, true = traffic(5, hours=4)
    record.iloc[90_000:] += 3
    record.iloc[60_000:90_000] = np.nan
    for given in (record, record.dropna()):
        prepared = prepare_record(given, 10)
        assert prepared.breaks.tolist() == [60_000]
        assert prepared.duration == 11_400
        assert abs(prepared.clean.iloc[59_000:61_000].rolling(500).median()).max() < 0.2
        assert prepared.peaks.max() <= true.max() + 1


@pytest.mark.parametrize("loading", [traffic, sway])
@pytest.mark.parametrize("reads", [120, -77])
def test_dropouts_are_left_out_and_are_not_clipping(loading, reads):
    record, _ = loading(1)
    sound = prepare_record(record, 10)
    for start, length in [(3000, 1), (9000, 2), (20_000, 40), (31_000, 3), (45_000, 600)]:
        record.iloc[start : start + length] = reads
    prepared = prepare_record(record, 10)
    found = prepared.repairs.query("kind != 'gap'")
    assert found["kind"].tolist() == ["dropout"] * 5
    assert sorted(found["start"]) == [300, 900, 2000, 3100, 4500]
    assert prepared.duration == pytest.approx(sound.duration - 64)
    assert prepared.peaks.quantile(0.99) == pytest.approx(sound.peaks.quantile(0.99), rel=0.02)
    assert prepared.clean.abs().max() < sound.clean.abs().max() + 1
    with pytest.warns(UserWarning, match="Dropout at"):
        assert remove_drift(record, 10).abs().max() < sound.clean.abs().max() + 5
    assert prepare_record(record, 10, repair="none").repaired.equals(record)


@pytest.mark.parametrize("limit", [12, 24])
def test_abrupt_loads_that_clip_are_no_dropouts(limit):
    record = traffic(1, hours=12)[0].iloc[::20].clip(upper=limit)
    prepared = prepare_record(record, 1 / 2)
    assert "dropout" not in prepared.repairs["kind"].tolist()
    assert prepared.clipped > 10


def test_the_times_outrank_a_stale_rate_and_are_checked_against_a_given_one():
    clean = prepare_record(traffic(1, hours=1)[0].rename("gauge [ksi]")).clean
    dated = clean.set_axis(pd.Timestamp("2024-01-01") + pd.to_timedelta(clean.index, unit="s"))
    for slower in (clean.iloc[::2], clean.reset_index(drop=True).iloc[::2], dated.resample("200ms").mean()):
        prepared = prepare_record(slower)
        assert (prepared.fs, prepared.duration, prepared.unit) == (5, 3600, "ksi")
        assert extract_peaks(slower).attrs["duration"] == 3600
    assert "shows 10 Hz" in prepare_record(clean, fs=1).conflicts[0]
    assert prepare_record(pd.concat([clean, clean + 0.01]), fs=10).duration == 7200


def test_a_changing_rate_and_lost_readings_leave_the_time_observed():
    record = traffic(1, hours=1)[0]
    two_rates = pd.concat([record.iloc[:18_000], record.iloc[18_000::2]])
    lossy = record[np.random.default_rng(1).random(len(record)) > 0.05]
    for given in (two_rates, lossy):
        prepared = prepare_record(given)
        assert prepared.duration == pytest.approx(3600, abs=1)
        assert not prepared.breaks.size


def test_masks_and_gap_codes_are_gaps():
    values = traffic(1, hours=1)[0].to_numpy()
    lost = np.arange(len(values)) // 600 == 20
    with pytest.warns(UserWarning, match="a logger's code"):
        coded = prepare_record(np.where(lost, -9999, values), 10)
    for prepared in (coded, prepare_record(np.ma.array(values, mask=lost), 10)):
        assert (prepared.duration, prepared.breaks.tolist()) == (3540, [12_000])
    with pytest.raises(ValueError, match="is missing"), pytest.warns(UserWarning, match="a logger's code"):
        extract_peaks(np.where(lost, -9999, values))


def test_a_table_gives_stress_by_seconds():
    table = pd.DataFrame({"time (ms)": 250.0 * np.arange(20), "gauge": np.r_[np.arange(19.0), np.nan]})
    record = gauge_record(table, "gauge", modulus=200, compression=True)
    assert record.attrs["sampling_rate"] == 4
    assert record[1.0] == pytest.approx(-0.8)
    assert prepare_record(record).duration == 19 / 4


def test_the_sea_has_its_crests_and_no_fault(public_data):
    prepared = prepare_record(pd.read_csv(public_data / "records" / "wafo-sea.csv")["elevation_m"], 4)
    assert len(prepared.peaks) == pytest.approx(534, rel=0.05)
    assert prepared.repairs.empty

"""The online detector."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

from strucbayes.datasets import simulate_crack_width
from strucbayes.models import OnlineDetector, VarianceChangePoints, error_rate

TIMES = pd.date_range("2016-06-05", periods=2000, freq="2s", tz="Europe/Berlin", name="time")
SCALE = np.repeat([1.2, 9, 1.2], [1200, 200, 600])
WIDTH = pd.Series(np.rint(SCALE * np.random.default_rng(0).normal(size=2000)), TIMES)


def stream(detector, series, cuts=()):
    ends = [0, *cuts, len(series)]
    parts = [detector.update(series[ends[i] : ends[i + 1]]) for i in range(len(ends) - 1)]
    return pd.concat([*parts, detector.flush()])


@pytest.mark.parametrize(("timed", "options"), [(True, {}), (False, {"window": None, "min_length": 10})])
@pytest.mark.filterwarnings("ignore:The sensor is stuck")
def test_chunking_has_no_effect(timed, options):
    series = WIDTH.copy()
    series.iloc[:3] = series.iloc[100:130] = np.nan
    series.iloc[400:700] = 1
    series = series.drop(TIMES[900:1000]) if timed else series.to_numpy()
    whole = stream(OnlineDetector(1.2, 1, **options), series)
    assert whole.position.tolist() == np.flatnonzero(~np.isnan(series)).tolist()
    assert 190 < whole.anomalous.sum() < 210
    for cuts in (range(250, 400), np.sort(np.random.default_rng(0).integers(1900, size=60)), [0, 0, 1899]):
        chunked = stream(OnlineDetector(1.2, 1, **options), series, cuts)
        pd.testing.assert_frame_equal(chunked, whole, check_exact=True)


def test_the_delay_is_as_stated():
    detector, decided, waits = OnlineDetector(1.2, 1), 0, []
    for count, value in enumerate(WIDTH[:400], 1):
        decided += len(detector.update(value))
        waits.append(count - decided)
    assert max(waits) == detector.delay == 280


def test_memory_is_constant_and_a_pickled_detector_goes_on():
    detector, sizes = OnlineDetector(1.2, 1), []
    for i in range(4):
        detector.update(WIDTH.shift(4000 * i, "s"))
        sizes.append(len(pickle.dumps(detector)))
    assert max(sizes) - min(sizes) < 100
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(detector)).flush(), detector.flush())


@pytest.mark.filterwarnings("ignore::strucbayes.models.ConvergenceWarning")
@pytest.mark.slow
def test_a_fit_of_one_day_monitors_the_next():
    model = VarianceChangePoints(simulate_crack_width("quiet", random_seed=1).width[10_000:20_000])
    model.fit(50, chains=2, random_seed=1)
    day = simulate_crack_width(random_seed=2)[:16_000]
    decided = stream(model.online(), day.width, range(1800, 16_000, 1800))
    assert decided.index.equals(day.index)
    assert day.anomalous.mean() > 0.004
    assert error_rate(decided.anomalous, day.anomalous) <= 0.002
    assert not decided.anomalous[day.crane].any()


@pytest.mark.filterwarnings("ignore::strucbayes.models.ConvergenceWarning")
def test_it_agrees_with_the_whole_series_posterior():
    model = VarianceChangePoints(WIDTH)
    model.fit(100, random_seed=1)
    gap = stream(model.online(), WIDTH).probability - model.anomaly_probability()
    assert gap.abs().max() < 4 * np.sqrt(0.25 / 1000)


def test_continuous_readings_in_any_unit():
    values = SCALE * np.random.default_rng(1).normal(size=2000)
    large, small = stream(OnlineDetector(1.2, 0), values), stream(OnlineDetector(1.2e-6, 0), 1e-6 * values)
    assert error_rate(large.anomalous, SCALE > 2) < 0.005
    assert np.allclose(large.probability, small.probability)


def test_a_stuck_sensor_and_a_reset_are_each_reported_once():
    series = WIDTH + 300 * (np.arange(2000) >= 1712)
    series.iloc[300:900] = 0.0
    with pytest.warns(UserWarning, match="stuck|jumps") as caught:
        decided = stream(OnlineDetector(1.2, 1), series, range(0, 2000, 70))
    assert [str(warning.message)[:15] for warning in caught] == ["The sensor is s", "The level jumps"]
    assert str(TIMES[1712]) in str(caught[1].message)
    assert decided.stuck.iloc[300:900].all()
    assert decided.probability.isna().equals(decided.stuck)
    assert error_rate(decided.anomalous, SCALE > 2) < 0.005


def test_a_refused_chunk_changes_nothing():
    detector = OnlineDetector(1.2, 1)
    first = detector.update(WIDTH[:1000])
    for chunk, words in [
        (WIDTH[999:1100], "repeated in row 1000"),
        (WIDTH[500:600], "not sorted"),
        (WIDTH[1000:].to_numpy(), "with every chunk"),
        (WIDTH[1000:].tz_localize(None), "time zone"),
        (WIDTH[1000:].replace(0, np.inf), "infinite"),
    ]:
        with pytest.raises(ValueError, match=words):
            detector.update(chunk)
    resumed = pd.concat([first, stream(detector, WIDTH[1000:])])
    pd.testing.assert_frame_equal(resumed, stream(OnlineDetector(1.2, 1), WIDTH))


def test_an_empty_or_short_stream_can_be_flushed_and_go_on():
    detector = OnlineDetector(1.2, 1)
    assert detector.flush().empty
    decided = pd.concat([stream(detector, part) for part in (WIDTH[:1], WIDTH[1:337], WIDTH[337:])])
    assert error_rate(decided.anomalous, SCALE > 2) < 0.005


@pytest.mark.parametrize("since", [1, 10, 60])
def test_a_jump_is_warned_of_at_once_and_only_once(since):
    detector, series = OnlineDetector(1.2, 1), WIDTH + 300 * (np.arange(2000) >= 2000 - since)
    with pytest.warns(UserWarning, match=f"jumps by .* has stayed there for {since} reading"):
        detector.update(series)
    with warnings.catch_warnings(action="error"):
        jumps = detector.flush().query("jump != 0")
    assert jumps.position.tolist() == [2000 - since]
    assert jumps.jump.iloc[0] == pytest.approx(300, abs=4)


def test_gap_codes_are_missing():
    with pytest.warns(UserWarning, match="has -9999 in row .* code for a gap"):
        decided = stream(OnlineDetector(1.2, 1), WIDTH.mask(np.arange(2000) % 100 == 7, -9999), [7, 8, 900])
    assert len(decided) == 1980


@pytest.mark.filterwarnings("ignore::strucbayes.models.ConvergenceWarning", "ignore:.*left out")
def test_the_covariates_are_taken_out_across_chunks():
    air = pd.Series(10 * np.sin(np.arange(2000) / 15) + 5 * np.sin(np.arange(2000) / 4), TIMES, name="air")
    width = WIDTH + 8 * air.ewm(alpha=0.2, adjust=False).mean()
    model = VarianceChangePoints(width[:1000], covariates=air[:1000])
    model.fit(50, random_seed=1)
    detector = model.online()
    with pytest.raises(ValueError, match="Give covariates with every chunk"):
        detector.update(width[:10])
    parts = [detector.update(width[at : at + 20], air[at : at + 20]) for at in range(0, 2000, 20)]
    assert error_rate(pd.concat([*parts, detector.flush()]).anomalous, SCALE > 2) < 0.005

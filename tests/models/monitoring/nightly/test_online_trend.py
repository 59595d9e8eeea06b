"""The nightly job agrees with a fresh fit, tells the sensor from the structure, and survives bad rows."""

from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytest

from strucbayes.datasets import simulate_crack_log
from strucbayes.models import OnlineTrend, TrendChangePoints, load
from strucbayes.models.monitoring.nightly import _model
from strucbayes.models.monitoring.nightly._faults import find_faults

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SAVED = Path(__file__).parents[3] / "saved"
QUICK = {"draws": 60, "chains": 2, "tune": 60, "random_seed": 1, "check": False, "progressbar": False}
DAYS = pd.date_range("2021-01-01", periods=300, name="time")
STEADY = pd.DataFrame({"width": np.random.default_rng(0).normal(1, 0.01, 300)}, DAYS)


def fitted(series, **options):
    model = TrendChangePoints(series, **options)
    model.fit(**QUICK)
    return model


@pytest.fixture(scope="module")
def first_state():
    return fitted(STEADY.width[:200]).online().to_json()


@pytest.fixture
def detector(first_state):
    """At row 200 of the steady log."""
    return OnlineTrend.from_json(first_state)


def stepped(row, size):
    return STEADY.add(size * (np.arange(300) >= row), axis=0)


def test_a_released_state_opens_and_goes_on(tmp_path):
    detector = OnlineTrend.load(SAVED / "format-1-nightly-state.json")
    model = load(SAVED / "format-2-trend.nc")
    assert detector.latest == model.series.index[-1]
    rate = model.rate()
    assert abs(detector.rate()["median"] - rate["median"]) < (rate["upper"] - rate["lower"]) / 4

    # The log goes on level, at the covariates' means, and steps up in its 21st row.
    times = pd.date_range(detector.latest, periods=41, freq="h")[1:]
    new = pd.DataFrame({"width": np.random.default_rng(0).normal(1.144, 0.002, 40)}, times)
    new["width"] += 0.5 * (np.arange(40) >= 20)
    new["temperature"] = model.arguments()["covariates"]["temperature"].mean()
    assert "a step of +0." in detector.follow(new[:30], **QUICK).alarms["new change"]
    detector.save(tmp_path / "state.json")
    detector = OnlineTrend.load(tmp_path / "state.json")
    assert not detector.follow(new, **QUICK).alarms
    (change,) = detector.changes().query("size > 0.1").itertuples()
    assert (change.kind, change.position) == ("step", len(model.series) + 20)
    assert change.size == pytest.approx(0.5, abs=0.02)


@pytest.mark.slow
def test_a_released_state_takes_the_whole_log_for_a_fit_of_its_own():
    arguments = load(SAVED / "format-2-trend.nc").arguments()
    log = pd.concat([arguments["series"], arguments["covariates"]], axis=1)
    news = OnlineTrend.load(SAVED / "format-1-nightly-state.json").follow(log, **QUICK)
    assert np.array_equal(news.fit.series, log["width"])
    assert list(news.fit.effects().index) == ["temperature"]


def test_the_second_format_opens_and_goes_on():
    detector = OnlineTrend.load(SAVED / "format-2-nightly-state.json")
    assert (detector.name, detector.unit, detector.latest) == ("width", "mm", DAYS[39])
    assert detector.history()["position"].tolist() == [15]
    log = (stepped(15, 0.2) + stepped(50, 0.3) - STEADY)[40:60]
    assert list(detector.follow(log).alarms) == ["new change"]
    assert detector.history()["position"].tolist() == [15, 50]


def test_its_answers_are_those_of_a_fresh_fit_whatever_the_chunks(tmp_path):
    log = simulate_crack_log(60, every="4h", steps={10: 0.05, 50: -0.04}, lag=6, random_seed=1)
    detector = fitted(log.width[:240], covariates=log[["temperature"]][:240]).online()
    parts = []
    for start, stop in [(240, 241), (241, 241), (241, 310), (310, 360)]:
        parts.append(detector.update(log.width[start:stop], log.temperature[start:stop]))
        detector.save(tmp_path / "state.json")
        detector = OnlineTrend.load(tmp_path / "state.json")
    fresh = fitted(log.width, covariates=log[["temperature"]])
    assert np.allclose(detector.rate(), fresh.rate())
    assert np.allclose(detector.history()["size"], fresh.changes()["size"])
    assert detector.exceedance(1.4, "10 days") == fresh.exceedance(1.4, "10 days")
    (change,) = detector.changes().itertuples()
    assert (change.kind, change.position, change.time) == ("step", 300, log.index[300])
    rows = pd.concat(parts)
    assert rows["position"].tolist() == list(range(240, 360))
    assert rows["position"][rows["alarm"]].tolist() == [change.announced]


@pytest.mark.slow
def test_a_drop_stays_a_drop_and_a_later_fall_is_announced(detector):
    row = np.arange(300)
    log = STEADY.sub(0.1 * np.clip((row - 210) / 2, 0, 1) + 0.003 * np.maximum(row - 240, 0), axis=0)
    for stop in (220, 250, 300):
        detector.follow(log[:stop])
        assert (detector.changes()["size"] < 0).all()
    assert set(detector.changes()["kind"]) == {"step", "rate"}
    assert detector.rate()["median"] == pytest.approx(-0.003 * 365.25, rel=0.15)


@pytest.mark.slow
def test_the_state_is_bounded_and_keeps_the_changes_of_dropped_rows(monkeypatch):
    monkeypatch.setattr(_model, "FEWEST_KEPT", 100)
    values = (stepped(30, 0.2) + stepped(130, 0.3) - STEADY).width.to_numpy()
    detector = fitted(values[:100]).online()
    size = len(detector.to_json())
    assert len(detector.update(values[100:])) == 200
    assert detector.history()["position"].tolist() == [30, 130]
    assert detector.changes()["position"].tolist() == [130]
    assert len(detector.to_json()) < 1.2 * size


def test_the_limit_is_on_the_reading_and_comes_first():
    weeks = pd.date_range("2015-01-01", periods=300, freq="7D")
    season = 4 * np.sin(2 * np.pi * np.arange(300) * 7 / 365.25)
    log = (10 * STEADY).add(season + np.arange(300) / 100, axis=0).set_axis(weeks)
    detector = fitted(log.width[:260]).online()
    assert not detector.follow(log[:265], limit=16.3).alarms
    news = detector.follow(log[:275], limit=16.3)
    assert list(news.alarms) == ["past its limit"]
    assert news.headline.split(". ")[0].endswith("is over the limit of 16.3 now")
    assert detector.exceedance(16.3, "1 week") == 1
    assert "but was over the limit" in detector.follow(log[:285], limit=16.3).alarms["past its limit"]


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (STEADY.width.iloc[199], "is stuck at"),
        (-999, "is missing"),
        (np.nan, "is missing"),
        (3e4, "impossible"),
    ],
)
def test_a_sensor_fault_is_no_change_and_does_no_lasting_harm(detector, value, words):
    log = STEADY.copy()
    log.iloc[200:224] = value
    news = detector.follow(log[200:224], limit=2)
    assert list(news.alarms) == ["sensor fault"]
    assert words in news.headline
    assert any(note.endswith("left out: 24.") for note in news.notes)
    assert not detector.follow(log[224:], limit=2).alarms
    assert detector.history().empty


@pytest.mark.parametrize("seed", range(3))
def test_a_frequency_that_drops_after_a_pause_gets_no_all_clear(seed):
    rng = np.random.default_rng(seed)
    days = np.append(np.arange(100) / 2, 90 + np.arange(8) / 8)
    # The weather after the pause is average. A slow response to a cold spell could explain a part of a drop.
    air = 8 + 5 * np.sin(days / 3) * (days < 90) + rng.normal(0, 1, 108)
    hertz = 5.2 - 0.01 * air - 0.3 * (days >= 90) + rng.normal(0, 0.04, 108)
    log = pd.DataFrame({"f2 (Hz)": hertz, "air": air}, DAYS[0] + pd.to_timedelta(days, "D"))
    model = fitted(log["f2 (Hz)"][:100], covariates=log["air"][:100])
    # The wander during the pause explains the drop in a few draws of 100, so at 99 % it may or may not alarm.
    assert "a step of -0." in model.online(0.8).follow(log).alarms["new change"]
    news = model.online().follow(log)
    assert " Hz at about 2021-04-01" in news.headline
    assert "shows no new step" not in news.headline
    assert ("may have changed" in news.headline) == (not news.alarms)


def test_a_coarse_or_resting_gauge_is_not_at_fault():
    rng = np.random.default_rng(1)
    coarse = np.rint(5 * np.sin(np.arange(10_000) / 400) + rng.normal(0, 0.1, 10_000))
    rain = rng.exponential(5, 10_000) * (rng.random(10_000) < 0.03)
    for values in (coarse, rain, rng.normal(size=10_000).round(1)):
        assert not find_faults(values).any.any()


@pytest.mark.parametrize("strays", [1, 6])
def test_a_wrong_date_does_not_blind_it(detector, strays):
    times = DAYS.to_series()
    times.iloc[205 : 205 + strays] += pd.DateOffset(years=10)
    log = stepped(220, 0.2).set_axis(times)
    detector.follow(log[: 205 + strays])
    news = detector.follow(log[:230])
    assert detector.latest == DAYS[229]
    assert detector.changes()["time"].tolist() == [DAYS[220]]
    assert any(f"far ahead of the others: {strays}," in note for note in news.notes)


def test_rows_after_an_outage_are_taken_once_the_log_goes_on(detector):
    assert "no new reading" in detector.follow(STEADY[290:291]).alarms["sensor fault"]
    assert "in 3 new readings" in detector.follow(STEADY[291:293]).headline


def test_late_revised_and_unreadable_rows_are_counted(detector):
    log = STEADY[200:220].reset_index().astype({"time": str})
    caught = log.drop(index=[3, 4])
    caught.loc[19, "width"] = 0.0
    detector.follow(caught)
    log.loc[10, "time"] = "2021-0"
    news = detector.follow(log)
    assert news.row_notes == [
        "Rows that have no readable time: 1.",
        "Rows that differ from the values received earlier, and replace them: 1.",
        "Rows that had already been received: 16.",
        "Rows that came late, and were inserted in order of time: 2.",
    ]
    assert np.array_equal(news.fit.series, STEADY.width[:220])


@pytest.mark.slow
def test_a_log_without_times_may_grow_slide_or_be_rotated():
    log = STEADY.reset_index(drop=True)
    detector = fitted(log.width[:200]).online()
    for rows in (log[:220], log[100:240], log[240:250], log[240:]):
        news = detector.follow(rows)
    assert np.array_equal(news.fit.series, log.width)


def test_a_new_gauge_continues_the_old_one(detector):
    log = stepped(220, -0.9)
    assert "new change" in detector.follow(log[:240]).alarms
    detector.replace_gauge("2021-08-09")
    news = detector.follow(log, limit=(0.5, 1.5))
    assert not news.alarms
    assert "no longer lists a step" in news.headline
    assert detector.history().empty
    assert news.reading == pytest.approx(STEADY.width.iloc[-1], abs=0.01)
    with pytest.raises(ValueError, match="not like those of the rows"):
        detector.replace_gauge("soon")


def test_a_refused_chunk_leaves_the_detector_as_it_was(detector, first_state):
    with pytest.raises(ValueError, match="covariates: none"):
        detector.update(STEADY.width[200:210], np.ones(10))
    with pytest.raises(ValueError, match="not of the same kind as the fit's"):
        detector.update(STEADY[200:210].tz_localize("UTC"))
    with pytest.raises(ValueError, match="horizon"):
        detector.follow(STEADY[:210], horizon="soon")
    assert detector.to_json() == first_state
    with pytest.warns(UserWarning, match="40 rows are no later"):
        assert len(detector.update(STEADY[160:210])) == 10


def test_a_state_keeps_its_zone_and_priors_and_guards_its_file(tmp_path):
    width = STEADY.width.tz_localize("Europe/Berlin")
    model = fitted(width[:100], priors={"frequency_a": 3, "spike_share": pm.Beta.dist(1, 60)})
    path = tmp_path / "state.json"
    model.online().save(path)
    one = OnlineTrend.load(path)
    other = OnlineTrend.load(path)
    news = one.follow(width[100:120].to_frame())
    assert news.fit.series.index.tolist() == width.index[:120].tolist()
    assert news.fit.priors["frequency_a"] == 3
    assert any("spike_share ~ Beta(alpha = 1, beta = 60)" in line for line in news.fit.describe_priors())
    one.save(path)
    with pytest.raises(ValueError, match="Another run has saved"):
        other.save(path)
    for text in ("[1]", path.read_text().replace('"dropped": 0', '"dropped": 1')):
        path.write_text(text)
        with pytest.raises(ValueError, match="damaged"):
            OnlineTrend.load(path)

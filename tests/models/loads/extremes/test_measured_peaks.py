"""Peaks as they are measured: their unit, the time observed, the whole load, and what the headline says."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import signal

from strucbayes import datasets
from strucbayes.datasets.units import DAY
from strucbayes.models import ExtremePeaks, GaussianMixture, load

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
RNG = np.random.default_rng(1)
DAILY = pd.Series(RNG.exponential(12, 3000).round(1), pd.date_range("2001-01-01", periods=3000), name="load")
START = pd.Timestamp("2024-01-01")


def fitted(peaks, **options):
    model = ExtremePeaks(peaks, **options)
    model.fit(500, chains=2, random_seed=1, check=False, progressbar=False)
    return model


def events(seconds):
    return pd.Series(RNG.exponential(size=len(seconds)), START + pd.to_timedelta(np.sort(seconds), unit="s"))


@pytest.mark.parametrize(
    ("given", "days"),
    [
        (DAILY.rename_axis("date").reset_index(), 3000),
        (DAILY[::-1], 3000),
        (DAILY.sort_values(), 3000),
        (DAILY.to_period("D"), 3000),
        (DAILY.set_axis(pd.Index(range(3000), name="day")), 3000),
        (pd.concat([DAILY, DAILY]), 3000),
        (pd.concat([DAILY[:2000], DAILY[1000:]]), 3000),
        (DAILY.repeat(2), 3000),
        (DAILY.drop(DAILY.index[500:2500]), 1000),
        (DAILY.mask(DAILY.index.year == 2003), 2635),
        (DAILY.mask(DAILY.index.year == 2003, -9999), 2635),
    ],
)
def test_each_day_that_was_observed_counts_once(given, days):
    model = ExtremePeaks(given)
    assert model.duration == pytest.approx(days * DAY)
    assert len(model._tail.sample) == days


def test_outages_among_irregular_peaks_are_left_out_and_lulls_are_not():
    poisson = RNG.uniform(0, 30 * DAY, 3000)
    with pytest.warns(UserWarning, match="taken for outages"):
        interrupted = ExtremePeaks(events(poisson + 100 * DAY * (poisson > 10 * DAY)))
    assert interrupted.duration == pytest.approx(30 * DAY, rel=0.01)
    trains = (RNG.uniform(0, 30 * DAY, (300, 1)) + np.arange(10)).ravel()
    assert ExtremePeaks(events(trains)).duration == pytest.approx(30 * DAY, rel=0.03)
    by_day = events(poisson).round().pipe(lambda peaks: peaks.set_axis(peaks.index.floor("D")))
    assert (
        len(GaussianMixture(by_day, 1).peaks)
        == len(GaussianMixture(pd.concat([by_day] * 2), 1).peaks)
        == 3000
    )
    assert ExtremePeaks(events(poisson).set_axis(by_day.index)).duration == pytest.approx(30 * DAY, rel=0.05)


@pytest.mark.parametrize("labels", ["seconds", "dates", "none"])
def test_slicing_and_joining_peaks_does_not_keep_a_stale_duration(labels):
    def peaks_of(seed):
        stress = datasets.simulate_traffic(2, fs=4, headway=20, random_seed=seed)["stress"]
        dated = stress.set_axis(START + pd.to_timedelta(stress.index + seed * DAY, unit="s"))
        return datasets.prepare_record(
            {"seconds": stress, "dates": dated, "none": stress.to_numpy()}[labels], 4
        ).peaks

    first = peaks_of(1)
    second = peaks_of(2)
    second.attrs = first.attrs  # Equal attrs are the ones that pandas keeps.
    assert ExtremePeaks(first).duration == 7200
    assert ExtremePeaks(first[first > first.quantile(0.3)]).duration == pytest.approx(7200, rel=0.02)
    assert ExtremePeaks(first.iloc[: len(first) // 2]).duration == pytest.approx(3600, rel=0.15)
    assert ExtremePeaks(pd.concat([first, second])).duration == pytest.approx(14_400, rel=0.02)
    assert ExtremePeaks(pd.concat([first, second], ignore_index=True)).duration is None


def test_a_duration_that_the_times_contradict_is_used_and_fails_a_check(tmp_path):
    assert fitted(DAILY, duration="99 months").check()
    model = fitted(DAILY, duration="2 years")
    model.save(tmp_path / "fit.nc")
    assert model.duration == 730.5 * DAY
    assert "own times cover 8.214 years" in load(tmp_path / "fit.nc").check()["unit and clock"].seen
    assert not model.check()


def test_masked_and_coded_peaks_are_left_out_with_a_warning():
    lost = np.arange(3000) % 100 == 0
    for given in (np.ma.array(DAILY.to_numpy(), mask=lost), np.where(lost, 99_999, DAILY)):
        with pytest.warns(UserWarning, match="30 row.* have no value"):
            assert GaussianMixture(given, 1).peaks.tolist() == DAILY[~lost].tolist()


@pytest.mark.parametrize("family", [ExtremePeaks, lambda peaks: GaussianMixture(peaks, 1)])
def test_the_unit_reaches_the_headline_the_tables_and_the_axes(family, tmp_path):
    peaks = DAILY.copy()
    peaks.attrs = {"units": {"load": "kN"}}
    model = family(peaks)
    model.fit(100, chains=2, random_seed=1, check=False, progressbar=False)
    model.save(tmp_path / "fit.nc")
    found = load(tmp_path / "fit.nc").findings(levels=[70])
    assert " kN (posterior median" in found.headline
    assert "exceeds 70 kN" in found.headline
    assert all("kN" in caption for caption in found.tables)
    for figure in found.figures.values():
        assert any("kN" in ax.get_xlabel() + ax.get_ylabel() for ax in figure.axes)


def mast(seed):
    """Two days at 1 Hz of a sway, whose mean and amplitude follow a wind that changes over hours."""
    rng = np.random.default_rng(seed)
    window = signal.windows.gaussian(24_001, 3000)
    noise = np.pad(rng.normal(size=172_800), 12_000, "symmetric")
    wind = np.tanh(100 * signal.fftconvolve(noise, window / window.sum(), "valid")) + 1
    sway = signal.lfilter([1], [1, -1.2, 0.9], rng.normal(size=len(wind)))
    return 40 * wind + (1 + wind) * sway / sway.std()


def test_a_slow_load_is_a_part_of_the_return_level():
    stress = mast(1)
    record = datasets.prepare_record(stress, 1)
    assert record.peaks.max() < stress.max() / 2
    level = fitted(record).return_level(2 / 365.25).iloc[0]
    assert level["median"] == pytest.approx(stress.max(), rel=0.1)
    assert fitted(record.peaks).check()["the record's maximum"].status == "failed"
    stated = fitted(datasets.prepare_record(stress, 1, drift_period=1800))
    assert stated.return_level(2 / 365.25)["median"].item() < stress.max() / 2


def test_a_large_drift_under_a_record_that_rests_is_put_to_the_user():
    stress = datasets.simulate_traffic(3, fs=4, random_seed=1)["stress"]
    assert fitted(datasets.prepare_record(stress)).check()["the record's maximum"].status == "passed"
    model = fitted(datasets.prepare_record(stress + 60 * np.sin(stress.index / 3000)))
    assert model.check()["the record's maximum"].status == "cannot tell"
    assert "the record reaches" in model.findings().headline


def test_a_value_far_above_the_rest_is_not_simply_called_clipping():
    assert "drops out" in fitted(np.append(DAILY, [400] * 6)).check()["pile-up at a limit"].advice


def test_the_headline_names_each_number_and_opens_with_a_loose_shape():
    model = fitted(np.random.default_rng(1).normal(100, 10, 300), duration="2 hours")
    headline = model.findings(years=[50], levels=[200]).headline
    level = model.return_level(50).iloc[0]
    assert f"level is {level['median']:.3g} (posterior median" in headline
    assert re.search(r"The predictive level, .* is [\d,]+ at 50 yr\.", headline)
    assert headline.startswith("These data do not determine the level for 50 years")
    number = r"([\d,.e+-]+)"
    beside = re.findall(rf"{number} \([a-z; ]*95 % credible interval {number} to {number}\)", headline)
    assert len(beside) == 2
    for value, lower, upper in np.char.replace(beside, ",", "").astype(float):
        assert lower <= value <= upper
    assert fitted(DAILY).findings(years=[10]).headline.startswith("The 10-year level")

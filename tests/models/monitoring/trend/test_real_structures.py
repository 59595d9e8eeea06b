"""Simulated logs with the habits of real structures, and real dams: the lasting changes, and no others."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from strucbayes.datasets import simulate_crack_log
from strucbayes.datasets.signals.covariates import lagged
from strucbayes.models import TrendChangePoints, load

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
YEAR = 365.25


def quick(log, seed=1, **options):
    model = TrendChangePoints(log.iloc[:, 0], covariates=log.iloc[:, 1:], **options)
    model.fit(80, chains=2, tune=60, cores=1, random_seed=seed, check=False, progressbar=False)
    return model


def failed_checks(model):
    """Whether so few draws agree is luck, so this passes over that question."""
    return [check.name for check in model.make_checks(np.random.default_rng(0), False).failed]


def dated(days, **columns):
    return pd.DataFrame(columns, pd.Timestamp("2018-03-01") + pd.to_timedelta(days, "D").round("s"))


def weather(rng, days, sd=3):
    spells = lagged(rng.normal(size=days.size), days, 3.0, before=0)
    return sd * spells / spells.std() + 3 * np.sin(2 * np.pi * days)


def fast_and_slow_lag(seed):
    rng = np.random.default_rng(seed)
    days = np.arange(600) / 8
    air = 16 - 9 * np.clip((days - 20) / 3, 0, 1) + weather(rng, days, 2)
    width = 3 - 0.01 * air - 0.02 * lagged(air, days, 4.0) + rng.normal(0, 0.006, days.size)
    model = quick(dated(days, width=width, air=air), seed)
    effects = model.effects().loc["air"]
    return model.changes().empty and effects["slow_effect"] == pytest.approx(-0.02, rel=0.3)


def frost(seed):
    rng = np.random.default_rng(seed)
    days = np.arange(900) / 4
    air = 6 - 10 * np.sin(np.pi * days / 180) + weather(rng, days)
    frozen = np.minimum(lagged(air, days, 1.0), 0)
    hertz = 4 - 0.003 * air - 0.06 * frozen - 0.1 * (days >= 200) + rng.normal(0, 0.02, days.size)
    model = quick(dated(days, frequency=hertz, air=air), seed)
    cold, mild = (model.forecast(0, at={"air": value})["median"].iloc[0] for value in (-10, 0))
    return (
        is_one_step(model, 800, -0.1)
        and not failed_checks(model)
        and model.effects().loc["air", "frost_effect"] == pytest.approx(-0.06, rel=0.15)
        and cold - mild == pytest.approx(0.63, rel=0.15)
    )


def curved_effect(seed):
    rng = np.random.default_rng(seed)
    days = np.arange(700) / 8
    air = 20 + weather(rng, days)
    felt = lagged(air, days, 0.2) - 20
    width = 2 - 0.07 * np.tanh(felt / 7) + 0.0004 * felt**2 + 0.03 * (days >= 50)
    model = quick(dated(days, width=width + rng.normal(0, 0.002, days.size), air=air), seed)
    hot, mild = (model.forecast(0, at={"air": value})["median"].iloc[0] for value in (24, 20))
    return is_one_step(model, 400, 0.03) and hot - mild == pytest.approx(-0.0297, abs=0.003)


def slips_that_come_back(seed):
    rng = np.random.default_rng(seed)
    years = np.arange(520) * 7 / YEAR
    late = np.interp(years, np.arange(0, 11, 0.3), rng.normal(0, 0.02, 37))
    x = -0.5 * years + 3 * np.cos(2 * np.pi * (years - late)) + rng.normal(0, 0.05, years.size)
    for start in np.arange(10) + rng.normal(0.4, 0.03, 10):
        x -= rng.normal(1.2, 0.2) * (years > start) * np.clip(1 - (years - start) / 0.45, 0, 1)
    model = quick(dated(YEAR * years, x=x), seed)
    rate = model.rate()["median"]
    return model.changes().empty and len(model.slips()) >= 7 and rate == pytest.approx(-0.5, abs=0.1)


def sparse_season(seed):
    rng = np.random.default_rng(seed)
    days = np.sort(rng.choice(11_000, 80, replace=False))
    width = 0.4 * np.cos(2 * np.pi * days / YEAR) + 0.2 * (np.arange(80) >= 50) + rng.normal(0, 0.03, 80)
    return is_one_step(quick(dated(days, width=width), seed), 50, 0.2)


def caught_half_way(seed):
    x = np.random.default_rng(seed).normal(0, 0.2, 300) + 6 * np.clip((np.arange(300) - 119) / 2, 0, 1)
    return is_one_step(quick(pd.DataFrame({"x": x}), seed), 120, 6)


def is_one_step(model, row, size):
    changes = model.changes()
    if changes["kind"].tolist() != ["step"]:
        return False
    return abs(changes["position"][0] - row) <= 2 and changes["size"][0] == pytest.approx(size, rel=0.2)


CASES = [fast_and_slow_lag, frost, curved_effect, slips_that_come_back, sparse_season, caught_half_way]


@pytest.mark.parametrize("is_right", CASES)
def test_the_lasting_changes_and_no_others(is_right):
    """Each is right for most seeds, so one miss calls for two hits. The slow test counts twenty."""
    assert is_right(1) or (is_right(2) and is_right(3))


@pytest.mark.slow
@pytest.mark.parametrize("is_right", CASES)
def test_the_lasting_changes_over_twenty_seeds(is_right):
    assert sum(map(is_right, range(20))) >= 18


def test_a_curved_effect_goes_on_straight_beyond_the_recorded_weather():
    rng = np.random.default_rng(0)
    air = rng.uniform(10, 20, 200)
    model = quick(pd.DataFrame({"x": 0.001 * (air - 15) ** 3 + rng.normal(0, 0.002, 200), "air": air}))
    held = [model.forecast(0, at={"air": value})["median"].iloc[0] for value in (20, 30, 40)]
    first, second = np.diff(held)
    assert second == pytest.approx(first, rel=0.01)
    assert 0.5 < first < 1  # The tangent at 20 gives 0.75, a straight fit 0.15, and the cubic itself 3.25.


def test_the_changes_do_not_depend_on_the_interval():
    log = simulate_crack_log(
        80,
        every="15min",
        steps={30.3: 0.05},
        rates={50: 1.0},
        lag=4,
        wander=0.002,
        spikes=0.02,
        random_seed=1,
    )
    dense = quick(log)
    for changes in (dense.changes(), quick(log[::8]).changes()):
        assert changes["kind"].tolist() == ["step", "rate"]
        assert changes["size"].to_numpy() == pytest.approx([0.05, 1], rel=0.15)
    assert dense.changes()["time"][0] == log.index[int(np.ceil(30.3 * 96))]
    assert "means over 1.92 hours" in " ".join(dense.assessment().notes)


def test_the_residuals_of_short_blocks_keep_the_noise_and_its_bursts():
    sd = np.repeat([1, 6, 1], [1000, 300, 700])
    model = quick(pd.DataFrame({"x": np.random.default_rng(4).normal(0, sd)}))
    standardised = model.residuals().to_numpy() / sd
    for part in (standardised[:1000], standardised[1000:1300]):
        assert np.quantile(np.abs(part), [0.25, 0.75]) == pytest.approx([0.32, 1.15], rel=0.2)


def test_a_step_that_no_one_reading_shows_is_dated_within_its_block():
    x = np.random.default_rng(3).normal(size=20_000) + 3 * (np.arange(20_000) >= 12_010)
    (step,) = quick(pd.DataFrame({"x": x})).changes().itertuples()
    assert 12_005 <= step.position_lower <= 12_010 <= step.position_upper <= 12_015


@pytest.mark.parametrize("thermometer", [False, True])
def test_a_limit_is_on_the_reading_with_its_season(thermometer):
    rng = np.random.default_rng(1)
    days = 7.0 * np.arange(313)  # Six years, which end in the middle of winter.
    air = 10 - 10 * np.cos(2 * np.pi * days / YEAR) + rng.normal(0, 1, days.size)
    log = dated(days, x=0.4 * air + 0.2 * days / YEAR + rng.normal(0, 0.1, days.size), air=air)
    model = quick(log if thermometer else log[["x"]])
    # The trend is at 5.2, and next summer's readings are near 9.3.
    assert model.exceedance(8, "2 months") < 0.02
    assert model.exceedance([8, 12], "8 months") == pytest.approx([1, 0], abs=0.02)
    assert model.exceedance(8, "8 months", adjusted=True) < 0.02
    assert model.forecast(0.5)["median"].iloc[-1] == pytest.approx(9.3, abs=0.5)


def test_a_probability_that_rests_on_the_weather_hardly_depends_on_the_seed():
    model = quick(simulate_crack_log(200, every="4h", lag=4, random_seed=3))
    limit = model.series.quantile(0.97)
    found = [model.exceedance(limit, "50 days", random_seed=seed) for seed in range(12)]
    assert 0.1 < np.mean(found) < 0.9
    assert np.std(found) < 0.03


def test_a_season_that_cannot_be_seen_is_mentioned():
    log = dated(YEAR * np.arange(30), x=np.random.default_rng(0).normal(size=30))
    assert "too few times of the year" in " ".join(quick(log).assessment().notes)


def test_units_reach_the_headline_the_figure_and_the_file(tmp_path):
    days = np.cumsum(np.random.default_rng(0).uniform(0.5, 3, 80))
    width = pd.Series(0.01 * days + np.random.default_rng(1).normal(0, 0.01, 80), pd.Index(days, name="day"))
    width.name = "width"
    width.attrs["units"] = {"width": "mm"}
    model = TrendChangePoints(width)
    model.fit(60, chains=2, tune=50, random_seed=1, check=False, progressbar=False)
    assert model.changes().empty
    assert model.rate(per="week")["median"] == pytest.approx(0.07, rel=0.02)
    model.save(tmp_path / "fit.nc")
    loaded = load(tmp_path / "fit.nc")
    headline = loaded.assessment(5, "4 weeks").headline
    assert " mm a day (" in headline
    assert "the limit of 5 mm within 28 days" in headline
    assert loaded.plot().axes[-1].get_ylabel().startswith("width (mm)")


def test_a_released_fit_keeps_its_model():
    model = load(Path(__file__).parents[3] / "saved" / "format-2-trend.nc")
    assert (model.arguments()["simple"], model.arguments()["block"]) == (True, None)
    assert set(model.idata["posterior"]) >= {rv.name for rv in model.pymc_model.free_RVs}


def test_a_fit_that_was_saved_without_the_option_has_straight_effects():
    log = simulate_crack_log(20, every="4h", random_seed=1)
    model = TrendChangePoints(log.width, covariates=log.temperature)
    arguments = model.arguments()
    del arguments["curved"]
    straight = TrendChangePoints.restore(arguments)
    left_out = set(model.pymc_model.coords["term"]) - set(straight.pymc_model.coords["term"])
    assert left_out == {f"temperature {power} {lag}" for power in ("square", "cube") for lag in (0, 1)}


def read_dam(folder, number):
    if number != 2:
        return pd.read_csv(folder / "dams" / f"dam-{number}.csv", index_col=0, parse_dates=True)
    table = pd.read_csv(folder / "dams" / "dam-2-hourly.csv", sep=";", encoding="latin1", usecols=[4, 6, 8])
    return table.set_index(pd.to_datetime(table.pop("Date")))


@pytest.mark.slow
@pytest.mark.parametrize("number", [1, 2, 4, 6, 7])
def test_the_dams_converge_and_suit_the_model(public_data, number):
    log = read_dam(public_data, number)
    model = TrendChangePoints(log.iloc[:, 0], covariates=log.iloc[:, 1:])
    model.fit(random_seed=1, progressbar=False)
    assert model.convergence()
    assert not model.check().failed
    if number == 6:
        assert model.rate()["median"] == pytest.approx(-0.65, abs=0.1)


@pytest.mark.slow
def test_the_nightly_job_on_dam_7_alarms_in_the_summer_of_2022(public_data):
    log = read_dam(public_data, 7)
    model = quick(log[:"2022-05"])
    assert model.exceedance(15, "4 months") > 0.3
    detector = model.online()
    assert "past its limit" not in detector.follow(log[:"2022-06"], limit=15).alarms
    assert "past its limit" in detector.follow(log[:"2022-07"], limit=15).alarms

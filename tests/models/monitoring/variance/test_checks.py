"""The checks, the jumps and the covariates, on simulated logs."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from strucbayes.datasets import simulate_crack_width
from strucbayes.models import MisfitWarning, VarianceChangePoints, load, run_detector

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ROW = np.arange(2000)
NOISE = np.random.default_rng(0).normal(size=2000)
HOURS = pd.date_range("2021-01-01", periods=2000, freq="h")
AIR = pd.Series(np.where(ROW % 600 > 400, 9, 1.5) * np.cos(ROW * np.pi / 12) + 3 * np.sin(ROW / 50), HOURS)
OUTDOORS = NOISE - 5 * AIR.ewm(alpha=1 - np.exp(-1 / 4), adjust=False).mean()


def unmet(series, **options):
    checks = VarianceChangePoints(series, **options).make_checks(None, False)
    return {check.name: check.status for check in checks if check.status != "passed"}


@pytest.mark.parametrize("unit", [1e-6, 1e3])
@pytest.mark.parametrize(
    ("series", "name"),
    [
        (NOISE + ROW / 200, "level"),
        (NOISE + 500 * np.clip((ROW - 1000) / 144, 0, 1), "level"),
        (NOISE + 20 * np.exp(-(((ROW - 900) / 120) ** 2)), "level"),
        (NOISE + np.clip(ROW - 1960, 0, None), "level"),
        (NOISE + 5 * (ROW >= 700), "level"),
        (lfilter([1], [1, -0.8], NOISE), "correlated residuals"),
        (NOISE[:150], "length"),
        (np.sin(ROW / 100), "noise"),
    ],
    ids=["growth", "slip", "bump", "late", "small step", "wander", "short", "smooth"],
)
def test_a_misfit_fails_its_check(series, name, unit):
    assert unmet(unit * series)[name] == "failed"


@pytest.mark.parametrize("kind", ["clear", "quiet", "hard"])
def test_a_whole_day_with_its_swing_and_traffic_passes(kind):
    width = simulate_crack_width(kind, random_seed=2).width
    assert not unmet(width)
    assert VarianceChangePoints(width).jumps.empty
    assert unmet(width + np.linspace(0, 2, len(width)))["level"] == "failed"


def test_part_of_a_daily_swing_is_never_all_clear():
    assert unmet(simulate_crack_width(random_seed=2).width[10_000:25_000]) == {"level": "cannot tell"}


def test_the_checks_go_by_the_models_definition():
    assert not unmet(NOISE[:150], min_length=20)
    mostly = NOISE * np.repeat([1, 8], [600, 1400])
    assert unmet(mostly) == {"usual scale": "cannot tell"}
    assert not unmet(mostly, usual=1)


def test_a_detector_that_splits_plain_noise_fails():
    assert [check.name for check in run_detector(NOISE, "cmad").check().failed] == ["contrast"]
    assert run_detector(NOISE * np.repeat([1, 5, 1], [900, 300, 800]), "cmad").check()


def test_a_fit_and_a_detector_warn_and_name_the_cure():
    model = VarianceChangePoints(NOISE + ROW)
    with pytest.warns(MisfitWarning, match="TrendChangePoints"):
        model.fit(50, random_seed=1)
    assert len(model.check().plot().axes) == 2
    with pytest.warns(MisfitWarning, match="The level of 'series' moves by"):
        assert not run_detector(NOISE + ROW / 10, "vcp").check()


@pytest.mark.parametrize("gauge", [lambda x: x, lambda x: 5e-4 * np.rint(x)], ids=["continuous", "rounded"])
@pytest.mark.parametrize("at", [[1999], [1996], [1990], [1930], [8], [1000, 1060], [1000, 1012]])
def test_jumps_are_found_from_the_first_readings_to_the_last(at, gauge):
    series = gauge(NOISE + 40 * np.searchsorted(at, ROW, "right"))
    jumps = VarianceChangePoints(series).jumps
    assert jumps.position.tolist() == at
    assert jumps["size"].to_numpy() == pytest.approx(gauge(40), rel=0.1)
    assert not unmet(series)


@pytest.mark.parametrize(
    "extra",
    [
        60 * ((ROW >= 1900) & (ROW < 1970)),
        60 * np.isin(ROW, [0, 1, 400, 401, 1998, 1999]),
        500 * np.clip((ROW - 1000) / 144, 0, 1),
        30 * NOISE[::-1] * (ROW >= 1985),
    ],
    ids=["a lorry stands", "vehicles at the ends", "a ramp", "a burst at the end"],
)
def test_what_passes_or_takes_its_time_is_no_jump(extra):
    assert VarianceChangePoints(NOISE + extra).jumps.empty


def test_a_step_without_noise_is_a_jump(tmp_path):
    model = VarianceChangePoints(series := np.where(ROW < 500, 2.2, 1.3))
    model.fit(50, random_seed=1)
    assert model.findings().headline.startswith(
        "The level of 'series' jumps by -0.9 at position 500. No anom"
    )
    assert model.check().status == "cannot tell"
    model.save(tmp_path / "fit.nc")
    assert load(tmp_path / "fit.nc").jumps.equals(model.jumps)
    assert run_detector(series, "cmad").jumps.equals(model.jumps)


def test_the_temperature_cures_false_alarms_and_a_miss(tmp_path):
    width = OUTDOORS + 6 * NOISE[::-1] * ((ROW >= 700) & (ROW < 900)) + 30 * (ROW >= 1500)
    assert unmet(width)["correlated residuals"] == "failed"
    model = VarianceChangePoints(width, covariates=AIR.rename("air"), min_length=60)
    model.fit(100, random_seed=1)
    assert model.check().status == "passed"
    assert np.abs(model.anomalous()[["start", "stop"]].to_numpy() - [[700, 900]]).max() <= 5
    assert model.jumps.position.tolist() == [1500]
    assert model.effects().loc["air"].tolist() == pytest.approx([-5, 4], rel=0.05)
    assert np.allclose((model.trend + model.residuals - width).dropna(), 0)
    model.save(tmp_path / "fit.nc")
    for twin in (load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(model))):
        assert twin.findings().notes == model.findings().notes
        assert np.array_equal(twin.residuals, model.residuals, equal_nan=True)


def test_readings_without_their_covariate_are_not_dropped_in_silence():
    with pytest.warns(UserWarning, match="missing for 100 of the readings"):
        model = VarianceChangePoints(OUTDOORS, covariates=AIR.mask((ROW >= 420) & (ROW < 520)))
    assert model.residuals[420:520].isna().all()
    assert model.residuals.abs().max() < 5
    with pytest.raises(ValueError, match="is constant"):
        VarianceChangePoints(OUTDOORS, covariates=np.ones(2000))


def test_the_lowering_of_a_real_support_fails(public_data):
    strain = pd.read_csv(public_data / "series" / "munich-support-lowering.csv")["strain"]
    assert unmet(strain)["level"] == "failed"

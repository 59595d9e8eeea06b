"""The trend model finds known changes, raises no false alarm, and answers in the user's units."""

import pickle
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

from strucbayes.datasets import simulate_crack_log
from strucbayes.models import ExtrapolationWarning, TrendChangePoints, load

pytestmark = pytest.mark.filterwarnings("ignore:Not converged")
ROW = np.arange(1000)


def quick(series, seed=1, **options):
    model = TrendChangePoints(series, **options)
    model.fit(50, chains=2, tune=50, cores=1, random_seed=seed, check=False)
    return model


def found(model):
    return list(model.changes()[["position", "kind"]].itertuples(index=False, name=None))


def test_a_step_and_growth_are_found_under_lagged_temperature(fitted, log):
    assert fitted.convergence()
    assert fitted.check().status == "passed"
    step, bend = (row for _, row in fitted.changes().iterrows())
    assert (step["kind"], step["position"], step["time"]) == ("step", 360, log.index[360])
    assert step["size_lower"] < 0.05 < step["size_upper"] < 0.055
    assert bend["kind"] == "rate"
    assert 800 < bend["position_lower"] <= 840 <= bend["position_upper"] < 880
    assert bend["size_lower"] < 1 < bend["size_upper"] < 1.1
    effect = fitted.effects(0.99).loc["temperature"]
    # The whole effect allows for a slow part, which 60 days can hardly rule out.
    assert -0.011 < effect["effect_lower"] < -0.01 < effect["effect_upper"] < -0.009
    assert effect["effect"] == pytest.approx(-0.01, rel=0.01)
    assert effect["slow_effect_lower"] < 0 < effect["slow_effect_upper"]
    assert 5 < effect["lag_lower"] < 6 < effect["lag_upper"] < 7.5
    assert effect["lag"] == pytest.approx(6, rel=0.04)
    assert stats.iqr(fitted.adjusted()[:360], scale="normal") == pytest.approx(
        np.hypot(0.002, 0.001), rel=0.2
    )
    assert fitted.residuals().abs().median() == pytest.approx(0.0014, rel=0.15)


def test_the_rate_and_the_limit(fitted):
    rate, now = fitted.rate(), fitted.trend()["median"].iloc[-1]
    assert rate["lower"] < 1 < rate["upper"]
    assert fitted.rate(per="day")["median"] == pytest.approx(rate["median"] / 365.25)
    limit = now + 0.1  # 36.5 days away.
    exceedance = partial(fitted.exceedance, adjusted=True)
    assert exceedance(limit, "30 days") < 0.02
    assert exceedance(limit, pd.Timedelta(days=43)) > 0.98
    assert exceedance([now - 0.1, limit], 0).tolist() == [1, 0]
    assert exceedance(now - 0.02, 0.1, below=True) < 0.01
    assert 0.5 < exceedance(limit, "43 days", further_changes=True) < 0.95
    assert fitted.exceedance(limit, "1 day", at={"temperature": -30}) == 1
    assert fitted.exceedance(limit, "30 days") > 0.3  # The reading swings by more than is left.
    ahead = fitted.forecast("30 days", adjusted=True)
    assert ahead.index[-1] == fitted.series.index[-1] + pd.Timedelta(days=30)
    assert ahead["lower"].iloc[-1] < now + 30 / 365.25 < ahead["upper"].iloc[-1]
    with pytest.warns(ExtrapolationWarning, match="longer than the record"):
        fitted.exceedance(2, 1)
    with pytest.raises(ValueError, match="'90 days'"):
        fitted.exceedance(2, "soon")


def test_a_reading_past_the_limit_leads_the_headline(fitted):
    latest = fitted.series.iloc[-1]
    assert fitted.assessment(latest - 1e-4).headline.startswith("The latest reading")
    assert "is already under" in fitted.assessment(latest + 1e-4, below=True).headline.split(". ")[0]
    assert "latest reading" not in fitted.assessment(latest + 1e-4).headline


def test_the_headline_has_every_answer(fitted):
    findings = fitted.findings(limit=1.3, horizon="30 days")
    for words in (
        "temperature and cycles taken out",
        "a step of +0.0",
        "2021-01-16 00:00",
        "rising by",
        "within 30 days",
    ):
        assert words in findings.headline
    assert len(findings.figures) == 1


def test_only_significance_tests_have_a_p_value(fitted):
    with_p_value = {check.name for check in fitted.check() if not np.isnan(check.p_value)}
    assert with_p_value == {"correlation of the residuals", "the effect of temperature"}


def test_a_forecast_repeats_unless_it_is_given_another_seed(fitted):
    assert fitted.forecast(0.1).equals(fitted.forecast(0.1))
    assert fitted.forecast(0.1, random_seed=1).equals(fitted.forecast(0.1, random_seed=1))
    assert not fitted.forecast(0.1, random_seed=1).equals(fitted.forecast(0.1, random_seed=2))


def test_the_trend_is_drawn_on_given_axes(fitted):
    figure, ax = plt.subplots()
    assert fitted.plot(ax=ax) is figure
    assert "trend" in [line.get_label() for line in ax.lines]
    plt.close(figure)


def test_too_few_slots_fail_their_check():
    model = quick(indoors(1)[:300] + ROW[:300] // 50 % 2, priors={"most_changes": 2}, steady_noise=True)
    assert model.make_checks(np.random.default_rng(0), False)["room for changes"].status == "failed"


def test_a_saved_or_pickled_fit_gives_the_same_answers(fitted, tmp_path):
    fitted.save(tmp_path / "fit.nc")
    for twin in (load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fitted))):
        pd.testing.assert_frame_equal(twin.changes(), fitted.changes())
        pd.testing.assert_frame_equal(twin.forecast(0.1), fitted.forecast(0.1), check_index_type=False)


def indoors(seed, **options):
    return simulate_crack_log(1000 / 24, effect=0, random_seed=seed, **options).width


def burst(seed):
    return indoors(seed) + (abs(ROW - 500) < 100) * np.random.default_rng([seed, 1]).normal(0, 0.04, 1000)


CASES = {
    "wandering": (lambda seed: indoors(seed, wander=0.01), []),
    "spikes": (lambda seed: indoors(seed, spikes=0.03), []),
    "burst": (burst, []),
    "coarse gauge": (lambda seed: (indoors(seed) + 0.002).round(2), []),
    "step at the end": (lambda seed: indoors(seed) + (ROW >= 997), [(997, "step")]),
    "two steps": (
        lambda seed: indoors(seed) + (ROW >= 500) - 0.02 * (ROW >= 510),
        [(500, "step"), (510, "step")],
    ),
    "slip": (lambda seed: indoors(seed) + np.clip(ROW - 500, 0, 100) / 100, [(500, "rate"), (600, "rate")]),
    "no noise": (lambda seed: indoors(seed) * 0 + np.where(ROW < 300, 2.2, 1.3), [(300, "step")]),
}


@pytest.mark.parametrize("case", CASES)
def test_the_right_changes_and_no_others(case):
    make, truth = CASES[case]
    assert found(quick(make(1))) == truth


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_right_changes_over_twenty_seeds(case):
    make, truth = CASES[case]
    assert sum(found(quick(make(seed), seed)) == truth for seed in range(20)) >= (18 if truth else 19)


def test_a_smooth_curve_takes_few_changes():
    model = quick(indoors(1) + 2 * np.clip(ROW / 300 - 7 / 3, 0, None) ** 3)
    assert 1 <= len(changes := model.changes()) <= 4
    assert (changes["kind"] == "rate").all()
    assert (changes["position"] > 700).all()
    assert len(model.changes(tolerance=0.01)) > len(changes)
    assert "speeding up" in model.assessment().headline


def test_a_short_series_without_times_in_any_unit():
    values = np.random.default_rng(2).normal(size=40) + 5 * (np.arange(40) >= 25)
    plain, scaled = quick(values), quick(1e-6 * values + 0.003)
    assert found(plain) == found(scaled) == [(25, "step")]
    assert scaled.changes()["size"][0] == pytest.approx(1e-6 * plain.changes()["size"][0], rel=0.1)
    assert "time" not in plain.changes()
    assert plain.exceedance(20, 10) < 0.05


def test_uneven_times_gaps_codes_and_order():
    log = simulate_crack_log(60, rates={20: 2.0}, effect=0, random_seed=3).width
    kept = log[(np.random.default_rng(0).random(len(log)) < 0.3) & ~log.index.day.isin(range(24, 31))].copy()
    kept.iloc[50] = -9999
    with pytest.warns(UserWarning, match="-9999|newest"):
        model = quick(kept[::-1])
    (change,) = model.changes().itertuples()
    assert abs(change.time - log.index[480]) < pd.Timedelta(hours=15)
    assert model.rate()["median"] == pytest.approx(2, rel=0.02)


def test_cycles_stand_in_for_a_thermometer():
    log = simulate_crack_log(2200, every="7D", random_seed=4)
    assert found(model := quick(log.width)) == []
    assert "1 year" in " ".join(model.assessment().notes)


def test_an_evident_period_is_taken_out_without_dates():
    rng, row = np.random.default_rng(7), ROW[:300]
    model = quick(4 * np.sin(row * np.pi / 6) + 2 * (row >= 200) + rng.normal(0, 0.5, 300))
    assert (model.arguments()["cycles"].tolist(), found(model)) == ([12], [(200, "step")])
    plain = [rng.normal(size=size) for size in (50, 300, 1000) for _ in range(10)]
    series = [*plain, *map(np.cumsum, plain), 0.1 * ROW, ROW**2, 1.0 * (ROW > 300)]
    assert not any(TrendChangePoints(each).arguments()["cycles"].size for each in series)


def test_a_jump_in_the_last_reading_is_neither_hidden_nor_trusted():
    model = quick(indoors(1)[:300] + (ROW[:300] == 299))
    assert model.check()["the latest readings"].status == "cannot tell"
    (change,) = model.changes(0.05).itertuples()
    assert (change.position, change.probability < 0.9) == (299, True)


@pytest.mark.parametrize(
    ("extra", "failure"),
    [
        (lambda log: 0.0008 * (log.temperature - log.temperature.mean()) ** 2, "the effect of temperature"),
        (lambda log: 0.01 * (np.arange(len(log)) % 17 < 4), "correlation of the residuals"),
        (lambda log: 0.05 * (np.random.default_rng(0).random(len(log)) < 0.25), "shape of the errors"),
    ],
)
def test_a_misfit_fails_its_check(extra, failure):
    log = simulate_crack_log(30, random_seed=5)
    model = quick(log.width + extra(log), covariates=log.temperature, curved=False)
    checks = model.make_checks(np.random.default_rng(0), False)  # Whether so few draws agree is luck.
    assert checks[failure].status == "failed"
    assert len(checks.plot().axes) == 2


def test_a_random_walk_gets_no_all_clear():
    walk = indoors(1) + np.random.default_rng(0).normal(0, 0.002, 1000).cumsum()
    assert quick(walk).check()["slow wander"].status != "passed"


def test_a_covariate_that_is_itself_a_step_cannot_be_told_from_one():
    heating = (ROW[:300] >= 150) + np.random.default_rng(0).normal(0, 0.01, 300)
    model = quick(indoors(1)[:300] + 0.05 * heating, covariates={"heating": heating})
    assert "cannot be separated from the trend" in model.check().message


@pytest.mark.parametrize(
    ("series", "options", "message"),
    [
        (np.ones(50), {}, "is 1 throughout"),
        (np.arange(5.0), {}, "at least 8"),
        (np.sin(ROW), {"cycles": "day"}, "no dates"),
        (np.sin(ROW), {"cycles": 2000}, "is longer than the record"),
        (np.sin(ROW), {"priors": {"position": pm.DiscreteUniform.dist(1, 9)}}, "Poisson process"),
        (np.sin(ROW), {"block": 500}, "shorter 'block'"),
        (np.zeros(1_200_000), {}, "above the limit of 1,100,000"),
        (np.sin(ROW), {"covariates": np.ones(1000)}, "constant"),
        (np.sin(ROW), {"priors": {"smallest_step": 1e9}}, "must be below"),
    ],
)
def test_bad_input_is_refused(series, options, message):
    with pytest.raises(ValueError, match=message):
        TrendChangePoints(series, **options)


def test_the_real_ramps_rise_and_bend(public_data):
    def changes(name):
        table = pd.read_csv(public_data / "series" / f"{name}.csv", index_col=0, parse_dates=True)
        return quick(table.iloc[:, 0]).changes()

    munich, baytown, seabrook = map(
        changes, ["munich-support-lowering", "baytown-compaction", "seabrook-compaction"]
    )
    starts = munich.query("kind == 'rate' and size > 0")["position"]
    assert len(munich) <= 6
    np.testing.assert_allclose(starts, [1050, 2850], atol=80)
    assert baytown.query("kind == 'rate' and size > 0")["time"].dt.year.tolist() == [2009]
    assert 2 <= len(seabrook) <= 5
    assert ((seabrook["kind"] == "rate") | seabrook["gradual"]).all()


def tiny():
    rng = np.random.default_rng(6)
    x = rng.normal(size=16)
    priors = {"most_changes": 4, "largest_step": 5, "smallest_rate": 0.05, "largest_rate": 0.3, "level_sd": 2}
    values = pd.Series(x + 2 * (np.arange(16) >= 9) + rng.normal(size=16), np.cumsum(rng.uniform(0.5, 2, 16)))
    return TrendChangePoints(
        values, covariates=x, cycles=9, simple=True, priors=priors | {"smallest_step": 1}
    )


@pytest.mark.parametrize("options", [{"simple": True}, {"block": "10h"}])
def test_the_declared_density_is_that_of_the_answers(options):
    """The kernel's tests hold the answers' filter to the dense Gaussian."""
    log = simulate_crack_log(8, steps={4: 0.05}, lag=3, wander=0.004, random_seed=2)
    priors = {"spike_b": 1e15} | ({} if "simple" in options else {"slip_a": 20, "settling_a": 30})
    model = TrendChangePoints(
        log.width, covariates=log.temperature - log.temperature.mean(), priors=priors, **options
    )
    model.fit(3, chains=1, tune=5, random_seed=1, check=False)
    draw = model.idata["posterior"].isel(chain=0, draw=-1)
    declared = model.pymc_model
    given = {declared[name]: draw[name].to_numpy() for name in draw.data_vars}
    term = pm.logp(declared["series"], declared.rvs_to_values[declared["series"]])
    total = term.eval(given, mode="FAST_COMPILE", on_unused_input="ignore").sum()
    assert total == pytest.approx(float(model.log_likelihood()["series"][0, -1].sum()), abs=1e-4)


@pytest.mark.peer
def test_pymc_finds_the_same_posterior(assert_same_posterior):
    ours, theirs = tiny(), tiny()
    ours.fit(2000, random_seed=1, check=False)
    theirs.fit(1500, chains=2, tune=300, sampler="pymc", random_seed=1, check=False, cores=1)
    names = ["present_level", "present_rate", "effect", "lag", "noise", "wander", "memory", "frequency"]
    assert_same_posterior(ours._summarised(), theirs._summarised(), names)


def test_the_scores_add_up_and_the_latent_trend_is_the_fitted_one():
    model = quick(indoors(1)[:300] + (ROW[:300] >= 100))
    result = model.to_arviz(latents=True)
    scores = result["log_likelihood"]["series"]
    assert scores.sizes["reading"] == 300
    np.testing.assert_allclose(scores.sum("reading"), model.log_likelihood()["series"].sum("block"))
    median = result["posterior"]["trend"].median(("chain", "draw"))
    np.testing.assert_allclose(median, model.trend()["median"], atol=1e-9)

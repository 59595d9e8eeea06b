"""Remaining lives against the curve's own, closed forms and plain simulation."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import special, stats

from strucbayes.datasets import astm_e739, rainflow, simulate_traffic, strain_to_stress
from strucbayes.inference.compat import from_groups
from strucbayes.models import (
    FatigueCurve,
    MisfitWarning,
    NonlinearFatigueCurve,
    RemainingLife,
    code_curve,
    load,
)

pytestmark = pytest.mark.filterwarnings("ignore::strucbayes.models.MisfitWarning")
YEAR = 365.25 * 86_400
EN71 = code_curve("en1993", 71)
OFF = {"miner_cv": 0, "stress_cv": 0}
SD = np.sqrt(np.log1p(np.array([0.58, 0.3, 0.1]) ** 2))  # Of the specimen, Miner's sum and the stress.
TRAFFIC = simulate_traffic(6, random_seed=1).stress
# A range of 1, a million times a year.
WAVE, RATE = np.sin(np.arange(24_000) * np.pi / 10) / 2, 2e7 / YEAR


def fitted(model):
    model.fit(random_seed=1, progressbar=False)
    return model


def checked(model):
    """The checks of a life, which need no draws."""
    return model.make_checks(np.random.default_rng(1), refit=False)


@pytest.fixture(scope="module")
def curve():
    loads = np.repeat([30, 40, 55, 75.0], 4)
    return fitted(
        FatigueCurve(loads, 1e8 * (loads / 40) ** -4 * np.random.default_rng(1).lognormal(0, 0.5, 16))
    )


@pytest.fixture(scope="module")
def aged(curve):
    return fitted(RemainingLife(TRAFFIC, 10, curve, curve_load="range", age=200, growth=0.01))


@pytest.mark.parametrize(
    ("code", "category", "ranges", "cycles"),
    [
        ("en1993", 71, [71, 52.3133, 28.7347, 28.7, 0], [2e6, 5e6, 1e8, np.inf, np.inf]),
        ("DNV-RP-C203", "d", [100, 10], [10**12.164 / 1e6, 10**15.606 / 1e5]),
        ("dnv", "B1", [200], [10**15.117 / 200**4]),
        ("iiw", "FAT 90", [90, 90 / 5 ** (1 / 3) / 2], [2e6, 32e7]),
        ("aashto", "E′", [68.948, 2.5 * 6.8948], [3.9e5, np.inf]),
    ],
)
def test_code_curves(code, category, ranges, cycles):
    assert code_curve(code, category).life(ranges) == pytest.approx(cycles, rel=1e-4)
    assert code_curve(f"{code}:{category}").life(ranges[0]) == pytest.approx(cycles[0], rel=1e-4)


@pytest.mark.parametrize(("name", "pof"), [("en1993:71", 0.05), ("dnv:F", 0.02275), ("aashto:D", 0.05)])
@pytest.mark.parametrize("size", [25, 40, 100])
def test_constant_amplitude_gives_the_codes_life(name, pof, size):
    model = RemainingLife(size * WAVE, RATE, name, **OFF)
    cycles = code_curve(name).life(size) if size > code_curve(name).threshold else np.inf
    assert 1e6 * model.life(pof) == pytest.approx(cycles, rel=0.005)
    assert model.miner_sum(2) == pytest.approx(2e6 / cycles, rel=0.002)


@pytest.mark.parametrize(("errors", "kind"), [("normal", "amplitude"), ("weibull", "range")])
def test_constant_amplitude_gives_the_fitted_curves_life(errors, kind):
    tests = astm_e739()
    curve, pof = (
        fitted(FatigueCurve(tests.strain, tests.cycles, errors=errors)),
        np.array([0.01, 0.05, 0.5, 0.9]),
    )
    model = RemainingLife(0.005 * (1 + (kind == "amplitude")) * WAVE, RATE, curve, curve_load=kind, **OFF)
    assert 1e6 * model.life(pof) == pytest.approx(curve.life(0.005, pof), rel=0.01)
    table = model.by_year(curve.life(0.005, [1e-5, 1e-4, 1e-3]) / 1e6)
    assert (abs(table["failure probability"] - [1e-5, 1e-4, 1e-3]) < 3 * table["its error"]).all()


@pytest.mark.slow
def test_constant_amplitude_gives_a_nonlinear_curves_life(public_data):
    tests, pof = pd.read_csv(public_data / "fatigue" / "laminatepanel.csv"), [0.001, 0.05, 0.5]
    curve = fitted(NonlinearFatigueCurve(tests["mpa"], tests["kilocycles"], tests["event"]))
    model = RemainingLife(280 * WAVE, RATE, curve, curve_load="range", curve_cycles=1000, **OFF)
    assert 1e3 * model.life(pof) == pytest.approx(curve.life(280, pof), rel=0.01)
    assert RemainingLife.restore(model.arguments()).life() == model.life()


def test_log_normal_sources_have_their_closed_form_down_to_one_in_a_million():
    model, sds = RemainingLife(150 * WAVE, RATE, EN71), SD * [1, 1, 3]
    mean = np.log(EN71.life(150) / 1e6) + 1.6449 * SD[0] - SD[1] ** 2 / 2 + 3 * SD[2] ** 2 / 2
    law, pof = stats.lognorm(np.linalg.norm(sds), scale=np.exp(mean)), 10.0 ** -np.arange(1, 7)
    table = model.by_year(law.ppf(pof))
    assert (abs(table["failure probability"] - pof) < table["its error"]).all()
    assert model.reliability_index(law.ppf(1e-5)) == pytest.approx(4.265, abs=0.005)
    assert model.sensitivity().to_numpy() == pytest.approx(np.r_[0, sds**2, 0] / (sds @ sds), abs=0.005)

    old = RemainingLife(150 * WAVE, RATE, EN71, age=2, growth=0.2, past_growth=0.1)
    spent, years = (1 - 1.1**-2) / np.log(1.1), np.array([0.01, 0.5, 3])
    expected = 1 - law.sf(spent + (1.2**years - 1) / np.log(1.2)) / law.sf(spent)
    assert old.failure_probability(years) == pytest.approx(expected, rel=0.01)
    assert old.life(expected) == pytest.approx(years, rel=0.01)


def test_a_spectrum_on_a_fitted_curve_agrees_with_plain_simulation(curve, aged):
    rng, count, cells = np.random.default_rng(1), 400_000, aged.spectrum
    logs = curve.curves(count, rng).log_life([1, np.e])
    slopes, grid = logs[:, 0] - logs[:, 1], np.linspace(0, 9, 400)
    sums = np.interp(
        slopes, grid, np.log(cells["range"].to_numpy() ** grid[:, None] @ cells["count"].to_numpy())
    )
    miner, stress = (rng.normal(-(sd**2) / 2, sd, count) for sd in SD[1:])
    rate, _ = aged._rate.draw(count, rng)
    unseen = rng.lognormal(0, aged.priors["unseen_sd"], count)
    lives = np.exp(logs[:, 0] - sums - slopes * stress + miner) / rate / unseen * 6 * 3600 / YEAR
    left = np.log1p((lives[lives > 200] - 200) * np.log(1.01)) / np.log(1.01)
    table = aged.by_year(np.quantile(left, pof := np.array([0.01, 0.05, 0.5])))
    assert (abs(table["failure probability"] - pof) < 3 * table["its error"]).all()
    for name, values in (
        ("miner", np.exp(miner)),
        ("stress_factor", np.exp(stress)),
        ("rate", rate),
        ("unseen", unseen),
    ):
        row = aged.summary().loc[name]
        assert row["mean"] == pytest.approx(values[lives > 200].mean(), abs=4 * row["mcse_mean"])


@pytest.mark.peer
def test_nuts_finds_the_same_posterior(aged, assert_same_posterior):
    twin = RemainingLife.restore(aged.arguments())
    twin.fit(1000, chains=2, sampler="pymc", random_seed=1, cores=1, progressbar=False)
    assert_same_posterior(aged.idata, twin.idata, ["rate", "bunching", "miner", "stress_factor", "unseen"])


def test_the_codes_sum_is_that_of_the_unbinned_cycles():
    cycles = rainflow(TRAFFIC, "half")
    expected = (cycles["count"] / EN71.life(1.2 * cycles["range"])).sum() * YEAR / (6 * 3600)
    model = RemainingLife(
        TRAFFIC, 10, EN71, age=30, scf=1.2, residue="half", drift_period=0, below_limit="ignore"
    )
    assert model.miner_sum([0, 10]) == pytest.approx([30 * expected, 40 * expected], rel=1e-3)


def test_small_cycles_count_as_asked():
    lives = [
        RemainingLife(0.6 * TRAFFIC, 10, EN71, below_limit=rule).life()
        for rule in ("haibach", None, "ignore")
    ]
    assert lives[0] < lives[1] < lives[2]
    harmless = RemainingLife(0.1 * TRAFFIC, 10, EN71, age=30)
    assert (harmless.life(), harmless.failure_probability(100), harmless.reliability_index(1)) == (
        np.inf,
        0,
        np.inf,
    )
    assert "never reaches 5 %" in harmless.findings().headline
    assert checked(harmless)["damage in the record"].status == "cannot tell"


def test_a_longer_record_and_more_tests_lower_their_shares(curve):
    few = FatigueCurve(*(curve.arguments()[name].iloc[::3] for name in ("load", "cycles")))
    short, long = (
        RemainingLife(record, 10, fit, curve_load="range", priors={"unseen_sd": 0}).sensitivity()
        for record, fit in ((TRAFFIC.iloc[:18_000], few), (TRAFFIC, curve))
    )
    assert long.sum() == pytest.approx(1)
    assert (short[["curve", "rate"]] > 2 * long[["curve", "rate"]]).all()


def test_faults_of_the_gauge_leave_the_life_alone_and_doubt_gives_it_both_ways():
    true, record = RemainingLife(TRAFFIC, 10, EN71).miner_sum(1), TRAFFIC.copy()
    record.iloc[[5000, 90_000]] += 400
    record.iloc[120_000:] -= 150
    repaired = RemainingLife(record, 10, EN71)
    assert repaired.miner_sum(1) == pytest.approx(true, rel=0.002)
    true = repaired.life()
    record.iloc[70_000:70_002] += 400
    model = RemainingLife(record, 10, EN71)
    assert model.life() < 0.5 * true
    assert (
        f"Without the readings that may be sensor faults, the life is {true:.3g} years"
        in model.findings().headline
    )


def test_pieces_give_the_damage_of_the_whole():
    pieces = (TRAFFIC.iloc[at : at + 36_000] for at in range(0, len(TRAFFIC), 36_000))
    whole = RemainingLife(TRAFFIC, 10, EN71).miner_sum(1)
    assert RemainingLife(pieces, 10, EN71).miner_sum(1) == pytest.approx(whole, rel=0.002)


ROWS = np.arange(len(TRAFFIC))
OVERLOAD = np.pad(400 * np.hanning(31), (9000, len(TRAFFIC) - 9031))


@pytest.mark.parametrize(
    ("record", "options", "failed"),
    [
        (TRAFFIC, {"age": 30}, set()),
        (simulate_traffic(0.5, headway=5, random_seed=1).stress, {}, {"length of the record"}),
        (TRAFFIC + OVERLOAD, {}, {"cycles that carry the damage", "residue", "length of the record"}),
        (TRAFFIC * np.interp(ROWS, [90_000, 110_000], [1, 1.5]), {}, {"steady loading"}),
        (TRAFFIC.clip(upper=55), {}, {"clipping"}),
        (TRAFFIC * 15, {}, {"loads on the curve"}),
        (TRAFFIC + 600 * np.sin(ROWS / 15_000), {}, {"drift"}),
        (TRAFFIC, {"age": 2000}, {"survival so far"}),
    ],
)
def test_checks(record, options, failed):
    checks = checked(RemainingLife(record, 10, EN71, **options))
    assert {check.name for check in checks.failed} == failed
    assert checks.status != "passed"  # Six hours cannot show a day.


def test_damage_under_the_tested_loads_warns_even_without_a_fit(curve):
    with pytest.warns(MisfitWarning, match="The tests failed at loads of 30 to 75"):
        RemainingLife(TRAFFIC, 10, curve, curve_load="amplitude").life()


def test_ten_minutes_of_the_munich_bridge_give_no_confident_life(public_data):
    strain = pd.read_csv(public_data / "mixture" / "munich-bridge-strain.csv").iloc[:, 1]
    for name in ("en1993:71", "dnv:F"):
        checks = checked(RemainingLife(strain_to_stress(strain, 210), 100, name))
        assert {check.name for check in checks.failed} >= {
            "cycles that carry the damage",
            "length of the record",
        }


def test_a_fit_is_saved_and_pickled_with_its_curve(tmp_path):
    tests = astm_e739()
    curve = fitted(FatigueCurve(tests.strain, tests.cycles, errors="weibull"))
    model = fitted(RemainingLife(TRAFFIC / 8000, 10, curve, curve_load="range", mean_stress="swt"))
    before = model.life([0.01, 0.5]).tolist()
    curve.fit(100, random_seed=2, check=False, progressbar=False)
    model.save(tmp_path / "fit.nc")
    loaded = load(tmp_path / "fit.nc")
    for twin in (loaded, pickle.loads(pickle.dumps(model))):
        assert twin.life([0.01, 0.5]).tolist() == before
        assert twin.check().table.equals(model.check().table)
    assert "Smith, Watson and Topper" in " ".join(loaded.findings().notes)


def test_edited_priors_hold_and_a_changed_model_needs_a_fit():
    model = RemainingLife(TRAFFIC, 10, EN71)
    model.priors["miner_cv"] = 0
    assert model.life() == RemainingLife(TRAFFIC, 10, EN71, priors={"miner_cv": 0}).life()
    with model.pymc_model as declared:
        pm.Potential("pull", -declared["rate"])
    with pytest.raises(ValueError, match="not fitted"):
        model.life()


def test_a_changed_curve_is_followed_through_saving_and_a_stale_one_is_refused(curve, tmp_path):
    changed = curve.with_priors({})
    with changed.pymc_model as declared:
        pm.Normal("handbook", declared["coef"][1], 0.2, observed=-3.3)
    changed.fit(random_seed=1, progressbar=False, check=False)
    model = fitted(RemainingLife(80 * WAVE, RATE, changed, curve_load="range", **OFF))
    assert 1e6 * model.life(0.5) == pytest.approx(changed.life(80, 0.5), rel=0.01)
    assert changed.life(80, 0.5) > 1.1 * curve.life(80, 0.5)
    model.save(tmp_path / "fit.nc")
    assert load(tmp_path / "fit.nc").life(0.5) == model.life(0.5)
    with declared:
        pm.Potential("later", -declared["sigma2"])
    with pytest.raises(ValueError, match=r"fit\(\) again"):
        RemainingLife(80 * WAVE, RATE, changed, curve_load="range")


def test_a_released_fit_keeps_its_answer():
    assert load(Path(__file__).parents[3] / "saved" / "format-2-life.nc").life() == pytest.approx(
        6.7493, abs=1e-3
    )


def test_attached_draws_give_the_answers_of_the_quadrature(aged):
    twin = aged.with_priors({})
    twin.attach(twin.fit(10_000, random_seed=1, progressbar=False, check=False))
    table = twin.by_year(aged.life([0.001, 0.05, 0.5]))
    assert (abs(table["failure probability"] - [0.001, 0.05, 0.5]) < 3 * table["its error"]).all()
    assert table["its error"].iloc[1] < 0.005
    assert twin.sensitivity().to_numpy() == pytest.approx(aged.sensitivity().to_numpy(), abs=0.04)


def test_a_constant_can_get_a_prior_and_draws_off_the_grid_are_refused():
    model = RemainingLife(
        150 * WAVE, RATE, EN71, priors={"stress_factor": pm.Uniform.dist(1.99, 2.01)}, **OFF
    )
    ones = (("chain", "draw"), np.ones((2, 40)))
    factors = (("chain", "draw"), np.random.default_rng(1).uniform(1.99, 2.01, (2, 40)))
    posterior = xr.Dataset({"rate": ones, "bunching": ones, "stress_factor": factors})
    model.attach(from_groups({"posterior": posterior.assign_coords(chain=[0, 1], draw=range(40))}))
    assert model.life() == pytest.approx(EN71.life(300) / 1e6, rel=0.02)
    with pytest.raises(ValueError, match="larger 'stress_cv'"):
        RemainingLife(150 * WAVE, RATE, EN71, miner_cv=0).attach(model.idata).life()


def test_dwindling_traffic_may_never_use_up_the_life():
    model = RemainingLife(TRAFFIC, 10, EN71, growth=-0.05)
    assert np.isinf(model.life(0.5))
    # All the traffic to come is that of 1 / 0.0513 years of today's.
    ever = RemainingLife(TRAFFIC, 10, EN71).failure_probability(-1 / np.log(0.95))
    assert model.failure_probability(np.array([[0, 1e4]])).tolist() == [[0, pytest.approx(ever)]]
    assert special.ndtr(-model.reliability_index(50)) == pytest.approx(model.failure_probability(50))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda c: RemainingLife(TRAFFIC, 10, c), "a range or an amplitude"),
        (lambda c: RemainingLife(TRAFFIC, 10, EN71, curve_load="amplitude"), "cycles at a stress range"),
        (lambda c: RemainingLife(TRAFFIC, 10, EN71, mean_stress="swt"), "mean stress already"),
        (lambda c: RemainingLife(TRAFFIC, 10, c, curve_load="range", mean_stress="goodman"), "'ultimate'"),
        (lambda c: RemainingLife(TRAFFIC, 10, 71), "must be a FatigueCurve"),
        (lambda c: RemainingLife(TRAFFIC.to_numpy(), None, EN71), "sampling rate"),
        (lambda c: RemainingLife(TRAFFIC, -1, EN71), "must be positive"),
        (lambda c: RemainingLife(np.ones(100), 10, EN71), "no cycle"),
        (lambda c: RemainingLife(TRAFFIC, 10, EN71, age=-1), "'age'"),
        (lambda c: RemainingLife(TRAFFIC, 10, EN71, growth=2), "0.02 for 2 %"),
        (lambda c: RemainingLife(TRAFFIC, 10, EN71, stress_cv=10), "0.1 for 10 %"),
        (lambda c: RemainingLife(TRAFFIC, 10, EN71).life(5), "between 0 and 1"),
        (lambda c: RemainingLife(TRAFFIC, 10, EN71).failure_probability(-1), "cannot be negative"),
        (lambda c: RemainingLife(100 * TRAFFIC, 10, EN71, age=30).life(), "cannot have survived"),
        (lambda c: code_curve("en1993", 72), "no category 72"),
        (lambda c: code_curve("bs7608", "D"), "Unknown code"),
    ],
)
def test_bad_input_names_its_cure(curve, call, message):
    with pytest.raises(ValueError, match=message):
        call(curve)

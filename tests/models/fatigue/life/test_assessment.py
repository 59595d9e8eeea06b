"""The codes' own check, counted cycles, and inspections against a simulation of growing cracks."""

import numpy as np
import pymc as pm
import pytest
from scipy import integrate, special, stats

from strucbayes.datasets import StressSpectrum, combine_spectra
from strucbayes.models import RemainingLife, code_curve, custom_curve, load

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
counted = StressSpectrum.from_counts
SDS = np.sqrt(np.log1p(np.array([0.58, 0.3, 0.1]) ** 2))  # Of the specimen, Miner's sum and the stress.
# On the one slope 3 and with no other uncertainty, this has a design life of 20 years.
STEADY = counted([100], [1e7], "100 years")
LINE = custom_curve(100)


@pytest.mark.parametrize(
    ("curve", "ranges", "cycles"),
    [
        (code_curve("iiw", 160), [320, 160, 80], [2e6 / 32, 2e6, 64e6]),
        (code_curve("dnv", "D", environment="cathodic"), [100, 60], [10**11.764 / 1e6, 10**15.606 / 60**5]),
        (code_curve("dnv", "B2", environment="cathodic"), [200], [10**14.685 / 200**4]),
        (code_curve("dnv", "B1", environment="corrosion"), [200, 2], [10**12.436 / 8e6, 10**12.436 / 8]),
        (code_curve("dnv", "F", thickness=400), [50, 10], [10**11.855 / 1e6, 10**15.091 / 20**5]),
        (code_curve("dnv", "F", thickness=10), [100], [10**11.855 / 1e6]),
        (code_curve("en1993", 80, thickness=800), [40, 16.3, 16.1], [2e6, 9.66e7, np.inf]),
        (custom_curve(50, 4, knee_cycles=32e6), [100, 25, 12.5], [125e3, 32e6, 32e6 * 2**7]),
    ],
)
def test_curves(curve, ranges, cycles):
    assert curve.life(ranges) == pytest.approx(cycles, rel=1e-3)


def test_haibachs_slope_follows_the_curves_own_and_dnv_has_its_own_scatter():
    curve = code_curve("dnv", "B1")
    assert np.diff(curve.log_design_life(np.array([50, 50 / np.e]), "haibach")) == pytest.approx(7)
    assert np.sqrt(np.log1p(curve.cv**2)) / np.log(10) == pytest.approx(0.2)


def test_the_codes_check_by_hand():
    model = RemainingLife(counted([50, 30, 20], [1e4, 1e5, 1e7], "1 year"), curve="en1993:71", age=10)
    assert model.code_check(40) == 0  # Every range is under the limit of 52.3.
    yearly = 1e4 / (2e6 * (71 / 67.5) ** 3) + 1e5 / (5e6 * (52.3133 / 40.5) ** 5)
    assert model.code_check([0, 40], 1.35, 2) == pytest.approx([20 * yearly, 100 * yearly], rel=1e-4)
    assert np.isfinite(model.life())
    findings = model.findings(years=[40])
    assert "A single range above that limit would make" in " ".join(findings.notes)
    assert "exceeds 1" not in findings.tables[list(findings.tables)[-1]]["verdict"].tolist()


def test_a_concentration_factor_scales_the_ranges_and_brings_its_uncertainty():
    raised = RemainingLife(counted([50], [1e7], "100 years"), curve=LINE, scf=2)
    plain = RemainingLife(STEADY, curve=LINE)
    assert raised.miner_sum(1) == pytest.approx(plain.miner_sum(1))
    assert raised.priors["stress_cv"] == pytest.approx(0.2245, abs=1e-4)
    sds = np.array([SDS[0], SDS[1], 3 * np.hypot(SDS[2], np.sqrt(np.log1p(0.2**2)))])
    log_median = np.log(20) + special.ndtri(0.95) * sds[0] - sds[1] ** 2 / 2 + sds[2] ** 2 / 6
    assert raised.life() == pytest.approx(np.exp(log_median - 1.645 * np.linalg.norm(sds)), rel=0.005)


def test_a_rare_condition_that_was_barely_seen_leaves_the_rate_uncertain():
    def rate_share(storm):
        spectrum = combine_spectra([counted([10], [1e3], "1 day"), storm], [0.9, 0.1])
        return RemainingLife(spectrum, curve=LINE).sensitivity()["rate"]

    assert rate_share(counted([100], [1e4], "1000 h")) < 0.001 < 0.1 < rate_share(counted([100], [10], "1 h"))


def test_the_yearly_index_is_that_of_the_hazard():
    model = RemainingLife(STEADY, curve=LINE, miner_cv=0, stress_cv=0, age=10)
    law = stats.lognorm(SDS[0], scale=20 * np.exp(special.ndtri(0.95) * SDS[0]))
    years = np.array([1, 5, 30])
    expected = 1 - law.sf(10 + years) / law.sf(9 + years)
    assert model.reliability_index(years, yearly=True) == pytest.approx(-special.ndtri(expected), abs=0.005)
    assert model.next_inspection(expected[1], yearly=True) == pytest.approx(5, rel=0.02)


@pytest.fixture(scope="module")
def inspected():
    model = RemainingLife(STEADY, curve=LINE, age=30, past_growth=0.02)
    return model.after_inspection(18, 2, 20).after_inspection(29, {0.5: 0, 1: 0.5, 3: 0.95}, 20)


@pytest.fixture(scope="module")
def fleet():
    """The years left to details whose cracks, grown step by step, were missed twice; and their Miner sums."""
    rng = np.random.default_rng(1)
    count = 300_000
    specimen, miner, stress = rng.normal(size=(3, count)) * SDS[:, None]
    miner = np.exp(miner - SDS[1] ** 2 / 2)
    lives = 20 * np.exp(specimen + special.ndtri(0.95) * SDS[0] - 3 * (stress - SDS[2] ** 2 / 2)) * miner
    depth = rng.lognormal(np.log(0.15) - np.log1p(0.66**2) / 2, np.sqrt(np.log1p(0.66**2)), count)
    # Each detail's Paris constant is the one that takes its flaw through the plate within its life.
    grid = np.geomspace(1e-3, 20, 4000)
    to_come = -integrate.cumulative_trapezoid(grid[::-1] ** -1.5, grid[::-1], initial=0)[::-1]
    constant = np.interp(depth, grid, to_come) / lives
    kept = np.ones(count, bool)
    for quarter in range(120):
        step = 0.25 * constant * 1.02 ** ((quarter + 0.5) / 4 - 30)
        middle = depth + step * depth * np.sqrt(depth) / 2
        depth = np.minimum(depth + step * middle * np.sqrt(middle), 20)
        if quarter == 71:
            kept &= rng.random(count) < np.exp(-depth / 2)
        if quarter == 115:
            kept &= rng.random(count) > np.interp(depth, [0.5, 1, 3], [0, 0.5, 0.95])
    kept &= depth < 20
    return (np.interp(depth, grid, to_come) / constant)[kept], miner[kept]


def test_inspections_agree_with_a_simulation_of_growing_cracks(inspected, fleet):
    pof = np.array([0.01, 0.05, 0.5])
    assert inspected.failure_probability(np.quantile(fleet[0], pof)) == pytest.approx(pof, rel=0.06)
    assert inspected.next_inspection(0.01) > 2 * RemainingLife(STEADY, curve=LINE, age=30).life(0.01)


def test_inspections_are_in_the_draws_the_file_and_the_report(inspected, fleet, tmp_path):
    inspected.fit(random_seed=1, progressbar=False)
    row = inspected.summary().loc["miner"]
    assert row["mean"] == pytest.approx(fleet[1].mean(), abs=4 * row["mcse_mean"])
    inspected.save(tmp_path / "fit.nc")
    loaded = load(tmp_path / "fit.nc")
    assert loaded.life() == inspected.life()
    assert "allows for 2 inspections" in loaded.findings().headline
    table = loaded.attach(inspected.idata).by_year([inspected.life(0.05)])
    assert abs(table["failure probability"].item() - 0.05) < 3 * table["its error"].item()


def test_an_inspection_keeps_an_added_term():
    model = RemainingLife(STEADY, curve=LINE, age=30)
    with model.pymc_model as declared:
        pm.Normal("calibration", declared["stress_factor"], 0.05, observed=1.1)
    assert "calibration" in model.after_inspection(30, 2, 20).pymc_model.named_vars


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: model.after_inspection(31, 2, 20), "is in the future"),
        (lambda model: model.after_inspection(30, 0.002, 20), "depth in mm"),
        (lambda model: model.after_inspection(30, 2, 0.02), "'thickness' is in mm"),
        (lambda model: model.after_inspection(30, {1: 50, 2: 90}, 20), "from 0 to 1"),
        (lambda model: model.code_check(10, 0.74), "'partial_factor'"),
        (lambda _: code_curve("en1993", 71, environment="cathodic"), "no curves for seawater"),
        (lambda _: custom_curve(71, second_slope=5), "needs 'knee_cycles'"),
    ],
)
def test_bad_input_names_its_cure(call, message):
    with pytest.raises(ValueError, match=message):
        call(RemainingLife(STEADY, curve=LINE, age=30))

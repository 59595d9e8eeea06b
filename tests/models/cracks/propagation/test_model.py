"""Growth along a measured path."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

from strucbayes.datasets import crack_paths, simulate_crack_paths
from strucbayes.inference.compat import group
from strucbayes.models import CrackPropagation, load

FLEET = simulate_crack_paths(24, random_seed=1)
YOUNG = [f"S{j}" for j in range(1, 13)]
EARLY = FLEET[~FLEET.specimen.isin(YOUNG) | (FLEET.cycles < 100_000)]
ONE = FLEET[FLEET.specimen == "S1"][:7]
SHORT = {"draws": 250, "tune": 150, "chains": 2, "random_seed": 1}
pytestmark = pytest.mark.filterwarnings("ignore::strucbayes.models.ConvergenceWarning")


def fitted(paths, **options):
    model = CrackPropagation(paths, **options)
    model.fit(**SHORT, check=False)
    return model


@pytest.fixture(scope="module")
def fleet():
    return fitted(EARLY)


@pytest.fixture(scope="module")
def exact():
    """Cracks that follow da/dN = 1e-12 ΔK³ in a wide plate, at 100 MPa."""
    length = np.geomspace(2, 20, 12)
    cycles = 2 * (2**-0.5 - length**-0.5) / (1e-12 * (100 * np.sqrt(np.pi)) ** 3)
    paths = pd.concat(pd.DataFrame({"specimen": j, "cycles": cycles, "length": length}) for j in range(4))
    tight = {f"{name}_scatter": 1e-3 for name in ("rate", "exponent", "path", "departure")}
    return fitted(paths, stress_range=100, geometry="centre", error=1e-3, priors=tight), cycles[-1]


def test_the_declaration_is_what_the_kernels_sample(fleet):
    declared, fit = fleet.pymc_model, fleet._fit_draws().thinned(2)
    terms = declared.logp(declared.observed_RVs, sum=False)[0]
    logp = declared.compile_fn(
        terms, inputs=declared.value_vars, on_unused_input="ignore", mode="FAST_COMPILE"
    )
    draws = vars(fit.draws)
    point = {
        value.name: draws[rv.name][0] if value.name == rv.name else np.log(draws[rv.name][0])
        for rv, value in zip(declared.free_RVs, declared.value_vars, strict=True)
    }
    padding = np.sum(~fit.design.filled, axis=1) * np.log(2 * np.pi) / 2
    assert logp(point) + padding == pytest.approx([fit.log_likelihood(j)[0] for j in range(24)])


@pytest.mark.peer
def test_nuts_finds_the_same_posterior(assert_same_posterior):
    ours, theirs = (CrackPropagation(simulate_crack_paths(4, 5, random_seed=1)) for _ in range(2))
    ours.fit(chains=2, random_seed=1, check=False)
    theirs.fit(800, tune=300, sampler="pymc", chains=1, random_seed=1, progressbar=False, check=False)
    assert_same_posterior(ours.idata, theirs.idata, list(ours.summary().index))


def test_a_forecast_has_the_fits_seed_unless_it_is_given_one(fleet):
    life = fleet.life(30, 0.5, "S1")
    assert fleet.life(30, 0.5, "S1", random_seed=SHORT["random_seed"]) == life
    other = fleet.life(30, 0.5, "S1", random_seed=np.random.default_rng(2))
    assert other != life
    assert other == pytest.approx(life, rel=0.01)


def test_forecasts_cover_the_true_lives_and_beat_the_fleets_mean(fleet):
    true = np.array([FLEET.attrs["lives"][name] for name in YOUNG])
    lower, median, upper = np.array([fleet.life(30, [0.05, 0.5, 0.95], name) for name in YOUNG]).T
    assert np.sum((lower < true) & (true < upper)) >= 8  # Fewer happens 4 times in 1,000.
    # The errors are those that the intervals state, and the intervals are far tighter than a new crack's.
    assert 1e-3 < stats.chi2.cdf(np.sum((3.29 * (median - true) / (upper - lower)) ** 2), 12) < 1 - 1e-3
    assert np.mean(upper - lower) < np.ptp(fleet.life(30, [0.05, 0.95])) / 1.5
    assert fleet.check().status == "passed"


@pytest.mark.parametrize("specimen", ["S1", None])
def test_the_answers_agree_with_each_other(fleet, specimen):
    life = fleet.life(30, 0.025, specimen)
    assert fleet.failure_probability(30, life, specimen) == pytest.approx(0.025, abs=1e-4)
    assert fleet.predict(life, specimen).loc[0, "upper"] == pytest.approx(30, rel=2e-3)
    assert fleet.next_inspection(30, 0.025, specimen) == life


def test_a_path_that_runs_away_has_failed(fleet):
    assert np.isposinf(fleet.predict(1e8, "S1")).all(axis=None)
    assert fleet.failure_probability(1e6, 1e8, "S1") == 1


def test_the_law_is_recovered_and_carries_to_another_load_and_a_spectrum(exact):
    model, life = exact
    assert model.constants()["median"].to_numpy() == pytest.approx([1e-12, 3], rel=0.02, abs=0)
    assert model.life(20, 0.5) == pytest.approx(life, rel=2e-3)
    assert model.life(20, 0.5, stress_range=50) == pytest.approx(8 * life, rel=0.01)
    spectrum = pd.DataFrame({"range": [50, 150], "count": [3, 1]})
    assert model.life(20, 0.5, stress_range=spectrum) == pytest.approx(life / 0.9375, rel=0.01)
    assert model.life(20, 0.5, start=5) == pytest.approx(
        life * (5**-0.5 - 20**-0.5) / (2**-0.5 - 20**-0.5), rel=5e-3
    )


def test_the_geometries_have_their_handbook_factors(tmp_path):
    def factor(**options):
        geometry = CrackPropagation(ONE, stress_range=1, **options)._fleet.geometry
        return np.exp(geometry.log_force(np.log([30.0]), 1))[0] / np.sqrt(30 * np.pi)

    assert factor(geometry="edge") == pytest.approx(1.122, abs=1e-3)
    assert factor(geometry="edge", width=60) == pytest.approx(2.83, abs=0.01)
    assert factor(geometry="centre", width=120) == pytest.approx(2**0.25)
    own = fitted(ONE, stress_range=1, geometry=lambda a: np.cos(np.pi * a / 120) ** -0.5)
    own.save(tmp_path / "fit.nc")
    assert load(tmp_path / "fit.nc")._fleet.geometry.end == pytest.approx(60, rel=0.01)


def test_one_more_reading_updates_a_forecast_as_a_refit_would(fleet):
    later = FLEET[(FLEET.specimen == "S1") & FLEET.cycles.between(100_000, 140_000)]
    before, after = (model.life(30, [0.05, 0.95], "S1") for model in (fleet, fleet.update(later)))
    assert np.ptp(after) < np.ptp(before)
    assert after == pytest.approx(
        fitted(pd.concat([EARLY, later])).life(30, [0.05, 0.95], "S1"), abs=0.1 * np.ptp(after)
    )


def test_an_update_keeps_a_replaced_prior_and_an_added_term():
    model = CrackPropagation(ONE[:6], priors={"exponent": pm.StudentT.dist(5, mu=1.5, sigma=0.4)})
    with model.pymc_model as declared:
        pm.Normal("handbook", declared["exponent"] + pm.Normal("bias", 0, 0.05), 0.1, observed=1.9)
    model.fit(**SHORT, check=False)
    later = model.update(ONE[6:])
    assert later.describe_priors() == model.describe_priors()
    assert later.summary().loc["exponent", "sd"] < 0.13
    assert "bias" in later.summary().index
    assert "handbook" in later.pymc_model.named_vars

    draws = model.idata
    with model.pymc_model as declared:
        pm.Potential("smooth", -(declared["departure"][0] ** 2))
    with pytest.raises(ValueError, match=r"fit\(\) again"):
        model.update(ONE[6:])
    model.attach(draws)  # The refusal does not depend on the draws, and another fit would take long.
    with pytest.raises(ValueError, match="'smooth' involves 'departure'"):
        model.update(ONE[6:])


def test_the_influence_of_a_replaced_prior_is_that_of_its_own_sd():
    """The same normal prior, set by its numbers and as a distribution."""
    numbers = fitted(ONE, priors={"exponent": 1.6, "exponent_sd": 0.15})
    replaced = numbers.with_priors({"exponent_sd": 0.75, "exponent": pm.Normal.dist(1.6, 0.15)})
    replaced.attach(numbers.idata)
    expected = numbers.prior_influence(30, 0.5, "S1")
    assert expected["exponent higher"] < 0.99 * expected["as stated"]
    assert replaced.prior_influence(30, 0.5, "S1").to_numpy() == pytest.approx(expected.to_numpy(), rel=2e-3)


def test_arviz_gets_the_cycles_with_no_padding_and_terms_that_add_up(fleet):
    result = fleet.to_arviz()
    observed = group(result, "observed_data")["cycles"]
    first = EARLY[EARLY.specimen == "S1"]
    assert np.array_equal(observed[observed["specimen"] == "S1"], first.cycles[1:])
    assert observed.size == len(EARLY) - 24
    jacobian = np.log(EARLY.groupby("specimen").cycles.diff()).sum()
    by_crack = fleet.log_likelihood()["log_growth"].sum("specimen")
    assert np.allclose(group(result, "log_likelihood")["cycles"].sum("stretch") + jacobian, by_crack)


def test_the_declared_mean_follows_the_stress_range(exact):
    declared = exact[0].with_priors({}).pymc_model
    point = {"log_rate": 0.0, "exponent": 3.0, "departure": np.zeros(len(declared.coords["knot"]))}
    point = {declared[name]: value for name, value in point.items()}
    before = declared["mean_log_growth"].eval(point, mode="FAST_COMPILE")
    assert np.allclose(before, 3 * exact[0]._design.matrix[..., 1])
    pm.set_data({"stress_range": np.full(4, 200.0)}, declared)
    assert np.allclose(declared["mean_log_growth"].eval(point, mode="FAST_COMPILE"), before + 3 * np.log(2))


def test_a_single_crack_by_date_says_how_far_it_rests_on_the_prior():
    model = fitted(
        ONE.assign(cycles=pd.Timestamp("2020-01-01") + pd.to_timedelta(ONE.cycles / 100, unit="D"))
    )
    due = model.next_inspection(30, 0.05, "S1")
    assert model.failure_probability(30, due, "S1") == pytest.approx(0.05, abs=1e-3)
    influence = model.prior_influence(30, 0.05, "S1")
    assert influence["exponent higher"] < influence["as stated"] < influence["exponent lower"]
    assert model.check().status == "cannot tell"
    assert "depends partly on the prior" in " ".join(model.findings(30).notes)


def test_lengths_that_shrink_within_their_error_are_data():
    cycles, rng = np.arange(60) * 1000.0, np.random.default_rng(1)
    slow, still = (
        pd.DataFrame({"cycles": cycles, "length": 10 + rise * cycles + rng.normal(0, 0.2, 60)})
        for rise in (4e-5, 0)
    )
    assert (slow.length.diff() < 0).sum() > 15
    assert fitted(slow).predict(70_000, "crack").loc[0, "median"] == pytest.approx(12.8, abs=0.5)
    model = fitted(still)
    assert model.check()["growth within the error"].status == "cannot tell"
    assert model.predict(120_000, "crack").loc[0, "median"] < 11


def test_a_jump_and_an_unusual_crack_are_named():
    jumped, odd = FLEET.copy(), FLEET.copy()
    jumped.loc[(jumped.specimen == "S1") & (jumped.index >= 4), "length"] += 3
    odd.loc[odd.specimen == "S5", "cycles"] //= 3
    assert "S1 up to row 4" in fitted(jumped).check()["jumps and arrests"].seen
    check = fitted(odd).check()["unusual cracks"]
    assert (check.status, "S5" in check.seen) == ("failed", True)


@pytest.mark.parametrize(
    ("paths", "options", "words"),
    [
        (
            ONE.assign(length=ONE.length.mask(ONE.index == 5, 0.9)),
            {},
            "shrinks from .* in row 4 to its value in row 5",
        ),
        (pd.concat([FLEET, FLEET[2:3].assign(length=9.0).rename({2: 999})]), {}, "disagrees .* in row 999"),
        (ONE[:1], {}, "no growth to fit"),
        (ONE, {"stress_range": 50}, "together"),
        (
            ONE,
            {"stress_range": 50, "geometry": "centre", "width": 12},
            "reaches the geometry's end, 6, in row",
        ),
    ],
)
def test_bad_readings_are_named(paths, options, words):
    with pytest.raises(ValueError, match=words):
        CrackPropagation(paths, **options)


def test_a_limit_already_passed_names_the_row(fleet):
    with pytest.raises(ValueError, match="already reached the limit 6 in row 2"):
        fleet.life(6, 0.01, "S1")


@pytest.mark.slow
def test_virklers_panels_are_foretold(public_data):
    paths = crack_paths(pd.read_csv(public_data / "cracks" / "virkler.csv"))
    true, ratios = paths.groupby("specimen").cycles.max(), {15: [], 20: [], 30: []}
    for held in (true.index[::2], true.index[1::2]):
        rest = CrackPropagation(
            paths[~paths.specimen.isin(held)], stress_range=48.28, geometry="centre", width=152.4
        )
        rest.fit(random_seed=1)
        for name in held:
            for cut, found in ratios.items():
                model = rest.update(paths[(paths.specimen == name) & (paths.length <= cut)])
                found.append(model.life(49.8, [0.05, 0.5, 0.95], name) / true[name])
    assert np.sqrt(np.mean((np.array(ratios[20])[:, 1] - 1) ** 2)) <= 0.032
    for lower, _, upper in (np.array(found).T for found in ratios.values()):
        assert 0.8 <= np.mean((lower < 1) & (upper > 1)) <= 0.97


def test_a_new_virkler_panel_has_the_measured_life(public_data):
    lives = fitted(pd.read_csv(public_data / "cracks" / "virkler.csv")).life(
        49.8, (np.arange(200) + 0.5) / 200
    )
    assert lives.mean() == pytest.approx(257_164.5, rel=0.02)
    assert lives.std() == pytest.approx(18_447, rel=0.25)

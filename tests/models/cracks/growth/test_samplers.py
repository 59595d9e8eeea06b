"""The samplers against PyMC's own, and the simulated truth."""

import numpy as np
import pytest
from scipy import stats

from strucbayes import datasets
from strucbayes.inference.compat import group
from strucbayes.inference.cracks.growth._problem import SCALARS
from strucbayes.models import CrackGrowth, Model

pytestmark = pytest.mark.filterwarnings("ignore::strucbayes.models.ConvergenceWarning")

NAMES = ["rate", *SCALARS]


def small_model(regional):
    truth = {"jump_probability": 0.25, "jump_mean": 2.0, "jump_precision": 1.0, "rate": (0.3, 0.2)}
    cracks = datasets.simulate_crack_growth(120, parameters=truth, jump_spread=0.5, random_seed=1)
    cracks.loc[::10, ["compression", "tension"]] = 0.0
    return CrackGrowth(cracks.assign(region=cracks.region % 4), regional=regional)


@pytest.mark.parametrize(
    "regional", [pytest.param(False, marks=pytest.mark.peer), pytest.param(True, marks=pytest.mark.slow)]
)
def test_all_samplers_agree(regional, assert_same_posterior):
    model = small_model(regional)
    # The thesis's sampler mixes slowly, and one short chain understates its own Monte Carlo error.
    reference = model.fit(3000, tune=400, chains=2, sampler="pymc", random_seed=1, progressbar=False)
    names = NAMES + ["jump_spread", "region_jump_mean"] * regional
    assert_same_posterior(model.fit(20_000, sampler="paper", random_seed=2), reference, names)
    assert_same_posterior(model.fit(3000, chains=1, random_seed=3), reference, names)


@pytest.mark.slow
@pytest.mark.parametrize("regional", [False, True])
def test_pymc_scores_and_replicates_the_cracks_as_we_do(regional):
    model = small_model(regional)
    model.fit(300, chains=1, random_seed=1)
    assert np.allclose(model.log_likelihood()["log_length"], Model._log_likelihood(model)["log_length"])
    drawn = group(model.sample_posterior_predictive(random_seed=1), "posterior_predictive")["log_length"]
    y = drawn.to_numpy()[0] - np.log(model.cracks.initial_length.fillna(1.0).to_numpy())
    scores = model._fit_draws.predictive().cdf(y)
    assert stats.kstest(scores.ravel(), "uniform").pvalue > 1e-3
    prior = group(model.sample_prior_predictive(20, random_seed=1), "prior_predictive")["log_length"]
    assert np.isfinite(prior).all()


@pytest.mark.parametrize(
    ("sampler", "draws"), [("auto", 400), pytest.param("paper", 2000, marks=pytest.mark.slow)]
)
def test_table_6_1_is_recovered_from_2500_simulated_cracks(sampler, draws):
    model = CrackGrowth(datasets.simulate_crack_growth(2500, random_seed=1), priors="paper")
    model.fit(draws, tune=draws // 2, chains=2, sampler=sampler, random_seed=1)
    table = model.summary()
    published = [0.08, 0.06, 23.8, 0.03, 0.64, 0.07, 4.16, 1.41]
    assert (np.abs(table["mean"] - published) < stats.norm.isf(1e-3 / 16) * table["sd"]).all()
    # Eq. 6.9 as printed halves these two, which must be far outside the posterior.
    assert (table["sd"] < table["mean"] / 5)[["jump_probability", "start_precision"]].all()


def test_the_unit_of_length_or_stress_changes_nothing(assert_same_posterior):
    cracks = datasets.simulate_crack_growth(200, parameters={"jump_probability": 0.1}, random_seed=2)
    scaled = cracks.assign(
        **cracks[["length", "initial_length"]] * 1e-6, **cracks[["compression", "tension"]] * 1e6
    )
    first, second = (
        group(CrackGrowth(frame).fit(chains=2, random_seed=seed), "posterior")
        for seed, frame in enumerate([cracks, scaled])
    )
    second = second.assign(rate=second["rate"] * 1e6, start_mean=second["start_mean"] + np.log(1e6))
    assert_same_posterior(first, second, NAMES)


@pytest.mark.slow
def test_worker_processes_repeat_the_draws_of_one_process():
    model = CrackGrowth(datasets.simulate_crack_growth(300, random_seed=1))
    for sampler in ("auto", "paper"):
        options = {"tune": 100, "chains": 2, "sampler": sampler, "random_seed": 1, "mp_ctx": "spawn"}
        alone = group(model.fit(50, cores=1, **options), "posterior")
        assert alone.equals(group(model.fit(50, cores=2, **options), "posterior"))

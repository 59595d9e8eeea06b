"""The initiation models on the simulated experiment: against nutpie, against commit 712bb57, and at scale.

Times are on the wall, with tuning included and compilation and the verdict left out, and each side has all
cores. ``--released FOLDER`` compares the field with a checkout of 712bb57, which takes
minutes. ``--full`` adds the counts under the default priors, where nutpie is slow.
"""

import os
import sys
import time
import warnings
from statistics import median
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pandas as pd
import shapely
from _measure import QUICK, RELEASED, heading, headline, installed, least_ess, seconds, table

from strucbayes import datasets
from strucbayes.models import CrackCounts, CrackField

EXPERIMENT = datasets.bone_cement_experiment(random_seed=1)
NAMES = ["beta", "rho"]
SEEDS = [1] if QUICK else [1, 2, 3]
DRAWS = 50 if QUICK else 1000
CORES = os.cpu_count() or 1

# It runs under the released version, and prints one number.
FIELD = f"""
import statistics, time, warnings, arviz
warnings.simplefilter("ignore")
from strucbayes import datasets, models
e = datasets.bone_cement_experiment(random_seed=1)
model, speeds = models.CrackField(e.load_cracks, e.windows, e.covariates), []
model.fit(2, tune=2, chains=1, progressbar=False)
for seed in {SEEDS}:
    began = time.perf_counter()
    fit = model.fit({DRAWS // 2}, chains=2, random_seed=seed, progressbar=False)
    spent, ess = time.perf_counter() - began, arviz.ess(fit, var_names={NAMES})
    speeds.append(min(float(ess[name].min()) for name in {NAMES}) / spent)
print(statistics.median(speeds))
"""


def fit(model: Any, draws: int, seed: int, **options: Any) -> tuple[float, float]:
    """The least ESS, and the seconds. Those of the verdict are taken off, since nutpie gives none."""
    spent = seconds(lambda: model.fit(draws, random_seed=seed, progressbar=False, check=False, **options))
    return least_ess(model.idata, NAMES), max(spent - seconds(model.convergence), 1e-3)


def counts(priors: str) -> None:
    import nutpie

    model = CrackCounts(EXPERIMENT.counts, EXPERIMENT.regions, priors=priors)
    compiled = nutpie.compile_pymc_model(model.pymc_model)
    fit(model, 5, 0)

    def peer(seed: int) -> tuple[float, float]:
        began = time.perf_counter()
        idata = nutpie.sample(compiled, draws=DRAWS, chains=4, cores=CORES, seed=seed, progress_bar=False)
        spent = time.perf_counter() - began
        return least_ess(idata, NAMES), spent

    found = {"auto": [fit(model, DRAWS, seed) for seed in SEEDS], "nutpie": [peer(seed) for seed in SEEDS]}
    speed = {name: median(ess / spent for ess, spent in pairs) for name, pairs in found.items()}
    table(
        [f"`CrackCounts`, {priors} priors", "least ESS of β and ρ", "seconds", "ESS a second"],
        [[name, *np.median(pairs, axis=0), speed[name]] for name, pairs in found.items()],
    )
    ratio, task = speed["auto"] / speed["nutpie"], f"220 simulated counts, {priors} priors"
    headline(
        "CrackCounts", task, "nutpie", f"{ratio:.1f}× the ESS a second", "3×, aiming for 10×", ratio >= 3
    )
    checks(model)


def checks(model: Any, **options: Any) -> None:
    whole = seconds(lambda: model.fit(random_seed=1, progressbar=False, check=False, **options))
    share = seconds(model.check) / whole
    headline(
        type(model).__name__, "the checks", "its fit", f"{share:.0%} more time", "at most 25%", share <= 0.25
    )


def field() -> None:
    model = CrackField(EXPERIMENT.load_cracks, EXPERIMENT.windows, EXPERIMENT.covariates)
    fit(model, 2, 0, tune=2, chains=1)
    found = [fit(model, DRAWS // 2, seed, chains=2) for seed in SEEDS]
    speed, task = median(ess / spent for ess, spent in found), f"{len(model.cracks):,} simulated cracks"
    table(
        ["`CrackField`", "least ESS of β and ρ", "seconds", "ESS a second"],
        [["auto", *np.median(found, axis=0), speed]],
    )
    checks(model, draws=DRAWS // 2)
    if RELEASED:
        ratio = speed / float(installed(RELEASED, "-c", FIELD))
        headline("CrackField", task, "commit 712bb57", f"{ratio:.1f}× the ESS a second", "3×", ratio >= 3)


def sweep_cost(area: float, rng: np.random.Generator) -> tuple[int, float]:
    """The cracks in one square window, at the experiment's density and clustering, and a draw's seconds."""
    side, truth = np.sqrt(area), EXPERIMENT.truth
    rate = truth["latent_rate"]
    sources = rng.uniform(0, side, (rng.poisson(truth["latent_shape"] * area * np.log1p(1 / rate)), 2))
    latent = rng.normal(sources.repeat(rng.logseries(1 / (1 + rate), len(sources)), axis=0), truth["rho"])
    cracks = np.vstack([latent % side, rng.uniform(0, side, (rng.poisson(0.09 * area), 2))])
    window = shapely.box(0, 0, side, side)
    model = CrackField(pd.DataFrame(cracks, columns=["x", "y"]), window, {"even": 1}, cell=0.9, margin=5)
    (step,) = model.steps()
    step.begin_chain(rng)
    state = step.start()
    times = [seconds(lambda: step.sweep(state)) for _ in range(4 if QUICK else 40)]
    return len(cracks), median(times[len(times) // 2 :])


def scaling() -> None:
    rng = np.random.default_rng(1)
    (few, small), (many, large) = sweep_cost(7500, rng), sweep_cost(75_000, rng)
    table(["area (mm²)", "cracks", "ms a draw"], [["7,500", few, 1e3 * small], ["75,000", many, 1e3 * large]])
    found, task = f"{large / small:.1f}× the cost", "a sweep at ten times the area and cracks"
    headline("CrackField", task, "itself", found, "about 10× (at most 13×)", large / small <= 13)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    heading("Crack initiation: the simulated bone-cement experiment", "nutpie")
    for priors in ["paper", *["default"] * ("--full" in sys.argv)]:
        counts(priors)
    field()
    scaling()

"""The initiation models on the simulated experiment: against nutpie, against the clock, and at scale.

Every fit runs on one core and is timed in CPU seconds, tuning included and compilation left out.
"""

import os
import resource
import sys
import warnings
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pandas as pd
import shapely
from _measure import QUICK, heading, headline, least_ess, table, timed

from strucbayes import datasets
from strucbayes.models import ConvergenceWarning, CrackCounts, CrackField

EXPERIMENT = datasets.bone_cement_experiment(random_seed=1)
NAMES = ["beta", "rho"]
SEEDS = [1] if QUICK else [1, 2, 3]
DRAWS = 50 if QUICK else 1000


def fit(model: Any, draws: int, **options: Any) -> tuple[Any, float]:
    """A fit and its time. That of the verdict is taken off, since nutpie gives none."""
    model.fit(2, tune=2, chains=1, progressbar=False, sampler=options.get("sampler", "auto"))
    idata, whole = timed(model.fit, draws, cores=1, progressbar=False, **options)
    return idata, whole - timed(model.convergence)[1]


def field() -> None:
    model = CrackField(EXPERIMENT.load_cracks, EXPERIMENT.windows, EXPERIMENT.covariates)
    idata, spent = fit(model, DRAWS * 3 // 4, random_seed=1)
    ess = least_ess(idata, NAMES)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    paper, slow = fit(model, DRAWS // 2, tune=DRAWS // 5, chains=2, sampler="paper", random_seed=1)
    rows = [["auto", ess, spent], ["paper", least_ess(paper, NAMES), slow]]
    table(
        ["`CrackField` sampler", "least ESS of β and ρ", "seconds", "ESS a second"],
        [[*row, row[1] / row[2]] for row in rows],
    )
    headline(
        "CrackField",
        f"{len(model.cracks):,} simulated cracks, one core",
        "none",
        f"ESS {ess:.0f} in {spent:.0f} s and {peak:.2f} GB",
        "ESS 400 in 60 s and 1 GB",
        ess >= 400 and spent <= 60 and peak <= 1,
    )


def sweep_cost(area: float, rng: np.random.Generator) -> tuple[int, float]:
    """The cracks in one square window, at the experiment's density and clustering, and a draw's seconds."""
    side, truth = np.sqrt(area), EXPERIMENT.truth
    rate = truth["latent_rate"]
    sources = rng.uniform(0, side, (rng.poisson(truth["latent_shape"] * area * np.log1p(1 / rate)), 2))
    latent = rng.normal(sources.repeat(rng.logseries(1 / (1 + rate), len(sources)), axis=0), truth["rho"])
    cracks = np.vstack([latent % side, rng.uniform(0, side, (rng.poisson(0.09 * area), 2))])
    window = shapely.box(0, 0, side, side)
    model = CrackField(pd.DataFrame(cracks, columns=["x", "y"]), window, {"even": 1}, cell=0.9, margin=5)
    (step,), point = model.steps(), model._declaration.default_point
    step.begin_chain(rng)
    times = []
    for _ in range(10 if QUICK else 60):
        (point, _), spent = timed(step.step, point)
        times.append(spent)
    return len(cracks), float(np.median(times[len(times) // 2 :]))


def scaling() -> None:
    rng = np.random.default_rng(1)
    (few, small), (many, large) = sweep_cost(7500, rng), sweep_cost(75_000, rng)
    table(["area (mm²)", "cracks", "ms a draw"], [["7,500", few, 1e3 * small], ["75,000", many, 1e3 * large]])
    found, task = f"{large / small:.1f} times the cost", "a sweep at ten times the area and cracks"
    headline("CrackField", task, "itself", found, "about 10 times (at most 13)", large / small <= 13)


def counts(priors: str) -> None:
    import nutpie

    model = CrackCounts(EXPERIMENT.counts, EXPERIMENT.regions, priors=priors)
    compiled = nutpie.compile_pymc_model(model.pymc_model)
    runs = {
        "auto": lambda seed: fit(model, DRAWS, random_seed=seed),
        "paper": lambda seed: fit(model, 2 * DRAWS, sampler="paper", random_seed=seed),
        "nutpie": lambda seed: timed(
            nutpie.sample, compiled, draws=DRAWS, chains=4, cores=1, seed=seed, progress_bar=False
        ),
    }
    found: dict[str, list[tuple[float, float]]] = {name: [] for name in runs}
    for seed in SEEDS:
        for name, run in runs.items():
            idata, spent = run(seed)
            found[name].append((least_ess(idata, NAMES), spent))
    means = {name: np.mean(pairs, axis=0) for name, pairs in found.items()}
    speed = {name: ess / spent for name, (ess, spent) in means.items()}
    table(
        [
            f"`CrackCounts`, {priors} priors",
            "least ESS of β and ρ",
            "seconds",
            "ESS a second",
            "times nutpie",
        ],
        [[name, *means[name], speed[name], speed[name] / speed["nutpie"]] for name in runs],
    )
    ratio, task = speed["auto"] / speed["nutpie"], f"220 simulated counts, {priors} priors"
    headline(
        "CrackCounts", task, "nutpie", f"{ratio:.1f} times the ESS a second", "1, aiming for 3", ratio >= 1
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", ConvergenceWarning)
    heading("Crack initiation: the simulated bone-cement experiment", "nutpie")
    field()  # First, so that the peak memory is its own.
    scaling()
    counts("default")
    counts("paper")

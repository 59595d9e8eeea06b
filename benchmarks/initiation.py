"""The initiation models on simulated cracks: the counts against nutpie, the checks' cost, and scaling.

Times are on the wall, on every core. Ours include tuning and the verdict on convergence. ``--full`` adds the
counts under the default priors, where nutpie is slow.
"""

import os
import sys
import warnings
from functools import partial
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pandas as pd
import shapely
from _measure import QUICK, against_nutpie, heading, headline, seconds, table, timed
from scipy.spatial.distance import cdist

from strucbayes import datasets
from strucbayes.inference.cracks.field import _sweep
from strucbayes.inference.cracks.initiation_step import from_state
from strucbayes.models import CrackCounts, CrackField

EXPERIMENT = datasets.bone_cement_experiment(random_seed=2)
DRAWS = 50 if QUICK else 1000


def from_the_thesis(beta: list[float], rho: float, specimens: int) -> np.ndarray:
    """Counts from the thesis's discrete model, in the experiment's regions."""
    rng = np.random.default_rng(31)
    regions = EXPERIMENT.regions
    window = regions["window"].to_numpy()
    distance = cdist(regions[["x", "y"]], regions[["x", "y"]])
    omega = (window[:, None] == window) * np.exp(-0.5 * (distance / rho) ** 2) / (2 * np.pi * rho**2)
    latent = rng.gamma(1, 10, (specimens, len(regions))) @ omega
    density = regions[["compression", "tension"]].to_numpy() @ beta + latent
    return rng.poisson(regions["area"].to_numpy() * density)


def counts(priors: str) -> None:
    cases = {
        "the experiment, 220 counts": EXPERIMENT.counts,
        "as Table 4.1, 44 counts": from_the_thesis([0.01, 0.03], 3.0, specimens=1),
        "as Table 4.2, 220 counts": from_the_thesis([0.0025, 0.0016], 2.24, specimens=5),
    }
    rows = []
    for name, values in cases.items():
        build = partial(CrackCounts, values, EXPERIMENT.regions, priors=priors)
        ours, theirs = against_nutpie(build, DRAWS)
        rows.append([name, ours, theirs, ours / theirs])
    table([f"`CrackCounts`, {priors} priors", "least ESS a second", "nutpie's", "ratio"], rows)
    ratio = min(row[-1] for row in rows)
    task = f"ESS a second under the {priors} priors, the least of three data sets"
    headline("CrackCounts", task, "nutpie", f"{ratio:.1f}×", "5×, aim 10×", ratio >= 5)


def checks(model: Any, draws: int) -> None:
    quiet = {"random_seed": 1, "progressbar": False, "check": False}
    model.fit(2, tune=2, chains=1, **quiet)
    whole = seconds(lambda: model.fit(draws, **quiet))
    share = seconds(model.check) / whole
    name = type(model).__name__
    headline(name, "time of the checks", "its fit", f"{share:.2f}×", "at most 0.25×", share <= 0.25)


def sweep_cost(area: float, rng: np.random.Generator) -> list[Any]:
    """A row for one square window, at the experiment's density and clustering.

    A chain chooses how many updates of each kind make a sweep, so the last column holds those numbers fixed.
    A crack's update looks at everything within a few ρ, so the cost also grows with the fitted ρ.
    """
    side = np.sqrt(area)
    truth = EXPERIMENT.truth
    rate = truth["latent_rate"]
    sources = rng.uniform(0, side, (rng.poisson(truth["latent_shape"] * area * np.log1p(1 / rate)), 2))
    latent = rng.normal(sources.repeat(rng.logseries(1 / (1 + rate), len(sources)), axis=0), truth["rho"])
    cracks = np.vstack([latent % side, rng.uniform(0, side, (rng.poisson(0.09 * area), 2))])
    window = shapely.box(0, 0, side, side)
    model = CrackField(pd.DataFrame(cracks, columns=["x", "y"]), window, {"even": 1}, cell=0.9, margin=5)
    (step,) = model.steps()
    step.begin_chain(rng)
    state = step.start()
    for _ in range(4 if QUICK else 100):
        step.sweep(state)

    step.tune = False
    beta, theta = from_state(state, step.prior)
    arguments = (beta, state["log_field"], theta, step.data, step.prior, 1, 20, step._step_sizes, 0.0, rng)
    repeats = range(2 if QUICK else 15)
    fixed = np.median([timed(_sweep.sweep, *arguments)[1] for _ in repeats])
    chosen = np.median([timed(step.sweep, state)[1] for _ in repeats])
    return [area, len(cracks), float(state["rho"]), step._schedule(), 1e3 * chosen, 1e3 * fixed]


def scaling() -> None:
    rng = np.random.default_rng(1)
    small, large = (sweep_cost(area, rng) for area in (7500, 75_000))
    table(["area (mm²)", "cracks", "ρ", "updates of each kind", "ms a sweep", "with (1, 20)"], [small, large])
    ratio = large[-2] / small[-2]
    task = "a sweep at ten times the area and cracks"
    headline("CrackField", task, "itself", f"{ratio:.1f}× the cost", "about 10× (at most 13×)", ratio <= 13)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    heading("Crack initiation: the simulated bone-cement experiment", "nutpie")
    counts("paper")
    if "--full" in sys.argv:
        counts("default")
    checks(CrackCounts(EXPERIMENT.counts, EXPERIMENT.regions), DRAWS)
    checks(CrackField(EXPERIMENT.load_cracks, EXPERIMENT.windows, EXPERIMENT.covariates), DRAWS // 2)
    scaling()

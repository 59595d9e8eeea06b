"""The sampler against NUTS on the same declaration, the EM against the paper's time, and their scaling.

All data are simulated. Every time is CPU time on one core, with compilation left out.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import nutpie
import pymc as pm
from _measure import QUICK, heading, headline, least_ess, table, timed

from strucbayes import datasets
from strucbayes.models import ModalUpdating, Structure, identify_modes

HYPERPARAMETERS = ["mu_theta", "sd_theta", "vine", "frequency_discrepancy", "shape_discrepancy"]
DRAWS = 50 if QUICK else 1000
NAME = "ModalUpdating"


def builder(case: datasets.VibrationCase) -> Callable[..., ModalUpdating]:
    """What makes a new model of the case's first data sets, once its modes are identified."""
    modes = identify_modes(case.records, case.fs, case.bands) if case.records else case.modes
    return lambda sets=None: ModalUpdating(
        Structure(**case.matrices), modes.isel(dataset=slice(sets)), case.sensors
    )


def against_nuts() -> None:
    """Two chains each, tuning included. NUTS is given a start in the posterior's bulk."""
    model = builder(datasets.three_storey_frame())()
    model.fit(10, tune=10, chains=1)
    declared, start = model.pymc_model, model._start(np.random.default_rng(1))
    compiled = nutpie.compile_pymc_model(declared, initial_points=start, jitter_rvs=set())
    peer = partial(nutpie.sample, compiled, draws=DRAWS, chains=2, cores=1, seed=1, progress_bar=False)
    with declared:
        step = pm.NUTS()
    own = {"chains": 2, "cores": 1, "random_seed": 1, "progressbar": False, "tune": DRAWS // 2}
    runs = {
        "`fit()`": lambda: model.fit(DRAWS, chains=2, random_seed=1),
        "nutpie": lambda: peer(tune=min(DRAWS, 400)),
        "nutpie, low-rank": lambda: peer(tune=min(DRAWS, 800), adaptation="low_rank"),
        "PyMC's NUTS": lambda: pm.sample(
            DRAWS // 2, step=step, model=declared, initvals=start, compute_convergence_checks=False, **own
        ),
    }
    rows = []
    for name, run in runs.items():
        idata, spent = timed(run)
        stats = idata["sample_stats"]
        if name == "PyMC's NUTS":  # It compiles its trace, and times only what follows.
            spent = min(spent, stats.attrs["sampling_time"])
        ess = least_ess(idata, HYPERPARAMETERS)
        rows.append(
            [name, spent, ess, ess / spent, int(stats["diverging"].sum()) if "diverging" in stats else 0]
        )
    table(["three-storey frame, 19 data sets", "seconds", "least bulk ESS", "a second", "divergences"], rows)
    best = max(rows[1:], key=lambda row: row[3])
    ratio = rows[0][3] / best[3]
    headline(
        NAME, "ESS a second, 19 data sets", f"the best NUTS ({best[0]})", f"{ratio:.1f}×", "5×", ratio >= 5
    )


def em() -> None:
    """From the matrices and the modes, so that the footbridge's reduction counts."""
    cases = {
        "the two-storey frame": (datasets.two_storey_frame(), 1, "the paper's 26 s, on its own machine"),
        "the footbridge": (datasets.footbridge(3 if QUICK else 19), 60, "none"),
    }
    for name, (case, limit, peer) in cases.items():
        build = builder(case)
        found, spent = timed(lambda build=build: build().optimize())
        met = spent < limit and bool(found.attrs["converged"])
        headline(NAME, f"EM on {name}", peer, f"{spent:.2g} s", f"{limit} s", met)


def scaling() -> None:
    """Linear means that ten times the data sets take at most ten times as long, give or take a fifth."""
    sizes = [5, 50] if QUICK else [19, 38, 95, 190]
    build, rows = builder(datasets.three_storey_frame(sizes[-1])), []
    for sets in sizes:
        found, optimising = timed(lambda sets=sets: build(sets).optimize())
        idata, fitting = timed(
            lambda sets=sets: build(sets).fit(DRAWS // 2, chains=2, cores=1, progressbar=False, random_seed=1)
        )
        rows.append(
            [sets, optimising, found.attrs["ecm_iterations"], fitting, least_ess(idata, HYPERPARAMETERS)]
        )
    table(
        ["data sets", "`optimize()`, seconds", "its iterations", "`fit()`, seconds", "least bulk ESS"], rows
    )
    ratios = [rows[-1][column] / rows[0][column] for column in (1, 3)]
    found = "EM {:.1f}×, fit {:.1f}× the time".format(*ratios)
    headline(NAME, f"{sizes[-1]} data sets", f"itself on {sizes[0]}", found, "linear", max(ratios) <= 12)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Not converged")  # The tables give the ESS itself.
    heading("Finite-element updating", "nutpie")
    against_nuts()
    em()
    scaling()

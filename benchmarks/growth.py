"""Crack growth on simulated cracks: effective draws a second against nutpie and the thesis, and scaling."""

import os
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import nutpie
from _measure import QUICK, heading, headline, least_ess, table

from strucbayes import datasets
from strucbayes.inference.growth._problem import SCALARS
from strucbayes.models import ConvergenceWarning, CrackGrowth

DRAWS, CHAINS = (250, 2) if QUICK else (1000, 4)
SIZES = (500, 1500, 5000) if QUICK else (2500, 7500, 25_000)
ONE_CORE = {"chains": CHAINS, "cores": 1, "random_seed": 1, "progressbar": False}
# Time counts as linear while the cost of a crack grows by no more than this.
LINEAR = 1.25


def measure(run: Callable[[], Any]) -> tuple[float, float]:
    """CPU seconds, tuning included, and the least bulk ESS."""
    start = time.process_time()
    idata = run()
    return time.process_time() - start, least_ess(idata, ["rate", *SCALARS])


def compiled(n: int, *samplers: str) -> CrackGrowth:
    """A model of ``n`` cracks whose compilation is behind it."""
    model = CrackGrowth(datasets.simulate_crack_growth(n, random_seed=1))
    for sampler in samplers:
        model.fit(5, tune=60, sampler=sampler, **ONE_CORE)
    return model


def samplers() -> None:
    """Each on one core with its own default tuning. The thesis's scheme runs longer, to measure its ESS."""
    model, task = compiled(SIZES[0], "auto", "paper"), f"{SIZES[0]:,} cracks"
    peer = partial(
        nutpie.sample, nutpie.compile_pymc_model(model.pymc_model), cores=1, seed=1, progress_bar=False
    )
    peer(draws=5, tune=5, chains=1)
    runs = {
        '`"auto"`': partial(model.fit, DRAWS, **ONE_CORE),
        "nutpie": partial(peer, draws=DRAWS, chains=CHAINS),
        '`"paper"`': partial(model.fit, 10 * DRAWS, sampler="paper", **ONE_CORE),
    }
    found = {name: measure(run) for name, run in runs.items()}
    rates = {name: ess / spent for name, (spent, ess) in found.items()}
    ratios = {name: rates['`"auto"`'] / rate for name, rate in rates.items()}
    table(
        [task, "CPU seconds", "least bulk ESS", "ESS a second", '`"auto"` is faster by'],
        [[name, *found[name], rates[name], ratios[name]] for name in runs],
    )
    for name, target in (("nutpie", 3), ('`"paper"`', 10)):
        ratio = ratios[name]
        headline("CrackGrowth", f"ESS a second, {task}", name, f"{ratio:.3g}×", f"{target}×", ratio >= target)


def scaling() -> None:
    """The default sampler on one core."""
    found = {n: measure(partial(compiled(n, "auto").fit, DRAWS, **ONE_CORE)) for n in SIZES}
    table(
        ["cracks", "CPU seconds", "seconds for each 1,000 cracks", "least bulk ESS"],
        [[f"{n:,}", spent, 1000 * spent / n, ess] for n, (spent, ess) in found.items()],
    )
    first, _, last = (spent / n for n, (spent, _) in found.items())
    task, peer = f"time for each of {SIZES[-1]:,} cracks", f"itself on {SIZES[0]:,}"
    headline("CrackGrowth", task, peer, f"{last / first:.2f}×", f"at most {LINEAR}×", last <= LINEAR * first)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ConvergenceWarning)
    heading(f"Crack growth: simulated cracks, {CHAINS} chains of {DRAWS:,} draws", "nutpie")
    samplers()
    scaling()

"""Effective draws a second against nutpie, the inner loop, and growth to a million simulated peaks.

Everything runs on one core and is timed in CPU seconds.
"""

import json
import logging
import os
import resource
import subprocess
import sys
import warnings
from functools import partial

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from _measure import QUICK, heading, headline, least_ess, table, timed
from numba import njit

from strucbayes import datasets
from strucbayes.inference.mixture._passes import log_likelihood, scratch
from strucbayes.models import GaussianMixture

NAMES = ("mu", "sigma2", "weight")
ONE_CORE = {"cores": 1, "progressbar": False, "random_seed": 1}


def tsing_ma(size: int = 4200) -> GaussianMixture:
    return GaussianMixture(datasets.simulate_mixture("tsing-ma", size, random_seed=1), 5, priors="paper")


def against_nutpie() -> None:
    """Tuning is timed and compilation is not. nutpie is given our start, and our relabelling."""
    import nutpie

    model, draws = tsing_ma(), 50 if QUICK else 1000
    model.fit(10, tune=300, chains=1, **ONE_CORE)
    start = model._start(np.random.default_rng(1))
    compiled = nutpie.compile_pymc_model(model.pymc_model, initial_points=start, jitter_rvs=set())
    tune = min(draws, 400)  # The default on both sides.
    options = {"draws": draws, "tune": tune, "chains": 4, "cores": 1, "seed": 1}
    runs = {
        "`fit()`": lambda: model.fit(draws, tune=tune, **ONE_CORE),
        '`fit(sampler="paper")`': lambda: model.fit(draws, tune=tune, sampler="paper", **ONE_CORE),
        "nutpie": lambda: model.relabel(nutpie.sample(compiled, progress_bar=False, **options)),
    }
    rows = []
    for name, run in runs.items():
        idata, seconds = timed(run)
        rows.append([name, seconds, ess := least_ess(idata, NAMES), ess / seconds])
    table(
        [f"4 chains of {draws:,} draws", "seconds", "least bulk ESS", "ESS a second", "times nutpie"],
        [[*row, row[3] / rows[-1][3]] for row in rows],
    )
    ratio, task = rows[0][3] / rows[-1][3], "least ESS a second, 4,200 peaks, 5 components"
    headline("GaussianMixture", task, "nutpie", f"{ratio:.0f} times", "10 times, aim 30", ratio >= 10)


@njit(fastmath=True)
def with_libm(y: np.ndarray, theta: np.ndarray) -> float:
    """The same sum with the C library's exp and log, and no guard against underflow."""
    heights, slopes, found = theta[2] / np.sqrt(2 * np.pi * theta[1]), -0.5 / theta[1], 0.0
    for value in y:
        density = 0.0
        for j in range(theta.shape[1]):
            density += heights[j] * np.exp(slopes[j] * (value - theta[0, j]) ** 2)
        found += np.log(density)
    return found


def inner_loop() -> None:
    y = datasets.simulate_mixture("tsing-ma", random_seed=1).to_numpy().copy()
    theta, repeats = datasets.mixture_cases().loc["tsing-ma"].to_numpy().T.copy(), 100 if QUICK else 3000
    loops = {
        "vectorised": partial(log_likelihood, y, np.ones(len(y)), theta, scratch(5)),
        "scalar numba": partial(with_libm, y, theta),
    }
    np.testing.assert_allclose(*(loop() for loop in loops.values()), rtol=1e-12)
    times = {name: timed(lambda f=loop: [f() for _ in range(repeats)])[1] for name, loop in loops.items()}
    table(
        ["log-likelihood of 4,200 peaks", "µs", "times ours"],
        [[name, 1e6 * t / repeats, t / times["vectorised"]] for name, t in times.items()],
    )


def one_size(size: int) -> None:
    """A fit and its answers, in a process of its own so that the peak of memory is theirs."""
    draws = 20 if QUICK else 250
    tsing_ma().fit(10, tune=300, chains=1, **ONE_CORE)

    def fit() -> GaussianMixture:
        model = tsing_ma(size)
        model.fit(draws, tune=draws, chains=2, **ONE_CORE)
        return model

    model, seconds = timed(fit)
    model.quantile(0.999), model.membership(), model.loo(), model.plot()
    unit = 1e9 if sys.platform == "darwin" else 1e9 / 1024
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit
    print(json.dumps([seconds, least_ess(model.idata, NAMES), memory]))


def growth() -> None:
    rows = []
    for size in (10_000, 30_000) if QUICK else (10_000, 100_000, 1_000_000):
        command = [sys.executable, __file__, "--size", str(size), *sys.argv[1:]]
        seconds, ess, memory = json.loads(subprocess.check_output(command).splitlines()[-1])
        rows.append([size, seconds, 1e6 * seconds / size, ess, memory])
    table(["peaks", "seconds for 2 short chains", "µs a peak", "least bulk ESS", "peak GB"], rows)
    (fewer, shorter, *_), (size, seconds, _, _, memory) = rows[-2:]
    power = np.log(seconds / shorter) / np.log(size / fewer)
    task, target = f"time from {fewer:,} to {size:,} peaks", "linear (power under 1.1)"
    headline("GaussianMixture", task, "itself", f"power {power:.2f}", target, power < 1.1)
    headline(
        "GaussianMixture", f"memory for {size:,} peaks", "none", f"{memory:.2f} GB", "under 1 GB", memory < 1
    )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")  # Plain Gibbs and the short chains are not meant to converge.
    if "--size" in sys.argv:
        one_size(int(sys.argv[2]))
    else:
        heading("Mixture: peaks simulated from the Tsing Ma estimates, under the paper's prior", "nutpie")
        growth()  # First, since a child process inherits its parent's peak of memory.
        inner_loop()
        against_nutpie()

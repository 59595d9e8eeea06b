"""Steps and growth in simulated crack logs: accuracy and time beside Rbeast and ruptures, and the scaling.

Neither peer takes a lagged covariate, so both get the readings with our robust estimate of its part taken
out. ``--full`` runs 20 seeds in place of one.
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import Rbeast
import ruptures
from _measure import QUICK, heading, headline, peak_memory, seconds, table
from threadpoolctl import threadpool_limits

from strucbayes.datasets import simulate_crack_log
from strucbayes.datasets.signals import timed
from strucbayes.datasets.signals.covariates import align_covariates, estimate_effects
from strucbayes.models import TrendChangePoints

SEEDS = range(20 if "--full" in sys.argv else 1)
DAYS, NEAR = 20 if QUICK else 60, 24
MIDDLE, LAST = DAYS / 2, DAYS - 10 / 24
DAMS = Path(__file__).parents[2] / "shared" / "data" / "dams"
CASES = {
    "healthy, lagged by 6 h": {"lag": 6},
    "healthy, wandering noise": {"wander": 0.01},
    "healthy, 2 % spikes": {"spikes": 0.02},
    "a step of 0.2 mm": {"steps": {MIDDLE: 0.2}, "lag": 3},
    "growth of 1 mm a year": {"rates": {MIDDLE: 1.0}},
    "a step 10 readings before the end": {"steps": {LAST: 1.0}},
    "two steps in wandering noise": {"steps": {MIDDLE: 0.05, MIDDLE + 2.5: 0.05}, "wander": 0.005},
    "a slip of 1 mm in 6 days": {"rates": {MIDDLE: 60.0, MIDDLE + 6: -60.0}},
}


def ours(log: pd.DataFrame, seed: int, **options: int) -> list[int]:
    model = TrendChangePoints(log.width, covariates=log.temperature)
    model.fit(**{"draws": 25, "tune": 25} if QUICK else options, random_seed=seed, progressbar=False)
    return model.changes()["position"].tolist()


def adjusted(log: pd.DataFrame) -> np.ndarray:
    covariates = align_covariates(log.temperature, log.width, timed(log.width))
    assert covariates
    return log.width.to_numpy() - estimate_effects(log.width.to_numpy(), covariates).part(covariates)


def by_rbeast(log: pd.DataFrame, seed: int) -> list[int]:
    """With its model of outliers, and segments as short as the cases need."""
    quiet = {"quiet": True, "print_param": False, "print_progress": False, "print_warning": False}
    options = {"season": "none", "hasOutlier": True, "tseg_minlength": 5, "mcmc_seed": seed + 1}
    trend = Rbeast.beast(adjusted(log), start=0, **options, **quiet).trend
    return [int(at) for at, chance in zip(trend.cp, trend.cpPr, strict=True) if chance >= 0.5]


def by_ruptures(log: pd.DataFrame, seed: int) -> list[int]:
    """Straight pieces by PELT, with the BIC's penalty on the noise's long-run variance."""
    y = adjusted(log)
    near, far = (np.median(np.abs((d := y[k:] - y[:-k]) - np.median(d))) ** 2 / 0.91 for k in (1, 24))
    kept = np.clip(1 - near / far, 0, 0.99)
    signal = np.column_stack([y, np.ones(y.size), np.arange(y.size) / y.size])
    search = ruptures.Pelt(model="linear", min_size=5, jump=10).fit(signal)
    return search.predict(pen=3 * np.log(y.size) * far * (1 + kept) / (1 - kept))[:-1]


def score(found: list[int], truth: list[float]) -> tuple[int, int]:
    """The misses and false alarms. A change found counts for one true change within ``NEAR`` readings."""
    left = list(found)
    for at in truth:
        if left and abs((nearest := min(left, key=lambda row: abs(row - at))) - at) <= NEAR:
            left.remove(nearest)
    return len(truth) - len(found) + len(left), len(left)


def accuracy(methods: dict[str, Callable[[pd.DataFrame, int], list[int]]]) -> None:
    rows, totals = [], {name: np.zeros(3) for name in methods}
    for case, options in list(CASES.items())[3:5] if QUICK else CASES.items():
        truth = [24 * day for kind in ("steps", "rates") for day in options.get(kind, ())]
        logs, cells = [simulate_crack_log(DAYS, **options, random_seed=seed) for seed in SEEDS], []
        for name, method in methods.items():
            found: list[list[int]] = []
            spent = seconds(lambda: found.extend(map(method, logs, SEEDS)))  # noqa: B023
            errors = np.sum([score(each, truth) for each in found], axis=0)
            totals[name] += [*errors, spent / len(SEEDS) / len(CASES)]
            cells.append("{} / {}".format(*errors))
        rows.append([case, *cells])
    rows.append(["all", *(f"{total[0]:.0f} / {total[1]:.0f}" for total in totals.values())])
    rows.append(["seconds a series", *(f"{total[2]:.2g}" for total in totals.values())])
    table([f"misses / false alarms in {len(SEEDS)} × {24 * DAYS:,} readings", *methods], rows)
    errors = {name: int(total[:2].sum()) for name, total in totals.items()}
    mine, *theirs = errors.values()
    found_text = f"{mine}, against {' and '.join(map(str, theirs))}"
    headline("trend", "misses and false alarms", "Rbeast, ruptures", found_text, "fewest", mine < min(theirs))


def converging(task: str, log: pd.DataFrame, limit: float) -> None:
    """Default fits on three seeds, with their checks. The first column is the sensor's."""
    spent = []
    converged = 0
    for seed in (11, 12, 13):
        model = TrendChangePoints(log.iloc[:, 0], covariates=log.iloc[:, 1:])
        spent.append(seconds(partial(model.fit, random_seed=seed, progressbar=False)))
        converged += bool(model.convergence())
    found = f"at most {max(spent):.1f} s and {peak_memory():.2f} GB; {converged} of 3 converged"
    is_met = converged == 3 and max(spent) < limit and peak_memory() < 1
    headline("trend", task, "", found, f"{limit} s, under 1 GB", is_met)


def measured_logs() -> None:
    """An hourly extensometer with the reservoir's level, and a weekly one with its weather, if at hand."""
    if QUICK or not DAMS.exists():
        return
    options = {"index_col": 0, "parse_dates": True}
    hourly = pd.read_csv(DAMS / "dam-2-hourly.csv", sep=";", encoding="latin1", usecols=[4, 6, 8], **options)
    converging("a dam's 13,109 hourly readings", hourly, 30)
    converging("the last 8,000 of those", hourly[-8000:], 15)
    converging("a dam's weekly readings with its weather", pd.read_csv(DAMS / "dam-6.csv", **options), 15)


def checks_under_blas_threads() -> None:
    """In CPU time, since idle BLAS threads spin."""
    log = simulate_crack_log(DAYS, every="15min", steps={MIDDLE: 0.05}, lag=3, random_seed=11)
    spent = []
    for threads in (1, os.cpu_count()):
        model = TrendChangePoints(log.width, covariates=log.temperature)
        model.fit(25 if QUICK else None, random_seed=1, check=False, progressbar=False)
        with threadpool_limits(threads, "blas"):
            start = time.process_time()
            model.check()
            spent.append(time.process_time() - start)
    ratio = spent[1] / spent[0]
    task = "CPU time of `check()` with all BLAS threads"
    headline("trend", task, "one thread", f"{ratio:.2f}×", "1×", ratio < 1.2)


def site_night() -> None:
    """The whole command, on sensors with 4,000 hourly rows and a thermometer. Every fifth has had a step."""
    count, days = (2, 10) if QUICK else (50, 4000 / 24)
    columns = {}
    for j in range(count):
        steps = {days / 2: 0.05} if j % 5 == 0 else {}
        log = simulate_crack_log(days + 1, lag=3, wander=0.001, steps=steps, random_seed=j)
        columns |= {f"{name} {j}": log[name] for name in log}
    logs = pd.DataFrame(columns)
    site = pd.DataFrame({"sensor": [f"width {j}" for j in range(count)], "upper": 2})
    site["covariates"] = [f"temperature {j}" for j in range(count)]
    with tempfile.TemporaryDirectory() as folder:
        site.to_csv(Path(folder, "site.csv"), index=False)
        command = [sys.executable, "-m", "strucbayes", "scan", "log.csv", "--site", "site.csv"]
        for night, rows in (("the first night", logs[:-24]), ("the next night", logs[-24:])):
            rows.to_csv(Path(folder, "log.csv"))
            spent = seconds(partial(subprocess.run, command, cwd=folder, capture_output=True))
            result = Path(folder, "results", "sensors.csv")
            statuses = pd.read_csv(result)["status"].value_counts()
            result.unlink()  # A night that fails must not be scored on the one before.
            found = f"{spent:.0f} s; " + ", ".join(f"{n} {status}" for status, n in statuses.items())
            headline("trend", f"{night} of {count} sensors", "", found, "about 60 s", spent < 75)


def scaling() -> None:
    days, short = 20 if QUICK else 730, {"draws": 20, "tune": 20, "chains": 2}
    logs = [simulate_crack_log(k * days, rates={0.7 * k * days: 1}, lag=6, random_seed=1) for k in (1, 10)]
    default = float(np.median([seconds(partial(ours, logs[0], seed)) for seed in range(1 if QUICK else 3)]))
    small, large = (seconds(partial(ours, log, 1, **short)) for log in logs)
    rows = [[f"{len(logs[0]):,} hourly readings at the defaults, with checks", f"{default:.1f} s"]]
    rows.append(["ten times as many readings, at equal draws", f"{large / small:.1f} times as long"])
    table(["task", "found"], rows)
    headline("trend", "two years of hourly readings", "", f"{default:.1f} s", "about 10 s", default < 12)
    headline("trend", "ten times as many", "", f"{large / small:.1f}×", "at most 10×", large / small < 13)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    heading("Steps and growth", "Rbeast", "ruptures")
    ours(simulate_crack_log(5, random_seed=0), 0, draws=10, tune=10)
    measured_logs()
    checks_under_blas_threads()
    accuracy({"strucbayes": ours, "Rbeast": by_rbeast, "ruptures": by_ruptures})
    scaling()
    site_night()

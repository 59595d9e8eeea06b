"""``strucbayes scan`` on a simulated bridge: 16 sensors, 43,200 readings a day, a raw 16-bit file a day.

The Bayesian model gets 5 days. With --full it and CMAD get 3 and 30, which shows any growth of memory.
"""

import json
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import psutil
from _measure import QUICK, heading, headline, table

from strucbayes.datasets import simulate_crack_width

FULL = "--full" in sys.argv
SENSORS, DAYS, FEW_DAYS = (2, 2, 1) if QUICK else (16, 30 if FULL else 5, 3)
STEP = 0.0005
MOST_GROWTH, GAIN = 1.1, 1.7


class Run(NamedTuple):
    method: str
    sensors: int
    days: int
    workers: int
    seconds: float
    rate: float
    steady_rate: float
    main_memory: float
    worker_memory: float


def write_bridge(folder: Path) -> None:
    names = [f"gauge {n + 1}" for n in range(SENSORS)]
    layout = {"channels": names, "factor": STEP, "sampling_rate": 0.5, "start_in_name": "%Y%m%d"}
    (folder / "layout.json").write_text(json.dumps(layout))
    rng = np.random.default_rng(1)
    for day in pd.date_range("2016-06-01", periods=DAYS):
        kinds = rng.choice(["clear", "quiet"], SENSORS)
        widths = np.column_stack([simulate_crack_width(kind, random_seed=rng)["width"] for kind in kinds])
        np.rint(widths / STEP).astype("<i2").tofile(folder / f"{day:%Y%m%d}.mdt")


def run(folder: Path, method: str, sensors: int, days: int, workers: int) -> Run:
    """The whole command, from its start to its report, with the peak memory of each process in MB."""
    out = Path(tempfile.mkdtemp(dir=folder))
    command = [sys.executable, "-m", "strucbayes", "scan", *sorted(folder.glob("*.mdt"))[:days], "--out", out]
    command += [
        "--layout",
        folder / "layout.json",
        "--method",
        method,
        f"--workers={workers}",
        "--no-progress",
    ]
    command += [f"--column=gauge {n + 1}" for n in range(sensors)]
    start, peaks = time.perf_counter(), {}
    with psutil.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                for each in [process, *process.children()]:
                    peaks[each.pid] = max(peaks.get(each.pid, 0), each.memory_info().rss / 1e6)
            time.sleep(0.2)
    seconds = time.perf_counter() - start
    scanned = (pd.read_csv(out / "coverage.csv")["status"] == "scanned").sum()
    if scanned != sensors * days:
        raise RuntimeError(f"Only {scanned} of {sensors * days} sensor-days were scanned.")
    # From the file that was finished first to the last, which leaves out starting the workers and the report.
    stored = sorted(path.stat().st_mtime for path in out.glob("store/*/*.json"))
    steady = sensors * (days - 1) / (stored[-1] - stored[0]) if days > 1 else np.nan
    main = peaks.pop(process.pid)
    return Run(method, sensors, days, workers, seconds, scanned / seconds, steady, main, max(peaks.values()))


def report(few: Run | None, one: Run, two: Run) -> None:
    task = f"{one.method}, {one.sensors * one.days} sensor-days"
    gains = {"the whole command": two.rate / one.rate, "once started": two.steady_rate / one.steady_rate}
    for part, gain in gains.items():
        headline(
            "scan", f"{task} on two workers, {part}", "one worker", f"{gain:.2f}×", f"{GAIN}×", gain >= GAIN
        )
    overhead = two.seconds - two.sensors * two.days / two.steady_rate
    headline(
        "scan",
        f"{task}: starting, closing and the report",
        "",
        f"{overhead:.1f} s",
        "under 12 s",
        overhead < 12,
    )
    if few is not None:
        growth = max(two.main_memory / few.main_memory, two.worker_memory / few.worker_memory)
        found, target = f"{growth:.2f} × the peak memory", f"no growth ({MOST_GROWTH} ×)"
        headline("scan", task, f"{few.days} days", found, target, growth <= MOST_GROWTH)


def main() -> None:
    heading("Scanning a simulated campaign", "dask", "distributed")
    whole = [(SENSORS, FEW_DAYS, 2), (SENSORS, DAYS, 1), (SENSORS, DAYS, 2)]
    plans = {"cmad": whole, "bayes": whole} if FULL else {"bayes": whole[1:]}
    with tempfile.TemporaryDirectory() as name:
        write_bridge(folder := Path(name))
        runs = [[run(folder, method, *size) for size in sizes] for method, sizes in plans.items()]
    header = [
        "method",
        "sensors",
        "days",
        "workers",
        "s, with start-up",
        "sensor-days a second",
        "once started",
    ]
    table([*header, "main process, MB", "largest worker, MB"], [each for some in runs for each in some])
    for *few, one, two in runs:
        report(few[0] if few else None, one, two)


if __name__ == "__main__":
    main()

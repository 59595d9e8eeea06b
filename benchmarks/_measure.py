"""What the benchmarks share. Run them one at a time, on an idle machine."""

import logging
import os
import platform
import sys
import time
from collections.abc import Callable, Sequence
from importlib.metadata import version
from statistics import median
from typing import Any

import xarray as xr

# With --quick a benchmark only shows that it runs.
QUICK = "--quick" in sys.argv
HEADLINE = "Headline: "
logging.disable(logging.WARNING)  # Importing PyMC would undo a level set on its own logger.


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The median wall time of ``work``."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return median(times)


def timed(work: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    """The result of ``work``, and the CPU seconds that it took."""
    start = time.process_time()
    return work(*arguments, **options), time.process_time() - start


def heading(title: str, *peers: str) -> None:
    """Print the title, the machine and the versions."""
    versions = ", ".join(f"{name} {version(name)}" for name in ("pymc", "numba", *peers))
    machine = f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}"
    print(f"\n## {title}\n\n{machine}, {versions}")


def table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Print a Markdown table."""
    print()
    for row in [header, ["---"] * len(header), *rows]:
        print(
            "| " + " | ".join(f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in row) + " |"
        )


def headline(model: str, task: str, peer: str, found: str, target: str, met: bool) -> None:
    """Print a row of the one table that ``python benchmarks`` gathers."""
    print(f"\n{HEADLINE}{model} | {task} | {peer} | {found} | {target} | {'yes' if met else '**no**'}")


def least_ess(idata: Any, names: Sequence[str]) -> float:
    """The least bulk ESS over every element of the named variables."""
    from strucbayes.inference.compat import az, group

    draws = idata if isinstance(idata, xr.Dataset) else group(idata, "posterior")
    ess = az.ess(draws[list(names)], method="bulk")
    return min(float(ess[name].min()) for name in names)

"""A default fit against PyMC's default NUTS call, and the time to a first answer."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pymc as pm
from _measure import heading, headline, seconds, table

from strucbayes import datasets
from strucbayes.models import FatigueCurve

TESTS = datasets.astm_e739()
FIRST_FIT = (
    "from strucbayes import datasets, models; t = datasets.astm_e739(); "
    "models.FatigueCurve(t.strain, t.cycles, t.cycles > 30000).fit()"
)


def warm_fits() -> None:
    """Four chains of 1,000 draws on both sides, from a newly built model, after one untimed run."""

    def curve() -> FatigueCurve:
        return FatigueCurve(TESTS.strain, TESTS.cycles)

    def nuts(**options: str) -> None:
        pm.sample(chains=4, model=curve().pymc_model, progressbar=False, random_seed=1, **options)

    runs = {
        "`fit()`": lambda: curve().fit(random_seed=1),
        "`pm.sample()`, PyMC's NUTS": lambda: nuts(nuts_sampler="pymc"),
        "`pm.sample()` with nutpie installed": lambda: nuts(nuts_sampler="nutpie"),
    }
    times = {name: (run(), seconds(run, 5))[1] for name, run in runs.items()}
    table(["warm call", "seconds", "times `fit()`"], [[n, t, t / times["`fit()`"]] for n, t in times.items()])
    ours, pymc, nutpie = times.values()
    found = f"{pymc / ours:.0f}× faster ({nutpie / ours:.0f}× than with nutpie)"
    headline("FatigueCurve", "a warm fit of 9 tests", "PyMC's NUTS", found, "10×", pymc / ours >= 10)


def start_up() -> None:
    """Whole processes, with the kernel and PyTensor caches empty and then filled."""
    with tempfile.TemporaryDirectory() as folder:
        caches = {"NUMBA_CACHE_DIR": folder, "PYTENSOR_FLAGS": f"base_compiledir={folder}"}

        def process(*arguments: str, repeats: int = 1) -> float:
            command, environment = [sys.executable, *arguments], os.environ | caches
            return seconds(
                lambda: subprocess.run(command, env=environment, check=True, capture_output=True), repeats
            )

        def kernels() -> dict[Path, int]:
            return {path: path.stat().st_mtime_ns for path in Path(folder).rglob("*.nbc")}

        times = {"`import pymc`": process("-c", "import pymc", repeats=3)}
        times["`strucbayes --help`"] = process("-m", "strucbayes", "--help", repeats=5)
        times["first fit, with a run-out"] = process("-c", FIRST_FIT)
        compiled = kernels()
        times["the same in a second process"] = process("-c", FIRST_FIT)
        table(
            ["process", "seconds", "times `import pymc`"],
            [[n, t, t / times["`import pymc`"]] for n, t in times.items()],
        )
        again = kernels().items() - compiled.items()
        print(f"\n{len(compiled)} kernels were cached, and {len(again)} compiled again.")
        peer, shown, first, _ = times.values()
        for task, spent, limit in [("`--help`", shown, 0.5), ("the first fit after installing", first, 30)]:
            found = f"{spent:.2g} s, {spent / peer:.2g}× its time"
            headline("FatigueCurve", task, "`import pymc`", found, f"{limit} s", spent < limit)


if __name__ == "__main__":
    heading("Regression: the nine ASTM E739 tests", "nutpie")
    warm_fits()
    start_up()

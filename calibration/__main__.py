"""``python calibration [CASE …]``: calibrate each model's default sampler, and a broken one as a control."""

import argparse
import logging
import os
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib import import_module
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import _harness as harness
import numpy as np
from matplotlib.figure import Figure

CASES = sorted(path.stem for path in Path(__file__).parent.glob("[a-z]*.py"))
CONTROL = "broken"


def one(case: str, seed: int, number: int) -> dict[str, int]:
    replicate = import_module(case).replicate
    logging.getLogger("pymc").setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # One short chain never passes the convergence verdict.
        return harness.ranks(replicate, np.random.default_rng([seed, number]))


def draw(results: dict[str, list[dict[str, int]]], path: Path) -> None:
    columns = min(3, len(results))
    lines = -(-len(results) // columns)
    figure = Figure((3.4 * columns, 2.5 * lines), layout="constrained")
    levels = np.arange(1, harness.KEPT + 1) / (harness.KEPT + 1)
    for i, (case, rows) in enumerate(results.items()):
        ax = figure.add_subplot(lines, columns, i + 1, title=case.replace("_", " "))
        low, high = harness.band(len(rows), len(rows[0]))
        ax.fill_between(levels, low / len(rows) - levels, high / len(rows) - levels, color="#E4E4E4")
        for name in rows[0]:
            ax.plot(levels, harness.ecdf_counts([row[name] for row in rows]) / len(rows) - levels, lw=0.8)
    figure.supxlabel("rank of the true value, as a share")
    figure.supylabel("ECDF minus uniform")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=90)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}; all by default")
    parser.add_argument("--replications", type=int, default=300)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--figure", type=Path, default=Path("results/calibration.png"))
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"unknown cases: {', '.join(unknown)}")

    results, right = {}, True
    print("| case | replications | quantities | outside the band |\n| --- | --- | --- | --- |")
    with ProcessPoolExecutor(options.workers) as pool:
        for case in options.cases or sorted(CASES, key=lambda case: case == CONTROL):
            results[case] = rows = list(
                pool.map(partial(one, case, options.seed), range(options.replications))
            )
            failed = harness.outside(rows)
            right &= bool(failed) == (case == CONTROL)
            print(f"| {case} | {len(rows)} | {len(rows[0])} | {', '.join(failed) or 'none'} |", flush=True)
    draw(results, options.figure)
    return 0 if right else 1


if __name__ == "__main__":
    sys.exit(main())

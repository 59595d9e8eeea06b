"""``python calibration/misfits [MODEL …]``: how often the checks fail, on right models and on misfits.

Each module here has ``CASES``, from a name to a function of the seed that returns the checks. Controls,
whose names begin so, may fail in at most 5 % of fits. The others should fail in at least 90 %.
"""

import argparse
import logging
import os
import sys
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib import import_module
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

MODELS = sorted(path.stem for path in Path(__file__).parent.glob("[a-z]*.py"))


def failures(model: str, case: str, seed: int) -> list[str]:
    logging.disable(logging.WARNING)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return [check.name for check in import_module(model).CASES[case](seed).failed]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", help=f"any of {', '.join(MODELS)}; all by default")
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--first", type=int, default=1, help="the first seed")
    parser.add_argument("--only", default="", help="the cases whose names hold this")
    parser.add_argument("--workers", type=int, default=1)
    options = parser.parse_args()
    if unknown := set(options.models) - set(MODELS):
        parser.error(f"unknown models: {', '.join(unknown)}")

    right, seeds = True, range(options.first, options.first + options.seeds)
    print("| model | case | fits that fail | target met | checks that fail |\n|---|---|---|---|---|")
    with ProcessPoolExecutor(options.workers) as pool:
        each = pool.map if options.workers > 1 else map
        for model in options.models or MODELS:
            for case in filter(lambda name: options.only in name, import_module(model).CASES):
                found = list(each(partial(failures, model, case), seeds))
                count, names = sum(map(bool, found)), Counter(name for row in found for name in row)
                met = count <= 0.05 * len(seeds) if case.startswith("control") else count >= 0.9 * len(seeds)
                right &= met
                which = ", ".join(f"{name} {times}" for name, times in names.most_common())
                cells = [model, case, f"{count} of {len(seeds)}", "yes" if met else "**no**", which]
                print(f"| {' | '.join(cells)} |", flush=True)
    return 0 if right else 1


if __name__ == "__main__":
    sys.exit(main())

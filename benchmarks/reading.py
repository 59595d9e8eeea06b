"""The reader against ``pandas.read_csv`` on large simulated CSV files."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import pandas as pd
from _measure import QUICK, heading, headline, seconds, table

from strucbayes.datasets import read_table


def cases(rows: int) -> Iterator[tuple[str, pd.DataFrame, dict[str, Any]]]:
    """A title, a table, and how pandas writes and reads it."""
    rng = np.random.default_rng(1)
    sensors = pd.DataFrame(rng.normal(size=(rows, 16)).round(4)).add_prefix("sensor ")
    narrow = pd.DataFrame({"strain": rng.normal(size=4 * rows).round(4)})

    def timed(frame: pd.DataFrame) -> pd.DataFrame:
        return frame.assign(time=pd.date_range("2016-06-01", periods=len(frame), freq="2s"))

    yield "16 sensors", sensors, {}
    yield "16 sensors and times", timed(sensors), {}
    yield "the same, semicolons and decimal commas", timed(sensors), {"sep": ";", "decimal": ","}
    yield "one sensor", narrow, {}
    yield "one sensor and times", timed(narrow), {}
    yield "numbers and words", narrow.assign(end=rng.choice(["Failure", "RunOut"], len(narrow))), {}


def main() -> None:
    heading("Reading a large CSV file", "pandas")
    results, ratios = [], []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for title, frame, style in cases(20_000 if QUICK else 300_000):
            frame.to_csv(path, index=False, **style)
            readers = [
                partial(read_table, path),
                partial(pd.read_csv, path, **style),
                partial(pd.read_csv, path, parse_dates=["time"] if "time" in frame else None, **style),
            ]
            rounds = [[seconds(read) for read in readers] for _ in range(1 if QUICK else 7)]
            ours, *theirs = (median(times) for times in zip(*rounds, strict=True))
            ratios.append([ours / t for t in theirs])
            results.append(
                [title, round(path.stat().st_size / 1e6), ours, *(f"{ours / t:.2f}" for t in theirs)]
            )
    table(["file", "MB", "read_table, s", "÷ pandas, times left as text", "÷ pandas, times parsed"], results)
    for task, part in (("16 sensors", ratios[:3]), ("one or two columns", ratios[3:])):
        as_text, parsed = np.max(part, axis=0)
        found = f"at most {parsed:.2f} × its time, or {as_text:.2f} × if it leaves times as text"
        headline("read_table", f"a large CSV file, {task}", "pandas.read_csv", found, "1.5 ×", parsed <= 1.5)


if __name__ == "__main__":
    main()

"""The reader against ``pandas.read_csv`` on large simulated CSV files, and on a logger's blemishes."""

import csv
import tempfile
import tracemalloc
import warnings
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


def blemished(rows: int) -> Iterator[tuple[str, bytes]]:
    """A clean TOA5 file, and the same with each of the blemishes that loggers leave."""
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(rng.normal(size=(rows, 8)).round(4)).add_prefix("gauge")
    frame.insert(0, "RECORD", np.arange(rows))
    frame.insert(0, "TIMESTAMP", pd.date_range("2016-06-01", periods=rows, freq="2s").astype(str))
    names = ",".join(f'"{name}"' for name in frame)
    head = f'"TOA5","pier"\r\n{names}\r\n"TS","RN"\r\n"",""\r\n'.encode()
    body = frame.to_csv(
        index=False, header=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\r\n"
    ).encode()
    middle = body.index(b"\n", len(body) // 2) + 1
    yield "clean", head + body
    yield "a short last row", head + body + b'"2017-06-01 00:00:00",1,0.5\r\n'
    yield "cut off in a number", head + body[:-30]
    yield "a separator after each row", head + body.replace(b"\r", b",\r")
    yield "a last column with a name alone", head.replace(b'7"', b'7","spare"') + body
    yield "two files joined", head + body[:middle] + head + body[middle:]


def cost(path: Path) -> tuple[float, float]:
    """The seconds that reading takes, and the most megabytes that Python and NumPy hold for it."""
    time = seconds(partial(read_table, path), 1 if QUICK else 5)
    tracemalloc.start()
    read_table(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return time, peak / 1e6


def blemishes() -> None:
    found = {}
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        path = Path(folder, "table.dat")
        for title, content in blemished(20_000 if QUICK else 270_000):
            path.write_bytes(content)
            found[title] = np.array(cost(path))
    rows = [[title, *each, *(each / found["clean"])] for title, each in found.items()]
    table([f"TOA5 file of {len(content) / 1e6:.0f} MB", "s", "MB", "time ÷ clean", "memory ÷ clean"], rows)
    time, memory = np.max([row[3:] for row in rows], axis=0)
    said = f"at most {time:.2f} × its time and {memory:.2f} × its memory"
    headline(
        "read_table", "a TOA5 file with a blemish", "the clean file", said, "2 ×", max(time, memory) <= 2
    )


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
            rounds = [[seconds(read) for read in readers] for _ in range(1 if QUICK else 5)]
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
    blemishes()


if __name__ == "__main__":
    main()

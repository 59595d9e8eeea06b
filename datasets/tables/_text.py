"""Delimited text. pandas reads a regular body, and the csv module one that needs a look at each row."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

import pandas as pd

from ._encoding import as_utf8
from ._grid import from_rows
from ._header import SAMPLE_ROWS, find_header, is_empty
from ._options import WHITESPACE, Options
from ._regular import Text, read_regular
from ._separator import STATED, find_separator


def read_text(original: bytes, options: Options, path: Path | None = None) -> pd.DataFrame:
    """The table in a text file, indexed by row number. ``path`` is where it can be read again."""
    raw = as_utf8(original, options.encoding)
    if not raw or raw.isspace():
        raise ValueError("It is empty.")
    count = SAMPLE_ROWS + (options.header_row or 0)
    separator = options.separator or find_separator(list(islice(_lines(io.BytesIO(raw)), count)), options)
    stream, sample, ends = io.BytesIO(raw), [], [0]
    for row in islice(_records(_lines(stream), separator), count):
        sample.append(row)
        ends.append(stream.tell())
    if all(map(is_empty, sample)):
        raise ValueError("It is empty." if len(sample) < count else "It starts empty. Give --header-row.")
    header = find_header(sample, options.header_row)
    if len(sample) == count:
        text = Text(raw, ends[header.start], separator, path if raw is original else None)
        table = read_regular(text, sample[header.start :], header, options)
        if table is not None:
            return table
    rows = sample + list(_records(_lines(stream), separator, len(sample)))
    return from_rows(rows, header, options, doubt_points=separator == ";", aligned=separator != WHITESPACE)


def _lines(stream: io.BytesIO) -> Iterator[str]:
    return (line.decode() for line in stream)


def _records(lines: Iterable[str], separator: str, before: int = 0) -> Iterator[list[str]]:
    """Rows of stripped cells. A blank line has none."""
    ended = False

    def prepared() -> Iterator[str]:
        nonlocal ended
        for line in lines:
            if ("sep=" in line and STATED.fullmatch(line)) or (
                line.isspace() and separator not in line.replace(" ", "")
            ):
                yield "\n"
            elif separator == WHITESPACE:
                yield re.sub(r"^([#%]+) +", r"\1", line.replace("\t", " ").strip()) + "\n"
            else:
                yield line.replace('"', "'") if line[0] == "#" and line.count('"') % 2 else line
        ended = True

    number = before
    try:
        for number, row in enumerate(
            csv.reader(prepared(), delimiter=separator, skipinitialspace=True), before + 1
        ):
            if ended:
                raise ValueError(f"Row {number} opens a quotation mark that is never closed.")
            yield [cell.strip() for cell in row]
    except csv.Error as error:
        raise ValueError(f"Row {number + 1} cannot be split ({error}). Is a quotation mark open?") from None

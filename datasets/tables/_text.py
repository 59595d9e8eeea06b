"""Delimited text. pandas reads a regular body, and the csv module one that needs a look at each row."""

import csv
import io
import re
import warnings
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np
import pandas as pd

from . import _numbers
from ._encoding import as_utf8
from ._grid import SUMMARY, finish, from_rows
from ._header import SAMPLE_ROWS, TAIL_ROWS, VALUE, WORD, Header, find_header, is_comment, is_empty, kind
from ._options import WHITESPACE, Options
from ._separator import STATED, find_separator

_MISSING = sorted({form for word in _numbers.MISSING for form in (word, word.upper())} | {"NaN"})


def read_text(raw: bytes, options: Options) -> pd.DataFrame:
    """The table in a text file, indexed by row number."""
    raw = as_utf8(raw, options.encoding)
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
        table = _read_regular(raw, ends[header.start], separator, sample[header.start :], header, options)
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
            if STATED.fullmatch(line) or (line.isspace() and separator not in line.replace(" ", "")):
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


def _read_regular(
    raw: bytes, offset: int, separator: str, sample: list[list[str]], header: Header, options: Options
) -> pd.DataFrame | None:
    """The table, if all rows are as wide as the first and the number columns hold only numbers."""
    if not sample or not separator.isascii() or options.text_columns:
        return None
    width, top = len(sample[0]), sample[:TAIL_ROWS]
    if not width or any(len(row) != width for row in sample) or any(map(is_comment, sample)):
        return None
    columns = list(zip(*top, strict=True))
    numeric = [all(_numbers.marks(cell) or kind(cell) not in (VALUE, WORD) for cell in c) for c in columns]
    shown = _numbers.shown_marks(
        c for cells, chosen in zip(columns, numeric, strict=True) if chosen for c in cells
    )
    doubt_points = separator == ";"
    unsettled = len(shown) > 1 or (not shown and doubt_points and raw.find(b".", offset) >= 0)
    if unsettled and not options.decimal:
        return None
    stream = io.BytesIO(raw)
    stream.seek(offset)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            body = pd.read_csv(
                stream,
                sep=r"\s+" if separator == WHITESPACE else separator,
                header=None,
                decimal=options.decimal or next(iter(shown), "."),
                dtype={j: object for j in range(width) if not numeric[j]},
                na_values=_MISSING,
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=separator not in ("\t", WHITESPACE),
            )
    except ValueError:
        return None
    end = len(raw)
    while raw[end - 1] in b"\r\n":
        end -= 1
    body = body.iloc[: len(body) - max(raw.count(b"\n", end) - 1, 0)]
    body.index = pd.RangeIndex(header.start + 1, header.start + 1 + len(body))
    if body.shape[1] != width or any(numeric[j] and body[j].dtype.kind not in "iuf" for j in range(width)):
        return None
    named = len(header.names) or width
    if named > width or body.iloc[:, named:].notna().any(axis=None):
        return None
    if _has_odd_rows(body, raw, offset, end, separator):
        return None
    try:
        return finish(body, header, options, shown, doubt_points)
    except ValueError:  # The fault may be a remark or a repeated header, which the look at each row removes.
        return None


def _has_odd_rows(body: pd.DataFrame, raw: bytes, offset: int, end: int, separator: str) -> bool:
    """Whether pandas may have padded or cut a row, or kept an empty one or a footer."""
    if any(isinstance(cell, str) and SUMMARY.fullmatch(cell.strip()) for cell in body.iloc[-1]):
        return True
    if separator == WHITESPACE:
        return bool(body.iloc[:, -1].isna().any())
    text = np.frombuffer(raw, np.uint8)[offset:end]
    found = sum(np.count_nonzero(text[i : i + 2**18] == ord(separator)) for i in range(0, len(text), 2**18))
    if found != len(body) * (body.shape[1] - 1):
        return True
    numbers = [column for _, column in body.items() if column.dtype != object]
    if any(not column.hasnans for column in numbers):
        return False
    # Rows without any number are gaps in the record, unless they are empty or remarks.
    odd = re.compile(rb'\n(?:[ "' + re.escape(separator.encode()) + rb"]*\r?\n|[#%/`])")
    return bool(odd.search(raw, max(offset - 1, 0), end)) or bool(body.iloc[-1].isna().all())

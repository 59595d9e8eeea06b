"""The rows of a text file. pandas reads a regular body, and the csv module one that needs a look at each."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import pandas as pd

from . import _dates, _numbers
from ._fast_text import Text, read_regular
from ._header import SAMPLE_ROWS, TAIL_ROWS, VALUE, WORD, Header, is_comment, kind
from ._options import WHITESPACE, Options, caution
from ._rows import drop_footer, from_rows
from ._separator import STATED

_TAIL_BYTES = 2**18  # Enough of a file's end to hold TAIL_ROWS rows of a wide table.
_FRACTION = re.compile(r"[+-]?\d*[.,](\d+(?:[eE][+-]?\d+)?)")
_BROKEN_OFF = re.compile(r"[+-]?\d+[.,]|[+-]?[\d.,]+[eE][+-]?|\+")


def read_body(text: Text, header: Header, options: Options, *, logged: bool = False) -> pd.DataFrame:
    """The table below a header. A file that is ``logged`` was written by an instrument, and not by hand."""
    text = _without_truncated_row(text, logged)
    stream = io.BytesIO(text.raw)
    stream.seek(text.offset)
    sample = list(islice(records(lines(stream), text.separator, header.start), SAMPLE_ROWS))
    if len(sample) == SAMPLE_ROWS:  # A shorter file gains nothing from pandas' parser.
        text = _without_footer(text, sample[0])
        stream = io.BytesIO(text.raw)
        table = read_regular(text, sample, header, options)
        if table is not None:
            return table
    stream.seek(text.offset if logged else 0)  # An instrument's own header need not be well-formed.
    before = header.start if logged else 0
    rows = [[]] * before + list(records(lines(stream), text.separator, before))
    separator = text.separator
    return from_rows(rows, header, options, doubt_points=separator == ";", aligned=separator != WHITESPACE)


def _without_footer(text: Text, first_row: list[str]) -> Text:
    """A long text without the remarks at its end, which would keep pandas from parsing it."""
    if not first_row or kind(first_row[0]) != VALUE:
        return text
    raw = text.raw
    end = len(raw)
    tail: dict[int, list[str]] = {}  # The last rows that hold no value, by their offset in bytes.
    while len(tail) < TAIL_ROWS:
        start = raw.rfind(b"\n", 0, end - 1) + 1
        if start <= text.offset or b'"' in raw[start:end]:
            break
        row = next(records([raw[start:end].decode()], text.separator))
        if row and (kind(row[0]) != WORD or VALUE in map(kind, row)):
            break
        tail[start] = row
        end = start
    if not any(tail.values()):
        return text

    offsets = dict(enumerate(sorted(tail), raw.count(b"\n", 0, end) + 1))
    body: dict[int, Any] = {0: first_row}
    for number, offset in offsets.items():
        if tail[offset] and not is_comment(tail[offset]):
            body[number] = tail[offset]
    drop_footer(body)
    stop = offsets.get(max(body) + 1, len(raw)) if len(body) > 1 else end
    return Text(raw[:stop], text.offset, text.separator, None)


def _without_truncated_row(text: Text, logged: bool) -> Text:
    """Leave out a last row that has no line end, if the rows above show that it is incomplete."""
    raw, offset, separator, _ = text
    start = raw.rfind(b"\n") + 1
    if start <= offset or not raw[start:].strip():
        return text
    above = raw[max(offset, start - _TAIL_BYTES) : start].split(b"\n")[-TAIL_ROWS - 1 : -1]
    try:
        rows = [next(records([line.decode(errors="replace") + "\n"], separator)) for line in above]
    except ValueError:  # Quoted cells run over several lines, so lines cannot be compared.
        return text

    line = raw[start:].decode()
    certain, possible = _row_is_truncated(line, [row for row in rows if row], separator, logged)
    if not (certain or possible):
        return text
    number = raw.count(b"\n") + 1
    ending = line.strip()[-30:]
    if certain:
        caution(f"The file is cut off in row {number} ({ending!r}), which was left out.")
        return Text(raw[:start], offset, separator, None)
    caution(
        f"Row {number} has no line end, and its last value is short ({ending!r}). The row was kept. Check "
        "that the file is not cut off."
    )
    return text


def _row_is_truncated(line: str, above: list[list[str]], separator: str, logged: bool) -> tuple[bool, bool]:
    """Whether a line is certainly incomplete, judged by the rows above it, and whether it may be."""
    try:
        row = next(records([line], separator))
    except ValueError:  # It ends inside a quotation.
        return bool(above), False
    if logged and above and len(row) < min(map(len, above)):
        return True, False
    if not row or line.endswith('"'):
        return False, False
    column = [other[len(row) - 1] for other in above if len(other) >= len(row)]
    return _cell_is_truncated(row[-1], column, logged)


def _cell_is_truncated(cell: str, above: list[str], logged: bool) -> tuple[bool, bool]:
    """Whether a cell is certainly incomplete, judged by the cells above it, and whether it may be."""
    if len(above) > 1 and all(map(_dates.STAMP.fullmatch, above)):
        shorter = 0 < len(cell) < min(map(len, above))
        return shorter and cell[0].isdigit() and (logged or len(above) == TAIL_ROWS), False
    above = [other for other in above if _numbers.marks(other)]
    if len(above) < 2 or not re.fullmatch(r"[+-]?[\d.,]*(?:[eE][+-]?\d*)?", cell):
        return False, False
    if _BROKEN_OFF.fullmatch(cell) and not any(map(_BROKEN_OFF.fullmatch, above)):
        return True, False
    if cell in ("", "-"):
        return logged, False

    decimals = [_decimals(other) for other in above]
    fewer_decimals = _decimals(cell) < min(decimals)
    shorter = len(cell.lstrip("+-")) < min(len(other.lstrip("+-")) for other in above)
    if logged:  # Loggers drop trailing zeros, so a value only as long as the shortest proves nothing.
        return fewer_decimals or shorter, _decimals(cell) < max(decimals)
    breaks_format = fewer_decimals and len(set(decimals)) == 1 and decimals[0] > 1
    long_table = len(above) >= TAIL_ROWS - 1
    return breaks_format and long_table, breaks_format or (shorter and long_table)


def _decimals(cell: str) -> int:
    """The number of characters after the decimal mark."""
    match = _FRACTION.fullmatch(cell)
    return len(match[1]) if match else 0


def lines(stream: io.BytesIO) -> Iterator[str]:
    """The lines as text."""
    return (line.decode() for line in stream)


def records(lines: Iterable[str], separator: str, before: int = 0) -> Iterator[list[str]]:
    """Rows of stripped cells. A blank line has none."""
    ended = False

    def prepared() -> Iterator[str]:
        nonlocal ended
        for line in lines:
            blank = line.isspace() and separator not in line.replace(" ", "")
            if blank or ("sep=" in line and STATED.fullmatch(line)):
                yield "\n"
            elif separator == WHITESPACE:
                yield re.sub(r"^([#%]+) +", r"\1", line.replace("\t", " ").strip()) + "\n"
            elif line[0] == "#" and line.count('"') % 2:  # A comment must not open a quotation.
                yield line.replace('"', "'")
            else:
                yield line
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
        raise ValueError(
            f"Row {number + 1} cannot be split into values ({error}). Look for a quotation mark that is not "
            "closed."
        ) from None

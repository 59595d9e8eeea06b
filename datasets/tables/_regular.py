"""The quick way through a long text file. It gives up on any irregularity, for the look at each row."""

import io
import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from . import _dates, _numbers, _stamps
from ._grid import SUMMARY, finish
from ._header import GAP, TAIL_ROWS, Header, is_comment, kind
from ._options import WHITESPACE, Options, key

_MISSING = sorted({form for word in _numbers.MISSING for form in (word, word.upper())} | {"NaN"})
_BLOCK = 2**18


class Text(NamedTuple):
    """UTF-8 text whose data begin at ``offset``, and the path of a file with just these bytes, if any."""

    raw: bytes
    offset: int
    separator: str
    path: Path | None


def read_regular(
    text: Text, sample: list[list[str]], header: Header, options: Options
) -> pd.DataFrame | None:
    """The table, if all rows are as wide as the first and the number columns hold only numbers."""
    width = len(sample[0]) if sample else 0
    if not width or not text.separator.isascii() or len(header.names) > width:
        return None
    if any(len(row) != width or is_comment(row) for row in sample):
        return None
    columns = list(zip(*sample[:TAIL_ROWS], strict=True))
    as_text = [j for j, name in enumerate(header.names) if key(name) in map(key, options.text_columns)]
    filled = {j: [c for c in cells if kind(c) != GAP] for j, cells in enumerate(columns) if j not in as_text}
    numeric = [j for j, cells in filled.items() if all(map(_numbers.marks, cells))]
    sizes = {
        j: _stamps.size(max(map(len, cells)) + 1)
        for j, cells in filled.items()
        if cells and all(map(_dates.STAMP.fullmatch, cells))
    }
    shown = _numbers.shown_marks(cell for j in numeric for cell in columns[j])
    doubt_points = text.separator == ";"
    unsettled = len(shown) > 1 or (not shown and doubt_points and text.raw.find(b".", text.offset) >= 0)
    if (unsettled and not options.decimal) or len(as_text) < len(options.text_columns):
        return None
    try:
        decimal = options.decimal or next(iter(shown), ".")
        body = _parse(text, header.start, decimal, sizes | dict.fromkeys(as_text, str))
        if body.shape[1] != width or any(body[j].dtype.kind not in "iuf" for j in numeric):
            return None
        if not all(_is_intact(column, sizes.get(j)) for j, column in body.items()):
            return None
        unnamed = range(len(header.names) or width, width)
        if any(body[j].notna().any() for j in unnamed) or _has_odd_rows(body, text, numeric):
            return None
        return finish(body, header, options, shown, doubt_points)
    except ValueError:  # The fault may be a remark or a repeated header, which the slow way removes.
        return None


def _parse(text: Text, skipped: int, decimal: str, types: dict[int, Any]) -> pd.DataFrame:
    # Recent pandas shares a file among threads, but only if it opens the file. No absolute path is a URL.
    source = io.BytesIO(text.raw) if text.path is None else str(text.path.resolve())
    if isinstance(source, io.BytesIO):
        source.seek(text.offset)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)
        body = pd.read_csv(
            source,
            sep=r"\s+" if text.separator == WHITESPACE else text.separator,
            header=None,
            skiprows=0 if text.path is None else skipped,
            compression=None,
            decimal=decimal,
            dtype=types or None,
            na_values=_MISSING,
            keep_default_na=False,
            skip_blank_lines=False,
            skipinitialspace=_is_padded(text),
        )
    if (blank := text.raw.count(b"\n", _end(text.raw)) - 1) > 0:
        body = body.iloc[:-blank]
    body.index = pd.RangeIndex(skipped + 1, skipped + 1 + len(body))
    return body


def _is_padded(text: Text) -> bool:
    """Whether cells start with spaces. Skipping them slows pandas by a third, and a late one does no harm."""
    raw, offset, separator, _ = text
    if separator in ("\t", WHITESPACE):
        return False
    head = b"\n" + raw[offset : offset + _BLOCK]
    before_quote = raw.find(b'"', offset) >= 0 and raw.find(b' "', offset) >= 0
    return before_quote or b"\n " in head or f"{separator} ".encode() in head


def _end(raw: bytes) -> int:
    """Where the last line that is not blank ends."""
    end = len(raw)
    while raw[end - 1] in b"\r\n":
        end -= 1
    return end


def _is_intact(column: pd.Series, size: str | None) -> bool:
    """Whether no time was cut to fit its size, and a text column is all text and ends in no total."""
    if size is not None:
        cells = np.ascontiguousarray(column.to_numpy(), size)
        return not cells.view(np.uint8)[cells.itemsize - 1 :: cells.itemsize].any()
    if column.dtype.kind != "O":
        return True
    return pd.api.types.infer_dtype(column) == "string" and not SUMMARY.fullmatch(
        str(column.iloc[-1]).strip()
    )


def _has_odd_rows(body: pd.DataFrame, text: Text, numeric: list[int]) -> bool:
    """Whether pandas may have padded or cut a row, or kept an empty one or a remark."""
    end = _end(text.raw)
    if text.separator == WHITESPACE or body.shape[1] == 1:
        mark, expected = "\n", len(body) - 1
    else:
        mark, expected = text.separator, len(body) * (body.shape[1] - 1)
    codes = np.frombuffer(text.raw, np.uint8)[text.offset : end]
    blocks = (codes[start : start + _BLOCK] for start in range(0, len(codes), _BLOCK))
    if sum(np.count_nonzero(block == ord(mark)) for block in blocks) != expected:
        return True
    if text.separator == WHITESPACE:
        return body.iloc[:, -1].hasnans
    if any(not body[j].hasnans for j in numeric):
        return False
    # Rows without any number are gaps in the record, unless they are empty or remarks.
    odd = re.compile(rb'\n(?:[ "' + re.escape(text.separator.encode()) + rb"]*\r?\n|[#%/`])")
    return bool(odd.search(text.raw, max(text.offset - 1, 0), end + 2)) or body[numeric].iloc[-1].isna().all()

"""Rows of cells, from a sheet or an irregular text file, as a table."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from ._blocks import SUMMARY, drop_between_blocks, drop_summaries
from ._column_types import convert
from ._header import VALUE, WORD, Header, Row, as_text, is_comment, is_empty, kind
from ._options import Options, caution, distinct, key


def from_rows(
    rows: Sequence[Row], header: Header, options: Options, *, doubt_points: bool = False, aligned: bool = True
) -> pd.DataFrame:
    """The table below the header, indexed by row number.

    Rows that are not ``aligned`` have no way to show an empty cell, so a short one is an error.
    """
    numbered = dict(enumerate(rows[header.start :], start=header.start + 1))
    # A lone pair of quotes is how a table of one column writes a missing value.
    empty = {n for n, row in numbered.items() if is_empty(row) and row != [""]}
    body = {n: row for n, row in numbered.items() if n not in empty and not _is_remark(row, header)}
    blocks = drop_between_blocks(rows, body, header)
    drop_summaries(body)
    drop_footer(body)
    if all(map(is_empty, body.values())):
        raise ValueError("It has no rows of data.")
    width = len(header.names) or max(map(len, body.values()))
    options.check_size(8 * len(body) * width, f"With its {width:,} columns it expands to")
    cells = np.full((len(body), width), "", dtype=object)
    for i, (number, row) in enumerate(body.items()):
        if not is_empty(row[width:]):
            raise ValueError(
                f"Row {number} has more values ({len(row)}) than the header has names ({width}). Name every "
                "column, quote the values that hold the separator, or give --separator or --header-row."
            )
        cells[i, : len(row)] = row[:width]
    table = finish(pd.DataFrame(cells, list(body), dtype=object), header, options, (), doubt_points)

    # A row may leave out trailing columns of remarks, but not a column of values.
    first_cells = [next((cell for cell in column if cell != ""), "") for column in cells.T]
    measured = [j for j, cell in enumerate(first_cells) if kind(cell) == VALUE]
    min_cells = max(measured, default=-1) + 1 if aligned else width
    if short := [n for n, row in body.items() if len(row) < min_cells]:
        note_short(short, aligned)
    first, last = table.index[[0, -1]]
    gaps = sorted(n for n in empty if first < n < last and (numbered[n] or table.shape[1] == 1))
    if gaps and all(dtype.kind in "if" for dtype in table.dtypes):
        caution(f"{_rows(gaps)} no values. Such rows were left out. To keep a gap in a record, write NaN.")
    if blocks:
        name = "block (in the file)" if "block" in map(key, table) else "block"
        table[name] = [f"block {n}" for n in np.searchsorted(blocks, table.index) + 1]
        caution(
            f"The file has {len(blocks) + 1} blocks of data. The column {name!r} was added to tell them "
            "apart."
        )
    return table


def note_short(rows: Sequence[int], aligned: bool = True) -> None:
    """Say that these rows end early."""
    fault = f"{_rows(rows)} fewer values than the header has names"
    if not aligned:
        raise ValueError(f"{fault}. Write NaN for a missing value, or give --separator.")
    caution(
        f"{fault}. The last columns were read as missing there. Check that nothing is cut off or shifted."
    )


def finish(
    body: pd.DataFrame, header: Header, options: Options, shown: Collection[str], doubt_points: bool
) -> pd.DataFrame:
    """Name the columns, drop those with neither a name nor a value, and give each its type."""
    names = dict(enumerate(header.names))
    kept = [j for j in body.columns if names.get(j) or any(cell != "" for cell in body[j].dropna())]
    labels = distinct([names.get(j) or f"column {n}" for n, j in enumerate(kept, start=1)])
    body = body if len(kept) == body.shape[1] else body[kept]
    body.columns = labels
    table = convert(body, options, shown, doubt_points)
    units = dict(enumerate(header.units))
    table.attrs = dict(header.attrs)
    if header.units:
        table.attrs["units"] = {
            label: units[j] for j, label in zip(kept, labels, strict=True) if units.get(j)
        }
    return table


def _is_remark(row: Row, header: Header) -> bool:
    """Whether a row among the data is a comment, or the header again as where files were joined."""
    if is_comment(row):
        return all(kind(cell) != VALUE for cell in row[1:]) or len(row) != len(header.names)
    return len(row) > 1 and list(row) in (header.names, header.units) and WORD in map(kind, row)


def drop_footer(body: dict[int, Row]) -> None:
    """Remove totals and closing remarks from the end, and say so."""
    while len(body) > 1:
        number = next(reversed(body))
        filled = [cell for cell in body[number] if cell != ""]
        top = next(iter(body.values()))
        if not filled or kind(filled[0]) != WORD or sum(cell != "" for cell in top) < 2:
            return
        is_remark = len(filled) == 1 and body[number][0] != "" and kind(top[0]) == VALUE
        is_summary = SUMMARY.fullmatch(filled[0]) and not any(map(SUMMARY.fullmatch, map(as_text, top)))
        if not (is_summary or (is_remark and re.search(r"[^\W\d]{3}", filled[0]))):
            return
        caution(f"Row {number} ({filled[0][:60]!r}) was taken for a footer, and left out.")
        del body[number]


def _rows(numbers: Sequence[int]) -> str:
    return (
        f"Row {numbers[0]} has" if len(numbers) == 1 else f"Row {numbers[0]} and {len(numbers) - 1} more have"
    )

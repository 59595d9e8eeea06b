"""Matrices as text: Matrix Market, Harwell-Boeing, lists of entries, and whole rows."""

import io
import re
from typing import Any

import numpy as np
from scipy import sparse

from ._export import Export, from_entries, from_labelled

_FORTRAN = re.compile(r"\(\s*(?:\d+P\s*,?\s*)?\d*[IDEFG](\d+)[^)]*\)", re.IGNORECASE)
_COMMENT = re.compile(r"(?m)^[ \t]*(?:\*\*|[#%]).*$")
_MAX_ROWS = 50_000_000  # A larger index is taken for a value, since the row pointers alone would fill memory.


def matrix_market(text: str) -> Export:
    """SciPy reads it. One column is a diagonal."""
    from scipy.io import mmread

    try:
        values: Any = mmread(io.BytesIO(text.lstrip().encode("latin-1", "replace")), spmatrix=False)
    except (ValueError, OSError, EOFError, RuntimeError, OverflowError) as error:
        raise ValueError(
            f"It is not a readable Matrix Market file: {str(error).rstrip('.')}. Write it again, for "
            "example with scipy.io.mmwrite."
        ) from error
    if values.shape[1] == 1 < values.shape[0]:
        values = (values.toarray() if sparse.issparse(values) else values).ravel()
    return Export(values, "Matrix Market")


def is_harwell_boeing(head: str) -> bool:
    """Whether the third line names a kind of matrix and its size."""
    return bool(re.match(r"(?i)(?:.*\n){2}\s*[RCP][SUHZR][AE]\s+\d+\s+\d+\s+\d+", head))


def harwell_boeing(text: str) -> Export:
    """As ANSYS's HBMAT writes it. SciPy's reader does not take the symmetric kind."""
    lines = text.splitlines()
    kind, *sizes = lines[2].upper().split()
    rows, columns, count = map(int, sizes[:3])
    if kind not in ("RSA", "RUA") or rows != columns:
        raise ValueError(
            f"The matrix has the Harwell-Boeing type {kind} and the size {rows} × {columns}. Export a real, "
            "square, assembled matrix (RSA or RUA)."
        )
    try:
        _, *cards = map(int, lines[1].split())
        start = 5 if any(cards[3:4]) else 4  # A right-hand side adds a line to the header.
        blocks = []
        for length, width in zip(cards[:3], _FORTRAN.findall(lines[3])[:3], strict=True):
            blocks.append(_fields(lines[start : start + length], int(width)))
            start += length
        starts, places, values = blocks
        if (len(starts), len(places), len(values)) != (columns + 1, count, count):
            raise ValueError("it does not hold as many numbers as its header states")
        matrix = sparse.csc_array((values, places.astype(int) - 1, starts.astype(int) - 1), (rows, rows))
        matrix.check_format()
    except (ValueError, IndexError) as error:
        raise ValueError(
            f"The Harwell-Boeing file is truncated or damaged ({error}). Export it again."
        ) from error
    entries = matrix.tocoo()
    return Export(from_entries(entries.row, entries.col, entries.data, rows), "Harwell-Boeing (ANSYS)")


def _fields(lines: list[str], width: int) -> np.ndarray:
    """Numbers parted by spaces, or else in fields of this width, in which they may touch."""
    words = " ".join(lines).split()
    if max(map(len, words), default=0) > width:
        words = [line[i : i + width] for line in lines for i in range(0, len(line.rstrip()), width)]
    return np.array([word.upper().replace("D", "E") for word in words], float)


def plain_numbers(text: str) -> Export:
    """A square of numbers, a diagonal, or lines of row, column and value, with or without nodes."""
    table = _table(text)
    rows, width = table.shape
    if width == 1:
        return Export(table.ravel(), "diagonal")
    indices = width in (3, 5) and not (table[:, :-1] % 1).any()
    if rows == width and (not indices or np.allclose(table, table.T, rtol=1e-5, atol=0)):
        return Export(sparse.csr_array(table), "whole rows (OpenSees)")
    if indices and width == 5 and ((table[:, [1, 3]] >= 0) & (table[:, [1, 3]] < 1000)).all():
        return from_labelled(table[:, :2], table[:, 2:4], table[:, 4], "nodes and directions (Abaqus)")
    if indices and width == 3 and table[:, :2].min() >= 0 and table[:, :2].max() < _MAX_ROWS:
        row, column = table[:, :2].T.astype(np.int64) - min(int(table[:, :2].min()), 1)
        values = from_entries(row, column, table[:, 2], int(max(row.max(), column.max())) + 1)
        return Export(values, "row, column and value (Abaqus, CalculiX)", sized=False)
    raise ValueError(
        f"The file has {rows} lines of {width} numbers. That is neither a square matrix, nor a list of "
        "entries (row, column, value) or (node, direction, node, direction, value). If the file was cut "
        "short, export it again."
    )


def _table(text: str) -> np.ndarray:
    plain = _COMMENT.sub("", text).translate(str.maketrans(",;dD", "  ee"))
    if not plain.strip():
        raise ValueError("It is empty. Export it again.")
    try:
        table = np.loadtxt(io.StringIO(plain), ndmin=2, comments=None)
    except ValueError:
        raise ValueError(_fault(plain)) from None
    ends = [line.split()[-1].lstrip("+-") for line in plain[-2000:].splitlines()[-20:] if line.strip()]
    lengths = {len(end) for end in ends[1:-1]}
    if (
        not plain[-1].isspace()
        and len(lengths) == 1
        and "e" in ends[1].lower()
        and len(ends[-1]) < min(lengths)
    ):
        raise ValueError("It ends in the middle of a number, so it was cut short. Copy or export it again.")
    return table


def _fault(plain: str) -> str:
    """Why the text is no table of numbers."""
    width = 0
    for number, line in enumerate(plain.splitlines(), 1):
        try:
            count = len([float(word) for word in line.split()])
        except ValueError:
            return (
                f"It is not a readable Matrix Market file, nor an export of Abaqus, ANSYS, CalculiX, Nastran "
                f"or OpenSees: line {number} is not all numbers."
            )
        width = width or count
        if count and count != width:
            return (
                f"Line {number} has {count} numbers, but the lines before it have {width}. Copy or export "
                "the file again."
            )
    return "It is not a table of numbers. Export it again."

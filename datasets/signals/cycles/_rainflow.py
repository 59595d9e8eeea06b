"""Rainflow counting, unbinned, as in ASTM E1049."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...columns import choice, gap_codes, warn, without_codes
from ...readers.tables import ReadingWarning
from ..stress import readings


class Residue(NamedTuple):
    """The turning points that have closed no cycle yet: their values, and their positions in the record."""

    values: np.ndarray = np.empty(0)
    places: np.ndarray = np.empty(0, np.int64)


class Cycles(NamedTuple):
    """Cycles of one kind, a column for each.

    Attributes
    ----------
    sizes, ends
        Rows of range and mean, and rows of start and end position.
    weight
        1 for whole cycles, and 0.5 for half cycles.
    residual
        Whether they come from a residue.
    """

    sizes: np.ndarray
    ends: np.ndarray
    weight: float = 1.0
    residual: bool = False


def advance(residue: Residue, values: np.ndarray, offset: int) -> tuple[Cycles, Residue]:
    """The cycles that more readings close, and the residue that they leave."""
    from ._kernel import close_cycles

    values = np.ascontiguousarray(values, float).view()
    values.flags.writeable = False  # One compiled version then serves every array.
    sizes, ends, *remaining = close_cycles(values, offset, *residue)
    return Cycles(sizes, ends), Residue(*remaining)


def merge(first: Residue, second: Residue) -> tuple[Cycles, Residue]:
    """The cycles that close where two pieces meet, and the joint residue, from each piece's own residue."""
    places = np.concatenate([first.places, second.places])
    cycles, remaining = advance(Residue(), np.concatenate([first.values, second.values]), 0)
    return Cycles(cycles.sizes, places[cycles.ends]), Residue(remaining.values, places[remaining.places])


def count_residue(residue: Residue, rule: str) -> Cycles:
    """A last residue as half cycles, or as the whole ones that it closes when the record repeats."""
    values, places = residue
    if rule == "half" or len(values) < 2:
        sizes = np.array([np.abs(np.diff(values)), (values[1:] + values[:-1]) / 2])
        return Cycles(sizes, np.array([places[:-1], places[1:]]), 0.5, True)
    # Restart the repeating residue at its highest peak. All cycles then close but the largest, which remains.
    top = values.argmax()
    cycles, remaining = merge(
        Residue(values[top:], places[top:]), Residue(values[: top + 1], places[: top + 1])
    )
    whole = count_residue(Residue(remaining.values[:2], remaining.places[:2]), "half")
    ends = np.sort(np.hstack([cycles.ends, whole.ends]), axis=0)
    return Cycles(np.hstack([cycles.sizes, whole.sizes]), ends, 1.0, True)


def residue_rule(residue: str) -> str:
    """``"half"`` or ``"repeat"``."""
    return choice("repeat" if residue == "repeated" else residue, "residue", ("half", "repeat"))


class RainflowCounter:
    """Rainflow counting of a record that arrives in pieces.

    The counter keeps only the residue, so its memory does not grow.

    The cycles are exactly those of :func:`rainflow` on the whole record.

    Parameters
    ----------
    residue, keep_codes
        As for :func:`rainflow`.

    Attributes
    ----------
    position, gaps
        The number of readings so far, missing ones included, and the number of gaps (runs of NaN).

    Examples
    --------
    >>> counter = RainflowCounter()
    >>> counter.add([-2, 1, -3, 5, -1])["range"].tolist(), counter.add([3, -4, 4, -2])["range"].tolist()
    ([], [4.0])
    >>> counter.finish()["range"].tolist()
    [3.0, 4.0, 8.0, 9.0, 8.0, 6.0]
    """

    def __init__(self, residue: str = "half", *, keep_codes: bool = False) -> None:
        self._keep_codes = keep_codes
        self._rule = residue_rule(residue)
        self._residue = Residue()
        self.position = 0
        self.gaps = 0

    def add(self, piece: Any) -> pd.DataFrame:
        """The cycles that the next piece closes. A NaN ends the count so far, as :meth:`finish` does."""
        return _frame(self._add(piece))

    def finish(self) -> pd.DataFrame:
        """The cycles of the residue. Call it at the end, and at each gap between two pieces."""
        return _frame([self._count_residue()])

    def _add(self, piece: Any) -> list[Cycles]:
        values = np.asarray(piece)
        cuts = []
        found = []
        # Clean floats skip the slower validation. Otherwise, cut the piece where a run of NaN starts or ends.
        is_clean = values.dtype == float and values.ndim == 1 and not np.ma.is_masked(piece)
        if not is_clean or not np.isfinite(values.sum()) or gap_codes(values).any():
            column = readings(piece, 0, gaps=True)
            if not (self._keep_codes or column.attrs.get("keep_codes")):
                column, note = without_codes(column)
                if note:
                    warn(note, ReadingWarning)
            values = column.to_numpy()
            cuts = np.flatnonzero(np.diff(np.isnan(values))) + 1
        for stretch in np.split(values, cuts):
            if len(stretch) and np.isnan(stretch[0]):
                if len(self._residue.values):
                    self.gaps += 1
                found.append(self._count_residue())
            else:
                cycles, self._residue = advance(self._residue, stretch, self.position)
                found.append(cycles)
            self.position += len(stretch)
        return found

    def _count_residue(self) -> Cycles:
        residue = self._residue
        self._residue = Residue()
        return count_residue(residue, self._rule)


def rainflow(record: Any, residue: str = "half", *, keep_codes: bool = False) -> pd.DataFrame:
    """Count cycles by the rainflow method.

    The result has each cycle's ``range``, ``mean`` and ``count``, and the positions of its ``start`` and
    ``end``.

    Parameters
    ----------
    record
        The readings as they are, or an iterator over pieces of them. NaN, a masked value or a logger's code
        such as −9999 is a gap, which no cycle spans.
    residue
        How the ranges that remain open at the end, or at a gap, are counted. ``"half"`` counts half cycles,
        as in ASTM E1049. ``"repeat"`` counts the whole cycles that would close if the record repeated. The
        column ``residue`` marks these cycles.
    keep_codes
        Treat a logger's gap codes as readings.

    Examples
    --------
    >>> rainflow([-2, 1, -3, 5, -1, 3, -4, 4, -2]).groupby("range")["count"].sum().to_dict()
    {3.0: 0.5, 4.0: 1.5, 6.0: 0.5, 8.0: 1.0, 9.0: 0.5}
    """
    counter = RainflowCounter(residue, keep_codes=keep_codes)
    pieces = record if isinstance(record, Iterator) else [record]
    found = [cycles for piece in pieces for cycles in counter._add(piece)]
    if counter.gaps:
        warn(
            f"The record has {counter.gaps:,} gap(s) of NaN. The cycles of each stretch between gaps were "
            "counted separately."
        )
    return _frame([*found, counter._count_residue()])


def _frame(found: list[Cycles]) -> pd.DataFrame:
    sizes = np.hstack([cycles.sizes for cycles in found])
    ends = np.hstack([cycles.ends for cycles in found])
    lengths = [cycles.sizes.shape[1] for cycles in found]
    columns = {
        "range": sizes[0],
        "mean": sizes[1],
        "count": np.repeat([cycles.weight for cycles in found], lengths),
        "start": ends[0],
        "end": ends[1],
        "residue": np.repeat([cycles.residual for cycles in found], lengths),
    }
    return pd.DataFrame(columns, copy=False)

"""Counting a record, or each of many files apart, and joining the parts into one spectrum."""

import base64
import io
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ...units import conversion_factor
from ..stress import PreparedRecord, clock_conflicts
from ._cells import Counting, as_frame, compact, regroup
from ._rainflow import Cycles, Residue, advance, count_residue, merge
from ._spectrum import WITH_DRIFT, WITHOUT_DOUBTS, StressSpectrum
from ._week import HOURS_IN_WEEK, PROBES, cover_week, place_in_week

AS_PREPARED = "prepared"
# Readings counted at a time, which bounds the temporary arrays to a few megabytes.
_PIECE = 2**18
# Blocks of time in a single record: half hours, if it lasts a day.
_BLOCKS = 48
# Blocks in a spectrum of many files, which keeps a saved fit small.
_MAX_BLOCKS = 96
# Notes on single files that a report lists.
_MAX_NOTES = 12
# Sampling intervals between two files within which the second continues the first, allowing for clock jitter.
_MAX_SEAM = 5
# Cycles in one table, and tables in waiting, from which they are compacted to save memory.
_COMPACT_CYCLES = 10_000
_COMPACT_TABLES = 200
# The power of the range by which cycles are weighted in the peak loss: between the slopes of a weld's curve.
_LOSS_SLOPE = 4
# The share of the largest range under which that weight is negligible.
_LOSS_FROM = 0.1


@dataclass(frozen=True, eq=False)
class Part:
    """One file's closed cycles, and the residues that it leaves open to the files before and after it.

    Attributes
    ----------
    arrays
        For each version of the record, its ``cells`` (rows of block, range, count and residue) and the
        residues ``first`` and, after a gap, ``last`` (rows of value and block). A dated part also has its
        ``week``.
    span, ends, step
        The times of the first and the last reading if they are known, their values, and the largest step.
    peak_loss, loss_weight
        As in :class:`StressSpectrum`, like the fields that follow, and its weight beside other parts'.
    """

    arrays: Mapping[str, np.ndarray]
    seconds: Sequence[float]
    fs: float
    span: Sequence[float] | None
    ends: Sequence[float]
    step: float
    clipped: int
    notes: Sequence[str]
    peak_loss: float
    loss_weight: float
    unit: str | None
    conflicts: Sequence[str]
    noise: float
    gaps: int
    start: float | None

    def packed(self) -> dict[str, Any]:
        """As JSON values."""
        file = io.BytesIO()
        arrays = dict[str, Any](self.arrays)
        np.savez_compressed(file, **arrays)
        return vars(self) | {"arrays": base64.b64encode(file.getvalue()).decode()}

    @classmethod
    def unpack(cls, packed: Mapping[str, Any]) -> Self:
        """The inverse of :meth:`packed`. The arrays are expanded only as they are read."""
        return cls(**{**packed, "arrays": np.load(io.BytesIO(base64.b64decode(packed["arrays"])))})


class _Counted(NamedTuple):
    """One version of a record, counted.

    Attributes
    ----------
    cells, residues
        The closed cycles, and each stretch's residue with blocks for its places. The first and last residues
        are not in the cells, since other files may yet close them.
    step
        The largest between two readings.
    losses
        The weighted sum of the cycles' peak losses, and the sum of the weights.
    """

    cells: np.ndarray
    residues: list[Residue]
    step: float
    losses: np.ndarray


def count_part(prepared: PreparedRecord, counting: Counting, blocks: int = _BLOCKS) -> Part:
    """Count a prepared record in that many blocks of time."""
    clock = prepared.clock
    if clock.seconds is None or not prepared.duration:
        raise ValueError(
            "A fatigue life needs the record's sampling rate. Give --fs or --time, or in Python 'fs'."
        )
    size = len(prepared.raw)
    blocks = min(blocks, size // 4)
    values = prepared.repaired.to_numpy()
    drift = prepared.drift.to_numpy()
    versions = {AS_PREPARED: (values, drift)}
    if drift.any():
        versions[WITH_DRIFT] = values, np.broadcast_to(drift.mean(), size)
    other = prepared.other_way
    if other:
        versions[WITHOUT_DOUBTS] = other.repaired.to_numpy(), other.drift.to_numpy()

    arrays = {}
    counted = {}
    for name, version in versions.items():
        # Of the version with drift only the total damage is used, so it needs just one block.
        blocks_per_reading = 0 if name == WITH_DRIFT else blocks / size
        counted[name] = _count_stretches(*version, prepared.breaks, blocks_per_reading, counting)
        cells, residues, _, _ = counted[name]
        arrays[f"{name} cells"] = cells
        arrays[f"{name} first"] = np.array(residues[0])
        if len(residues) > 1:
            arrays[f"{name} last"] = np.array(residues[-1])

    intervals = clock.intervals()
    seconds = np.add.reduceat(intervals, np.ceil(np.arange(blocks) * size / blocks).astype(int))
    seconds *= prepared.duration / seconds.sum()
    start = None
    if clock.start is not None:
        start = place_in_week(clock.start)
        rows = np.arange(0, size, size // PROBES + 1)
        arrays["week"] = cover_week(
            start + clock.seconds[rows], intervals[rows], rows * blocks // size, seconds
        )
    lost, weight = counted[AS_PREPARED].losses
    return Part(
        arrays=arrays,
        seconds=seconds.tolist(),
        fs=size / prepared.duration,
        span=_span(prepared, clock.seconds),
        ends=(values[[0, -1]] - drift[[0, -1]]).tolist(),
        step=max(each.step for each in counted.values()),
        clipped=prepared.clipped,
        notes=prepared.record_notes,
        peak_loss=float(lost / (weight or 1)),
        loss_weight=float(weight),
        unit=prepared.unit,
        conflicts=list(dict.fromkeys([*prepared.conflicts, *clock_conflicts(clock)])),
        noise=counting.scf * float(prepared.noise),
        gaps=len(prepared.breaks),
        start=start,
    )


def _span(prepared: PreparedRecord, seconds: np.ndarray) -> list[float] | None:
    """The times of the first and the last reading, on a clock that other parts may share."""
    first: Any = prepared.raw.index[0]
    if prepared.raw.index.dtype.kind in "mM":
        first = first.value / 1e9
    elif prepared.clock.start is not None:
        first = prepared.clock.start.value / 1e9 + seconds[0]
    elif prepared.raw.index.dtype.kind != "f":
        return None
    return [float(first), float(first + seconds[-1] - seconds[0])]


def _count_stretches(
    values: np.ndarray,
    drift: np.ndarray,
    breaks: Iterable[int],
    blocks_per_reading: float,
    counting: Counting,
) -> _Counted:
    """Count the values less their drift, in each stretch between two ``breaks``."""
    losses = np.zeros(2)
    cells = []
    residues = []
    largest_step = 0.0
    for start, stop in pairwise([0, *breaks, len(values)]):
        residue = Residue()
        for at in range(start, stop, _PIECE):
            rows = slice(at, min(at + _PIECE, stop))
            piece = values[rows] - drift[rows]
            cycles, residue = advance(residue, piece, at)
            largest_step = max(largest_step, float(np.abs(np.diff(piece)).max(initial=0)))
            losses += _peak_losses(cycles, values)
            cells.append(_cells(cycles, (cycles.ends[0] * blocks_per_reading).astype(int), counting))
        # In a triggered record each load may be a residue, and only noise closes cycles.
        losses += _peak_losses(count_residue(residue, "half"), values)
        residues.append(Residue(residue.values, (residue.places * blocks_per_reading).astype(int)))
    for residue in residues[1:-1]:
        cycles = count_residue(residue, counting.residue)
        cells.append(_cells(cycles, cycles.ends[0], counting))
    return _Counted(compact(np.hstack(cells)), residues, largest_step, losses)


def _peak_losses(cycles: Cycles, values: np.ndarray) -> np.ndarray:
    """The weighted sum of the shares of their ranges that cycles lose between samples, and of the weights.

    Near its peak a smooth cycle is a parabola, and the highest sample falls anywhere within half an interval
    of the vertex. On average it then lies under the vertex by a sixth of the drop to its higher neighbour.
    """
    large = cycles.sizes[0] > _LOSS_FROM * cycles.sizes[0].max(initial=0)
    ranges = cycles.sizes[0, large]
    ends = cycles.ends[:, large]
    before = np.abs(values[ends] - values[np.maximum(ends - 1, 0)])
    after = np.abs(values[ends] - values[np.minimum(ends + 1, len(values) - 1)])
    lost = np.minimum(before, after).sum(axis=0) / 6 / ranges
    weights = cycles.weight * ranges**_LOSS_SLOPE
    return np.array([weights @ lost, weights.sum()])


def join_parts(name: str, parts: Sequence[Part], counting: Counting) -> StressSpectrum:
    """The spectrum of parts in time order. A residue is carried into the next part, but not over a gap."""
    unit = next((part.unit for part in parts if part.unit), None)
    parts = [_in_unit(part, unit, name) for part in parts]
    spans = np.array([part.span for part in parts if part.span]).reshape(-1, 2)
    has_clock = len(set(spans[:, 0])) == len(parts)
    if has_clock:  # Otherwise the files keep the order given.
        parts = sorted(parts, key=lambda part: tuple(part.span or ()))
    seconds = np.concatenate([part.seconds for part in parts])
    blocks = regroup(seconds, _MAX_BLOCKS)
    joined = [False, *(_follows(*pair) for pair in pairwise(parts))]
    tables = {
        version: _join(version, parts, joined, blocks, counting)
        for version in (AS_PREPARED, WITH_DRIFT, WITHOUT_DOUBTS)
        if any(f"{version} cells" in part.arrays for part in parts)
    }
    notes = list(dict.fromkeys(note for part in parts for note in part.notes))
    if len(notes) > _MAX_NOTES:
        notes[_MAX_NOTES:] = [f"There are {len(notes) - _MAX_NOTES:,} more such notes on single files."]
    if len(parts) > 1:
        notes.append(
            f"{len(parts):,} records were counted as one. The rainflow residue was carried over "
            f"{sum(joined):,} of the joins between them, and {len(parts) - 1 - sum(joined):,} joins were "
            "gaps."
        )
    week = None
    if all(part.start is not None for part in parts):
        week = np.zeros((blocks.max() + 1, HOURS_IN_WEEK))
        np.add.at(week, blocks, np.vstack([part.arrays["week"] for part in parts]))
    weights = [part.loss_weight for part in parts]
    losses = [part.peak_loss for part in parts]
    return StressSpectrum(
        name=name,
        cells=tables.pop(AS_PREPARED),
        seconds=np.bincount(blocks, seconds),
        others=tables,
        clipped=sum(part.clipped for part in parts),
        notes=notes,
        counting=counting,
        unit=unit,
        conflicts=list(dict.fromkeys(conflict for part in parts for conflict in part.conflicts))[:_MAX_NOTES],
        noise=max(part.noise for part in parts),
        peak_loss=float(np.average(losses, weights=weights)) if any(weights) else None,
        gaps=sum(part.gaps for part in parts) + joined.count(False) - 1,
        span=float(np.ptp(spans)) + 1 / parts[-1].fs if has_clock else None,
        start=None if week is None else parts[0].start,
        week=week,
    )


def _in_unit(part: Part, unit: str | None, name: str) -> Part:
    """The part in the unit of the others. One that states none is taken to be in it already."""
    if unit is None or part.unit in (None, unit):
        return part
    factor = conversion_factor(str(part.unit), unit, name)
    arrays = {key: np.array(array, float) for key, array in part.arrays.items()}
    for key, array in arrays.items():
        if key != "week":
            array[1 if key.endswith("cells") else 0] *= factor
    return replace(
        part,
        arrays=arrays,
        ends=[factor * end for end in part.ends],
        step=factor * part.step,
        noise=factor * part.noise,
        loss_weight=factor**_LOSS_SLOPE * part.loss_weight,
    )


def _cells(cycles: Cycles, blocks: np.ndarray, counting: Counting) -> np.ndarray:
    """The cycles in the rows that :func:`compact` takes."""
    cells = np.empty((4, len(blocks)))
    cells[0] = blocks
    cells[1] = counting.ranges(*cycles.sizes)
    cells[2] = cycles.weight
    cells[3] = cycles.residual
    return compact(cells) if len(blocks) > _COMPACT_CYCLES else cells


def _follows(before: Part, after: Part) -> bool:
    """Whether one part goes on where the other ends: by their times, or without any, by their readings."""
    if before.span and after.span and after.span[0] > before.span[0]:
        return abs(after.span[0] - before.span[1]) <= _MAX_SEAM / before.fs
    return abs(after.ends[0] - before.ends[1]) <= max(before.step, after.step)


def _join(
    version: str, parts: Sequence[Part], joined: Iterable[bool], blocks: np.ndarray, counting: Counting
) -> pd.DataFrame:
    """The cells of one version over all parts.

    ``joined`` says whether each part continues the one before. ``blocks`` maps the parts' own blocks, laid
    end to end, to those of the spectrum.
    """
    cells = [np.empty((4, 0))]
    carried = Residue()
    offset = 0
    for part, follows in zip(parts, joined, strict=True):
        # A part lacks a version that would be the same as the prepared one.
        own = version if f"{version} cells" in part.arrays else AS_PREPARED
        closed = np.array(part.arrays[f"{own} cells"])
        closed[0] = blocks[offset + closed[0].astype(int)]
        cells.append(closed)
        # A part has a "last" residue only after a gap of its own, so that one never continues another.
        for end, continues in (("first", follows), ("last", False)):
            if f"{own} {end}" not in part.arrays:
                continue
            if not continues:
                cycles = count_residue(carried, counting.residue)
                cells.append(_cells(cycles, cycles.ends[0], counting))
                carried = Residue()
            values, places = part.arrays[f"{own} {end}"]
            cycles, carried = merge(carried, Residue(values, blocks[offset + places.astype(int)]))
            cells.append(_cells(cycles, cycles.ends[0], counting))
        if len(cells) > _COMPACT_TABLES:
            cells = [compact(np.hstack(cells))]
        offset += len(part.seconds)
    last = count_residue(carried, counting.residue)
    return as_frame(compact(np.hstack([*cells, _cells(last, last.ends[0], counting)])))

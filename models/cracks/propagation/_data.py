"""Readings of cracks, divided into *stretches*: intervals over which a crack has measurably grown."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from ....datasets.columns import within_limit
from ....datasets.readers.cracks import crack_paths
from ...base import numbers, refuse
from ..labels import find_label
from ._geometry import GEOMETRIES, Geometry, positive_number
from ._units import Units, like

# Stretches in a path. More add cost but little information, since the total of their cycles is kept.
MAX_STRETCHES = 20
# Standard errors by which a stretch must grow, so that its log rate is nearly linear in the readings' errors.
_CLEAR_GROWTH = 4.0
# Standard errors of total growth below which a crack counts as dormant.
_DORMANT_GROWTH = 2.0
# Standard errors by which a length may shrink. Chance gives more in under one pair of readings in a million.
_MAX_SHRINKAGE = 5.0
# The groups of readings that pooling starts from, at most. Its cost grows with their square.
_MAX_GROUPS = 400
# Two centuries, in days. pandas' time differences overflow soon after.
_MAX_DAYS = 73_000
# The sd of a normal distribution over its median absolute deviation.
_SD_PER_MAD = 1.48
# A reading's error as a share of the median length, where paths are too short to estimate it.
_DEFAULT_ERROR = 0.005
# The limits of that share: exact data must have some error, and real roughness must not pass for error.
_ERROR_LIMITS = (1e-4, 0.025)
# Ninety times the readings of Virkler's 68 panels.
_MAX_READINGS = 1_000_000


@dataclass(frozen=True)
class Path:
    """One crack, and the *points* at which its stretches begin and end.

    Attributes
    ----------
    name, readings, stress
        The crack's name, its readings in order of time, and its stress range (1 if there is none).
    cycles, length
        Of each point, which is the mean of neighbouring readings.
    pooled, rows
        The number of readings in each point, and the table's row of the last of them.
    dormant
        True if the crack has not measurably grown. Its one stretch then has the most growth that the
        readings allow.
    """

    name: Any
    readings: pd.DataFrame
    stress: float
    cycles: np.ndarray
    length: np.ndarray
    pooled: np.ndarray
    rows: np.ndarray
    dormant: bool


@dataclass(frozen=True)
class Fleet:
    """All the cracks.

    Attributes
    ----------
    table, paths, geometry
        The readings as they were given, each crack's path, and the geometry that they share.
    error
        The sd of a reading: as given, or else a rough estimate.
    units
        Those of the lengths and the times.
    origin, cycles_per_day
        If the readings are dated, the date of cycle 0 and the cycles in a day. Otherwise ``None`` and 1.
    """

    table: pd.DataFrame
    paths: tuple[Path, ...]
    geometry: Geometry
    error: float
    units: Units
    origin: pd.Timestamp | None
    cycles_per_day: float

    def position(self, specimen: Any) -> int:
        """The position of this specimen in ``paths``."""
        names = [path.name for path in self.paths]
        return names.index(find_label(specimen, names, "specimen"))

    def path(self, specimen: Any) -> Path:
        """This specimen's path."""
        return self.paths[self.position(specimen)]

    def to_cycles(self, times: Any) -> np.ndarray:
        """Cycles from a user's cycles or dates."""
        return _to_cycles(times, self.origin, self.cycles_per_day)

    def to_times(self, cycles: Any) -> Any:
        """The inverse of :meth:`to_cycles`. Dates more than two centuries on are NaT."""
        if self.origin is None:
            return cycles if np.ndim(cycles) else float(cycles)
        days = np.ravel(cycles) / self.cycles_per_day
        dates = self.origin + pd.to_timedelta(np.where(days < _MAX_DAYS, days, np.nan), unit="D").round("s")
        return dates if np.ndim(cycles) else dates[0]


def as_fleet(
    table: pd.DataFrame, units: Units, stress_range: Any, shape: Geometry, error: Any, cycles_per_day: Any
) -> Fleet:
    """Validate the model's arguments, and divide the readings of ``crack_paths`` into stretches."""
    within_limit(len(table), _MAX_READINGS, "readings", "Keep fewer readings of each crack.")
    if stress_range is not None:
        table = table.assign(stress_range=positive_number(stress_range, "stress_range"))
    has_load = stress_range is not None or "stress_range" in table
    # A column with the same load throughout needs no geometry, as long as no other load is asked about.
    is_needless = stress_range is None and has_load and table["stress_range"].nunique() == 1
    if has_load == (shape.factor is None) and not is_needless:
        raise ValueError(f"Give 'stress_range' and 'geometry' together, or neither. {GEOMETRIES}")
    if shape.width is not None:
        units.refuse_rival(shape.width, "width", table["length"])
    cure = "Check the width and the unit. A centre crack's length is measured from its middle to one tip."
    refuse(table["length"], table["length"] >= shape.end, f"reaches the geometry's end, {shape.end:g},", cure)

    dated = table["cycles"].dtype.kind == "M"
    if not dated and cycles_per_day is not None:
        raise ValueError("'cycles_per_day' is only for readings by date, and these are not. Leave it out.")
    if dated and shape.factor is not None and not cycles_per_day:
        raise ValueError("Readings by date under a stress range need 'cycles_per_day'. Give it too.")
    origin = table["cycles"].min() if dated else None
    cycles_per_day = 1.0 if cycles_per_day is None else positive_number(cycles_per_day, "cycles_per_day")

    in_cycles = table.assign(cycles=_to_cycles(table["cycles"], origin, cycles_per_day))
    by_crack = {
        name: readings.sort_values("cycles", kind="stable")
        for name, readings in in_cycles.groupby("specimen", sort=False, observed=True)
    }
    sd = _estimate_error(list(by_crack.values())) if error is None else positive_number(error, "error")
    cracks = tuple(_as_path(name, readings, sd) for name, readings in by_crack.items())
    if all(len(path.cycles) < 2 for path in cracks):
        raise ValueError(
            "No crack was read at two different times, so there is no growth to fit. Add readings."
        )
    return Fleet(table, cracks, shape, sd, units, origin, cycles_per_day)


def complete_readings(fleet: Fleet, readings: pd.DataFrame) -> pd.DataFrame:
    """New readings in the fleet's units, with the name and the stress range where only one is possible."""
    paths = crack_paths(readings)
    added = like(paths, fleet.units)
    is_named = "specimen" in paths.attrs["columns"] or set(added["specimen"]) != {"crack"}
    if not is_named and len(fleet.paths) == 1:
        added["specimen"] = fleet.paths[0].name
    # One file's 2 is another's "2", and is no new crack.
    known = {str(path.name): path.name for path in fleet.paths}
    added["specimen"] = [known.get(str(name), name) for name in added["specimen"]]
    table = fleet.table
    if "stress_range" in table and "stress_range" not in added:
        stress = added["specimen"].map({path.name: path.stress for path in fleet.paths})
        if table["stress_range"].nunique() == 1:
            stress = stress.fillna(table["stress_range"].iloc[0])
        added["stress_range"] = stress
    return added


def _to_cycles(times: Any, origin: pd.Timestamp | None, cycles_per_day: float) -> np.ndarray:
    flat = times if isinstance(times, pd.Series | pd.Index) else np.ravel(times)
    if origin is None:
        return numbers(flat, "cycles").reshape(np.shape(times))
    if flat.dtype.kind in "iuf":
        raise ValueError("These cracks were read by date, so give dates, as in '2027-06-01'.")
    dates = pd.DatetimeIndex(pd.to_datetime(flat))
    dates = dates.tz_localize(origin.tz) if dates.tz is None else dates
    return ((dates - origin) / pd.Timedelta(days=1) * cycles_per_day).to_numpy().reshape(np.shape(times))


def _estimate_error(cracks: list[pd.DataFrame]) -> float:
    """A reading's sd, from the third divided differences of ln length.

    Those vanish on a parabola, so they hold mostly error. Their median is robust to a few wrong readings.
    """
    residuals = []
    for readings in cracks:
        distinct = readings.drop_duplicates("cycles")
        if len(distinct) >= 4:
            cycles = sliding_window_view(distinct["cycles"], 4)
            length = sliding_window_view(distinct["length"], 4)
            weights = 1 / np.prod(cycles[:, :, None] - cycles[:, None] + np.eye(4), axis=2)
            differences = np.sum(weights * np.log(length), axis=1)
            residuals.append(differences / np.linalg.norm(weights / length, axis=1))
    median_length = float(np.median(np.concatenate([readings["length"] for readings in cracks])))
    sd = (
        _SD_PER_MAD * np.median(np.abs(np.concatenate(residuals)))
        if residuals
        else _DEFAULT_ERROR * median_length
    )

    # Lengths that repeat exactly have been rounded, and the smallest step shows how coarsely.
    steps = np.abs(np.concatenate([np.diff(readings["length"]) for readings in cracks]))
    if (steps == 0).any() and steps.any():
        sd = max(sd, steps[steps > 0].min() / np.sqrt(12))
    lowest, highest = _ERROR_LIMITS
    return float(np.clip(sd, lowest * median_length, highest * median_length))


def _as_path(name: Any, readings: pd.DataFrame, sd: float) -> Path:
    _refuse_inconsistent_lengths(name, readings, sd)
    stress = readings["stress_range"] if "stress_range" in readings else pd.Series(1.0, readings.index)
    refuse(stress, stress != stress.iloc[0], f"of {name} changes", "Give each crack one stress range.")

    starts = _pool_readings(readings["cycles"].to_numpy(), readings["length"].to_numpy(), sd)
    pooled = np.diff(starts, append=len(readings))
    cycles = np.add.reduceat(readings["cycles"].to_numpy(), starts) / pooled
    length = np.add.reduceat(readings["length"].to_numpy(), starts) / pooled
    rows = readings.index.to_numpy()[starts + pooled - 1]

    hidden_growth = _DORMANT_GROWTH * sd * np.sqrt(np.sum(1 / pooled))
    dormant = len(length) == 2 and bool(length[1] - length[0] < hidden_growth)
    if dormant:
        length = np.array([max(length.min() - hidden_growth, length.min() / 2), length.max()])

    kept = np.arange(len(length))
    if len(length) > MAX_STRETCHES + 1:  # Keep the points nearest to an even grid in ln length.
        grid = np.linspace(np.log(length[0]), np.log(length[-1]), MAX_STRETCHES + 1)
        kept = np.unique(np.abs(np.log(length)[:, None] - grid).argmin(axis=0))
    stress_range = float(stress.iloc[0])
    return Path(name, readings, stress_range, cycles[kept], length[kept], pooled[kept], rows[kept], dormant)


def _refuse_inconsistent_lengths(name: Any, readings: pd.DataFrame, sd: float) -> None:
    """Raise if a repeated reading differs, or the crack shrinks, by more than the error can explain."""
    length = readings["length"].to_numpy()
    column = readings["length"].rename(f"length of {name}")
    tolerance = _MAX_SHRINKAGE * np.sqrt(2) * sd
    cure = f"A reading's error is taken as {sd:.2g}. Correct the reading, or give a larger 'error'."

    repeated = np.diff(readings["cycles"].to_numpy(), prepend=-np.inf) == 0
    differs = np.abs(np.diff(length, prepend=length[0])) > tolerance
    refuse(column, repeated & differs, "disagrees with another reading at that time", cure)

    shrunk = np.flatnonzero(length < np.maximum.accumulate(length) - tolerance)
    if shrunk.size:
        longest = length[: shrunk[0]].argmax()
        fault = f"shrinks from {length[longest]:g} in row {readings.index[longest]} to its value"
        refuse(column, np.arange(len(length)) == shrunk[0], fault, cure)


def _pool_readings(cycles: np.ndarray, length: np.ndarray, sd: float) -> np.ndarray:
    """The position of the first reading in each point.

    The two neighbouring groups with the least significant growth are merged until all growth is clear. If
    none is, the readings are split into an earlier and a later half.
    """
    distinct = np.flatnonzero(np.diff(cycles, prepend=-np.inf) > 0)
    starts = distinct[:: int(np.ceil(len(distinct) / _MAX_GROUPS))]
    cumulative = np.append(0, np.cumsum(length))
    while len(starts) > 1:
        bounds = np.append(starts, len(length))
        pooled = np.diff(bounds)
        means = np.diff(cumulative[bounds]) / pooled
        z_scores = np.diff(means) / (sd * np.sqrt(1 / pooled[1:] + 1 / pooled[:-1]))
        if z_scores.min() >= _CLEAR_GROWTH:
            return starts
        starts = np.delete(starts, z_scores.argmin() + 1)
    return np.unique(distinct[[0, len(distinct) // 2]])

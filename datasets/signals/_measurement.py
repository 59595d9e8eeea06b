"""A measurement: values, a unit and a clock, read together from a table, a Series or an array."""

from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from ..columns import above, warn
from ..readers.tables import ReadingWarning, find_column, listed
from ..units import conversion_factor, parse_duration, parse_unit, stated_unit
from ._clock import Clock, read_clock
from ._timed import sensor_columns, timed

_MAX_MODULUS = 2000  # GPa. Diamond has about 1,200, so a larger number is in another unit.


@dataclass(frozen=True, eq=False)
class Measurement:
    """One column of readings, with its unit and its clock.

    Attributes
    ----------
    series
        Floats in the order of time, with NaN where a reading is missing, masked or a gap code. The index
        holds the times as they were given, or else the rows' labels.
    unit
        As it was stated, or ``None`` if it was not.
    clock
        The times in seconds, the rate and the outages.
    rows
        Each reading's position in what was given, to take other columns along by ``other[rows]``.
    notes
        Each repair, conversion and assumption, as a sentence for the report.
    conflicts
        Where the user's unit, rate or duration was used although the data contradict it. Each must fail a
        check.
    """

    series: pd.Series
    unit: str | None
    clock: Clock
    rows: np.ndarray
    notes: tuple[str, ...]
    conflicts: tuple[str, ...]

    @property
    def observed(self) -> float | None:
        """The seconds of observation, without outages and missing readings, if the clock is known."""
        missing = self.series.isna().to_numpy()
        if self.clock.observed is None or self.clock.seconds is None or not missing.any():
            return self.clock.observed
        return self.clock.observed - float(self.clock.intervals()[missing].sum())

    def to(self, unit: str, *, default: str | None = None) -> Self:
        """The measurement in another unit.

        Parameters
        ----------
        default
            The unit of a measurement that states none. It never replaces a stated unit that is unknown.

        Raises
        ------
        ValueError
            If its unit is unknown or of another quantity, or is not stated and there is no ``default``.
        """
        name = self.series.name
        wanted = parse_unit(unit)
        own = self.unit or stated_unit(name, quantity=wanted and wanted.quantity) or default
        if own is None:
            raise ValueError(
                f"{name!r} states no unit. Put the unit in the column's name, as in '{name} ({unit})'."
            )
        factor = conversion_factor(own, unit, name)
        if factor == 1:
            return replace(self, unit=unit)
        return self._scaled(factor, unit, f"{name!r} was converted from {own} to {unit}.")

    def to_stress(self, modulus: float | None = None, strain_unit: str | None = None) -> Self:
        """The measurement as a stress in MPa.

        One that states no unit is a stress in MPa, or with a modulus a strain in ``strain_unit``.

        Parameters
        ----------
        modulus
            Young's modulus in GPa. A strain needs it, and a stress must not have it.
        strain_unit
            The user's word on the unit of a strain, which outranks the stated one. Without either, it
            is microstrain.
        """
        name = self.series.name
        stated = parse_unit(self.unit)
        quantity = stated and stated.quantity
        if modulus is None:
            if quantity == "strain":
                raise ValueError(
                    f"{name!r} is a strain, in {self.unit}. Give --modulus (modulus=) in GPa, such as 210 "
                    "for steel, to convert it to stress."
                )
            return self.to("MPa", default="MPa")
        if quantity == "stress":
            raise ValueError(f"{name!r} is a stress already, in {self.unit}. Leave out --modulus (modulus=).")
        if not 0 < modulus <= _MAX_MODULUS:
            raise ValueError(f"The modulus must be in GPa, as in 210 for steel, but is {modulus:g}.")
        own = strain_unit or self.unit or "microstrain"
        factor = 1e3 * modulus * conversion_factor(own, "m/m", name)
        stress = self._scaled(
            factor, "MPa", f"Stress is {name}, read as {own}, times a modulus of {modulus:g} GPa."
        )
        return replace(stress, conflicts=self.conflicts + _unit_conflicts(name, strain_unit, self.unit))

    def to_series(self) -> pd.Series:
        """The readings by their true times, from which :func:`measure` finds the same unit and clock."""
        series = self.series.copy(deep=False)
        units = {series.name: self.unit} if self.unit else {}
        if self.clock.seconds is not None and not self.clock.assumed:
            if isinstance(series.index, pd.DatetimeIndex):
                series.index = series.index[0] + pd.to_timedelta(self.clock.seconds, unit="s")
            else:
                series.index = pd.Index(self.clock.seconds, name="time (s)")
        series.attrs = {"units": units, "sampling_rate": self.clock.rate, "keep_codes": True}
        if self.clock.assumed:  # A rate would pass the assumption off as a fact.
            series.attrs["sampling_rate"] = None
        if self.clock.rate is None:
            series.attrs["duration"] = self.clock.observed
        if self.clock.start is not None:
            series.attrs["start_time"] = self.clock.start.isoformat()
        return series

    def _scaled(self, factor: float, unit: str, note: str) -> Self:
        return replace(self, series=self.series * factor, unit=unit, notes=(*self.notes, note))


def measure(
    data: Any,
    column: str | None = None,
    *,
    unit: str | None = None,
    time: str | Literal[False] | None = None,
    fs: float | None = None,
    duration: Any = None,
    keep_codes: bool = False,
    quiet: bool = False,
) -> Measurement:
    """Read one column with its unit and its clock, and check them against what is stated for them.

    Parameters
    ----------
    data
        A table, a Series whose index may hold times, or an array, which may be masked.
    column
        Of a table. It may be left out if the table has one sensor.
    unit, fs, duration
        The user's word on the unit, the sampling rate in Hz, and the time observed in seconds or as in
        "13 months". Each is used as given, and is listed in ``conflicts`` if the data contradict it.
    time, keep_codes, quiet
        As in :func:`timed`.

    Examples
    --------
    >>> table = pd.DataFrame({"time (ms)": [0, 200, 400, 600], "gauge [ksi]": [0.0, 1.0, -9999, 2.0]})
    >>> gauge = measure(table, quiet=True).to_stress()
    >>> gauge.series.round(2).tolist(), gauge.clock.rate, round(gauge.observed, 6)
    ([0.0, 6.89, nan, 13.79], 5.0, 0.6)
    """
    fs = None if fs is None else above(fs, "fs")
    if duration is not None:
        duration = above(parse_duration(duration, "duration", bare="seconds"), "duration")
    attrs = getattr(data, "attrs", {})
    columns = None
    if isinstance(data, pd.DataFrame):
        columns = [_only_sensor(data, time) if column is None else find_column(data, column).name]
    log = timed(data, columns, time=time, keep_codes=keep_codes, coarse=True, quiet=True, from_rate=False)

    series = log.series
    series.attrs = {}  # They would go stale, and this object now carries what they said.
    labels = series.index
    if log.times is None and not isinstance(labels, pd.RangeIndex):
        # Of other labels only the first row's number is of use, since it dates a slice.
        is_numbered = labels.dtype.kind in "iu" and labels.name in (None, "row") and len(labels) > 0
        first = int(labels[0]) if is_numbered else 0
        labels = pd.RangeIndex(first, first + len(series))
    clock = read_clock(labels, attrs, fs, duration)
    stated = stated_unit(series.name, attrs)
    conflicts = clock.conflicts + _unit_conflicts(series.name, unit, stated)
    notes = (*log.notes, *clock.notes)
    if not quiet:
        for note in notes:
            warn(note, ReadingWarning)
    return Measurement(series, unit or stated, clock, log.rows, notes, conflicts)


def _only_sensor(table: pd.DataFrame, time: str | Literal[False] | None) -> Any:
    sensors = list(table.columns) if table.shape[1] == 1 else sensor_columns(table, time or None)[0]
    if len(sensors) != 1:
        raise ValueError(f"Name the column of readings. The columns are {listed(table.columns)}.")
    return sensors[0]


def _unit_conflicts(name: object, given: str | None, stated: str | None) -> tuple[str, ...]:
    """A conflict, if the user's unit differs from a known one that the data state."""
    ours = parse_unit(given)
    theirs = parse_unit(stated)
    if given is None or given == stated or theirs is None:
        return ()
    if ours and ours.quantity == theirs.quantity and np.isclose(ours.size, theirs.size, rtol=1e-9, atol=0):
        return ()
    return (
        f"{name!r} was read in {given}, the unit that you gave, but the column states {stated}. Leave out "
        "or correct the unit.",
    )

"""The units of a fleet's lengths and times, and of the questions that are asked of it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ....datasets.units import DAY, YEAR, conversion_factor, parse_unit

_DEFAULT_LENGTH = "mm"
# The names of the units of time, by their seconds.
_TIMES = {
    1.0: "seconds",
    60.0: "minutes",
    3600.0: "hours",
    DAY: "days",
    7 * DAY: "weeks",
    YEAR / 12: "months",
    YEAR: "years",
}


@dataclass(frozen=True)
class Units:
    """The units that the readings are held in, and how they came to be.

    Attributes
    ----------
    length, time
        The unit of every length, and the plural of what the column ``cycles`` counts.
    rival
        Another unit in which a user may have meant a limit: mm if the table's own unit was adopted, and the
        table's if it was converted. It is ``None`` if there is no such doubt.
    notes
        What the columns were taken for, and what was converted.
    """

    length: str
    time: str = "cycles"
    rival: str | None = None
    notes: tuple[str, ...] = ()

    def refuse_rival(self, value: float, name: str, readings: pd.Series) -> None:
        """Raise if a limit or a width lies nearer to the readings in the rival unit than in their own."""
        if self.rival is None:
            return
        otherwise = value * conversion_factor(self.rival, self.length, name)
        longest = readings.max()
        if otherwise > readings.min() and abs(np.log(otherwise / longest)) < abs(np.log(value / longest)):
            raise ValueError(
                f"Is the {name} of {value:g} in {self.length} or in {self.rival}? The readings reach "
                f"{longest:.3g} {self.length}. Give its unit as 'unit' (--unit), and the readings will be "
                "converted from the unit that the table states. Check the table's unit too."
            )


def in_unit(paths: pd.DataFrame, unit: str | None) -> tuple[pd.DataFrame, Units]:
    """The result of ``crack_paths`` with its lengths in ``unit``, or without one in the table's own or mm."""
    stated = paths.attrs["units"].get("length")
    notes = list(paths.attrs["notes"])
    time = time_unit(paths.attrs["units"].get("cycles", "cycles"))
    table = paths.copy()
    table.attrs = {}
    rival = None
    if stated is None or (unit is not None and (unit == stated or parse_unit(stated) is None)):
        length = _DEFAULT_LENGTH if unit is None else unit
    elif parse_unit(stated) is None:
        raise ValueError(f"The lengths are in {stated!r}, which is not a known unit. Give 'unit' (--unit).")
    elif unit is None:
        length = stated
        if conversion_factor(stated, _DEFAULT_LENGTH, "length") != 1:
            rival = _DEFAULT_LENGTH
            notes.append(f"The table's lengths are in {stated}, and so are any limit, width and error.")
    else:
        length = unit
        factor = conversion_factor(stated, unit, "length")
        table["length"] *= factor
        if factor != 1:
            rival = stated
            notes.append(f"The lengths were converted from {stated} to {unit}.")
    return table, Units(length, time, rival, tuple(notes))


def time_unit(spelling: Any) -> str:
    """The usual name of a unit of time, or else the spelling itself."""
    unit = parse_unit(spelling)
    if unit and unit.quantity == "time" and unit.size in _TIMES:
        return _TIMES[unit.size]
    return spelling


def like(paths: pd.DataFrame, units: Units) -> pd.DataFrame:
    """New readings from ``crack_paths`` in a fleet's units, which they have unless they state others."""
    table, _ = in_unit(paths, units.length)
    stated = paths.attrs["units"].get("cycles", "cycles")
    # The standard column is called "cycles" whatever it counts, so that name alone states nothing.
    is_standard = stated == "cycles" and paths.attrs["columns"].get("cycles") == "cycles"
    if "cycles" in paths.attrs["units"] and not is_standard and time_unit(stated) != units.time:
        table["cycles"] *= conversion_factor(stated, units.time, "cycles")
    return table

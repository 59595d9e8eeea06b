"""Long and wide tables of crack lengths, as one frame of readings."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from ...columns import numbers, refuse, warn
from ...signals import read_times
from ...units import conversion_factor, parse_unit, stated_unit
from ._path_columns import Layout, doubts, find_layout, suggests


def crack_paths(
    table: pd.DataFrame, *, specimen: str | None = None, cycles: str | None = None, length: str | None = None
) -> pd.DataFrame:
    """Convert a table of crack readings to the columns ``specimen``, ``cycles`` and ``length``.

    The result is indexed by the table's rows, and ``cycles`` may hold numbers or dates.

    A long table has a row for each reading. It needs no specimen column if there is only one crack. A wide
    table has one column of cycles (or lengths) that all specimens share, and a column for each specimen, in
    which an empty cell means no reading. Columns that the arguments do not name are recognised by their
    headings. A column ``stress_range`` is kept, in MPa. Other columns, such as loads and remarks, are left
    out.

    Multiples such as kilocycles become cycles. Lengths, and times such as days, keep their unit, which is in
    ``attrs["units"]`` if the table states it. ``attrs["columns"]`` has the column of each role, and
    ``attrs["notes"]`` says in words what was guessed, left out or converted.

    Examples
    --------
    >>> table = pd.DataFrame({"kilocycles": [0, 5], "A": [1.0, 1.4], "B": [1.1, 1.9], "load": 40})
    >>> paths = crack_paths(table)
    >>> paths.specimen.tolist(), paths.cycles.tolist()
    (['A', 'A', 'B', 'B'], [0.0, 5000.0, 0.0, 5000.0])
    >>> paths.attrs["notes"][1]
    "These columns were not used: 'load'."
    """
    if not isinstance(table, pd.DataFrame) or table.empty:
        raise ValueError("Give the readings as a table with the columns 'specimen', 'cycles' and 'length'.")
    index = table.index.name
    if (suggests(index, "cycles") or suggests(index, "length")) and index not in table:
        table = table.reset_index()
    layout = find_layout(table, {"specimen": specimen, "cycles": cycles, "length": length})
    units, factors, conversions = _units(table, layout)
    paths = _from_wide(table, layout, factors) if layout.cracks else _from_long(table, layout, factors)
    for message in doubts(table, layout):
        warn(message)
    notes = [*table.attrs.get("notes", ()), *layout.in_words(), *conversions]
    paths.attrs = {"units": units, "columns": layout.columns, "notes": notes}
    return paths


def _from_long(table: pd.DataFrame, layout: Layout, factors: Mapping[Any, float]) -> pd.DataFrame:
    columns = layout.columns
    names = table[columns["specimen"]] if "specimen" in columns else pd.Series("crack", table.index)
    refuse(names, names.isna(), "is missing", "Name the crack of every reading.")
    return _readings(table, names.to_numpy(), columns, factors)


def _from_wide(table: pd.DataFrame, layout: Layout, factors: Mapping[Any, float]) -> pd.DataFrame:
    role = "length" if "cycles" in layout.columns else "cycles"
    parts = [
        _readings(table[table[name].notna()], name, layout.columns | {role: name}, factors)
        for name in layout.cracks
    ]
    return pd.concat(parts)


def _readings(
    table: pd.DataFrame, specimen: Any, columns: Mapping[str, Any], factors: Mapping[Any, float]
) -> pd.DataFrame:
    """The column of each role, times its factor of conversion."""

    def converted(role: str, positive: bool) -> Any:
        name = columns[role]
        return numbers(table[name], role, positive=positive) * factors.get(name, 1.0)

    if _holds_dates(table[columns["cycles"]]):
        dates = read_times(table, [columns["cycles"]])
        refuse(dates, dates.isna(), "is missing", "Fill in the date.")
        times = dates.array if dates.dtype.kind == "M" else numbers(dates, "cycles")
    else:
        times = converted("cycles", positive=False)
    readings = {"specimen": specimen, "cycles": times, "length": converted("length", positive=True)}
    if "stress_range" in columns:
        readings["stress_range"] = converted("stress_range", positive=True)
    return pd.DataFrame(readings, table.index)


def _holds_dates(column: pd.Series) -> bool:
    is_text = column.dtype.kind == "O" and pd.to_numeric(column, errors="coerce").isna().all()
    return column.dtype.kind == "M" or is_text


def _units(table: pd.DataFrame, layout: Layout) -> tuple[dict[str, str], dict[Any, float], list[str]]:
    """The readings' unit by role, the factor that brings each column to it, and those factors in words."""
    units = {}
    factors = {}
    notes = []
    for role in ("cycles", "length", "stress_range"):
        if role == "stress_range" and role not in layout.columns:
            continue
        names = [name for name in layout.holding(role) if not _holds_dates(table[name])]
        stated = _stated_units(table, names, role)
        if not stated:
            continue
        units[role] = _target_unit(role, *next(iter(stated.items())))
        for name, unit in stated.items():
            factors[name] = 1.0 if unit == units[role] else conversion_factor(unit, units[role], name)
            if factors[name] != 1:
                notes.append(f"Values in {unit} were converted to {units[role]}.")
    return units, factors, list(dict.fromkeys(notes))


def _target_unit(role: str, name: Any, unit: str) -> str:
    """The unit of a role's readings, given the one that its first column states.

    An unknown unit of length or time is passed on as it is spelt, so that it is never taken for mm or cycles.
    """
    if role == "stress_range":
        return "MPa"
    known = parse_unit(unit)
    if role == "cycles":
        return unit if known is None or known.quantity == "time" else "cycles"
    if known is not None:
        conversion_factor(unit, "mm", name)  # It refuses a unit of another quantity.
    return unit


def _stated_units(table: pd.DataFrame, names: Sequence[Any], role: str) -> dict[Any, str]:
    """The unit of each of a role's columns, or nothing if none states one."""
    if role == "cycles":
        units = [_unit_of_cycles(name, table.attrs) for name in names]
    else:
        units = [stated_unit(name, table.attrs, role.removesuffix("_range")) for name in names]
    if not all(units):  # The m of crack_m is a label if crack_l and crack_r stand beside it.
        units = [stated_unit(name, table.attrs) for name in names]
    stated = [unit for unit in units if unit]
    are_labels = len(set(units)) > 1 and not any(map(parse_unit, stated))  # As in weld [left].
    if not stated or are_labels:
        return {}
    return {name: unit or stated[0] for name, unit in zip(names, units, strict=True)}


def _unit_of_cycles(name: Any, attrs: Any) -> str | None:
    """The stated unit of cycles or time. A bare multiple, as in "cycles (x1000)" or "N [k]", is of cycles."""
    unit = stated_unit(name, attrs, "time")
    known = parse_unit(unit or "")
    if known and known.quantity in ("cycles", "time"):
        return unit
    if unit in ("N", "n"):
        return "cycles"
    ending = re.fullmatch(r"(?i)(?:cycles?|n)[\W_]+(?:in )?(.+?)s?[\])]?", str(name).strip())
    multiple = unit or (ending and ending[1])
    if not multiple:
        return None
    # "N × 10⁻³" heads the same thousands as "N (× 10³)" does.
    as_cycles = f"{re.sub('[-−⁻ ]', '', multiple).removesuffix('s')} cycles"
    return as_cycles if parse_unit(as_cycles) else unit

"""The unit of length of a model's coordinates."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...datasets.units import conversion_factor, parse_unit, stated_unit
from ..base import warn

_SQUARED = re.compile(r"\s*(\^?2|²)$")


def stated_lengths(table: Any) -> dict[str, str]:
    """The unit of length that a frame states for each of ``x``, ``y`` and ``area``, or that a series does."""
    if isinstance(table, pd.Series):
        unit = stated_unit(table.name, table.attrs, "length")
        return {} if unit is None else {str(table.name): unit}
    if not isinstance(table, pd.DataFrame):
        return {}
    units = {name: stated_unit(name, table.attrs, "length") for name in ("x", "y", "area") if name in table}
    return {name: _SQUARED.sub("", unit) for name, unit in units.items() if unit is not None}


def length_unit(given: str | None, tables: Mapping[str, Any]) -> str | None:
    """The unit that is ``given``, or else the one that these tables state. Nothing is converted.

    The user's word wins, with a warning, since a table keeps its ``attrs`` when its columns are rescaled.
    """
    unit = given
    source = "'unit'"
    for what, table in tables.items():
        for column, stated in stated_lengths(table).items():
            if unit is None:
                unit = stated
                source = f"{column!r} of the {what}"
            if _same_length(unit, stated):
                continue
            conflict = (
                f"The unit of length is {stated} for {column!r} of the {what}, but {unit} for {source}."
            )
            if given is None:
                raise ValueError(f"{conflict} Convert them to one unit, and give that as 'unit'.")
            warn(f"{conflict} The values of {column!r} are not converted, and are taken to be in {unit}.")
    return unit


def millimetres_in(unit: str | None) -> float:
    """The size of the unit. One that is absent or unknown, such as pixels, has the size 1."""
    return conversion_factor(unit, "mm", "unit") if unit and _is_length(unit) else 1.0


def length_in_words(length: float, unit: str | None) -> str:
    """As in "1.25 mm"."""
    return f"{length:.3g} {unit}" if unit else f"{length:.3g}"


def _is_length(unit: str) -> bool:
    parsed = parse_unit(unit)
    return parsed is not None and parsed.quantity == "length"


def _same_length(one: str, other: str) -> bool:
    if _is_length(one) and _is_length(other):
        return bool(np.isclose(millimetres_in(one) / millimetres_in(other), 1))
    return one == other

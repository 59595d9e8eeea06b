"""Fatigue tests as users give them: loads, lives, run-outs and batches."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...datasets.columns import within_limit
from ...datasets.units import parse_unit, stated_unit
from ..base import ExtrapolationWarning, as_column, label, numbers, refuse, same_rows, some, warn

_RUN_OUT = {"runout", "censored", "rightcensored", "right", "suspended", "suspension", "survived", "unbroken"}
_FAILURE = {"failure", "failed", "fail", "fracture", "fractured", "broken", "uncensored"}
_YES = {"true", "yes", "1", "1.0"}
_NO = {"false", "no", "0", "0.0"}
# Specimens in one row. A larger count is probably a column of cycles, given by mistake.
_MAX_COUNT = 10_000
# Specimens in all. The residual checks look at each one, and take several seconds at this size.
_MAX_SPECIMENS = 200_000
# Load levels that a report lists one by one. More would make its table too long to read.
_MAX_LISTED_LEVELS = 7
# Relative slack at the ends of the tested range, so that rounding does not count as extrapolation.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Tests:
    """Fatigue tests, a row for each specimen. Specimens expanded from one row by a count share its label.

    The units are as the user spelt them, or ``None`` if none is stated. No value is converted.
    """

    load: pd.Series
    cycles: pd.Series
    runout: np.ndarray
    batch: pd.Series | None = None
    load_unit: str | None = None
    cycles_unit: str | None = None

    @property
    def load_label(self) -> str:
        """The load's name with its unit, for an axis or a column."""
        return _with_unit(str(self.load.name), self.load_unit)

    @property
    def cycles_label(self) -> str:
        """The life's name with its unit."""
        return _with_unit(str(self.cycles.name), self.cycles_unit)

    def load_in_words(self, load: float, digits: int = 6) -> str:
        """As in "stress = 300 MPa"."""
        name = _without_unit(str(self.load.name), self.load_unit)
        value = f"{load:.{digits}g} {self.load_unit or ''}".rstrip()
        return f"{name} = {value}" if name else value

    def life_in_words(self, life: float) -> str:
        """As in "2,171 cycles", or "N = 2,171" where the column's name is all that is known."""
        if self.cycles_unit is None:
            return f"{self.cycles.name} = {format_life(life)}"
        return f"{format_life(life)} {self.cycles_unit}"

    def in_words(self) -> str:
        """The size of the series."""
        run_outs = some(int(self.runout.sum()), "run-out")
        batches = "" if self.batch is None else f" in {self.batch.nunique()} batches"
        specimens = some(len(self.load), "specimen")
        return f"{specimens}{batches} at {some(self.load.nunique(), 'load')}, with {run_outs}"

    def arguments(self) -> dict[str, Any]:
        """The keywords that give a model these tests again, but for the batches."""
        columns = {"load": self.load, "cycles": self.cycles, "runout": self.runout.copy()}
        return columns | {"load_unit": self.load_unit, "cycles_unit": self.cycles_unit}

    @property
    def failed_loads(self) -> tuple[float, float]:
        """The lowest and highest load with a failure. Outside that range a curve is extrapolated."""
        loads = self.load if self.runout.all() else self.load[~self.runout]
        return float(loads.min()), float(loads.max())


def as_tests(
    load: Any,
    cycles: Any,
    runout: Any = None,
    count: Any = None,
    batch: Any = None,
    load_unit: str | None = None,
    cycles_unit: str | None = None,
) -> Tests:
    """The checked tests, with each row repeated ``count`` times."""
    loads = numbers(load, "load", positive=True)
    lives = numbers(cycles, "cycles", positive=True)
    flags = np.zeros(len(loads), dtype=bool) if runout is None else run_outs(runout, "runout")
    counts = np.ones(len(loads)) if count is None else numbers(count, "count", positive=True)
    batches = None if batch is None else as_column(batch, "batch")
    same_rows(load=load, cycles=cycles, runout=runout, count=count, batch=batch)
    if count is not None:
        cure = "Give the number of specimens that the row stands for."
        refuse(as_column(count, "count"), counts % 1 != 0, "is not a whole number", cure)
        refuse(as_column(count, "count"), counts > _MAX_COUNT, "is too large", cure)
    cure = "Check 'count' if you gave it, or fit a random subset of the tests."
    within_limit(counts.sum(), _MAX_SPECIMENS, "specimens", cure)
    source_row = np.repeat(np.arange(len(loads)), counts.astype(int))
    rows = as_column(load, "load").index
    if count is not None:
        rows = rows[source_row]
    if batches is not None:
        refuse(batches, batches.isna(), "is missing", "Name the batch of every specimen.")
        batches = batches.iloc[source_row].set_axis(rows)
    # Lives with no name are in cycles, unless the user says otherwise. They are then named for their unit.
    cycles_unit = _unit(cycles_unit, _stated_unit(cycles, "cycles"), "cycles_unit")
    if cycles_unit is None and not label(cycles, ""):
        cycles_unit = "cycles"
    return Tests(
        pd.Series(loads[source_row], rows, name=label(load, "load")),
        pd.Series(lives[source_row], rows, name=label(cycles, cycles_unit or "cycles")),
        flags[source_row],
        batches,
        _unit(load_unit, _stated_unit(load, "load"), "load_unit"),
        cycles_unit,
    )


def _stated_unit(values: Any, what: str) -> str | None:
    """The unit in a column's ``attrs`` or its name. ``what`` is ``"load"`` or ``"cycles"``."""
    if isinstance(values, pd.DataFrame):
        values = values.iloc[:, 0]
    name = getattr(values, "name", None)
    if name is None:
        return None
    attrs = getattr(values, "attrs", None)
    if what == "load":
        return stated_unit(name, attrs)
    # A life is often headed "kilocycles to failure". N is its symbol, and never newtons.
    shorter = re.sub(r"(?i)[ _]to[ _](failure|fracture)", "", str(name))
    unit = stated_unit(name, attrs, "cycles") or stated_unit(shorter, None, "cycles")
    return None if unit == "N" else unit


def _unit(given: str | None, stated: str | None, keyword: str) -> str | None:
    """The unit that the user gave, or else the one that the column states."""
    if given is None:
        return stated
    if not isinstance(given, str) or not given.strip():
        raise ValueError(f"{keyword!r} must be the name of a unit, but is {given!r}.")
    units = [parse_unit(given), parse_unit(stated)]
    if given != stated and None not in units and units[0] != units[1]:
        raise ValueError(
            f"{keyword!r} is {given!r}, but the column states {stated!r}. This argument names the unit and "
            "does not convert the values. Leave it out, or correct the column's name or attrs."
        )
    return given


def _without_unit(name: str, unit: str | None) -> str:
    """A column's name, less the unit if it holds that as a word or in brackets."""
    if unit is None:
        return name
    return re.sub(rf"[\s_/]*[\[(]?(?<![^\W_]){re.escape(unit)}(?![^\W_])[\])]?", "", name).strip(" _")


def _with_unit(name: str, unit: str | None) -> str:
    return name if unit is None or _without_unit(name, unit) != name.strip(" _") else f"{name} [{unit}]"


def format_life(life: float) -> str:
    """A life for use in a sentence: in whole cycles, unless it is very short or very long."""
    if np.isinf(life):
        return "unlimited"
    if 100 <= life < 1e10:
        return f"{life:,.0f}"
    return f"{life:.3g}"


def as_loads(loads: Any, tests: Tests) -> np.ndarray:
    """One or more loads as a checked array."""
    return numbers(loads if np.ndim(loads) else np.atleast_1d(loads), str(tests.load.name), positive=True)


def warn_outside(loads: np.ndarray, tested: tuple[float, float], tests: Tests, consequence: str) -> None:
    """Warn of the first load outside the ``tested`` range."""
    low, high = tested
    outside = loads[(loads < low * (1 - _ROUNDING)) | (loads > high * (1 + _ROUNDING))]
    if not outside.size:
        return
    only_failures = tests.runout.any() and tested == tests.failed_loads
    which = "tested loads with failures" if only_failures else "tested loads"
    warn(
        f"{tests.load_in_words(outside[0])} lies outside the {which}, {low:g} to {high:g}. {consequence}",
        ExtrapolationWarning,
    )


def run_outs(values: Any, name: str) -> np.ndarray:
    """True for each run-out, from booleans, 0 and 1, or words."""
    column = as_column(values, name)
    # "Run-out", "run out" and "RUN_OUT" are one word, but "-1" keeps its sign.
    words = pd.Series([re.sub(r"(?<=\w)[-_]|\s", "", str(value)).lower() for value in column], dtype=object)
    cure = "Write True or 1, RunOut or Censored for a run-out; False or 0, Failure or Failed otherwise."
    refuse(column, column.isna(), "is missing", cure)
    refuse(column, ~words.isin(_RUN_OUT | _FAILURE | _YES | _NO), "is neither a failure nor a run-out", cure)
    flags = words.isin(_RUN_OUT | _YES).to_numpy()
    # Survival software marks a failure by 1, which is the opposite of the convention here.
    heading = label(values, name)
    if words.isin(_YES).any() and re.search("fail|fractur|^broke|event|status", heading, re.IGNORECASE):
        warn(
            f"{flags.sum()} of {flags.size} specimens were read as run-outs, because true or 1 means a "
            f"run-out here. If true or 1 means a failure in {heading!r}, invert that column."
        )
    return flags.copy()


def usual_loads(tests: Tests) -> np.ndarray:
    """The tested levels with failures if they are few, or else five loads across them."""
    low, high = tests.failed_loads
    levels = np.unique(tests.load[tests.load.between(low, high)])
    if len(levels) <= _MAX_LISTED_LEVELS:
        return levels
    rounded = [float(f"{load:.3g}") for load in np.geomspace(low, high, 5)[1:-1]]
    return np.unique(np.clip([low, *rounded, high], low, high))

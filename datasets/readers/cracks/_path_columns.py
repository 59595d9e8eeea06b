"""Which columns of a table of crack lengths hold what, judged by their names, units and values."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...units import parse_unit, stated_unit
from ..tables import find_column, listed

# How a column's name may begin for each role, after it is put in lower case with spaces for punctuation.
_NAME_PATTERNS = {
    "specimen": r"specimens?|panel|id|crack( ?id)?$",
    "stress_range": r"stress range",
    "cycles": r"(kilo|mega|m)?cycles?|n$|dates?|time|days?",
    "length": r"(half|crack).*|length|a$|a (mm|m|in)|inches",
}
_QUALIFIER = r"((max|min|mean|peak|applied|nominal|crack|growth|delta|δ) ?)*"
_LOAD = _QUALIFIER + r"(loads?|force|stress(es)?|σ|sigma|pressure|kraft)"
# What else is logged beside cracks.
_OTHER = _QUALIFIER + (
    r"(strain|temp(erature)?|humidity|freq(uency)?|r ratio|ratio|rate|da ?dn|width|thickness|opening|cm?od"
    r"|compliance|error|sd|std|remarks?|comments?|notes?|bemerkung(en)?|inspector|operator|method|unnamed"
    r"|(index|row|reading|inspection|no)( no)?$)|(delta |δ|d)k|k ?(max|min)"
)
# These letters name cracks too, so they stand for a force, a ratio or a temperature only if constant.
_SYMBOLS = ("p", "f", "r", "t")
# The quantities in which a role may be stated.
_QUANTITIES = {"length": ("length",), "cycles": ("cycles", "time")}
# Two cracks of one table have typical values within this factor of each other.
_SIMILAR_SIZE = 10
# A column grows like a crack from this rank correlation with the cycles or the set lengths.
_GROWING = 0.5
# A load varies if its range is this share of its size, which changes a growth rate by 15 %.
_VARYING_LOAD = 0.05
# Columns that a note names, at most.
_MAX_NAMED = 12


@dataclass(frozen=True)
class Layout:
    """What each column of a table was taken for.

    Attributes
    ----------
    columns
        The column of each role. A wide table has only one of ``"cycles"`` and ``"length"`` here.
    cracks
        A wide table's other columns, one for each crack.
    unused
        All the rest.
    """

    columns: dict[str, Any]
    cracks: list[Any]
    unused: list[Any]

    def holding(self, role: str) -> list[Any]:
        """The columns that hold the ``"cycles"``, or the ``"length"``."""
        return [self.columns[role]] if role in self.columns else self.cracks

    def in_words(self) -> list[str]:
        """What was guessed and what was left out, a sentence each."""
        guesses = [f"{name!r} for the {role.replace('_', ' ')}" for role, name in self.columns.items()]
        if self.cracks:
            each = "lengths" if "cycles" in self.columns else "cycles"
            guesses.append(f"each of {_some_names(self.cracks)} for one crack's {each}")
        sentences = []
        if self.cracks or any(name != role for role, name in self.columns.items()):
            sentences.append(f"The columns were taken as follows: {'; '.join(guesses)}.")
        if self.unused:
            sentences.append(f"These columns were not used: {_some_names(self.unused)}.")
        return sentences


def find_layout(table: pd.DataFrame, given: Mapping[str, str | None]) -> Layout:
    """The layout, with the columns that are ``given`` by role and a guess at the others."""
    columns = {role: find_column(table, name).name for role, name in given.items() if name is not None}
    for role in _NAME_PATTERNS:
        if role not in columns:
            candidates = _candidates(table, role, [name for name in table if name not in columns.values()])
            if len(candidates) == 1:
                columns[role] = candidates[0]

    if "specimen" not in columns:
        # The A of A, B, C is no length a, and the N of L, M, N is no count of cycles.
        for role, shared in (("length", "cycles"), ("cycles", "length")):
            is_guess = role in columns and given.get(role) is None
            if is_guess and shared in columns and _is_one_of_several(table, columns, role, shared):
                del columns[role]
    elif "cycles" in columns and "length" not in columns:
        remaining = _possible_cracks(table, columns, "length")
        if len(remaining) == 1:
            columns["length"] = remaining[0]

    missing = [role for role in ("cycles", "length") if role not in columns]
    is_wide = len(missing) == 1 and "specimen" not in columns
    cracks = _possible_cracks(table, columns, missing[0]) if is_wide else []
    if missing and not cracks:
        raise ValueError(
            f"Cannot tell the cycles and the lengths among the columns {list(table.columns)[:8]}. If the "
            "table has a row for each reading, name both with --cycles and --length (cycles=, length=). If "
            "it has a column for each crack, name only the column that all cracks share."
        )
    return Layout(columns, cracks, [name for name in table if name not in (*columns.values(), *cracks)])


def doubts(table: pd.DataFrame, layout: Layout) -> list[str]:
    """A message for each unused column that could change a forecast: another crack, or a varying load."""
    messages = []
    columns = layout.columns
    # In a long table ΔK and the like grow with the crack. In a wide one only another crack would.
    possible = layout.unused if layout.cracks else _possible_cracks(table, columns, "length")
    crack = layout.cracks[0] if layout.cracks else columns["length"]
    shared = columns["cycles"] if "cycles" in columns else columns["length"]
    for name in layout.unused:
        values = _as_numbers(table[name]).dropna()
        counts_rows = (np.diff(values) == 1).all()
        if name in possible and not counts_rows and _grows_like(table, name, crack, shared):
            messages.append(
                f"{name!r} was not used, but it grows as {crack!r} does. If it is another crack, name the "
                "columns 'crack 1', 'crack 2' and so on, or give a table with a row for each reading and a "
                "column 'specimen'."
            )
        is_load = _begins(name, _LOAD) and "stress_range" not in columns
        if is_load and len(values) and np.ptp(values) > _VARYING_LOAD * values.abs().max():
            messages.append(
                f"{name!r} varies but was not used, so all readings are assumed to be under one load. If "
                "that column is each crack's stress range, call it 'stress_range' and give the geometry."
            )
    return messages


def suggests(name: Any, role: str) -> bool:
    """Whether a column's name suggests this role."""
    return name is not None and _begins(name, _NAME_PATTERNS[role])


def _candidates(table: pd.DataFrame, role: str, names: Sequence[Any]) -> list[Any]:
    """Those of these columns that best suggest the role."""
    if role in names:
        return [role]
    candidates = [name for name in names if suggests(name, role)]
    if role == "length":
        candidates = [name for name in candidates if not _holds_something_else(table, name, role)]
    if role == "cycles":
        # Cycles go before dates. Failing both, a unit such as hours or kilocycles may show the column.
        counted = [name for name in candidates if "cycle" in _words(name)]
        timed = [name for name in names if _quantity(table, name, "time") in _QUANTITIES[role]]
        candidates = counted or candidates or timed
    return candidates


def _possible_cracks(table: pd.DataFrame, columns: Mapping[str, Any], role: str) -> list[Any]:
    """The columns without a role that may each hold a crack's lengths, or its cycles."""
    names = [name for name in table if name not in columns.values()]
    if role == "length":  # A second clock is no crack, but N may be north.
        names = [name for name in names if _words(name) == "n" or not suggests(name, "cycles")]
    return [name for name in names if not _holds_something_else(table, name, role)]


def _holds_something_else(table: pd.DataFrame, name: Any, role: str) -> bool:
    """Whether a column's name, unit or values rule it out as a crack's lengths, or as its cycles."""
    if _begins(name, _LOAD) or _begins(name, _OTHER):
        return True
    if _quantity(table, name) not in (None, *_QUANTITIES[role]):
        return True
    if role == "cycles" and _as_numbers(table[name]).isna().all():  # They may be dates.
        return not table[name].dropna().astype(str).str.match(r"\d").any()
    values = _as_numbers(table[name]).dropna()
    return values.empty or (_words(name) in _SYMBOLS and len(values) > 1 and values.nunique() == 1)


def _is_one_of_several(table: pd.DataFrame, columns: Mapping[str, Any], role: str, shared: str) -> bool:
    """Whether the column that was guessed for the role is rather one crack's, in a wide table."""
    name = columns[role]
    others = _possible_cracks(table, columns, role)
    letter = _letter(name)
    if letter in ("a", "A") and chr(ord(letter) + 1) in map(_letter, others):
        return True
    # Other quantities grow with a crack too, so a plain word or the usual symbol a is taken at its word.
    if letter == "a" or re.search("length|inches|cycle|date|time|day", _words(name)):
        return False
    return any(_grows_like(table, other, name, columns[shared]) for other in others)


def _grows_like(table: pd.DataFrame, name: Any, crack: Any, shared: Any) -> bool:
    """Whether a column rises along the ``shared`` one, and is of about the size of the ``crack``'s."""
    values = _as_numbers(table[name])
    size = _as_numbers(table[crack]).median()
    is_read = values.notna().to_numpy() & table[shared].notna().to_numpy()
    if not size / _SIMILAR_SIZE <= values.median() <= size * _SIMILAR_SIZE or values.nunique() < 2:
        return False
    order = _as_numbers(table[shared])[is_read]
    # Dates are taken in the order of their rows.
    order = order.rank() if order.nunique() > 1 and order.notna().all() else np.arange(is_read.sum())
    return np.corrcoef(order, values[is_read].rank())[0, 1] > _GROWING


def _quantity(table: pd.DataFrame, name: Any, expected: str | None = None) -> str | None:
    """What the column's stated unit measures, if it states one that is known."""
    unit = parse_unit(stated_unit(name, table.attrs, expected) or "")
    return unit and unit.quantity


def _letter(name: Any) -> str:
    """The one letter that a name is, but for a unit, or else an empty string."""
    match = re.fullmatch(r"([A-Za-z])([\W_].*)?", str(name).strip())
    return match[1] if match else ""


def _as_numbers(column: pd.Series) -> pd.Series:
    """NaN for all that is not a number, dates included."""
    if column.dtype.kind in "mMb":
        return pd.Series(np.nan, column.index)
    return pd.Series(pd.to_numeric(column, errors="coerce")).astype(float)


def _words(name: Any) -> str:
    return re.sub(r"[\W_]+", " ", str(name)).strip().lower()


def _begins(name: Any, pattern: str) -> bool:
    return bool(re.match(rf"(?:{pattern})\b", _words(name)))


def _some_names(names: Sequence[Any]) -> str:
    more = f" and {len(names) - _MAX_NAMED} more" if len(names) > _MAX_NAMED else ""
    return listed(names[:_MAX_NAMED]) + more

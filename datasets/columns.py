"""Checks of users' input. Each error names the column, the row and the cure."""

import sys
import warnings
from collections.abc import Collection
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

# The numbers that loggers write in place of a reading.
_EITHER_SIGN = [999, 999.9, 999.99, 6999, 7999, 8888, 9999, 9999.9, 9999.99, 32767, 99999, 99999.9, 999999]
_NEGATIVE = [
    99.9,
    99.99,
    99.999,
    999.25,
    999.999,
    7777,
    9998,
    9999.999,
    32768,
    88888,
    9999999,
    99999999,
    2**31,
]
_CODES = np.array([*_EITHER_SIGN, 65535, *(-code for code in _EITHER_SIGN + _NEGATIVE)], np.float32)
_OVERFLOW = 1e30  # Instruments write 9.9E37 and the like for an overload. No reading is so large.
_UNMISTAKABLE = -6999  # Codes from here down are rarely readings, unlike -99.9 or 999.
_MIN_READINGS = 5  # Fewer readings do not show their range well enough to rule out a doubtful code.


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn from the user's own line, however deep in the library the cause was found."""
    level = 1
    frame = sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("strucbayes."):
        level += 1
        frame = frame.f_back
    warnings.warn(message, category, stacklevel=level)


def label(values: Any, default: str) -> str:
    """The name of a pandas column, or ``default``."""
    name = getattr(values, "name", None)
    return default if name is None else str(name)


def as_column(values: Any, name: str) -> pd.Series:
    """One-dimensional input as a named Series that keeps its own name and row labels, if it has any."""
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if np.ndim(values) != 1:
        raise ValueError(f"{name!r} must be one column of values, but has the shape {np.shape(values)}.")
    return pd.Series(values).rename(label(values, name))


def refuse(column: pd.Series, bad: Any, fault: str, cure: str) -> None:
    """Raise if any row is ``bad``, as in "'cycles' is not positive in row 3 (0.0). Correct it."."""
    rows = np.flatnonzero(np.asarray(bad))
    if rows.size:
        value = column.iloc[rows[0]]
        shown = f" ({value!r})" if isinstance(value, str) else f" ({value})"
        if pd.isna(value):
            shown = ""
        more = f" and {rows.size - 1} more" if rows.size > 1 else ""
        raise ValueError(f"{column.name!r} {fault} in row {column.index[rows[0]]}{shown}{more}. {cure}")


def numbers(values: Any, name: str, *, positive: bool = False, missing: bool = False) -> np.ndarray:
    """A copy of one column as finite floats; with ``missing``, NaN is allowed too."""
    column = as_column(values, name)
    if column.dtype.kind in "mMc":
        raise ValueError(f"{column.name!r} holds {column.dtype} values. Give real numbers.")
    array = pd.Series(pd.to_numeric(column, errors="coerce")).to_numpy(float, copy=True, na_value=np.nan)
    absent = column.isna().to_numpy()
    cure = "Correct the value or remove the row."
    refuse(column, np.isnan(array) & ~absent, "is not a number", cure)
    refuse(column, absent & (not missing), "is missing (NaN)", "Fill in the value or remove the row.")
    refuse(column, np.isinf(array), "is infinite", cure)
    refuse(column, (array <= 0) & positive, "is not positive", f"It must be above zero. {cure}")
    return array


def same_rows(**columns: Any) -> None:
    """Raise unless the columns (``None`` is skipped) have one length and their rows one order."""
    given = {name: column for name, column in columns.items() if column is not None}
    if len({len(column) for column in given.values()}) > 1:
        lengths = ", ".join(f"{label(column, name)!r} has {len(column)}" for name, column in given.items())
        raise ValueError(f"The columns differ in length: {lengths}. Give one value of each for every row.")
    labelled = [(n, c.index) for n, c in given.items() if isinstance(c, pd.Series | pd.DataFrame)]
    for name, index in labelled[1:]:
        if not index.equals(labelled[0][1]) and set(index) == set(labelled[0][1]):
            raise ValueError(
                f"{labelled[0][0]!r} and {name!r} have the same row labels in different orders. Sort them "
                "into the same order, since rows are paired by position."
            )


def probabilities(values: Any, name: str) -> np.ndarray:
    """Numbers of any shape, each strictly between 0 and 1."""
    array = np.asarray(values, dtype=float)
    if (bad := array[~((array > 0) & (array < 1))]).size:
        raise ValueError(f"{name!r} must lie between 0 and 1, as in 0.01 for 1 %, but is {bad[0]:g}.")
    return array


def whole(value: Any, name: str, least: int = 1) -> int:
    """``value``, if it is a whole number of at least ``least``."""
    if not isinstance(value, Real) or not float(value).is_integer() or value < least:
        raise ValueError(f"{name!r} must be a whole number of at least {least}, but is {value!r}.")
    return int(float(value))


def within_limit(count: float, limit: int, what: str, cure: str) -> None:
    """Refuse a job that is too large, before it runs out of time or memory."""
    if count > limit:
        raise ValueError(f"There are {count:,.0f} {what}, above the limit of {limit:,}. {cure}")


def above(value: Any, name: str, bound: float = 0, *, or_equal: bool = False) -> float:
    """``value``, if it is a finite number above ``bound``."""
    number = float(value) if isinstance(value, Real) else np.nan
    if not (bound < number < np.inf or (or_equal and number == bound)):
        needed = f"of at least {bound:g}" if or_equal else f"above {bound:g}"
        raise ValueError(f"{name!r} must be a number {needed}, but is {value!r}.")
    return number


def choice(value: Any, name: str, options: Collection[str]) -> str:
    """``value``, if it is one of the ``options``."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"Unknown {name} {value!r}. Choose from {', '.join(map(repr, options))}.")
    return value


def gap_codes(values: np.ndarray) -> np.ndarray:
    """Which values are a logger's code for no reading: a number such as −9999, far from all the readings.

    Examples
    --------
    >>> gap_codes(np.array([0.41, -9999, 0.43, 0.42])).tolist()
    [False, True, False, False]
    >>> gap_codes(np.array([-9870, -9999, -10210, -9450])).any().item()
    False
    """
    found = np.zeros(values.shape, bool)
    rows = np.flatnonzero((values <= -99.8) | (values >= 999))
    large = values[rows].astype(float)
    with np.errstate(over="ignore"):  # A code may have passed through single precision.
        coded = np.isin(large.astype(np.float32), _CODES) | (
            (np.abs(large) >= _OVERFLOW) & np.isfinite(large)
        )
    if not coded.any():
        return found
    rows = rows[coded]
    large = large[coded]
    others = np.delete(values, rows).astype(float)
    others = others[np.isfinite(others)]
    codes = np.unique(large)
    if len(codes) > len(_CODES):  # So many different huge numbers are readings in a small unit.
        return found
    for code in codes:
        unmistakable = code <= _UNMISTAKABLE or abs(code) >= _OVERFLOW
        if others.size >= (1 if unmistakable else _MIN_READINGS):
            found[rows[large == code]] = _is_far_from(others, code, unmistakable)
        else:
            found[rows[large == code]] = unmistakable and len(codes) <= 2
    return found


def _is_far_from(readings: np.ndarray, code: float, unmistakable: bool) -> bool:
    """Whether a code lies too far from the readings to be one of them."""
    # A few wild readings must not hide an unmistakable code. A doubtful one has to lie beyond them too.
    low, high = np.quantile(readings, [0.01, 0.99] if unmistakable else [0, 1], method="nearest")
    distance = max(low - code, code - high)
    # Loads and lives have long upper tails, so a positive code must be ten ranges away.
    beyond_range = distance > (1 if code < 0 else 10) * (high - low)
    # A steady sensor has a tiny range, and may simply read near the code.
    beyond_level = distance > 0.2 * abs(code)
    isolated = np.abs(readings - code).min() > 0.05 * distance
    return bool(beyond_range and beyond_level and isolated)


def without_codes(column: pd.Series) -> tuple[pd.Series, str]:
    """A column of numbers with its gap codes missing, and a sentence that says so if it had any."""
    values = column.to_numpy(float, na_value=np.nan)
    coded = gap_codes(values)
    if not coded.any():
        return column, ""
    codes = " and ".join(f"{code:.7g}" for code in np.unique(values[coded])[:4])
    more = f" and {coded.sum() - 1:,} more" if coded.sum() > 1 else ""
    return column.mask(coded), (
        f"{column.name!r} has {codes} in row {column.index[coded.argmax()]}{more}. That is a logger's code "
        "for a gap, and was read as missing. If it is a real reading, give --keep-codes (keep_codes=True)."
    )

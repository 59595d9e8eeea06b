"""Checks of users' input. Each error names the column, the row and the cure."""

import sys
import warnings
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn from the user's own line, however deep in the library the cause was found."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("strucbayes."):
        level, frame = level + 1, frame.f_back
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
        shown = "" if pd.isna(value) else f" ({value!r})" if isinstance(value, str) else f" ({value})"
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
                f"{labelled[0][0]!r} and {name!r} have the same row labels in different orders. "
                "Sort them alike, since rows are paired by position."
            )


def probabilities(values: Any, name: str) -> np.ndarray:
    """Numbers of any shape, each strictly between 0 and 1."""
    array = np.asarray(values, dtype=float)
    if (bad := array[~((array > 0) & (array < 1))]).size:
        raise ValueError(f"{name!r} must lie between 0 and 1, as in 0.01 for 1 %, but is {bad[0]:g}.")
    return array


def choice(value: Any, name: str, options: Collection[str]) -> str:
    """``value``, if it is one of the ``options``."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"Unknown {name} {value!r}. Choose from {', '.join(map(repr, options))}.")
    return value

"""Predictors and run-out flags as users give them, and the data that no prior can rescue."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ...inference.regression._problem import Problem
from ..base import as_column, label, numbers, refuse, warn

_RUN_OUT = {"runout", "censored", "rightcensored", "right", "suspended", "suspension", "survived", "unbroken"}
_FAILURE = {"failure", "failed", "fail", "fracture", "fractured", "broken", "uncensored"}
_YES, _NO = {"true", "yes", "1", "1.0"}, {"false", "no", "0", "0.0"}


def predictors(x: Any) -> pd.DataFrame:
    """One or more predictors as a frame of floats with distinct names."""
    if np.ndim(x) == 1:
        x = as_column(x, "x").to_frame()
    elif np.ndim(x) != 2:
        raise ValueError(
            f"'x' must be a column or a table of rows × predictors, but has the shape {np.shape(x)}."
        )
    elif not isinstance(x, pd.DataFrame):
        x = pd.DataFrame(x).rename(columns=lambda j: f"x{j + 1}")
    names = [str(name) for name in x.columns]
    if len({"intercept", *names}) <= len(names):
        raise ValueError(
            f"The predictors {names} need distinct names, none of them 'intercept'. Rename them."
        )
    return pd.DataFrame({name: numbers(x.iloc[:, j], name) for j, name in enumerate(names)}, index=x.index)


def run_outs(values: Any, name: str) -> np.ndarray:
    """True for each run-out, from booleans, 0 and 1, or words."""
    column = as_column(values, name)
    words = pd.Series([re.sub(r"(?<=\w)[-_]|\s", "", str(value)).lower() for value in column], dtype=object)
    cure = "Write True or 1, RunOut or Censored for a run-out; False or 0, Failure or Failed otherwise."
    refuse(column, column.isna(), "is missing", cure)
    refuse(column, ~words.isin(_RUN_OUT | _FAILURE | _YES | _NO), "is neither a failure nor a run-out", cure)
    flags = words.isin(_RUN_OUT | _YES).to_numpy()
    heading = label(values, name)
    if words.isin(_YES).any() and re.search("fail|fractur|^broke|event|status", heading, re.IGNORECASE):
        warn(
            f"{flags.sum()} of {flags.size} specimens were read as run-outs, which true or 1 marks. "
            f"If it marks a failure in {heading!r}, invert that column."
        )
    return flags.copy()


def design_fault(design: np.ndarray, names: list[str], rows: str) -> str | None:
    """Why these rows cannot tell the coefficients apart, if they cannot."""
    x = design[:, 1:]
    for name, column in zip(names, x.T, strict=True):
        if np.ptp(column) <= 1e-13 * np.abs(column).max():
            return (
                f"All {rows} are at one level of {name!r}, so its slope cannot be found. "
                f"Add {rows} at a second level. The intercept needs no column."
            )
    if names:
        _, sizes, directions = np.linalg.svd((x - x.mean(axis=0)) / x.std(axis=0), full_matrices=False)
        if sizes[-1] < 1e-8 * sizes[0]:
            involved = [repr(n) for n, share in zip(names, directions[-1], strict=True) if abs(share) > 1e-4]
            return f"The columns {', '.join(involved)} are collinear over the {rows}. Remove one of them."
    return None


def residual_sd(design: np.ndarray, y: np.ndarray) -> float:
    """The least-squares residual standard deviation, or 0 if the fit is perfect within rounding."""
    n, k = design.shape
    if n <= k:
        return 0.0
    x, centred = design[:, 1:] - design[:, 1:].mean(axis=0), y - y.mean()
    x /= np.maximum(np.abs(x).max(axis=0), np.finfo(float).tiny)
    sd = float(np.linalg.norm(centred - x @ np.linalg.lstsq(x, centred)[0]) / np.sqrt(n - k))
    return sd if sd > 1e-10 * centred.std() + 1e-14 * np.abs(y).max() else 0.0


def improper_fault(problem: Problem, names: list[str], rows: str) -> str | None:
    """Why the posterior under σ^−r is improper, if it is. Run-outs cannot be relied on to mend it."""
    design, y = problem.design[~problem.censored], problem.y[~problem.censored]
    (n, k), r = design.shape, problem.prior.power
    if problem.df <= 0 or n <= k:
        needed = max(k + 1, int(np.floor(k + 2 - r)) + 1)
        read = f" ({problem.censored.sum()} rows were read as run-outs)" if problem.censored.any() else ""
        cure = f"Add {rows}, {'raise r, ' if n > k else ''}or give a proper prior."
        return (
            f"Too few {rows} for r = {r:g}: {k} coefficients need {needed}, but there are {n}{read}. {cure}"
        )
    if fault := design_fault(design, names, rows):
        return fault
    if not residual_sd(design, y):
        return (
            f"The {rows} are a perfect fit, so their scatter cannot be found. "
            "Check that they are measured, not calculated, or give a proper prior."
        )
    return None

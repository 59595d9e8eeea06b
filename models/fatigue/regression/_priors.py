"""The two tables of priors: σ^−r, and the Normal-Inverse-Gamma whose limit it is."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
from pymc.distributions.transforms import log

from ...base import (
    POSITIVE,
    REAL,
    Conditional,
    Hyperparameter,
    Prior,
    Priors,
    PriorsLike,
    PriorTable,
    choice,
    is_distribution,
)
from ._data import Rows, design_fault, flat_prior_fault, perfect_fit_message, residual_sd
from ._improper import Flat, Power

# The hyperparameters of the Normal-Inverse-Gamma.
NIG = ("m", "V", "a", "b")
# The exponent of σ^−r that gives the classical intervals.
CLASSICAL = 2
# The default V, as a multiple of the V that carries one row's information. It leaves the line to the data.
_VAGUENESS = 1e6
# Under "weak", the median of σ as a share of the responses' sd. A line that is worth fitting explains most.
_WEAK_SCATTER = 0.2
# Under "weak", the sd of ln σ². Then σ is within a factor of seven of its median with probability 95 %.
_WEAK_LOG_VARIANCE_SD = 2.0
# Priors of σ² that fall faster than any power towards zero, so that they can carry a perfect fit.
_VANISHING_AT_ZERO = (pm.InverseGamma, pm.LogNormal)

_COEF = "the intercept and the slopes"
_SIGMA2 = "the square of the errors' scale σ"


def as_priors(priors: PriorsLike, r: float, data: Rows) -> Priors:
    """The priors in force, from the table that the user's preset or hyperparameters belong to."""
    if isinstance(priors, Mapping):
        given = priors.as_given() if isinstance(priors, Priors) else dict(priors)
        is_nig = any(name in given for name in NIG)
    else:
        preset = choice(
            "default" if priors is None else priors, "priors", ("default", "paper", "weak", "nig")
        )
        given = _weak(data) if preset == "weak" else {}
        is_nig = preset == "nig"
    for name, value in given.items():
        if not is_distribution(value) and name not in ("coef", "sigma2"):
            choice(name, "hyperparameter", ("r", *NIG))

    r = Hyperparameter(CLASSICAL, REAL).checked("r", r)
    if is_nig and (r != CLASSICAL or "r" in given):
        raise ValueError(
            "'r' belongs to the prior σ^−r, but m, V, a and b belong to the Normal-Inverse-Gamma prior. "
            "Give one kind only."
        )
    resolved = Priors(_nig_table(data, given) if is_nig else _power_table(data, r, given), given)
    if r != CLASSICAL and resolved["r"] != r:
        raise ValueError(f"'r' is given twice, as {r:g} and {resolved['r']:g}. Give it once.")
    return resolved


def is_improper(priors: Priors) -> bool:
    """Whether either variable's prior is improper."""
    return _has_flat_coefficients(priors) or _exponent(priors) is not None


def improper_fault(data: Rows, priors: Priors, rows: str) -> str | None:
    """A message if these priors, replaced or not, leave the posterior improper.

    Censored rows are not counted. ``rows`` is what the message calls the others.
    """
    is_flat = _has_flat_coefficients(priors)
    r = _exponent(priors)
    if is_flat and r is not None:
        return flat_prior_fault(data, r, rows)

    design, y = data.uncensored
    n, k = design.shape
    if is_flat and n < k:
        return f"Too few {rows}: {k} coefficients need {k}, but there are {n}. Give 'coef' a proper prior."
    fault = design_fault(design, data.names, rows) if is_flat else None
    if fault:
        return fault

    # For a large σ the posterior falls as σ^−(n + r), which must be integrable over σ².
    if r is not None and n + r <= 2:
        return f"Too few {rows} for r = {r:g}: there are {n}. Add {rows}, or give 'sigma2' a proper prior."

    # If a line passes through every row, the likelihood grows as σ^−(n − rank) towards σ = 0.
    coef, _, rank, _ = np.linalg.lstsq(design, y)
    is_perfect = np.allclose(design @ coef, y, rtol=0, atol=1e-10 * np.abs(y).max(initial=0))
    if is_perfect and (r is not None or n > rank) and priors.family("sigma2") not in _VANISHING_AT_ZERO:
        return perfect_fit_message(rows)
    return None


def _has_flat_coefficients(priors: Priors) -> bool:
    return priors.family("coef") in (Flat, pm.Flat, pm.HalfFlat)


def _exponent(priors: Priors) -> float | None:
    """The r of an improper prior σ^−r, or ``None`` if that of σ² is proper."""
    family = priors.family("sigma2")
    if family is Power:
        return priors["r"]
    return 0.0 if family is pm.HalfFlat else None


def _power_table(data: Rows, r: float, given: Mapping[str, Any]) -> PriorTable:
    meaning = "" if "sigma2" in given else "the exponent of Power, which is the improper density σ^−r"
    return PriorTable(
        {"r": Hyperparameter(r, REAL, meaning=meaning)}, partial(_power_rows, data.coefficients)
    )


def _power_rows(coefficients: list[str], h: Mapping[str, Any]) -> list[Prior]:
    return [
        Prior("sigma2", _SIGMA2, Power, {"r": h["r"]}, POSITIVE, options={"default_transform": log}),
        Prior("coef", _COEF, Flat, {}, dims={"coefficient": coefficients}),
    ]


def _nig_table(data: Rows, given: Mapping[str, Any]) -> PriorTable:
    """Its defaults are scaled to the data. Too few rows cannot do that, and then need m, V and b."""
    k = len(data.coefficients)
    a = Hyperparameter(1.0)
    defaults = given
    if not given.keys() >= {"m", "V", "b"}:
        defaults = _vague(data, a.checked("a", given.get("a", a.default)))
    hyperparameters = {
        "m": Hyperparameter(defaults["m"], REAL, convert=partial(_mean, k)),
        "V": Hyperparameter(
            defaults["V"],
            REAL,
            meaning="the prior covariance of coef, over σ²",
            convert=partial(_covariance, k),
        ),
        "a": a,
        "b": Hyperparameter(defaults["b"]),
    }
    return PriorTable(hyperparameters, partial(_nig_rows, data.coefficients))


def _nig_rows(coefficients: list[str], h: Mapping[str, Any]) -> list[Prior]:
    root = Conditional("sigma2", lambda sigma2: sigma2**0.5 * np.linalg.cholesky(h["V"]), "√(σ² V)")
    return [
        Prior("sigma2", _SIGMA2, pm.InverseGamma, {"alpha": h["a"], "beta": h["b"]}, POSITIVE),
        Prior("coef", _COEF, pm.MvNormal, {"mu": h["m"], "chol": root}, dims={"coefficient": coefficients}),
    ]


def _vague(data: Rows, a: float) -> dict[str, Any]:
    """A vague V, and the b that leaves the posterior's scale at the least-squares value."""
    design, y = data.uncensored
    n, k = design.shape
    sd = residual_sd(design, y)
    fault = design_fault(design, data.names, "uncensored rows") if n else None
    if fault or not sd:
        cause = fault or "The uncensored rows are too few or a perfect fit."
        raise ValueError(f"{cause} No default prior can be scaled to these data. Give m, V and b yourself.")
    inverse = _inverse_root(design)
    return {"m": _level_line(y, k), "V": _VAGUENESS * n * inverse @ inverse.T, "b": (a + k / 2) * sd**2}


def _weak(data: Rows) -> dict[str, Any]:
    """Independent, light-tailed priors under which responses spread a few times as widely as the data.

    The line's height at the mean predictor has the responses' sd, and so has its change over one sd of a
    predictor. This is Zellner's g-prior, with the responses' variance in the place of σ².
    """
    y = data.y.to_numpy()
    n, k = data.design.shape
    fault = design_fault(data.design, data.names, "rows")
    if fault or n < k or not np.ptp(y):
        cause = fault or "The rows are too few, or all have the same response."
        raise ValueError(
            f"{cause} No weak prior can be scaled to these data. Give your own priors for 'coef' and "
            "'sigma2'."
        )
    inverse = _inverse_root(data.design)
    return {
        "coef": pm.MvNormal.dist(_level_line(y, k), y.var() * n * inverse @ inverse.T),
        "sigma2": pm.LogNormal.dist(2 * np.log(_WEAK_SCATTER * y.std()), _WEAK_LOG_VARIANCE_SD),
    }


def _level_line(y: np.ndarray, k: int) -> np.ndarray:
    """The coefficients of a line with no slope, at the mean response."""
    return np.append(y.mean(), np.zeros(k - 1))


def _inverse_root(design: np.ndarray) -> np.ndarray:
    """The matrix whose product with its transpose is (XᵀX)⁻¹."""
    return np.linalg.inv(np.linalg.qr(design, mode="r"))


def _mean(k: int, m: np.ndarray, name: str) -> np.ndarray:
    if m.shape not in ((), (k,)):
        raise ValueError(f"{name!r} must hold {k} values, the intercept first, but has the shape {m.shape}.")
    return np.zeros(k) + m


def _covariance(k: int, v: np.ndarray, name: str) -> np.ndarray:
    if v.shape not in ((), (k,), (k, k)):
        raise ValueError(
            f"{name!r} must be a number, {k} diagonal values or {k} × {k}, but has the shape {v.shape}."
        )
    v = v if v.ndim == 2 else np.eye(k) * v
    try:
        sd = np.linalg.norm(np.linalg.cholesky(v), axis=1)
    except np.linalg.LinAlgError:
        sd = None
    if sd is None or (np.abs(v - v.T) > 1e-8 * np.outer(sd, sd)).any():
        raise ValueError(f"{name!r} must be symmetric and positive definite.")
    return v

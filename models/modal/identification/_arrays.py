"""Modes that were identified elsewhere, entered as arrays."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ._conditions import read_conditions
from ._dataset import assemble, labels


def modes_from_arrays(
    frequency: ArrayLike,
    shape: ArrayLike | None = None,
    *,
    frequency_sd: ArrayLike | None = None,
    frequency_variance: ArrayLike | None = None,
    frequency_cv: ArrayLike | None = None,
    shape_sd: ArrayLike | None = None,
    shape_cov: ArrayLike | None = None,
    damping: ArrayLike | None = None,
    damping_sd: ArrayLike | None = None,
    damping_variance: ArrayLike | None = None,
    damping_cv: ArrayLike | None = None,
    sensors: Sequence[Any] | None = None,
    datasets: Sequence[Any] | None = None,
    modes: Sequence[Any] | None = None,
    covariates: Any = None,
    occasion: Any = None,
) -> xr.Dataset:
    """Modes that were identified elsewhere, as the Dataset that ``identify_modes`` returns.

    Parameters
    ----------
    frequency
        In Hz, as dataset × mode, or one for each mode of a single data set. NaN marks a mode that a
        data set lacks.
    shape
        Dataset × mode × sensor, or mode × sensor for a single data set, in any scale. NaN marks a sensor
        that a data set lacks. Each shape is scaled to unit norm, and its uncertainty with it.
        Without shapes the result has no sensors.
    frequency_sd, frequency_variance, frequency_cv
        At most one of: a standard deviation in Hz, a variance in Hz², a coefficient of variation
        (0.01 for 1 %). Every uncertainty is broadcast to the shape of its values, and is zero if not given.
    shape_sd, shape_cov
        At most one of: the standard deviations of independent errors in the entries, or the sensor ×
        sensor covariances, in the scale of ``shape``. The part of the error that is parallel to the shape
        only changes its scale, and is removed.
    damping, damping_sd, damping_variance, damping_cv
        The damping ratio (0.01 for 1 %), and at most one measure of its uncertainty.
    sensors, datasets, modes
        Names. Sensors and data sets are otherwise numbered from 0, and modes from 1.
    covariates
        Conditions such as the temperature: a frame, or a mapping from each name to one value for each
        data set. They become the variable ``covariates`` (dataset, covariate).
    occasion
        A label for each data set. Data sets taken under the same conditions have the same label, and a time
        is reduced to its day. If the data sets are named by dates, the default is the day. ``False`` gives no
        occasions.

    Examples
    --------
    >>> modes = modes_from_arrays([2.0, 5.0], [[3, 4], [4, -3]], frequency_cv=0.01)
    >>> modes["frequency_sd"].values, modes["shape"].values[0, 0]
    (array([[0.02, 0.05]]), array([0.6, 0.8]))
    """
    hertz = _real(frequency, "frequency")
    vectors = np.empty((*hertz.shape, 0)) if shape is None else _real(shape, "shape")
    if hertz.ndim not in (1, 2) or vectors.shape[:-1] != hertz.shape or not hertz.size:
        raise ValueError(
            f"'frequency' has the shape {hertz.shape} and 'shape' has {vectors.shape}. Give dataset × mode "
            "and dataset × mode × sensor, or for a single data set, mode and mode × sensor."
        )
    if hertz.ndim == 1:
        hertz = hertz[None]
        vectors = vectors[None]
    names = [
        _names(given, dim, size, first)
        for given, dim, size, first in zip(
            (datasets, modes, sensors), ("dataset", "mode", "sensor"), vectors.shape, (0, 1, 0), strict=True
        )
    ]

    def refuse(bad: np.ndarray, fault: str, cure: str) -> None:
        """Raise an error that names the first bad entry, if there is one."""
        if bad.any():
            index = np.argwhere(bad)[0]
            parts = zip(("data set", "mode", "sensor"), names, index, strict=False)
            raise ValueError(f"{fault} for {', '.join(f'{d} {n[i]!r}' for d, n, i in parts)}. {cure}")

    present = ~np.isnan(hertz)
    measured = ~np.isnan(vectors)
    refuse(np.isinf(hertz) | (hertz <= 0), "'frequency' is not positive and finite", "Give it in Hz.")
    refuse(np.isinf(vectors), "'shape' is infinite", "Correct the value.")
    refuse(
        ~present & measured.any(2),
        "'frequency' is missing",
        "Give the frequency, or leave out that mode's shape as well.",
    )
    refuse(~present.any(1), "There is no mode", "Remove that data set.")
    refuse(
        present & (np.nan_to_num(vectors) == 0).all(2) & bool(vectors.size),
        "'shape' is zero or missing",
        "Give the shape, or leave out that mode's frequency as well.",
    )
    refuse(
        present[..., None] & measured.any(1, keepdims=True) & ~measured,
        "'shape' is missing",
        "Give the value, or leave that sensor out of every mode of the data set.",
    )
    ratio = np.where(present, _broadcast(np.nan if damping is None else damping, "damping", hertz), np.nan)
    refuse((ratio < 0) | (ratio >= 1), "'damping' is not between 0 and 1", "Give a ratio: 0.01 for 1 %.")
    if damping is None and any(v is not None for v in (damping_sd, damping_variance, damping_cv)):
        raise ValueError(
            "An uncertainty of the damping is given without 'damping'. Give the damping ratios too."
        )
    variables = {
        "frequency": hertz,
        "frequency_sd": _sd("frequency", hertz, refuse, frequency_sd, frequency_variance, frequency_cv),
        "damping": ratio,
        "damping_sd": _sd("damping", ratio, refuse, damping_sd, damping_variance, damping_cv),
    }
    result = assemble(variables | _unit_shapes(vectors, shape_sd, shape_cov, refuse), *names)
    dates = None if datasets is None else list(datasets)
    return result.assign(read_conditions(names[0], covariates, occasion, dates).data_vars)


def _real(values: Any, name: str) -> np.ndarray:
    """An array of real numbers, with NaN in its gaps."""
    try:
        if not np.iscomplexobj(values):
            return np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name!r} must be a rectangular array of numbers, with NaN in its gaps.") from error
    raise ValueError(
        f"{name!r} is complex. Give real numbers; rotate a complex shape to its nearest real one."
    )


def _names(given: Sequence[Any] | None, dim: str, size: int, first: int) -> list[Any]:
    """The labels of a dimension. By default they count from ``first``."""
    if given is not None and (isinstance(given, str) or len(given) != size):
        raise ValueError(f"'{dim}s' must be a list of {size} names, one for each {dim}.")
    return labels(range(first, first + size) if given is None else list(given), dim).tolist()


def _broadcast(values: Any, name: str, like: np.ndarray) -> np.ndarray:
    array = _real(values, name)
    try:
        return np.broadcast_to(array, like.shape)
    except ValueError as error:
        raise ValueError(
            f"{name!r} has the shape {array.shape}, which does not fit {like.shape}. Give one number, or an "
            f"array of the shape {like.shape}."
        ) from error


def _sd(name: str, value: np.ndarray, refuse: Callable[..., None], *measures: Any) -> np.ndarray:
    """The standard deviation of ``value`` from at most one of its sd, variance and cv."""
    given = {
        f"{name}_{k}": m for k, m in zip(("sd", "variance", "cv"), measures, strict=False) if m is not None
    }
    if len(given) > 1:
        raise ValueError(f"Give only one of {' and '.join(map(repr, given))}.")
    key, measure = next(iter(given.items()), (f"{name}_sd", 0.0))
    measure = _broadcast(measure, key, value)
    known = ~np.isnan(value)
    refuse(
        known & ~((measure >= 0) & (measure < np.inf)), f"{key!r} is negative or missing", "Give 0 or more."
    )
    measure = np.where(known, measure, np.nan)
    if key.endswith("variance"):
        return np.sqrt(measure)
    return measure * value if key.endswith("cv") else measure


def _unit_shapes(
    vectors: np.ndarray, sd: Any, cov: Any, refuse: Callable[..., None]
) -> dict[str, np.ndarray]:
    """Shapes of unit norm, and their covariances carried through that scaling to first order."""
    measured = ~np.isnan(vectors)
    identity = np.eye(vectors.shape[-1])
    pairs = measured[..., None] & measured[..., None, :]
    if not vectors.size:
        if any(given is not None and np.size(given) for given in (sd, cov)):
            raise ValueError("An uncertainty of the shapes is given without 'shape'. Give the shapes too.")
        return {"shape": vectors, "shape_cov": pairs.astype(float)}
    if sd is not None and cov is not None:
        raise ValueError("Give only one of 'shape_sd' and 'shape_cov'.")
    if cov is None:
        cov = _sd("shape", vectors, refuse, sd)[..., None] ** 2 * identity
    cov = np.where(pairs, _broadcast(cov, "shape_cov", pairs), 0.0)
    refuse(~np.isfinite(cov).all(3), "'shape_cov' is missing or infinite", "Correct it.")
    # Published covariances are rounded, which leaves a singular one slightly indefinite.
    tolerance = 1e-3 * np.abs(cov).max((2, 3))
    refuse(np.abs(cov - cov.mT).max((2, 3)) > tolerance, "'shape_cov' is not symmetric", "Correct it.")
    values, axes = np.linalg.eigh((cov + cov.mT) / 2)
    refuse(values[..., 0] < -tolerance, "'shape_cov' has a negative eigenvalue", "Give a covariance matrix.")
    norm = np.sqrt(np.where(measured.any(2), np.nansum(vectors**2, 2), 1.0))[..., None]
    unit = np.nan_to_num(vectors) / norm
    # The Jacobian of φ / |φ| is (I − u uᵀ) / |φ|, where u is the unit shape.
    projection = identity - unit[..., None] * unit[..., None, :]
    root = projection @ axes * (np.sqrt(values.clip(0)) / norm)[:, :, None]
    return {"shape": vectors / norm, "shape_cov": np.where(pairs, root @ root.mT, np.nan)}

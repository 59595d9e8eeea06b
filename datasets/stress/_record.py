"""From a gauge's record to the peaks that loads leave in it."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

_STRAIN_UNITS = {"microstrain": 1e-6, "millistrain": 1e-3, "percent": 1e-2, "strain": 1.0}
_LEVELS = 4
# The wavelet approximation at that level keeps periods longer than this many blocks.
_BLOCKS = 2 ** (_LEVELS + 1)
_LEAST_SAMPLES = 16


def strain_to_stress(strain: Any, modulus: float, unit: str = "microstrain") -> pd.Series:
    """Elastic stress in MPa.

    Parameters
    ----------
    modulus
        Young's modulus in GPa: about 210 for steel and 35 for concrete.
    unit
        That of the strain: ``"microstrain"`` (µm/m), ``"millistrain"``, ``"percent"`` or ``"strain"``.

    Examples
    --------
    >>> strain_to_stress([100, -50], 210).round(6).tolist()
    [21.0, -10.5]
    """
    if unit not in _STRAIN_UNITS:
        raise ValueError(f"Unknown strain unit {unit!r}. Choose from {', '.join(map(repr, _STRAIN_UNITS))}.")
    if not 0 < modulus <= 2000:
        raise ValueError(f"The modulus must be in GPa, as in 210 for steel, but is {modulus:g}.")
    return (_checked(strain, 1) * (1e3 * modulus * _STRAIN_UNITS[unit])).rename("stress (MPa)")


def remove_drift(record: Any, fs: float, period: float = 1800) -> pd.Series:
    """The record less its slow drift, so that its resting level is zero.

    The drift is the wavelet approximation (sym8) of the record's medians over short blocks, so passing
    loads do not lift it. A record shorter than ``period`` loses its resting level, and its slope if it
    clearly has one.

    Parameters
    ----------
    fs
        The sampling rate in Hz.
    period
        Changes slower than this many seconds are drift. Keep it several times the longest load.
    """
    from scipy.interpolate import CubicSpline

    record = _checked(record, _LEAST_SAMPLES)
    if not (0 < fs < np.inf and 0 < period < np.inf):
        raise ValueError(f"The sampling rate and the period must be positive, but are {fs:g} and {period:g}.")
    if period * fs < _BLOCKS:
        raise ValueError(
            f"A drift period of {period:g} s is only {period * fs:.3g} samples, so the loads would go with "
            f"it. Give at least {_BLOCKS / fs:.3g} s."
        )
    values, spans = record.to_numpy(), len(record) / (period * fs)
    blocks = min(round(_BLOCKS * max(spans, 1)), len(values))
    edges = np.linspace(0, len(values), blocks + 1).round().astype(int)
    medians = np.array([np.median(part) for part in np.split(values, edges[1:-1])])
    drift = _level(medians) if spans < 1 else _approximation(medians)
    return record - CubicSpline((edges[:-1] + edges[1:] - 1) / 2, drift)(np.arange(len(values)))


def noise_level(record: Any) -> float:
    """The standard deviation of a record's noise, from the median sizes of its wavelet details.

    A gauge's noise is seldom white, so coarser details count too, until they grow as fast as only loads make
    them. It is at least the rounding error of a gauge so coarse that most readings repeat.
    """
    import pywt

    values = _checked(record, _LEAST_SAMPLES).to_numpy()
    levels = int(np.clip(np.log2(len(values) / 100), 2, 8))
    details = pywt.wavedec(values - np.median(values), "db2", level=levels)[:0:-1]
    sizes = np.array([np.median(np.abs(detail)) / 0.6745 for detail in details])
    sizes = sizes[: next((j for j in range(2, levels) if sizes[j] > 1.6 * sizes[j - 1]), levels)]
    # Each level holds half the band of the one before, and the last stands for all that is slower.
    shares = 0.5 ** np.minimum(np.arange(1, len(sizes) + 1), len(sizes) - 1)
    noise = max(*sizes[:2], np.sqrt(shares @ sizes**2))
    jumps = np.abs(np.diff(values))
    real = jumps[jumps > 0.01 * np.quantile(jumps, 0.999)]
    return float(max(noise, real.min() / np.sqrt(12) if 0 < len(real) < len(jumps) / 2 else 0))


def noise_prominence(record: Any) -> float:
    """The prominence that noise alone hardly reaches in n samples: 2√(2 ln n) times its level."""
    return float(2 * np.sqrt(2 * np.log(len(record))) * noise_level(record))


def extract_peaks(record: Any, prominence: float | None = None) -> pd.Series:
    """The record's values at its peaks, under their own labels.

    A peak counts if the record falls by ``prominence`` on both sides before it rises higher. A load that
    is still on at an end of the record counts once. For compression, pass the negated record.

    Parameters
    ----------
    record
        Without drift, since a peak's value is taken as it stands.
    prominence
        In the record's unit. The default is 2√(2 ln n) times :func:`noise_level`, which noise hardly reaches
        in n samples. By default a peak must also stand that high above the record's median, so that the
        return to rest between two dips is not taken for a load.
    """
    from scipy.signal import find_peaks

    record = _checked(record, 3)
    height = None
    if prominence is None:
        prominence = height = noise_prominence(record)
    elif not 0 < prominence < np.inf:
        raise ValueError(f"The prominence must be positive, but is {prominence:g}.")
    if len(record) >= _LEAST_SAMPLES and (below := (record < -noise_prominence(record)).mean()) > 0.1:
        warnings.warn(
            f"{100 * below:.0f} % of the record lies well below zero. If loads are on more than half the "
            "time, the median is not the resting level and the peaks are too low: zero the record yourself.",
            stacklevel=2,
        )
    values = record.to_numpy() - record.median()
    # SciPy gives each of two equal tops the full prominence, so a slight tilt decides between them.
    tilt = 1e-7 * np.ptp(values)
    closed = np.pad(values + np.linspace(0, -tilt, len(values)), 1)
    found, _ = find_peaks(closed, height=height, prominence=max(prominence - tilt, 2 * tilt))
    return record.iloc[found - 1].rename(f"peak {record.name}")


def _line(values: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The repeated-medians line through evenly spaced values, which a long load does not tilt."""
    from scipy.stats import siegelslopes

    slope, intercept = siegelslopes(values)
    return intercept + slope * at


def _level(values: np.ndarray) -> np.ndarray:
    """The median, or the line if that lies much closer: a few standing loads can mimic a slope."""
    flat, line = np.full(len(values), np.median(values)), _line(values, np.arange(len(values)))
    return line if 3 * np.median(np.abs(values - line)) < np.median(np.abs(values - flat)) else flat


def _approximation(values: np.ndarray) -> np.ndarray:
    """The wavelet approximation, with the ends continued as lines.

    A standing load would lift it, so it is built up from running medians of what it has yet to follow.
    """
    import pywt
    from scipy.ndimage import median_filter

    end, pad = _BLOCKS // 2, 8 * _BLOCKS
    before, after = _line(values[:end], np.arange(-pad, 0)), _line(values[-end:], end + np.arange(pad))
    padded = np.concatenate([before, values, after])
    smooth = np.zeros(len(padded))
    for _ in range(8):
        smooth += median_filter(padded - smooth, end + 1, mode="nearest")
        coarse, *details = pywt.wavedec(smooth, "sym8", level=_LEVELS)
        smooth = pywt.waverec([coarse, *map(np.zeros_like, details)], "sym8")[: len(padded)]
    return smooth[pad:-pad]


def _checked(values: Any, least: int) -> pd.Series:
    """One column of finite floats, with its name and row labels."""
    if np.ndim(values) != 1:
        raise ValueError(f"The record must be one column of values, but has the shape {np.shape(values)}.")
    column = pd.Series(values)
    name = "record" if column.name is None else column.name
    if column.dtype.kind in "mMc":
        raise ValueError(f"{name!r} holds {column.dtype} values. Give real numbers.")
    floats = pd.Series(pd.to_numeric(column, errors="coerce")).to_numpy(float, na_value=np.nan)
    if (bad := np.flatnonzero(~np.isfinite(floats))).size:
        value, more = column.iloc[bad[0]], f" and {bad.size - 1} more" if bad.size > 1 else ""
        fault = "is missing (NaN)" if pd.isna(value) else f"is not a finite number ({value})"
        raise ValueError(
            f"{name!r} {fault} in row {column.index[bad[0]]}{more}. Fill the gap, or split the record there."
        )
    if len(floats) < least:
        raise ValueError(f"{name!r} has {len(floats)} values. Give a record of at least {least}.")
    return pd.Series(floats, column.index, name=name)

"""Crack lengths simulated from the estimates of Heron's thesis on bone cement (its Table 6.1)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

# The table's medians, for the logarithm of a length in µm. The rates are for compression and tension.
TABLE_6_1 = {
    "rate": (0.08, 0.06),
    "noise_precision": 23.8,
    "jump_probability": 0.03,
    "jump_mean": 0.64,
    "jump_precision": 0.07,
    "start_mean": 4.16,
    "start_precision": 1.41,
}
# The thesis counts both kinds of crack in two of its specimens only (section 6.6.5).
PRE_CRACK_SHARE = 0.44
# The regions of a simulated specimen, as window × column × row.
_LAYOUT = (2, 2, 11)
_REGIONS = 44
_REGION_SIDE = 6.0  # mm
_WINDOW_PITCH = 24.0  # mm
_MAX_COMPRESSION = 3.0  # MPa, in the second window.
_MAX_TENSION = 12.0  # MPa, in the first.


def simulate_lengths(
    compression: ArrayLike,
    tension: ArrayLike,
    *,
    pre_crack: ArrayLike = PRE_CRACK_SHARE,
    parameters: Mapping[str, Any] | None = None,
    random_seed: np.random.Generator | int | None = None,
) -> pd.DataFrame:
    """Simulated lengths in µm of cracks under the given stresses, with a row for each crack.

    The thesis does not say how long its pre-cracks were, so their initial lengths have the same distribution
    as those of the cracks that begin under load.

    Parameters
    ----------
    compression, tension
        The stresses at each crack.
    pre_crack
        Which cracks were there before the test, or the probability that a crack was.
    parameters
        Values that replace those of the thesis's Table 6.1, named as in the posterior of ``CrackGrowth``.
        ``jump_mean`` may have one value for each crack.

    Returns
    -------
    pandas.DataFrame
        ``length`` and ``initial_length`` (NaN for a load-crack). The truth is in ``true_start_time``,
        ``true_initial_length``, ``true_jumped`` and ``true_jump`` (in log length, 0 without a jump),
        and the parameters are in ``attrs["truth"]``.

    Examples
    --------
    >>> cracks = simulate_lengths([2.0, 0.0], [0.0, 5.0], pre_crack=[True, False], random_seed=1)
    >>> cracks.initial_length.isna().tolist()
    [False, True]
    """
    truth = _truth(parameters)
    rng = np.random.default_rng(random_seed)
    stress = np.column_stack(np.broadcast_arrays(compression, tension)).astype(float)
    share = np.asarray(pre_crack, dtype=float)
    if not (np.isfinite(stress) & (stress >= 0)).all():
        raise ValueError("'compression' and 'tension' must be finite and not negative. Give magnitudes.")
    n = len(stress)
    if share.shape not in ((), (n,)) or not ((share >= 0) & (share <= 1)).all():
        raise ValueError(f"'pre_crack' must be one probability, or true or false for each of the {n} cracks.")
    before = rng.random(n) < share
    start_time = np.where(before, 0.0, rng.random(n))
    start = rng.normal(truth["start_mean"], truth["start_precision"] ** -0.5, n)
    jumped = rng.random(n) < truth["jump_probability"]
    jump = np.where(jumped, rng.normal(truth["jump_mean"], truth["jump_precision"] ** -0.5, n), 0.0)
    mean = start + stress @ np.asarray(truth["rate"]) * (1 - start_time) + jump
    cracks = pd.DataFrame(
        {
            "length": np.exp(rng.normal(mean, truth["noise_precision"] ** -0.5)),
            "initial_length": np.where(before, np.exp(start), np.nan),
            "true_start_time": start_time,
            "true_initial_length": np.exp(start),
            "true_jumped": jumped,
            "true_jump": jump,
        }
    )
    cracks.attrs["truth"] = truth
    return cracks


def simulate_crack_growth(
    n: int = 2500,
    *,
    specimens: int = 5,
    pre_crack: ArrayLike = PRE_CRACK_SHARE,
    jump_spread: float = 0.0,
    parameters: Mapping[str, Any] | None = None,
    random_seed: np.random.Generator | int | None = None,
) -> pd.DataFrame:
    """``n`` simulated cracks, scattered evenly over two windows of 22 square regions 6 mm across.

    The stress is invented, since the thesis does not list its own: tension of up to 12 in one window, and
    compression of up to 3 in the other.

    Parameters
    ----------
    n, specimens
        The numbers of cracks, and of specimens that share them.
    pre_crack, parameters
        As in :func:`simulate_lengths`.
    jump_spread
        The standard deviation of the regions' jump means about ``jump_mean``.
    random_seed
        A seed or a generator.

    Returns
    -------
    pandas.DataFrame
        ``specimen``, ``region``, ``x`` and ``y`` in mm, ``compression``, ``tension``, the columns of
        :func:`simulate_lengths`, and ``true_jump_mean``. The parameters are in ``attrs["truth"]``.

    Examples
    --------
    >>> cracks = simulate_crack_growth(100, random_seed=1)
    >>> len(cracks), cracks.attrs["truth"]["jump_probability"]
    (100, 0.03)
    """
    if n < 1 or specimens < 1 or not jump_spread >= 0:
        raise ValueError("'n' and 'specimens' must be at least 1, and 'jump_spread' at least 0.")
    truth = _truth(parameters)
    rng = np.random.default_rng(random_seed)
    region = rng.integers(_REGIONS, size=n)
    window, column, row = np.unravel_index(region, _LAYOUT)
    # The stress peaks halfway along a window, and is highest in its outer column.
    bending = np.sin(np.pi * (row + 0.5) / _LAYOUT[2]) * np.where(column == window, 1.0, 0.6)
    places = pd.DataFrame(
        {
            "specimen": np.sort(rng.integers(1, specimens + 1, size=n)),
            "region": region + 1,
            "x": _WINDOW_PITCH * window + _REGION_SIDE * (column + rng.random(n)),
            "y": _REGION_SIDE * (row + rng.random(n)),
            "compression": _MAX_COMPRESSION * bending * window,
            "tension": _MAX_TENSION * bending * (1 - window),
        }
    )
    jump_mean = truth["jump_mean"] + jump_spread * rng.standard_normal(_REGIONS)[region]
    local = truth | {"jump_mean": jump_mean}
    lengths = simulate_lengths(
        places.compression, places.tension, pre_crack=pre_crack, parameters=local, random_seed=rng
    )
    cracks = places.assign(**lengths, true_jump_mean=jump_mean)
    cracks.attrs["truth"] = truth | {"jump_spread": jump_spread}
    return cracks


def _truth(parameters: Mapping[str, Any] | None) -> dict[str, Any]:
    """The parameters as plain numbers and lists, since pandas compares ``attrs`` when it joins frames."""
    truth = TABLE_6_1 | dict(parameters or {})
    unknown = [name for name in truth if name not in TABLE_6_1]
    if unknown:
        raise ValueError(f"Unknown parameter {unknown[0]!r}. Choose from {', '.join(map(repr, TABLE_6_1))}.")
    for name, value in truth.items():
        values = np.asarray(value, dtype=float)
        if not np.isfinite(values).all() or (name.endswith("precision") and (values <= 0).any()):
            raise ValueError(f"The parameter {name!r} must be finite, and positive if it is a precision.")
        truth[name] = values.tolist()
    if np.shape(truth["rate"]) != (2,) or not 0 <= truth["jump_probability"] <= 1:
        raise ValueError("'rate' must hold two numbers, and 'jump_probability' must lie between 0 and 1.")
    return truth

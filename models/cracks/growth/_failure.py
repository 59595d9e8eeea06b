"""The probability that a new specimen's cracks pass a limit (the thesis's section 7.3.1)."""

from collections.abc import Iterator
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy
from scipy.special import ndtr

from ....inference.cracks.growth import (
    JUMP_MEAN,
    JUMP_PRECISION,
    JUMP_PROBABILITY,
    JUMP_SPREAD,
    NOISE,
    START_MEAN,
    START_PRECISION,
)
from ...base import ExtrapolationWarning, choice, warn
from ._answers import Fit
from ._data import COVARIATES, Measured, checked, of_specimen

CRITERIA = {"longest": "the longest crack", "total": "the total length of the cracks"}
# In durations of the test. A larger time is almost surely a number of cycles, given by mistake.
_LONGEST_TIME = 100
# A simulation error this small changes no decision, however small the probability is.
_NEGLIGIBLE = 1e-9
# A stress this little above the largest seen is not worth a warning.
_STRESS_MARGIN = 1.1


class Specimen(NamedTuple):
    """Cracks yet to grow. ``initial`` is NaN for a load-crack, and ``region`` negative if not fitted."""

    initial: np.ndarray
    stress: np.ndarray
    region: np.ndarray


def check_question(limit: Any, time: Any, criterion: str, jump_time: str) -> list[np.ndarray]:
    """The limits and times, broadcast together."""
    choice(criterion, "criterion", CRITERIA)
    choice(jump_time, "jump_time", ("start", "uniform"))
    limit = np.asarray(limit, dtype=float)
    time = np.asarray(time, dtype=float)
    if not (limit.size and time.size):
        raise ValueError("Give at least one 'limit' and one 'time'.")
    bad = limit[~((limit > 0) & np.isfinite(limit))]
    if bad.size:
        raise ValueError(f"'limit' must be a length above zero, in the cracks' own unit, but is {bad[0]:g}.")
    bad = time[~((time >= 0) & (time <= _LONGEST_TIME))]
    if bad.size:
        raise ValueError(
            f"'time' must lie between 0 and {_LONGEST_TIME}, but is {bad[0]:g}. It is a share of the test's "
            "duration, as in 0.5 for halfway, not a number of cycles."
        )
    try:
        return list(np.broadcast_arrays(limit, time))
    except ValueError:
        raise ValueError(
            f"'limit' has the shape {limit.shape} and 'time' {time.shape}. Give a single value for one of "
            "them, or the same shape for both."
        ) from None


def check_initiation(initiation: Any) -> None:
    """Raise unless this is ``None`` or a fitted model of where cracks begin."""
    if initiation is None:
        return
    if not hasattr(initiation, "new_cracks"):
        raise ValueError(
            f"'initiation' must be a fitted CrackCounts or CrackField, but is a {type(initiation).__name__}."
        )
    new = initiation.new_cracks(np.random.default_rng(0))
    absent = [name for name in COVARIATES if name not in new]
    if absent:
        raise ValueError(
            f"The initiation model does not know the {absent[0]} at its cracks. Fit it with the "
            "covariates 'compression' and 'tension'."
        )


def failure(
    fit: Fit,
    limit: Any,
    time: Any,
    *,
    unit: str = "",
    criterion: str = "longest",
    initiation: Any = None,
    specimen: Any = None,
    cracks: pd.DataFrame | None = None,
    jump_time: str = "start",
    simulations: int = 2000,
    random_seed: int | np.random.Generator | None = 0,
) -> pd.DataFrame:
    """A row for each pair of limit and time, with the ``probability`` and its simulation ``error``."""
    limit, time = (values.ravel() for values in check_question(limit, time, criterion, jump_time))
    check_initiation(initiation)
    if not isinstance(simulations, int | np.integer) or simulations < 2:
        raise ValueError(f"'simulations' must be a whole number of at least 2, but is {simulations!r}.")
    rng = np.random.default_rng(random_seed)
    draws = np.resize(rng.permutation(len(fit)), simulations)
    regions = _Regions(fit.data)
    if cracks is not None:
        cracks = checked(cracks, unit=unit, measured=False)
    specimens = _specimens(fit.data, initiation, specimen, cracks, regions, rng)

    outcomes = np.empty((simulations, 2, limit.size))
    highest_stress = np.zeros(len(COVARIATES))
    any_load_crack = False
    for outcome, draw, new in zip(outcomes, draws, specimens, strict=False):
        outcome[:] = _passes(new, fit.theta[draw], fit.offsets[draw], limit, time, jump_time == "start", rng)
        highest_stress = np.maximum(highest_stress, new.stress.max(axis=0, initial=0))
        any_load_crack |= bool(np.isnan(new.initial).any())
    _warn_of_extrapolation(fit.data, time.max(), highest_stress, any_load_crack, list(regions.unfitted))

    longest, total = outcomes.mean(axis=0)
    longest_error, total_error = outcomes.std(axis=0, ddof=1) / np.sqrt(simulations)
    if criterion == "longest":
        probability = longest
        error = longest_error
    else:
        # The total is never under the longest, whose probability is resolved far below 1 / simulations.
        probability = np.maximum(total, longest)
        error = np.maximum(total_error, (time > 0) / simulations)
    return pd.DataFrame({"limit": limit, "time": time, "probability": probability, "error": error})


def warn_if_rough(table: pd.DataFrame) -> None:
    """Warn of the first probability that is within three simulation errors of zero."""
    rough = table[(table["error"] > table["probability"] / 3) & (table["error"] > _NEGLIGIBLE)]
    if len(rough):
        limit, time, probability, error = rough.iloc[0]
        warn(
            f"Exceeding the limit {limit:g} at the time {time:g} is too rare for so few simulations: its "
            f"probability, {probability:.2g}, has a standard error of about {error:.1g}. Ask for more "
            "simulations."
        )


def _passes(
    specimen: Specimen,
    theta: np.ndarray,
    offsets: np.ndarray,
    limit: np.ndarray,
    time: np.ndarray,
    jump_at_start: bool,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Simulate one specimen under one draw, for each pair of limit and time.

    Returns the probability that its longest crack passes the limit, which is exact given when each crack
    began, and whether the total of its simulated lengths does. The arrays inside are question × crack.
    """
    cracks, period_end = _repeat_load_cracks(specimen, time.max())
    load = np.isnan(cracks.initial)
    start_time = np.where(load, period_end - 1 + rng.random(load.size), 0.0)
    age = np.maximum(time[:, None] - start_time, 0)

    # The log length without a jump, and the jump, are normal.
    mean = np.where(load, theta[START_MEAN], np.log(cracks.initial)) + age * (cracks.stress @ theta[:2])
    variance = 1 / theta[NOISE] + load / theta[START_PRECISION]
    # Regions that were not fitted have negative positions, so they index these draws from the end.
    unfitted_offsets = rng.standard_normal(-cracks.region.min(initial=0))
    jump_mean = theta[JUMP_MEAN] + theta[JUMP_SPREAD] * np.append(offsets, unfitted_offsets)[cracks.region]
    jump_variance = 1 / theta[JUMP_PRECISION]

    # A crack jumps with probability λ in its first period, and if it has not, with λ in each later one.
    per_period = theta[JUMP_PROBABILITY]
    elapsed = 1.0 if jump_at_start else np.minimum(age / np.maximum(period_end - start_time, 1e-12), 1)
    later_periods = np.maximum(time[:, None] - period_end, 0)
    jumps_later = -np.expm1(np.log1p(-per_period) * later_periods)
    jump_probability = per_period * elapsed + (1 - per_period) * jumps_later

    excess = mean - np.log(limit)[:, None]
    each_passes = (1 - jump_probability) * ndtr(excess / np.sqrt(variance))
    each_passes += jump_probability * ndtr((excess + jump_mean) / np.sqrt(variance + jump_variance))
    jumps = (rng.random(load.size) < jump_probability) * rng.normal(jump_mean, np.sqrt(jump_variance))
    with np.errstate(divide="ignore", over="ignore"):
        log_none_passes = np.log1p(-np.minimum(each_passes, 1)).sum(axis=1, where=age > 0)
        total = np.exp(mean + jumps + rng.normal(0, np.sqrt(variance))).sum(axis=1, where=age > 0)
    longest_passes = np.abs(np.expm1(log_none_passes))

    # Before any load, the cracks are as measured.
    measured = cracks.initial[~load]
    return (
        np.where(time > 0, longest_passes, measured.max(initial=0) > limit),
        np.where(time > 0, total, measured.sum()) > limit,
    )


def _repeat_load_cracks(specimen: Specimen, until: float) -> tuple[Specimen, np.ndarray]:
    """The cracks up to that time, and the end of the period in which each begins.

    A period is one duration of the test. Each further one brings the load-cracks again.
    """
    copies = np.where(np.isnan(specimen.initial), max(int(np.ceil(until)), 1), 1)
    first_copy = np.repeat(np.cumsum(copies) - copies, copies)
    period_end = np.arange(copies.sum()) - first_copy + 1.0
    return Specimen(*(np.repeat(column, copies, axis=0) for column in specimen)), period_end


def _specimens(
    data: Measured,
    initiation: Any,
    specimen: Any,
    cracks: pd.DataFrame | None,
    regions: "_Regions",
    rng: np.random.Generator,
) -> Iterator[Specimen]:
    """An endless supply of new specimens: the given cracks, or each tested specimen's in turn."""
    if cracks is not None:
        if specimen is not None:
            raise ValueError("Give either 'specimen' or 'cracks', not both.")
        frames = [cracks]
        if initiation is not None and frames[0]["initial_length"].isna().any():
            raise ValueError(
                "'cracks' has load-cracks, with no 'initial_length', but 'initiation' supplies those. "
                "Give the pre-cracks only."
            )
    else:
        frame = data.frame[of_specimen(data.frame, specimen)]
        frames = [part for _, part in frame.groupby("specimen")] if "specimen" in frame else [frame]
    if initiation is not None:
        frames = [frame[frame["initial_length"].notna()] for frame in frames]
    templates = [regions.specimen(frame, frame["initial_length"].to_numpy()) for frame in frames]
    for known in cycle(templates):
        if initiation is None:
            yield known
            continue
        new = initiation.new_cracks(rng)
        new = regions.specimen(new, np.full(len(new), np.nan))
        yield Specimen(*(np.concatenate(pair) for pair in zip(known, new, strict=True)))


class _Regions:
    """Finds a new crack's region: by its label, or else as that of the nearest crack that was fitted."""

    def __init__(self, data: Measured) -> None:
        self.fitted = data.regions
        # The labels that were not fitted, each with a negative position of its own.
        self.unfitted: dict[Any, int] = {}
        self.tree = None
        if self.fitted is not None and {"x", "y"} <= set(data.frame):
            placed = data.frame[["x", "y"]].notna().all(axis=1).to_numpy()
            self.tree = scipy.spatial.KDTree(data.frame[["x", "y"]][placed]) if placed.any() else None
            self.of_crack = data.region[placed]

    def specimen(self, frame: pd.DataFrame, initial: np.ndarray) -> Specimen:
        stress = np.column_stack([frame[name].to_numpy(float) for name in COVARIATES])
        return Specimen(initial, stress, self._codes(frame))

    def _codes(self, frame: pd.DataFrame) -> np.ndarray:
        if self.fitted is None or frame.empty:
            return np.zeros(len(frame), dtype=int)
        if "region" in frame:
            codes = self.fitted.get_indexer(frame["region"])
            names = frame["region"][codes < 0].tolist()
            codes[codes < 0] = [self.unfitted.setdefault(name, -1 - len(self.unfitted)) for name in names]
            return codes
        if self.tree is None or frame.reindex(columns=["x", "y"]).isna().to_numpy().any():
            raise ValueError(
                "This model has a jump mean for each region, but the new cracks cannot be placed in one. "
                "Give them a 'region', or give both them and the fitted cracks 'x' and 'y'."
            )
        return self.of_crack[self.tree.query(frame[["x", "y"]].to_numpy())[1]]


def _warn_of_extrapolation(
    data: Measured, time: float, stress: np.ndarray, any_load_crack: bool, unfitted: list[Any]
) -> None:
    if time > 1:
        warn(
            f"The time {time:g} is beyond the observed duration, which is 1. The answer assumes that cracks "
            "keep starting, growing and jumping as they did in the test, and the data cannot confirm that.",
            ExtrapolationWarning,
        )
    for name, asked, seen in zip(COVARIATES, stress, data.stress.max(axis=0), strict=True):
        if asked > _STRESS_MARGIN * seen:
            warn(
                f"New cracks are under a {name} of up to {asked:.3g}, beyond the {seen:.3g} of those fitted.",
                ExtrapolationWarning,
            )
    if unfitted:
        more = f" and {len(unfitted) - 1} more" if len(unfitted) > 1 else ""
        warn(
            f"No crack was fitted in the region {unfitted[0]!r}{more}, so its mean jump is drawn from the "
            "distribution of the other regions' means. Check that the regions are named alike.",
            ExtrapolationWarning,
        )
    if any_load_crack and not data.load.any():
        warn(
            "No load-crack was fitted, so the new cracks' lengths come from the prior.", ExtrapolationWarning
        )

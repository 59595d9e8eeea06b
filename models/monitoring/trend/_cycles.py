"""Lengths of time as users write them, and the periodic cycles to take out of a series."""

from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from ....datasets import units

DAY = units.DAY  # Seconds.
YEAR = units.YEAR / DAY  # Days.
_UNIT_NAMES = {YEAR: "year", YEAR / 12: "month", 7: "week", 1: "day", 1 / 24: "hour", 1 / 1440: "minute"}
_UNIT_NAMES[1 / DAY] = "second"

# In periods: a cycle can be told from the trend once it has repeated. Just under 2, for a ragged end.
FEWEST_PERIODS = 1.9
# In readings a period: four trace a wave. Just under, for a jittery clock.
_FEWEST_READINGS_A_PERIOD = 3.9
# On a sparser log a wave is seen if its phase is irregular: its changes from one reading to the next must
# have this variance in every direction. Readings on random days give 1, and those on one date a year 0.
_IRREGULAR_PHASE = 0.25
# The harmonics of a cycle. A dam's flat winter and sharp summer need four.
_HARMONICS = 4
# In readings a period: with fewer, the simple model has no second harmonic.
_SECOND_HARMONIC_READINGS = 5
# In records: the longest period that a user may ask for, so that a year is allowed on 360 days.
_LONGEST_PERIOD = 1.05

# The search for a period without dates. It needs six periods of eight readings or so.
_FEWEST_DIFFERENCES = 48
_FEWEST_REPEATS = 6
# Zero padding: points of the periodogram for each Fourier frequency, to locate a peak between them.
_PADDING = 16
# In Fourier frequencies: the running median that estimates the background. Far wider than any peak.
_BACKGROUND_WINDOW = 41
# A periodogram of noise is exponential, so the largest of n values passes (log n + 7) times the mean with
# probability e⁻⁷, or 0.001. The mean is 1.44 medians, and 2.5 allows for the error of the running median.
_LOG_FALSE_ALARM = 7
_MEAN_OVER_MEDIAN = 2.5
# As a share of the largest peak's power. Anything weaker may be its leakage.
_WEAKEST_PEAK = 0.02
# In Fourier frequencies: a period this close to a whole number of readings is taken to be that number.
_WHOLE_PERIOD_TOLERANCE = 0.2


class TimeUnit(NamedTuple):
    """The unit of a series' times.

    Attributes
    ----------
    dated
        Whether the times are dates or durations. They are then held in days, but a user's numbers are years.
    day
        The length of a day in the unit, or ``None`` if that is not known.
    name
        What a rate is per, such as "year" or "reading".
    """

    dated: bool
    day: float | None
    name: str

    @classmethod
    def of(cls, index: pd.Index | None, attrs: Any) -> "TimeUnit":
        """Numbers may state their unit, as a column "day" does."""
        if index is None:
            return cls(False, None, "reading")
        if index.dtype.kind in "mM":
            return cls(True, 1.0, "year")
        seconds = units.seconds_in(units.stated_unit(index.name, attrs) or index.name)
        if seconds is None:
            return cls(False, None, "time unit")
        names = (name for days, name in _UNIT_NAMES.items() if np.isclose(days * DAY, seconds))
        return cls(False, DAY / seconds, next(names, "time unit"))

    def duration(self, length: Any, name: str) -> float:
        """A user's length of time in this unit."""
        number: Any = pd.to_numeric(length, errors="coerce") if isinstance(length, str) else length
        is_number = isinstance(number, Real) and not isinstance(number, np.timedelta64)
        if is_number and 0 <= float(number) < np.inf:
            return float(number) * (YEAR if self.dated else 1)
        if self.day is None:
            raise ValueError(
                f"{name!r} must be a number of readings (or of the index's unit), since the series has no "
                f"dates, but is {length!r}."
            )
        return units.parse_duration(length, name, bare=f"{self.name}s") / DAY * self.day


def wave_columns(waves: Any, times: np.ndarray) -> np.ndarray:
    """cos(2π time / period − phase) for each pair of period and phase, as column × time."""
    period, phase = np.reshape(list(waves), (-1, 2)).T[..., None]
    return np.cos(2 * np.pi * times / period - phase)


def choose_periods(
    cycles: Any, times: np.ndarray, values: np.ndarray, unit: TimeUnit, has_covariates: bool, simple: bool
) -> tuple[tuple[float, ...], list[str]]:
    """The distinct periods that the user's ``cycles`` ask for, and a note if the season is left in."""
    span = times[-1] - times[0]
    if isinstance(cycles, str) and cycles == "auto":
        if has_covariates and (simple or not unit.day):
            return (), []
        if not unit.day:
            return _periodogram_peak(times, values), []
        year = YEAR * unit.day
        repeated = [period for period in (unit.day, year) if period <= span / FEWEST_PERIODS]
        periods = tuple(_rounded(period) for period in repeated if _is_seen(period, times))
        if year in repeated and not _is_seen(year, times):
            return periods, [
                "The readings come at too few times of the year to show a season, so none was taken out. A "
                "reading from an unusual time of the year may be mistaken for a change."
            ]
        return periods, []

    if isinstance(cycles, str) or not isinstance(cycles, Sequence | np.ndarray):
        cycles = [cycles]
    periods = []
    for cycle in cycles:
        if cycle is None or cycle is False:
            continue
        period = unit.duration(cycle, "cycles")
        is_sampled = period > 2 * np.median(np.diff(times)) or (period > 0 and _is_seen(period, times))
        if not is_sampled or period > _LONGEST_PERIOD * span:
            fault = (
                "needs more than two readings in each period"
                if period <= span
                else "is longer than the record"
            )
            raise ValueError(
                f"The cycle {cycle!r} {fault}, so it cannot be separated from the trend. Leave it out of "
                "'cycles'."
            )
        periods.append(_rounded(period))
    return tuple(dict.fromkeys(periods)), []


def choose_waves(
    periods: Sequence[float], times: np.ndarray, unit: TimeUnit, simple: bool
) -> dict[str, tuple[float, float]]:
    """The period and phase of each regressor of the cycles, by name."""
    waves = {}
    for period in periods:
        name = _UNIT_NAMES[period] if unit.dated and period in (1, 7, YEAR) else f"{period:g}"
        if simple:
            overtones = [2] if period > _SECOND_HARMONIC_READINGS * np.median(np.diff(times)) else []
        else:
            overtones = [k for k in range(2, _HARMONICS + 1) if _is_seen(period / k, times)]
        for harmonic in (1, *overtones):
            waves[f"{name} cos {harmonic}"] = (period / harmonic, 0.0)
            waves[f"{name} sin {harmonic}"] = (period / harmonic, np.pi / 2)
    return waves


def _is_seen(period: float, times: np.ndarray) -> bool:
    """Whether readings at these times can tell a wave of that period from the trend."""
    if period >= _FEWEST_READINGS_A_PERIOD * np.median(np.diff(times)):
        return True
    changes = np.diff(wave_columns([(period, 0), (period, np.pi / 2)], times))
    return bool(np.linalg.eigvalsh(np.cov(changes))[0] > _IRREGULAR_PHASE)


def _periodogram_peak(times: np.ndarray, values: np.ndarray) -> tuple[float, ...]:
    """The longest period with a significant peak in the periodogram of the differences, if there is one.

    Differencing removes the trend, and winsorising the differences removes steps and spikes.
    """
    step = float(np.median(np.diff(times)))
    differences = np.diff(values)
    slots = np.rint((times[1:] - times[1]) / step).astype(int)
    mostly_gaps = slots[-1] > 2 * differences.size
    if differences.size < _FEWEST_DIFFERENCES or mostly_gaps:
        return ()
    differences = np.clip(differences, *np.quantile(differences, [0.02, 0.98]))
    if np.ptp(differences) < 1e-9 * np.ptp(values):  # An exact line leaves only rounding errors.
        return ()

    size = slots[-1] + 1
    tapered = np.bincount(slots, differences - differences.mean()) * np.hanning(size)
    power = np.abs(np.fft.rfft(tapered, _PADDING * size)) ** 2
    background = scipy.ndimage.median_filter(power[::_PADDING], _BACKGROUND_WINDOW, mode="mirror")
    background = np.repeat(background, _PADDING)[: power.size]
    threshold = _MEAN_OVER_MEDIAN * (np.log(size) + _LOG_FALSE_ALARM) * background
    significant = power > np.maximum(threshold, _WEAKEST_PEAK * power.max())
    significant[: _FEWEST_REPEATS * _PADDING] = False
    significant[_PADDING * size // 3 :] = False  # Periods of under three readings.
    if not significant.any():
        return ()

    # The top lies within the Hann window's main lobe, three Fourier frequencies at most from the flank.
    flank = int(significant.argmax())
    period = _PADDING * size / (flank + power[flank : flank + 3 * _PADDING].argmax())
    if abs(size / period - size / round(period)) < _WHOLE_PERIOD_TOLERANCE:
        period = round(period)
    return (_rounded(step * period),)


def _rounded(period: float) -> float:
    """To twelve digits, so that a period survives being saved in years and read back in days."""
    return float(f"{period:.12g}")

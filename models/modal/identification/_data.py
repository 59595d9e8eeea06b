"""Vibration records and the bands to look in, checked."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ....datasets.columns import gap_codes
from ....datasets.signals.stress import find_clipping
from ....datasets.units import stated_unit
from ....inference.modal.identification import Lag, Tone, find_tone, fourier, part_levels, repeating_period
from ...base import numbers
from ._conditions import is_weather, warn_of_unused
from ._dataset import labels
from ._sampling import common_unit, even_clock

# How many times each quantity has been integrated from acceleration.
ORDERS = {"acceleration": 0, "velocity": 1, "displacement": 2}
# The most modes in one band. The number of parameters grows with its square.
MAX_MODES = 6
# In samples. A shorter record has too few spectral lines for a band and its background.
_MIN_SAMPLES = 64
# A channel is dead if it holds one value for longer than both of these. A live one repeats only briefly.
_DEAD_SHARE = 0.05  # Of the record.
_DEAD_SAMPLES = 32
# A channel this much weaker than the median one is probably dead, or in mm where the others are in m.
_WEAK_RATIO = 1e-3
# A channel is saturated from this share of clipped samples. Its gain, and so the shapes, fall by that share.
_SATURATED_SHARE = 0.02


@dataclass(frozen=True, eq=False)
class Record:
    """One data set.

    Attributes
    ----------
    values, channels, fs
        Finite samples × channels, the channels' names, and the sampling rate in Hz.
    start, covariates
        The date of the first sample if it is known, and the mean of each condition such as the temperature.
    lags
        The clock errors that have been removed from ``values``.
    units
        Those that the channels state, after each quantity was put in one.
    conflicts
        Where the given rate was used although the times contradict it.
    repeats
        How many times the force repeats. If that is more than once, ``values`` hold one period.
    saturated
        The share of its samples that are clipped, for each channel where that matters.
    """

    name: Any
    values: np.ndarray
    channels: list[Any]
    fs: float
    start: Any = None
    covariates: dict[str, float] = field(default_factory=dict)
    lags: Sequence[Lag] = ()
    units: frozenset[str] = frozenset()
    conflicts: Sequence[str] = ()
    repeats: float = 1
    saturated: dict[Any, float] = field(default_factory=dict)

    @property
    def duration(self) -> float:
        """In seconds."""
        return len(self.values) / self.fs

    @cached_property
    def lines(self) -> tuple[np.ndarray, np.ndarray]:
        """The frequencies, and the Fourier coefficients as line × channel."""
        return fourier(self.values, self.fs)

    @cached_property
    def levels(self) -> np.ndarray:
        """How loud each part of the record is."""
        return part_levels(self.values)

    def tone_at(self, centre: float, half_width: float) -> Tone | None:
        """The tone that makes this peak, if any. Saturation steadies any peak, so it skips such channels."""
        hertz, lines = self.lines
        linear = [channel not in self.saturated for channel in self.channels]
        if not any(linear):
            return None
        return find_tone(hertz, lines[:, linear] if self.saturated else lines, centre, half_width)

    @property
    def faults(self) -> Iterator[tuple[str, str]]:
        """The faults of single channels that still allow a fit, each as a description and advice."""
        levels = self.values.std(0)
        first_with_values = {}
        for channel, level, values in zip(self.channels, levels, self.values.T, strict=True):
            where = f"Record {self.name!r}, channel {channel!r}"
            longest_run = np.diff(
                np.flatnonzero(np.concatenate([[True], np.diff(values) != 0, [True]]))
            ).max()
            if longest_run > max(_DEAD_SHARE * len(values), _DEAD_SAMPLES):
                seen = f"{where} is dead for {longest_run} consecutive samples, which distorts the shapes."
                yield seen, "Cut those samples from the record, or leave the channel out."
            if channel in self.saturated:
                seen = (
                    f"{where} is saturated in {100 * self.saturated[channel]:.0f} % of its samples. "
                    "Saturation makes the channel's entry in the mode shapes too small, and adds false "
                    "peaks. It also prevents the test for machine tones."
                )
                yield seen, "Leave the channel out, or record again with a wider measuring range."
            if level < _WEAK_RATIO * np.median(levels):
                seen = f"{where} is over a thousand times weaker than the record's median channel."
                yield seen, "The channel may be dead or in another unit. Convert it, or leave it out."
            original = first_with_values.setdefault(hash(values.tobytes()), channel)
            if original != channel:
                seen = f"{where} is a copy of channel {original!r}, which makes the noise look too small."
                yield seen, "Leave the copy out."


@dataclass(frozen=True)
class FrequencyBand:
    """A band in Hz, the number of modes in it, and any guesses of their frequencies."""

    low: float
    high: float
    count: int = 1
    guesses: tuple[float, ...] = ()

    def __str__(self) -> str:
        return f"{self.low:g} to {self.high:g} Hz"

    def as_given(self) -> tuple[float, float] | tuple[float, float, int]:
        """As ``identify_modes`` takes it."""
        return (self.low, self.high) if self.count == 1 else (self.low, self.high, self.count)

    def holds(self, hertz: np.ndarray) -> np.ndarray:
        """Which frequencies are in the band, with a tolerance for rounding at its edges."""
        return (hertz >= self.low * (1 - 1e-12)) & (hertz <= self.high * (1 + 1e-12))


def independent(records: list[Record]) -> list[Record]:
    """The records whose force does not repeat, or all if it does in each. They set the bands."""
    return [record for record in records if record.repeats == 1] or records


def stated_units(records: list[Record]) -> list[str]:
    """The units of all the channels that state one."""
    return sorted({unit for record in records for unit in record.units})


def read_records(records: Any, fs: Any, covariates: Sequence[Any] = ()) -> list[Record]:
    """One record, a list of them or a mapping from their names, each with its sampling rate.

    Without ``fs`` each frame's times or ``attrs`` give it. ``covariates`` names the columns of conditions.
    """
    if isinstance(records, Mapping):
        given = dict(records)
    elif isinstance(records, list | tuple) or np.ndim(records) == 3:
        given = dict(enumerate(records))
    else:
        given = {0: records}
    if not given:
        raise ValueError("There are no records. Give a list of samples × channels arrays.")
    rates = [None] * len(given) if fs is None else _rates(fs, len(given))
    names = labels(list(given), "record").tolist()
    targets: dict[str, str] = {}
    result = [
        _record(*parts, covariates, targets) for parts in zip(names, given.values(), rates, strict=True)
    ]
    named = [isinstance(values, pd.DataFrame) for values in given.values()]
    for record in result:
        if not all(named) and record.channels != result[0].channels:
            raise ValueError(
                f"Record {record.name!r} has the channels {record.channels}, but record {result[0].name!r} "
                f"has {result[0].channels}. Give every record as a DataFrame, so that the sensors can be "
                "matched by column name."
            )
    return result


def _rates(fs: Any, count: int) -> list[float]:
    try:
        rates = np.broadcast_to(np.asarray(fs, float), count)
    except (TypeError, ValueError):
        rates = np.array([np.nan])
    if not ((rates > 0) & (rates < np.inf)).all():
        raise ValueError(f"'fs' must be the sampling rate in Hz, or one for each record, but is {fs!r}.")
    return rates.tolist()


def _record(
    name: Any, values: Any, fs: float | None, covariates: Sequence[Any], targets: dict[str, str]
) -> Record:
    """One record, checked. ``targets`` has the unit of each quantity so far."""
    if np.ndim(values) not in (1, 2):
        raise ValueError(
            f"Record {name!r} has the shape {np.shape(values)}. Give an array of samples × channels."
        )
    whole = values if isinstance(values, pd.DataFrame) else pd.DataFrame(values)
    frame, start, means = _without_conditions(whole, name, covariates)
    samples, count = frame.shape
    if count > samples:
        raise ValueError(
            f"Record {name!r} has {samples} samples of {count} channels, so it looks transposed. "
            "Give samples × channels, with one column for each sensor."
        )
    if samples < _MIN_SAMPLES or not count:
        raise ValueError(
            f"Record {name!r} has only {samples} samples of {count} channels. Give a list of samples × "
            "channels arrays, each some hundreds of periods long."
        )
    channels = labels(list(frame.columns), "channel").tolist()
    try:
        clock = even_clock(_times(whole), whole.index, whole.attrs, fs)
    except ValueError as error:
        raise ValueError(f"Record {name!r}: {error}") from None
    if clock.rate is None:
        raise ValueError(f"Record {name!r} has no times in a known unit. Give 'fs', the sampling rate in Hz.")
    columns = []
    units = set()
    for channel, (_, column) in zip(channels, frame.items(), strict=True):
        where = f"Record {name!r}, channel {channel!r}"
        gaps = column.isna()
        if gaps.any():
            raise ValueError(
                f"{where} is missing (NaN) in row {column.index[gaps.argmax()]}, and in {gaps.sum()} rows in "
                "all. Removing those rows would shift the later samples in time. Interpolate a short gap, "
                "split the record, or leave the channel out."
            )
        try:
            columns.append(numbers(column, str(channel)))
        except ValueError as error:
            raise ValueError(f"Record {name!r}, channel {error}") from None
        coded = gap_codes(columns[-1])
        if coded.any() and not whole.attrs.get("keep_codes"):
            raise ValueError(
                f"{where} has {columns[-1][coded][0]:g}, a logger's code for a gap, in row "
                f"{column.index[coded.argmax()]}. Interpolate a short gap, split the record, or leave the "
                "channel out."
            )
        _check_channel(columns[-1], where)
        unit, factor = common_unit(stated_unit(column.name, whole.attrs), channel, targets)
        columns[-1] *= factor
        units.add(unit)
    values = np.transpose(columns)
    clipped = [sum(map(len, find_clipping(column))) / samples for column in columns]
    period = repeating_period(values)
    return Record(
        name,
        # The first period may hold the structure's start from rest.
        values if period is None else values[period : 2 * period],
        channels,
        clock.rate,
        start,
        means,
        units=frozenset(units - {None}),
        conflicts=(*whole.attrs.get("conflicts", ()), *clock.conflicts),
        repeats=1 if period is None else samples / period,
        saturated={c: share for c, share in zip(channels, clipped, strict=True) if share > _SATURATED_SHARE},
    )


def _times(frame: pd.DataFrame) -> pd.Series | None:
    """The column of dates that has the most distinct ones, or else an index of dates, durations or floats."""
    dates = [column for _, column in frame.items() if column.dtype.kind == "M" and column.nunique() > 1]
    if dates:
        return max(dates, key=pd.Series.nunique)
    if frame.index.dtype.kind in "mMf":
        return pd.Series(frame.index, name=frame.index.name or "time")
    return None


def _without_conditions(
    frame: pd.DataFrame, name: Any, covariates: Sequence[Any]
) -> tuple[pd.DataFrame, Any, dict[str, float]]:
    """The channels, the first date if there is one, and the mean of each covariate."""
    means = {}
    for covariate in covariates:
        if covariate not in frame or frame[covariate].isna().all():
            raise ValueError(
                f"Record {name!r} has no values in a column {covariate!r}. Its columns are {list(frame)}."
            )
        means[str(covariate)] = float(np.nanmean(numbers(frame[covariate], covariate, missing=True)))
    dates = [column for column, dtype in frame.dtypes.items() if dtype.kind == "M"]
    times = frame[dates[0]].array if dates else frame.index
    start = times[0] if len(times) and times.dtype.kind == "M" else frame.attrs.get("start_time")
    units = frame.attrs.get("units", {})
    known = (*covariates, *dates, *frame.attrs.get("sensors", ()))
    unused = [column for column in frame if is_weather(column, units.get(column)) and column not in known]
    warn_of_unused(unused, "To allow for them, name them in 'covariates' (--covariate).")
    return frame.drop(columns=[*covariates, *dates, *unused]), start, means


def _check_channel(values: np.ndarray, where: str) -> None:
    """Refuse a channel that is constant, or that is a time or a counter."""
    steps = np.diff(values)
    if not steps.any():
        raise ValueError(f"{where} is dead: every sample is {values[0]:g}. Leave the channel out.")
    if (steps >= 0).all() and np.count_nonzero(steps) > 2:
        raise ValueError(f"{where} only ever rises, like a time or a counter. Leave the channel out.")


def min_lines(count: int) -> int:
    """The spectral lines that a band needs: four for each mode, and six for the background."""
    return 6 + 4 * count


def read_bands(bands: Any, records: list[Record]) -> list[FrequencyBand]:
    """Bands that every record can resolve."""
    given = list(bands) if np.iterable(bands) else [bands]
    if not given:
        raise ValueError(
            "There are no bands. Give (low, high) in Hz around each peak that plot_singular_values shows."
        )
    result = [_band(band) for band in (given if np.iterable(given[0]) else [given])]
    for band in result:
        for record in records:
            if band.high > record.fs / 2:
                raise ValueError(
                    f"The band {band} reaches past the Nyquist frequency of record {record.name!r}, "
                    f"{record.fs / 2:g} Hz. Lower the band, or check the sampling rate."
                )
            lines = (band.high - band.low) * record.duration
            needed = min_lines(band.count)
            if lines < needed and record in independent(records):
                raise ValueError(
                    f"The band {band} holds only {int(lines)} spectral lines of record {record.name!r}, "
                    f"which lasts {record.duration:g} s. The fit needs {needed} lines. Widen the band, or "
                    "record for longer."
                )
    return result


def _band(band: Any) -> FrequencyBand:
    """One band as the user gave it, checked."""
    try:
        low, high, *rest = band
        low = float(low)
        high = float(high)
        (modes,) = rest or [1]
        guesses = tuple(map(float, modes)) if np.iterable(modes) else ()
        count = float(len(guesses) if np.iterable(modes) else modes)
    except (TypeError, ValueError):
        raise ValueError(
            f"A band is (low, high) in Hz, (low, high, number of modes) or (low, high, [their frequencies]), "
            f"but one is {band!r}."
        ) from None
    if not 0 <= low < high:
        raise ValueError(
            f"The band {low:g} to {high:g} Hz is not valid. Give (low, high) with 0 ≤ low < high."
        )
    if count not in range(1, MAX_MODES + 1):
        raise ValueError(
            f"The band {low:g} to {high:g} Hz is given {count:g} modes. Give a whole number from 1 to "
            f"{MAX_MODES}, and split a band that holds more."
        )
    if not all(low <= guess <= high for guess in guesses):
        raise ValueError(
            f"The starting frequencies {list(guesses)} are not all in their band, {low:g} to {high:g} Hz. "
            "Correct them, or widen the band."
        )
    return FrequencyBand(low, high, int(count), guesses)

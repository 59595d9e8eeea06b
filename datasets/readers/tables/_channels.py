"""Channels that each have their own start and rate, as one table whose rows are single moments."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ._clock import column_spacing, evened, is_time_name
from ._options import Options, caution, distinct, find_part, key, listed, tidy

CLOCK_JITTER = 0.05  # In seconds, of a computer that stamps each block of samples as it arrives.
_ROUNDED_RATE = 0.05  # A step stated to two digits may be off by this share, which deserves no warning.
_SECOND = 10**9  # In nanoseconds.
_NEGLIGIBLE_LAG = 0.01  # In samples. It turns the phase by under 2° even at the Nyquist frequency.


class Run(NamedTuple):
    """Evenly spaced values from the one at ``first``, with ``start`` in nanoseconds and a step in seconds."""

    first: int
    start: int | None
    interval: float | None


@dataclass
class Channel:
    """One channel. If it is ``dated``, its starts count from 1970 in ``zone``."""

    group: str
    name: str
    values: np.ndarray
    unit: str = ""
    runs: Sequence[Run] = (Run(0, None, None),)
    dated: bool = False
    zone: str | None = None

    @property
    def rates(self) -> tuple[float | None, ...]:
        """Each of its rates once, in Hz."""
        return tuple(
            dict.fromkeys(float(f"{1 / r.interval:.12g}") if r.interval else None for r in self.runs)
        )

    def spans(self) -> Iterable[tuple[Run, int]]:
        """Each run with its length."""
        ends = [run.first for run in self.runs[1:]] + [len(self.values)]
        return [(run, end - run.first) for run, end in zip(self.runs, ends, strict=True)]


def joined(stated: Sequence[Run], jitter: float = 0) -> list[Run]:
    """The runs, with each that continues the one before it merged into that one.

    A run continues if it starts when it is due, or states no new start. ``jitter`` is the error in seconds
    of the clock that stamped the starts.
    """
    runs = [stated[0]]
    before = stated[0]
    jittered = False
    for previous, run in pairwise(stated):
        if not (run.interval and before.interval):
            continue
        duration = (run.first - before.first) * before.interval
        due = (before.start or 0) + round(duration * _SECOND)
        if run.start is None or run.start == previous.start:
            run = run._replace(start=due)
        error = abs((run.start or 0) - due) / _SECOND
        half_step = (run.interval or 0) / 2
        rate_changed = abs(2 * half_step / before.interval - 1) > 1e-9
        if rate_changed or error > max(half_step, min(jitter, duration / 10)):
            runs.append(run)
        elif error > half_step:
            jittered = True
        before = run
    if jittered:
        caution(
            f"The start times of the file's segments are up to {1000 * jitter:g} ms off. That was taken for "
            "jitter of the computer's clock, so the segments were joined without a gap."
        )
    return runs


def as_table(channels: list[Channel], options: Options, *, ragged: bool = False) -> pd.DataFrame:
    """The channels that share a group, a rate and a time. ``sheet`` chooses among such sets, or one channel.

    With ``ragged``, channels of different lengths belong together too.
    """
    channels = [channel for channel in channels if len(channel.values)]
    if not channels:
        raise ValueError("It has no channel with data.")
    chosen = _aligned(_choose(_compatible_sets(_with_clocks(channels), ragged), options.sheet))
    columns = dict(zip(distinct([tidy(channel.name) for channel in chosen]), chosen, strict=True))
    lead = next((channel for channel in chosen if channel.dated), chosen[0])
    table = pd.DataFrame({n: c.values for n, c in columns.items()}, pd.RangeIndex(1, len(lead.values) + 1))
    for value in options.missing_values:
        table = table.mask(table == pd.to_numeric(value, errors="coerce"))
    units = {name: channel.unit for name, channel in columns.items() if channel.unit}
    attrs: dict[str, Any] = {"units": units}
    if rate := _reconcile_rate(table, units, lead):
        attrs["sampling_rate"] = rate
    if lead.dated:
        attrs["start_time"] = pd.Timestamp(lead.runs[0].start, tz=lead.zone).isoformat()
        # The row's number and any times at that date, from which a slice of the table finds its own.
        clocks = [name for name in table if is_time_name(name) and table[name].dtype.kind in "iuf"]
        first = {name: float(np.nan_to_num(table[name].iloc[0])) for name in clocks}
        attrs["start_labels"] = {"row": 1} | {name: value for name, value in first.items() if value}
    if len(lead.runs) > 1:
        name = "time (of the segments)" if "time" in map(key, table) else "time"
        table.insert(0, name, _times(lead, name))
        units |= {} if lead.dated else {name: "s"}
    table.attrs = attrs
    return table


def _with_clocks(channels: list[Channel]) -> list[Channel]:
    """The channels, with a step of 1, which is a default, replaced by that of a channel of times beside them.

    That channel is seldom given a rate of its own, and takes the others'.
    """
    result = []
    for channel in channels:
        alike = [c for c in channels if (c.group, len(c.values)) == (channel.group, len(channel.values))]
        clock = next(filter(_is_clock, alike), None)
        if channel is clock and channel.rates in ((None,), (1.0,)):
            other = next((c for c in alike if not _is_clock(c)), channel)
            channel = replace(channel, runs=other.runs, dated=other.dated)
        if clock is not None and channel.rates == (1.0,):
            spacing = column_spacing(pd.Series(clock.values, name=clock.name), clock.unit)
            step = 1 / float(f"{1 / spacing.step:.7g}") if spacing and spacing.step else None
            channel = replace(
                channel, runs=joined([r._replace(interval=step) for r in channel.runs], CLOCK_JITTER)
            )
        result.append(channel)
    return result


def _is_clock(channel: Channel) -> bool:
    return channel.values.dtype.kind == "M" or is_time_name(tidy(channel.name))


def _compatible_sets(channels: list[Channel], ragged: bool) -> list[list[Channel]]:
    """The sets of channels that can share a table: those of one group and rate that overlap in time."""
    found = []
    for members in _grouped(channels, lambda c: (c.group, c.rates)):
        # A channel that states no date beside one that does can only be taken to start with it.
        if dated := next((channel for channel in members if channel.dated), None):
            for i, channel in enumerate(members):
                runs = [run for run in dated.runs if run.first < len(channel.values)]
                members[i] = (
                    channel if channel.dated else replace(channel, runs=runs, dated=True, zone=dated.zone)
                )
        apart = len({tuple(channel.runs) for channel in members}) > 1
        if (ragged or apart) and len(members[0].rates) == 1 and _common_samples(members)[0].size:
            found.append(members)
        else:
            found += _grouped(members, lambda c: (len(c.values), *c.runs))
    return found


def _grouped(channels: list[Channel], trait: Any) -> list[list[Channel]]:
    groups: dict[Any, list[Channel]] = {}
    for channel in channels:
        groups.setdefault(trait(channel), []).append(channel)
    return list(groups.values())


def _choose(sets: list[list[Channel]], sheet: str | int | None) -> list[Channel]:
    named = dict(zip(distinct([found[0].group for found in sets]), sets, strict=True))
    if sheet is None and len(named) > 1:
        described = "; ".join(f"{name!r} has {_described(found)}" for name, found in named.items())
        raise ValueError(
            "The file's channels differ in group, length, rate or start, so they do not form one table. "
            f"Choose with --sheet: {described}."
        )
    alone = [channel for found in sets for channel in found if key(channel.name) == key(sheet)]
    if (
        len(alone) == 1
        and sheet is not None
        and key(sheet) not in map(key, named)
        and not str(sheet).isdecimal()
    ):
        return alone
    return named[find_part(list(named), 1 if sheet is None else sheet, "group")]


def _described(channels: list[Channel]) -> str:
    first = channels[0]
    rate = first.rates[0]
    start = first.runs[0].start
    when = ""
    if first.dated:
        when = f" from {pd.Timestamp(start)}"
    elif start:
        when = f" from {start / _SECOND:g} s"
    names = listed(channel.name for channel in channels)
    return f"{names} ({len(first.values)} values{f' at {rate:g} Hz' if rate else ''}{when})"


def _common_samples(channels: list[Channel]) -> tuple[np.ndarray, list[np.ndarray], float]:
    """The samples that all have, on the first one's grid, then each one's, and the worst lag left."""
    origin = channels[0].runs[0].start or 0
    step = channels[0].runs[0].interval
    ticks = []
    worst = 0.0
    for channel in channels:
        lags = [((run.start or 0) - origin) / _SECOND / step if step else 0 for run in channel.runs]
        worst = max(worst, *(abs(lag - round(lag)) for lag in lags))
        lengths = [length for _, length in channel.spans()]
        ticks.append(
            np.concatenate([round(lag) + np.arange(n) for lag, n in zip(lags, lengths, strict=True)])
        )
    if all(len(channel.runs) == 1 for channel in channels):
        return np.arange(max(t[0] for t in ticks), min(t[-1] for t in ticks) + 1), ticks, worst
    return reduce(np.intersect1d, ticks), ticks, worst


def _aligned(channels: list[Channel]) -> list[Channel]:
    """The channels cut to the moments that all of them have."""
    if len({(len(channel.values), *channel.runs) for channel in channels}) == 1:
        return channels
    common, ticks, lag = _common_samples(channels)
    origin = channels[0].runs[0].start or 0
    step = channels[0].runs[0].interval
    first_ticks = [own[0] for own in ticks]
    late = channels[int(np.argmax(first_ticks))]
    early = channels[int(np.argmin(first_ticks))]
    most = max(map(len, ticks))
    if most > len(common):
        delay = ((late.runs[0].start or 0) - (early.runs[0].start or 0)) / _SECOND
        cause = "The channels end or pause at different times"
        cause = cause if late is early else f"{late.name!r} starts {delay:.6g} s after {early.name!r}"
        caution(
            f"{cause}. The channels were aligned, and only the {len(common):,} sample times that they all "
            f"share were kept. The longest channel has {most:,}. To read one channel whole, give its name "
            "to --sheet."
        )
    if lag > _NEGLIGIBLE_LAG:
        caution(
            f"The channels were not sampled at the same moments: a lag of {lag:.2g} of a sample remains. "
            f"That shifts the phase by {36 * lag:.2g}° at a frequency of a tenth of the sampling rate."
        )
    firsts = np.flatnonzero(np.diff(common, prepend=common[0] - 2) > 1)
    runs = [Run(int(i), origin + round(common[i] * (step or 0) * _SECOND), step) for i in firsts]
    result = []
    for channel, own in zip(channels, ticks, strict=True):
        order = np.argsort(own, kind="stable")
        rows = order[np.searchsorted(own[order], common)]
        result.append(replace(channel, values=channel.values[rows], runs=runs))
    return result


def _reconcile_rate(table: pd.DataFrame, units: dict[str, str], lead: Channel) -> float | None:
    """The stated rate, unless a channel of times contradicts it.

    If that channel agrees with the rate but was rounded, its exact times are put into ``table``.
    """
    if lead.rates[1:]:
        return None
    rate = lead.rates[0]
    clock = next((c for name, c in table.items() if c.dtype.kind == "M" or is_time_name(name)), None)
    if clock is None:
        if rate == 1 and not lead.dated:
            caution(
                "The file states 1 s between samples, which is also what programs write if no interval is "
                "set. Check the sampling rate."
            )
        return rate
    unit = units.get(str(clock.name), "")
    spacing = column_spacing(clock, unit, rate)
    if spacing is None or spacing.step is None:
        return rate
    if rate and abs(spacing.step * rate - 1) < 1e-9:
        if spacing.rounded and not spacing.gaps.any() and not clock.hasnans:
            table[clock.name] = evened(clock, unit, rate)
        return rate
    if rate and abs(spacing.step * rate - 1) > _ROUNDED_RATE:
        caution(
            f"The file states {rate:g} Hz, but {clock.name!r} shows {1 / spacing.step:.6g} Hz. The rate "
            "from that column was used."
        )
    return float(f"{1 / spacing.step:.7g}")


def _times(channel: Channel, name: str) -> Any:
    """Each value's own time, with a word on why a rate alone will not do."""
    spans = list(channel.spans())
    (before, length), (after, _) = spans[:2]
    gap = ((after.start or 0) - (before.start or 0)) / _SECOND - length * (before.interval or 0)
    event = f"It has a gap of {gap:.6g} s" if gap > 0 else f"Its time goes back by {-gap:.6g} s"
    if before.interval != after.interval:
        event = f"Its rate changes from {channel.rates[0]:g} to {channel.rates[-1]:g} Hz"
    more = f", and {len(spans) - 2:,} more breaks" if len(spans) > 2 else ""
    caution(f"{event} before row {after.first + 1}{more}. The column {name!r} has each row's true time.")
    moments = np.concatenate(
        [
            (r.start or 0) + np.rint(np.arange(n) * (r.interval or 0) * _SECOND).astype(np.int64)
            for r, n in spans
        ]
    )
    return pd.to_datetime(moments, utc=channel.zone == "UTC") if channel.dated else moments / _SECOND

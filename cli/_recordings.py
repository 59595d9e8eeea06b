"""A table as a vibration record: which columns are channels, and how fast they were sampled."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..datasets import find_column
from ..datasets.tables._options import key, listed
from ..models._base._inputs import numbers, refuse, warn

_TIME_NAME = re.compile(r"(t|time|zeit|time ?stamp|elapsed( time)?|seconds?|secs?)([ _/]*[\[(]?\w+[\])]?)?")
_UNITS = {
    1.0: "s|secs?|seconds?",
    1e-3: "ms|msec|millis|milliseconds?",
    1e-6: "us|μs|micros|microseconds?",
    1e-9: "ns",
    60.0: "min|minutes?",
    3600.0: "h|hours?",
}
# In seconds. Longer steps without a unit are more likely milliseconds or counts than a vibration record.
_LONGEST_STEP = 0.2


@dataclass(frozen=True)
class Recording:
    """The channels of one file, their rate in Hz, where that came from, and the columns not used."""

    channels: pd.DataFrame
    fs: float
    source: str
    left_out: list[str]


def recording(
    table: pd.DataFrame, fs: float | None, time: str | None, channels: list[str], skip: list[str]
) -> Recording:
    """Sort out the columns. Times, counters and text are no channels, unless named in ``channels``."""
    if table.shape[1] > len(table):
        raise ValueError(
            f"It has {len(table)} rows of {table.shape[1]} columns, so it looks transposed. "
            "Save it with one column for each sensor."
        )
    skipped = [find_column(table, name).name for name in skip]
    chosen: list[Any] = list(dict.fromkeys(find_column(table, name).name for name in channels))
    rest = [column for name, column in table.items() if name not in skipped and name not in chosen]
    clock = _clock(rest) if time is None else find_column(table, time)
    rest = [column for column in rest if clock is None or column.name != clock.name]
    if not channels:
        chosen = [c.name for c in rest if c.dtype.kind in "iuf" and not _is_counter(c)]
    chosen = [name for name in chosen if name not in skipped]
    if not chosen:
        raise ValueError(f"It has no channel of numbers. Its columns are {listed(table.columns)}.")
    if len(units := {table.attrs.get("units", {}).get(name) for name in chosen} - {None}) > 1:
        warn(
            f"The channels are in different units ({listed(sorted(units))}), which distorts the shapes. "
            "Convert them, or choose those of one unit with --channel."
        )
    left_out = [] if channels else [str(c.name) for c in rest if c.name not in chosen]
    return Recording(table.loc[:, chosen], *_rate(table, clock, fs), left_out)


def _clock(columns: list[pd.Series]) -> pd.Series | None:
    """The column of times. Of several, as with a date beside the seconds, the finest."""
    found = [c for c in columns if c.dtype.kind in "mM" or _is_time_of_day(c) or _is_elapsed(c)]
    return max(found, key=pd.Series.nunique, default=None)


def _is_time_of_day(column: pd.Series) -> bool:
    return bool(re.fullmatch(r"\d+:\d\d:\d\d([.,]\d+)?", str(column.iloc[0])))


def _is_elapsed(column: pd.Series) -> bool:
    """Numbers that mostly rise. Whole numbers need a time's name too, or they are a counter."""
    if column.dtype.kind not in "iuf":
        return False
    steps = column.dropna().diff()
    rising = (steps > 0).sum() > 10 * ((steps < 0).sum() + 1)
    return bool(rising and (column.dtype.kind == "f" or _TIME_NAME.fullmatch(key(column.name))))


def _is_counter(column: pd.Series) -> bool:
    """Whether the column counts the rows, which it must then do without a jump."""
    steps = column.diff().iloc[1:]
    if not (steps == 1).mean() > 0.9:
        return False
    cure = "Samples were lost there: split the record. If the counter only starts again, give it to --skip."
    refuse(column.iloc[1:], steps != 1, "jumps", cure)
    return True


def _rate(table: pd.DataFrame, clock: pd.Series | None, fs: float | None) -> tuple[float, str]:
    """The sampling rate and its source: ``fs``, or else the file's statement, or else its times."""
    rates = {"--fs": fs, "the file": table.attrs.get("sampling_rate")}
    if clock is not None:
        times, unit = _times(clock, table.attrs.get("units", {}).get(clock.name, ""))
        step = _step(clock, times)
        if unit or step < _LONGEST_STEP:
            source = f"the column {clock.name!r}{'' if unit else ', read as seconds'}"
            rates[source] = float(f"{1 / (step * (unit or 1)):.7g}")
        elif not any(rates.values()):
            raise ValueError(
                f"The times in {clock.name!r} rise by {step:.4g} in each row, in an unknown unit. "
                "Give the sampling rate in Hz with --fs."
            )
    known = [(rate, source) for source, rate in rates.items() if rate]
    if not known:
        raise ValueError("It states no sampling rate and has no column of times. Give --fs in Hz, or --time.")
    (rate, source), *others = known
    for other, origin in others:
        if abs(other / rate - 1) > 1e-3:
            warn(
                f"The sampling rate is {rate:g} Hz by {source}, which is used, but {other:g} Hz by {origin}."
            )
    return rate, source


def _times(clock: pd.Series, stated: str) -> tuple[np.ndarray, float | None]:
    """The times as numbers, and the seconds in their unit if that is known."""
    cure = "Fill in the time, or give the column to --skip and the rate to --fs."
    refuse(clock, clock.isna(), "is missing", cure)
    if _is_time_of_day(clock):
        spans = pd.Series(pd.to_timedelta(clock.astype(str).str.replace(",", "."), errors="coerce"))
        refuse(clock, spans.isna(), "is not a time", cure)
        return np.unwrap(spans.dt.total_seconds(), period=86_400), 1.0
    if clock.dtype.kind in "mM":
        return (clock - clock.iloc[0]).dt.total_seconds().to_numpy(), 1.0
    word = re.findall(r"[^\W\d_]+", " " + key(stated or clock.name))[-1:]
    unit = next((size for size, names in _UNITS.items() if word and re.fullmatch(names, word[0])), None)
    return numbers(clock, "time"), unit


def _step(clock: pd.Series, times: np.ndarray) -> float:
    """The interval between evenly spaced times, which may have been rounded."""
    rows, steps = np.arange(len(times)), np.diff(times)
    if len(times) < 3 or not steps.any():
        raise ValueError(f"The times in {clock.name!r} do not rise. Give it to --skip, and the rate to --fs.")
    step = float(np.polyfit(rows, times - times[0], 1)[0])
    odd = np.abs(steps - np.median(steps))
    # A lost sample shifts all later ones by a step. Rounding makes many odd steps, but they do not add up.
    rounded = (odd > step / 2).mean() > 0.01
    slack = 1.1 * max(step, np.abs(steps[steps != 0]).min()) if rounded else 0.9 * step
    uneven = np.ptp(times - times[0] - step * rows) > slack or (rounded and steps.max() > 2 * slack)
    if uneven or (steps < 0).any():
        refuse(
            clock.iloc[1:],
            rows[:-1] == odd.argmax(),
            "does not rise evenly, least of all",
            "If samples were lost or repeated there, split the record. If only the times are rough, give the "
            "column to --skip and the rate to --fs.",
        )
    return step

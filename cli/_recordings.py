"""A table as a vibration record: which columns are channels, and how fast they were sampled."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..datasets import find_column
from ..datasets.signals import elapsed, read_times, time_columns
from ..datasets.tables._options import listed
from ..models.base import refuse, warn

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
    others = table.drop(columns=[*skipped, *chosen])
    rising = [name for name in others if _is_elapsed(table[name])]
    clock = time_columns(others, also=rising) if time is None else time_columns(table, time)
    rest = [column for name, column in others.items() if name not in clock]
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
    return Recording(
        table.loc[:, chosen], *_rate(table, read_times(table, clock) if clock else None, fs), left_out
    )


def _is_elapsed(column: pd.Series) -> bool:
    """Floats that mostly rise, whatever their name. Whole numbers that do so are a counter."""
    if column.dtype.kind != "f":
        return False
    steps = column.dropna().diff()
    return bool((steps > 0).sum() > 10 * ((steps < 0).sum() + 1))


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
        cure = "Fill in the time, or give the column to --skip and the rate to --fs."
        refuse(clock, clock.isna(), "is missing", cure)
        times, unit = elapsed(clock, table)
        step = _step(clock, times)
        if unit or step < _LONGEST_STEP:
            source = f"the column {clock.name!r}{'' if unit else ', read as seconds'}"
            rates[source] = float(f"{1 / step:.7g}")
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

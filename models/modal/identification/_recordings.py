"""Files as vibration records: which columns are channels, and how fast they were sampled."""

import glob
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ....datasets.readers.tables import Options, find_column, listed, read_numbered
from ....datasets.signals import is_counter, read_times, time_columns
from ....datasets.units import stated_unit
from ...base import refuse, warn
from ._conditions import is_weather
from ._data import read_records
from ._sampling import even_clock

# A file's own statement of its rate differs from this share on, which its rounding does not explain.
_RATE_TOLERANCE = 1e-3
# A column of times rises this many times as often as it falls. A vibration does each about equally.
_RISES_PER_FALL = 10


@dataclass(frozen=True)
class Recording:
    """The channels of one file, their rate in Hz, where that came from, and the columns not used."""

    channels: pd.DataFrame
    fs: float
    source: str
    left_out: list[str]


def read_recordings(
    files: Any,
    fs: float | None = None,
    *,
    time: str | None = None,
    channels: Sequence[str] = (),
    skip: Sequence[str] = (),
    covariates: Sequence[str] = (),
    reading: Mapping[str, Any] | None = None,
) -> tuple[dict[str, pd.DataFrame], list[float], list[str]]:
    """Files of ambient vibration as the records and sampling rates that ``identify_modes`` takes.

    Parameters
    ----------
    files
        Paths or patterns. Each file is one record, named by its stem, with a column for each sensor.
    fs
        The sampling rate in Hz. By default it comes from the file's times or from the rate that the file
        states.
    time, channels, skip
        The column of times, the sensors, and columns to leave out. By default the times are detected, and
        the sensors are all other columns of numbers but counters and temperatures.
    covariates
        Columns of conditions to keep beside the sensors. Name them to ``identify_modes`` too.
    reading
        Keywords of ``read_table``.

    Returns
    -------
    records, rates, notes
        A mapping from each record's name to its frame, with any start date in the frame's ``attrs``; each
        record's sampling rate in Hz; and notes on how the files were read.
    """
    if fs is not None and not 0 < fs < float("inf"):
        raise ValueError(f"--fs must be the sampling rate in Hz, above 0, but is {fs:g}.")
    found: dict[str, Recording] = {}
    for name, path in _paths_by_name(files).items():
        table = read_numbered(path, Options(**(reading or {})))
        try:
            found[name] = recording(table, fs, time, channels, skip, covariates)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
        try:
            read_records({name: found[name].channels}, found[name].fs, covariates)
        except ValueError as error:
            raise ValueError(str(error).replace("the channel out.", "the channel out with --skip.")) from None
    if not found:
        raise ValueError("There are no files. Give one for each record.")
    rates = [entry.fs for entry in found.values()]
    sources = dict.fromkeys(entry.source for entry in found.values())
    span = " to ".join(dict.fromkeys(f"{extreme(rates):g}" for extreme in (min, max)))
    names = dict.fromkeys(
        name for entry in found.values() for name in entry.channels if name not in covariates
    )
    notes = [f"Sampled at {span} Hz, according to {' or '.join(sources)}.", f"Channels: {listed(names)}."]
    if left_out := dict.fromkeys(name for entry in found.values() for name in entry.left_out):
        has_weather = any(map(is_weather, left_out))
        cure = " To allow for a temperature, name it with --covariate." if has_weather else ""
        notes.append(f"Left out as counters, times, temperatures or text: {listed(left_out)}.{cure}")
    return {name: entry.channels for name, entry in found.items()}, rates, notes


def _paths_by_name(files: Any) -> dict[str, Path]:
    """Each file under its record's name. Patterns are expanded, which Windows leaves to the program."""
    given = [Path(file) for file in ([files] if isinstance(files, str | os.PathLike) else files)]
    paths = []
    for file in given:
        matches = [] if file.exists() else sorted(glob.glob(str(file)))
        paths += map(Path, matches or [file])
    seen = set()
    for path in paths:
        if path.resolve() in seen:
            raise ValueError(f"{path} is given twice, and would count as two tests. Give it once.")
        seen.add(path.resolve())
    distinct = len({path.stem for path in paths}) == len(paths)
    return {path.stem if distinct else path.as_posix(): path for path in paths}


def recording(
    table: pd.DataFrame,
    fs: float | None,
    time: str | None,
    channels: Sequence[str],
    skip: Sequence[str],
    covariates: Sequence[str] = (),
) -> Recording:
    """Sort out the columns. Times, counters, temperatures and text are no channels, unless named as such."""
    if table.shape[1] > len(table):
        raise ValueError(
            f"The file has {len(table)} rows of {table.shape[1]} columns, so it looks transposed. Save it "
            "with one column for each sensor."
        )
    skipped = [find_column(table, name).name for name in skip]
    chosen: list[Any] = list(dict.fromkeys(find_column(table, name).name for name in channels))
    conditions = {name: find_column(table, name) for name in covariates}
    others = table.drop(columns=[*skipped, *chosen, *(column.name for column in conditions.values())])
    units = {name: stated_unit(name, table.attrs) for name in table}
    weather = [name for name in others if is_weather(name, units.get(name))]
    rising = [name for name in others if name not in weather and _is_elapsed(table[name])]
    clock = time_columns(others, also=rising) if time is None else time_columns(table, time)
    rest = [column for name, column in others.items() if name not in clock]
    if not channels:
        chosen = [
            c.name for c in rest if c.dtype.kind in "iuf" and c.name not in weather and not _counts_rows(c)
        ]
    chosen = [name for name in chosen if name not in skipped]
    if not chosen:
        raise ValueError(f"The file has no channel of numbers. Its columns are {listed(table.columns)}.")
    left_out = [] if channels else [str(c.name) for c in rest if c.name not in chosen]
    times = read_times(table, clock) if clock else None
    frame = table.loc[:, chosen].assign(**conditions)
    dates = [times] if times is not None and times.dtype.kind == "M" else []
    dates += [column for column in rest if column.dtype.kind == "M"]
    frame.attrs = {
        "start_time": dates[0].iloc[0] if dates else table.attrs.get("start_time"),
        "sensors": chosen,
        "units": {name: units[name] for name in chosen if units[name]},
        "keep_codes": bool(table.attrs.get("keep_codes")),
    }
    rate, source, frame.attrs["conflicts"] = _rate(table, times, fs)
    return Recording(frame, rate, source, left_out)


def _is_elapsed(column: pd.Series) -> bool:
    """Floats that mostly rise, whatever their name. Whole numbers that do so are a counter."""
    if column.dtype.kind != "f":
        return False
    steps = column.dropna().diff()
    return bool((steps > 0).sum() > _RISES_PER_FALL * ((steps < 0).sum() + 1))


def _counts_rows(column: pd.Series) -> bool:
    """Whether the column counts the rows, which it must then do without a jump."""
    if not is_counter(column):
        return False
    steps = column.diff().iloc[1:]
    cure = (
        "Samples were lost there: split the record. If the counter has only restarted, leave its column out "
        "with --skip."
    )
    refuse(column.iloc[1:], ~np.isclose(steps, steps.median()), "jumps", cure)
    return True


def _rate(table: pd.DataFrame, times: pd.Series | None, fs: float | None) -> tuple[float, str, list[str]]:
    """The sampling rate, its source in words, and where the file contradicts a given one."""
    clock = even_clock(times, table.index, table.attrs, fs)
    stated = table.attrs.get("sampling_rate")
    if clock.rate is None and times is not None:
        raise ValueError(
            f"The times in {times.name!r} rise by {times.diff().median():.4g} in each row, in an unknown "
            "unit. Give the sampling rate in Hz with --fs."
        )
    if clock.rate is None:
        raise ValueError(
            "The file states no sampling rate and has no column of times. Give --fs in Hz, or --time."
        )
    agrees = bool(stated) and np.isclose(clock.rate, stated, rtol=_RATE_TOLERANCE)
    if fs is not None:
        source = "--fs"
    elif agrees or times is None:
        source = "the file"
    else:
        source = f"the column {times.name!r}{', read as seconds' if clock.assumed else ''}"
    if stated and not agrees:
        warn(
            f"The file states a sampling rate of {stated:g} Hz, but {source} gives {clock.rate:g} Hz. The "
            f"analysis uses {clock.rate:g} Hz."
        )
    return clock.rate, source, list(clock.conflicts)

"""Dates and times in their common spellings."""

import re
from contextlib import suppress
from datetime import date
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from ._options import caution

_MONTHS = {
    name: number
    for number, names in enumerate(
        [
            "january januar",
            "february februar",
            "march märz mrz",
            "april",
            "may mai",
            "june juni",
            "july juli",
            "august",
            "september sept",
            "october oktober",
            "november",
            "december dezember",
        ],
        start=1,
    )
    for full in names.split()
    for name in (full, full[:3])
}
_MONTH = "(?:" + "|".join(_MONTHS) + r")\.?"
_DAY = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}|\d\d?/\d\d?/\d\d|\d\d[-.]\d\d[-.]\d\d"
    rf"|\d\d?\.?[- /]?{_MONTH}[- /,]*(?:\d{{4}}|\d\d)|{_MONTH} \d\d?,? \d{{4}}"
)
_CLOCK = r"(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?([ap]m)?"
CLOCK = re.compile(_CLOCK, re.IGNORECASE)
STAMP = re.compile(rf"({_DAY})(?:(?:T|_|,? +){_CLOCK} ?(Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?)?", re.IGNORECASE)
_SHORT = re.compile(r"\d\d[-/.]\d\d[-/.]\d\d")
# With fewer distinct dates than these, an order or an even spacing may be chance.
_MIN_DATES_FOR_ORDER = 6
_MIN_DATES_FOR_SPACING = 10
# A wrong reading turns days into months or years, so it spans far more than this many times the right one.
_WRONG_SPAN_RATIO = 5
_CENTURY_PIVOT = 69  # Two-digit years from here on are in the 1900s, as in POSIX.
_SERIAL_NAMES = ("day", "tag", "date", "datum", "datetime", "date time", "date/time", "date_time")


def standard(times: pd.Series) -> pd.Series:
    """Times in microseconds unless they are finer, and in UTC if they have a zone."""
    times = times if times.dt.tz is None else times.dt.tz_convert("UTC")
    return times if times.dt.unit == "ns" and times.dt.nanosecond.any() else times.dt.as_unit("us")


def from_serials(column: pd.Series) -> pd.Series:
    """A spreadsheet's day numbers as times, where both the name and the range (1954 to 2119) say so."""
    if str(column.name).casefold() not in _SERIAL_NAMES or not 2e4 < column.min() <= column.max() < 8e4:
        return column
    elapsed = pd.to_timedelta((column * 86_400_000.0).round(), unit="ms")
    return standard(pd.Timestamp("1899-12-30") + elapsed)


def steps_like_serials(column: pd.Series) -> bool:
    """Whether numbers rise by whole minutes of a day, and by no round number: 0.006944, not 0.01."""
    if column.dtype.kind != "f" or len(column) < 3 or not 2e4 < column.iloc[0] < 8e4:
        return False
    step = float(column.iloc[:1000].diff().median())
    minutes = 1440 * step
    if not 0.9 < minutes < 1440:
        return False
    return abs(minutes - round(minutes)) < 0.02 and abs(1000 * step - round(1000 * step)) > 0.01


def possible_times(text: str) -> dict[str, int]:
    """A date in nanoseconds since 1970, for each of "year", "day" and "month" that may come first."""
    match = STAMP.fullmatch(text.strip())
    clock = since_midnight(*match.groups()[1:6]) if match else None
    if match is None or clock is None:
        return {}
    midnights = {leading: _midnight(match[1], leading) for leading in ("year", "day", "month")}
    return {leading: midnight + clock for leading, midnight in midnights.items() if midnight is not None}


def parse(cells: pd.Series, leading: str | None) -> pd.Series:
    """Cells without gaps as times, with NaT for whatever is none. ``leading`` is "day", "month" or "year"."""
    matches = [STAMP.fullmatch(str(cell)) for cell in cells]
    days = {m[1]: row for m, row in zip(matches[::-1], cells.index[::-1], strict=True) if m}
    if leading is None:
        has_clock = any(match and match[2] for match in matches)
        if _year_comes_first(days, has_clock, cells.name):
            leading = "year"
        else:
            leading = "day" if _day_comes_first(days, cells.name) else "month"
    midnights = {day: _midnight(day, leading) for day in days}
    zoned = np.array([bool(m and m[7]) for m in matches])
    bare = np.array([bool(m and not m[7]) for m in matches])
    if zoned.any() and bare.any():
        raise ValueError(
            f"{cells.name!r} has a time zone in row {cells.index[zoned][0]} but none in row "
            f"{cells.index[bare][0]}. Give every time a zone, or none."
        )

    def nanoseconds(match: re.Match[str] | None) -> int:
        if match is None:
            return pd.NaT.value
        midnight = midnights[match[1]]
        clock = since_midnight(*match.groups()[1:6])
        return pd.NaT.value if midnight is None or clock is None else midnight + clock - _offset(match[7])

    times = pd.Series(np.array([nanoseconds(m) for m in matches]).view("M8[ns]"), cells.index)
    return standard(times.dt.tz_localize("UTC") if zoned.any() else times)


def since_midnight(*parts: Any) -> int | None:
    """The groups of ``CLOCK`` in nanoseconds, or ``None`` for an impossible time. 24:00 ends a day."""
    hour, minute, second = (int(part or 0) for part in parts[:3])
    fraction, half = parts[3:]
    if minute > 59 or second > 60 or (hour, minute, second) > (24, 0, 0) or (half and hour > 12):
        return None
    if half:
        hour = hour % 12 + 12 * (half.lower() == "pm")
    return (3600 * hour + 60 * minute + second) * 10**9 + int((fraction or "").ljust(9, "0")[:9])


def _year_comes_first(days: dict[str, int], has_clock: bool, name: object) -> bool:
    """Whether dates such as 24/03/13, given with their first rows, start with the year.

    The wrong reading makes a log leap by a year at each midnight, and run back at each month's end.
    """
    if not days or not all(_SHORT.fullmatch(day) and _midnight(day, "year") is not None for day in days):
        return False
    rows = sorted(days.values())
    ordered = sorted(days, key=days.__getitem__)
    monotonic = {}
    spans = {}
    for leading in ("year", "day", "month"):
        midnights = [_midnight(day, leading) for day in ordered]
        if None not in midnights:
            steps = np.diff(np.array(midnights, float))
            monotonic[leading] = (steps > 0).all() or (steps < 0).all()
            spans[leading] = np.abs(steps).sum()
    # Readings on one date in each of a few years are as even as those on a few days in a row, so the
    # span counts only for a log that is evidently dense.
    several_a_day = has_clock and rows[-1] - rows[0] >= len(rows)
    dense = several_a_day or (len(rows) >= _MIN_DATES_FOR_SPACING and "." not in ordered[0])
    decisive = dense or len(rows) >= _MIN_DATES_FOR_ORDER

    def fits_better(one: str, other: str) -> bool:
        shorter = dense and spans[other] > _WRONG_SPAN_RATIO * spans[one]
        return decisive and monotonic[one] and (not monotonic[other] or shorter)

    rivals = [leading for leading in monotonic if leading != "year"]
    cure = "--yearfirst, --dayfirst or --monthfirst (in Python, yearfirst=True, or dayfirst=True or False)"
    if all(fits_better("year", rival) for rival in rivals):
        caution(
            f"In {name!r}, {ordered[0]!r} was taken to start with the year, because only that order gives "
            f"even time steps. To be sure, give {cure}."
        )
        return True
    if "-" in ordered[0] and not any(fits_better(rival, "year") for rival in rivals):
        raise ValueError(
            f"{name!r} is ambiguous: {ordered[0]!r} in row {rows[0]} may start with the year. Give {cure}."
        )
    caution(f"In {name!r}, {ordered[0]!r} was taken to end with the year. To be sure, give {cure}.")
    return False


def _day_comes_first(days: dict[str, int], name: object) -> bool:
    """The order of day and month that the dates, given with their first rows, leave possible."""
    differ = sorted(
        (row, day) for day, row in days.items() if _midnight(day, "day") != _midnight(day, "month")
    )
    by_day = [f"row {row} ({day!r})" for row, day in differ if _midnight(day, "month") is None]
    by_month = [f"row {row} ({day!r})" for row, day in differ if _midnight(day, "day") is None]
    if by_day and by_month:
        raise ValueError(
            f"{name!r} has the day first in {by_day[0]} but the month first in {by_month[0]}. "
            "Write all dates alike."
        )
    if by_day or by_month or all("." in day for _, day in differ):
        return not by_month
    row, day = differ[0]
    raise ValueError(
        f"{name!r} is ambiguous: {day!r} in row {row} may have the day or the month first. "
        "Give --dayfirst or --monthfirst (in Python, dayfirst=True or False)."
    )


def _midnight(text: str, leading: str) -> int | None:
    """The start of a day in nanoseconds since 1970, or ``None`` if there is no such day."""
    parts = re.findall(r"\d+|[^\W\d]+", text.lower())
    if parts[0].isdigit() and (len(parts[0]) == 4 or leading == "year"):
        year, month, day = parts
    elif parts[1] in _MONTHS or (leading == "day" and parts[0] not in _MONTHS):
        day, month, year = parts
    else:
        month, day, year = parts
    century = 0 if len(year) == 4 else 2000 if int(year) < _CENTURY_PIVOT else 1900
    with suppress(ValueError):
        found = date(century + int(year), _MONTHS.get(month) or int(month), int(day))
        if pd.Timestamp.min.year + 1 < found.year < pd.Timestamp.max.year:
            return (found - date(1970, 1, 1)).days * 86_400 * 10**9
    return None


@cache
def _offset(zone: str | None) -> int:
    """A zone's offset from UTC, in nanoseconds."""
    if not zone or zone[0] not in "+-":
        return 0
    digits = zone[1:].replace(":", "").ljust(4, "0")
    return int(zone[0] + "1") * (60 * int(digits[:2]) + int(digits[2:])) * 60 * 10**9

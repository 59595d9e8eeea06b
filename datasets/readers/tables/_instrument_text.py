"""Text that instruments write with a header of their own: TOA5, catman, LabVIEW and MTS 793."""

import re
from collections.abc import Callable
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...units import seconds_in
from . import _dates
from ._channels import CLOCK_JITTER, Channel, Run, as_table, joined
from ._clock import LABVIEW_EPOCH, column_spacing, is_time_name
from ._fast_text import Text
from ._header import VALUE, Header, kind
from ._options import Options, caution, find_part, listed, tidy
from ._text_body import read_body, records

_TWO_DAYS = 2 * 86_400 * 10**9  # In nanoseconds.
_ABSOLUTE_SECONDS = 2e9  # No record lasts 63 years, so a larger X value counts from LabVIEW's epoch.
_END_OF_HEADER = b"***End_of_Header***"
_LINES_WITHOUT_NUMBER = re.compile(rb"(?m)(?:^(?![ \t]*[+-]?[.,]?\d+(?:[.,eE\t;\r\n]|\Z))[^\n]*(?:\n|\Z))+")
# A LabVIEW segment's header starts after the last row of data, which begins with a number or a separator.
_FIRST_LINE_OF_WORDS = re.compile(rb"\n[\t,\r\n]*?(?<=\n)[A-Za-z*]")


class _BlockHeader(NamedTuple):
    """The lines before a block of data: where they start and end in the file, and what they state."""

    start: int
    end: int
    names: list[str]
    units: list[str]


def export_reader(raw: bytes) -> Callable[[bytes, Options, Path | None], pd.DataFrame] | None:
    """The reader for a text that starts as one of these formats does."""
    starts = {
        rb'"?TOA5"?[,;\t]': _read_toa5,
        rb"HBM_CATMAN_DATAFILE": _read_catman,
        rb"LabVIEW Measurement": _read_labview,
        rb"MTS[^\s|,;]*\|": _read_mts,
    }
    return next((reader for start, reader in starts.items() if re.match(start, raw[:100])), None)


def _read_toa5(raw: bytes, options: Options, path: Path | None) -> pd.DataFrame:
    """Campbell's format has four lines of header: the logger, the names, the units and the processing."""
    mark = raw[: 7 if raw.startswith(b'"') else 5]
    separator = options.separator or chr(mark[-1])
    headers = []
    start = 0
    while start >= 0:
        end = _after_lines(raw, start, 4)
        rows = _rows(raw[start:end], separator)
        if len(rows) < 4 and not headers:
            raise ValueError("Its TOA5 header is cut off: there must be four lines.")
        if (line := raw.rfind(b"\n", 0, start) + 1) < start:
            number = raw.count(b"\n", 0, start) + 1
            caution(f"Row {number} is cut off where another file was joined to it, and was left out.")
        headers.append(_BlockHeader(line, end, *(rows[1:3] if len(rows) == 4 else headers[-1][2:])))
        start = raw.find(mark, end)
    table, starts = _read_blocks(raw, headers, separator, options, path)
    if len(starts) > 1:
        caution(
            f"The file consists of {len(starts)} TOA5 files joined together. The headers after the first "
            "were left out."
        )
    for name, column in table.items():
        if column.dtype.kind != "f":
            continue
        over = np.isinf(column.to_numpy())
        if over.any():
            table[name] = column.mask(over)
            more = f" and {over.sum() - 1:,} more" if over.sum() > 1 else ""
            caution(f"{name!r} is INF in row {column.index[over.argmax()]}{more}, which was read as missing.")
    return table


def _read_mts(raw: bytes, options: Options, path: Path | None) -> pd.DataFrame:
    """Each block of numbers has lines of words above it, of which the last two are its names and units."""
    headers = []
    separator = options.separator
    for words in _LINES_WITHOUT_NUMBER.finditer(raw):
        lines = [line for line in words[0].splitlines() if line.strip()]
        if len(lines) >= 2 and words.end() < len(raw):
            separator = separator or next((mark for mark in "\t;," if mark.encode() in lines[-2]), "\t")
            headers.append(_BlockHeader(*words.span(), *_rows(b"\n".join(lines[-2:]), separator)))
        elif len(lines) >= 2 and headers:
            headers.append(headers[-1]._replace(start=words.start(), end=words.end()))
    if not headers or separator is None:
        raise ValueError("It starts as an MTS 793 file, but has no block of data.")
    stated = [
        mark for mark in raw[:100].split(b"\n")[0].decode(errors="replace").split("|") if mark in (".", ",")
    ]
    options = replace(options, decimal=options.decimal or next(iter(stated), None))
    table = _read_blocks(raw, headers, separator, options, path)[0]
    units = table.attrs["units"]
    clock = next((name for name in table if is_time_name(name)), None)
    spacing = None if clock is None else column_spacing(table[clock], units.get(clock, ""))
    if spacing and spacing.step:
        table.attrs["sampling_rate"] = float(f"{1 / spacing.step:.5g}")
    return table


def _read_catman(raw: bytes, options: Options, path: Path | None) -> pd.DataFrame:
    """After the general lines come the names, the units, and a line for each setting of the channels."""
    general = re.search(rb"SEPARATOR: *(\d+).*\n(?:MAXLINES: *(\d+).*\n)?(?:[\t;, ]*\r?\n)*", raw[:2000])
    if not general or not 0 < int(general[1]) < 128:
        raise ValueError("It starts as a catman file, but its header is cut off. Export it again as ASCII.")
    separator = options.separator or chr(int(general[1]))
    rows = []
    end = general.end()
    while end < len(raw):
        after = _after_lines(raw, end, 1)
        row = [tidy(cell) for cell in raw[end:after].decode().split(separator)]
        numbers = [cell for cell in row if cell]
        if len(rows) >= 2 and numbers and all(kind(cell) == VALUE and ":" not in cell for cell in numbers):
            break
        rows.append(row)
        end = after
    if len(rows) < 2:
        raise ValueError("It starts as a catman file, but its header is cut off. Export it again as ASCII.")
    table = _read_blocks(
        raw, [_BlockHeader(0, end, *rows[:2])], separator, replace(options, sheet=None), path
    )[0]
    if general[2] and len(table) < int(general[2]):
        caution(f"It is cut off: it has {len(table):,} of the {int(general[2]):,} rows that it states.")

    def setting(pattern: str) -> list[re.Match[str] | None]:
        row = next((row for row in rows[2:] if any(re.match(pattern, cell) for cell in row)), [])
        return [re.match(pattern, cell) for cell in row] + [None] * table.shape[1]

    channels = []
    steps = setting(r"dt ?= ?(\d+[.,]?\d*(?:[eE][+-]?\d+)?) ?(\w+)")
    starts = setting(r"T0 ?= ?(.+)")
    for (name, column), step, start in zip(table.items(), steps, starts, strict=False):
        interval = step and _number(step[1]) * (seconds_in(step[2]) or 0)
        moment = _catman_start(start[1], raw[: general.start()].decode()) if start else None
        run = Run(0, moment, interval or None)
        dated = moment is not None
        unit = table.attrs["units"].get(name, "")
        channels.append(Channel("record", str(name), column.to_numpy(), unit, [run], dated))
    return _from_channels(channels, table, options)


def _catman_start(text: str, preamble: str) -> int | None:
    """A channel's T0 in nanoseconds since 1970. catman spells it by its version and the computer's locale."""
    serial = _dates.from_serials(pd.Series([_number(text)], name="date"))
    if serial.dtype.kind == "M":
        return serial.iloc[0].value
    readings = _dates.possible_times(text)
    if not readings:
        caution(f"The start time {text!r} is not in a known date format, and was left out.")
        return None
    # The date of the export, at the top of the file, is usually within a day or two of the start.
    exported = [time for line in preamble.splitlines() for time in _dates.possible_times(line).values()]
    near = {time for time in readings.values() if any(abs(time - other) < _TWO_DAYS for other in exported)}
    if len(near) == 1:
        return near.pop()
    if re.match(r"\d\d\.\d\d\.\d\d\b", text) and "year" in readings:  # catman's own spelling.
        return readings["year"]
    order = ("day", "month", "year") if "." in text[:3] else ("month", "day", "year")
    chosen = next(readings[leading] for leading in order if leading in readings)
    if len(set(readings.values())) > 1 and "." not in text[:3]:
        caution(f"Its start time {text!r} is ambiguous, and was read as {pd.Timestamp(chosen)}.")
    return chosen


def _read_labview(raw: bytes, options: Options, path: Path | None) -> pd.DataFrame:
    """A header for the file, and one for each segment that gives each channel's unit, start and step."""
    first = raw.find(_END_OF_HEADER)
    separator = options.separator or ("," if re.search(rb"\nSeparator.Comma", raw[:first]) else "\t")
    stated = re.search(rb"\nDecimal_Separator.([.,])", raw[:first])
    options = replace(options, decimal=options.decimal or (stated[1].decode() if stated else None))
    headers = []
    settings = []
    place = first + 1
    while first >= 0 and (end := raw.find(_END_OF_HEADER, place)) >= 0:
        words = _FIRST_LINE_OF_WORDS.search(raw, place, end + 1)
        start = words.start() + 1 if words and headers else 0
        end = _after_lines(raw, end, 2)
        *rows, names = _rows(raw[max(start, first) : end].replace(b'"', b"'"), separator)
        settings.append({row[0]: row for row in rows if row})
        headers.append(_BlockHeader(start, end, names, ["", *settings[-1].get("Y_Unit_Label", [])[1:]]))
        place = end - 1
    if not headers or headers[0].names[:1] != ["X_Value"]:
        raise ValueError(
            "It starts as a LabVIEW file, but has no header for its channels. Give --header-row."
        )
    several = len({(*header.names, *header.units) for header in headers}) > 1
    table, starts = _read_blocks(
        raw, headers, separator, options if several else replace(options, sheet=None), path
    )
    segments = [(int(table.index.searchsorted(row)), settings[i]) for i, row in starts.items()]
    names = [name for name in headers[next(iter(starts))].names if name]
    channels = []
    clocks = []
    for j, (name, (label, column)) in enumerate(zip(names, table.items(), strict=False)):
        if column.isna().all():
            continue
        # Times take the settings of the channel to their right, and comments those of the first channel.
        own = {"X_Value": j + 1, "Comment": 1}.get(name, j)
        runs, dated = _labview_runs([s for s in segments if s[0] < len(table)], own)
        unit = table.attrs["units"].get(label, "")
        channel = Channel("record", str(label), column.to_numpy(), unit, runs, dated)
        (clocks if name == "X_Value" else channels).append(channel)
    # The first column's times hold for every channel only if all were sampled alike.
    alike = len({channel.runs[0] for channel in channels}) == 1
    if clocks and alike and all(np.array_equal(clock.values, clocks[0].values) for clock in clocks):
        absolute = clocks[0].values.dtype.kind in "if" and clocks[0].values[0] > _ABSOLUTE_SECONDS
        if absolute:
            elapsed = np.rint((clocks[0].values - clocks[0].values[0]) * 1e6).astype("m8[us]")
            start = clocks[0].runs[0].start if clocks[0].dated else None
            start = start or LABVIEW_EPOCH + round(clocks[0].values[0] * 1e6) * 1000
            dates = np.datetime64(start // 1000, "us") + elapsed
            taken = any(is_time_name(channel.name) for channel in channels)
            channels.insert(0, replace(clocks[0], name="time (X_Value)" if taken else "time", values=dates))
            channels = [
                replace(channel, runs=[channel.runs[0]._replace(start=start)], dated=True)
                for channel in channels
            ]
        elif clocks[0].rates == (None,):
            channels.insert(0, replace(clocks[0], name="X_Value"))
        elif (np.diff(clocks[0].values) > 0).all():
            taken = any(is_time_name(channel.name) for channel in channels)
            channels.insert(0, replace(clocks[0], name="time (X_Value)" if taken else "time", unit="s"))
            channels = [replace(channel, runs=channel.runs[:1]) for channel in channels]
    return _from_channels(channels, table, replace(options, sheet=None) if several else options)


def _labview_runs(segments: list[tuple[int, dict[str, list[str]]]], j: int) -> tuple[list[Run], bool]:
    """The runs of column ``j``. A later segment states its start by the clock, or else by X0."""
    runs = []
    first_offset = 0
    origin = None  # The first segment's clock time and X0.
    for first, stated in segments:
        day, clock, zero, step, along, unit = (
            "".join(stated.get(name, [])[j : j + 1])
            for name in ("Date", "Time", "X0", "Delta_X", "X_Dimension", "X_Unit_Label")
        )
        now = _nanoseconds(f"{day.replace('/', '-')} {clock.replace(',', '.')[:18]}", "ISO8601") or 0
        offset = round(_number(zero) * 1e9)
        if offset > _ABSOLUTE_SECONDS * 1e9:
            # X0 is then the start in UTC. The header's own date is preferred, being local as in other files.
            now = now if now > 0 else LABVIEW_EPOCH + offset
            first_offset = first_offset or offset
            offset -= first_offset
        origin = origin or (now, offset)
        size = (seconds_in(unit) if unit else 1) if along in ("", "Time") else None
        start = now + (offset if now == origin[0] else origin[1])
        start -= min(origin[0], 0)  # LabVIEW counts from 1904 where the time is relative.
        runs.append(Run(first, start, _number(step) * (size or 0) or None))
    return joined(runs, CLOCK_JITTER), bool(origin and origin[0] > 0)


def _from_channels(channels: list[Channel], table: pd.DataFrame, options: Options) -> pd.DataFrame:
    if len({channel.rates for channel in channels}) > 1:  # The slower ones end in empty cells.
        for channel in channels:
            channel.values = channel.values[pd.notna(channel.values[::-1]).cumsum()[::-1] > 0]
            if channel.values.dtype.kind == "f" and np.isnan(channel.values).sum() > len(channel.values) / 4:
                raise ValueError(
                    "The file has channels of different sampling rates in the same rows. Export the "
                    "channels of each rate to a file of their own."
                )
    result = as_table(channels, options)
    if len(result) == len(table):
        result.index = table.index
    return result


def _read_blocks(
    raw: bytes, headers: list[_BlockHeader], separator: str, options: Options, path: Path | None
) -> tuple[pd.DataFrame, dict[int, int]]:
    """The blocks that have the same columns as one table, and the row at which each of them starts."""
    kinds = list(dict.fromkeys((tuple(header.names), tuple(header.units)) for header in headers))
    if len(kinds) == 1:
        options.refuse_sheet()
    elif options.sheet is None:
        columns = [[" ".join(pair).strip() for pair in zip_longest(*each, fillvalue="")] for each in kinds]
        described = "; ".join(f"{n} has {listed(filter(None, each))}" for n, each in enumerate(columns, 1))
        raise ValueError(f"Its blocks differ in their columns or units. Choose with --sheet: {described}.")
    numbers = [str(n) for n in range(1, len(kinds) + 1)]
    names, units = kinds[int(find_part(numbers, options.sheet or 1, "kind of block")) - 1]
    # All else becomes blank lines, so that each row keeps its number.
    parts = []
    starts = {}
    row = 0
    view = memoryview(raw)
    for i, (header, stop) in enumerate(
        zip(headers, [h.start for h in headers[1:]] + [len(raw)], strict=True)
    ):
        chosen = (tuple(header.names), tuple(header.units)) == (names, units)
        blank = raw.count(b"\n", header.start, header.end if chosen else stop)
        parts.append(b"\n" * blank)
        row += blank
        if chosen:
            starts[i] = row + 1
            parts.append(view[header.end : stop])
            row += raw.count(b"\n", header.end, stop) if stop < len(raw) else 0
    skipped = next(iter(starts.values())) - 1
    if len(headers) == 1:
        text = Text(raw, headers[0].end, separator, path)
    else:
        text = Text(b"".join(parts), skipped, separator, None)
    table = read_body(text, Header(list(names), skipped, list(units)), options, logged=True)
    table.attrs.setdefault("units", {})
    return table, starts


def _after_lines(raw: bytes, place: int, count: int) -> int:
    for _ in range(count):
        place = raw.find(b"\n", place) + 1 or len(raw)
    return place


def _rows(lines: bytes, separator: str) -> list[list[str]]:
    return [[tidy(cell) for cell in row] for row in records(lines.decode().splitlines(True), separator)]


def _nanoseconds(text: str, form: str) -> int | None:
    """A stated time in nanoseconds since 1970, if it is one."""
    moment = pd.to_datetime(text, format=form, errors="coerce")
    return moment.value if 1900 < moment.year < 2200 else None


def _number(text: str) -> float:
    return float(
        np.nan_to_num(pd.to_numeric(text.replace(",", ".") or "0", errors="coerce"), posinf=0, neginf=0)
    )

"""A logger's raw file: a text header, interleaved 16-bit integers, and a closing sentence.

This is the format that Abbas et al. describe for their bridge. They do not specify the header, so the user
gives the layout.
"""

import json
import math
import os
import re
import tomllib
from collections.abc import Mapping
from datetime import date, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from . import _dates
from ._options import Options, caution, listed, tidy

_NUMBER = (int, float)
_KEYS = {
    "channels": (list, tuple),
    "header_bytes": int,
    "header_end": str,
    "footer_bytes": int,
    "footer_start": str,
    "byte_order": str,
    "offset": _NUMBER,
    "factor": _NUMBER,
    "missing": int,
    "sampling_rate": _NUMBER,
    "start": (str, date),
    "start_in_header": str,
    "start_in_name": str,
}
_CHANNEL_KEYS = {"name": str, "offset": _NUMBER, "factor": _NUMBER, "unit": str}
_STARTS = ("start", "start_in_header", "start_in_name")
_TEXT = re.compile(rb"[ -~\r\n\t]*")


def load_layout(source: str | os.PathLike[str] | Mapping[str, Any]) -> dict[str, Any]:
    """A checked layout, from a mapping or a TOML or JSON file."""
    if not isinstance(source, Mapping):
        try:
            text = Path(source).read_text(encoding="utf-8-sig")
            source = dict(json.loads(text) if text.lstrip().startswith("{") else tomllib.loads(text))
        except ValueError as error:
            raise ValueError(f"The layout {source} is neither TOML nor JSON: {error}") from error
    layout = _checked(source, _KEYS)
    shared = {"offset": layout.get("offset", 0), "factor": layout.get("factor", 1)}
    channels = [c if isinstance(c, Mapping) else {"name": c} for c in layout.get("channels", ())]
    layout["channels"] = [shared | _checked(channel, _CHANNEL_KEYS) for channel in channels]
    names = [tidy(channel.get("name", "")) for channel in channels]
    timed = any(name in layout for name in _STARTS)
    columns = [*names, "time"] if timed else names
    if not names or not all(names) or len(set(columns)) < len(columns):
        raise ValueError("The layout needs 'channels', each with a unique name other than 'time'.")
    for rivals in (("header_bytes", "header_end"), ("footer_bytes", "footer_start"), _STARTS):
        if sum(name in layout for name in rivals) > 1:
            raise ValueError(f"The layout may have only one of {listed(rivals)}.")
    if layout.get("byte_order", "little") not in ("little", "big"):
        raise ValueError("The layout's 'byte_order' must be 'little' or 'big'.")
    if min(layout.get("header_bytes", 0), layout.get("footer_bytes", 0)) < 0:
        raise ValueError("The layout's 'header_bytes' and 'footer_bytes' must not be negative.")
    if layout.get("sampling_rate", 0 if timed else 1) <= 0:
        raise ValueError("The layout needs a positive 'sampling_rate', in Hz.")
    return layout


def read_raw(raw: bytes, name: str, layout: dict[str, Any], options: Options) -> pd.DataFrame:
    """Each channel as (x − offset)·factor, after a column ``time`` if the layout gives the start."""
    begin = layout.get("header_bytes", 0)
    end = len(raw) - layout.get("footer_bytes", 0)
    if "header_end" in layout:
        begin = _find_marker(raw.find, layout, "header_end") + len(layout["header_end"].encode("latin-1"))
    if "footer_start" in layout:
        end = _find_marker(raw.rfind, layout, "footer_start")
    channels = layout["channels"]
    frame = 2 * len(channels)  # Bytes in one reading of all the channels.
    count, left = divmod(end - begin, frame)
    if count < 1 or left:
        raise ValueError(
            f"The {max(end - begin, 0):,} bytes between header and footer do not divide into whole readings "
            f"of {len(channels)} channels ({frame} bytes a reading). The file is cut off, or the layout is "
            "wrong."
        )
    # A wrong length of header or footer leaves text in the first or last 16 bytes of the readings.
    edge = frame * math.ceil(16 / frame)
    for part, piece in (("header", raw[begin : begin + edge]), ("footer", raw[max(end - edge, begin) : end])):
        if _TEXT.fullmatch(piece) and re.search(rb"[A-Za-z]{3}.* |\r?\n$", piece):
            caution(
                f"The readings next to the file's {part} look like text ({piece!r}). Check where the layout "
                "says that the readings start and end."
            )
    dtype = ">i2" if layout.get("byte_order") == "big" else "<i2"
    counts = np.frombuffer(raw, dtype, count * len(channels), begin).reshape(count, -1).astype(float)
    if "missing" in layout:
        counts[counts == layout["missing"]] = np.nan
    columns = {tidy(c["name"]): (counts[:, j] - c["offset"]) * c["factor"] for j, c in enumerate(channels)}
    table = pd.DataFrame(columns, pd.RangeIndex(1, count + 1))
    for value in options.missing_values:
        table = table.mask(table == pd.to_numeric(value, errors="coerce"))
    if (start := _start(layout, raw[:begin].decode("latin-1"), name)) is not None:
        elapsed = pd.to_timedelta(np.round(np.arange(count) * 1e6 / layout["sampling_rate"]), unit="us")
        table.insert(0, "time", _dates.standard(pd.Series(start + elapsed, table.index)))
    table.attrs["units"] = {tidy(c["name"]): c["unit"] for c in channels if "unit" in c}
    if "sampling_rate" in layout:
        table.attrs["sampling_rate"] = float(layout["sampling_rate"])
    return table


def _checked(given: Mapping[str, Any], types: Mapping[str, Any]) -> dict[str, Any]:
    for name, value in given.items():
        if name not in types:
            raise ValueError(f"The layout has the unknown key {name!r}. The keys are {listed(types)}.")
        plain = value.item() if isinstance(value, np.generic) else value
        if not isinstance(plain, types[name]) or (isinstance(plain, float) and not math.isfinite(plain)):
            raise ValueError(f"The layout's {name!r} cannot be {value!r}.")
    return dict(given)


def _find_marker(search: Any, layout: dict[str, Any], marker: str) -> int:
    if (place := search(layout[marker].encode("latin-1"))) < 0:
        raise ValueError(
            f"The file lacks the {marker} {layout[marker]!r}. The file is cut off, or the layout is wrong."
        )
    return place


def _start(layout: dict[str, Any], header: str, name: str) -> pd.Timestamp | None:
    for source, text in (("start_in_header", header), ("start_in_name", name)):
        if form := layout.get(source):
            digits = {"%Y": r"\d{4}", "%j": r"\d{3}", "%b": "[A-Za-z]{3}", "%f": r"\d+"}
            parts = re.split("(%.)", form)
            pattern = "".join(digits.get(p, r"\d\d?") if i % 2 else re.escape(p) for i, p in enumerate(parts))
            if not (match := re.search(pattern, text)):
                raise ValueError(
                    f"Nothing matches the layout's {source} {form!r}, so the start time is unknown. Correct "
                    "that date format."
                )
            return pd.Timestamp(datetime.strptime(match[0], form))
    if isinstance(start := layout.get("start"), str):
        return pd.Timestamp(datetime.fromisoformat(start))
    return None if start is None else pd.Timestamp(start)

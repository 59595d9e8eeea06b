"""Time zones as JSON, and back."""

import re
from datetime import UTC, timedelta, timezone
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd

from ...datasets.columns import warn


def describe_zone(times: pd.DatetimeIndex) -> Any:
    """The name of the times' zone, or failing that its offset in seconds with its label."""
    zone: Any = times.tz
    if (offset := zone.utcoffset(None)) is not None:
        return [offset.total_seconds(), zone.tzname(None)]
    if _named(str(zone)) is not None:
        return str(zone)
    offsets = (times.tz_localize(None) - times.tz_convert(None)).dropna().unique()
    if len(offsets) > 1:
        warn(
            f"The time zone {zone} has no name to store, so the times are saved with a fixed UTC offset. "
            "They denote the same instants."
        )
    return [offsets[0].total_seconds() if len(offsets) else 0, None]


def find_zone(description: Any) -> Any:
    """The zone that was described. Format 1 has ``str(zone)``, of whichever library."""
    if not isinstance(description, str):
        seconds, name = description
        fixed = timezone(timedelta(seconds=seconds))
        return fixed if name in (None, str(fixed)) else timezone(timedelta(seconds=seconds), name)
    if found := re.fullmatch(r"tzoffset\(.*, (-?\d+)\)|pytz.FixedOffset\((-?\d+)\)", description):
        return timezone(timedelta(seconds=int(found[1] or 0), minutes=int(found[2] or 0)))
    if description == "tzutc()":
        return UTC
    if description.startswith("UTC"):
        return pd.Timestamp(0, tz=description).tz
    if (zone := _named(description)) is None:
        warn(
            f"The file's time zone {description!r} is not recognised, so the times are given in UTC. They "
            "denote the same instants."
        )
    return zone or UTC


def _named(text: str) -> Any:
    """The zone of a name, or of the end of the path by which dateutil prints one."""
    parts = re.split(r"[/\\]+", re.sub(r"^tzfile\('(.*)'\)$", r"\1", text))
    for start in range(len(parts)):
        try:
            name = ZoneInfo("/".join(parts[start:])).key
            # In the class that pandas itself gives a name, which was pytz's before pandas 3.
            return pd.DatetimeTZDtype(tz=name).tz
        except (KeyError, ValueError, OSError):
            continue
    return None

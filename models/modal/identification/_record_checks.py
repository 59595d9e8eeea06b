"""Faults of the records themselves: their channels, units, rates and clocks."""

from collections.abc import Iterator
from typing import Any

from ....inference.modal.identification import in_quadrature
from ...base import CANNOT_TELL
from ._concern import Concern, listed
from ._data import FrequencyBand, Record, stated_units

# A lag is reported as drifting if it changes by this share. Less is within its error.
_DRIFT_SHARE = 0.2


def record_concerns(records: list[Record], bands: list[FrequencyBand]) -> list[Concern]:
    """The concerns that need no fitted mode."""
    concerns = [Concern("channels", *fault) for record in records for fault in record.faults]
    units = stated_units(records)
    if len(units) > 1:
        seen = f"The channels are in different units ({', '.join(units)}), which distorts the shapes."
        cure = "Convert the channels to one unit, or choose channels that have the same unit (--channel)."
        concerns.append(Concern("channels", seen, cure, CANNOT_TELL))
    for record in records:
        advice = (
            "If the times are right, every frequency is wrong by the ratio of the two rates. Correct the "
            "sampling rate, or leave it out so that the times are used."
        )
        concerns += [
            Concern("sampling rate", f"Record {record.name!r}: {seen}", advice) for seen in record.conflicts
        ]
    return [*concerns, *_lags(records), *_quadrature(records, bands)]


def _lags(records: list[Record]) -> Iterator[Concern]:
    """The clock errors that were removed, one concern for each channel."""
    late: dict[Any, dict[Any, str]] = {}
    for record in records:
        for channel, first, last in record.lags:
            size = f"{_ms(abs(first))} ms {'late' if first > 0 else 'early'}"
            if abs(last - first) > _DRIFT_SHARE * max(abs(first), abs(last)):
                size = f"drifting, from {_ms(first)} to {_ms(last)} ms late"
            late.setdefault(record.channels[channel], {})[record.name] = size
    for channel, sizes in late.items():
        (name, size), *others = sizes.items()
        more = f", and also differs in {len(others)} more" if others else ""
        yield Concern(
            "clocks",
            f"The clock of channel {channel!r} differs from the others': it is {size} in record "
            f"{name!r}{more}.",
            "The lag was removed for the fit, since each mode would otherwise look like two. If the lag is "
            "not a clock error, that channel's entries in the mode shapes are wrong. Synchronise the "
            "clocks, or correct the files.",
        )


def _quadrature(records: list[Record], bands: list[FrequencyBand]) -> Iterator[Concern]:
    """Channels that seem to measure another quantity than the rest."""
    limits = [(band.low, band.high) for band in bands]
    found = {r.name: [r.channels[i] for i in in_quadrature(*r.lines, limits)] for r in records}
    if where := listed([name for name, channels in found.items() if channels], len(records)):
        channels = ", ".join(map(repr, next(filter(None, found.values()))))
        yield Concern(
            "clocks",
            f"In {where}, channel {channels} and the other channels are a quarter period apart at every "
            "peak, as acceleration and velocity would be.",
            "The frequencies are valid, but the mode shapes mix two quantities and are not. Convert the "
            "channels to one quantity, or identify the channels of each quantity separately.",
        )


def _ms(seconds: float) -> str:
    """In milliseconds, as text. Adding 0.0 turns −0 into 0."""
    return f"{round(1000 * seconds, 1 if abs(seconds) > 1e-3 else 2) + 0.0:,g}"

"""The monitor's sentences on noise."""

import pandas as pd

from ...base import some


def noise_words(sequences: pd.DataFrame, stuck: pd.DataFrame, factor: float, min_length: int) -> str:
    """The stretches of raised noise, or what was looked for; and any in which the sensor was stuck."""
    words = f"The noise never stays at {factor:g} times the usual for {min_length} readings or more."
    if len(sequences):
        which = f"in {len(sequences)} stretches, the last " if len(sequences) > 1 else ""
        words = f"The noise is over {factor:g} times the usual {which}{_last(sequences)}."
    return words + (f" The sensor was stuck {_last(stuck)}." if len(stuck) else "")


def _last(spans: pd.DataFrame) -> str:
    span = spans.iloc[-1]
    start = span["start_time"] if "start_time" in span else f"position {int(span['start']):,}"
    return f"for {some(int(span['stop'] - span['start']), 'reading')} from {start}"

"""Records in time."""

from ._order import logging_intervals, usual_interval
from ._timed import LONGEST_GAP, Timed, is_counter, sensor_columns, timed
from ._times import elapsed, read_times, time_columns

__all__ = [
    "LONGEST_GAP",
    "Timed",
    "elapsed",
    "is_counter",
    "logging_intervals",
    "read_times",
    "sensor_columns",
    "time_columns",
    "timed",
    "usual_interval",
]

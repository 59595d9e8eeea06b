"""Records in time."""

from ._times import elapsed, read_times, time_columns

__all__ = ["elapsed", "read_times", "time_columns"]

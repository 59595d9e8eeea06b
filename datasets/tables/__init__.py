"""Users' files as frames."""

from ._options import ReadingWarning, key
from ._read import find_column, read_table

__all__ = ["ReadingWarning", "find_column", "key", "read_table"]

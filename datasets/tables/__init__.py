"""Users' files as frames."""

from ._options import ReadingWarning
from ._read import find_column, read_table

__all__ = ["ReadingWarning", "find_column", "read_table"]

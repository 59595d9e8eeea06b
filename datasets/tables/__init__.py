"""Users' files as frames."""

from ._read import find_column, read_table

__all__ = ["find_column", "read_table"]

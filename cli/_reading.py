"""How a command reads a user's file."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Reading:
    """The options of every command that reads a table."""

    def table(self, path: Path) -> "pd.DataFrame":
        """The file's table, with rows numbered as a spreadsheet would show them, for error messages."""
        from ..datasets import read_table

        table = read_table(path)
        return table.set_axis(table.index + 2)

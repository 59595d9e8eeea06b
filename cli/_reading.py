"""How a command reads a user's file."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Reading:
    """The options of every command that reads a table."""

    sheet: Annotated[
        str | None, Option(metavar="NAME", help="The sheet, or group of channels, by name or number.")
    ] = None
    encoding: Annotated[
        str | None, Option(metavar="NAME", help="The text encoding, such as cp1250. Usually detected.")
    ] = None
    separator: Annotated[
        str | None,
        Option(metavar="MARK", help="The column separator: one character, tab or space. Usually detected."),
    ] = None
    decimal: Annotated[str | None, Option(metavar="MARK", help="The decimal mark, if ambiguous.")] = None
    thousands: Annotated[str | None, Option(metavar="MARK", help="The thousands mark, if ambiguous.")] = None
    dayfirst: Annotated[
        bool | None, Option("--dayfirst/--monthfirst", help="How to read a date such as 01/02/2024.")
    ] = None
    yearfirst: Annotated[bool, Option("--yearfirst", help="Read 16-06-05 as a day in 2016.")] = False
    header_row: Annotated[
        int | None, Option(metavar="ROW", help="The row of column names, or 0 for none. Usually detected.")
    ] = None
    text_columns: Annotated[
        list[str] | None,
        Option("--text-column", metavar="COLUMN", help="Keep this column as text. Repeatable."),
    ] = None
    missing_values: Annotated[
        list[str] | None,
        Option(
            "--missing-value",
            metavar="WORD",
            help="A word or number that marks a missing value, such as -1. Repeatable.",
        ),
    ] = None
    keep_codes: Annotated[
        bool, Option("--keep-codes", help="Treat a logger's gap code, such as -9999, as a reading.")
    ] = False
    max_size: Annotated[
        float | None, Option(metavar="MB", help="Refuse a file larger than this. The default is 2000.")
    ] = None
    layout: Annotated[
        Path | None, Option(metavar="FILE", help="The layout of a raw 16-bit logger file, in TOML or JSON.")
    ] = None

    def options(self) -> dict[str, Any]:
        """The keywords of ``read_table``."""
        return {name: value for name, value in asdict(self).items() if value != getattr(Reading, name)}

    def table(self, path: Path) -> "pd.DataFrame":
        """The file's table, with rows numbered as a spreadsheet would show them, for error messages."""
        from ..datasets.readers.tables import Options, read_numbered

        return read_numbered(path, Options(**self.options()))

    def with_labels(self, table: "pd.DataFrame", path: Path, names: Iterable[Any]) -> "pd.DataFrame":
        """The file's ``table``, with these columns as text wherever numbers would spell them otherwise."""
        numeric = [name for name in names if table[name].dtype.kind in "iuf"]
        if not numeric:
            return table
        text = replace(self, text_columns=[*(self.text_columns or ()), *numeric]).table(path)
        table = table.copy()
        for name in numeric:
            if (text[name].astype(str) != table[name].astype(str)).any():
                table[name] = text[name]
        return table

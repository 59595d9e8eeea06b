"""The one reader behind every command."""

import os

import pandas as pd


def read_table(path: str | os.PathLike[str]) -> pd.DataFrame:
    """A UTF-8, comma-separated file with one header row, as a frame."""
    with open(path, "rb") as file:
        try:
            table = pd.read_csv(file)
        except (UnicodeError, pd.errors.ParserError, pd.errors.EmptyDataError) as error:
            raise ValueError(f"{path} is not a UTF-8 CSV file with a header row: {error}") from error
    if not isinstance(table.index, pd.RangeIndex):
        raise ValueError(f"{path} has more values in a row than names in its header. Name every column.")
    return table


def find_column(table: pd.DataFrame, name: str) -> pd.Series:
    """The column of this name, or an error that lists the real ones."""
    if name not in table:
        raise ValueError(
            f"There is no column {name!r}. The columns are {', '.join(map(repr, table.columns))}."
        )
    return table[name]

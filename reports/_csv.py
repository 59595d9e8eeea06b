"""CSV files in which users' text stays text."""

import os
from typing import Any

import pandas as pd

from ..models.base import replacing


def write_csv(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a table, with its index if that has a name.

    Text that a spreadsheet would run as a formula gets a leading apostrophe.
    """
    table = table.reset_index(drop=not any(table.index.names), allow_duplicates=True)
    for j, dtype in enumerate(table.dtypes):
        if dtype.kind not in "biufmM":
            table.isetitem(j, table.iloc[:, j].astype(object).map(_inert))
    with replacing(path) as temporary:
        table.rename(columns=_inert).to_csv(temporary, index=False, encoding="utf-8")


def _inert(value: Any) -> Any:
    risky = isinstance(value, str) and (
        value[:1] in ("\t", "\r") or value.lstrip()[:1] in ("=", "+", "-", "@")
    )
    return f"'{value}" if risky else value

"""The one reader behind every command."""

import os
import re
import warnings
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from ._binary_formats import read_miniseed, read_parquet, read_tdms, read_uff
from ._clock import convert_day_numbers
from ._column_types import mask_codes
from ._matlab import read_matlab
from ._options import MAX_SIZE, Options, ReadingWarning, key, listed, notes
from ._raw import load_layout, read_raw
from ._text import read_text
from ._unsupported import refuse_foreign
from ._workbook import read_workbook

# A file is known by how it starts, whatever its name ends in.
_FORMATS = {
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": read_workbook,
    rb"TDSm": read_tdms,
    rb"PAR1[\x00-\x1f]": read_parquet,
    rb"\s*    -1 *\r?\n(?:    58b|[ \d]{5}\d *\r?\n)": read_uff,
    rb"(?s).{124}(?:\x00[\x01\x02]IM|[\x01\x02]\x00MI)": read_matlab,
    rb"MS\x03": read_miniseed,
    rb"(?s)[\d \x00]{6}[DRQM][ \x00][ -~\x00]{12}(?:[\x07\x08].|.[\x07\x08])..[\x00-\x17]": read_miniseed,
}


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    dayfirst: bool | None = None,
    yearfirst: bool = False,
    header_row: int | None = None,
    max_size: float = MAX_SIZE,
    layout: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    text_columns: Collection[str] = (),
    missing_values: Collection[str | float] = (),
    keep_codes: bool = False,
) -> pd.DataFrame:
    """A text file, a workbook, or an instrument's or MATLAB's file, as a frame.

    The same table gives the same frame in every format. The options settle what a file leaves ambiguous.

    Parameters
    ----------
    path
        A local file. It is never taken for a URL.
    sheet
        A workbook's sheet or an instrument's group of channels, by name or by number from 1, or one channel.
    encoding, separator
        The text encoding, such as ``"cp1250"``. The separator is one character, ``"tab"``, or ``"space"`` for
        any run of blanks.
    decimal, thousands
        The decimal mark and the thousands separator. Either one settles what 1,234 means.
    dayfirst, yearfirst
        Whether 01/02/2024 is in February, and whether 16-06-05 is in 2016.
    header_row
        The row of column names, counted from 1, or 0 if there is none.
    max_size
        The largest file to accept, in megabytes. It also limits what a compressed file expands to.
    layout
        The layout of a raw 16-bit file: a mapping, or the path of a TOML or JSON file.
    text_columns
        Columns to keep as text, whatever they hold.
    missing_values
        Further words or numbers that mark a missing value, such as -1.
    keep_codes
        Treat a logger's gap code, such as -9999 far from the other readings, as a reading.

    Returns
    -------
    pandas.DataFrame
        Its ``attrs`` hold ``"units"`` by column, ``"sampling_rate"`` in Hz and ``"start_time"``, where the
        file states them.

    Raises
    ------
    ValueError
        If the file is ambiguous, damaged or too large, or has a stray word in a column of numbers.

    Warns
    -----
    ReadingWarning
        If a row was left out or a choice made that you should check.
    """
    options = Options(
        sheet=sheet,
        encoding=encoding,
        separator=separator,
        decimal=decimal,
        thousands=thousands,
        dayfirst=dayfirst,
        yearfirst=yearfirst,
        header_row=header_row,
        max_size=max_size,
        layout=layout,
        text_columns=text_columns,
        missing_values=missing_values,
        keep_codes=keep_codes,
    )
    table = read_numbered(path, options)
    table.index = pd.RangeIndex(len(table))
    start_labels = table.attrs.pop("start_labels", {})
    start_labels.pop("row", None)  # The rows now count from zero.
    if start_labels:
        table.attrs["start_labels"] = start_labels
    return table


def read_numbered(path: str | os.PathLike[str], options: Options) -> pd.DataFrame:
    """The table, indexed by each row's number in the file. Errors and warnings name the file."""
    layout = None if options.layout is None else load_layout(options.layout)
    local = Path(os.path.expanduser(path))
    messages: list[str] = []
    token = notes.set(messages)
    try:
        raw = _contents(local, options)
        if layout is not None:
            table = read_raw(raw, local.name, layout, options)
        else:
            table = mask_codes(_read_format(raw, local, options), options)
            convert_day_numbers(table)
        if options.keep_codes:
            table.attrs["keep_codes"] = True  # So that no model takes them out either.
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from error.__cause__
    except MemoryError:
        raise ValueError(
            f"{os.fspath(path)}: The computer ran out of memory while reading it. Split the file, or export "
            "fewer channels."
        ) from None
    finally:
        notes.reset(token)
    for message in dict.fromkeys(messages):
        warnings.warn(f"{os.fspath(path)}: {message}", ReadingWarning, stacklevel=3)
    return table


def _read_format(raw: bytes, path: Path, options: Options) -> pd.DataFrame:
    reader = next((r for start, r in _FORMATS.items() if re.match(start, raw[:400])), None)
    if reader is None and path.suffix.lower() == ".mat" and b"\0\0" in raw[:4]:
        reader = read_matlab  # Version 4 has no mark.
    if reader is read_parquet:
        options.refuse_sheet()
    if reader is not None:
        return reader(raw, options)
    refuse_foreign(raw, path.suffix, options.encoding)
    return read_text(raw, options, path if path.is_file() else None)


def _contents(path: Path, options: Options) -> bytes:
    with open(path, "rb") as file:
        size = os.fstat(file.fileno()).st_size
        options.check_size(size)
        if size:
            return file.read()
        blocks = []  # A pipe does not tell its size.
        while block := file.read(2**20):
            blocks.append(block)
            size += len(block)
            options.check_size(size, "It holds at least")
        return b"".join(blocks)


def find_column(table: pd.DataFrame, name: str) -> pd.Series:
    """The column of this name, whatever its case or stray spaces, or an error that lists the real ones.

    Examples
    --------
    >>> find_column(pd.DataFrame({"Load": [310, 280]}), " load").tolist()
    [310, 280]
    """
    found = [name] if name in table else [other for other in table.columns if key(other) == key(name)]
    found = found or [other for other in table.columns if key(other).replace(" ", "_") == key(name)]
    if not found:
        raise ValueError(f"There is no column {name!r}. The columns are {listed(table.columns)}.")
    if len(found) > 1:
        raise ValueError(f"{name!r} may be any of the columns {listed(found)}. Spell it exactly.")
    return table[found[0]]

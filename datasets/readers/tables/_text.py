"""Delimited text: its encoding, its separator and its header."""

import io
from itertools import islice
from pathlib import Path

import pandas as pd

from ._encoding import as_utf8
from ._fast_text import Text
from ._header import SAMPLE_ROWS, find_header, is_empty
from ._instrument_text import export_reader
from ._options import Options
from ._separator import find_separator
from ._text_body import lines, read_body, records


def read_text(original: bytes, options: Options, path: Path | None = None) -> pd.DataFrame:
    """The table in a text file, indexed by row number. ``path`` is where it can be read again."""
    raw = as_utf8(original, options.encoding)
    path = path if raw is original else None
    if not raw or raw.isspace():
        raise ValueError("It is empty.")
    if options.header_row is None and (reader := export_reader(raw)):
        return reader(raw, options, path)
    options.refuse_sheet()
    count = SAMPLE_ROWS + (options.header_row or 0)
    separator = options.separator or find_separator(list(islice(lines(io.BytesIO(raw)), count)), options)
    stream = io.BytesIO(raw)
    sample = []
    ends = [0]  # The offset in bytes after each row.
    try:
        for row in islice(records(lines(stream), separator), count):
            sample.append(row)
            ends.append(stream.tell())
    except ValueError:
        if not sample or raw.find(b"\n", ends[-1]) >= 0:  # The last line alone may be cut off.
            raise
    if all(map(is_empty, sample)):
        raise ValueError(
            "It is empty." if len(sample) < count else "Its first rows are empty. Give --header-row."
        )
    header = find_header(sample, options.header_row)
    return read_body(Text(raw, ends[header.start], separator, path), header, options)

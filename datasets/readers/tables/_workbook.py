"""Workbooks, through calamine."""

import datetime
import io
import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import ParseError, fromstring, iterparse

import pandas as pd

from ._header import SAMPLE_ROWS, VALUE, find_header, is_empty, kind
from ._options import Options, caution, find_part, listed
from ._rows import from_rows
from ._workbook_size import CELL_BYTES, check_expansion, column_number

_MAYBE_FAULTY = re.compile(rb"""t=["']e["']|</(?:\w+:)?f>(?!<(?:\w+:)?v>[^<])""")
_CONTENTS = ("workbook.xml", "_rels/workbook.xml.rels")


def read_workbook(raw: bytes, options: Options) -> pd.DataFrame:
    """The table on one sheet, indexed by row number."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        check_expansion(raw, options)
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        if options.sheet is None:
            name = _sheet_with_data(
                book, [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible], options
            )
        else:
            name = find_part([sheet.name for sheet in sheets], options.sheet, "sheet")
        rows = _rows(book, name, options)
        for row, column, text in _faulty_cells(raw, name) if raw.startswith(b"PK") else ():
            rows += [[] for _ in range(row - len(rows))]
            rows[row - 1] += [""] * (column - len(rows[row - 1]))
            rows[row - 1][column - 1] = text
    except (
        CalamineError,
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        RuntimeError,
        ParseError,
        OSError,
    ) as error:
        raise ValueError(f"It is damaged, locked or not a workbook ({error}).") from error
    if all(map(is_empty, rows)):
        raise ValueError(f"The sheet {name!r} is empty.")
    header = find_header(rows[: SAMPLE_ROWS + (options.header_row or 0)], options.header_row)
    return from_rows(rows, header, options)


def _sheet_with_data(book: Any, names: list[str], options: Options) -> str:
    """The only sheet with a table of values. A cover sheet or an empty one does not count."""
    if not names:
        raise ValueError("It has no visible sheet. Give --sheet.")
    if len(names) == 1:
        return names[0]
    samples = {name: _rows(book, name, options, SAMPLE_ROWS) for name in names}
    filled = [name for name in names if not all(map(is_empty, samples[name]))] or names[:1]
    tables = [name for name in filled if sum(VALUE in map(kind, row) for row in samples[name]) > 1] or filled
    if len(tables) > 1:
        caution(f"The sheet {tables[0]!r} was read, and not {listed(tables[1:])}. Choose with --sheet.")
    return tables[0]


def _rows(book: Any, name: str, options: Options, count: int | None = None) -> list[list[Any]]:
    try:
        sheet = book.get_sheet_by_name(name, load_merged_cells=False)
    except TypeError:  # The keyword came with calamine 0.12, which warns if it is left out.
        sheet = book.get_sheet_by_name(name)
    if sheet.end is None:
        return []
    options.check_size((sheet.end[0] + 1) * (sheet.end[1] + 1) * CELL_BYTES, "Its sheet expands to")
    rows = sheet.to_python(skip_empty_area=False, nrows=count)
    rows = [[] if is_empty(row) else [_cell(cell) for cell in row] for row in rows]
    return [[] if is_empty(row) else row for row in rows]


def _cell(cell: Any) -> float | str:
    """A number, or the text that a CSV file would hold."""
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return float(cell)
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds()
    return str(cell).strip()


def _faulty_cells(raw: bytes, name: str) -> Iterator[tuple[int, int, str]]:
    """The row, column and text of an .xlsx sheet's errors, and of formulas that were never calculated.

    calamine gives both as empty cells, which would pass for missing values.
    """
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        try:
            sheets, links = (fromstring(archive.read(f"xl/{part}")) for part in _CONTENTS)
            sheet = next(each for each in sheets.iterfind(".//{*}sheet") if each.get("name") == name)
            link = next(value for attribute, value in sheet.items() if attribute.endswith("}id"))
            target = next(each.attrib["Target"] for each in links if each.get("Id") == link)
            xml = archive.read(posixpath.join("/xl", target).lstrip("/"))
        except (KeyError, StopIteration):  # Another kind of workbook.
            return
    if not _MAYBE_FAULTY.search(xml):
        return
    for _, cell in iterparse(io.BytesIO(xml)):
        if cell.tag.endswith("}c") and (place := re.fullmatch(r"([A-Za-z]+)([1-9]\d*)", cell.get("r", ""))):
            value = cell.findtext("{*}v")
            formula = cell.findtext("{*}f")
            if cell.get("t") == "e" or (formula is not None and not value and cell.get("t", "n") == "n"):
                yield int(place[2]), column_number(place[1].encode()), value or f"={formula or ''}"
        elif cell.tag.endswith("}row"):
            cell.clear()

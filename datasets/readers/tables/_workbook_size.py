"""What a workbook will take in memory, found before calamine takes it."""

import io
import re
import struct
import zipfile
from collections.abc import Iterable, Iterator
from typing import IO
from xml.etree.ElementTree import iterparse

from ._options import Options

CELL_BYTES = 32  # What calamine takes for each cell of a sheet's rectangle, filled or not.
_FILLED_CELL = re.compile(rb"""\sr=["']([A-Za-z]+)(\d+)["'][^>/]*>""")
_SHARED_CELL = re.compile(rb"""\st=["']s["'][^>]*>\s*<(?:\w+:)?v>(\d+)""")
_ODF = "{urn:oasis:names:tc:opendocument:xmlns:%s:1.0}%s"
# Records of .xls: those of one filled cell, of a row of numbers, and of a sheet's start.
_XLS_CELLS = {0x0006, 0x00D6, 0x00FD, 0x0203, 0x0204, 0x0205, 0x027E}
_XLS_NUMBERS = 0x00BD
_XLS_START = 0x0809


def check_expansion(raw: bytes, options: Options) -> None:
    """Refuse a small file that unpacks to a lot, or whose cells lie far apart, or that is no workbook."""
    if not raw.startswith(b"PK"):
        return _check_cells(_xls_extents(raw), options)
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        names = archive.namelist()
        if "content.xml" not in names and not any(name.lower().startswith("xl/") for name in names):
            if any(name.startswith(("word/", "ppt/")) for name in names):
                raise ValueError(
                    "It seems to be a Word or PowerPoint file. Copy its table into a spreadsheet."
                )
            if names and all(name.endswith(".npy") for name in names):
                raise ValueError(
                    "It seems to be a NumPy archive. Load it with numpy.load, or save it as CSV."
                )
            raise ValueError("It seems to be a zip archive, and not a workbook. Unpack it first.")
        options.check_size(sum(member.file_size for member in archive.infolist()), "It expands to")
        _check_xlsx(archive, options)
        if "content.xml" in names:
            with archive.open("content.xml") as file:
                _check_cells(_ods_extents(file), options)
        for name in names:
            if re.fullmatch(r"xl/worksheets/[^/]+\.bin", name):
                _check_cells([_xlsb_extent(archive.read(name))], options)


def _check_cells(extents: Iterable[tuple[int, int]], options: Options) -> None:
    """All the sheets count together, since calamine holds all those of .xls and .ods at once."""
    cells = 0
    for height, width in extents:
        cells += height * width
        what = f"It has too many cells: a sheet spans {height:,} rows and {width:,} columns"
        options.check_size(cells * CELL_BYTES, f"{what}, perhaps because of one stray cell. It expands to")


def _xls_extents(raw: bytes) -> Iterator[tuple[int, int]]:
    """The rows and columns that each sheet of an .xls file spans, from its BIFF records."""
    import olefile

    try:
        with olefile.OleFileIO(io.BytesIO(raw)) as container:
            name = next((name for name in ("Workbook", "Book") if container.exists(name)), None)
            locked = container.exists("EncryptedPackage")
            stream = container.openstream(name).read() if name else None
    except (ValueError, IndexError, OverflowError, struct.error) as error:
        raise OSError(error) from error
    if stream is None:
        if locked:
            raise ValueError("It is a workbook locked by a password. Save it without one.")
        raise ValueError(
            "It seems to be an Office document, but not a workbook. Copy its table into a spreadsheet."
        )
    position = height = width = 0
    while position + 10 <= len(stream):
        record, size, row, column = struct.unpack_from("<4H", stream, position)
        if record == _XLS_START:
            yield height, width
            height = width = 0
        elif record in _XLS_CELLS or record == _XLS_NUMBERS:
            count = max(size // 6 - 1, 1) if record == _XLS_NUMBERS else 1
            height = max(height, row + 1)
            width = max(width, column + count)
        position += 4 + size
    yield height, width


def _xlsb_extent(sheet: bytes) -> tuple[int, int]:
    """The rows and columns that a sheet of an .xlsb file spans."""
    position = height = width = row = 0
    while position + 8 <= len(sheet):
        record, position = _varint(sheet, position, 2)
        size, position = _varint(sheet, position, 4)
        number = int.from_bytes(sheet[position : position + 4], "little")
        if record == 0:  # The start of a row.
            row = number
        elif 2 <= record <= 11:  # The kinds of filled cell.
            height = max(height, row + 1)
            width = max(width, number + 1)
        position += size
    return height, width


def _varint(data: bytes, position: int, most: int) -> tuple[int, int]:
    """A number written seven bits to a byte, and where it ends."""
    number = 0
    for i, byte in enumerate(data[position : position + most]):
        number |= (byte & 127) << 7 * i
        if byte < 128:
            return number, position + i + 1
    return number, position + most


def _ods_extents(file: IO[bytes]) -> Iterator[tuple[int, int]]:
    """An .ods file writes a run of like cells or rows once, with their count."""
    rows = columns = height = width = 0
    filled = False
    for _, element in iterparse(file):
        if element.tag.endswith("table-cell"):
            columns += _repeats(element.get(_ODF % ("table", "number-columns-repeated")))
            if len(element) or element.get(_ODF % ("office", "value-type")):
                filled = True
                width = max(width, columns)
        elif element.tag == _ODF % ("table", "table-row"):
            rows += _repeats(element.get(_ODF % ("table", "number-rows-repeated")))
            if filled:
                height = rows
            columns = 0
            filled = False
            element.clear()
        elif element.tag == _ODF % ("table", "table"):
            yield height, width
            rows = height = width = 0


def _repeats(stated: str | None) -> int:
    return int(stated) if stated and stated.isdecimal() else 1


def _check_xlsx(archive: zipfile.ZipFile, options: Options) -> None:
    """Count each sheet's rectangle of cells, and a shared string each time that a cell uses it."""
    lengths = [
        len(text)
        for member in archive.infolist()
        if member.filename.lower().endswith("sharedstrings.xml")
        for text in re.split(rb"<(?:\w+:)?si[ >/]", archive.read(member))[1:]
    ]
    for member in archive.infolist():
        height = width = strings = 0
        for block in _blocks(archive, member):
            if places := _FILLED_CELL.findall(block):
                letters, rows = zip(*places, strict=True)
                height = max(height, *map(int, set(rows)))
                width = max(width, *map(column_number, set(letters)))
            strings += sum(lengths[i] for i in map(int, _SHARED_CELL.findall(block)) if i < len(lengths))
            options.check_size(height * width * CELL_BYTES + strings, "It expands to at least")


def _blocks(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Iterator[bytes]:
    """A member in overlapping pieces. Reading to the end exposes one that is larger than it declares."""
    with archive.open(member) as file:
        overlap = b""
        while block := file.read(2**20):
            if member.filename.lower().endswith(".xml"):
                yield overlap + block
                overlap = block[-200:]


def column_number(letters: bytes) -> int:
    """1 for column A, and 27 for AA."""
    return sum((letter - 64) * 26**i for i, letter in enumerate(reversed(letters.upper())))

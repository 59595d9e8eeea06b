"""Which program wrote a file, told by its content."""

import bz2
import codecs
import gzip
import os
import re
import zlib
from dataclasses import replace
from pathlib import Path

from ...columns import choice
from . import _ansys, _nastran, _text
from ._dofs import read_dofs
from ._export import Export

_KINDS = ("stiffness", "mass")


def read_export(path: str | os.PathLike[str], kind: str | None = None) -> Export:
    """A matrix as Abaqus, ANSYS, CalculiX, Nastran or OpenSees exported it, or from Matrix Market.

    The format is detected from the content. CalculiX's ``.dof`` and ANSYS's ``.mapping`` files are read too,
    if they are in the same folder and have the same stem.

    Parameters
    ----------
    path
        If the file holds several matrices, a colon and a name may follow, as in ``model.op4:KAA``.
    kind
        "stiffness" or "mass". It chooses among several matrices if ``path`` names none.

    Returns
    -------
    Export
        With the ``values``, the ``format``, and the ``dofs`` where the export has them.
    """
    file = Path(path)
    name = None
    named = re.fullmatch(r"(..+):(\w+)", os.fspath(path))
    if named and not file.exists():
        file = Path(named[1])
        name = named[2]
    kind = kind if kind is None else choice(kind, "kind", _KINDS)
    try:
        export = _by_content(file, name, kind)
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from error.__cause__
    tables = [file.with_suffix(suffix) for suffix in (".dof", ".mapping", ".MAPPING")]
    table = next(filter(Path.is_file, tables), None)
    if export.dofs is None and table:
        dofs = read_dofs(table)
        size = export.values.shape[0]
        if len(dofs) != size:
            raise ValueError(
                f"{file} has {size} rows, but {table} lists {len(dofs)} DOFs. One of the files is cut short "
                "or comes from another run. Export both again."
            )
        return replace(export, dofs=dofs, sized=True)
    return export


def _by_content(file: Path, name: str | None, kind: str | None) -> Export:
    with file.open("rb") as stream:
        head = stream.read(200)
    if _ansys.is_full(head):
        return _ansys.full(file, kind if name is None else choice(name.lower(), "matrix", _KINDS))
    if _nastran.is_op4(head):
        return _nastran.op4(file, name, kind)
    text = _decoded(file.read_bytes())
    if re.search(r"(?im)^DMIG[ *,\t]", text):
        return _nastran.dmig(text, name, kind)
    if name is not None:
        raise ValueError(f"It holds one matrix, without a name. Leave out ':{name}'.")
    if text.lstrip()[:14].lower() == "%%matrixmarket":
        return _text.matrix_market(text)
    if _text.is_harwell_boeing(text[:1000]):
        return _text.harwell_boeing(text)
    if re.search(r"(?im)^\*USER ELEMENT", text[:10_000]):
        raise ValueError(
            "It holds the matrices of single elements or of a substructure. Export the assembled ones, with "
            "*MATRIX GENERATE and *MATRIX OUTPUT."
        )
    return _text.plain_numbers(text)


def _decoded(data: bytes) -> str:
    try:
        data = gzip.decompress(data) if data[:2] == b"\x1f\x8b" else data
        data = bz2.decompress(data) if data[:3] == b"BZh" else data
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError("The compressed file is truncated or damaged. Copy it again.") from error
    wide = data[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    if not wide and b"\0" in data[:1000]:
        raise ValueError(
            "It is binary, but neither Nastran's OUTPUT4 nor ANSYS's FULL file. Export the matrix as text."
        )
    return data.decode("utf-16" if wide else "utf-8-sig", "replace").replace("\r\n", "\n").replace("\r", "\n")

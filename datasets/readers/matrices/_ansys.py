"""ANSYS's binary file of assembled matrices, which its own reader opens."""

import warnings
from importlib import import_module
from pathlib import Path

import numpy as np

from ._export import Export, dof_frame, from_entries


def is_full(head: bytes) -> bool:
    """Whether it opens with a header of 100 words that gives the file's kind as 4."""
    return head[:4] == b"d\0\0\0" and head[8:12] == b"\4\0\0\0"


def full(path: Path, kind: str | None) -> Export:
    """The stiffness or the mass, without the supported DOFs."""
    if kind is None:
        raise ValueError(
            "The file holds a stiffness and a mass matrix. Name one after the path and a colon, as in "
            "file.full:mass."
        )
    known, header = _read_header(path)
    try:
        reader = import_module("ansys.mapdl.reader")
    except ImportError as error:
        raise ValueError(
            "This needs ANSYS's reader. Install it with: pip install ansys-mapdl-reader (or pip install "
            '".[ansys]" in a checkout of strucbayes).'
        ) from error
    if header[20]:
        raise ValueError(
            "The model has constraint equations, which the matrices in this file leave out. Export the "
            "matrices with HBMAT."
        )
    try:
        with warnings.catch_warnings(action="ignore"):
            file = reader.read_binary(str(path))
            dofs, stiffness, mass = file.load_km(sort=False)
    except (NotImplementedError, ValueError, IndexError, RuntimeError) as error:
        raise ValueError(
            f"ANSYS's reader cannot open it ({error}). Export the matrices with HBMAT."
        ) from error
    if (matrix := stiffness if kind == "stiffness" else mass) is None:
        raise ValueError(f"The file has no {kind} matrix. Write the file from a modal analysis.")
    entries = matrix.tocoo()
    free = np.flatnonzero(stiffness.diagonal())  # The reader gives a supported DOF an empty row.
    nodes = dofs[:, 0]
    directions = _equation_directions(path, header, len(dofs), known)
    free = free[np.lexsort((directions[free], nodes[free]))]
    values = from_entries(entries.row, entries.col, entries.data, len(dofs))[free][:, free]
    return Export(values, "FULL (ANSYS)", dof_frame(nodes[free], directions[free]), name=kind)


def _equation_directions(path: Path, header: np.ndarray, count: int, known: np.ndarray) -> np.ndarray:
    """Each equation's DOF number, as the file gives it.

    ANSYS's reader gives only the position within the node, which differs where a node lacks some directions.
    """
    # The header points to two records: each node's count of DOFs, then each equation's DOF number, which is
    # negative if that DOF is supported.
    start = (int(header[35]) & 0xFFFFFFFF) + (int(header[36]) << 32)
    node_count = np.fromfile(path, "<i4", 1, offset=4 * start).sum()
    record = np.fromfile(path, "<i4", count + 2, offset=4 * (start + int(node_count) + 3))
    directions = np.abs(record[2:])
    if len(directions) != count or record[0] != count or not np.isin(directions, known).all():
        raise ValueError(
            "Its table of DOFs is damaged or of an unknown kind. Export the matrices with HBMAT."
        )
    return directions


def _read_header(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """The model's DOF numbers, and the header. The reader would crash on a file that is cut short."""
    # The file opens with three records: the standard header, the FULL header, and a node's DOF numbers.
    # Each is its length in words, a flag, the data, and the length again.
    words = np.fromfile(path, "<i4", 1000)
    start = 0
    records = []
    for _ in range(3):
        size = int(words[start]) if 0 <= start < len(words) else 0
        records.append(words[start + 2 : start + 2 + size])
        start += size + 3
    if len(records[1]) < 37 or not len(records[2]) or 4 * int(records[1][22]) > path.stat().st_size:
        raise ValueError("The file is truncated or damaged. Copy it again.")
    return records[2], records[1]

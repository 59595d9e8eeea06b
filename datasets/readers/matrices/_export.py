"""One exported matrix, and the ways in which files list its entries."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse


@dataclass(frozen=True)
class Export:
    """A finite-element matrix, as :func:`read_export` returns it.

    Attributes
    ----------
    values
        The whole matrix, with both triangles; or a vector, if the file held only a diagonal.
    format
        The file format that was detected.
    dofs
        The ``node`` and ``direction`` of each row, or ``None`` if the export does not give them. Directions 1
        to 3 are x, y and z, and 4 to 6 the rotations about them.
    sized
        Whether the file states the matrix's size. If the file only lists entries, empty rows at the end of
        the matrix may be missing.
    name
        The matrix's name, in a file that may hold several.

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> from strucbayes.datasets import read_export
    >>> with TemporaryDirectory() as folder:
    ...     path = Path(folder, "stiffness.txt")
    ...     _ = path.write_text("2.0 -1.0\\n-1.0 1.0\\n")
    ...     export = read_export(path)
    >>> export.format, export.values.toarray().tolist()
    ('whole rows (OpenSees)', [[2.0, -1.0], [-1.0, 1.0]])
    """

    values: Any
    format: str
    dofs: pd.DataFrame | None = None
    sized: bool = True
    name: str = ""


def from_entries(row: np.ndarray, column: np.ndarray, value: np.ndarray, size: int) -> Any:
    """The matrix with these entries, counted from 0. They are mirrored unless a pair is given both ways."""
    given = sparse.csr_array((value, (row, column)), shape=(size, size))
    listed = sparse.csr_array((np.ones(len(row)), (row, column)), shape=(size, size))
    if not sparse.triu(listed.multiply(listed.T), 1).count_nonzero():
        given = given + sparse.triu(given, 1).T + sparse.tril(given, -1).T
    given.eliminate_zeros()
    return given


def from_labelled(rows: np.ndarray, columns: np.ndarray, value: np.ndarray, format: str) -> Export:
    """The same for entries whose rows and columns are each a node and a direction."""
    nodes, directions = np.vstack([rows, columns]).astype(np.int64).T
    keys, places = np.unique(1000 * nodes + directions, return_inverse=True)
    values = from_entries(places[: len(rows)], places[len(rows) :], value, len(keys))
    return Export(values, format, dof_frame(*np.divmod(keys, 1000)))


def dof_frame(nodes: Iterable[Any], directions: Iterable[Any]) -> pd.DataFrame:
    """A table of DOFs."""
    return pd.DataFrame({"node": list(nodes), "direction": list(directions)}, dtype=np.int64)

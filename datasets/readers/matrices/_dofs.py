"""Tables that tell which node and direction each row of a matrix is."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...columns import numbers, refuse
from ..tables import Options, key, listed, read_numbered
from ._export import dof_frame

DIRECTIONS = {1: "x", 2: "y", 3: "z", 4: "rx", 5: "ry", 6: "rz"}
_CURE = "Give x, y, z, rx, ry or rz, or their numbers from 1 to 6."


def direction_number(direction: Any) -> int:
    """1 to 6 for x, y, z and the rotations about them, in any program's spelling; negative if reversed."""
    text = str(direction).strip().lower().replace("−", "-")
    if found := re.fullmatch(r"([+-]?)(\d{1,2})(?:\.0)?", text):
        return int(found[1] + found[2])
    if found := re.fullmatch(r"([+-]?)(?:[utd]?|(r|rot|ur))([xyz123])([+-]?)", text):
        number = "xyz123".index(found[3]) % 3 + (4 if found[2] else 1)
        return -number if "-" in found[1] + found[4] else number
    raise ValueError(f"{direction!r} is not a direction. {_CURE}")


def read_dofs(source: Any) -> pd.DataFrame:
    """The ``node`` and ``direction`` of each row of a model's matrices.

    Parameters
    ----------
    source
        CalculiX's ``.dof`` file, ANSYS's ``.mapping`` file, pairs of a node and a direction, or a frame or
        table with the columns ``node`` and ``direction``. The DOFs are in the order of the rows, unless a
        column ``row`` numbers them from 0 or from 1, with a negative number for those that have no row.

    Examples
    --------
    >>> read_dofs([(7, "x"), (7, "ROTZ")]).to_numpy().tolist()
    [[7, 1], [7, 6]]
    """
    if isinstance(source, str | os.PathLike):
        try:
            return _checked(_table(Path(source)))
        except ValueError as error:
            raise ValueError(f"{source}: {error}") from None
    if not isinstance(source, pd.DataFrame):
        if np.ndim(source) != 2 or np.shape(source)[1] != 2:
            raise ValueError(
                "Give the table of DOFs as a file, a DataFrame, or a pair (node, direction) for each row of "
                "the matrices."
            )
        source = pd.DataFrame(list(source), columns=["node", "direction"])
    return _checked(source)


def _table(path: Path) -> pd.DataFrame:
    lines = [line.strip() for line in path.read_bytes().decode("latin-1").splitlines() if line.strip()]
    if lines and re.fullmatch(r"\d+\.\d", lines[0]):
        # CalculiX writes node.direction on each line.
        rows = [line.split(".") for line in lines]
        names = ["node", "direction"]
        first = 1
    elif lines and lines[0].lower().split() == ["matrix", "eqn", "node", "dof"]:
        # ANSYS's mapping file.
        rows = [line.split() for line in lines[1:]]
        names = ["row", "node", "direction"]
        first = 2
    else:
        return read_numbered(path, Options())
    if bad := [i for i, row in enumerate(rows, first) if len(row) != len(names)]:
        raise ValueError(f"Line {bad[0]} is not a {' and a '.join(names)}. Export the table again.")
    return pd.DataFrame(rows, range(first, first + len(rows)), names)


def _checked(table: pd.DataFrame) -> pd.DataFrame:
    spellings = {
        "node": ("node", "grid", "id"),
        "direction": ("direction", "dir", "dof", "component"),
        "row": ("row", "equation", "eqn", "eq"),
    }
    by_key = {key(given): given for given in table}
    columns = {}
    for name, words in spellings.items():
        present = [word for word in words if word in by_key]
        if present:
            columns[name] = table[by_key[present[0]]]
    if not {"node", "direction"} <= set(columns) or table.empty:
        raise ValueError(
            "The table of DOFs needs at least one row, and the columns 'node' and 'direction'. Its columns "
            f"are {listed(table.columns)}."
        )
    nodes = numbers(columns["node"], "node")
    refuse(columns["node"], nodes % 1 != 0, "is not a whole number", "Give the node's number.")
    known = {value: _number_or_none(value) for value in columns["direction"].dropna().unique()}
    directions = columns["direction"].map(known).astype(float)
    refuse(columns["direction"], ~(directions >= 0), "is not a direction", _CURE)
    result = dof_frame(nodes, directions)
    refuse(columns["node"], result.duplicated(), "has one direction twice", "List each DOF once.")
    if "row" not in columns:
        return result
    rows = numbers(columns["row"], "row")
    order = np.argsort(rows, kind="stable")[(rows < 0).sum() :]
    odd = rows[order] != np.arange(len(order)) + min(rows[order].min(initial=1), 1)
    refuse(
        columns["row"].iloc[order], odd, "skips or repeats a number", "List each row of the matrices once."
    )
    return result.iloc[order].reset_index(drop=True)


def _number_or_none(direction: Any) -> int | None:
    try:
        return direction_number(direction)
    except ValueError:
        return None

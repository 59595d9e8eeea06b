"""Where on a structure each sensor reads."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ....datasets.readers.matrices import DIRECTIONS, direction_number

# A node's number and then a direction, as in "12z", "node 12:-z" or "12:0.6,0,0.8".
_PLACE = re.compile(r"(?i)(?:node|n)?[ _]?(\d+)(?:\s*[:._ ]\s*|(?=[-+a-z]))(\S.*)")


def sensor_rows(
    sensors: Any, names: Sequence[Any], size: int, dofs: pd.DataFrame | None, held: np.ndarray, first: int
) -> Any:
    """See ``Structure.sensor_rows``."""
    names = list(names)
    if not names:
        return sparse.csr_array((0, size))
    if sensors is None:
        sensors = _by_default(names, size, dofs is not None, first)
    if isinstance(sensors, pd.DataFrame) and {"node", "direction"} <= set(sensors.columns):
        labels = sensors.get("sensor", sensors.index)
        sensors = pd.Series(list(zip(sensors["node"], sensors["direction"], strict=True)), list(labels))
    if isinstance(sensors, Mapping | pd.Series):
        places = {str(name): place for name, place in sensors.items()}
        if absent := [name for name in names if str(name) not in places]:
            raise ValueError(f"'sensors' gives no DOF for the sensor {absent[0]!r}. It names {list(places)}.")
        sensors = [places[str(name)] for name in names]
    if sparse.issparse(sensors) or _is_matrix(sensors, size):
        rows = sparse.csr_array(sensors if sparse.issparse(sensors) else np.array(sensors), dtype=float)
        if rows.shape != (len(names), size) or not np.isfinite(rows.data).all() or not abs(rows).sum(1).all():
            raise ValueError(
                f"As a matrix, 'sensors' must be {len(names)} × {size} (sensor × DOF) and finite, with no "
                f"row of zeros. Its shape is {rows.shape}."
            )
        return rows
    given = list(sensors) if np.iterable(sensors) and not isinstance(sensors, str) else [sensors]
    if len(given) != len(names):
        raise ValueError(f"'sensors' has {len(given)} DOFs. Give one for each of the sensors {names}.")
    rows = sparse.lil_array((len(names), size))
    for i, (name, place) in enumerate(zip(names, given, strict=True)):
        try:
            weights = _weights(place.item() if isinstance(place, np.generic) else place, size, dofs, first)
            if set(weights) <= set(held.tolist()):
                raise ValueError(
                    f"{place}, where the model is held still by a support. Check the location, or leave the "
                    "sensor out."
                )
        except ValueError as error:
            raise ValueError(f"The sensor {name!r} is at {error}") from None
        rows[i, list(weights)] = list(weights.values())
    return sparse.csr_array(rows)


def _by_default(names: list[Any], size: int, labelled: bool, first: int) -> Any:
    """The places that the names spell, as "12z" does, or else the rows in order."""
    if labelled and all(_PLACE.fullmatch(str(name)) for name in names):
        return [str(name) for name in names]
    if len(names) != size:
        how = "node and direction" if labelled else "DOF"
        raise ValueError(
            f"The modes have {len(names)} sensors and the structure has {size} DOFs. Give 'sensors', "
            f"the {how} that each sensor measures (--sensor)."
        )
    return range(first, first + size)


def _is_matrix(sensors: Any, size: int) -> bool:
    """Rows of numbers, unless they are pairs of a node and a direction."""
    try:
        array = np.asarray(sensors)
    except ValueError:
        return False
    return array.ndim == 2 and array.dtype.kind in "biuf" and (array.shape[1] != 2 or size == 2)


def _weights(place: Any, size: int, dofs: pd.DataFrame | None, first: int) -> dict[int, float]:
    """The weight of each row in a reading. An error's message completes "The sensor is at ..."."""
    if isinstance(place, str) and first and re.fullmatch(r"\s*[+-]?[0-9]+\s*", place):
        place = int(place)
    if isinstance(place, str) and (found := _PLACE.fullmatch(place.strip())):
        place = int(found[1]), found[2].split(",") if "," in found[2] else found[2]
    if np.iterable(place) and not isinstance(place, str) and len(pair := tuple(place)) == 2:
        return _at_node(pair[0], pair[1], dofs)
    row: Any = abs(place) if first and isinstance(place, int) else place
    if isinstance(place, bool) or not isinstance(place, int | float) or row not in range(first, first + size):
        word = "row" if first else "DOF"
        other = "" if dofs is None else ", or give a node and a direction, as in 12:z"
        raise ValueError(
            f"{word} {place!r}, outside the model. Count the {word}s from {first} to "
            f"{first + size - 1}{other}."
        )
    return {round(abs(place)) - first: -1.0 if place < 0 else 1.0}


def _at_node(node: Any, direction: Any, dofs: pd.DataFrame | None) -> dict[int, float]:
    if dofs is None:
        raise ValueError(
            f"node {node}, but the matrices came without a table of DOFs. Give one as 'dof_table' (--dofs), "
            "or give the sensor's row."
        )
    own = dofs[dofs["node"] == pd.to_numeric(node, errors="coerce")]
    rows = dict(zip(own["direction"].tolist(), own.index.tolist(), strict=True))
    if not rows:
        raise ValueError(f"node {node}, which is supported or not in the model. Check its number.")
    try:
        wanted = _components(direction)
    except ValueError as error:
        raise ValueError(f"node {node}, in an unknown direction: {error}") from None
    # A skew sensor's other components may be supported, and then read nothing.
    weights = {rows[number]: weight for number, weight in wanted.items() if number in rows}
    if not weights:
        free = ", ".join(DIRECTIONS.get(number, str(number)) for number in rows)
        raise ValueError(f"node {node} in the direction {direction}, but that node moves only in {free}.")
    return weights


def _components(direction: Any) -> dict[int, float]:
    if not np.ndim(direction):
        number = direction_number(direction)
        return {abs(number): -1.0 if number < 0 else 1.0}
    vector = np.array(direction, float)
    length = np.linalg.norm(vector)
    if vector.shape != (3,) or not 0 < length < np.inf:
        raise ValueError("A skew direction is three numbers, along x, y and z.")
    return {number: float(part / length) for number, part in enumerate(vector, 1) if part}

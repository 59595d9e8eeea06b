"""Polygons and points as users give them, checked."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import shapely

from ...columns import refuse, warn

# The most rows that a message lists.
_SHOWN = 10
# Coordinates rounded in a file leave slivers along shared borders. This share of an area may overlap.
_MAX_OVERLAP = 1e-4
# A point this close to a polygon, as a share of the polygons' overall size, is outside only by rounding.
_ROUNDING = 1e-9


def polygons(shapes: Any, what: str = "window") -> pd.Series:
    """Valid polygons that do not overlap, by name. Takes one, a list, a mapping or a table, and WKT too."""
    if isinstance(shapes, pd.DataFrame):
        shapes = _from_table(shapes, what)
    if isinstance(shapes, shapely.Geometry | str):
        shapes = [shapes]
    if not isinstance(shapes, Iterable):
        raise ValueError(f"Give the {what}s as a list of shapely polygons, or as a mapping from their names.")
    given: Any = shapes
    named = list(given.items() if isinstance(given, Mapping | pd.Series) else enumerate(given))
    if not named:
        raise ValueError(f"There is no {what}. Give at least one polygon.")
    by_name = pd.Series([_polygon(s, f"{what} {name!r}") for name, s in named], [name for name, _ in named])
    geometries = by_name.to_numpy()
    first, second = shapely.STRtree(geometries).query(geometries, predicate="intersects")
    distinct = first < second
    first = first[distinct]
    second = second[distinct]
    shared = shapely.area(shapely.intersection(geometries[first], geometries[second]))
    for pair in np.flatnonzero(shared > _MAX_OVERLAP * shapely.area(geometries[first]))[:1]:
        raise ValueError(
            f"The {what}s {named[first[pair]][0]!r} and {named[second[pair]][0]!r} overlap, so a crack there "
            "would count twice. Trim or merge them."
        )
    return by_name.rename_axis(what)


def _from_table(table: pd.DataFrame, what: str) -> dict[Any, Any]:
    """From a row for each polygon's ``geometry``, or for each corner's ``x``, ``y`` and any ``hole``."""
    if what not in table:
        table = table.assign(**{what: range(1, len(table) + 1) if "geometry" in table else 1})
    refuse(table[what], table[what].isna(), "is missing", f"Name the {what} in every row.")
    if "geometry" in table:
        refuse(table[what], table[what].duplicated(), "is repeated", f"Give each {what} only one polygon.")
        return dict(zip(table[what], table["geometry"], strict=True))
    table = table.assign(hole=table["hole"].astype(object).fillna(0) if "hole" in table else 0)
    by_name = {}
    for name, rows in table.groupby(what, sort=False, observed=True):
        rings = {hole: coordinates(part, f"{what}s") for hole, part in rows.groupby("hole", sort=False)}
        outline = rings.pop(0, rings.pop("0", ()))
        if min(map(len, [outline, *rings.values()])) < 3:
            raise ValueError(
                f"The {what} {name} needs three or more corners for its outline, and for each hole. The "
                "outline is given by the rows where 'hole' is empty or 0."
            )
        by_name[name] = shapely.Polygon(outline, list(rings.values()))
    return by_name


def _polygon(shape: Any, name: str) -> Any:
    """One valid polygon of positive area, from a shapely object or WKT."""
    if isinstance(shape, str):
        shape = shapely.from_wkt(shape, on_invalid="ignore")
    if not isinstance(shape, shapely.Polygon | shapely.MultiPolygon):
        raise ValueError(f"The {name} is not a polygon. Give a shapely.Polygon, or its WKT text.")
    if not shape.is_valid:
        raise ValueError(
            f"The {name} is an invalid polygon: {shapely.is_valid_reason(shape)}. List its corners in order "
            "around its outline, so that they enclose an area."
        )
    if not shape.area > 0:
        raise ValueError(f"The {name} has zero area. Give at least three corners that are not in line.")
    return shape


def coordinates(points: Any, what: str = "cracks") -> np.ndarray:
    """The columns ``x`` and ``y`` of a frame, as finite rows × 2."""
    if not isinstance(points, pd.DataFrame):
        raise ValueError(f"Give the {what} as a DataFrame with the columns 'x' and 'y'.")
    columns = []
    for name in "xy":
        if list(points.columns).count(name) != 1:
            raise ValueError(
                f"The {what} need exactly one column {name!r}, but have the columns {list(points.columns)}."
            )
        columns.append(pd.to_numeric(points[name], errors="coerce").to_numpy(float, na_value=np.nan))
        for row in np.flatnonzero(~np.isfinite(columns[-1]))[:1]:
            raise ValueError(
                f"{name!r} of the {what} is not a finite number in row {points.index[row]} "
                f"({points[name].iloc[row]}). Correct the value or remove the row."
            )
    return np.column_stack(columns)


def specimens_of(cracks: pd.DataFrame, specimens: Any = None) -> tuple[pd.Index, np.ndarray]:
    """The specimens' names, and each crack's position among them."""
    listed = None if specimens is None else pd.Index(list(specimens))
    if listed is not None and (listed.has_duplicates or not len(listed)):
        raise ValueError("'specimens' must name each specimen once.")
    if "specimen" not in cracks:
        if listed is not None and len(listed) > 1 and len(cracks):
            raise ValueError("With several specimens, the cracks need a column 'specimen'.")
        return (pd.Index([1]) if listed is None else listed).rename("specimen"), np.zeros(len(cracks), int)
    column = cracks["specimen"]
    for row in column.index[column.isna()][:1]:
        raise ValueError(f"'specimen' is missing in row {row}. Fill in the value or remove the row.")
    if listed is None:
        listed = pd.Index(list(pd.Categorical(column).remove_unused_categories().categories) or [1])
    codes = listed.get_indexer(pd.Index(list(column)))
    for row in np.flatnonzero(codes < 0)[:1]:
        raise ValueError(
            f"The specimen {column.iloc[row]} in row {column.index[row]} is not among 'specimens'. Add it."
        )
    return listed.rename("specimen"), codes


def begun_under_load(cracks: pd.DataFrame, uncracked: Iterable[Any] = ()) -> tuple[pd.DataFrame, list[Any]]:
    """Select the cracks that began under load, which are those without an ``initial_length``.

    Returns those cracks, and the names of all specimens, including the ``uncracked`` ones.

    Examples
    --------
    >>> begun_under_load(pd.DataFrame({"x": [1], "y": [2], "specimen": ["a"]}), ["b"])[1]
    ['a', 'b']
    """
    uncracked = list(uncracked)
    names = list(specimens_of(cracks)[0]) if len(cracks) or not uncracked else []
    for name in {*map(str, names)} & {*map(str, uncracked)}:
        raise ValueError(
            f"The specimen {name} has cracks, but is listed as uncracked. Remove it from that list."
        )
    if uncracked:
        if "specimen" not in cracks:
            cracks = cracks.assign(specimen=1)
        if isinstance(uncracked[0], str):  # All names must be of one type.
            names = [str(name) for name in names]
            cracks = cracks.assign(specimen=cracks["specimen"].map(str))
    if "initial_length" in cracks and cracks["initial_length"].notna().any():
        early = cracks["initial_length"].notna()
        warn(
            f"{early.sum():,} of {len(cracks):,} cracks have an initial length, so they did not begin "
            "under load. They are left out."
        )
        cracks = cracks.loc[~early]
    return cracks, names + uncracked


def nearest(points: np.ndarray, shapes: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """The index of each point's nearest polygon (the first, in a tie), and its distance from it."""
    geometries = shapes.to_numpy()
    (point, shape), distances = shapely.STRtree(geometries).query_nearest(
        shapely.points(points), return_distance=True
    )
    owner = np.full(len(points), len(geometries))
    distance = np.zeros(len(points))
    np.minimum.at(owner, point, shape)
    distance[point] = distances
    return owner, np.where(distance > _ROUNDING * np.sqrt(shapely.area(geometries).sum()), distance, 0.0)


def place(
    cracks: pd.DataFrame, shapes: pd.Series, tolerance: float, what: str = "window"
) -> tuple[np.ndarray, np.ndarray]:
    """Each crack's polygon and coordinates. One outside by at most ``tolerance`` moves to the border."""
    if not tolerance >= 0:
        raise ValueError(f"'tolerance' must be a distance of zero or more, but is {tolerance}.")
    points = coordinates(cracks)
    owner, distance = nearest(points, shapes)
    far = distance > tolerance
    if far.any():
        raise ValueError(
            f"{_rows(cracks.index[far])} outside every {what}, by up to {distance.max():.3g}. Correct the "
            f"coordinates, or give a tolerance of {1.01 * distance.max():.3g} to move such cracks to the "
            "border."
        )
    near = distance > 0
    if near.any():
        lines = shapely.shortest_line(shapes.to_numpy()[owner[near]], shapely.points(points[near]))
        points[near] = shapely.get_coordinates(lines)[::2]
        warn(
            f"{_rows(cracks.index[near])} outside every {what}, by up to {distance.max():.3g}, and "
            f"{'was' if near.sum() == 1 else 'were'} moved to the nearest border."
        )
    return owner, points


def _rows(labels: pd.Index) -> str:
    """The start of a sentence about the cracks in these rows."""
    if len(labels) == 1:
        return f"The crack in row {labels[0]} lies"
    more = f" and {len(labels) - _SHOWN} more" if len(labels) > _SHOWN else ""
    return f"The cracks in rows {', '.join(map(str, labels[:_SHOWN]))}{more} lie"

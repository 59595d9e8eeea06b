"""Windows cut into regions, and cracks counted there."""

from typing import Any

import numpy as np
import pandas as pd
import shapely

from ._geometry import place, polygons, specimens_of

# A piece below this share of a full region would have too few cracks, so it joins a neighbour.
_SLIVER = 0.25
# More regions than this mean a size in the wrong unit.
_MAX_REGIONS = 100_000


def cut_regions(windows: Any, size: float) -> pd.DataFrame:
    """Cut each window into regions about ``size`` across, along a rectangular grid.

    A piece of under a quarter of a full region joins the neighbour with which it shares most border.

    Parameters
    ----------
    windows
        Shapely polygons, holes allowed: one, a list, a mapping from their names, or a table of corners.

    Returns
    -------
    pandas.DataFrame
        A row for each region, numbered from 1: the centroid ``x`` and ``y``, ``area``, ``window`` and
        the polygon as ``geometry``.

    Examples
    --------
    >>> from shapely import box
    >>> cut_regions([box(0, 0, 12, 6)], 6).drop(columns="geometry").to_dict("list")
    {'x': [3.0, 9.0], 'y': [3.0, 3.0], 'area': [36.0, 36.0], 'window': [0, 0]}
    """
    shapes = polygons(windows)
    if not 0 < size < np.inf:
        raise ValueError(f"The regions' 'size' must be a positive length, but is {size}.")
    if shapely.area(shapely.envelope(shapes.to_numpy())).sum() > _MAX_REGIONS * size**2:
        raise ValueError(
            f"A size of {size:g} gives over {_MAX_REGIONS:,} regions. Check its unit, which must be that of "
            "the windows."
        )
    names = []
    pieces = []
    for name, shape in shapes.items():
        for piece in _cut(shape, size):
            names.append(name)
            pieces.append(piece)
    x, y = shapely.get_coordinates(shapely.centroid(pieces)).T
    columns = {"x": x, "y": y, "area": shapely.area(pieces), "window": names, "geometry": pieces}
    return pd.DataFrame(columns, index=pd.RangeIndex(1, len(pieces) + 1, name="region"))


def _cut(window: Any, size: float) -> list[Any]:
    """One window's regions: its intersections with a grid, with the slivers merged, smallest first."""
    low, high = np.reshape(window.bounds, (2, 2))
    x, y = (np.linspace(a, b, max(1, round((b - a) / size)) + 1) for a, b in zip(low, high, strict=True))
    boxes = shapely.box(x[:-1, None], y[:-1], x[1:, None], y[1:]).ravel()
    pieces = shapely.get_parts(shapely.intersection(boxes, window))
    pieces = pieces[shapely.area(pieces) > 0]
    tree = shapely.STRtree(pieces)
    region_of = np.arange(len(pieces))  # The key in ``merged`` of the region that each piece belongs to.
    merged = dict(enumerate(pieces))
    for small in np.argsort(shapely.area(pieces), kind="stable"):
        if merged[small].area >= _SLIVER * boxes[0].area:
            continue
        others = sorted(set(region_of[tree.query(merged[small])]) - {small})
        borders = [merged[small].intersection(merged[other]).length for other in others]
        if others and max(borders) > 0:
            host = others[int(np.argmax(borders))]
            merged[host] = merged[host].union(merged.pop(small))
            region_of[region_of == small] = host
    return list(merged.values())


def region_shapes(regions: Any) -> pd.Series:
    """The polygons of a frame of regions, or of a list or mapping of polygons."""
    if isinstance(regions, pd.DataFrame):
        if "geometry" not in regions:
            raise ValueError("The regions need a column 'geometry' of polygons, as cut_regions gives.")
        regions = regions["geometry"]
    return polygons(regions, "region")


def count_cracks(
    cracks: pd.DataFrame, regions: Any, *, specimens: Any = None, tolerance: float = 0.0
) -> pd.DataFrame:
    """The number of cracks in each region, as specimen × region. A crack on a border counts once.

    Parameters
    ----------
    cracks
        ``x``, ``y`` and, if there are several, ``specimen``.
    regions
        The frame of :func:`cut_regions`, or polygons.
    specimens
        The names of all specimens, needed if one has no cracks.
    tolerance
        A crack outside every region is an error, unless it is within this distance of one.

    Examples
    --------
    >>> from shapely import box
    >>> cracks = pd.DataFrame({"x": [1, 2, 8], "y": [1, 5, 3]})
    >>> count_cracks(cracks, cut_regions([box(0, 0, 12, 6)], 6)).to_numpy().tolist()
    [[2, 1]]
    """
    shapes = region_shapes(regions)
    region, _ = place(cracks, shapes, tolerance, "region")
    names, specimen = specimens_of(cracks, specimens)
    counts = np.zeros((len(names), len(shapes)), dtype=int)
    np.add.at(counts, (specimen, region), 1)
    return pd.DataFrame(counts, index=names, columns=shapes.index)

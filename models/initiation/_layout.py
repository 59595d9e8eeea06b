"""Where the continuous model's field lives: a grid of cells round each window, and finer pixels within it."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy import ndimage, sparse
from scipy.spatial import KDTree

from ...inference.initiation._grid import PIXELS, pixel_weights

_MAX_CELLS = 1_000_000


def default_cell(
    xy: np.ndarray, group: np.ndarray, windows: pd.Series, specimens: int, rho: float, margin: float
) -> float:
    """The median distance from a crack to its nearest neighbour, which is short where ρ is.

    It is at most half of ρ's prior median, and large enough to keep the cells' number in proportion.
    """
    gaps = []
    for member in np.unique(group):
        points = np.unique(xy[group == member], axis=0)
        gaps += list(KDTree(points).query(points, k=2)[0][:, 1]) if len(points) > 1 else []
    cell = min(
        np.median(gaps) if gaps else np.inf, rho / 2, np.sqrt(shapely.area(windows.to_numpy()).sum() / 400)
    )
    bounds = shapely.bounds(windows.to_numpy())
    covered = specimens * np.prod(bounds[:, 2:] - bounds[:, :2] + 2 * margin, axis=1).sum()
    return float(max(cell, np.sqrt(covered / max(60_000, 20 * len(xy)))))


class Layout:
    """Square cells over each window's bounding box and a margin, each cut into 2 × 2 pixels.

    Cells and pixels are numbered window by window, along y first. The field has a mass in each cell.
    The windows' outlines and the covariates are resolved to pixels.
    """

    def __init__(self, windows: pd.Series, cell: float, margin: float) -> None:
        if not (0 < cell < np.inf and 0 <= margin < np.inf):
            raise ValueError(
                f"'cell' must be positive and 'margin' not negative, but they are {cell} and {margin}."
            )
        self.windows, self.cell, self.margin, self.pixel = windows, cell, margin, cell / PIXELS
        low, high = np.hsplit(shapely.bounds(windows.to_numpy()), 2)
        sides = np.ceil((high - low + 2 * margin) / cell * (1 - 1e-9))
        if (cells := sides.prod(axis=1).sum()) > _MAX_CELLS:
            raise ValueError(
                f"A cell of {cell:g} and a margin of {margin:g} give {cells:.3g} cells, over {_MAX_CELLS:,}. "
                "Check their unit, or choose a larger cell."
            )
        self.shape = np.array(sides, dtype=np.int64, order="C")
        self.origin = (low + high - self.shape * cell) / 2
        self.first = np.concatenate([[0], np.cumsum(self.shape.prod(axis=1))])
        self.cover = self.overlaps(list(windows), own=True).sum(axis=0)

    def images(self, values: np.ndarray) -> Iterator[np.ndarray]:
        """Values of the cells, or of the pixels, with the last axis made x × y for each window."""
        finer = 1 if values.shape[-1] == self.first[-1] else PIXELS
        for w, sides in enumerate(self.shape):
            part = values[..., finer**2 * self.first[w] : finer**2 * self.first[w + 1]]
            yield part.reshape(*values.shape[:-1], *(finer * sides))

    def centres(self, finer: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """The centres of the cells, or with ``finer=PIXELS`` of the pixels, and their windows."""
        parts = [np.indices(finer * sides).reshape(2, -1).T for sides in self.shape]
        window = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
        return self.origin[window] + (np.vstack(parts) + 0.5) * self.cell / finer, window

    def in_cells(self, xy: np.ndarray, window: np.ndarray) -> np.ndarray:
        """Points measured in cells from the corner of their window's grid."""
        return np.ascontiguousarray(
            np.clip((xy - self.origin[window]) / self.cell, 0, self.shape[window] * (1 - 1e-12))
        )

    def pixels_of(self, xy: np.ndarray, window: np.ndarray) -> np.ndarray:
        """The pixel that holds each point."""
        i, j = (PIXELS * self.in_cells(xy, window)).astype(int).T
        return PIXELS**2 * self.first[window] + i * PIXELS * self.shape[window, 1] + j

    def windows_of(self, xy: np.ndarray) -> np.ndarray:
        """The first window that holds each point, its border included, or −1."""
        found = np.full(len(xy), -1)
        for w, shape in reversed(list(enumerate(self._widened))):
            found[shapely.intersects_xy(shape, *xy.T)] = w
        return found

    @cached_property
    def _widened(self) -> np.ndarray:
        shapes = shapely.buffer(self.windows.to_numpy(), 1e-7 * self.cell, join_style="mitre")
        shapely.prepare(shapes)
        return shapes

    def overlaps(self, shapes: list[Any], own: bool = False) -> Any:
        """The share of each pixel within both a shape and the pixel's window, as a sparse shape × pixel.

        With ``own`` the shapes are the windows themselves.
        """
        rows, columns, shares = [np.empty(0, int)], [np.empty(0, int)], [np.empty(0)]
        for w, window in enumerate(self.windows):
            for row in [w] if own else np.flatnonzero(shapely.intersects(shapes, window)):
                for part in shapely.get_parts(window if own else shapes[row].intersection(window)):
                    if part.area > 0:
                        (i, j), share = self._overlap(part, w)
                        columns.append(PIXELS**2 * self.first[w] + i * PIXELS * self.shape[w, 1] + j)
                        rows.append(np.full(len(share), row))
                        shares.append(share)
        entries = (np.concatenate(shares), (np.concatenate(rows), np.concatenate(columns)))
        return sparse.csr_array(entries, shape=(len(shapes), PIXELS**2 * self.first[-1]))

    def _overlap(self, shape: Any, w: int) -> tuple[np.ndarray, np.ndarray]:
        """The pixels that a shape covers, and how much of each. Only those on its outline are cut."""
        shape = shapely.transform(shape, lambda xy: (xy - self.origin[w]) / self.pixel)
        low, high = np.clip(np.reshape(shape.bounds, (2, 2)).astype(int), 0, PIXELS * self.shape[w] - 1)
        sides = high - low + 1
        i, j = places = np.indices(sides.tolist()).reshape(2, -1) + low[:, None]
        outline = np.zeros(sides, dtype=bool)
        corners = shapely.get_coordinates(shapely.segmentize(shape.boundary, 0.9)).astype(int)
        outline[*np.clip(corners - low, 0, sides - 1).T] = True
        cut = ndimage.binary_dilation(outline).ravel()
        share = shapely.contains_xy(shape, i + 0.5, j + 0.5).astype(float)
        share[cut] = shapely.area(
            shapely.intersection(shapely.box(i[cut], j[cut], i[cut] + 1, j[cut] + 1), shape)
        )
        return places[:, share > 1e-9], share[share > 1e-9]

    def spread(self, field: np.ndarray, sigma: float) -> np.ndarray:
        """The cracks that specimen × cell masses cause in each whole pixel, as specimen × pixel."""
        parts = [
            pixel_weights(image.shape[1], sigma).T @ image @ pixel_weights(image.shape[2], sigma)
            for image in self.images(field)
        ]
        return np.hstack([part.reshape(len(field), -1) for part in parts])

    def probes(self) -> pd.DataFrame:
        """``x`` and ``y`` of one point within the window for each pixel that it touches, indexed by pixel."""
        xy, window = self.centres(PIXELS)
        cut = (self.cover > 0) & (self.cover < 1 - 1e-9)
        boxes = shapely.box(*(xy[cut] - self.pixel / 2).T, *(xy[cut] + self.pixel / 2).T)
        pieces = shapely.intersection(boxes, self.windows.to_numpy()[window[cut]])
        xy[cut] = shapely.get_coordinates(shapely.point_on_surface(pieces))
        return pd.DataFrame(xy, columns=["x", "y"])[self.cover > 0]

    def filled(self, values: np.ndarray) -> np.ndarray:
        """Rows for the pixels of :meth:`probes`, extended to every pixel from the nearest of them."""
        rows = np.cumsum(self.cover > 0) - 1
        nearest = [
            row[
                *ndimage.distance_transform_edt(cover == 0, return_distances=False, return_indices=True)
            ].ravel()  # pyright: ignore
            for row, cover in zip(self.images(rows), self.images(self.cover), strict=True)
        ]
        return values[np.concatenate(nearest)]

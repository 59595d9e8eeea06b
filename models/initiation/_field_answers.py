"""Intensities, counts in regions and new specimens, from a fit of the continuous model."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from ...datasets import count_cracks, cut_regions
from ...datasets.bone_cement._geometry import nearest
from ...datasets.bone_cement._regions import region_shapes
from ...inference.initiation._grid import PIXELS, latent_at, width

if TYPE_CHECKING:
    from ._crack_field import CrackField

_REGIONS = 44


def mean_intensity(
    model: "CrackField", xy: np.ndarray, window: np.ndarray, fields: xr.DataArray
) -> np.ndarray:
    """The latent intensity of width × specimen × cell ``fields`` within windows, as specimen × point."""
    layout, order = model._layout, np.argsort(window, kind="stable")
    start = np.searchsorted(window[order], np.arange(len(layout.shape) + 1))
    points = model._data._replace(xy=layout.in_cells(xy[order], window[order]), start=start)
    found = np.zeros((fields.shape[1], len(xy)))
    for sigma, part in zip(fields["width"].to_numpy() / layout.cell, fields.to_numpy(), strict=True):
        for i, field in enumerate(part.astype(float)):
            found[i, order] += latent_at(field[None], points, sigma, np.full(len(xy), -1.0))[0]
    return found / layout.cell**2


def mean_image(model: "CrackField") -> np.ndarray:
    """The posterior mean intensity over each pixel, as specimen × pixel."""
    layout, parts = model._layout, model._fields["mean_by_width"]
    sigmas = parts["width"].to_numpy() / layout.cell
    latent = sum(layout.spread(part, sigma) for part, sigma in zip(parts.to_numpy(), sigmas, strict=True))
    return latent / layout.pixel**2 + model._raster @ model._shared_draws()[0].mean(axis=0)


def regions_or_default(model: "CrackField", regions: Any) -> pd.Series:
    """The user's regions as polygons, or about as many as the thesis has."""
    if regions is None:
        regions = cut_regions(model.windows, np.sqrt(shapely.area(model.windows.to_numpy()).sum() / _REGIONS))
    return region_shapes(regions)


def _kept(model: "CrackField") -> Any:
    """β, the kernel's width in cells and the field, for each draw whose field was kept."""
    fields = model._fields["field"]
    posterior = model._posterior.sel(chain=fields["chain"], draw=fields["draw"])
    rhos = posterior["rho"].to_numpy().ravel()
    betas = (
        posterior["beta"].to_numpy().reshape(len(rhos), -1) if model.covariates else np.empty((len(rhos), 0))
    )
    for beta, rho, field in zip(betas, rhos, fields.to_numpy().reshape(-1, *fields.shape[2:]), strict=True):
        yield beta, width(np.log(rho), model.cell), field.astype(float)


def expected_counts(model: "CrackField", shapes: pd.Series) -> np.ndarray:
    """The intensity's integral over each shape, as kept draw × specimen × shape."""
    layout = model._layout
    overlaps = layout.overlaps(list(shapes))
    for name in shapes.index[overlaps.sum(axis=1) == 0][:1]:
        raise ValueError(f"The region {name} lies outside every window. Remove it, or check its unit.")
    integrals = overlaps @ model._raster * layout.pixel**2
    return np.array(
        [
            (overlaps @ layout.spread(field, sigma).T).T + integrals @ beta
            for beta, sigma, field in _kept(model)
        ]
    )


def observed_counts(model: "CrackField", shapes: pd.Series) -> pd.DataFrame:
    """The cracks in each shape, as specimen × shape. The shapes need not fill the windows."""
    within = nearest(model.cracks[["x", "y"]].to_numpy(), shapes)[1] == 0
    return count_cracks(model.cracks[within], shapes, specimens=model.specimens)


def residuals(model: "CrackField", shapes: pd.Series) -> pd.DataFrame:
    """Section 5.6.2."""
    observed, expected = observed_counts(model, shapes).to_numpy(), expected_counts(model, shapes)
    inner = shapely.get_coordinates(shapely.point_on_surface(shapes.to_numpy()))
    x, y = np.tile(shapely.get_coordinates(shapely.centroid(shapes.to_numpy())).T, len(observed))
    columns = {
        "window": np.tile(model.windows.index[nearest(inner, model.windows)[0]], len(observed)),
        "x": x,
        "y": y,
        "observed": observed.ravel(),
        "expected": expected.mean(axis=0).ravel(),
        "residual": ((observed - expected) / np.sqrt(np.maximum(expected, 1e-300))).mean(axis=0).ravel(),
    }
    return pd.DataFrame(columns, pd.MultiIndex.from_product([model.specimens, shapes.index]))


def log_likelihood(model: "CrackField") -> xr.Dataset:
    """Σ log Λ(x) − ∫Λ over tiles that hold about two cracks each, for the draws whose field was kept.

    The tiles depend on the data alone, so that models with different priors and grids compare.
    """
    data, area = model._data, shapely.area(model.windows.to_numpy()).sum()
    side = np.sqrt(area / np.clip(len(data.xy) / (2 * len(model.specimens)), 16, 2000))
    tiles = cut_regions(model.windows, side)["geometry"]
    cracks = model.cracks.iloc[model._order]
    where = (
        model.specimens.get_indexer(cracks["specimen"]),
        nearest(cracks[["x", "y"]].to_numpy(), tiles)[0],
    )
    pointwise = -expected_counts(model, tiles)
    for table, (beta, sigma, field) in zip(pointwise, _kept(model), strict=True):
        intensity = latent_at(field, data, sigma, np.full(len(cracks), -1.0))[0] + data.design @ beta
        np.add.at(table, where, np.log(np.maximum(intensity, 1e-300) / model.cell**2))
    fields = model._fields["field"]
    coords = {name: fields[name] for name in ("chain", "draw", "specimen")} | {"tile": tiles.index.to_numpy()}
    return xr.Dataset({"cracks": (list(coords), pointwise.reshape(*fields.shape[:3], -1))}, coords)


class NewSpecimens:
    """Simulates the cracks of untested specimens.

    A Gamma field's cracks come in clusters: a Poisson number of them, of log-series sizes.
    """

    def __init__(self, model: "CrackField") -> None:
        self._layout, self._raster, self._names = model._layout, model._raster, model.covariates
        self._centres, self._window = self._layout.centres(PIXELS)
        self._running = np.cumsum(self._raster.T * (self._layout.cover > 0) * self._layout.pixel**2, axis=1)

    def draw(
        self, beta: np.ndarray, rho: float, shape: float, rate: float, rng: np.random.Generator
    ) -> pd.DataFrame:
        """``x``, ``y`` and the covariates of each crack."""
        layout = self._layout
        sides = layout.shape * layout.cell
        window = np.repeat(
            np.arange(len(sides)), rng.poisson(shape * sides.prod(axis=1) * np.log1p(1 / rate))
        )
        sources = layout.origin[window] + sides[window] * rng.random((len(window), 2))
        sizes = rng.logseries(1 / (1 + rate), len(window))
        points, windows = [rng.normal(np.repeat(sources, sizes, axis=0), rho)], [np.repeat(window, sizes)]
        for coefficient, running in zip(beta, self._running, strict=True):
            pixels = np.searchsorted(
                running, running[-1] * rng.random(rng.poisson(coefficient * running[-1]))
            )
            points.append(self._centres[pixels] + layout.pixel * rng.uniform(-0.5, 0.5, (len(pixels), 2)))
            windows.append(self._window[pixels])
        xy, window = np.vstack(points), np.concatenate(windows)
        inside = layout.windows_of(xy) == window
        values = self._raster[layout.pixels_of(xy[inside], window[inside])]
        return pd.DataFrame(np.hstack([xy[inside], values]), columns=["x", "y", *self._names])

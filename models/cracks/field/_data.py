"""The cracks, their windows and the covariates there, on the field's grid."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import shapely

from ....datasets.columns import within_limit
from ....datasets.readers.cracks import place, polygons, specimens_of
from ...base import warn
from ._covariates import Resolved, evaluate
from ._layout import Layout, default_cell, extent

# The first margin, in prior medians of ρ. A crack on a window's edge loses 0.6 % of its latent intensity.
_MARGIN_IN_RHO = 2.5
# Each sweep visits every crack and its neighbours, so this many take many hours.
_MAX_CRACKS = 1_000_000


@dataclass(frozen=True, eq=False)
class CrackMap:
    """The field model's data.

    Attributes
    ----------
    cracks, specimens
        ``x``, ``y`` and ``specimen`` of each crack, and the names of all specimens.
    group
        Each crack's specimen and window, as the one number specimen × windows + window.
    layout
        The windows and their grid.
    covariates
        The covariates at the layout's probes.
    """

    cracks: pd.DataFrame
    specimens: pd.Index
    group: np.ndarray
    layout: Layout
    covariates: Resolved

    @classmethod
    def of(
        cls,
        cracks: pd.DataFrame,
        windows: Any,
        covariates: Any,
        specimens: Any,
        tolerance: float,
        rho_median: Callable[[float], float],
        cell: float | None,
        margin: float | None,
    ) -> Self:
        """From the user's input.

        The grid, unless it is given, suits the cracks and ρ's prior median. ``rho_median`` gives that from
        the cracks' spacing.
        """
        windows = polygons(windows)
        window, xy = place(cracks, windows, tolerance)
        within_limit(len(xy), _MAX_CRACKS, "cracks", "Count them by region, and use CrackCounts.")
        names, specimen = specimens_of(cracks, specimens)
        early = cracks["initial_length"].notna().sum() if "initial_length" in cracks else 0
        if early:
            warn(
                f"{early} cracks have an 'initial_length', so they existed before the test, but this model "
                "counts every crack as begun under load. Leave them out."
            )
        table = pd.DataFrame(xy, cracks.index, ["x", "y"]).assign(specimen=names[specimen])
        group = specimen * len(windows) + window

        adapt = tuple(name for name, value in {"cell": cell, "margin": margin}.items() if value is None)
        rho = rho_median(_density(len(xy), len(names), windows) ** -0.5)
        margin = _MARGIN_IN_RHO * min(rho, extent(windows) / 5) if margin is None else float(margin)
        cell = default_cell(xy, group, windows, len(names), rho, margin) if cell is None else float(cell)
        if isinstance(covariates, Resolved):
            return cls(table, names, group, Layout(windows, cell, margin, covariates.pixels), covariates)
        layout = Layout(windows, cell, margin)
        return cls(table, names, group, layout, Resolved(evaluate(covariates, layout.probes()), adapt=adapt))

    @property
    def windows(self) -> pd.Series:
        """The polygons by name."""
        return self.layout.windows

    @property
    def names(self) -> list[str]:
        """The covariates' names."""
        return list(self.covariates.table.columns)

    @property
    def density(self) -> float:
        """The cracks for each unit of area, with one crack more so that it is not zero."""
        return _density(len(self.cracks), len(self.specimens), self.windows)

    @property
    def spacing(self) -> float:
        """The side of a square that holds one crack on average."""
        return self.density**-0.5

    @property
    def xy(self) -> np.ndarray:
        """The cracks' coordinates, in the user's order and unit."""
        return self.cracks[["x", "y"]].to_numpy()

    @cached_property
    def order(self) -> np.ndarray:
        """The indices that sort the cracks by group."""
        return np.argsort(self.group, kind="stable")

    @cached_property
    def start(self) -> np.ndarray:
        """In that order, the first crack of each group, and one past the last."""
        groups = np.arange(len(self.specimens) * len(self.windows) + 1)
        return np.searchsorted(self.group[self.order], groups)

    @property
    def counts(self) -> np.ndarray:
        """The cracks, as specimen × window."""
        return np.diff(self.start).reshape(-1, len(self.windows))

    @cached_property
    def places(self) -> tuple[np.ndarray, np.ndarray]:
        """In that order, each crack's position in cells, and its covariates times a cell's area."""
        xy = self.xy[self.order]
        window = self.group[self.order] % len(self.windows)
        design = self.raster[self.layout.pixels_of(xy, window)] * self.layout.cell**2
        return self.layout.in_cells(xy, window), np.ascontiguousarray(design)

    @cached_property
    def raster(self) -> np.ndarray:
        """The covariates, as pixel × covariate."""
        return self.layout.filled(self.covariates.table.to_numpy(float))

    @cached_property
    def integrals(self) -> np.ndarray:
        """Their integrals, as window × covariate."""
        weighted = self.raster.T * self.layout.cover * self.layout.pixel**2
        return np.array([image.sum(axis=(1, 2)) for image in self.layout.images(weighted)])


def _density(cracks: int, specimens: int, windows: pd.Series) -> float:
    return (cracks + 1) / (specimens * shapely.area(windows.to_numpy()).sum())

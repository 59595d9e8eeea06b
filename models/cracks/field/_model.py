"""The model of crack positions: chapter 5 of Heron's thesis on bone cement."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from ....inference import compat
from ...base import (
    Checks,
    Findings,
    Observations,
    Priors,
    PriorsLike,
    choice,
    pooled,
    probabilities,
    some,
    thinning,
)
from ..causes import count_intervals, poisson_replicates
from ..columns import LATENT
from ..lengths import length_unit
from ..maps import plot_views
from . import _answers, _checks, _findings, _plots, _priors, _records
from ._covariates import Resolved
from ._data import CrackMap
from ._records import Kept
from ._sampled_model import SampledField

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class CrackField(SampledField):
    """Cracks as a Poisson process of intensity Λ(x) = β·covariates(x) + ∫ k(x, s) Γ(ds).

    Γ is a Gamma random field of each specimen and window, and k a Gaussian kernel of width ρ. The posterior
    has ``beta``, ``rho``, each window's ``expected_cracks`` and, unless they are fixed, the field's
    ``latent_shape`` for each unit of area and its ``latent_rate``. The group ``field`` holds the Gamma field
    for a thinned set of draws. The declaration names ``expected_cracks`` too, and holds the
    ``covariate_integrals`` as data.

    Parameters
    ----------
    cracks
        ``x`` and ``y`` of each crack that began under load and, if there are several, ``specimen``.
    windows
        The polygons that were inspected, holes allowed: one, a list, a mapping from their names, or a
        table of their corners, with ``window``, ``x``, ``y`` and any ``hole``.
    covariates
        Non-negative, and known all over the windows: a frame of ``x``, ``y`` and values to interpolate,
        a function of arrays x and y that returns a frame, or a mapping from names to such functions.
    specimens
        The names of all specimens, needed if one has no cracks.
    tolerance
        A crack outside every window is an error, unless it is within this distance of one.
    priors, unit
        As for :class:`CrackCounts`. The hyperparameters are ``beta_shape``, ``beta_rate``, ``rho``,
        ``rho_spread``, ``latent_shape``, ``latent_shape_spread``, ``latent_rate`` and ``latent_rate_spread``.
        A distribution replaces the prior of ``beta``, ``rho``, ``latent_shape`` or ``latent_rate``.
    cell, margin
        The side of the field's cells, which must be below ρ, and how far the field reaches beyond a window.
        Unless they are given, a fit widens the margin until it suits ρ, and then coarsens the cells too.
    truncation
        The share of the field's mean mass that ``sampler="paper"`` leaves out.

    Examples
    --------
    >>> cracks = pd.DataFrame({"x": [1.0, 1.2, 7.0], "y": [2.0, 2.1, 4.0]})
    >>> model = CrackField(cracks, [shapely.box(0, 0, 8, 5)], {"tension": lambda x, y: x / 2})
    >>> model.covariates
    ['tension']
    >>> idata = model.fit(200, random_seed=1)
    >>> density = model.intensity([1.0, 4.0], [2.0, 2.0])
    """

    title = "Crack initiation in a continuous field"

    def __init__(
        self,
        cracks: pd.DataFrame,
        windows: Any,
        covariates: Any = None,
        *,
        specimens: Any = None,
        tolerance: float = 0.0,
        priors: PriorsLike = None,
        cell: float | None = None,
        margin: float | None = None,
        truncation: float = 1e-3,
        unit: str | None = None,
    ) -> None:
        self.truncation = float(probabilities(truncation, "truncation"))
        self.unit = length_unit(unit, {"cracks": cracks, "windows": windows, "covariates": covariates})
        rho = partial(_priors.rho_median, priors, self.unit)
        self._set_data(CrackMap.of(cracks, windows, covariates, specimens, tolerance, rho, cell, margin))
        self._priors = Priors(_priors.table(self._data, self.unit), priors)

    def intensity(self, x: Any, y: Any, *, part: str = "total") -> xr.DataArray:
        """The posterior mean of the cracks per unit area, as specimen × point; NaN outside the windows.

        ``part`` is ``"total"``, ``"latent"`` or the name of a covariate.
        """
        choice(part, "part", ("total", LATENT, *self.covariates))
        beta = self._parameter_draws.beta.mean(axis=0)
        parts = self._fields["mean_by_width"]
        return _answers.intensity(self._data, self._kernel_data, beta, parts, x, y, part)

    def field(self) -> xr.DataArray:
        """The posterior mean of the Gamma field's mass, as specimen × cell, with each cell's place."""
        return self._fields["mean_by_width"].astype(float).sum("width").rename("field")

    def residuals(self, regions: Any = None) -> pd.DataFrame:
        """By specimen and region: its place, the ``observed`` and ``expected`` cracks, and the ``residual``.

        That is the posterior mean of (N − Λ)/√Λ. ``regions`` are polygons, or the frame of ``cut_regions``.
        """
        return _answers.residuals(self._data, self._kept, _answers.regions_or_default(self.windows, regions))

    def predict(self, prob: float = 0.95) -> pd.DataFrame:
        """Each specimen's predictive total of cracks, in the columns of :meth:`CrackCounts.predict`."""
        table = count_intervals(self._expected(), prob)
        table.insert(0, "observed", self._data.counts.sum(axis=1))
        return table.set_axis(self.specimens)

    def new_cracks(
        self,
        rng: np.random.Generator | int | None = None,
        *,
        random_seed: np.random.Generator | int | None = None,
    ) -> pd.DataFrame:
        """The cracks that begin under load in an untested specimen, under one random posterior draw.

        Gives each crack's ``x``, ``y`` and covariates. ``rng`` is another name for ``random_seed``.
        """
        rng = np.random.default_rng(rng if random_seed is None else random_seed)
        return self._new_specimens.cracks(self._parameter_draws.random(rng), rng)

    def plot(self, values: str = "intensity") -> Figure:
        """Maps of the posterior mean ``"intensity"`` with the cracks, or of the Gamma ``"field"``."""
        if choice(values, "values", ("intensity", "field")) == "field":
            return _plots.maps(self._data, self.field().to_numpy(), values, self.unit)
        image = _answers.mean_image(
            self._data, self._parameter_draws.beta.mean(axis=0), self._fields["mean_by_width"]
        )
        return _plots.maps(self._data, image, values, self.unit)

    def plot_cracks(self, regions: Any = None) -> Figure:
        """Each specimen's cracks, beside their counts by region. It needs no fit."""
        return _plots.cracks(self._data, _answers.regions_or_default(self.windows, regions), self.unit)

    def plot_field_range(self, *, ax: Axes | None = None) -> Figure:
        """Box plots of the cells' mean masses in each specimen."""
        return _plots.field_range(self.specimens, self.field().to_numpy(), ax)

    def plot_residuals(self, regions: Any = None) -> Figure:
        """The regions, and their residuals against the expected count, the specimen and the window."""
        shapes = _answers.regions_or_default(self.windows, regions)
        return _plots.residuals(self._data, shapes, self.residuals(shapes), self.unit)

    def plot_predictive(self, prob: float = 0.95, *, ax: Axes | None = None) -> Figure:
        """Each specimen's total of cracks against its predictive interval."""
        return _plots.totals(self.predict(prob), prob, ax)

    def findings(self, regions: Any = None) -> Findings:
        """The causes, maps and checks, with the residuals in these ``regions``."""
        findings = self._causes()
        shapes = _answers.regions_or_default(self.windows, regions)
        truncation = self.truncation if self.settings.get("sampler") == "paper" else None
        _findings.add_maps(findings, self._data, self.plot, truncation, self.unit)
        _findings.add_residuals(
            findings, self._data, shapes, self.residuals(shapes), self.predict(), self.unit
        )
        return findings

    def loo(self) -> Any:
        """Leave-one-tile-out scores in ArviZ's type, from the kept fields. ``fit(fields=…)`` keeps more."""
        self.log_likelihood()
        return compat.az.loo(self.idata, pointwise=True, reff=1.0)

    def make_checks(self, rng: np.random.Generator, refit: bool) -> Checks:
        checks, views = _checks.checks(self._data, self._parameter_draws, self.unit, rng)
        return Checks(checks, partial(plot_views, views))

    def arguments(self) -> dict[str, Any]:
        windows = self.windows.map(lambda shape: shapely.to_wkt(shape, rounding_precision=-1))
        table, pixels, adapt = self._data.covariates
        given = {
            "cracks": self.cracks,
            "windows": windows,
            "covariates": table,
            "pixels": pixels,
            "adapt": adapt,
        }
        names = ("specimens", "cell", "margin", "truncation", "unit")
        return given | {name: getattr(self, name) for name in names} | {"priors": self._priors}

    @classmethod
    def restore(cls, arguments: dict[str, Any]) -> Self:
        given = dict(arguments)
        grid = {name: given.pop(name) for name in ("pixels", "adapt") if name in given}
        return cls(covariates=Resolved(given.pop("covariates"), **grid), **given)

    def _poisson_means(self) -> tuple[str, np.ndarray, xr.DataArray]:
        _ = self._fields  # This adds expected_cracks to a fit that lacks it.
        return "cracks", self._data.counts, self._posterior["expected_cracks"]

    def _expected(self) -> np.ndarray:
        """Each specimen's cracks, as draw × specimen."""
        return self._poisson_means()[2].to_numpy().sum(axis=-1).reshape(-1, len(self.specimens))

    def _expected_by_cause(self) -> np.ndarray:
        expected = self._expected()
        from_covariates = self._parameter_draws.beta * self._data.integrals.sum(axis=0)
        latent = np.maximum(expected - from_covariates.sum(axis=1, keepdims=True), 0)
        return np.dstack([np.repeat(from_covariates[:, None], expected.shape[1], axis=1), latent])

    def _data_in_words(self) -> str:
        specimens = some(len(self.specimens), "specimen")
        return f"{some(len(self.cracks), 'crack')} in {specimens} of {some(len(self.windows), 'window')}"

    def _observed(self) -> Observations:
        data = self._data
        tiles = _answers.Tiles(data)

        def kept(posterior: xr.Dataset) -> Kept:
            fields = self._fields["field"].sel(draw=posterior["draw"])
            return Kept(fields, self._draws_in(posterior))

        def log_likelihood(posterior: xr.Dataset) -> np.ndarray:
            pointwise = tiles.log_likelihood(self._kernel_data, kept(posterior))["cracks"]
            return pooled(pointwise).reshape(-1, tiles.counts.size)

        def replicate(posterior: xr.Dataset, rng: np.random.Generator) -> np.ndarray:
            if "expected_cracks" in posterior:
                draws = kept(posterior).each_draw(data.layout.cell)
            else:  # These are draws of the prior, which come without fields.
                draws = _records.with_new_fields(data, self._draws_in(posterior), rng)
            means = _answers.expected_counts(data, draws, tiles.shapes)
            return poisson_replicates(means.reshape(-1, tiles.counts.size), rng)

        return Observations(
            xr.DataArray(tiles.counts.ravel(), {"observation": np.arange(tiles.counts.size)}, name="cracks"),
            "the number and the places of a specimen's cracks in each small tile, given the parameters and "
            "the field. The observed values and their replicates are the numbers of cracks",
            log_likelihood,
            replicate,
        )

    def _scored_draws(self, observations: Observations) -> np.ndarray:
        with_field = self._posterior.get_index("draw").get_indexer(self._kept.fields["draw"].to_numpy())
        room = len(super()._scored_draws(observations))
        return with_field[thinning(len(with_field), room)]

    def _latent_size(self) -> int:
        return int(len(self.specimens) * self._data.layout.first[-1])

    def _draw_latents(self, posterior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        return self._fields[["field"]].sel(draw=posterior["draw"])

    def _log_likelihood(self) -> xr.Dataset:
        return _answers.Tiles(self._data).log_likelihood(self._kernel_data, self._kept)

    def _total_log_likelihood(self) -> np.ndarray:
        totals = self._log_likelihood()["cracks"].sum(("specimen", "tile")).to_numpy().ravel()
        means = _answers.mean_log_likelihood(totals, self._kept.draws, self._parameter_draws)
        return means.reshape(self._posterior["rho"].shape)

    def _observations(self) -> list[np.ndarray]:
        outlines = shapely.get_coordinates(self.windows.to_numpy())
        return [self.cracks[["x", "y"]].to_numpy(), self._data.start, outlines]

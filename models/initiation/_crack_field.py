"""The continuous initiation model: chapter 5 of Heron's thesis on bone cement."""

from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import pymc as pm
import shapely
import xarray as xr
from matplotlib.figure import Figure

from ...datasets.bone_cement._geometry import place, polygons, specimens_of
from ...inference import compat
from ...inference.compat import InferenceData
from ...inference.initiation._grid import Pattern, tabulate_exposure
from ...inference.initiation._moves import RATE, SHAPE
from ...inference.initiation._steps import AtomsStep, FieldStep, dispersed, named
from ..base import Findings, Sampler, choice, numbers, probabilities, same_rows, warn
from . import _covariates, _field_answers, _field_plots, _findings, _priors
from ._field_declaration import declare
from ._layout import Layout, default_cell
from ._recorder import Recorder
from ._shared import Initiation, coordinate, count_intervals

_FIELDS = 200


class CrackField(Initiation):
    """Cracks as a Poisson process of intensity Λ(x) = β·covariates(x) + ∫ k(x, s) Γ(ds).

    Γ is a Gamma random field of each specimen and window, and k a Gaussian kernel of width ρ. The posterior
    has ``beta``, ``rho``, each window's ``expected_cracks`` and, unless they are fixed, the field's
    ``latent_shape`` for each unit of area and its ``latent_rate``. The group ``field`` has thinned fields.

    Parameters
    ----------
    cracks
        ``x`` and ``y`` of each crack that began under load and, if there are several, ``specimen``.
    windows
        The polygons that were inspected, holes allowed: one, a list, or a mapping from their names.
    covariates
        Non-negative, and known all over the windows: a frame of ``x``, ``y`` and values to interpolate,
        a function of arrays x and y that returns a frame, or a mapping from names to such functions.
    specimens
        The names of all specimens, needed if one has no cracks.
    tolerance
        A crack outside every window is an error, unless it is within this distance of one.
    priors, unit
        As for :class:`CrackCounts`.
    cell, margin
        The side of the field's cells, which must be below ρ, and how far the field reaches beyond a window.
    truncation
        The share of the field's mean mass that ``sampler="paper"`` leaves out.

    Examples
    --------
    >>> cracks = pd.DataFrame({"x": [1.0, 1.2, 7.0], "y": [2.0, 2.1, 4.0]})
    >>> CrackField(cracks, [shapely.box(0, 0, 8, 5)], {"tension": lambda x, y: x / 2}).covariates
    ['tension']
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
        priors: _priors.Priors = None,
        cell: float | None = None,
        margin: float | None = None,
        truncation: float = 1e-3,
        unit: str | None = None,
    ) -> None:
        self.windows, self.unit = polygons(windows), unit
        self.truncation = float(probabilities(truncation, "truncation"))
        window, xy = place(cracks, self.windows, tolerance)
        self.specimens, specimen = specimens_of(cracks, specimens)
        if "initial_length" in cracks and (early := cracks["initial_length"].notna().sum()):
            warn(f"{early} cracks have an 'initial_length', yet count as begun under load. Leave them out.")
        self.cracks = pd.DataFrame(xy, cracks.index, ["x", "y"]).assign(specimen=self.specimens[specimen])
        self._group = specimen * len(self.windows) + window
        self._order = np.argsort(self._group, kind="stable")

        density = (len(xy) + 1) / (len(self.specimens) * shapely.area(self.windows.to_numpy()).sum())
        default, paper = ((density**-0.5, 1.0), (density / 6, 1.5), (1 / 3, 1.5)), (0.6, 1.0)
        rho = _priors.rho_median(priors, density**-0.5)
        self.margin = 2.5 * min(rho, _extent(self.windows) / 5) if margin is None else float(margin)
        if cell is None:
            cell = default_cell(xy, self._group, self.windows, len(self.specimens), rho, self.margin)
        self.cell = float(cell)
        self._layout = layout = Layout(self.windows, self.cell, self.margin)
        self._probed = _covariates.evaluate(covariates, layout.probes())
        self.covariates, self._raster = (
            list(self._probed.columns),
            layout.filled(self._probed.to_numpy(float)),
        )
        weighted = self._raster.T * layout.cover * layout.pixel**2
        self._integrals = np.array([image.sum(axis=(1, 2)) for image in layout.images(weighted)])
        totals = dict(zip(self.covariates, len(self.specimens) * self._integrals.sum(axis=0), strict=True))
        self._priors = _priors.resolve(priors, totals, len(xy), default, paper)
        self._prior = _priors.as_prior(self._priors)

    def intensity(self, x: Any, y: Any, *, part: str = "total") -> xr.DataArray:
        """The posterior mean of the cracks per unit area, as specimen × point; NaN outside the windows.

        ``part`` is ``"total"``, ``"latent"`` or the name of a covariate.
        """
        choice(part, "part", ("total", "latent", *self.covariates))
        same_rows(x=np.ravel(x), y=np.ravel(y))
        xy = np.column_stack([numbers(np.ravel(x), "x"), numbers(np.ravel(y), "y")])
        window = self._layout.windows_of(xy)
        inside, found = window >= 0, np.full((len(self.specimens), len(xy)), np.nan)
        beta = self._shared_draws()[0].mean(axis=0) * [part in ("total", name) for name in self.covariates]
        found[:, inside] = self._raster[self._layout.pixels_of(xy[inside], window[inside])] @ beta
        if part in ("total", "latent"):
            fields = self._fields["mean_by_width"]
            found[:, inside] += _field_answers.mean_intensity(self, xy[inside], window[inside], fields)
        coords = {"specimen": coordinate(self.specimens), "x": ("point", xy[:, 0]), "y": ("point", xy[:, 1])}
        return xr.DataArray(found, coords, ("specimen", "point"), "intensity")

    def field(self) -> xr.DataArray:
        """The posterior mean of the Gamma field's mass, as specimen × cell, with each cell's place."""
        return self._fields["mean_by_width"].astype(float).sum("width").rename("field")

    def residuals(self, regions: Any = None) -> pd.DataFrame:
        """By specimen and region: its place, the ``observed`` and ``expected`` cracks, and the ``residual``.

        That is the posterior mean of (N − Λ)/√Λ. ``regions`` are polygons, or the frame of ``cut_regions``.
        """
        return _field_answers.residuals(self, _field_answers.regions_or_default(self, regions))

    def predict(self, prob: float = 0.95) -> pd.DataFrame:
        """Each specimen's predictive total of cracks, in the columns of :meth:`CrackCounts.predict`."""
        table = count_intervals(self._expected(), prob)
        table.insert(0, "observed", np.diff(self._data.start[:: len(self.windows)]))
        return table.set_axis(self.specimens)

    def plot(self, values: str = "intensity") -> Figure:
        """Maps of the posterior mean ``"intensity"`` with the cracks, or of the Gamma ``"field"``."""
        return _field_plots.maps(self, choice(values, "values", ("intensity", "field")))

    def plot_cracks(self, regions: Any = None) -> Figure:
        """Each specimen's cracks, beside their counts by region. It needs no fit."""
        return _field_plots.cracks(self, _field_answers.regions_or_default(self, regions))

    def plot_field_range(self) -> Figure:
        """Box plots of the cells' mean masses in each specimen."""
        return _field_plots.field_range(self)

    def plot_residuals(self, regions: Any = None) -> Figure:
        """The regions, and their residuals against the expected count, the specimen and the window."""
        shapes = _field_answers.regions_or_default(self, regions)
        return _field_plots.residuals(self, shapes, self.residuals(shapes))

    def plot_predictive(self, prob: float = 0.95) -> Figure:
        """Each specimen's total of cracks against its predictive interval."""
        return _field_plots.totals(self.predict(prob), prob)

    def findings(self, regions: Any = None) -> Findings:
        """The causes, maps and checks, with the residuals in these ``regions``."""
        return _findings.of_field(self, _field_answers.regions_or_default(self, regions))

    def describe_priors(self) -> list[str]:
        latent = "The field's mass in any area A ~ Gamma(latent_shape × A, latent_rate)."
        return _priors.describe(self._priors, self.covariates, latent)

    def sample_prior_predictive(self, draws: int = 1000, *, random_seed: int | None = None) -> InferenceData:
        """Draws of the parameters and of each window's count under the prior. The fields are not kept."""
        names = [*self._recorded(), "cracks"]
        drawn = pm.sample_prior_predictive(
            draws, model=self.pymc_model, var_names=names, random_seed=random_seed
        )
        return drawn if self.idata is None else self._extend(drawn, "prior", "prior_predictive")

    def sample_posterior_predictive(self, *, random_seed: int | None = None) -> InferenceData:
        """The fit, with a replicate of each window's count for each draw as its ``posterior_predictive``."""
        self._declaration.check()
        self._summarise()
        expected = self._posterior["expected_cracks"]
        counts = expected.copy(data=np.random.default_rng(random_seed).poisson(expected))
        compat.set_group(self.idata, "posterior_predictive", xr.Dataset({"cracks": counts}))
        return self.idata

    def loo(self) -> Any:
        """Leave-one-tile-out scores in ArviZ's type, from the kept fields. ``fit(fields=…)`` keeps more."""
        self.log_likelihood()
        return compat.az.loo(self.idata, pointwise=True, reff=1.0)

    @cached_property
    def _data(self) -> Pattern:
        layout, group = self._layout, self._group[self._order]
        xy, window = self.cracks[["x", "y"]].to_numpy()[self._order], group % len(self.windows)
        return Pattern(
            layout.in_cells(xy, window),
            np.ascontiguousarray(self._raster[layout.pixels_of(xy, window)] * self.cell**2),
            np.searchsorted(group, np.arange(len(self.specimens) * len(self.windows) + 1)),
            len(self.specimens) * self._integrals.sum(axis=0),
            layout.shape,
            layout.first,
            tabulate_exposure(list(layout.images(layout.cover))),
            self.cell,
        )

    def declare(self) -> None:
        coords = {"specimen": coordinate(self.specimens), "window": coordinate(self.windows.index)}
        coords |= {"cell": np.arange(self._layout.first[-1])}
        pm.modelcontext(None).add_coords(coords | ({"covariate": self.covariates} if self.covariates else {}))
        declare(self._data, self._layout, self._integrals, self._prior)

    def make_steps(self, sampler: str) -> list[Any]:
        if sampler == "paper":
            return [AtomsStep(self._declaration, self._data, self._prior, self.truncation)]
        return [FieldStep(self._declaration, self._data, self._prior)]

    def _sample_defaults(self, sampler: str) -> dict[str, Any]:
        return {"target_accept": 0.95} if sampler == "pymc" else {"tune": 150 if sampler == "auto" else 1000}

    def _start(self, rng: np.random.Generator) -> dict[str, Any] | None:
        beta, theta = dispersed(self._prior, rng)
        level = theta[SHAPE] - theta[RATE] + 2 * np.log(self.cell)
        return named(beta, theta, self._prior) | {
            "log_field": np.full((len(self.specimens), self._layout.first[-1]), level)
        }

    def _recorded(self) -> list[str]:
        return [rv.name for rv in self.pymc_model.unobserved_RVs if rv.name != "log_field"]

    def _sampler(self, sampler: str, rng: np.random.Generator, options: dict[str, Any]) -> Sampler:
        return lambda draws: self._sample(sampler, rng, options | {"draws": draws})

    def _sample(self, sampler: str, rng: np.random.Generator, options: dict[str, Any]) -> InferenceData:
        fields, theirs = options.pop("fields", _FIELDS), options.pop("callback", None)
        if not fields >= 1:
            raise ValueError(f"'fields' must be at least 1, but is {fields}.")
        if options.get("nuts_sampler", "pymc") != "pymc":  # These take no callback, and keep every field.
            idata = super()._sampler(sampler, rng, options)(options["draws"])
            self._attach(idata, self._replay(idata, int(fields)))
            return idata
        recorder = Recorder(self._data, options["chains"], options["draws"], int(fields))

        def callback(trace: Any, draw: Any) -> None:
            if not draw.tuning:
                recorder.record(draw.chain, np.exp(draw.point["rho_log__"]), draw.point["log_field"])
            if theirs is not None:
                theirs(trace=trace, draw=draw)

        names = list(dict.fromkeys([*self._recorded(), *options.get("var_names", ())]))
        options = options | {"var_names": names, "callback": callback}
        idata = super()._sampler(sampler, rng, options)(options["draws"])
        self._attach(idata, recorder)
        return idata

    def _replay(self, idata: InferenceData, fields: int) -> Recorder:
        posterior = compat.group(idata, "posterior")
        recorder = Recorder(self._data, posterior.sizes["chain"], posterior.sizes["draw"], fields)
        for at, rho in np.ndenumerate(posterior["rho"].to_numpy()):
            recorder.record(at[0], rho, posterior["log_field"].to_numpy()[at])
        return recorder

    def _attach(self, idata: InferenceData, recorder: Recorder) -> None:
        """Add the group ``field`` and the variable ``expected_cracks`` to a fit."""
        posterior, (xy, window) = compat.group(idata, "posterior"), self._layout.centres()
        labels = {"specimen": coordinate(self.specimens), "window": coordinate(self.windows.index)}
        cells = {
            "x": ("cell", xy[:, 0]),
            "y": ("cell", xy[:, 1]),
            "window": ("cell", labels["window"][window]),
        }
        expected, fields = recorder.results(posterior, {"specimen": labels["specimen"]} | cells)
        if self.covariates:
            expected = expected + (posterior["beta"].to_numpy() @ self._integrals.T)[:, :, None]
        variable = xr.DataArray(expected, labels, ("chain", "draw", "specimen", "window"))
        compat.set_group(idata, "posterior", posterior.assign(expected_cracks=variable))
        compat.set_group(idata, "field", fields)

    def _finish(self, idata: InferenceData) -> None:
        for message in _findings.grid_cautions(self, compat.group(idata, "posterior")["rho"].to_numpy()):
            warn(message)

    def _summarise(self) -> None:
        """Complete a result of plain ``pm.sample`` that the user has made this model's ``idata``."""
        if "field" not in compat.groups(self._fitted):
            self._attach(self.idata, self._replay(self.idata, _FIELDS))

    @property
    def _fields(self) -> xr.Dataset:
        self._summarise()
        return compat.group(self.idata, "field")

    def _expected(self) -> np.ndarray:
        self._summarise()
        return self._draws("expected_cracks").sum(axis=-1)

    def _expected_by_cause(self) -> np.ndarray:
        expected = self._expected()
        measured = self._shared_draws()[0] * self._integrals.sum(axis=0)
        latent = np.maximum(expected - measured.sum(axis=1, keepdims=True), 0)
        return np.dstack([np.repeat(measured[:, None], expected.shape[1], axis=1), latent])

    @cached_property
    def _new_specimens(self) -> _field_answers.NewSpecimens:
        return _field_answers.NewSpecimens(self)

    def _new_cracks(self, rng: np.random.Generator) -> pd.DataFrame:
        """A new specimen's load-cracks under one random posterior draw: ``x``, ``y`` and the covariates."""
        beta, rest = self._shared_draws()
        rho, shape, rate = rest[at := rng.integers(len(beta))]
        return self._new_specimens.draw(beta[at], rho, shape, rate, rng)

    def _log_likelihood(self) -> xr.Dataset:
        return _field_answers.log_likelihood(self)

    def _observations(self) -> list[np.ndarray]:
        outlines = shapely.get_coordinates(self.windows.to_numpy())
        return [self.cracks[["x", "y"]].to_numpy(), self._data.start, outlines]

    def arguments(self) -> dict[str, Any]:
        windows = self.windows.map(lambda shape: shapely.to_wkt(shape, rounding_precision=-1))
        given = {"cracks": self.cracks, "windows": windows, "covariates": self._probed}
        names = ("specimens", "priors", "cell", "margin", "truncation", "unit")
        return given | {name: getattr(self, name) for name in names}

    @classmethod
    def restore(cls, arguments: dict[str, Any]) -> Self:
        covariates = _covariates.Resolved(arguments.pop("covariates"))
        return cls(covariates=covariates, **arguments)


def _extent(windows: pd.Series) -> float:
    bounds = shapely.bounds(windows.to_numpy())
    return float((bounds[:, 2:] - bounds[:, :2]).max())

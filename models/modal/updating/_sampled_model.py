"""What the base class needs of the updating model: its declaration, samplers, checks and saved form."""

from collections.abc import Mapping
from functools import partial
from typing import Any, Self

import numpy as np
import xarray as xr
from scipy import sparse

from ....inference.modal.updating import (
    Basin,
    JumpingSampler,
    Shared,
    SharedSampler,
    SharedStep,
    Target,
    UpdatingSampler,
    UpdatingStep,
    find_basins,
    pointwise,
    probable,
    tempered,
    unpack,
)
from ...base import (
    Checks,
    Model,
    Observations,
    PriorsLike,
    Sampler,
    some,
)
from ..structure import Structure
from . import _checks, _plots, _priors, _residuals
from ._answers import Fit
from ._data import Survey
from ._declaration import declare
from ._features import Features
from ._kernel_prior import kernel_prior
from ._measurements import Measurements

_SUMMARY_ORDER = (
    "mu_theta",
    "slope_theta",
    "sd_occasion",
    "corr_occasion",
    "sd_theta",
    "corr_theta",
    "frequency_discrepancy",
    "shape_discrepancy",
    "sd_shared_frequency",
    "sd_shared_shape",
    "shared_common",
    "shared_frequency",
    "shared_shape",
    "occasion_effect",
    "theta",
)


class SampledUpdating(Model):
    """The hooks of :class:`Model`. ``ModalUpdating`` adds the constructor and the user's questions."""

    # What the search for the posterior's local modes found, once it has run.
    _found_basins: list[Basin] | None = None

    @property
    def structure(self) -> Structure:
        """The finite-element model."""
        return self._survey.structure

    @property
    def modes(self) -> xr.Dataset:
        """A copy of the measured frequencies and unit shapes, with their uncertainties."""
        return self._survey.modes.copy(deep=True)

    def describe_inputs(self) -> dict[str, str]:
        structure = self.structure
        inputs = {name: text for name, text in super().describe_inputs().items() if name in ("model", "data")}
        inputs["structure"] = (
            f"{some(structure.dofs, 'DOF')}, with factors on {', '.join(structure.parameters)}"
        )
        inputs["covariates"] = ", ".join(map(str, self._survey.covariates)) or "none"
        inputs["discrepancy"] = (
            "partly shared by the tests" if self._survey.shared else "independent from test to test"
        )
        return inputs

    def declare(self) -> None:
        declare(self._features, self._priors)

    def make_steps(self, sampler: str) -> list[Any]:
        # The paper's tempering is no step, so there is only the one.
        if self._survey.shared:
            return [
                SharedStep(self._declaration, self._shared_sampler(), bool(self._survey.labels["sensor"]))
            ]
        return [UpdatingStep(self._declaration, self._searched_sampler())]

    def make_checks(self, rng: np.random.Generator, refit: bool) -> Checks:
        fit = self._fit_values
        found = _residuals.residuals(fit)
        return Checks(_checks.checks(fit, found, rng), partial(_plots.residuals, found))

    def _set_up(self, survey: Survey, priors: Any) -> None:
        self._survey = survey
        self._features = Features(survey)
        self._priors = _priors.priors_for(survey, priors)

    def _merged(self, priors: PriorsLike) -> Any:
        if isinstance(priors, Mapping) and isinstance(self.priors, Mapping):
            return _priors.without_other_kind(super()._merged(None), priors) | dict(priors)
        return super()._merged(priors)

    def _need_papers_model(self, method: str) -> None:
        if self._survey.shared:
            raise ValueError(
                f"{method} is for the paper's model, which has no shared discrepancy. Use fit() with its "
                "default sampler, or leave out 'shared_discrepancy'."
            )

    @property
    def _target(self) -> Target:
        return self._features.target(kernel_prior(self._priors))

    @property
    def _fit_values(self) -> Fit:
        return Fit(self._features, {str(name): self._draws(str(name)) for name in self._posterior.data_vars})

    def _updating_sampler(self) -> UpdatingSampler:
        return UpdatingSampler(self._features.forward, self._target, self._features.reduction.start)

    @property
    def _basins(self) -> list[Basin]:
        """The search has a fixed seed, so that a saved fit finds the same basins again."""
        if self._survey.shared:  # The shared discrepancy takes up what the model cannot match.
            return []
        sampler = self._updating_sampler()
        if self._found_basins is None:
            self._found_basins = find_basins(sampler, np.random.default_rng(0))
        return self._found_basins

    def _searched_sampler(self) -> UpdatingSampler | JumpingSampler:
        basins = self._basins
        return JumpingSampler(probable(basins)) if basins else self._updating_sampler()

    def _shared_sampler(self) -> SharedSampler:
        features = self._features
        kinds = ("frequency", "shape") if self._survey.labels["sensor"] else ("frequency",)
        medians = np.array([self._priors[f"shared_{kind}_scale"] for kind in kinds])
        common_sd = float(self._priors["shared_common_scale"])
        shared = Shared(features.loadings(features.typical), medians, _priors.SHARED_SPREAD, common_sd)
        return SharedSampler(self._updating_sampler(), shared, features.reduction.start)

    def _transient(self) -> dict[str, Any]:
        return super()._transient() | {"_found_basins": None}

    def _sample_defaults(self, sampler: str) -> dict[str, Any]:
        if sampler == "pymc":
            return {"init": "adapt_diag", "target_accept": 0.95}
        return {"tune": 300 if sampler == "auto" else 0}

    def _start(self, rng: np.random.Generator) -> dict[str, Any] | None:
        return unpack(*self._searched_sampler().start(rng), self._target)

    def _sampler(self, sampler: str, rng: np.random.Generator, options: dict[str, Any]) -> Sampler:
        if sampler != "paper":
            return super()._sampler(sampler, rng, options)
        self._need_papers_model("Tempering")
        if options.get("cores") != 1:  # Compile the kernels once here, not in every worker.
            updating_sampler = self._updating_sampler()
            updating_sampler.tune(*updating_sampler.start(rng), 1, rng)
        return lambda draws: tempered(
            self._declaration.model, self._updating_sampler(), options | {"draws": draws}
        )

    def _parameters(self, posterior: xr.Dataset) -> xr.Dataset:
        parameters = self.structure.parameters
        hidden = ("vine", "vine_occasion")
        names = dict.fromkeys([*_SUMMARY_ORDER, *map(str, posterior.data_vars)])
        draws = posterior[[name for name in names if name not in hidden and name in posterior]]
        matrices = [name for name in ("corr_occasion", "corr_theta") if name in draws]
        if len(parameters) == 1 or not matrices:
            return draws.drop_vars(matrices)
        # Each correlation once, without the diagonal.
        rows, columns = np.tril_indices(len(parameters), -1)
        pairs = {
            name: (("chain", "draw", "pair"), draws[name].to_numpy()[..., rows, columns]) for name in matrices
        }
        return draws.assign(pairs).assign_coords(pair=_priors.pair_names(parameters))

    def _observed(self) -> Observations:
        return Measurements(self._features).observations()

    def _data_in_words(self) -> str:
        sets, modes, sensors = (len(self._survey.labels[axis]) for axis in ("dataset", "mode", "sensor"))
        shapes = f"with shapes at {some(sensors, 'sensor')}" if sensors else "without shapes"
        return f"{some(sets, 'data set')} of {some(modes, 'mode')}, {shapes}"

    def _observations(self) -> list[np.ndarray]:
        return [self._survey.modes[name].to_numpy() for name in ("frequency", "shape")]

    def _log_likelihood(self) -> xr.Dataset:
        features = self._features
        posterior = self._posterior
        fit = self._fit_values
        values = pointwise(features.data, fit.expected(), fit.discrepancies**2)
        coords = {"chain": posterior["chain"], "draw": posterior["draw"], "feature": features.names()}
        return xr.Dataset(
            {"features": (tuple(coords), values.reshape([len(c) for c in coords.values()]))}, coords
        )

    def arguments(self) -> dict[str, Any]:
        rows = sparse.coo_array(self._survey.rows)
        return {
            "structure": self.structure.stored(),
            "modes": self._survey.modes,
            "sensors": {"row": rows.row, "column": rows.col, "value": rows.data},
            "priors": self._priors,
            "min_mac": self._survey.min_mac,
            "shared_discrepancy": self._survey.shared,
        }

    @classmethod
    def restore(cls, arguments: dict[str, Any]) -> Self:
        structure = Structure.restore(arguments["structure"])
        modes = arguments["modes"]
        entries = arguments["sensors"]
        rows = sparse.csr_array(
            (entries["value"], (entries["row"], entries["column"])), (modes.sizes["sensor"], structure.dofs)
        )
        model = cls.__new__(cls)
        shared = bool(arguments.get("shared_discrepancy", False))
        model._set_up(Survey(structure, modes, rows, arguments["min_mac"], shared), arguments["priors"])
        return model

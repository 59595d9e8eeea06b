"""How the field model is sampled: the choice of its grid, and the record of its fields."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph.traversal import ancestors

from ....inference import compat
from ....inference.compat import InferenceData
from ....inference.cracks.field import AtomsStep, FieldStep, Pattern, initial_state
from ...base import (
    Sampler,
)
from ..initiation_model import Initiation
from . import _answers, _declaration, _records
from ._data import CrackMap
from ._records import Kept
from ._sampling import THREADED, on_threads, with_callback

# Tuning sweeps of the default sampler. Each is many updates, and only step sizes adapt.
_TUNE = 100
# The draws of each chain in a trial of the grid: enough for a rough median of ρ.
_TRIAL_DRAWS = 40
# The most times that a fit widens the margin. Each widens it by half at least.
_MAX_WIDENINGS = 4
# Before they are reweighted, this many times the fields are recorded, since they then count unequally.
_SPARE_FIELDS = 5


class SampledField(Initiation):
    """The part of :class:`CrackField` that makes the draws. A fit may change the grid, and so the data."""

    truncation: float
    _default_draws = 500
    _local_variables = ("log_field", "expected_cracks")
    # The number of fields that the present fit is to keep.
    _fields_to_keep = 0

    def declare(self) -> None:
        _declaration.declare(self._data, self._priors)

    @property
    def pymc_model(self) -> pm.Model:
        """The declaration. To use PyMC's tools on a fit, make it with ``fit(var_names=["log_field"])``."""
        if self.idata is not None:
            _records.add_summary(self.idata, self._data)  # An older saved fit has none.
        return super().pymc_model

    def make_steps(self, sampler: str) -> list[Any]:
        if sampler == "paper":
            return [AtomsStep(self._declaration, self._kernel_data, self._prior, self.truncation)]
        return [FieldStep(self._declaration, self._kernel_data, self._prior)]

    def _set_data(self, data: CrackMap) -> None:
        """Switch to these data, and drop everything that was computed from the earlier ones."""
        self._data = data
        self._declared = None
        self.cracks = data.cracks
        self.windows = data.windows
        self.specimens = data.specimens
        self.covariates = data.names
        self.cell = data.layout.cell
        self.margin = data.layout.margin
        for name in ("_kernel_data", "_new_specimens"):
            self.__dict__.pop(name, None)  # pyright: ignore[reportAttributeAccessIssue]

    @cached_property
    def _kernel_data(self) -> Pattern:
        return _answers.pattern(self._data)

    @cached_property
    def _new_specimens(self) -> _answers.NewSpecimens:
        return _answers.NewSpecimens(self._data)

    def _start(self, rng: np.random.Generator) -> dict[str, Any] | None:
        return initial_state(self._prior, self._kernel_data, rng)

    def _sample_defaults(self, sampler: str) -> dict[str, Any]:
        if sampler == "pymc":
            return {"target_accept": 0.95}
        return {"tune": _TUNE if sampler == "auto" else 1000}

    def _recorded(self) -> list[str]:
        return [name for name in self._declaration.names if name != "log_field"]

    def _stored_variables(self) -> list[str]:
        """Those that are recorded, and any that a user added."""
        return [rv.name for rv in self._declaration.model.unobserved_RVs if rv.name != "log_field"]

    def _sample_prior(self, draws: int, random_seed: int | None) -> InferenceData:
        """The parameters and each window's count. The fields are not kept."""
        names = [*self._stored_variables(), "cracks"]
        with compat.quietly():
            return pm.sample_prior_predictive(
                draws, model=self._declaration.model, var_names=names, random_seed=random_seed
            )

    def _fit(self, draws: int | None, sampler: str, options: dict[str, Any]) -> bool:
        before = dict(self.__dict__)
        try:
            return super()._fit(draws, sampler, options)
        finally:
            if self.idata is before.get("idata"):  # The fit failed: restore the earlier one's grid.
                self.__dict__ = before  # pyright: ignore

    def _scheme(self, sampler: str, given: dict[str, Any]) -> Sampler:
        given = dict(given)
        fields = given.pop("fields", _records.default_fields(self._data))
        if not fields >= 1:
            raise ValueError(f"'fields' must be at least 1, but is {fields}.")
        self._fields_to_keep = int(fields)

        if self._replaced and self._may_adapt_grid(self._options(sampler, given)):
            # The steps refuse this model, so the trial runs are of its twin, whose priors are much the same.
            twin = self._standard_twin()
            _, interrupted = twin._adapt_grid("auto", given | {"tune": _TUNE})
            if interrupted:
                raise KeyboardInterrupt
            if twin.margin != self.margin:
                self._set_data(twin._data)
        model = self._declaration.model
        if self._needs_other_scheme and model["log_field"] in set(ancestors(model.deterministics)):
            # A user's deterministics are computed after the draws are resampled, and these need the field.
            given["var_names"] = [*given.get("var_names", self._stored_variables()), "log_field"]
        return super()._scheme(sampler, given)

    def _standard_twin(self) -> Self:
        twin = super()._standard_twin()
        twin._fields_to_keep = _SPARE_FIELDS * self._fields_to_keep
        return twin

    def _select(self, idata: InferenceData, log_weights: np.ndarray, chosen: np.ndarray) -> InferenceData:
        chosen, fields = _records.resampled(
            self._kernel_data, idata, log_weights, chosen, self._fields_to_keep
        )
        selected = super()._select(idata, log_weights, chosen)
        _records.set_fields(selected, self._data, fields)
        return selected

    def _adopt(self, idata: InferenceData, source: Any) -> None:
        self._add_fields(idata)

    def _may_adapt_grid(self, options: dict[str, Any]) -> bool:
        """A new grid needs a new declaration, which a user's own terms and steps would not refer to."""
        if self._declaration.extended or "step" in options:
            return False
        return "margin" in self._data.covariates.adapt and options["tune"] >= _TRIAL_DRAWS

    def _sampler(self, sampler: str, rng: np.random.Generator, options: dict[str, Any]) -> Sampler:
        """Settle the grid by trial runs, and return a sampler that records the fields as it goes."""
        fields = self._fields_to_keep
        threaded = not self._declaration.extended and options.keys() <= THREADED
        # With a changed model, the grid is settled already, and its twin must keep to that.
        if self._may_adapt_grid(options) and not (self._is_standard_twin or self._needs_other_scheme):
            trial, interrupted = self._adapt_grid(sampler, options)
            # The last trial is the start of the fit, if that uses the same step.
            same_step = sampler == "auto" and type(self).make_steps is SampledField.make_steps
            if trial is not None and (interrupted or (threaded and same_step)):
                return trial

        model = self._declaration.model
        with model:  # Otherwise a model that is embedded somewhere would give the steps of that block.
            steps = self.steps(sampler) if threaded and sampler != "pymc" else []
        if len(steps) == 1 and isinstance(steps[0], FieldStep):
            return on_threads(model, steps[0], self._data, fields, options)
        options = options | {"var_names": options.get("var_names") or self._stored_variables()}
        pymc_sampler = partial(super()._sampler, sampler, rng)
        return with_callback(model, pymc_sampler, self._data, self._kernel_data, fields, options)

    def _adapt_grid(self, sampler: str, options: dict[str, Any]) -> tuple[Sampler | None, bool]:
        """Widen the margin until it suits ρ in a short run of the default sampler.

        Returns any run on the final grid, and whether the user interrupted it.
        """
        draws = min(options["draws"], _TRIAL_DRAWS)
        trial_options = {name: options[name] for name in THREADED & options.keys()}
        if sampler != "auto":
            trial_options["tune"] = _TUNE
        for _ in range(_MAX_WIDENINGS):
            step = FieldStep(self._declaration, self._kernel_data, self._prior)
            trial = on_threads(self._declaration.model, step, self._data, self._fields_to_keep, trial_options)
            idata = trial(draws)
            rho = compat.group(idata, "posterior")["rho"].to_numpy()
            if rho.size < draws * options["chains"]:
                if sampler != "auto":  # These draws are not of the sampler that was asked for.
                    raise KeyboardInterrupt
                return lambda draws, idata=idata: idata, True
            layout = self._data.layout.widened(rho, coarser="cell" in self._data.covariates.adapt)
            if layout is None:
                return trial, False
            covariates = self._data.covariates._replace(pixels=layout.pixels)
            self._set_data(replace(self._data, layout=layout, covariates=covariates))
        return None, False

    @property
    def _fields(self) -> xr.Dataset:
        """The group ``field``. A result of plain ``pm.sample`` that was made ``idata`` gains it here."""
        self._guard()
        self._add_fields(self._fitted)
        return compat.group(self.idata, "field")

    def _add_fields(self, idata: InferenceData) -> None:
        """Give draws that were made elsewhere the group ``field`` and the variable ``expected_cracks``."""
        if "field" in compat.groups(idata):
            return
        posterior = compat.group(idata, "posterior")
        if not _records.has_every_field(posterior):
            raise ValueError("These draws lack the field. Sample again, and keep the variable 'log_field'.")
        recorders = _records.replayed(self._kernel_data, posterior, _records.default_fields(self._data))
        _records.attach(idata, self._data, recorders)

    @property
    def _kept(self) -> Kept:
        return Kept.of(self._fields["field"], self._posterior, self._parameter_draws)

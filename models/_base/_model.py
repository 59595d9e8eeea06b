"""The interface of every model."""

import json
import os
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from matplotlib.figure import Figure

from ...inference import Declaration, _compat
from ...inference._compat import InferenceData
from ...inference._trace import quick_trace
from . import _parameter_plots, _storage
from ._convergence import ConvergenceWarning, Verdict, judge, summarise
from ._findings import Findings
from ._inputs import choice, probabilities, warn

_FAMILIES: dict[str, type["Model"]] = {}


class Model(ABC):
    """A PyMC declaration with hand-written steps, and the questions that it answers.

    Attributes
    ----------
    priors
        The hyperparameters in force, by name.
    idata
        The latest fit in ArviZ's own type, or ``None``.
    """

    title: ClassVar[str]
    _symbols: ClassVar[Mapping[str, str]] = {}
    priors: dict[str, Any]
    idata: InferenceData = None

    def __init_subclass__(cls) -> None:
        _FAMILIES[cls._stored_name()] = cls

    # What a family supplies.

    @abstractmethod
    def _declare(self) -> None:
        """Declare the variables, inside an open ``pm.Model``."""

    @abstractmethod
    def _steps(self, sampler: str) -> list[Any]:
        """New steps for ``"auto"`` or ``"paper"``, built on ``self._declaration``."""

    @abstractmethod
    def _arguments(self) -> dict[str, Any]:
        """What :meth:`_restore` rebuilds the model from, with the priors resolved to numbers."""

    @abstractmethod
    def describe_priors(self) -> list[str]:
        """The priors in words and symbols, a line each."""

    @abstractmethod
    def plot(self) -> Figure:
        """The model's main figure."""

    @abstractmethod
    def findings(self) -> Findings:
        """The answer, with the tables and figures of a report."""

    # What a family may replace.

    @classmethod
    def _restore(cls, arguments: dict[str, Any]) -> Self:
        return cls(**arguments)

    def _sample_defaults(self, sampler: str) -> dict[str, Any]:
        """Keywords of ``pm.sample`` that suit the family, such as ``tune`` and ``cores``."""
        return {}

    def _start(self, rng: np.random.Generator) -> dict[str, Any] | None:
        """A dispersed start for one chain of PyMC's own samplers; ``None`` leaves it to them."""
        return None

    def _finish(self, idata: InferenceData) -> None:  # noqa: B027
        """Amend a new fit in place, as by relabelling it."""

    def _parameters(self) -> xr.Dataset:
        """The draws that the summary shows and the verdict judges."""
        return self._posterior

    def _constants(self) -> Collection[str]:
        """Rows of the summary that the model itself holds constant."""
        return ()

    def _prior_distributions(self) -> Mapping[str, Any]:
        """SciPy distributions to draw beside the posteriors, by row of the summary."""
        return {}

    def _observations(self) -> list[np.ndarray]:
        """The arrays that two models must share to be compared."""
        model = self.pymc_model
        values = [model.rvs_to_values[rv] for rv in model.observed_RVs]
        return [np.asarray(v.data if hasattr(v, "data") else v.eval(mode="FAST_COMPILE")) for v in values]

    def _log_likelihood(self) -> xr.Dataset:
        return pm.compute_log_likelihood(
            self._fitted, model=self.pymc_model, extend_inferencedata=False, progressbar=False
        )

    def _sample(self, sampler: str, rng: np.random.Generator, options: dict[str, Any]) -> InferenceData:
        model = self.pymc_model
        if sampler == "pymc":
            starts = [self._start(rng) for _ in range(options["chains"])]
            options.setdefault("initvals", starts if any(starts) else None)
        else:
            options["step"] = self.steps(sampler)
            point = self._declaration.default_point
            if "var_names" not in options:
                options.setdefault("trace", quick_trace(model, point))
            if options.get("cores") != 1:  # Compile the kernels once here, not in every worker.
                for step in self.steps(sampler):
                    step.reset_tuning()
                    step.step(point)
        return pm.sample(model=model, **({"compute_convergence_checks": False} | options))

    # The interface.

    @property
    def pymc_model(self) -> pm.Model:
        """The declaration, which PyMC's own samplers and tools accept."""
        return self._declaration.model

    def steps(self, sampler: str = "auto") -> list[Any]:
        """The hand-written steps, for ``pm.sample(step=...)``. They refuse a changed model."""
        return self._steps(choice(sampler, "sampler", ("auto", "paper")))

    def fit(
        self,
        draws: int = 1000,
        *,
        chains: int = 4,
        sampler: str = "auto",
        random_seed: int | np.random.Generator | None = None,
        **options: Any,
    ) -> InferenceData:
        """Sample the posterior, keep it as ``idata`` and return it. Warns if it has not converged.

        Parameters
        ----------
        draws, chains
            The draws kept from each chain, and the number of chains.
        sampler
            ``"auto"`` is our fastest exact scheme, ``"paper"`` the paper's with its misprints mended,
            and ``"pymc"`` PyMC's own. All three have the same posterior.
        random_seed
            Without one a seed is drawn, and ``settings`` records it.
        **options
            Passed to ``pm.sample``: ``tune``, ``cores``, ``progressbar`` and so on.
        """
        choice(sampler, "sampler", ("auto", "paper", "pymc"))
        if draws < 1 or chains < 1 or (options.get("tune") or 0) < 0:
            raise ValueError("'draws' and 'chains' must be at least 1, and 'tune' at least 0.")
        if not isinstance(random_seed, int | np.integer):
            random_seed = int(np.random.default_rng(random_seed).integers(2**31))
        if random_seed < 0:
            raise ValueError(f"The seed must not be negative, but is {random_seed}.")
        self._declaration.check()
        options = {"tune": 1000} | self._sample_defaults(sampler) | options
        options |= {"draws": draws, "chains": chains, "random_seed": int(random_seed)}
        settings = {"sampler": sampler} | {k: options[k] for k in ("draws", "tune", "chains", "random_seed")}
        idata = self._sample(sampler, np.random.default_rng(random_seed), options)
        self._finish(idata)
        idata["posterior"].attrs["strucbayes_settings"] = json.dumps(settings, default=int)
        self.idata = idata
        if not (verdict := self.convergence()):
            warn(verdict.message, ConvergenceWarning)
        return idata

    @property
    def settings(self) -> dict[str, Any]:
        """The keywords of :meth:`fit` that repeat the fit: sampler, draws, tune, chains and seed."""
        return json.loads(self._posterior.attrs.get("strucbayes_settings", "{}"))

    def convergence(self) -> Verdict:
        """The verdict: R-hat at most 1.01, bulk and tail ESS at least 400, and no divergence."""
        stats = _compat.groups(self._fitted).get("sample_stats", {})
        divergences = int(stats["diverging"].sum()) if "diverging" in stats else 0
        return judge(self._parameters(), divergences, self._constants())

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """Each parameter's mean, sd, median, equal-tailed interval and ArviZ's diagnostics."""
        return summarise(self._parameters(), float(probabilities(prob, "prob")))

    def plot_trace(self, var_names: _parameter_plots.Names = None) -> Figure:
        """The chains of these variables, or rows of the summary; by default of all small variables."""
        return _parameter_plots.trace(self, var_names)

    def plot_posterior(self, var_names: _parameter_plots.Names = None) -> Figure:
        """The posterior density of each, chosen as for :meth:`plot_trace`."""
        return _parameter_plots.posterior(self, var_names)

    def sample_prior_predictive(self, draws: int = 1000, *, random_seed: int | None = None) -> InferenceData:
        """Draws of the parameters and data under the prior. A fit gains them as groups too."""
        drawn = pm.sample_prior_predictive(draws, model=self.pymc_model, random_seed=random_seed)
        return drawn if self.idata is None else self._extend(drawn, "prior", "prior_predictive")

    def sample_posterior_predictive(self, *, random_seed: int | None = None) -> InferenceData:
        """The fit, with one replicate of the data for each draw as its ``posterior_predictive``."""
        self._declaration.check()
        drawn = pm.sample_posterior_predictive(
            self._fitted, model=self.pymc_model, random_seed=random_seed, progressbar=False
        )
        _compat.forget_repeats(self.pymc_model)
        return self._extend(drawn, "posterior_predictive")

    def log_likelihood(self) -> xr.Dataset:
        """The pointwise log-likelihood of each draw. The fit gains it as a group, for ArviZ."""
        if "log_likelihood" not in _compat.groups(self._fitted):
            self._declaration.check()
            _compat.set_group(self.idata, "log_likelihood", self._log_likelihood())
        return _compat.group(self.idata, "log_likelihood")

    def loo(self) -> Any:
        """Pointwise leave-one-out scores in ArviZ's type, by Pareto-smoothed importance sampling."""
        self.log_likelihood()
        return _compat.az.loo(self.idata, pointwise=True)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, data, priors and seed to one netCDF file, for :func:`load` or plain ArviZ."""
        _storage.write(path, self._stored_name(), self._arguments(), _compat.groups(self._fitted))

    def __repr__(self) -> str:
        state = "not fitted" if self.idata is None else "fitted"
        return f"<{type(self).__name__}, {state}: {' '.join(self.describe_priors())}>"

    @cached_property
    def _declaration(self) -> Declaration:
        with pm.Model(model=None) as model:
            self._declare()
        return Declaration(model)

    @property
    def _fitted(self) -> InferenceData:
        if self.idata is None:
            raise ValueError(f"This {type(self).__name__} is not fitted yet. Call fit() first.")
        return self.idata

    @property
    def _posterior(self) -> xr.Dataset:
        return _compat.group(self._fitted, "posterior")

    def _draws(self, name: str) -> np.ndarray:
        """One variable's draws, with all chains along the first axis."""
        values = self._posterior[name].transpose("chain", "draw", ...).to_numpy()
        return values.reshape(-1, *values.shape[2:])

    def _extend(self, drawn: InferenceData, *names: str) -> InferenceData:
        for name, group in _compat.groups(drawn).items():
            if name in names:
                _compat.set_group(self.idata, name, group)
        return self.idata

    @classmethod
    def _stored_name(cls) -> str:
        ours = cls.__module__.startswith("strucbayes.")
        return cls.__name__ if ours else f"{cls.__module__}.{cls.__qualname__}"


def load(path: str | os.PathLike[str]) -> Any:
    """The model that :meth:`Model.save` wrote, with its fit."""
    name, arguments, groups = _storage.read(path)
    if name not in _FAMILIES:
        raise ValueError(
            f"{path} holds the unknown model {name!r}. Upgrade strucbayes, or import that class."
        )
    model = _FAMILIES[name]._restore(arguments)
    model.idata = _compat.from_groups(groups)
    return model

"""The interface of every model."""

from __future__ import annotations

import os
from collections.abc import Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from ...datasets.columns import choice, probabilities, warn
from ...inference import compat
from ...inference.compat import InferenceData
from . import _parameter_plots, _storage
from ._checks import Check, Checks, MisfitWarning, after_crash, on_unconverged_chains
from ._convergence import CHAINS_APART, ConvergenceWarning, Verdict, summarise
from ._display import as_html
from ._findings import Findings, some
from ._priors import Priors, editable
from ._replicates import general_checks, observed_values, replicates
from ._sampled import ATTACHED
from ._scored import Scored

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FAMILIES: dict[str, type[Model]] = {}
# Replicates behind the general checks, which resolve a p-value of a thousandth.
_REPLICATES = 1000
# The key, among a saved model's arguments, of the terms that were added to it.
_ADDITIONS = "strucbayes_additions"


class Model(Scored):
    """The base class: a PyMC model, the step methods that sample it, and the questions that it answers.

    A subclass that writes only :meth:`declare` can be fitted, checked, compared and reported. It may
    add :meth:`make_steps`, :meth:`make_checks`, :meth:`arguments`, :meth:`findings` and :meth:`plot`.

    Attributes
    ----------
    title
        The heading of its report.

    Examples
    --------
    >>> import pymc as pm
    >>> class Strength(Model):
    ...     def declare(self):
    ...         mean = pm.Normal("mean", 400, 50)
    ...         pm.Normal("strength", mean, 10, observed=[412, 395, 404])
    >>> [variable.name for variable in Strength().pymc_model.free_RVs]
    ['mean']
    """

    title: ClassVar[str] = "Model"
    _symbols: ClassVar[Mapping[str, str]] = {}
    # The latest checks, after the fit that they are of and whether they include refits.
    _checked: tuple[InferenceData, bool, Checks] | None = None

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        _FAMILIES[cls._stored_name()] = cls
        if cls.title == Model.title:
            cls.title = cls.__name__

    def fit(
        self,
        draws: int | None = None,
        *,
        chains: int = 4,
        sampler: str = "auto",
        random_seed: int | np.random.Generator | None = None,
        check: bool = True,
        **options: Any,
    ) -> InferenceData:
        """Sample the posterior, keep it as ``idata`` and return it.

        The fit includes any replaced priors and added terms, and ``scheme`` says which sampler was used. It
        warns if the chains have not converged or a check fails. Ctrl-C ends the sampling and keeps the draws
        so far.

        Parameters
        ----------
        draws, chains
            The draws kept from each chain, and the number of chains. Without ``draws``, the default sampler
            starts with about 1,000 and doubles them until it converges, up to eight times as many.
        sampler
            ``"auto"`` is our fastest exact scheme, ``"paper"`` the paper's with its misprints corrected, and
            ``"pymc"`` PyMC's own. All three have the same posterior.
        random_seed
            Without one a seed is drawn, and ``settings`` records it.
        check
            False leaves the checks until :meth:`check` is called.
        **options
            As for ``pm.sample``: ``tune``, ``cores``, ``progressbar`` and so on. A ``step`` replaces the
            built-in step method for its variables. The variables that the answers need are kept in addition
            to ``var_names``.
        """
        choice(sampler, "sampler", ("auto", "paper", "pymc"))
        if (draws is not None and draws < 1) or chains < 1 or (options.get("tune") or 0) < 0:
            raise ValueError("'draws' and 'chains' must be at least 1, and 'tune' at least 0.")
        if options.get("return_inferencedata", True) is not True or "model" in options:
            raise ValueError(
                "fit() does not take 'model' or return_inferencedata=False. For those, use pm.sample."
            )
        if not isinstance(random_seed, int | np.integer):
            random_seed = int(np.random.default_rng(random_seed).integers(2**31))
        if random_seed < 0:
            raise ValueError(f"The seed must not be negative, but is {random_seed}.")
        options = {name: value for name, value in options.items() if value is not None}
        if options.get("nuts_sampler", "pymc") != "pymc":
            sampler = "pymc"
        if sampler == "paper" and not self._has_paper_sampler:
            warn(f"{type(self).__name__} follows no paper's sampler, so the default one is used.")
            sampler = "auto"
        # Edited priors take hold only once the fit has succeeded.
        model = self._twin(editable(self._edited)) if self._has_edits else self
        whole = model._fit(draws, sampler, options | {"chains": chains, "random_seed": int(random_seed)})
        self._become(model)
        for name, group in self._prior_groups.items():
            compat.set_group(self.idata, name, group)
        verdict = self.convergence()
        if not verdict:
            warn(verdict.message, ConvergenceWarning)
        if check and whole and not self.check():
            warn(self.check().message, MisfitWarning)
        return self.idata

    def convergence(self) -> Verdict:
        """Whether the chains converged: R-hat at most 1.01, ESS at least 400, and no divergences."""
        return self._judge(self._fitted)

    def check(self, *, refit: bool = False) -> Checks:
        """Whether the model suits the data. ``refit`` also runs the checks that need more fits."""
        self._guard()
        if not self._checked or self._checked[0] is not self._fitted or refit > self._checked[1]:
            rng = np.random.default_rng([self.settings.get("random_seed", 0), 1])
            try:
                checks = self.make_checks(rng, refit)
            except (ValueError, ArithmeticError, NotImplementedError) as error:
                checks = after_crash(error)
            checks = checks if isinstance(checks, Checks) else Checks(checks)
            if self.convergence().r_hat > CHAINS_APART:
                checks = on_unconverged_chains(checks)
            self._checked = self.idata, refit, checks
        return self._checked[2]

    def check_answer(self, *, refit: bool = False, **question: Any) -> Checks:
        """The checks that a report shows for these arguments of :meth:`findings`.

        By default they are those of :meth:`check`.
        """
        return self.check(refit=refit)

    def make_checks(self, rng: np.random.Generator, refit: bool) -> Checks:
        """A hook: the model's own checks. By default, posterior predictive checks of the residuals."""
        observed = observed_values(self._declaration)
        if not observed:
            return Checks([Check.cannot_tell("residuals", "The model has no observed variable.")])
        posterior = self._posterior
        each_chain = -(-_REPLICATES // posterior.sizes["chain"])
        # A short fit repeats its draws, so that there are as many replicates.
        spaced = np.linspace(0, posterior.sizes["draw"] - 1, each_chain).astype(int)
        posterior = posterior.isel(draw=spaced).assign_coords(draw=np.arange(each_chain))
        return general_checks(observed, replicates(self._declaration, posterior, rng))

    def describe_priors(self) -> list[str]:
        """The priors in force, and any terms that were added to the model, in words, a line each."""
        lines = super().describe_priors()
        block = self.idata["posterior"].attrs.get(ATTACHED) if self.idata is not None else None
        if block:
            lines.append(
                f"The draws are those of the block {block!r} of a larger model, so they reflect all of that "
                "model's priors and data."
            )
        return lines

    def describe_inputs(self) -> dict[str, str]:
        """The model, the size of its data and the options that it was given, in words, for a report."""
        inputs = {"model": type(self).__name__, "data": self._data_in_words()}
        if type(self).arguments is Model.arguments:
            return inputs
        for name, value in self.arguments().items():
            # The priors have their own section. A saved series has no gap codes left, so it keeps all.
            if name in ("priors", "keep_codes") or not isinstance(value, str | int | float | np.number):
                continue
            text = f"{value:,.6g}" if isinstance(value, float) else str(value)
            if isinstance(value, bool):
                text = "yes" if value else "no"
            inputs[name.replace("_", " ")] = text
        return inputs

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """Each parameter's mean, sd, median, equal-tailed credible interval and ArviZ's diagnostics."""
        return summarise(self._summarised(), float(probabilities(prob, "prob")))

    def findings(self) -> Findings:
        """The answer, with the tables and figures of a report. By default, the first few parameters."""
        terms = [
            f"{name} is {row['median']:.4g} ({row['2.5%']:.4g} to {row['97.5%']:.4g})"
            for name, row in self.summary().head(6).iterrows()
        ]
        headline = f"With 95 % credible intervals, {'; '.join(terms)}."
        return Findings(headline, figures={"The fitted model.": self.plot()})

    def plot(self) -> Figure:
        """The model's main figure. By default, the posterior densities."""
        return self.plot_posterior()

    def plot_trace(self, var_names: _parameter_plots.Names = None) -> Figure:
        """Trace plots of these variables, or of these rows of the summary.

        By default, every variable of at most twelve elements is plotted.
        """
        return _parameter_plots.trace(self._chosen(var_names), self._symbols)

    def plot_posterior(self, var_names: _parameter_plots.Names = None) -> Figure:
        """The posterior densities of the variables, which are chosen as for :meth:`plot_trace`."""
        parameters = self._summarised()
        draws = self._chosen(var_names)
        priors = self._priors
        densities = _parameter_plots.prior_densities(parameters, priors) if isinstance(priors, Priors) else {}
        return _parameter_plots.posterior(draws, self._symbols, densities)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, data, priors and seed to one netCDF file, for :func:`load` or plain ArviZ.

        A replaced prior is saved as its family and parameters. A prior that cannot be saved that way, and any
        added term, is saved only as a description. The loaded model then answers as before, but cannot be
        fitted again.
        """
        groups = compat.groups(self._fitted)
        edited = self._edited
        self._edited = None  # A subclass's arguments() may read `priors`.
        try:
            arguments = self.arguments()
        finally:
            self._edited = edited
        if self._fit_additions:
            arguments = arguments | {_ADDITIONS: self._fit_additions}
        _storage.write(path, self._stored_name(), arguments, groups)

    def __repr__(self) -> str:
        state = "not fitted" if self.idata is None else "fitted"
        return f"<{type(self).__name__}, {state}: {' '.join(self.describe_priors())}>"

    def _repr_html_(self) -> str:
        facts: dict[str, Any] = {"data": self._data_in_words(), "priors": self.describe_priors()}
        try:
            self._guard()
            facts["convergence"] = self.convergence().message
            facts["scheme"] = self.scheme
            is_checked = self._checked is not None and self._checked[0] is self.idata
            facts["checks"] = self.check().message if is_checked else "Not run yet. Call check()."
        except ValueError as refusal:
            facts["fit"] = str(refusal)
        return as_html(f"{type(self).__name__}: {self.title}", facts)

    # What one of our own families may replace.

    def _data_in_words(self) -> str:
        """The size of the data, as in "9 tests"."""
        return some(sum(np.size(values) for values in self._observations()), "observation")

    def _observations(self) -> list[np.ndarray]:
        """The arrays that two models must share to be compared."""
        return list(observed_values(self._declaration).values())

    # What families use.

    def _chosen(self, var_names: _parameter_plots.Names) -> dict[str, np.ndarray]:
        """The scalars to plot. A variable that the summary leaves out can still be asked for by name."""
        parameters = self._summarised()
        posterior = compat.group(self._fitted, "posterior")
        labels = [var_names] if isinstance(var_names, str) else list(() if var_names is None else var_names)
        for name in dict.fromkeys(str(label).partition("[")[0] for label in labels):
            if name in posterior and name not in parameters:
                parameters = parameters.assign({name: posterior[name]})
        return _parameter_plots.chosen(parameters, var_names)

    def _transient(self) -> dict[str, Any]:
        return super()._transient() | {"_checked": None}

    @classmethod
    def _stored_name(cls) -> str:
        return cls.__name__ if cls._is_ours() else f"{cls.__module__}.{cls.__qualname__}"


def load(path: str | os.PathLike[str]) -> Any:
    """The model that :meth:`Model.save` wrote, with its fit."""
    name, arguments, groups = _storage.read(path)
    # Our own classes register themselves when they are first imported.
    getattr(import_module("strucbayes.models"), name, None)
    if name not in _FAMILIES:
        raise ValueError(
            f"{path} holds the unknown model {name!r}. Upgrade strucbayes, or import that class."
        )
    additions = arguments.pop(_ADDITIONS, {})
    model = _FAMILIES[name].restore(arguments)
    model._earlier_additions = additions
    model.idata = compat.from_groups(groups)
    return model


def as_argument(model: Model) -> dict[str, Any]:
    """A model with its draws as values that can be saved, for another model that is built on it."""
    groups = {} if model.idata is None else compat.groups(model.idata)
    return {
        "model": type(model).__name__,
        "arguments": model.arguments(),
        "groups": {name: groups[name] for name in ("posterior", "sample_stats") if name in groups},
        # Added terms are kept in words, which makes the model answer from its draws.
        "additions": dict(model._additions),
    }


def from_argument(stored: Mapping[str, Any]) -> Any:
    """The inverse of :func:`as_argument`."""
    name = stored["model"]
    getattr(import_module("strucbayes.models"), name, None)
    family = _FAMILIES.get(name) or next((cls for cls in _FAMILIES.values() if cls.__name__ == name), None)
    if family is None:
        raise ValueError(f"The fit is built on the unknown model {name!r}. Import that class first.")
    model = family.restore(stored["arguments"])
    model._earlier_additions = stored.get("additions", {})
    model.idata = compat.from_groups(stored["groups"]) if stored["groups"] else None
    return model

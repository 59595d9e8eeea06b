"""A model with draws: how it gets them, and whether they are still those of the model as it stands."""

import json
import zlib
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr

from ...datasets.columns import choice, warn
from ...inference import compat
from ...inference.compat import InferenceData
from ...inference.steps import Declaration
from . import _sampling
from ._blocks import block_names, block_of
from ._convergence import ConvergenceWarning, Verdict, divergences, judge
from ._declared import Declared
from ._draws import pooled
from ._findings import some
from ._log_density import Terms
from ._priors import Priors, editable, standing_alone
from ._reweighting import CannotReweightError, Change, Reweighted, select_draws
from ._sampling import SCHEME, Sampler

# Attributes of the posterior.
SETTINGS = "strucbayes_settings"
ATTACHED = "strucbayes_attached"
# The group that holds a changed model's log prior, which outlives the terms that a file cannot keep.
_LOG_PRIOR = "total_log_prior"
# Keywords of `pm.sample` that concern the changed model's own variables or draws, so PyMC must sample it.
_NEED_PYMC = {"step", "callback", "trace", "initvals", "discard_tuned_samples"}


class Sampled(Declared):
    """The part of :class:`Model` that makes, takes and guards the draws."""

    _default_draws: ClassVar[int] = 1000
    # A default fit doubles its draws until the verdict holds, up to this many times the default.
    _budget: ClassVar[int] = 8
    _has_paper_sampler: ClassVar[bool] = True
    _has_gradient: ClassVar[bool] = True
    # The whole PyMC model as it stood when the fit was made, and in words what had been added to it.
    _fit_terms: Declaration | None = None
    _fit_additions: Mapping[str, str] = {}
    # Changes since the fit that were known when the model was pickled.
    _earlier_changes: Collection[str] = ()
    # The latest verdict, after a fingerprint of the draws that it is of.
    _judged: tuple[Any, Verdict] | None = None

    @property
    def idata(self) -> InferenceData:  # pyright: ignore[reportIncompatibleVariableOverride]
        """The latest fit in ArviZ's own type, or ``None``."""
        return vars(self).get("idata")

    @idata.setter
    def idata(self, idata: InferenceData) -> None:  # pyright: ignore[reportIncompatibleVariableOverride]
        vars(self)["idata"] = idata
        self._earlier_changes = ()
        self._fit_terms = None
        if idata is not None:
            self._fit_additions = self._additions
            self._fit_terms = self._declared and Declaration(self._declared.model)

    @property
    def settings(self) -> dict[str, Any]:
        """The keywords of ``fit`` that repeat the fit: sampler, draws, tune, chains and seed."""
        return json.loads(self._fitted["posterior"].attrs.get(SETTINGS, "{}"))

    @property
    def scheme(self) -> str:
        """How the draws were made, in words. For a changed model, ``fit`` chooses the scheme itself."""
        return str(self._fitted["posterior"].attrs.get(SCHEME, "not recorded"))

    def attach(self, idata: InferenceData, name: str | None = None) -> Self:
        """Take draws that were made elsewhere, of this model or of one that embeds it, and answer from them.

        Parameters
        ----------
        idata
            The result of ``pm.sample``, or of another sampler in ArviZ's type. It is not changed.
        name
            The name that was given to :meth:`embed`. It is needed only if several blocks could be meant.
        """
        groups = compat.groups(idata) if compat.is_result(idata) else {}
        if "posterior" not in groups:
            raise ValueError(
                "attach() takes an ArviZ result with a posterior group, such as pm.sample returns."
            )
        name = self._block_in(groups["posterior"], name)
        source = self._blocks.get(name) if name else self
        own_priors = editable(self.priors)
        if name and source is not None:
            model = self._twin(standing_alone(source._priors))
        else:
            model = self._twin(own_priors) if self._has_edits else self

        kept = {key: groups[key] for key in ("posterior", "sample_stats") if key in groups}
        kept["posterior"] = block_of(groups["posterior"], name) if name else groups["posterior"].copy()
        model._check_shapes(kept["posterior"])
        if not name:
            kept = {key: group for key, group in groups.items() if key != _LOG_PRIOR} | kept
        kept["posterior"].attrs = kept["posterior"].attrs | {ATTACHED: name, SCHEME: "attached draws"}
        taken = compat.from_groups(kept | compat.data_groups(model._declaration.model))
        model._adopt(taken, source)
        if source is not None:
            (source if name else model)._store_log_prior(taken, groups["posterior"])
        model.idata = taken
        self._become(model)
        if name:  # The block's priors made these draws, but a later fit is of the model by itself.
            self._edited = own_priors
        return self

    # What one of our own families may replace.

    def _sample_defaults(self, sampler: str) -> dict[str, Any]:
        """Keywords of ``pm.sample`` that suit the family, such as ``tune`` and ``cores``."""
        return {}

    def _sampler(self, sampler: str, rng: np.random.Generator, options: dict[str, Any]) -> Sampler:
        """What makes the draws: the hand-written steps of an unchanged model, or PyMC's for any model."""
        model = self._declaration.model
        with model:
            ours = [] if sampler == "pymc" else self.steps(sampler)
        if ours:
            steps = _sampling.joined(ours, options.pop("step", None))
            return _sampling.with_steps(self._declaration, steps, self._recorded(), options)
        starts = [self._usable(self._start(rng) or {}) for _ in range(options["chains"])]
        return _sampling.with_pymc(model, options, starts)

    def _usable(self, start: Mapping[str, Any]) -> dict[str, Any]:
        """A start's values of the free variables, less any that lie outside a user's own prior."""
        free = {rv.name for rv in self._declaration.model.free_RVs}
        return {
            name: value
            for name, value in start.items()
            if name in free and (name not in self._replaced or self._priors.allows(name, value))
        }

    def _start(self, rng: np.random.Generator) -> dict[str, Any] | None:
        """A dispersed start for one chain of PyMC's own samplers; ``None`` leaves it to them."""
        return None

    def _recorded(self) -> list[str]:
        """The declared variables whose draws a fit keeps."""
        return self._declaration.names

    def _weigh(
        self, posterior: xr.Dataset, log_weight: Callable[[xr.Dataset], np.ndarray], rng: np.random.Generator
    ) -> tuple[xr.Dataset, np.ndarray]:
        """The standard model's draws, and their log weights under the changed one as chain × draw."""
        return posterior, log_weight(posterior)

    def _select(self, idata: InferenceData, log_weights: np.ndarray, chosen: np.ndarray) -> InferenceData:
        """The standard model's fit, cut to the draws that were ``chosen`` in each chain by their weights."""
        groups = compat.groups(idata)
        stats = groups.get("sample_stats")
        if stats is not None and (stats.sizes.get("chain"), stats.sizes.get("draw")) != log_weights.shape:
            del groups["sample_stats"]  # Those of a tempered sampler are by stage, not by draw.
        return compat.from_groups(select_draws(groups, chosen, ["posterior", "sample_stats"]))

    def _finish(self, idata: InferenceData) -> None:
        """Amend new draws in place, as by relabelling them. A default fit may then ask for more."""

    def _adopt(self, idata: InferenceData, source: Any) -> None:
        """Amend attached draws in place. ``source`` is the model as it was declared for them, if known."""
        self._finish(idata)

    def _parameters(self, posterior: xr.Dataset) -> xr.Dataset:
        """The draws that the summary shows."""
        return posterior

    def _to_judge(self, posterior: xr.Dataset) -> xr.Dataset:
        """The draws that the verdict on convergence judges."""
        return self._parameters(posterior)

    def _constants(self) -> Collection[str]:
        """Rows of the summary that the model itself holds constant."""
        return ()

    def _levels(self) -> Collection[str]:
        """The free variables whose distributions are a level of the model, and not a prior."""
        if not isinstance(self._priors, Priors):
            return ()
        # A hierarchical prior of pymc-extras names its own variables after the one that it is for.
        hyperpriors = tuple(f"{name}_" for name in self._replaced)
        others = [name for name in self._declaration.names if name not in self._priors.rows]
        return [name for name in others if not name.startswith(hyperpriors)]

    # What families use.

    @property
    def _fitted(self) -> InferenceData:
        if self.idata is None:
            raise ValueError(f"This {type(self).__name__} is not fitted yet. Call fit() first.")
        return self.idata

    @property
    def _posterior(self) -> xr.Dataset:
        """The draws, to answer from."""
        self._guard()
        return compat.group(self._fitted, "posterior")

    def _summarised(self) -> xr.Dataset:
        self._need_current_fit()
        return self._parameters(compat.group(self._fitted, "posterior"))

    def _draws(self, name: str) -> np.ndarray:
        """One variable's draws, with all chains along the first axis."""
        return pooled(self._posterior[name])

    @property
    def _is_attached(self) -> bool:
        return self.idata is not None and ATTACHED in self.idata["posterior"].attrs

    @property
    def _is_changed(self) -> bool:
        """Whether the answers must come from the draws, since no closed form is known to hold."""
        return self._is_attached or super()._is_changed

    def _log_prior(self) -> np.ndarray:
        """The log density of the priors and of any added terms, as chain × draw."""
        posterior = self._posterior
        stored = compat.groups(self.idata).get(_LOG_PRIOR)
        if stored is not None and stored["log_prior"].shape == (
            posterior.sizes["chain"],
            posterior.sizes["draw"],
        ):
            return stored["log_prior"].to_numpy()
        if self._lost or posterior.attrs.get(ATTACHED):
            raise ValueError(
                "The priors that made these draws are not known, so the log prior cannot be computed."
            )
        return self._evaluate_log_prior(posterior)

    # Sampling.

    def _fit(self, draws: int | None, sampler: str, options: dict[str, Any]) -> bool:
        """Sample into ``idata``, and say whether that ran to its end."""
        self._declaration.check_data(thorough=True)
        self._need_whole("fitted again")
        if options.get("var_names"):
            options["var_names"] = self._names_to_keep(options["var_names"])
        count = draws or self._default_draws
        chains = options["chains"]
        goes_on = draws is None and sampler == "auto" and chains > 1 and "trace" not in options
        options = options | {"draws": count}
        settings = {"sampler": sampler, "tune": self._options(sampler, options)["tune"]}
        sample = self._scheme(sampler, options)
        while True:
            idata = sample(count)
            self._finish(idata)
            posterior = compat.group(idata, "posterior")
            if self._needs_other_scheme:
                settings["tune"] = posterior.attrs.get("tuning_steps", settings["tune"])
            settings |= {"draws": posterior.sizes["draw"], "chains": posterior.sizes["chain"]}
            settings["random_seed"] = options["random_seed"]
            in_order = {key: settings[key] for key in ("sampler", "draws", "tune", "chains", "random_seed")}
            idata["posterior"].attrs[SETTINGS] = json.dumps(in_order, default=int)
            idata["posterior"].attrs.setdefault(SCHEME, "hand-written steps")
            self.idata = idata
            if self._is_changed:
                self._store_log_prior(idata, posterior)
            if settings["draws"] < count or settings["chains"] < chains:
                kept = f"{some(settings['draws'], 'draw')} from each of {some(settings['chains'], 'chain')}"
                warn(f"Sampling was interrupted. The fit keeps {kept}.", ConvergenceWarning)
                return False
            # More draws do not cure divergences.
            if not goes_on or count >= self._budget * self._default_draws or divergences(idata):
                return True
            if self._judge(idata):
                return True
            count *= 2

    def _options(self, sampler: str, given: Mapping[str, Any]) -> dict[str, Any]:
        return {"tune": 1000} | self._sample_defaults(sampler) | dict(given)

    @property
    def _needs_other_scheme(self) -> bool:
        """Whether the hand-written steps would refuse the model as it stands."""
        try:
            self._declaration.check()
        except ValueError:
            return True
        return False

    def _scheme(self, sampler: str, given: dict[str, Any]) -> Sampler:
        """A sampler of the model as it stands, which keeps the hand-written steps wherever it can."""
        rng = np.random.default_rng(given["random_seed"])
        has_steps = type(self).make_steps is not Declared.make_steps
        if sampler == "pymc" or not has_steps:
            return self._sampler("pymc", rng, self._options(sampler, given))
        if not self._needs_other_scheme:
            return self._sampler(sampler, rng, self._options(sampler, given))

        def by_pymc(reason: str) -> Sampler:
            options = self._options("pymc", given)
            continuous = self._has_gradient and not self._declaration.model.discrete_value_vars
            if continuous and not _NEED_PYMC & options.keys() and compat.has_nutpie():
                options.setdefault("nuts_sampler", "nutpie")
            return _sampling.called(self._sampler("pymc", rng, options), f"{{}}, since {reason}")

        for keyword in _NEED_PYMC & given.keys():
            return by_pymc(f"{keyword!r} was given")
        try:
            standard = self._standard_twin()
        except ValueError:  # These data may need the user's prior, if the standard one is improper.
            return by_pymc("the standard priors cannot be fitted to these data")
        try:
            change = Change(self._declaration, standard._declaration, self._priors)
        except CannotReweightError as reason:
            return by_pymc(str(reason))
        options = standard._options(sampler, given)
        wanted = {*options.pop("var_names", ()), *change.needs} - set(standard._recorded())
        extra = [name for name in standard._declaration.names if name in wanted]
        if extra:
            options["var_names"] = [*standard._recorded(), *extra]
        steps = standard._sampler(sampler, rng, options)
        return Reweighted(steps, change, self._weigh, self._select, by_pymc, given["random_seed"])

    def _names_to_keep(self, wanted: str | Collection[str]) -> list[str]:
        known = [rv.name for rv in self._declaration.model.unobserved_RVs]
        wanted = [wanted] if isinstance(wanted, str) else wanted
        return list(dict.fromkeys([*self._recorded(), *(choice(name, "variable", known) for name in wanted)]))

    def _judge(self, idata: InferenceData) -> Verdict:
        parameters = self._to_judge(compat.group(idata, "posterior"))
        # A fit is judged several times, which can take as long as sampling it. Users may edit its draws.
        checksums = [zlib.crc32(each.to_numpy().tobytes()) for each in parameters.data_vars.values()]
        key = (list(parameters.data_vars), checksums, divergences(idata))
        if self._judged is None or self._judged[0] != key:
            self._judged = key, judge(parameters, divergences(idata), self._constants())
        return self._judged[1]

    def _evaluate_log_prior(self, posterior: xr.Dataset) -> np.ndarray:
        """From the declaration itself, so that it cannot differ from what was sampled."""
        model = self._declaration.model
        levels = self._levels()
        priors = [rv for rv in model.free_RVs if model.name_of(rv.name) not in levels]
        added = [term for term in self._declaration.added_evidence if term.name in model.named_vars]
        changes = self._declaration.posterior_changes
        terms = Terms(model)
        densities = [terms.log_density(rv) for rv in priors if rv.name in posterior]
        densities += [terms.log_density(term) for term in added if term.name in changes]
        return terms.compile(densities)(posterior)

    def _store_log_prior(self, idata: InferenceData, posterior: xr.Dataset) -> None:
        # It may need draws that were not kept. Then `prior_sensitivity` says so when it is asked.
        with suppress(ValueError):
            values = {"log_prior": (("chain", "draw"), self._evaluate_log_prior(posterior))}
            coords = {dim: posterior[dim] for dim in ("chain", "draw")}
            compat.set_group(idata, _LOG_PRIOR, xr.Dataset(values, coords))

    # Attached draws.

    def _block_in(self, posterior: xr.Dataset, name: str | None) -> str:
        """The name of this model's block in a posterior, or ``""`` if the draws are of the model itself."""
        model = self._declaration.model
        needed = [rv.name for rv in model.free_RVs if rv.name in self._recorded()]
        found = block_names(posterior, needed)
        if name is not None:
            found = [each for each in found if each == name]
        elif set(found) & self._blocks.keys():
            found = [each for each in found if each in self._blocks]
        if not found:
            where = "" if name is None else f" under the name {name!r}"
            raise ValueError(f"These draws are not of this model: they must hold {needed}{where}.")
        if len(found) > 1:
            raise ValueError(f"These draws have the blocks {found}. Say which with attach(idata, name=...).")
        return found[0]

    def _check_shapes(self, posterior: xr.Dataset) -> None:
        for dim, labels in self._declaration.model.coords.items():
            if labels is not None and posterior.sizes.get(dim, len(labels)) != len(labels):
                raise ValueError(
                    f"These draws are not of this model: their dim {dim!r} has the length "
                    f"{posterior.sizes[dim]}, and the model's has {len(labels)}."
                )

    # Whether the fit is still that of the model.

    @property
    def _changes_since_fit(self) -> list[str]:
        changes = list(self._earlier_changes)
        if self.idata is not None and self._fit_terms is not None and self._declared is not None:
            changes += self._fit_terms.posterior_changes
            # New values of the model's own data have a refusal of their own.
            changes += set(self._fit_terms.changed_data()) - set(self._declared.changed_data())
        return changes

    def _need_current_fit(self) -> None:
        for name in self._changes_since_fit:
            raise ValueError(
                f"The model was changed after it was fitted ({name!r} is new or different), so the draws "
                "are not from its present posterior. Call fit() again, or attach() draws of the changed "
                "model."
            )

    def _guard(self) -> None:
        """Refuse to answer for other data, or from a fit that is older than a change to the model."""
        super()._guard()
        self._need_current_fit()

    def _declare_in(self, model: Any) -> Declaration:
        declaration = super()._declare_in(model)
        if self.idata is not None and self._fit_terms is None:
            self._fit_terms = Declaration(model)
        return declaration

    def _transient(self) -> dict[str, Any]:
        return super()._transient() | {"_fit_terms": None}

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_earlier_changes": self._changes_since_fit}

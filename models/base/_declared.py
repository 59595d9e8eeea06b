"""A model before it is fitted: its priors, its declaration, its steps, and how it is rebuilt."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy, deepcopy
from functools import wraps
from typing import Any, Self

import pymc as pm
from pymc.printing import str_for_dist

from ...datasets.columns import choice, warn
from ...inference.compat import InferenceData
from ...inference.steps import Declaration
from ._priors import same_priors

_EARLIER_HOOKS = {
    "_declare": "declare",
    "_steps": "make_steps",
    "_arguments": "arguments",
    "_restore": "restore",
}


class Declared(ABC):
    """The half of :class:`Model` that needs no draws.

    ``priors`` is the user's to edit. Our own code reads ``_priors``, which are those in force: the
    ones that made the fit, or without a fit the edited ones.
    """

    idata: InferenceData = None
    _in_force: Any = None
    _edited: Any = None
    _declared: Declaration | None = None
    _declaring = False

    def __init_subclass__(cls) -> None:
        for earlier, hook in _EARLIER_HOOKS.items():
            if earlier in vars(cls) and hook not in vars(cls):
                setattr(cls, hook, vars(cls)[earlier])
        if cls._is_ours() and "declare" in vars(cls):
            cls.declare = _recording(vars(cls)["declare"])  # pyright: ignore[reportAttributeAccessIssue]

    @abstractmethod
    def declare(self) -> None:
        """The one hook that a subclass must write: declare the variables, inside an open ``pm.Model``."""

    def make_steps(self, sampler: str) -> list[Any]:
        """A hook: new step methods for ``"auto"`` or ``"paper"``. What they leave goes to PyMC's own."""
        return []

    def arguments(self) -> dict[str, Any]:
        """A hook for saving: what :meth:`restore` rebuilds the model from, with the priors as numbers."""
        raise ValueError(
            f"To be saved, {type(self).__name__} needs a method arguments() that returns the keywords of its "
            "constructor. The draws alone can be kept with idata.to_netcdf(path)."
        )

    @classmethod
    def restore(cls, arguments: dict[str, Any]) -> Self:
        """A hook for loading: the unfitted model that gave these :meth:`arguments`."""
        return cls(**arguments)

    def describe_priors(self) -> list[str]:
        """The priors in force, in words and symbols, a line each."""
        return [f"{str_for_dist(rv)}." for rv in self.pymc_model.free_RVs]

    @property
    def priors(self) -> dict[str, Any]:
        """The hyperparameters by name. An edit holds from the next fit: a fit keeps those that made it."""
        if self._edited is None:
            self._edited = deepcopy(self._in_force) or {}
        return self._edited

    @priors.setter
    def priors(self, priors: Any) -> None:
        if self._in_force is None:
            self._priors = priors
        else:
            self._edited = priors

    @property
    def pymc_model(self) -> pm.Model:
        """The declaration, which PyMC's own samplers and tools accept."""
        return self._declaration.model

    def steps(self, sampler: str = "auto") -> list[Any]:
        """The hand-written steps, for ``pm.sample(step=...)``. They refuse a changed model."""
        self._take_edits()
        return self.make_steps(choice(sampler, "sampler", ("auto", "paper")))

    @property
    def _priors(self) -> dict[str, Any]:
        self._take_edits()
        return self._in_force

    @_priors.setter
    def _priors(self, priors: dict[str, Any]) -> None:
        self._in_force, self._edited = priors, None

    @property
    def _has_edits(self) -> bool:
        return self._edited is not None and not same_priors(self._edited, self._in_force or {})

    def _guard(self) -> None:
        """Refuse to answer after ``pm.set_data``, since the answer would be for the old data."""
        self._take_edits()
        if self._declared:
            self._declared.check_data()

    def _take_edits(self) -> None:
        """Without a fit, edited priors hold at once."""
        if self.idata is None and self._has_edits:
            self._become(self._with_edits())

    def _with_edits(self) -> Self:
        """An unfitted twin, built anew under the edited priors."""
        twin, edited = copy(self), deepcopy(self._edited)
        twin.idata = twin._edited = None
        if type(self).arguments is not Declared.arguments and "priors" in (arguments := twin.arguments()):
            twin = self.restore(arguments | {"priors": edited})
        else:
            twin._priors = edited
        if self._declared and self._declared.extended:
            warn(
                "The priors were edited, so the model is declared anew, without your additions to pymc_model."
            )
        return twin

    def _become(self, twin: Self) -> None:
        state = dict(vars(twin))
        vars(self).clear()
        vars(self).update(state)

    @property
    def _declaration(self) -> Declaration:
        self._take_edits()
        if self._declared is None:
            self._declaring = True
            try:
                with pm.Model(model=None) as model:
                    self.declare()
            except BaseException:
                self._declared = None
                raise
            finally:
                self._declaring = False
            if self._declared is None and any("declare" in vars(c) for c in self._our_models()):
                raise ValueError(
                    f"{type(self).__name__}.declare() replaces the declaration that its answers are "
                    "for. Call super().declare() in it, or subclass Model instead."
                )
            self._declared = self._declared or Declaration(model)
        return self._declared

    @classmethod
    def _is_ours(cls) -> bool:
        return cls.__module__.startswith("strucbayes.")

    @classmethod
    def _our_models(cls) -> list[type]:
        return [c for c in cls.__mro__ if Declared in c.__mro__[1:] and c._is_ours()]

    def __getstate__(self) -> dict[str, Any]:
        # A PyMC model does not pickle, and is declared again when it is needed.
        return self.__dict__ | {"_declared": None}


def _recording(declare: Callable[[Any], None]) -> Callable[[Any], None]:
    """Note the model as our own ``declare`` leaves it, so that a subclass's terms count as changes."""

    @wraps(declare)
    def recorded(self: Declared) -> None:
        declare(self)
        if self._declaring:
            self._declared = Declaration(pm.modelcontext(None))

    return recorded

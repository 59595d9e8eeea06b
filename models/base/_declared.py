"""A model before it is fitted: its priors, its declaration, its steps, and how it is rebuilt."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, Self

import pymc as pm
from pymc.printing import str_for_dist
from pytensor.graph.traversal import ancestors

from ...datasets.columns import choice, warn
from ...inference.compat import InferenceData
from ...inference.steps import Declaration
from ._blocks import Block, copy_additions
from ._distributions import in_words
from ._priors import Priors, PriorsLike, editable, same_priors

_EARLIER_HOOKS = {
    "_declare": "declare",
    "_steps": "make_steps",
    "_arguments": "arguments",
    "_restore": "restore",
}


class Declared(ABC):
    """The part of :class:`Model` that needs no draws.

    ``priors`` is the user's to edit. Our own code reads ``_priors``, which are those in force: the
    ones that made the fit, or without a fit the edited ones.
    """

    idata: InferenceData = None
    _in_force: Any = None
    _edited: Any = None
    # The model as our own `declare` left it. What a subclass or a user declares after that is a change.
    _declared: Declaration | None = None
    _declaring = False
    # True in the twin that the hand-written steps sample, which leaves out a subclass's terms.
    _is_standard_twin = False
    # Terms that a user had added before the model was saved or pickled, in words by name.
    _earlier_additions: Mapping[str, str] = {}
    # A twin for each place where the model is embedded, by the name of its block.
    _blocks: Mapping[str, Any] = {}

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
        """A hook: new step methods for ``"auto"`` or ``"paper"``. PyMC samples any other variables."""
        return []

    def arguments(self) -> dict[str, Any]:
        """A hook for saving: what :meth:`restore` rebuilds the model from, its priors included."""
        raise ValueError(
            f"To be saved, {type(self).__name__} needs a method arguments() that returns the keywords of its "
            "constructor. The draws alone can be kept with idata.to_netcdf(path)."
        )

    @classmethod
    def restore(cls, arguments: dict[str, Any]) -> Self:
        """A hook for loading: the unfitted model that gave these :meth:`arguments`."""
        return cls(**arguments)

    def describe_priors(self) -> list[str]:
        """The priors in force, and any terms that were added to the model, in words, a line each."""
        if isinstance(self._priors, Priors):
            lines = self._priors.describe()
        else:
            declaration = self._declaration
            own = [rv for rv in declaration.model.free_RVs if rv.name not in declaration.added_names]
            lines = [f"{str_for_dist(rv)}." for rv in own]
        return [*lines, *self._additions.values()]

    @property
    def priors(self) -> dict[str, Any]:
        """The hyperparameters and any replaced priors, by name.

        An edit takes effect at the next fit. An existing fit keeps the priors that it was made with.
        """
        if self._edited is None:
            self._edited = editable(self._in_force) or {}
        return self._edited

    @priors.setter
    def priors(self, priors: Any) -> None:
        if self._in_force is None:
            self._priors = priors
        else:
            self._edited = priors

    def with_priors(self, priors: PriorsLike) -> Self:
        """The same model and data under other priors, unfitted. Terms that were added to it stay.

        Parameters
        ----------
        priors
            Changes to the present priors, by name: a number sets a hyperparameter, and a distribution
            replaces a variable's prior. The name of a preset, such as ``"paper"``, replaces them all.
        """
        return self._twin(self._merged(priors))

    @property
    def pymc_model(self) -> pm.Model:
        """The ``pm.Model``. PyMC's tools accept it, and ``fit`` samples whatever is added to it."""
        if self._lost:
            warn(f"This PyMC model lacks {' and '.join(self._lost)}, which could not be rebuilt.")
        return self._declaration.model

    def embed(self, name: str, priors: PriorsLike = None) -> pm.Model:
        """Declare the model inside the open ``pm.Model``, and return it as a nested model.

        Its variables and dims get the prefix ``name::``. :meth:`steps` then returns step methods for the
        enclosing model, and :meth:`attach` takes that model's draws.

        Parameters
        ----------
        priors
            As for :meth:`with_priors`. A distribution may depend on the enclosing model's variables.
        """
        enclosing = pm.Model.get_context(error_if_none=False)
        if enclosing is None:
            raise ValueError("embed() declares the model inside another. Call it inside `with pm.Model():`.")
        if not isinstance(name, str) or not name:
            raise ValueError(f"A block's name must be a string that is not empty, but is {name!r}.")
        block = Block(name)
        if any(variable.startswith(f"{block.prefix}::") for variable in enclosing.root.named_vars):
            raise ValueError(f"The open model already has a block named {name!r}. Choose another name.")
        twin = self._twin(self._merged(priors), into=block)
        twin._need_whole("embedded")
        self._blocks = {key: value for key, value in self._blocks.items() if key != block.prefix}
        self._blocks[block.prefix] = twin
        return block

    def steps(self, sampler: str = "auto") -> list[Any]:
        """The hand-written step methods, for ``pm.sample(step=...)``.

        They raise a ``ValueError`` if you have changed the posterior that they were written for. After
        :meth:`embed` they are for the enclosing model, unless you call this inside ``with model.pymc_model``.
        """
        choice(sampler, "sampler", ("auto", "paper"))
        self._take_edits()
        context = pm.Model.get_context(error_if_none=False)
        root = None if context is None else context.root
        blocks = list(self._blocks.values())
        if self._declared is not None and root is self._declared.model:
            blocks = []
        served = [twin for twin in blocks if twin._declaration.model.root is root] or blocks[-1:] or [self]
        steps = []
        for model in served:
            model._need_whole("sampled")
            declaration = model._declaration
            declaration.check(model._replaced)
            with declaration.model:
                made = model.make_steps(sampler)
            for step in made:
                # A subclass's own step makes its record now, and would take a change for the standard.
                declaration.check(getattr(step, "updates", ()))
            steps += made
        return steps

    # The priors.

    @property
    def _priors(self) -> Any:
        self._take_edits()
        return self._in_force

    @_priors.setter
    def _priors(self, priors: Any) -> None:
        self._in_force = priors
        self._edited = None

    @property
    def _replaced(self) -> list[str]:
        """The variables whose priors are the user's own."""
        return self._in_force.nonstandard if isinstance(self._in_force, Priors) else []

    @property
    def _has_edits(self) -> bool:
        return self._edited is not None and not same_priors(self._edited, editable(self._in_force) or {})

    def _merged(self, priors: PriorsLike) -> Any:
        """The present priors, under a user's changes."""
        if priors is None:
            return editable(self.priors)
        if isinstance(priors, Mapping) and isinstance(self.priors, Mapping):
            # A distribution under an alias takes the place of earlier ones under its variables' own names.
            rows = self._in_force.rows if isinstance(self._in_force, Priors) else {}
            superseded = [name for name in self._replaced if rows[name].alias in priors]
            kept = {name: value for name, value in editable(self.priors).items() if name not in superseded}
            return kept | editable(priors)
        return priors

    def _take_edits(self) -> None:
        """Without a fit, edited priors hold at once."""
        if self.idata is None and self._has_edits:
            self._become(self._twin(editable(self._edited)))

    # Twins.

    def _twin(self, priors: Any, into: Any = None) -> Self:
        """An unfitted twin under these priors, with the terms that were added to this model.

        With ``into`` it is declared in that model.
        """
        return self._with_additions(self._rebuilt(priors), into)

    def _with_arguments(self, **changes: Any) -> Self:
        """An unfitted twin with other :meth:`arguments`, such as fewer data. Priors and added terms stay."""
        return self._with_additions(self.restore(self.arguments() | changes))

    def _with_additions(self, twin: Self, into: Any = None) -> Self:
        twin._earlier_additions = self._earlier_additions
        if into is not None:
            twin._declare_in(into)
        if self._declared is not None and self._declared.extended:
            copy_additions(self._declared, twin._declaration.model)
        return twin

    def _on_other_data(self, **arguments: Any) -> Self:
        """:meth:`_with_arguments`, for data whose observations or groups are not the present ones.

        It raises a ``ValueError`` if a term involves more than the top-level variables, since a value for
        each observation or group would stand for another one there.
        """
        twin = self.restore(self.arguments() | arguments)
        declaration = self._live_declaration
        if declaration is None:
            return self._with_additions(twin)
        model = declaration.model
        top_level = {*self._priors.rows} & {*twin._priors.rows}
        others = {model[name] for name in model.named_vars.keys() - top_level - {*declaration.added_names}}
        for term in declaration.added_evidence:
            for variable in others.intersection(ancestors([term], blockers=others)):
                raise ValueError(
                    f"The added term {term.name!r} involves {variable.name!r}, which is specific to the "
                    "present data, so the term cannot be carried to other data. Build a model of the other "
                    "data, and add the term to that model."
                )
        return self._with_additions(twin)

    def _standard_twin(self) -> Self:
        """The model that the hand-written steps know: this one's numbers, and none of its changes."""
        priors = self._priors
        twin = self._rebuilt(priors.standard() if isinstance(priors, Priors) else editable(priors))
        twin._is_standard_twin = True
        return twin

    def _rebuilt(self, priors: Any) -> Self:
        """The model built anew from its data and these priors."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self) | self._transient() | {"idata": None, "_edited": None})
        if type(self).arguments is not Declared.arguments:
            arguments = twin.arguments()
            if "priors" in arguments:
                return self.restore(arguments | {"priors": priors})
        twin._priors = priors
        return twin

    def _become(self, twin: Self) -> None:
        state = vars(twin) | {"_blocks": self._blocks}
        vars(self).clear()
        vars(self).update(state)

    # The declaration, and how it has been changed.

    @property
    def _declaration(self) -> Declaration:
        self._take_edits()
        return self._declared or self._declare_in(pm.Model(model=None))

    def _declare_in(self, model: Any) -> Declaration:
        own_declare = self._own_declare()
        declare = own_declare if own_declare and self._is_standard_twin else type(self).declare
        self._declaring = True
        try:
            with model:
                declare(self)
        except BaseException:
            self._declared = None
            raise
        finally:
            self._declaring = False
        if self._declared is None and own_declare:
            raise ValueError(
                f"{type(self).__name__}.declare() replaces the PyMC model that the inherited methods rely "
                "on. Call super().declare() in it, or subclass Model instead."
            )
        self._declared = self._declared or Declaration(model, self._replaced)
        return self._declared

    @property
    def _live_declaration(self) -> Declaration | None:
        """The declaration if it can hold additions, which spares closed forms the cost of declaring."""
        if self._declaring:
            return None
        if self._declared is None and self._own_declare() in (None, type(self).declare):
            return None
        return self._declaration

    @property
    def _additions(self) -> dict[str, str]:
        """Each random variable and potential that was added to the model, in words by name."""
        found = dict(self._earlier_additions)
        declaration = self._live_declaration
        if declaration is None or not declaration.extended or not declaration.posterior_changes:
            return found
        model = declaration.model
        for name in declaration.added_names:
            if model[name] in model.potentials:
                found[model.name_of(name)] = f"Added: the potential {name}."
            elif model[name] in model.basic_RVs:
                observed = ", observed" if model[name] in model.observed_RVs else ""
                found[model.name_of(name)] = f"Added: {name} ~ {in_words(model[name])}{observed}."
        return found

    @property
    def _lost(self) -> list[str]:
        """The parts of the model that are left only in words."""
        declaration = self._live_declaration
        priors = self._in_force.lost if isinstance(self._in_force, Priors) else []
        terms = [name for name in self._earlier_additions if not declaration or name not in declaration.model]
        return [f"the prior of {name!r}" for name in priors] + [f"the added term {name!r}" for name in terms]

    @property
    def _is_changed(self) -> bool:
        """Whether the posterior is another than the hyperparameters give. Then no closed form holds."""
        self._take_edits()
        declaration = self._live_declaration
        return bool(self._replaced or self._lost or (declaration and declaration.posterior_changes))

    def _need_whole(self, action: str) -> None:
        if self._lost:
            raise ValueError(
                f"This model cannot be {action}: it has only a description of {' and '.join(self._lost)}. "
                "The existing fit still gives answers. To fit again, give that prior to with_priors(), or "
                "add that term to pymc_model."
            )

    def _guard(self) -> None:
        """Refuse to answer after ``pm.set_data``, since the answer would be for the old data."""
        self._take_edits()
        if self._declared:
            self._declared.check_data()

    @classmethod
    def _is_ours(cls) -> bool:
        return cls.__module__.startswith("strucbayes.")

    @classmethod
    def _own_declare(cls) -> Callable[[Any], None] | None:
        """The ``declare`` of the library's model that this class is or extends, if there is one."""
        ours = [base for base in cls.__mro__ if Declared in base.__mro__[1:] and base._is_ours()]
        return next((vars(base)["declare"] for base in ours if "declare" in vars(base)), None)

    def _transient(self) -> dict[str, Any]:
        """What neither a twin nor a pickle takes along. A PyMC model is declared again when it is needed."""
        return {"_declared": None, "_blocks": {}}

    def __getstate__(self) -> dict[str, Any]:
        edited = self._edited if self._has_edits else None
        return vars(self) | self._transient() | {"_earlier_additions": self._additions, "_edited": edited}


def _recording(declare: Callable[[Any], None]) -> Callable[[Any], None]:
    """Note the model as our own ``declare`` leaves it, so that a subclass's terms count as changes."""

    @wraps(declare)
    def recorded(self: Declared) -> None:
        declare(self)
        if self._declaring:
            self._declared = Declaration(pm.modelcontext(None), self._replaced)

    return recorded

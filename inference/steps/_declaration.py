"""A PyMC model as it stood when declared, so that a step can tell when it has been changed."""

import hashlib
from collections.abc import Iterable
from typing import Any

import numpy as np
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorType

from ..compat import forget_repeats

_CURE = (
    "The hand-written steps and the model's answers would ignore that. Build a new model from the new "
    "data or priors, or sample the changed one by PyMC alone: `with model.pymc_model: pm.sample()`."
)


class Declaration:
    """A record of a PyMC model's terms, transforms and data.

    A kernel has the model's mathematics built in. It stays right while the terms that involve its
    variables are the recorded ones. Deterministics, and terms that involve other variables only,
    may be added freely.
    """

    def __init__(self, model: Any) -> None:
        self.model = model
        self._terms = {term: self._form(term) for term in self._current_terms()}
        observed = [model.rvs_to_values[rv] for rv in model.observed_RVs]
        self._data = {
            variable: (variable.get_value(borrow=True), _digest(variable))
            for variable in ancestors([*self._terms, *observed])
            if isinstance(variable, SharedVariable) and isinstance(variable.type, TensorType)
        }
        self._points: dict[tuple[Any, ...], dict[str, np.ndarray]] = {}
        self.names = [variable.name for variable in model.unobserved_RVs]
        self._size = len(model.named_vars)

    @property
    def extended(self) -> bool:
        """Whether anything has been added to the model."""
        return len(self.model.named_vars) > self._size

    @property
    def default_point(self) -> dict[str, np.ndarray]:
        """Where PyMC starts a chain that is given no initial values."""
        if (free := tuple(self.model.free_RVs)) not in self._points:
            self._points = {free: self.model.initial_point(random_seed=0)}
        return self._points[free]

    def check_data(self, *, thorough: bool = False) -> None:
        """Raise a ``ValueError`` if data were set anew, or with ``thorough`` changed in place too."""
        for variable, (array, digest) in self._data.items():
            if (thorough or variable.get_value(borrow=True) is not array) and _digest(variable) != digest:
                raise ValueError(f"The data {variable.name!r} changed after the model was declared. {_CURE}")

    def check(self, names: Iterable[str] | None = None) -> None:
        """Raise a ``ValueError`` if the conditional of these variables (default: all) has changed."""
        forget_repeats(self.model)
        self.check_data(thorough=True)
        current = self._current_terms()
        for term, form in self._terms.items():
            if term not in current or any(a is not b for a, b in zip(self._form(term), form, strict=True)):
                raise ValueError(f"The term {term.name!r} was changed after the model was declared. {_CURE}")
        free = self.model.free_RVs
        ours = {rv for rv in free if rv in self._terms} if names is None else {self.model[n] for n in names}
        # A term can reach a variable through its value too, as one built on the model's logp does.
        named = {node: rv.name for rv in ours for node in (rv, self.model.rvs_to_values[rv])}
        for term in current:
            if term not in self._terms:
                others = [rv for rv in self.model.basic_RVs if rv is not term]
                if involved := named.keys() & set(ancestors([term], blockers=others)):
                    name = min(named[node] for node in involved)
                    raise ValueError(
                        f"The model was changed: the added term {term.name!r} involves {name!r}. {_CURE}"
                    )

    def _current_terms(self) -> list[Any]:
        return [*self.model.basic_RVs, *self.model.potentials]

    def _form(self, term: Any) -> tuple[Any, Any]:
        return self.model.rvs_to_values.get(term), self.model.rvs_to_transforms.get(term)


def _digest(variable: Any) -> tuple[tuple[int, ...], bytes]:
    value = np.ascontiguousarray(variable.get_value(borrow=True))
    return value.shape, hashlib.sha256(value).digest()

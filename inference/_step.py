"""The adapter between a compiled kernel and ``pm.sample``."""

from collections.abc import Sequence
from typing import Any, Self, TypeAlias

import numpy as np
from pymc.step_methods.compound import BlockedStep, StepMethodState, infer_warn_stats_info

from ._compat import ChainHook
from ._declaration import Declaration
from ._transforms import numpy_transform

State: TypeAlias = dict[str, Any]


class KernelStep(ChainHook, BlockedStep):
    """A PyMC step method around a kernel that works on the variables' own scales.

    A subclass keeps its data as plain arrays and writes :meth:`sweep`. If it adapts, it does so while
    ``self.tune`` is true and forgets in :meth:`reset_tuning`. It declares the statistics that it
    returns in ``stats_dtypes_shapes``, such as ``{"accepted": (float, [])}``.

    Parameters
    ----------
    declaration
        The model whose conditional the kernel samples. The step refuses to run once that has changed.
    updates
        The free variables that the kernel draws.
    given
        The free variables that it only reads.
    """

    name = "kernel"
    _state_class = StepMethodState

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        # PyMC's constructor takes its first argument for a list of variables.
        return object.__new__(cls)

    def __init__(self, declaration: Declaration, updates: Sequence[str], given: Sequence[str] = ()) -> None:
        declaration.check(updates)
        model = declaration.model
        self._declaration: Declaration | None = declaration
        self._updates = tuple(updates)
        self._vars = [model.rvs_to_values[model[name]] for name in updates]
        self._links = {}
        for name in (*updates, *given):
            transform = numpy_transform(model, model[name])
            if transform is None:
                raise ValueError(
                    f"A kernel step cannot undo the transform of {name!r}. "
                    "Use none, log, log-odds, simplex or an interval with fixed ends."
                )
            value = model.rvs_to_values[model[name]]
            self._links[name] = (value.name, value.dtype, transform)
        self.stats_dtypes, _ = infer_warn_stats_info([], self.stats_dtypes_shapes, type(self).__name__)
        self._default = {value.name: declaration.default_point[value.name] for value in self._vars}
        self.tune = self._fresh = True
        self.rng = np.random.default_rng()

    def sweep(self, state: State) -> dict[str, Any] | None:
        """Replace the updated variables in ``state``, drawing from ``self.rng``; return any statistics."""
        raise NotImplementedError

    def start(self) -> State:
        """A dispersed start, drawn from ``self.rng``, for a chain that was given no initial values.

        It belongs here because an ``initval`` in the declaration would bar PyMC's model transforms,
        and with them ``pm.compute_log_likelihood``.
        """
        return {}

    def reset_tuning(self) -> None:
        """Forget all that a chain has learned. Called before each chain."""

    def begin_chain(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self.tune = self._fresh = True
        self.reset_tuning()

    def step(self, point: dict[str, np.ndarray]) -> tuple[dict[str, np.ndarray], list[dict[str, Any]]]:
        state = {name: link.backward(point[key]) for name, (key, _, link) in self._links.items()}
        if self._fresh and all(np.array_equal(point[key], value) for key, value in self._default.items()):
            state |= self.start()
        self._fresh = False
        stats = self.sweep(state)
        point = dict(point)
        for name in self._updates:
            key, dtype, link = self._links[name]
            point[key] = np.asarray(link.forward(state[name]), dtype=dtype)
        return point, [stats or {}]

    @property
    def vars(self) -> list[Any]:  # pyright: ignore[reportIncompatibleVariableOverride]
        """The value variables of this step.

        ``pm.sample`` reads them first, in the user's own process, so a changed model is refused here.
        """
        if self._declaration is not None:
            self._declaration.check(self._updates)
        return self._vars

    def __getnewargs_ex__(self) -> tuple[tuple[()], dict[str, Any]]:
        return (), {}

    def __getstate__(self) -> dict[str, Any]:
        # A worker process needs the arrays, not the model, which its parent has checked.
        return self.__dict__ | {"_declaration": None}

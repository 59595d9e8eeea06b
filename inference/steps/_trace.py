"""A trace for ``pm.sample`` that compiles nothing where NumPy will do."""

from typing import Any, Self

import numpy as np
from pymc.backends.ndarray import NDArray

from ._transforms import numpy_transform


class Trace(NDArray):
    """A trace that can be given to ``pm.sample`` once for all its chains."""

    def __copy__(self) -> Self:
        # PyMC copies the trace for each chain, and a shallow copy would share its draws.
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__, samples={})
        return twin


def quick_trace(model: Any, point: dict[str, np.ndarray]) -> NDArray:
    """An empty trace of the model's variables; ``point`` gives their shapes.

    PyMC compiles a recording function for every chain, which takes longer than most of our fits.
    This one is compiled once, and only for deterministics or an unusual transform.
    """
    transforms = [numpy_transform(model, rv) for rv in model.free_RVs]
    if model.deterministics or None in transforms:
        return Trace(model=model, test_point=point)
    backward = [transform.backward for transform in transforms if transform]

    def record(*values: np.ndarray) -> list[np.ndarray]:
        return [undo(value) for undo, value in zip(backward, values, strict=True)]

    first = dict(zip((rv.name for rv in model.free_RVs), record(*point.values()), strict=True))
    return Trace(
        model=model,
        vars=model.free_RVs,
        fn=record,
        var_shapes={name: value.shape for name, value in first.items()},
        var_dtypes={name: value.dtype for name, value in first.items()},
    )

"""From a kernel to draws: the PyMC step around it, the driver that runs its chains, and its test."""

from ._chains import Chains
from ._declaration import Declaration
from ._geweke import GewekeResult, geweke_test
from ._progress import progress
from ._step import KernelStep, State
from ._trace import Trace, quick_trace
from ._transforms import numpy_transform

__all__ = [
    "Chains",
    "Declaration",
    "GewekeResult",
    "KernelStep",
    "State",
    "Trace",
    "geweke_test",
    "numpy_transform",
    "progress",
    "quick_trace",
]

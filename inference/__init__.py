"""Arrays in, arrays out: compiled kernels, and the PyMC step methods around them."""

from ._declaration import Declaration
from ._geweke import GewekeResult, geweke_test
from ._step import KernelStep

__all__ = ["Declaration", "GewekeResult", "KernelStep", "geweke_test"]

"""Arrays in, arrays out: compiled kernels, and the PyMC step methods around them."""

from ._declaration import Declaration as Declaration
from ._geweke import GewekeResult as GewekeResult
from ._geweke import geweke_test as geweke_test
from ._step import KernelStep as KernelStep
from .changepoints import *

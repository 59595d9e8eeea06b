"""Elementary functions that LLVM can vectorise, and the ways to compile the loops that use them."""

from ._compile import ANY_ORDER, IN_ORDER, OPTIONS, inner
from ._functions import LN2, exp2, log2, scaled_tail

__all__ = ["ANY_ORDER", "IN_ORDER", "LN2", "OPTIONS", "exp2", "inner", "log2", "scaled_tail"]

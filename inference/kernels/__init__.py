"""What compiled kernels share: the decorators, vectorisable functions and variates."""

from ._compile import inlined, kernel, part
from ._elementary import LN2, VECTOR_LENGTH, exp2, log2, rough_exp2, scaled_tail
from ._variates import LOG_SQRT_2PI, normal_above, normal_log_survival

__all__ = [
    "LN2",
    "LOG_SQRT_2PI",
    "VECTOR_LENGTH",
    "exp2",
    "inlined",
    "kernel",
    "log2",
    "normal_above",
    "normal_log_survival",
    "part",
    "rough_exp2",
    "scaled_tail",
]

"""What compiled kernels share: the decorators, vectorisable functions, variates and an independence move."""

from ._compile import kernel, part
from ._elementary import LN2, exp2, log2, scaled_tail
from ._independence import LearnedProposal, draw_t, t_log_density
from ._variates import LOG_SQRT_2PI, normal_above, normal_log_survival

__all__ = [
    "LN2",
    "LOG_SQRT_2PI",
    "LearnedProposal",
    "draw_t",
    "exp2",
    "kernel",
    "log2",
    "normal_above",
    "normal_log_survival",
    "part",
    "scaled_tail",
    "t_log_density",
]

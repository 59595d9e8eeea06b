"""What compiled kernels share: the decorator that compiles them, variates and an independence move."""

from ._compile import kernel
from ._independence import LearnedProposal, draw_t, t_log_density
from ._variates import LOG_SQRT_2PI, normal_above, normal_log_survival

__all__ = [
    "LOG_SQRT_2PI",
    "LearnedProposal",
    "draw_t",
    "kernel",
    "normal_above",
    "normal_log_survival",
    "t_log_density",
]

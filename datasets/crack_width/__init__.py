"""Simulated crack widths of a monitored bridge."""

from ._log import simulate_crack_log
from ._simulate import simulate_crack_width

__all__ = ["simulate_crack_log", "simulate_crack_width"]

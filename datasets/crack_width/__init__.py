"""Simulated crack widths of a monitored bridge."""

from ._simulate import simulate_crack_width

__all__ = ["simulate_crack_width"]

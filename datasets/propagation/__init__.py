"""Cracks measured again and again: users' tables in one form, and simulated fleets."""

from ._simulate import simulate_crack_paths
from ._table import crack_paths

__all__ = ["crack_paths", "simulate_crack_paths"]

"""Crack growth with jumps, and the probability of failure."""

from ._checks import HalfSampleCheck
from ._growth import CrackGrowth

__all__ = ["CrackGrowth", "HalfSampleCheck"]

"""Changes of variance: the hidden-level filter and its step, exact PELT, and moving-window statistics."""

from ._pelt import pelt_variance

__all__ = ["pelt_variance"]

"""Fatigue tests: the regression paper's tables, and simulated series of the kinds that laboratories see."""

from ._published import astm_e739, small_sample_line
from ._simulate import simulate_fatigue_tests, true_failure_probability

__all__ = ["astm_e739", "simulate_fatigue_tests", "small_sample_line", "true_failure_probability"]

"""Simulated crack lengths."""

from ._simulate import simulate_crack_growth, simulate_lengths

__all__ = ["simulate_crack_growth", "simulate_lengths"]

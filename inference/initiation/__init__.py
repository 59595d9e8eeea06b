"""Kernels of the crack-initiation models, and of kriging."""

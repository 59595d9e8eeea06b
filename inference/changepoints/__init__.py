"""Change-point kernels."""

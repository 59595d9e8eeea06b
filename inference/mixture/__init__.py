"""Kernels, starts and relabelling for univariate Gaussian mixtures.

Throughout, ``theta`` is a 3 × components array of means, variances and weights.
"""

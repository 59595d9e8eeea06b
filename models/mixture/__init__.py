"""Gaussian mixtures of stress peaks."""

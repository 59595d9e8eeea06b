"""Stress records, their peaks and simulated mixtures."""

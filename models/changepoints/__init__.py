"""Variance change points in crack-width logs."""

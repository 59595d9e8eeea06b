"""Simulated crack-width logs."""

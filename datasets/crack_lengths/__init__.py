"""Simulated crack lengths."""

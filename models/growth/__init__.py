"""Crack growth with jumps."""

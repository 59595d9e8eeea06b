"""Structures to update, and their simulated records."""

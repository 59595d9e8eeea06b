"""Hierarchical finite-element model updating."""

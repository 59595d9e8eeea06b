"""Hierarchical finite-element updating: eigenproblems, the paper's EM, and the samplers."""

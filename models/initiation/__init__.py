"""Crack initiation, by region and as a continuous field."""

"""Scanning a monitoring campaign."""

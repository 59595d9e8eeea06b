"""Scanning a monitoring campaign: every sensor of every file, on Dask."""

from ._campaign import Campaign
from ._scan import scan

__all__ = ["Campaign", "scan"]

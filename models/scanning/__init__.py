"""The campaign that looks for changes in every sensor of many files."""

from ._campaign import Campaign
from ._options import BAYES
from ._scan import scan

__all__ = ["BAYES", "Campaign", "scan"]

"""Where cracks begin: the models of chapters 4 and 5 of Heron's thesis on bone cement."""

from ._count_checks import CrossValidation
from ._crack_counts import CrackCounts
from ._crack_field import CrackField
from ._gamma_field import gamma_field, plot_gamma_field
from ._kriging import StressKriging

__all__ = ["CrackCounts", "CrackField", "CrossValidation", "StressKriging", "gamma_field", "plot_gamma_field"]

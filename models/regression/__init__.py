"""Small-sample regression and fatigue curves."""

from ._fatigue import FatigueCurve
from ._plots import plot_design_life
from ._regression import ExactPosterior, SmallSampleRegression

__all__ = ["ExactPosterior", "FatigueCurve", "SmallSampleRegression", "plot_design_life"]

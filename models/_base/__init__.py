"""What all model families share."""

from ._compare import compare_priors
from ._convergence import ConvergenceWarning, Verdict
from ._findings import Findings
from ._inputs import ExtrapolationWarning
from ._model import Model, load
from ._parameter_plots import plot_posteriors
from ._plots import plot_style

__all__ = [
    "ConvergenceWarning",
    "ExtrapolationWarning",
    "Findings",
    "Model",
    "Verdict",
    "compare_priors",
    "load",
    "plot_posteriors",
    "plot_style",
]

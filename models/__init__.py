"""The models: each a PyMC declaration, its priors, the questions that it answers and its plots."""

from .base import (
    Check,
    Checks,
    ConvergenceWarning,
    ExtrapolationWarning,
    Findings,
    MisfitWarning,
    Model,
    Verdict,
    compare_priors,
    load,
    plot_posteriors,
    plot_style,
)
from .changepoints import OnlineDetector, VarianceChangePoints
from .counts import CrackCounts, CrossValidation
from .detectors import Detection, cmad, error_rate, lcp, mvcp, run_detector, vcp
from .extremes import ExtremePeaks
from .field import CrackField, gamma_field, plot_gamma_field
from .growth import CrackGrowth, HalfSampleCheck
from .identification import (
    IdentificationWarning,
    ModalIdentification,
    identify_modes,
    load_modes,
    modes_from_arrays,
    modes_from_table,
    modes_to_table,
    plot_band_fits,
    plot_frequencies,
    plot_mode_shapes,
    plot_singular_values,
    read_recordings,
    save_modes,
    singular_values,
    suggest_bands,
)
from .kriging import StressKriging
from .life import CodeCurve, RemainingLife, code_curve, count_cycles
from .mixture import GaussianMixture, plot_component_selection, plot_mixture_errors, select_components
from .monitoring import Monitor
from .nonlinear import NonlinearFatigueCurve
from .propagation import CrackPropagation
from .records import check_record, plot_record
from .regression import ExactPosterior, FatigueCurve, SmallSampleRegression, plot_design_life
from .scanning import Campaign, scan
from .structure import ModeDerivatives, Structure
from .trend import OnlineTrend, TrendChangePoints
from .updating import ModalUpdating

__all__ = [
    "Campaign",
    "Check",
    "Checks",
    "CodeCurve",
    "ConvergenceWarning",
    "CrackCounts",
    "CrackField",
    "CrackGrowth",
    "CrackPropagation",
    "CrossValidation",
    "Detection",
    "ExactPosterior",
    "ExtrapolationWarning",
    "ExtremePeaks",
    "FatigueCurve",
    "Findings",
    "GaussianMixture",
    "HalfSampleCheck",
    "IdentificationWarning",
    "MisfitWarning",
    "ModalIdentification",
    "ModalUpdating",
    "ModeDerivatives",
    "Model",
    "Monitor",
    "NonlinearFatigueCurve",
    "OnlineDetector",
    "OnlineTrend",
    "RemainingLife",
    "SmallSampleRegression",
    "StressKriging",
    "Structure",
    "TrendChangePoints",
    "VarianceChangePoints",
    "Verdict",
    "check_record",
    "cmad",
    "code_curve",
    "compare_priors",
    "count_cycles",
    "error_rate",
    "gamma_field",
    "identify_modes",
    "lcp",
    "load",
    "load_modes",
    "modes_from_arrays",
    "modes_from_table",
    "modes_to_table",
    "mvcp",
    "plot_band_fits",
    "plot_component_selection",
    "plot_design_life",
    "plot_frequencies",
    "plot_gamma_field",
    "plot_mixture_errors",
    "plot_mode_shapes",
    "plot_posteriors",
    "plot_record",
    "plot_singular_values",
    "plot_style",
    "read_recordings",
    "run_detector",
    "save_modes",
    "scan",
    "select_components",
    "singular_values",
    "suggest_bands",
    "vcp",
]

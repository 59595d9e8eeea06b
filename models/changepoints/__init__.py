"""Anomalous sequences in a monitored series: Bayesian variance change points, and four detectors."""

from ._detection import Detection, error_rate
from ._detectors import cmad, lcp, mvcp, run_detector, vcp
from ._model import VarianceChangePoints
from ._online import OnlineDetector

__all__ = [
    "Detection",
    "OnlineDetector",
    "VarianceChangePoints",
    "cmad",
    "error_rate",
    "lcp",
    "mvcp",
    "run_detector",
    "vcp",
]

"""Stress records: from strain to peaks, and simulated examples."""

from ._gauge import gauge_record, readings, strain_to_stress
from ._prepared import PreparedRecord, prepare_record, without_gaps
from ._record import extract_peaks, noise_level, remove_drift
from ._simulate import mixture_cases, simulate_mixture, simulate_strain_record, simulate_traffic

__all__ = [
    "PreparedRecord",
    "extract_peaks",
    "gauge_record",
    "mixture_cases",
    "noise_level",
    "prepare_record",
    "readings",
    "remove_drift",
    "simulate_mixture",
    "simulate_strain_record",
    "simulate_traffic",
    "strain_to_stress",
    "without_gaps",
]

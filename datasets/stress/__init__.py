"""Stress records: from strain to peaks, and simulated examples."""

from ._record import extract_peaks, noise_level, remove_drift, strain_to_stress
from ._simulate import mixture_cases, simulate_mixture, simulate_strain_record

__all__ = [
    "extract_peaks",
    "mixture_cases",
    "noise_level",
    "remove_drift",
    "simulate_mixture",
    "simulate_strain_record",
    "strain_to_stress",
]

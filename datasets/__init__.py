"""The papers' tables, simulators, file readers and signal preparation."""

from .bone_cement import (
    BoneCementExperiment,
    begun_under_load,
    bone_cement_experiment,
    count_cracks,
    cut_regions,
)
from .crack_lengths import simulate_crack_growth, simulate_lengths
from .crack_width import simulate_crack_log, simulate_crack_width
from .cycles import RainflowCounter, StressSpectrum, rainflow
from .exports import Export, read_dofs, read_export
from .fatigue import astm_e739, simulate_fatigue_tests, small_sample_line
from .propagation import crack_paths, simulate_crack_paths
from .stress import (
    PreparedRecord,
    extract_peaks,
    gauge_record,
    mixture_cases,
    noise_level,
    prepare_record,
    remove_drift,
    simulate_mixture,
    simulate_strain_record,
    simulate_traffic,
    strain_to_stress,
)
from .tables import ReadingWarning, find_column, read_table
from .vibration import (
    VibrationCase,
    ambient_record,
    footbridge,
    monitored_frame,
    three_storey_frame,
    two_storey_frame,
)

__all__ = [
    "BoneCementExperiment",
    "Export",
    "PreparedRecord",
    "RainflowCounter",
    "ReadingWarning",
    "StressSpectrum",
    "VibrationCase",
    "ambient_record",
    "astm_e739",
    "begun_under_load",
    "bone_cement_experiment",
    "count_cracks",
    "crack_paths",
    "cut_regions",
    "extract_peaks",
    "find_column",
    "footbridge",
    "gauge_record",
    "mixture_cases",
    "monitored_frame",
    "noise_level",
    "prepare_record",
    "rainflow",
    "read_dofs",
    "read_export",
    "read_table",
    "remove_drift",
    "simulate_crack_growth",
    "simulate_crack_log",
    "simulate_crack_paths",
    "simulate_crack_width",
    "simulate_fatigue_tests",
    "simulate_lengths",
    "simulate_mixture",
    "simulate_strain_record",
    "simulate_traffic",
    "small_sample_line",
    "strain_to_stress",
    "three_storey_frame",
    "two_storey_frame",
]

"""A simulated bone-cement experiment, and the cutting of windows into regions."""

from ._experiment import BoneCementExperiment, bone_cement_experiment
from ._regions import count_cracks, cut_regions

__all__ = ["BoneCementExperiment", "bone_cement_experiment", "count_cracks", "cut_regions"]

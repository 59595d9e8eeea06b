"""A simulated bone-cement experiment, and the windows, regions and cracks of a real one."""

from ._experiment import BoneCementExperiment, bone_cement_experiment
from ._geometry import begun_under_load, coordinates, nearest, place, polygons, specimens_of
from ._regions import count_cracks, cut_regions, region_shapes

__all__ = [
    "BoneCementExperiment",
    "begun_under_load",
    "bone_cement_experiment",
    "coordinates",
    "count_cracks",
    "cut_regions",
    "nearest",
    "place",
    "polygons",
    "region_shapes",
    "specimens_of",
]

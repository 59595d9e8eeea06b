"""Structures to update, and their simulated records."""

from ._ambient import ambient_record
from ._cases import VibrationCase, footbridge, three_storey_frame, two_storey_frame
from ._monitoring import monitored_frame

__all__ = [
    "VibrationCase",
    "ambient_record",
    "footbridge",
    "monitored_frame",
    "three_storey_frame",
    "two_storey_frame",
]

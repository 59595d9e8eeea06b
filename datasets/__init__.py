"""The papers' tables, simulators, file readers and signal preparation."""

from .bone_cement import *
from .crack_lengths import *
from .crack_width import *
from .regression import *
from .stress import *
from .tables import *
from .vibration import *

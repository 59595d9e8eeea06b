"""The models: each a PyMC declaration, its priors, the questions that it answers and its plots."""

from ._base import *
from .regression import *

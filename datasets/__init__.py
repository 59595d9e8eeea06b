"""The papers' tables, simulators, file readers and signal preparation."""

from .regression import *
from .tables import *

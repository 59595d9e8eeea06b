"""The models: each a PyMC declaration, its priors, the questions that it answers and its plots."""

from ._base import *
from .campaign import *
from .changepoints import *
from .growth import *
from .identification import *
from .initiation import *
from .mixture import *
from .regression import *
from .updating import *

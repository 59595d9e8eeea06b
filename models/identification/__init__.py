"""Modal identification from ambient vibration records."""

from ._arrays import modes_from_arrays
from ._cautions import IdentificationWarning
from ._files import load_modes, save_modes
from ._identify import identify_modes
from ._table import modes_from_table, modes_to_table

__all__ = [
    "IdentificationWarning",
    "identify_modes",
    "load_modes",
    "modes_from_arrays",
    "modes_from_table",
    "modes_to_table",
    "save_modes",
]

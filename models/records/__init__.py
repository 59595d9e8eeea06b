"""What every model of a gauge's record says about the record itself."""

from ._checks import check_clipping, check_record
from ._plots import plot_record

__all__ = ["check_clipping", "check_record", "plot_record"]

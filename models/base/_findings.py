"""What a model has to tell a reader."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from ._display import as_html

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ExtrapolationWarning(UserWarning):
    """The answer lies beyond the range of the data, so it rests on the form of the model.

    Examples
    --------
    To stop a script at such an answer, turn the warning into an error. The lowest strain tested here is
    0.00053:

    >>> import warnings
    >>> from strucbayes import datasets, models
    >>> tests = datasets.astm_e739()
    >>> curve = models.FatigueCurve(tests.strain, tests.cycles)
    >>> with warnings.catch_warnings(action="error", category=ExtrapolationWarning):
    ...     try:
    ...         curve.life(0.0001, pof=0.01)
    ...     except ExtrapolationWarning as warning:
    ...         print("outside the tested loads" in str(warning))
    True
    """


@dataclass
class Findings:
    """The content of a report, as plain text, frames and figures.

    Attributes
    ----------
    headline
        The answer, in a sentence or two.
    notes
        What the reader must know to trust it.
    tables, figures
        By caption. A table shows its index only if that has a name.

    Examples
    --------
    >>> Findings("The design life is 2,171 cycles.", notes=["It rests on nine tests."]).headline
    'The design life is 2,171 cycles.'
    """

    headline: str
    notes: list[str] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    figures: dict[str, Figure] = field(default_factory=dict)

    def _repr_html_(self) -> str:
        return as_html(self.headline, {"notes": self.notes, "figures": list(self.figures)}, self.tables)


def some(count: Any, noun: str) -> str:
    """As in "1 file" and "1,200 files"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"

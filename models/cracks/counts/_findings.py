"""What the counts model has to tell a reader. Each function adds to the findings on the causes."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...base import Findings, credible_band, some
from ..maps import per_area
from . import _plots
from ._data import CountData
from ._refits import CrossValidation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The number of regions that the table of exceedance lists.
_ROWS = 10
# At a ρ of this share of the regions' spacing, a neighbour's weight is 0.4 % of a region's own.
_SHORTEST_MEASURABLE_RHO = 0.3


def add_limit(
    findings: Findings, data: CountData, exceedance: pd.DataFrame, limit: float, unit: str | None
) -> None:
    """The regions whose density may pass the limit. The last row of ``exceedance`` is a new specimen's."""
    tested = exceedance.to_numpy()[:-1].ravel()
    density = f"{limit:g} {per_area(unit)}"
    findings.headline = (
        f"The density is more likely than not above {density} in {(tested > 0.5).sum()} of "
        f"{tested.size} regions. {findings.headline}"
    )
    worst = pd.Series(tested, data.labels, name="probability").nlargest(_ROWS).to_frame()
    findings.tables[f"The regions most likely to exceed {density}."] = worst
    caption = f"The probability of exceeding {density}, in each specimen and in a new one."
    findings.figures[caption] = _plots.maps(data.regions, exceedance, "Probability", unit, top=1.0)


def add_maps(findings: Findings, data: CountData, rho: np.ndarray, plot: Callable[[str], Figure]) -> None:
    """What the data are, and their maps."""
    findings.notes.append(
        f"The data are {data.values.sum():,} cracks in {some(len(data.counts), 'specimen')} of "
        f"{some(len(data.regions), 'region')}, with {some((~data.counted).sum(), 'count')} missing. "
        f"The covariates are: {', '.join(data.covariates) or 'none'}."
    )
    if credible_band(rho).lower < _SHORTEST_MEASURABLE_RHO * data.spacing:
        findings.notes.append(
            "ρ may be much shorter than the distance between regions. The counts cannot tell such values "
            "apart, so the prior sets the lower end of ρ's credible interval. To measure ρ, use smaller "
            "regions or the cracks' positions."
        )
    findings.figures |= {
        "The posterior median density of cracks.": plot("intensity"),
        "The counts.": plot("counts"),
        "The cracks that the model attributes to latent causes.": plot("latent"),
    }
    if data.covariates:
        findings.figures["The covariates."] = plot("covariates")


def add_predictions(findings: Findings, predicted: CrossValidation | pd.DataFrame) -> None:
    """Each count against its predictive interval."""
    if isinstance(predicted, CrossValidation):
        predictions, coverage = predicted
        findings.tables["How often a count that was left out lay within its predictive interval."] = coverage
        findings.figures["Each count, and its 95 % interval when left out."] = _plots.predictive(
            predictions, None
        )
    else:
        findings.figures["Each count, and its 95 % predictive interval."] = _plots.predictive(predicted, None)

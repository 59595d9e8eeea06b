"""What the initiation models have to tell a reader."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..base import Findings, some, warn
from . import _count_plots, _field_plots
from ._maps import per_area

if TYPE_CHECKING:
    from ._crack_counts import CrackCounts
    from ._crack_field import CrackField

_SHARES = "The share of the cracks owed to each cause, with its 95 % credible interval."
_ROWS = 10


def of_counts(model: "CrackCounts", limit: float | None, cross_validate: bool) -> Findings:
    """The discrete model's report."""
    counts, data = model.counts, model._data
    found = Findings(model._headline(), tables={_SHARES: model.attribution()} if model.covariates else {})
    found.notes.append(
        f"The data are {data.counts.sum():,.0f} cracks in {some(len(counts), 'specimen')} of "
        f"{some(counts.shape[1], 'region')}, with {some((data.seen == 0).sum(), 'count')} missing. "
        f"The covariates are: {', '.join(model.covariates) or 'none'}."
    )
    spacing = np.sqrt(np.median(np.where(data.distance2 > 0, data.distance2, np.inf).min(axis=1)))
    if np.quantile(model._draws("rho"), 0.025) < 0.3 * spacing:
        found.notes.append(
            "ρ may be too short to reach from one region to the next. The counts cannot tell such values "
            "apart, so the prior sets its lower end. Smaller regions or the cracks' places measure it."
        )
    if limit is not None:
        chance = pd.concat([model.exceedance(limit), model.exceedance(limit, new_specimen=True)])
        tested, density = chance.iloc[:-1], f"{limit:g} {per_area(model.unit)}"
        found.headline = (
            f"The density is more likely than not above {density} in {(tested > 0.5).to_numpy().sum()} of "
            f"{tested.size} regions. {found.headline}"
        )
        worst = tested.stack().nlargest(_ROWS).rename("probability").to_frame()
        found.tables[f"The regions most likely to pass {density}."] = worst
        caption = f"The probability of passing {density}, in each specimen and in a new one."
        found.figures[caption] = _count_plots.maps(model, chance, "Probability", top=1.0)
    found.figures |= {
        "The posterior median density of cracks.": model.plot(),
        "The counts.": model.plot("counts"),
        "The cracks that latent causes account for.": model.plot("latent"),
    }
    if model.covariates:
        found.figures["The covariates."] = model.plot("covariates")
    if cross_validate:
        predictions, coverage = model.cross_validate(draws=500)
        found.tables["How often a count that was left out lay within its predictive interval."] = coverage
        found.figures["Each count, and its 95 % interval when left out."] = model.plot_predictive(predictions)
    else:
        found.figures["Each count, and its 95 % predictive interval."] = model.plot_predictive()
    return found


def grid_cautions(model: "CrackField", rho: np.ndarray) -> list[str]:
    """Whether the grid suits the ρ that was found."""
    median, cautions = np.median(rho), []
    if median < model.cell:
        cautions.append(
            f"The cells ({model.cell:.3g}) are too coarse for ρ (about {median:.3g}), which they blur. "
            f"Fit again with a cell of {median / 2:.2g} or less."
        )
    if 1.5 * median > model.margin:
        cautions.append(
            f"The field's margin ({model.margin:.3g}) is too short for ρ (about {median:.3g}), so the model "
            f"expects too few cracks near the windows' edges. Fit again with a margin of {2.5 * median:.2g}."
        )
    return cautions


def of_field(model: "CrackField", shapes: pd.Series) -> Findings:
    """The continuous model's report."""
    for message in grid_cautions(model, model._draws("rho")):
        warn(message)
    residuals = model.residuals(shapes)
    notes = [
        f"The data are {len(model.cracks):,} cracks in {some(len(model.specimens), 'specimen')} of "
        f"{some(len(model.windows), 'window')}. "
        f"The covariates are: {', '.join(model.covariates) or 'none'}.",
        f"The field has cells of {model.cell:.3g}, and reaches {model.margin:.3g} beyond each window.",
    ]
    if model.settings.get("sampler") == "paper":
        notes.append(
            f"The inverse Lévy measure algorithm left out {model.truncation:g} of the prior's mean mass."
        )
    tables = {_SHARES: model.attribution()} if model.covariates else {}
    tables["Each specimen's cracks, with their 95 % predictive interval."] = model.predict().drop(
        columns="probability"
    )
    tables["The regions that the model fits worst."] = residuals.loc[
        residuals["residual"].abs().nlargest(5).index
    ]
    figures = {
        "The posterior mean intensity, and the cracks.": model.plot(),
        "The posterior mean of the Gamma field: where the latent causes lie.": model.plot("field"),
        "Residuals by region.": _field_plots.residuals(model, shapes, residuals),
        "Predictive totals.": model.plot_predictive(),
    }
    return Findings(model._headline(), notes, tables, figures)

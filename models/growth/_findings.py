"""What a report says about crack growth."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from ...inference.compat import comparison_scores
from ..base import Findings, compare_priors, warn
from . import _plots
from ._failure import CRITERIA, failure, warn_if_rough
from ._inputs import COVARIATES, FEW

if TYPE_CHECKING:
    from ._growth import CrackGrowth

_LISTED = 10


def weak_spots(model: "CrackGrowth", posterior: xr.Dataset) -> list[str]:
    """Where a fit turns out to lean on its prior."""
    found = []
    if not {"rate", "jump_probability"} <= set(posterior):
        return found
    low, middle, high = np.quantile(posterior["jump_probability"], [0.025, 0.5, 0.975])
    if high - low > 0.5:
        found.append(
            f"The data cannot identify which cracks jumped: jump_probability may be anything from {low:.2g} "
            f"to {high:.2g}. The jumps, and with them the longest cracks, follow the prior."
        )
    elif middle * len(model.cracks) < FEW:
        found.append(
            f"Fewer than {FEW} cracks seem to have jumped, too few to identify jump_mean and jump_precision. "
            "The jumps, and with them the longest cracks, lean on the prior."
        )
    elif model.regional and middle * len(model.cracks) < len(posterior["region"]):
        found.append(
            "There is less than one jump for each region, so the data can hardly identify jump_spread apart "
            "from jump_precision."
        )
    rates = posterior["rate"].transpose(..., "covariate").to_numpy().reshape(-1, 2).T
    for name, draws, stress, bounds in zip(
        COVARIATES, rates, model._arrays.stress.T, model._hyper, strict=False
    ):
        for key, bound in zip(("rate_lower", "rate_upper"), bounds, strict=True):
            # A bound of zero says that stress heals no crack, and needs no warning.
            if bound and stress.any() and abs(draws.mean() - bound) < 2 * draws.std():
                found.append(
                    f"rate[{name}] presses against its prior's bound of {bound:.3g}, so the prior and not "
                    f"the data limits it. Widen {key!r}."
                )
    return found


def findings(
    model: "CrackGrowth", limit: Any, time: float, checks: bool, options: dict[str, Any]
) -> Findings:
    """The growth and the jumps; the probability of failure if there is a limit; the refits if asked for."""
    for caution in (*model._cautions(), *weak_spots(model, model._posterior)):
        warn(caution)
    cracks, jumps, load = model.cracks, model.jumps(), model._arrays.load
    shorter = np.sum(model._arrays.y[~load] < 0)
    found = Findings(
        _growth(model),
        notes=[
            f"Of {len(cracks):,} cracks, {np.sum(~load):,} were read as pre-cracks and {load.sum():,} as "
            f"load-cracks. {shorter:,} of the pre-cracks measured shorter than they began."
        ],
    )
    if limit is not None:
        _add_failure(found, model, np.ravel(limit).astype(float), time, options)
    found.figures["The cracks and the fitted growth."] = model.plot()
    found.figures["The lengths of each kind of crack."] = model.plot_lengths()

    shown = cracks[[name for name in ("specimen", "region", "initial_length", "length") if name in cracks]]
    shown = shown.assign(
        **{f"jump {name.replace('_', ' ')}": values.to_numpy() for name, values in jumps.items()}
    )
    largest = np.argsort(-(jumps["probability"] * jumps["size"]).to_numpy())[:_LISTED]
    caption = "The cracks that owe most to a jump. A jump multiplies the length by exp(size)."
    found.tables[caption] = shown.iloc[largest].rename_axis(["row"] * cracks.index.nlevels)
    if "region" in cracks:
        found.figures["The mean jump in each region."] = model.plot_jump_map()
    found.figures["Each parameter's posterior and prior."] = model.plot_posterior()
    if checks:
        _add_checks(found, model)
    return found


def _growth(model: "CrackGrowth") -> str:
    draws = model._scalars()
    low, middle, high = 100 * np.quantile(draws["jump_probability"], [0.025, 0.5, 0.975])
    text = f"{middle:.3g} % of cracks jump (95 % credible interval {low:.3g} to {high:.3g} %)."
    steady = [
        f"{np.exp(np.median(draws[f'rate[{name}]']) * stress):.3g} at the largest {name} ({stress:.3g})"
        for name, stress in zip(COVARIATES, model._arrays.stress.max(axis=0), strict=True)
        if stress
    ]
    return f"{text} Over the test the others grow by a factor of {' and '.join(steady)}." if steady else text


def _add_failure(
    found: Findings, model: "CrackGrowth", limits: np.ndarray, time: float, options: dict[str, Any]
) -> None:
    criterion, unit = options.get("criterion", "longest"), f" {model.unit}".rstrip()
    table = failure(model, limits[:, None], np.unique([time, *max(time, 1) * _plots.TIMES]), **options)
    asked = table[table["time"] == time]
    warn_if_rough(asked)
    answers = [f"{_percent(row.probability)} for {row.limit:,.10g}{unit}" for row in asked.itertuples()]
    when = "the end of the test" if time == 1 else f"{time:g} times the test's duration"
    found.notes.insert(0, found.headline)
    found.headline = (
        f"In a new specimen, the probability that {CRITERIA[criterion]} is past the limit at {when} is "
        f"{'; '.join(answers)}."
    )
    caption = "The probability of failure, with its simulation error."
    found.tables[caption] = asked
    found.figures["The probability of failure over time."] = _plots.failure(table, criterion, model.unit)
    if options.get("cracks") is None:
        source = (
            "where that one did" if options.get("initiation") is None else "as the initiation model predicts"
        )
        note = f"The new specimen has the pre-cracks of a tested one, and gains load-cracks {source}."
        if "specimen" not in model.cracks:
            note += " With no column of specimens, all the cracks were taken to be in one."
        found.notes.append(note)
    if options.get("jump_time", "start") == "start":
        found.notes.append(
            "The data cannot say when a jump comes, so it is counted as soon as a crack is loaded."
        )
    if criterion == "longest" and limits.max() > (longest := model.cracks["length"].max()):
        found.notes.append(
            f"No crack measured was longer than {longest:,.6g}{unit}. Beyond that, the answer rests on the "
            "model's log-normal tail."
        )


def _percent(probability: float) -> str:
    return "above 99.9 %" if probability > 0.999 else f"{100 * probability:.3g} %"


def _add_checks(found: Findings, model: "CrackGrowth") -> None:
    check = model.half_sample_check(random_seed=model.settings.get("random_seed", 0))
    caption = (
        "Half the cracks, predicted from the rest: the share inside their 95 % intervals, and a test of fit."
    )
    found.tables[caption] = check.table
    found.figures["Half the cracks, predicted from the rest."] = check.plot()
    if check.table["p_value"].min() < 0.01:
        found.notes.append("The model does not predict the held-out cracks well, so distrust its tails.")
    if "specimen" in model.cracks and model.cracks["specimen"].nunique() > 1:
        found.figures["95 % intervals without each specimen in turn."] = model.plot_sensitivity()
    if model.regional:
        plain = model.restore(model.arguments() | {"regional": False})
        table: pd.DataFrame = compare_priors({"by region": model, "one for all": plain}, **model.settings)
        caption = (
            "A jump mean for each region, against one for all. elpd is the leave-one-out score, higher being "
            "better. A difference (elpd_diff) within about twice its error (dse) does not tell them apart."
        )
        found.tables[caption] = comparison_scores(table).rename_axis("jump mean")

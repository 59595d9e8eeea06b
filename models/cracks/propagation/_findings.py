"""What a report says about growing cracks."""

from typing import Any

import numpy as np
import pandas as pd

from ...base import Findings, percent, some
from ._answers import Fit
from ._data import MAX_STRETCHES, Fleet

# Cracks past the limit that a note names, at most.
_MAX_NAMED = 5


def units(fleet: Fleet, unit: str) -> tuple[str, str]:
    """The labels of the driving force and of the rate."""
    by_day = fleet.origin is not None and fleet.cycles_per_day == 1
    period = "day" if by_day else fleet.units.time.removesuffix("s")
    force = f"a ({unit})" if fleet.geometry.factor is None else f"ΔK (MPa√{unit})"
    return force, f"da/dN ({unit} {'an' if period == 'hour' else 'a'} {period})"


def when(fleet: Fleet, cycles: float) -> str:
    """Cycles, a time or a date, as a sentence gives them."""
    number = _bare(fleet, cycles)
    return f"{number} {fleet.units.time}" if fleet.origin is None else number


def _bare(fleet: Fleet, cycles: float) -> str:
    """The same without its unit."""
    if fleet.origin is None:
        return f"{cycles:,.0f}" if abs(cycles) >= 1000 else f"{cycles:.4g}"
    date = fleet.to_times(cycles)
    return "no date within two centuries" if pd.isna(date) else f"{date:%Y-%m-%d}"


def law(fit: Fit, unit: str) -> Findings:
    """The law's constants, the scatter, and how the readings were used."""
    fleet = fit.design.fleet
    force, rate = units(fleet, unit)
    constants = fit.constants(0.95)
    exponent = constants.loc["m"]
    headline = (
        f"{rate} = C × {force} to the power m, with C = {constants.loc['C', 'median']:.3g} and m = "
        f"{exponent['median']:.3g} (95 % credible interval {exponent['lower']:.3g} to "
        f"{exponent['upper']:.3g})."
    )
    scatter = (
        f"Growth rates scatter by {100 * np.median(fit.draws.rate_scatter):.0f} % between cracks and by "
        f"{100 * np.median(fit.draws.path_scatter):.0f} % along each crack's path (standard deviations). A "
        f"reading's error is about {np.median(fit.draws.error):.2g} {unit}."
    )
    pooling = (
        f"{some(len(fleet.table), 'reading')} of {some(len(fleet.paths), 'crack')} make "
        f"{fit.design.count.sum():,} stretches, or intervals of growth. Readings are averaged where the "
        f"growth between them is too small to tell from their error. Each crack has at most {MAX_STRETCHES} "
        "stretches."
    )
    return Findings(
        headline,
        [*fleet.units.notes, scatter, pooling],
        {f"The constants, for {rate} and {force}.": constants},
    )


def add_lives(
    findings: Findings, fleet: Fleet, lives: dict[Any, np.ndarray], passed: list[str], limit: str, pof: float
) -> None:
    """Make the crack that is due first the headline, and add a table of all the cracks.

    ``lives`` holds each crack's ``pof``, 5 %, 50 % and 95 % quantiles, under ``None`` for a new crack.
    ``passed`` names those that have already reached the limit.
    """

    def cycles_until_due(name: Any) -> float:
        return lives[name][0] - fleet.path(name).readings["cycles"].max()

    first = min((name for name in lives if name is not None), key=cycles_until_due, default=None)
    if first is None:
        subject = "A new crack"
    elif len(fleet.paths) == 1:
        subject = "The crack"
    else:
        subject = f"Crack {first}"
    due, early, median, late = lives[first]
    findings.notes.insert(0, findings.headline)
    findings.headline = (
        f"{subject} reaches {limit} at about {when(fleet, median)} (90 % predictive interval "
        f"{_bare(fleet, early)} to {when(fleet, late)}). Inspect it by {when(fleet, due)} to keep the "
        f"chance that it has passed the limit under {percent(pof)}."
    )
    if passed:
        named = ", ".join(passed[:_MAX_NAMED])
        if len(passed) > _MAX_NAMED:
            named += f" and {len(passed) - _MAX_NAMED} more"
        findings.headline = f"{some(len(passed), 'crack')} already reached {limit}. {findings.headline}"
        findings.notes.append(f"Those that reached the limit have no forecast: {named}.")

    rows = {}
    for name, quantiles in lives.items():
        label = "a new crack" if name is None else str(name)
        rows[label] = [_bare(fleet, cycles) for cycles in quantiles]
    columns = [f"inspect by ({percent(pof)})", "5 %", "median", "95 %"]
    table = pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("crack")
    in_cycles = f", in {fleet.units.time}" if fleet.origin is None else ""
    findings.tables = {f"When each crack reaches {limit}{in_cycles}.": table} | findings.tables


def add_assumptions(findings: Findings, stress_range: Any, cautions: list[str]) -> None:
    """Say in the headline what load the forecast is for, and what it takes on trust."""
    sentences = [findings.headline]
    if isinstance(stress_range, pd.DataFrame):
        sentences.append("This forecast is for the given load spectrum.")
    elif stress_range is not None:
        sentences.append(f"This forecast is for a stress range of {float(stress_range):g} MPa.")
    findings.headline = " ".join([*sentences, *cautions])


def add_other_priors(findings: Findings, fleet: Fleet, lives: pd.Series, pof: float) -> None:
    """Say how much the life depends on the prior, from the ``lives`` under several priors."""
    findings.notes.append(
        f"With {some(len(fleet.paths), 'crack')}, the answer depends partly on the prior for the material. "
        "Shifting one prior at a time by one standard deviation puts the inspection between "
        f"{when(fleet, lives.min())} and {when(fleet, lives.max())}."
    )
    table = lives.map(lambda cycles: when(fleet, cycles)).to_frame("life")
    findings.tables[f"The {percent(pof)} life under other priors."] = table

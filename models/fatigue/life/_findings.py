"""A remaining life in words and tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...base import FAILED, Findings, percent, some
from . import _plots
from ._answers import Outlook, by_year, checked_rate, design_rate
from ._calendar import Coverage
from ._checks import check_damage
from ._data import Detail, duration_text
from ._design_curve import REFERENCE_CYCLES

# The rows of the report's two tables, unless the user asks for others.
_YEARS = (1, 5, 10, 20, 50, 100)
_PROBABILITIES = (1e-5, 1e-4, 0.001, 0.01, 0.05, 0.1, 0.5)
# For each source of uncertainty, what would reduce it, and its name in a sentence.
_REMEDIES = {
    "curve": "More fatigue tests would reduce it.",
    "specimen": "That is the scatter between similar details, whose effect an inspection reduces "
    "(--inspection).",
    "miner": "Fatigue tests under this load spectrum would reduce it.",
    "stress": "A gauge at the detail itself, or a calibration, would reduce it.",
    "rate": "A longer record would reduce it.",
}
_SOURCES = {
    "curve": "the fitted curve",
    "specimen": "the specimen",
    "miner": "Miner's sum at failure",
    "stress": "the stress",
    "rate": "the damage rate",
}


def years_text(years: float) -> str:
    """A life as a sentence gives it."""
    if years >= 1e6:
        return "over a million years"
    return f"{float(f'{years:.3g}'):,.0f} years" if years >= 100 else f"{years:.3g} years"


def design_life(detail: Detail, rate: float) -> float:
    """The years from now at which the design curve's Miner sum reaches 1."""
    return float(detail.service.years(1 / rate)) if rate else np.inf


def _headline(detail: Detail, outlook: Outlook, other: Outlook | None, pof: float) -> str:
    measured = check_damage(detail)
    if measured.status == FAILED:
        return f"No life can be given from this record. {measured.seen}"
    life, median = outlook.life(np.array([pof, 0.5]))
    headline = (
        f"The remaining life is {years_text(life)} at a {percent(pof)} probability of failure, and "
        f"{years_text(median)} at 50 %."
    )
    if np.isinf(life):
        headline = (
            "No limit to the remaining life was found: under the recorded loading, the probability of "
            f"failure never reaches {percent(pof)}. A longer record may hold larger cycles, which would "
            "change that."
        )
    elif detail.service.inspections:
        found = some(len(detail.service.inspections), "inspection")
        headline += (
            f" This allows for {found} that found no crack. To keep the probability of failure under "
            f"{percent(pof)}, inspect again in {years_text(life)} at the latest."
        )
    if detail.spectrum.clipped:
        headline += " The record is clipped, so its peaks are lower bounds and this life is an upper bound."
    without = float(other.life(np.array(pof))) if other else life
    if years_text(without) != years_text(life):
        headline += (
            f" Without the readings that may be sensor faults, the life is {years_text(without)} at "
            f"{percent(pof)}."
        )
    return headline


def _miner_sum_note(detail: Detail, rate: float) -> str:
    """The deterministic Miner's sum on the design curve."""
    if detail.code:
        curve = f"the design curve of {detail.code.name}"
    else:
        curve = "the curve that 95 % of specimens outlive"
    return f"On {curve}, with no partial factor, {_sum_in_words(detail, rate)}"


def _sum_in_words(detail: Detail, rate: float) -> str:
    note = f"Miner's sum is {rate:.3g} a year"
    if detail.service.age:
        note += f" and {rate * detail.service.spent:.3g} so far"
    end = design_life(detail, rate)
    if np.isinf(end):
        return f"{note}."
    if end:
        return f"{note}, and reaches 1 in {years_text(end)}."
    return f"{note}, which already exceeds 1."


def _code_verdict(detail: Detail, rate: float) -> str:
    """For the headline, since a user who gives factors is to sign this check."""
    end = design_life(detail, rate)
    if not end:
        return f"The code's check fails already, with a factored sum of {rate * detail.service.spent:.3g}."
    if np.isinf(end):
        return "The code's factored check sets no limit."
    return f"The code's factored check holds for {years_text(end)} from now."


def add_code_check(
    findings: Findings, detail: Detail, years: Any, partial_factor: float, design_factor: float
) -> None:
    """Add the deterministic check under the user's factors."""
    rate = checked_rate(detail, partial_factor, design_factor)
    ahead = np.unique(np.append(0.0, _YEARS if years is None else years))
    exposure = detail.service.exposure(ahead)
    table = pd.DataFrame({"Miner sum": rate * exposure}, pd.Index(ahead, name="years from now"))
    table["verdict"] = np.where(table["Miner sum"] <= 1, "within 1", "exceeds 1")
    factors = f"a partial factor of {partial_factor:g} on the ranges and a design factor of {design_factor:g}"
    unlimited = design_factor * design_rate(detail, partial_factor)
    if detail.code and unlimited > rate:
        table["if one range passes the limit"] = unlimited * exposure
        largest = partial_factor * detail.spectrum.cells["range"].max()
        findings.notes.append(
            f"The code's check counts no damage, since the largest factored range of {largest:.3g} MPa is "
            f"under its limit of {detail.code.threshold:.3g} MPa. A single range above that limit would "
            f"make the smaller ranges count too, and Miner's sum would be {unlimited:.3g} a year. The "
            "probabilities of failure allow for that."
        )
    if (partial_factor, design_factor) != (1, 1):
        findings.notes.append(f"With {factors}, {_sum_in_words(detail, rate)}")
        findings.headline += f" {_code_verdict(detail, rate)}"
    findings.tables[f"The code's check, with {factors}."] = table


def report(
    detail: Detail, outlook: Outlook, other: Outlook | None, rate: float, pof: float, years: Any
) -> Findings:
    """The answer, its assumptions, and its tables and figures.

    ``other`` is the outlook without the readings that may be faults, and ``rate`` the yearly Miner's sum on
    the design curve.
    """
    findings = Findings(_headline(detail, outlook, other, pof), [_miner_sum_note(detail, rate)])
    shares = outlook.shares(pof)
    asked = np.array(_YEARS if years is None else np.atleast_1d(years), float)
    caption = "By year, given that the detail has not failed yet. The error is the numerical standard error."
    findings.tables[caption] = by_year(outlook, rate, asked)
    chances = pd.Index(sorted({*_PROBABILITIES, pof}), name="probability of failure")
    findings.tables["The remaining life."] = pd.DataFrame(
        {"years": outlook.life(chances.to_numpy())}, chances
    )
    findings.figures["The probability of failure."] = _plots.outlook(
        outlook, design_life(detail, rate), pof, None
    )
    if shares.notna().all():
        largest = str(shares.idxmax())
        shown = shares.drop("curve") if detail.code else shares
        tests = "" if detail.code else f", and more fatigue tests {100 * shares['curve']:.0f} %"
        findings.notes.append(
            f"The largest share of the uncertainty, {100 * shares[largest]:.0f} %, comes from "
            f"{_SOURCES[largest]}. {_REMEDIES[largest]} Of the total uncertainty, a longer record could "
            f"remove {100 * shares['rate']:.0f} %{tests}."
        )
        findings.figures["Where the uncertainty comes from."] = _plots.sensitivity(shown.rename(_SOURCES))
    findings.notes += [*_assumptions(detail, outlook.survival), *detail.spectrum.notes]
    return findings


def coverage_note(detail: Detail, coverage: Coverage, priors: Mapping[str, Any]) -> str:
    """What the record has seen of the calendar, and how the rest enters the answer."""
    if not priors["unseen_sd"]:
        return (
            "The record is assumed to represent the long-term loading. No uncertainty is added for the "
            "times that it does not cover."
        )
    of_year = percent(float(f"{coverage.year:.2g}"))
    note = (
        f"The record covers {100 * coverage.day:.0f} % of the day, {100 * coverage.week:.0f} % of the week "
        f"and {of_year} of the year. To allow for the other times and for rare loads, the damage rate is "
        f"uncertain by a further factor of {np.exp(priors['unseen_sd']):.2f} (one standard deviation)."
    )
    if detail.spectrum.week is None and coverage.week < 1:
        return f"{note} The record has no dates, and is assumed to include working days."
    if round(priors["unseen_median"], 2) != 1:
        return (
            f"{note} The damage rate over a whole week is taken as {priors['unseen_median']:.2f} times the "
            "recorded rate."
        )
    return note


def sensors(lives: Mapping[str, Any], pof: float) -> pd.DataFrame:
    """A row for each sensor's fitted model, with the shortest life first."""
    rows = {
        name: {
            f"years at {percent(pof)}": model.life(pof),
            "years at even odds": model.life(0.5),
            "design Miner sum so far": model.miner_sum(),
            "checks": model.check().status,
            "failed": "; ".join(check.name for check in model.check().failed),
        }
        for name, model in lives.items()
    }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("sensor")
    return table.sort_values(table.columns[0], kind="stable")


def inputs(detail: Detail) -> dict[str, str]:
    """What the user gave, for the top of a report."""
    service = detail.service
    curve = detail.code.name if detail.code else f"a {type(detail.curve).__name__} on the {detail.curve_load}"
    inputs = {
        "record": f"{detail.spectrum.name}: {data_in_words(detail)}",
        "unit of the loads": detail.unit or "not stated",
        "curve": curve,
        "stress concentration factor": f"{detail.spectrum.counting.scf:g}",
        "age": f"{service.age:g} years",
        "yearly growth": f"{100 * service.growth:g} % ahead, {100 * service.past_growth:g} % so far",
    }
    if service.inspections:
        inputs["no crack found"] = "; ".join(each.words for each in service.inspections)
    return inputs


def data_in_words(detail: Detail) -> str:
    """The record's cycles and length."""
    return f"{some(round(detail.spectrum.cells['count'].sum()), 'cycle')} in {duration_text(detail.duration)}"


def curve_priors(detail: Detail) -> list[str]:
    """What is assumed of the curve."""
    code = detail.code
    if code is None:
        return [f"The curve: {line}" for line in detail.curve.describe_priors()]
    scatter = f"log-normal, with the coefficient of variation {code.cv:g}"
    return [
        f"Lives are {scatter}, and the design curve lies {code.margin:.3g} standard deviations of ln life "
        "below their median."
    ]


def _assumptions(detail: Detail, survival: float) -> list[str]:
    service = detail.service
    counting = detail.spectrum.counting
    cells = detail.spectrum.cells
    traffic = f"The {duration_text(detail.duration)} on record are assumed to represent today's loading"
    traffic += (
        f", and the number of cycles is assumed to grow by {percent(service.growth)} a year."
        if service.growth
        else "."
    )
    if service.age:
        past = (
            f"grown by {percent(service.past_growth)} a year"
            if service.past_growth
            else "been the same as today's"
        )
        traffic += (
            f" The detail has survived {service.age:g} years, in which the loading is taken to have {past}. "
            f"That survival had a probability of {survival:.3g}."
        )
    if service.inspections:
        traffic += (
            f" No crack was found {'; nor '.join(each.words for each in service.inspections)}. A crack is "
            "assumed to grow by Paris's law from a flaw at the weld toe, and the detail to fail when the "
            "crack is through the plate."
        )
    cycles = f"{cells['count'].sum():,.0f} cycles, with ranges up to {detail.amount(cells['range'].max())}"
    counted = f"There are {cycles}."
    if cells["residue"].any():
        residue = "as half cycles" if counting.residue == "half" else "as if the record repeated"
        counted = f"Rainflow gives {cycles}. Noise is included, and the residue is counted {residue}."
    if detail.spectrum.unit is None and detail.unit:
        counted += f" The record states no unit, and is taken to be in {detail.unit}."
    slope = max(detail.slope, 1)
    equivalent = detail.spectrum.equivalent_range(slope, REFERENCE_CYCLES, period="1 year")
    counted += (
        f" A year's damage-equivalent range is {detail.amount(equivalent)}, at 2·10⁶ cycles and a slope of "
        f"{slope:.3g}."
    )
    if counting.scf != 1:
        counted += f" The ranges include a stress concentration factor of {counting.scf:g}."
    if counting.mean_stress:
        method = {"goodman": "Goodman", "swt": "Smith, Watson and Topper"}[counting.mean_stress]
        counted += (
            f" The ranges are corrected for mean stress by {method} to a stress ratio of "
            f"{counting.curve_ratio:g}, with a dead-load stress of {counting.dead_stress:g}."
        )
    rules = {
        "code": detail.code and detail.code.rule,
        "haibach": "Cycles under a fatigue limit count with a slope of 2m − 1 (Haibach's rule).",
        "ignore": "Cycles under a fatigue limit do no damage.",
    }
    curve = f"The curve's load is {'a range' if detail.curve_load == 'range' else 'an amplitude'}."
    return [traffic, f"{counted} {'' if detail.code else curve + ' '}{rules[detail.below_limit]}"]

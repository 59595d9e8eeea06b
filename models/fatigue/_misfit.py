"""What a misfit does to a quantile: which way it errs, and whether by more than its own uncertainty.

The scores are fitted twice: as the model assumes them, on a line with one scatter, and on a polynomial with a
scatter that changes along it. The difference between the two fits' quantiles is the error of the answer.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from ..base import FAILED, PASSED, Check, percent
from ._data import Tests
from ._residuals import Residuals, gross_outliers, regress, scatter_growth

CURVATURE = "curvature"
SHAPE = "the shape of the errors"
# The error of a quantile, in residual sds, below which it would hardly move a design life.
QUANTILE_GAP = 0.3
# The quantile by which a misfit is described when none was asked for: that of the default design life.
_USUAL_POF = 0.01
# The half-width of a 95 % interval, in standard errors.
_HALF_WIDTH = 1.96


class Words(NamedTuple):
    """The wording of a model's checks.

    Attributes
    ----------
    axis, response, censored
        What the predictors, the responses and the censored rows are called.
    bent, uneven, grouped
        The advice for curvature, for unequal scatter and for grouped rows.
    one_load
        How to ask whether a misfit matters at one load, if the model allows that.
    """

    axis: str
    response: str
    censored: str
    bent: str
    uneven: str
    grouped: str
    one_load: str = ""

    @property
    def scatter(self) -> str:
        """The name of the check of the scatter."""
        return f"scatter against {self.axis}"

    @property
    def cures(self) -> dict[str, str]:
        """What to do about each misfit of the curve or its scatter, by the name of its check."""
        return {
            CURVATURE: self.bent,
            self.scatter: self.uneven,
            SHAPE: "Try the other distribution in 'errors' (normal or Weibull), and check whether the rows "
            f"come from two populations. {self.bent}",
            self.censored: self.bent,
        }


PLAIN = Words(
    "the predictors",
    "responses",
    "censored rows",
    "Transform a predictor or the response, or add a term.",
    "Transform the response.",
    "Find what each group of neighbouring rows has in common, and add it as a predictor.",
)
FATIGUE = Words(
    "load",
    "lives",
    "run-outs",
    "Use NonlinearFatigueCurve, or --curve auto.",
    "Use NonlinearFatigueCurve, or --curve auto.",
    "Give NonlinearFatigueCurve the batch of each specimen (batch=, or --batch).",
    "To see whether the misfit matters at your load, use check(load=...), or --at.",
)


class _Errors(NamedTuple):
    """The error of a quantile at each of some places, in residual sds."""

    place: np.ndarray  # The value by which a row is shown, such as its load.
    error: np.ndarray  # Positive where the model's quantile is too high.
    margin: np.ndarray  # The half-width of that quantile's 95 % credible interval.

    @property
    def worst(self) -> int:
        """The position of the highest error if that matters, since it is unsafe, or else of the largest."""
        return int(self.error.argmax() if self.error.max() > QUANTILE_GAP else np.abs(self.error).argmax())

    def at(self, loads: np.ndarray) -> "_Errors":
        """Interpolated between the tested loads."""
        tested, rows = np.unique(np.log(self.place), return_index=True)
        error = np.interp(np.log(loads), tested, self.error[rows])
        return _Errors(loads, error, np.interp(np.log(loads), tested, self.margin[rows]))


def explained(checks: list[Check], residuals: Residuals, words: Words) -> list[Check]:
    """The checks with advice for each misfit of the curve or its scatter, and one direction for them all."""
    failed = _failed(checks, words)
    if not failed:
        return checks
    errors = _quantile_errors(residuals, _USUAL_POF, SHAPE in failed)
    worst = errors.worst
    is_local = failed != {SHAPE}
    near = f" near {residuals.shown.name} = {errors.place[worst]:.4g}" if is_local else ""
    direction = f"Low quantiles, such as a design life, are likely too {_way(errors.error[worst] > 0, near)}."
    return _advised(checks, words, direction, words.one_load if is_local else "")


def judged_at(
    checks: list[Check], residuals: Residuals, words: Words, tests: Tests, loads: np.ndarray, pof: float
) -> list[Check]:
    """The checks for the life at these loads alone. A misfit passes if it leaves each within its interval."""
    failed = _failed(checks, words)
    if not failed:
        return checks
    if not _can_show(tests, loads, pof if SHAPE in failed else 0.5):
        direction = "The residuals cannot show how far the misfit moves the life that you asked for."
        return _advised(checks, words, direction, "")
    errors = _quantile_errors(residuals, pof, SHAPE in failed).at(loads)
    tolerance = np.maximum(errors.margin, QUANTILE_GAP)
    excess = np.abs(errors.error) / tolerance
    if excess.max() > 1:
        beyond = _Errors(*(part[excess > 1] for part in errors))
        worst = beyond.worst
        by = f" by {abs(beyond.error[worst]):.1f} standard deviations"
        life = f"{percent(pof)} life at {tests.load_in_words(beyond.place[worst])}"
        return _advised(checks, words, f"The {life} is too {_way(beyond.error[worst] > 0, by)}.", "")
    worst = excess.argmax()
    excuse = (
        f"That is more than chance, but the misfit moves the {percent(pof)} life at "
        f"{tests.load_in_words(loads[worst])} by only {abs(errors.error[worst]):.1f} standard deviations. "
        f"That is within the {tolerance[worst]:.1f} allowed for the uncertainty of that life."
    )
    return [
        replace(check, status=PASSED, seen=f"{check.seen} {excuse}", advice="")
        if check.name in failed
        else check
        for check in checks
    ]


def _can_show(tests: Tests, loads: np.ndarray, tail: float) -> bool:
    """Whether the residuals can show the error at these loads, and that far into the tail.

    Run-outs' scores are drawn from the model itself, which hides its error at their loads and below.
    """
    low, high = tests.failed_loads
    highest_run_out = tests.load.to_numpy()[tests.runout].max(initial=0)
    are_covered = low <= loads.min() and loads.max() <= high and loads.min() > highest_run_out
    return bool(are_covered and min(tail, 1 - tail) * len(tests.load) >= 1)


def _quantile_errors(residuals: Residuals, pof: float, is_skewed: bool) -> _Errors:
    """At each row but gross outliers, as the median over the sets of scores.

    If ``is_skewed``, the residuals' own quantile takes the place of the normal one.
    """
    keep = ~gross_outliers(residuals.linear, residuals.scores[0])
    score = special.ndtri(pof)
    errors = []
    for z in residuals.scores[:, keep]:
        straight = regress(residuals.linear[keep], z)
        sd, _ = scatter_growth(regress(residuals.polynomial[keep], z), residuals.along[keep])
        bent = regress(residuals.polynomial[keep], z, sd)
        found = score
        if is_skewed:
            share = np.clip(pof, 1 / len(z), 1 - 1 / len(z))
            found += np.quantile(bent.residuals / bent.sd, share, method="hazen") - special.ndtri(share)
        assumed = straight.fitted + straight.sd * score
        errors.append((assumed - bent.fitted - bent.sd * sd * found) / straight.sd)
    # A normal quantile is uncertain through both the line and the scatter.
    line = regress(residuals.linear[keep], residuals.scores[0, keep])
    margin = _HALF_WIDTH * np.sqrt(line.leverage + score**2 / (2 * line.df))
    return _Errors(residuals.shown.to_numpy()[keep], np.median(errors, axis=0), margin)


def _failed(checks: Iterable[Check], words: Words) -> set[str]:
    """The failed checks whose effect on a quantile can be worked out."""
    return {check.name for check in checks if check.status == FAILED and check.name in words.cures}


def _way(is_high: bool, detail: str) -> str:
    return f"high{detail}, which is unsafe" if is_high else f"low{detail}"


def _advised(checks: list[Check], words: Words, direction: str, hint: str) -> list[Check]:
    failed = _failed(checks, words)
    return [
        replace(check, advice=f"{direction} {words.cures[check.name]} {hint}".strip())
        if check.name in failed
        else check
        for check in checks
    ]

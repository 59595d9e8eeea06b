"""Whether the paths grow as the model says, and whether their first halves predict their second."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy
from scipy import special

from ...base import LEVEL, Check, some
from ._answers import Fit

# Draws that a residual is averaged over. It varies little from one to the next.
_DRAWS = 20
# The fewest stretches that give two groups of two to compare.
_MIN_STRETCHES = 4
# The fewest cracks that leave an sd when one is taken out.
_MIN_CRACKS = 3
# An sd that is wrong by this factor matters: a 95 % interval then covers 88 %.
_SD_RATIO = 1.25
# One stretch matters if it holds this share of the expected sum of squares, and so widens the sd by 5 %,
_JUMP_SHARE = 0.1
# or if it is this many sds out, which spoils its own crack's forecast however large the fleet.
_GROSS_JUMP = 6.0
# Stretches that one message names, at most.
_MAX_NAMED = 4
# The scatter is uneven if the long and the short cracks' variances differ by this factor,
_VARIANCE_RATIO = 4.0
# and the larger is at least this multiple of the model's, so that some intervals are too narrow.
_EXCESS_VARIANCE = 1.5

_ADVICE = "Look for a change of load, environment or material, and fit such cracks separately."


@dataclass(frozen=True)
class Residuals:
    """Residuals that are standard normal under the model. A positive one is growth faster than predicted.

    Attributes
    ----------
    stretches
        A row for each stretch: its ``specimen``, last ``row``, ``length``, and ``score`` given those before.
    cracks
        A row for each ``specimen``: the score of its ``whole`` path, and of its ``later`` half.
    """

    stretches: pd.DataFrame
    cracks: pd.DataFrame


def residuals(fit: Fit) -> Residuals:
    """The residuals, averaged over a few draws."""
    fit = fit.thinned(_DRAWS)
    stretches = []
    cracks = []
    for j, path in enumerate(fit.design.fleet.paths):
        count = len(path.length) - 1
        if count == 0:
            continue
        innovations, factors = fit.innovations(j)
        # To first order, the error of a life is the sum of the log rates' errors, weighted by their cycles.
        weights = np.diff(path.cycles) @ factors
        half = count // 2
        whole = _weighted_score(innovations, weights)
        later = _weighted_score(innovations[:, half:], weights[:, half:])
        cracks.append((path.name, whole, later))
        for row, length, score in zip(path.rows[1:], path.length[1:], innovations.mean(axis=0), strict=True):
            stretches.append((path.name, row, length, score))
    return Residuals(
        pd.DataFrame(stretches, columns=["specimen", "row", "length", "score"]),
        pd.DataFrame(cracks, columns=["specimen", "whole", "later"]),
    )


def _weighted_score(innovations: np.ndarray, weights: np.ndarray) -> float:
    """The standardised weighted sum of each draw's innovations, averaged over the draws."""
    return np.mean(np.sum(weights * innovations, axis=1) / np.linalg.norm(weights, axis=1))


def checks(fit: Fit, scores: Residuals) -> list[Check]:
    """All the checks."""
    results = []
    if len(scores.stretches) < _MIN_STRETCHES:
        why = (
            f"It takes at least {_MIN_STRETCHES} stretches (intervals over which a crack clearly grew) to "
            "show a misfit."
        )
        results.append(Check.cannot_tell("the growth along a path", why))
    else:
        results.append(_second_halves(scores.cracks["later"].to_numpy()))
        results.append(_jumps(scores.stretches))
        results.append(_scatter_against_length(scores.stretches))

    if len(scores.cracks) < _MIN_CRACKS:
        why = (
            f"{some(len(scores.cracks), 'crack')} cannot show how cracks differ, so the scatter between "
            "cracks comes from the prior."
        )
        results.append(Check.cannot_tell("the scatter between cracks", why))
    else:
        results.append(_unusual_crack(scores.cracks))

    dormant = [str(path.name) for path in fit.design.fleet.paths if path.dormant]
    if dormant:
        why = (
            f"{', '.join(dormant)} did not grow by more than the error of a reading. The forecast assumes "
            "the most growth that the readings allow."
        )
        results.append(Check.cannot_tell("growth within the error", why))
    return results


def _second_halves(scores: np.ndarray) -> Check:
    """A χ² test of the forecasts of the paths' second halves."""
    rms = np.sqrt(np.mean(scores**2))
    return Check.judge(
        "forecasts of the paths' second halves",
        special.chdtrc(len(scores), np.sum(scores**2)),
        matters=rms > _SD_RATIO,
        seen=f"Predicted from their first halves, the paths' second halves have errors of {rms:.1f} times "
        "the predicted standard deviation (root mean square).",
        advice=f"The predictive intervals of the lives are too narrow. {_ADVICE}",
    )


def _jumps(stretches: pd.DataFrame) -> Check:
    """The largest residual, with Bonferroni's correction.

    A jump also spoils the prediction of the next stretch, so all that stand out are named, in order.
    """
    sizes = stretches["score"].abs().to_numpy()
    p_values = np.minimum(1.0, 2 * len(sizes) * special.ndtr(-sizes))
    count = np.clip(np.sum(p_values < LEVEL), 1, _MAX_NAMED)
    named = stretches.iloc[np.sort(np.argsort(-sizes)[:count])]
    clauses = [
        f"{name} up to row {row} grew {abs(score):.1f} standard deviations "
        f"{'faster' if score > 0 else 'slower'}"
        for name, row, _, score in named.itertuples(index=False)
    ]
    return Check.judge(
        "jumps and arrests",
        p_values.min(),
        matters=sizes.max() ** 2 > _JUMP_SHARE * len(sizes) or sizes.max() > _GROSS_JUMP,
        seen=f"The growth furthest from its forecast: {', and '.join(clauses)}.",
        advice="Check those readings. If they are right, a crack can suddenly grow much faster or slower "
        f"than forecast. {_ADVICE}",
    )


def _scatter_against_length(stretches: pd.DataFrame) -> Check:
    """The Goldfeld-Quandt test: an F test of the longest third of the stretches against the shortest."""
    ordered = stretches.sort_values("length")["score"].to_numpy()
    third = max(2, len(ordered) // 3)
    short_variance = np.mean(ordered[:third] ** 2)
    long_variance = np.mean(ordered[-third:] ** 2)
    ratio = long_variance / short_variance
    uneven = not 1 / _VARIANCE_RATIO < ratio < _VARIANCE_RATIO
    return Check.judge(
        "scatter against length",
        2 * min(scipy.stats.f.cdf(ratio, third, third), scipy.stats.f.sf(ratio, third, third)),
        matters=uneven and max(short_variance, long_variance) > _EXCESS_VARIANCE,
        seen=f"The longest cracks' growth scatters {np.sqrt(ratio):.1f} times as much as the shortest ones'.",
        advice=f"Intervals are too narrow for {'long' if ratio > 1 else 'short'} cracks. Fit that range of "
        "lengths separately.",
    )


def _unusual_crack(cracks: pd.DataFrame) -> Check:
    """Grubbs's test. It compares a crack with the others, because an outlier widens the fitted scatter."""
    scores = cracks["whole"].to_numpy()
    count = len(scores)
    worst = np.abs(scores - scores.mean()).argmax()
    others = np.delete(scores, worst)
    standard_error = others.std(ddof=1) * np.sqrt(1 + 1 / (count - 1))
    t = (scores[worst] - others.mean()) / (standard_error + 1e-12)
    return Check.judge(
        "unusual cracks",
        min(1.0, 2 * count * special.stdtr(count - 2, -abs(t))),
        matters=scores.std(ddof=1) > _SD_RATIO * others.std(ddof=1),
        seen=f"The most unusual crack, {cracks['specimen'].iloc[worst]}, grew {abs(t):.1f} standard "
        f"deviations {'faster' if t > 0 else 'slower'} than the others.",
        advice="An unusual crack widens the forecast for every new crack, and its own forecast is pulled "
        f"towards the mean of all cracks. {_ADVICE}",
    )

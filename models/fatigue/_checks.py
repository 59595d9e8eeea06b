"""Residual diagnostics of a regression or an S-N curve.

Every model gives its residuals as normal scores, Φ⁻¹(F(y)), so one set of classical tests serves them all.
With run-outs or an uncertain curve there are several random sets of scores, and each check is reported from
the set with the median p-value. A check fails only if it is significant and its effect is large too.
"""

from typing import Any

import numpy as np
import pandas as pd
import scipy
from scipy import special

from ..base import FAILED, Check, thinning
from ._misfit import CURVATURE, PLAIN, QUANTILE_GAP, SHAPE, Words, explained
from ._residuals import GROSS_LATER_P, MIN_DF, Regression, Residuals, gross_outliers, regress, scatter_growth

# The significance level of each check. At least one of six then fails by chance in about 4 % of fits.
_LEVEL = 0.007
# Residual degrees of freedom from which the test of scatter can afford to remove a polynomial trend.
_MIN_DF_FOR_DETRENDING = 12
# Pairs of neighbouring rows from which the autocorrelation is close enough to normal to be tested.
_MIN_PAIRS = 12
# Values for which the Shapiro-Wilk p-value is accurate.
_MAX_SHAPIRO = 5000

# Effects smaller than the following would hardly move a design life, so they pass even when significant.
# The ratio of the largest residual sd to the smallest.
_SCATTER_RATIO = 1.5
# The distance of a polynomial fit from the straight one, in residual sds.
_CURVATURE_GAP = 0.35
# The factor by which outliers inflate the residual sd.
_SCATTER_INFLATION = 1.05
# The lag-1 autocorrelation of the residuals in the order of the rows.
_AUTOCORRELATION = 0.25
# The range of observed over expected failures.
_FAILURE_RATIOS = (0.75, 1.33)


def residual_checks(residuals: Residuals, words: Words = PLAIN) -> tuple[list[Check], np.ndarray]:
    """The checks, and the positions of the rows that they name as outlying."""
    needed = residuals.x.shape[1] + 1 + MIN_DF
    outliers = np.arange(0)
    if np.sum(~residuals.censored) < needed:
        why = f"The residual checks need at least {needed} uncensored rows, and these data have fewer."
        return [Check.cannot_tell("the residuals", why)], outliers

    sets = [_check_one_set(z, residuals, words) for z in residuals.scores]
    checks = []
    for name in sets[0][0]:
        by_p_value = sorted(sets, key=lambda result: np.nan_to_num(result[0][name].p_value))
        median_set, rows = by_p_value[len(sets) // 2]
        checks.append(median_set[name])
        if name == "outlying rows":
            outliers = rows
    if residuals.censored.any():
        checks.append(_censoring(residuals, words))
    return explained(checks, residuals, words), outliers


def _check_one_set(z: np.ndarray, residuals: Residuals, words: Words) -> tuple[dict[str, Check], np.ndarray]:
    """The checks of one set of scores by name, and its outliers.

    Each test adjusts for the faults found before it, so that one fault does not fail several checks.
    """
    linear = residuals.linear
    polynomial = residuals.polynomial
    keep = ~gross_outliers(linear, z)
    shown = residuals.shown[keep]
    along = residuals.along[keep]

    trend = polynomial if keep.sum() - polynomial.shape[1] >= _MIN_DF_FOR_DETRENDING else linear
    scatter, sd = _scatter(regress(trend[keep], z[keep]), along, shown, words)

    linear_fit = regress(linear[keep], z[keep], sd)
    polynomial_fit = regress(polynomial[keep], z[keep], sd)
    curvature = _curvature(linear_fit, polynomial_fit, sd, shown, words)

    design = polynomial if curvature.status == FAILED else linear
    adjusted = regress(design[keep], z[keep], sd)
    outliers, rows = _outliers(adjusted, keep, regress(design, z), residuals, words)
    checks = [curvature, scatter, _shape(adjusted), outliers]
    checks += _runs(adjusted, residuals.x[keep], residuals.y[keep], words)
    return {check.name: check for check in checks}, rows


def _judge(name: str, p: Any, matters: Any, seen: str, advice: str = "") -> Check:
    """A misfit of the curve or its scatter gets its advice later, once all are known."""
    return Check.judge(name, min(1.0, float(p)), matters=matters, seen=seen, advice=advice, level=_LEVEL)


def _scatter(fit: Regression, along: np.ndarray, shown: pd.Series, words: Words) -> tuple[Check, Any]:
    """The likelihood-ratio test of a log sd that is linear in ``along``.

    It also returns each row's relative sd for the later tests, which is 1 unless this check fails.
    """
    if not np.ptp(along):
        why = "All rows have the same prediction, so no trend in the scatter can be tested."
        return Check.cannot_tell(words.scatter, why), 1.0
    sd, statistic = scatter_growth(fit, along)
    narrow, wide = shown.iloc[[sd.argmin(), sd.argmax()]]
    ratio = sd.max() / sd.min()
    seen = f"The scatter at {shown.name} = {wide:.4g} is {ratio:.1f} times that at {narrow:.4g}."
    check = _judge(words.scatter, special.chdtrc(1, statistic), ratio > _SCATTER_RATIO, seen)
    return check, sd if check.status == FAILED else 1.0


def _curvature(straight: Regression, bent: Regression, sd: Any, shown: pd.Series, words: Words) -> Check:
    """The F test of the polynomial terms."""
    added = straight.df - bent.df
    if not added or bent.df < 2:
        return Check.cannot_tell(
            CURVATURE, f"Testing for curvature needs rows at three or more levels of {words.axis}."
        )
    ratio = max(0.0, straight.squares - bent.squares) / added / bent.sd**2
    gap = (bent.fitted - straight.fitted) / (sd * bent.sd)
    worst = np.abs(gap).argmax()
    seen = (
        f"At {shown.name} = {shown.iloc[worst]:.4g} the {words.response} lie {abs(gap[worst]):.1f} standard "
        f"deviations {'above' if gap[worst] > 0 else 'below'} the fitted curve."
    )
    return _judge(CURVATURE, special.fdtrc(added, bent.df, ratio), abs(gap[worst]) > _CURVATURE_GAP, seen)


def _shape(fit: Regression) -> Check:
    """The Shapiro-Wilk test of normality. The effect is the largest error of a quantile from 1 to 99 %."""
    e = np.sort(fit.residuals) / fit.sd
    shares = np.linspace(max(0.01, 1 / len(e)), 1 - max(0.01, 1 / len(e)), 50)
    gap = np.quantile(e, shares, method="hazen") - special.ndtri(shares)
    worst = np.abs(gap).argmax()
    seen = (
        f"The {100 * shares[worst]:.0f} % quantile of the residuals lies {abs(gap[worst]):.1f} standard "
        f"deviations {'above' if gap[worst] > 0 else 'below'} that of the assumed distribution."
    )
    spaced = e[thinning(len(e), _MAX_SHAPIRO)]
    return _judge(SHAPE, scipy.stats.shapiro(spaced).pvalue, abs(gap[worst]) > QUANTILE_GAP, seen)


def _outliers(
    rest: Regression, keep: np.ndarray, whole: Regression, residuals: Residuals, words: Words
) -> tuple[Check, np.ndarray]:
    """The Bonferroni test of the studentised residuals, and the positions of the rows that it rejects.

    ``rest`` is the fit to the rows ``keep``, which are all but the gross outliers. ``whole`` has every row.
    """
    p_values = np.full(len(keep), GROSS_LATER_P / 10)  # Gross outliers were rejected already.
    p_values[keep] = rest.outlier_p_values
    rows = np.flatnonzero(p_values < _LEVEL)
    if not rows.size:
        row = np.flatnonzero(keep)[np.abs(rest.residuals).argmax()]
        seen = (
            f"The largest residual, in row {residuals.shown.index[row]}, is no larger than chance would give."
        )
        return _judge("outlying rows", p_values.min(), False, seen), rows
    others = np.sqrt(np.mean(np.delete(whole.residuals, rows) ** 2))
    inflation = np.sqrt(np.mean(whole.residuals**2)) / others
    labels = dict.fromkeys(
        f"row {residuals.shown.index[i]} is far too {'high' if whole.residuals[i] > 0 else 'low'}"
        for i in rows
    )
    seen = f"Compared with the other {words.response}, {', '.join(labels)}"
    seen += f", which widens the scatter by {100 * (inflation - 1):.0f} %."
    advice = (
        "An outlier pulls the curve towards itself and widens every interval. Check the value and unit in "
        "each row named. Remove a row only if you know what went wrong: a true early failure is the most "
        "important result."
    )
    return _judge("outlying rows", p_values.min(), inflation > _SCATTER_INFLATION, seen, advice), rows


def _runs(fit: Regression, x: np.ndarray, y: np.ndarray, words: Words) -> list[Check]:
    """The test of lag-1 autocorrelation in the order of the rows, which reveals batches.

    It uses neighbours at different loads. It is skipped if the rows are sorted by their response, since
    sorting alone correlates the residuals.
    """
    pairs = np.flatnonzero((np.diff(x, axis=0) != 0).any(axis=1))
    rises = np.sign(np.diff(y)[pairs])
    sorted_by_response = abs(rises.sum()) > 0.9 * np.abs(rises).sum()
    if len(pairs) < _MIN_PAIRS or sorted_by_response:
        return []
    correlation = np.mean(fit.residuals[pairs] * fit.residuals[pairs + 1]) / np.mean(fit.residuals**2)
    p = special.ndtr(-(correlation + 1 / len(y)) * np.sqrt(len(pairs)))
    seen = f"The residuals of neighbouring rows have an autocorrelation of {correlation:.2f}."
    advice = (
        f"The rows come in groups, such as batches, so they are not independent, and a new "
        f"group can lie outside the intervals. {words.grouped}"
    )
    return [_judge("runs of like rows", p, correlation > _AUTOCORRELATION, seen, advice)]


def _censoring(residuals: Residuals, words: Words) -> Check:
    """The one-sample log-rank test, in the third of the rows that should last longest."""
    long = residuals.fitted >= np.quantile(residuals.fitted, 2 / 3)
    ended = int(np.sum(~residuals.censored[long]))
    expected = float(residuals.hazard[long].sum())
    p = 2 * min(special.pdtr(ended, expected), special.pdtrc(ended - 1, expected) if ended else 1.0)
    seen = (
        f"Of the {long.sum()} rows that are predicted to last longest, {ended} ended in failure and the "
        f"rest are {words.censored}. Over the same test durations, the model expects {expected:.1f} "
        "failures."
    )
    low, high = _FAILURE_RATIOS
    matters = not low < (ended + 0.5) / (expected + 0.5) < high
    return _judge(words.censored, p, matters, seen)

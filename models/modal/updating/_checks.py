"""Checks that the structure can have the measured modes, and that the tests vary as the model assumes.

The fitted discrepancies absorb any residual, so posterior predictive replicates would always resemble the
data. What the model does claim is that its residuals are independent with mean zero, and that is tested.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy

from ...base import FAILED, PASSED, Check, some, tail_probability
from ._answers import FIXED_SD, VANISHED, Fit, confounded, reduction_error
from ._bias import bias_checks
from ._residuals import FEWEST_REPEATS, FREQUENCY_LIMIT, Residuals, by_occasion, regression_fit

SINGLE = (
    "There is a single data set, which cannot show test-to-test variability. Its θ can be updated, but "
    "sd_theta is undefined in optimize(), and only reflects the prior in fit(). Measure three or more data "
    "sets."
)
_SHAPE_OUTLIER_LIMIT = 0.2
"""An outlier in one entry of a unit shape matters above this, which alone would lower the MAC to 0.96."""

_DRIFT_LIMIT = 0.005
"""Serially correlated variation of a factor matters above this relative sd, a tenth of the default loss."""

_CURVATURE_LIMIT = 0.01
"""A factor's departure from a straight line matters above this share, which is two of those sds."""

_LEAST_AUTOCORRELATION = 0.25
"""A lower lag-1 autocorrelation widens the standard error of a mean by under 30 %, and is ignored."""

_FEWEST_IN_SERIES = 8
"""The fewest tests or occasions in which a permutation test has any power against autocorrelation."""

_PERMUTATIONS = 999
"""These give p-values down to 0.001."""

_MOST_VANISHED_SHARE = 0.025
"""If a part vanishes in more of the draws than this, that affects its 95 % credible interval."""


class _Outlier(NamedTuple):
    """One residual against the other data sets'. These sort with the most significant that matters first."""

    negligible: bool
    p_value: float
    kind: str
    dataset: int
    mode: int
    gap: float


def checks(fit: Fit, residuals: Residuals, rng: np.random.Generator) -> list[Check]:
    """All the checks that apply to these data."""
    survey = fit.features.survey
    results = bias_checks(fit, residuals)
    if len(survey.present) > FEWEST_REPEATS:
        results.append(_outliers(residuals, survey.labels["dataset"]))
    results += _autocorrelation(fit, residuals, rng)
    if survey.covariates.size:
        results.append(_curvature(fit))
    results.append(_identifiability(fit))
    if not fit.features.reduction.whole:
        results.append(_reduction(fit))
    return results


def _reduction(fit: Fit) -> Check:
    """Whether the reduced model, which was sampled, agrees with the full one."""
    name = "the reduced model"
    theta = fit.draws["theta"]
    error = reduction_error(fit.features, theta)
    seen = (
        "In the tails of the posterior, the reduced-order model differs from the full model by up to "
        f"{error:.2g} standard deviations of a measured frequency or shape."
    )
    vanished = (theta < VANISHED).mean(axis=(0, 1))
    if vanished.max() > _MOST_VANISHED_SHARE:
        part = fit.features.survey.structure.parameters[vanished.argmax()]
        reason = (
            f"In {100 * vanished.max():.0f} % of the draws the factor of {part!r} is below {VANISHED}, "
            "where the reduced model is not tested."
        )
        return Check.cannot_tell(name, f"{seen} {reason}")
    advice = (
        "Do not rely on the ends of the credible intervals, or on small probabilities. Merge parameters that "
        "are poorly determined, or lower the prior's 'mu_spread'."
    )
    return Check(name, FAILED, seen, advice) if error > 1 else Check(name, PASSED, seen)


def _outliers(residuals: Residuals, datasets: Sequence[Any]) -> Check:
    """A leave-one-out t test of each residual against the other data sets', with Bonferroni's correction."""
    name = "outlying tests"
    candidates = []
    for kind, values, limit in (
        ("frequency", residuals.frequency[..., None], FREQUENCY_LIMIT),
        ("shape", residuals.shape, _SHAPE_OUTLIER_LIMIT),
    ):
        known = np.isfinite(values)
        others = np.where(known & (known.sum(axis=0) > FEWEST_REPEATS), known.sum(axis=0) - 1, np.nan)
        values = np.nan_to_num(values)
        mean = (values.sum(axis=0) - values) / others
        variance = ((values**2).sum(axis=0) - values**2 - others * mean**2) / (others - 1)
        gap = np.abs(values - mean)
        t = gap / np.sqrt(np.maximum(variance, 1e-12) * (1 + 1 / others))
        p_values = 2 * scipy.stats.t.sf(t, others - 1)
        for s, i, k in np.argwhere(np.isfinite(p_values)):
            distance = float(gap[s, i, k])
            candidates.append(_Outlier(distance <= limit, p_values[s, i, k], kind, s, i, distance))
    if not candidates:
        return Check.cannot_tell(name, "No mode was measured in enough data sets to look for outliers.")

    worst = min(candidates)
    size = f"{100 * worst.gap:.1f} %" if worst.kind == "frequency" else f"{worst.gap:.2f} at one sensor"
    return Check.judge(
        name,
        min(1.0, worst.p_value * len(candidates)),
        matters=not worst.negligible,
        seen=f"The {worst.kind} of mode {residuals.modes[worst.mode]} in data set "
        f"{datasets[worst.dataset]!r} has the most outlying residual. It differs from the other data "
        f"sets' mean by {size}.",
        advice="An outlier widens every credible interval, and can hide a loss of stiffness. Identify that "
        "mode again, or leave it out.",
    )


def _autocorrelation(fit: Fit, residuals: Residuals, rng: np.random.Generator) -> list[Check]:
    """A permutation test of the largest lag-1 autocorrelation of θ over the tests or the occasions.

    The list is empty if the occasions are modelled, but too few to test.
    """
    name = "independence of the tests"
    survey = fit.features.survey
    deviations = by_occasion(fit, residuals.deviations)
    unit = "occasion" if survey.grouped else "test"
    if len(survey.present) == 1:
        return [Check.cannot_tell(name, SINGLE)]
    if len(survey.occasions[1]) == 1:
        return [
            Check.cannot_tell(
                name, "All the tests are from one occasion, so they cannot show how occasions differ."
            )
        ]
    if len(deviations) < _FEWEST_IN_SERIES:
        reason = f"{some(len(deviations), unit)} are too few to show whether they are correlated."
        return [] if survey.grouped else [Check.cannot_tell(name, reason)]

    # There is a series for each factor, and one for their mean, since the weather moves all parts together.
    centred = deviations - deviations.mean(axis=0)
    centred = np.column_stack([centred, centred.mean(axis=1)])
    sd = centred.std(axis=0) + 1e-12
    order = np.arange(len(centred))
    orders = np.vstack([order, rng.permuted(np.tile(order, (_PERMUTATIONS, 1)), axis=1)])
    lag_one = np.array(
        [(z[orders[:, 1:]] * z[orders[:, :-1]]).sum(axis=1) / len(z) for z in (centred / sd).T]
    )
    observed = lag_one[:, 0]
    permuted = lag_one[:, 1:]
    # The sd of the part of each series that persists from one test to the next.
    drift = np.where(observed > _LEAST_AUTOCORRELATION, sd * np.sqrt(observed.clip(0)), 0.0)
    worst = int(observed.argmax())
    part = [*map(repr, survey.structure.parameters), "all parts together"][worst]
    check = Check.judge(
        name,
        tail_probability(observed[worst], permuted.max(axis=0), "high"),
        matters=drift.max() > _DRIFT_LIMIT,
        seen=f"From one {unit} to the next the factor of {part} has an autocorrelation of "
        f"{observed[worst]:.2f}, and a standard deviation of {100 * sd[worst]:.1f} %.",
        advice="Autocorrelated tests do not average out, so the credible intervals are too narrow, and a "
        "change of weather or season can be mistaken for damage. Give the modes their 'covariates', "
        "such as the temperature (--covariate), and their 'occasion', such as the day (--occasion).",
    )
    return [check]


def _curvature(fit: Fit) -> Check:
    """An F test for adding the square of each covariate to the regression of each factor."""
    name = "straightness in the covariates"
    survey = fit.features.survey
    scaled = (survey.covariates / survey.covariates.std()).to_numpy()
    x = by_occasion(fit, scaled)
    squares = by_occasion(fit, scaled**2)
    theta = by_occasion(fit, fit.theta / fit.theta.mean(axis=0))

    # With the linear terms regressed out of both sides, each square's coefficient is a simple regression.
    quadratic = squares - regression_fit(x, squares)
    residual = theta - regression_fit(x, theta)
    degrees_of_freedom = len(x) - x.shape[1] - 2
    norms = (quadratic**2).sum(axis=0)[:, None]
    if degrees_of_freedom < FEWEST_REPEATS or norms.max() < 1e-9:
        return Check.cannot_tell(name, "The covariates take too few values to show a nonlinear effect.")
    coefficient = np.where(norms > 1e-9, quadratic.T @ residual / np.maximum(norms, 1e-9), 0)
    explained = coefficient**2 * norms
    unexplained = np.maximum((residual**2).sum(axis=0) - explained, 1e-18)
    p_values = scipy.stats.f.sf(degrees_of_freedom * explained / unexplained, 1, degrees_of_freedom)
    gap = np.abs(coefficient) * np.abs(quadratic).max(axis=0)[:, None]

    # Adding 1 to the p-value ranks the gaps that do not matter after all that do.
    covariate, parameter = np.unravel_index((p_values + (gap <= _CURVATURE_LIMIT)).argmin(), gap.shape)
    return Check.judge(
        name,
        min(1.0, p_values[covariate, parameter] * p_values.size),
        matters=gap[covariate, parameter] > _CURVATURE_LIMIT,
        seen=f"The factor of {survey.structure.parameters[parameter]!r} departs from a straight line in "
        f"{survey.covariates.columns[covariate]!r} by up to {100 * gap[covariate, parameter]:.1f} %.",
        advice="At some values of the covariate an undamaged structure will show a loss of stiffness, and "
        "at others a real loss will be hidden. Add a covariate for the nonlinear part, such as the "
        "square, or the degrees below freezing.",
    )


def _identifiability(fit: Fit) -> Check:
    """Whether the data fix every factor. If not, the model is untested but not wrong, so this never fails."""
    name = "separation of the parts"
    groups = confounded(fit)
    if not groups:
        return Check(name, PASSED, f"The data determine every factor to better than ±{100 * FIXED_SD:.0f} %.")
    faults = [f"cannot tell apart {', '.join(map(repr, group))}" for group in groups if len(group) > 1]
    alone = [repr(group[0]) for group in groups if len(group) == 1]
    if alone:
        faults.append(f"hardly depend on {', '.join(alone)}")
    _, sds = fit.principal_axes
    return Check.cannot_tell(
        name,
        f"The data {', and '.join(faults)}, so those factors are set mainly by the prior. The data "
        f"determine {some(int((sds < FIXED_SD).sum()), 'combination')} of the {some(len(sds), 'factor')}: "
        "see combinations(). Measure more modes or sensors, or merge substructures.",
    )

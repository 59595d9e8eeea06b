"""Checks of each mode's mean residual: is it large, and does it repeat from test to test?"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from ...base import Check
from ._answers import FIXED_SD, Fit
from ._residuals import FEWEST_REPEATS, FREQUENCY_LIMIT, MAC_LIMIT, Residuals, by_occasion

_WRONG_MODEL = (
    "The updated factors compensate for this error of the finite-element model. They can be too high or too "
    "low, by more than their credible intervals show. Check the masses, supports, sensors' DOFs and "
    "pairing(), or update more substructures."
)

_SHARE_IT = (
    "The fit treats this error as random, so that it averages out over the tests. The factors' credible "
    "intervals are therefore too narrow, and the factors may be too high or too low. Give "
    "shared_discrepancy=True (--shared-discrepancy), or improve the finite-element model."
)

_LEAST_SHARED_SD = 0.005
"""A repeated residual matters if it leaves a factor with a larger relative sd: a tenth of a 5 % loss."""

_UNDERSTATED = 2.0
"""It must also make that sd this many times the posterior's, whose 95 % interval then covers under 70 %."""

_FACTOR_LIMIT = 0.05
"""A bias in a factor matters above this: the loss of stiffness that is asked about by default."""


class _ModeBias(NamedTuple):
    """The mean residual of one mode's frequency or shape."""

    p_value: float
    severity: float
    """Its size, or its effect on a factor, as a multiple of the limit above which it matters."""
    description: str
    factor_shift: float
    squares: float
    """The sum of its squares as features."""
    features: int
    """How many features that sum is over."""


def bias_checks(fit: Fit, residuals: Residuals) -> list[Check]:
    """The checks of the frequencies, of the shapes, and of a repeated discrepancy."""
    survey = fit.features.survey
    kinds = ("frequencies", "shapes") if np.isfinite(residuals.mac).any() else ("frequencies",)
    biases = {kind: _biases(fit, residuals, kind) for kind in kinds}
    results = [_bias(kind, biases[kind]) for kind in kinds]
    if not survey.shared and len(by_occasion(fit, fit.theta)) >= FEWEST_REPEATS:
        results.append(_repeated(fit, biases))
    return results


def _biases(fit: Fit, residuals: Residuals, kind: str) -> list[_ModeBias]:
    """The mean residuals of the "frequencies" or the "shapes", mode by mode."""
    features = fit.features
    present = features.present.reshape(features.measured.seen.shape)
    columns = slice(1, None) if kind == "shapes" else slice(1)
    biases = []
    for mode in np.flatnonzero(present[..., columns].any(axis=(0, 2))).tolist():
        selected = np.zeros_like(present)
        selected[:, mode, columns] = present[:, mode, columns]
        biases.append(_mode_bias(fit, residuals, kind, mode, selected))
    return biases


def _repeated(fit: Fit, biases: dict[str, list[_ModeBias]]) -> Check:
    """Whether a residual keeps its sign from test to test, and leaves μ less certain than the fit says.

    That uncertainty is of a least-squares fit to one test, whose errors are as large as the mean residuals.
    """
    every = [(kind, bias) for kind in biases for bias in biases[kind]]
    significant = [bias for _, bias in every if bias.p_value * len(every) < 0.05]
    jacobian = fit.log_jacobian * fit.features.present[..., None]
    n = jacobian.shape[2]
    degrees_of_freedom = max(sum(bias.features for _, bias in every) - n, 1)
    variance = max(sum(bias.squares for bias in significant) / degrees_of_freedom, 1e-12)
    information = (jacobian.mT @ jacobian).mean(axis=0) / variance + np.eye(n) / FIXED_SD**2
    honest = np.sqrt(np.linalg.inv(information).diagonal())
    stated = np.log(fit.draws["mu_theta"]).std(axis=0)
    understated = (honest > _LEAST_SHARED_SD) & (honest > _UNDERSTATED * stated)

    kind, worst = min(every, key=lambda pair: (pair[1] not in significant, -pair[1].squares))
    seen = "No frequency or shape has a systematic residual from test to test."
    if significant:
        seen = (
            f"The {kind} have a systematic residual from test to test, which is largest in "
            f"{worst.description}."
        )
    if understated.any():
        p = int(np.where(understated, honest / stated, 0).argmax())
        seen += (
            f" An error of that size gives the factor of {fit.features.survey.structure.parameters[p]!r} a "
            f"standard deviation of about {100 * honest[p]:.1f} %, but the fit reports {100 * stated[p]:.2f} "
            "%."
        )
    p_value = min(1.0, len(every) * min(bias.p_value for _, bias in every))
    return Check.judge(
        "a repeated discrepancy", p_value, matters=understated.any(), seen=seen, advice=_SHARE_IT
    )


def _bias(kind: str, biases: list[_ModeBias]) -> Check:
    """Whether some mode's mean residual is too large for any updating to be trusted."""
    # The p-values have Bonferroni's correction for the number of modes.
    material = [bias for bias in biases if bias.severity > 1]
    p_value = min(1.0, len(biases) * min(bias.p_value for bias in material or biases))
    shown = [bias for bias in material if bias.p_value * len(biases) < 0.05]
    if not shown:
        shown = [max(biases, key=lambda bias: bias.severity)]
    seen = (
        f"The model differs most from the measured {kind} in {', '.join(bias.description for bias in shown)}."
    )
    shift = max(bias.factor_shift for bias in shown)
    if shift > _FACTOR_LIMIT:
        seen += (
            " If all frequencies and shapes had equal weight, this residual would change a factor by "
            f"{100 * shift:.0f} %."
        )
    return Check.judge(kind, p_value, matters=bool(material), seen=seen, advice=_WRONG_MODEL)


def _mode_bias(fit: Fit, residuals: Residuals, kind: str, mode: int, selected: np.ndarray) -> _ModeBias:
    """Test one mode's mean residual. ``selected`` marks its features, as dataset × mode × feature.

    With enough occasions this is an F test against their scatter. With fewer it is a χ² test against the
    stated identification errors.
    """
    data = fit.features.data
    residual = (fit.corrected - data.y).reshape(selected.shape)
    by_dataset = residuals.shape[:, mode] if kind == "shapes" else residuals.frequency[:, mode, None]
    table = pd.DataFrame(by_occasion(fit, by_dataset)).dropna(how="all").dropna(how="all", axis=1)
    mean = table.mean().to_numpy()
    if len(table) >= FEWEST_REPEATS and table.var().sum() > 0:
        statistic = (table.count() * mean**2)[table.count() > 1].sum() / table.var().sum()
        p_value = scipy.stats.f.sf(statistic, 1, len(table) - 1)
        shift = _factor_shift(fit, np.where(selected, residual, 0))
    else:
        statistic = (residual**2 / data.known.reshape(selected.shape))[selected].sum()
        p_value = scipy.stats.chi2.sf(statistic, selected.sum())
        shift = 0.0

    if kind == "shapes":
        squared_norm = float((table.notna() @ mean**2).mean())
        description = f"mode {residuals.modes[mode]} (a MAC of {1 - squared_norm:.3f})"
        size = squared_norm / (1 - MAC_LIMIT)
    else:
        description = f"mode {residuals.modes[mode]} ({100 * mean[0]:+.1f} %)"
        size = abs(mean[0]) / FREQUENCY_LIMIT
        squared_norm = (2 * mean[0]) ** 2  # The feature is ω², whose relative error is twice as large.
    count = int(selected.sum(axis=(1, 2)).max())
    return _ModeBias(p_value, max(size, shift / _FACTOR_LIMIT), description, shift, squared_norm, count)


def _factor_shift(fit: Fit, residual: np.ndarray) -> float:
    """The largest change of a log factor in one Gauss-Newton step on these residuals.

    Every feature is given an sd of 1 %, since the fitted weights would discount a biased one. Each log factor
    has a prior sd of ``FIXED_SD``.
    """
    jacobian = fit.log_jacobian * fit.features.present[..., None]
    curvature = (jacobian.mT @ jacobian).mean(axis=0) + (0.01 / FIXED_SD) ** 2 * np.eye(jacobian.shape[2])
    gradient = np.einsum("sfp,sf->p", jacobian, residual.reshape(len(jacobian), -1)) / len(jacobian)
    return float(np.abs(np.linalg.solve(curvature, gradient)).max())

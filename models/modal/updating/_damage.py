"""Loss of stiffness in new data, against a fitted baseline."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from ....inference.modal.updating import (
    Levels,
    NewDraws,
    Prior,
    SharedDraws,
    Target,
    UpdatingSampler,
    offsets,
    pack_hyper,
    sample_new_data,
)
from ...base import ConvergenceWarning, ExtrapolationWarning, MisfitWarning, credible_band, thinning, warn
from ._answers import Fit, confounded, reduction_error
from ._data import Survey
from ._features import Features
from ._new_modes import later_survey

UNEXPLAINED = (
    "The model fits the new data far worse than the baseline data, whatever its parameters. Something has "
    "changed that the substructures' stiffness cannot represent, such as a support, a mass or a sensor. The "
    "losses shown may therefore be in the wrong place."
)

_MOST_DRAWS = 4000
"""Draws of the baseline that are used. These give a probability a standard error below 0.01."""

_NEW_PRIOR_SD = 0.5
"""The prior sd of the new data's log μ about the baseline's, which allows any plausible loss."""

_UNEXPLAINED_P_VALUE = 1e-3
"""The new data are unexplained if the p-value of their χ², or of one mode's residual, is below this."""

_CHANGED_FREQUENCY = 0.01
"""An unexplained change of a frequency matters above this share, which is 2 % of a stiffness."""

_PRIOR_SCATTER = 0.003
"""The relative sd from test to test that a frequency's residual is expected to have: that of a good test."""

_PRIOR_TESTS = 4
"""That expectation counts as this many tests. It lets a short baseline speak, and a long one overrules it."""

_UNINFORMATIVE_SD = 0.15
"""A loss with a larger posterior sd is reported as poorly known. It is three times the default loss."""

_EXTRAPOLATION_MARGIN = 0.02
"""A covariate may exceed the baseline's range by this share of that range without a warning."""

_MIXING_LAG = 10
"""The lag, in draws, at which the autocorrelation of the new μ is tested."""

_MOST_AUTOCORRELATION = 0.5
"""Above this at that lag, only about one draw in thirty is effective."""


class Losses(NamedTuple):
    """Draws of the share of stiffness lost, as draw × substructure, and the substructures' names."""

    draws: np.ndarray
    names: list[str]
    unexplained: str
    """If no loss explains the new data, a sentence on what is amiss. Otherwise it is empty."""

    def table(self, loss: Any) -> pd.DataFrame:
        """The probability of more than each loss, beside the loss's median and 95 % interval."""
        median, lower, upper = credible_band(self.draws)
        rows = [
            (name, share, (self.draws[:, p] > share).mean(), median[p], lower[p], upper[p])
            for p, name in enumerate(self.names)
            for share in thresholds(loss)
        ]
        columns = ["parameter", "loss", "probability", "median", "lower", "upper"]
        return (
            pd.DataFrame(rows, columns=columns).set_index("parameter").assign(explained=not self.unexplained)
        )


def thresholds(loss: Any) -> np.ndarray:
    """Shares of stiffness, checked."""
    shares = np.ravel(np.asarray(loss, dtype=float))
    if not shares.size or not ((shares >= 0) & (shares < 1)).all():
        raise ValueError(f"'loss' must be at least 0 and below 1, as in 0.05 for 5 %, but is {loss}.")
    return shares


def threshold(loss: Any) -> float:
    """One such share."""
    shares = thresholds(loss)
    if len(shares) > 1:
        raise ValueError(f"'loss' must be a single number here, such as 0.05, but is {loss}.")
    return float(shares[0])


def losses(fit: Fit, target: Target, modes: Any, sensors: Any, rng: np.random.Generator) -> Losses:
    """1 − μ_new / μ for each stiffness, where μ is the baseline's mean under the new data's covariates."""
    baseline = fit.features.survey
    springs = fit.features.survey.structure.springs
    if not springs:
        raise ValueError("The structure has no stiffness parameter, so it cannot show a loss of stiffness.")
    later = Features(later_survey(fit, modes, sensors))
    for doubt in later.survey.doubts:
        warn(doubt)
    draws = {name: values[thinning(len(values), _MOST_DRAWS)] for name, values in fit.draws.items()}
    undamaged = _undamaged_mean(baseline, later.survey, draws)
    mean = undamaged.mean(axis=1)
    occasion_numbers, has_effects = _occasions(baseline, later.survey)
    if has_effects and not baseline.grouped:
        # The baseline cannot tell scatter between occasions from that between tests, so allow for both.
        draws |= {"sd_occasion": draws["sd_theta"], "vine_occasion": draws.get("vine", mean[:, :0])}

    designs = np.ascontiguousarray((undamaged / mean[:, None])[:, :, None])
    levels = Levels(
        np.ones_like(designs[0]),
        occasion_numbers,
        int(occasion_numbers.max()) + 1,
        has_effects,
        target.levels.modes,
    )
    # The baseline's own prior describes the design, and a narrow one would hide any large loss.
    centre = np.median(mean, axis=0)[None]
    scale = target.prior.scale
    shape = target.prior.shape
    if has_effects and not baseline.grouped:
        scale = np.concatenate([scale, scale[: centre.size]])
        shape = np.tile(shape, 2)
    target = Target(
        later.data, levels, Prior(False, centre, np.full_like(centre, _NEW_PRIOR_SD), scale, shape), 1.0
    )
    updating_sampler = UpdatingSampler(later.forward, target, later.reduction.start, sample_hyper=False)
    shared = _shared_draws(Fit(fit.features, draws), later) if baseline.shared else None
    new_draws = sample_new_data(updating_sampler, pack_hyper(draws, target), designs, shared, rng)
    lost = 1 - new_draws.mu / mean[new_draws.kept]
    names = list(baseline.structure.parameters[:springs])
    result = Losses(lost[:, :springs], names, _unexplained(new_draws, fit, later))

    _warn_if_unreliable(result, new_draws, fit, later)
    return result


def _shared_draws(fit: Fit, later: Features) -> SharedDraws:
    """The baseline's shared discrepancy, as it acts on the new features."""
    known = [str(name) for name in fit.features.survey.labels["sensor"]]
    new = [str(name) for name in later.survey.labels["sensor"]]
    unknown = [name for name in new if name not in known]
    if unknown:
        raise ValueError(
            f"The shared discrepancy is known only at the baseline's sensors, and {unknown[0]!r} is not one "
            "of them. Leave that sensor out of the new data."
        )
    sensors = np.array([known.index(name) for name in new], dtype=int)
    typical = fit.features.typical
    loadings = later.loadings(typical._replace(shape=typical.shape[:, sensors]))
    return SharedDraws(offsets(loadings, fit.shared[..., [0, *(1 + sensors)]]), fit.draws["mu_theta"])


def _unexplained(new_draws: NewDraws, fit: Fit, later: Features) -> str:
    """What the model cannot fit in the new data although it fitted the baseline, if anything.

    The χ² is against the fitted discrepancies, which are wide for a mode that the model always misses. So
    each frequency's residual is also compared with those of the baseline's own tests.
    """
    new = _frequency_residuals(later, np.median(new_draws.expected, axis=0))
    old = _frequency_residuals(fit.features, fit.corrected)
    gap = new.mean() - old.mean()
    # The new tests may all share one day's weather, so their mean is held to the scatter of a single test.
    new_modes = later.survey.modes
    identification_sd = pd.DataFrame((new_modes["frequency_sd"] / new_modes["frequency"]).to_numpy()).mean()
    # A moderated t test, which is the posterior predictive one under a conjugate prior on that scatter.
    degrees_of_freedom = _PRIOR_TESTS + old.count() - 1
    squares = _PRIOR_TESTS * _PRIOR_SCATTER**2 + ((old - old.mean()) ** 2).sum()
    scores = (gap / np.maximum(np.sqrt(squares / degrees_of_freedom), identification_sd)).abs()
    p_values = 2 * scipy.stats.t.sf(scores / np.sqrt(1 + 1 / old.count()), degrees_of_freedom) * len(gap)
    changed = (p_values < _UNEXPLAINED_P_VALUE) & (gap.abs() > _CHANGED_FREQUENCY)
    if changed.any():
        worst = int(scores.where(changed).idxmax())
        return (
            f"The frequency of mode {later.survey.labels['mode'][worst]} is {100 * abs(gap[worst]):.1f} % "
            f"{'higher' if gap[worst] > 0 else 'lower'} than the best-fitting loss of stiffness predicts. "
            f"That is {scores[worst]:.0f} times the scatter expected from the baseline."
        )
    if scipy.stats.chi2.sf(new_draws.chi_square, later.present.sum()).mean() < _UNEXPLAINED_P_VALUE:
        ratio = np.sqrt(np.median(new_draws.chi_square) / later.present.sum())
        return f"The residuals of the new modes are {ratio:.1f} times as large as expected from the baseline."
    return ""


def _frequency_residuals(features: Features, fitted: np.ndarray) -> pd.DataFrame:
    """The log of each measured frequency over the model's, as dataset × mode."""
    squared_ratio = fitted.reshape(features.measured.seen.shape)[..., 0]
    return pd.DataFrame(-0.5 * np.log(np.where(features.survey.present, squared_ratio, np.nan)))


def _warn_if_unreliable(result: Losses, new_draws: NewDraws, fit: Fit, later: Features) -> None:
    """Warn of misfit, of errors in the reduced model, of losses that are poorly known, and of slow mixing."""
    if result.unexplained:
        warn(UNEXPLAINED, MisfitWarning)
    if not later.reduction.whole and reduction_error(later, new_draws.theta) > 1:
        warn(
            "The reduced-order model is inaccurate for the new data. Do not rely on the ends of the losses' "
            "credible intervals, or on small probabilities."
        )
    # Half the central 68 % interval is a robust sd.
    spreads = np.subtract(*np.quantile(result.draws, [0.84, 0.16], axis=0)) / 2
    unfixed = {name for group in confounded(fit) for name in group}
    vague = [
        name
        for name, sd in zip(result.names, spreads, strict=True)
        if sd > _UNINFORMATIVE_SD or name in unfixed
    ]
    if vague:
        warn(
            f"The data say little about the loss of stiffness in {', '.join(map(repr, vague))}, so the "
            "probability of that loss is set mainly by the prior. Measure more modes or sensors, or merge "
            "substructures."
        )
    centred = new_draws.mu - new_draws.mu.mean(axis=0)
    autocovariance = (centred[_MIXING_LAG:] * centred[:-_MIXING_LAG]).sum(axis=0)
    if (autocovariance > _MOST_AUTOCORRELATION * (centred**2).sum(axis=0)).any():
        warn(
            "The draws of the loss mix slowly, because the modes are strongly nonlinear in θ. Repeat with "
            "another 'random_seed' to see the Monte Carlo error, or measure more modes.",
            ConvergenceWarning,
        )


def _undamaged_mean(baseline: Survey, later: Survey, draws: dict[str, np.ndarray]) -> np.ndarray:
    """The mean θ of the undamaged structure in each new data set, as draw × dataset × parameter."""
    known = baseline.conditions
    new = later.conditions
    used = list(baseline.covariates)
    absent = [name for name in used if name not in new]
    if absent:
        raise ValueError(
            f"The baseline allows for {absent[0]!r}, which the new data lack. Add it to their 'covariates'."
        )
    for name in new:
        if name not in known:
            warn(
                f"The baseline has no {name!r}, so its effect may be mistaken for a change of stiffness. Fit "
                "a baseline that has this covariate."
            )
            continue
        low = known[name].min()
        high = known[name].max()
        beyond = np.maximum(low - new[name], new[name] - high)
        if beyond.max() > _EXTRAPOLATION_MARGIN * (high - low):
            effect = (
                "is extrapolated along a straight line" if name in used else "is unknown, and not allowed for"
            )
            warn(
                f"The new data have {name!r} at {new[name][beyond.argmax()]:.4g}, outside the baseline's "
                f"range of {low:.4g} to {high:.4g}. Its effect there {effect}, "
                "so a loss may be false or hidden.",
                ExtrapolationWarning,
            )
    change = (new[used] - known[used].mean()).to_numpy(float)
    mu = draws["mu_theta"][:, None]
    # A long extrapolation must not make a mean negative.
    return np.maximum(mu + change @ draws.get("slope_theta", mu[:, :0]), 0.01 * mu)


def _occasions(baseline: Survey, later: Survey) -> tuple[np.ndarray, bool]:
    """The number of each new data set's occasion, and whether occasions have effects of their own."""
    one_occasion = np.zeros(len(later.present), np.int64)
    named = "occasion" in later.modes
    if len(baseline.present) == 1:
        warn("The baseline is a single data set, so the test-to-test variability comes from the prior alone.")
    elif len(baseline.occasions[1]) == 1:
        warn(
            "The baseline is from a single occasion, so normal variation between occasions may be mistaken "
            "for damage."
        )
    if not baseline.grouped:
        has_effects = named and len(baseline.occasions[1]) > 1 and len(later.occasions[1]) < len(one_occasion)
        return later.occasions[0] if has_effects else one_occasion, has_effects
    if not named and len(one_occasion) > 1:
        warn(
            "The new data name no 'occasion', so they are treated as one occasion. If they come from "
            "several, give each data set its 'occasion'."
        )
    return later.occasions[0] if named else one_occasion, True

"""Whether a line with changes, and autocorrelated noise with spikes, suit a series.

Two checks are significance tests and have a p-value: the autocorrelation, and each covariate's effect. The
others rest on a posterior probability or a bound, and have none.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import scipy

from ...base import BLUE, FAILED, GREY, INK, LEVEL, PASSED, RED, Check, Checks, Priors, panels, some, thinning
from ._answers import KnownNoise, TrendDraws
from ._blocks import Blocks
from ._change_list import LEAST_PROBABILITY, SHARP_STEP
from ._data import TrendData
from ._environment import lagged_covariate
from ._piecewise_line import PiecewiseLine
from ._time_axis import time_axis

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# In readings: with fewer, the standard error of an autocorrelation is over 0.2.
_FEWEST_READINGS = 25
# A spike gets an sd of this many times its residual, so that the filter passes over it.
_SPIKE_INFLATION = 30
# Standardised errors should have the variance 1. Readings that sit on a gauge's steps leave far less, whose
# pattern is of no concern, so their variance counts as at least this.
_LEAST_VARIANCE = 0.25
# In readings: the longest lag of the autocorrelation. It covers a day at five minutes.
_MOST_LAGS = 400
# An autocorrelation matters above this, where it explains an eighth of the variance.
_LARGE_AUTOCORRELATION = 0.35

# The wander matters if its sd is over this many times the white noise's.
_DOMINANT_WANDER = 2
# In time steps: a prior whose longest memory is shorter cannot tell slow from fast.
_SHORTEST_TESTABLE_MEMORY = 8
# As shares of the prior's longest memory. A memory surely over the first is held back by the prior. One whose
# median is over the second is what a random walk would show too.
_MEMORY_AT_LIMIT = 0.6
_MEMORY_IN_DOUBT = 0.35
# The largest of so many draws stands for the longest memory that a user's own prior allows.
_PRIOR_DRAWS = 200

# Shares of the readings. Spikes are too many if surely over the first, with a median over the second. The
# default prior expects 2 %.
_PLAUSIBLE_SPIKE_SHARE = 0.1
_LARGE_SPIKE_SHARE = 0.15
# A Kolmogorov distance from the normal matters above this. Two equal, separate levels give 0.34.
_LARGE_DISTANCE = 0.15
# Rounding to steps of h moves a normal distribution by up to h / (2 √(2π) sd), and its own sd is h / √12.
_DISTANCE_PER_ROUNDING = 0.7
# The slots are too few if the posterior probability that they are all in use is over this.
_SLOTS_FULL = 0.7
# In readings: a step among the last so many may still prove to be a run of spikes.
_LATEST_READINGS = 3

# As a share of a covariate's sd: if a line with two changes leaves less, the trend can imitate the covariate.
_LEAST_OWN_VARIATION = 0.15
# That line is fitted at so many readings at most, for speed.
_FITTED_POINTS = 2000
# A curved or drifting effect matters if it would explain over this share of the errors' variance.
_LARGE_EXPLAINED_SHARE = 0.05


def check(
    data: TrendData,
    blocks: Blocks,
    draws: TrendDraws,
    adjusted: np.ndarray,
    noise: KnownNoise,
    priors: Priors,
    changes: pd.DataFrame,
) -> Checks:
    """The checks, from the errors of predicting each block's ``adjusted`` mean from those before it."""
    median_noise = np.median(draws.noise, axis=0)
    white_sd, wander_sd, _, _ = median_noise
    residuals = adjusted - draws.mean_trend(noise.times)
    slips = draws.mean_slips(len(blocks))
    spikes = (
        noise.filter(residuals, median_noise, np.median(draws.spike_share), slips).spike_probability > 0.5
    )
    without_spikes = replace(noise, floor=noise.floor + spikes * (_SPIKE_INFLATION * residuals) ** 2)

    def whiten(column: np.ndarray, slips: np.ndarray | None = None) -> np.ndarray:
        return without_spikes.filter(column, median_noise, 0.0, slips).standardised * ~spikes

    errors = whiten(residuals, slips)
    autocorrelation = _autocorrelation(errors)
    checks = [
        _correlation(autocorrelation, errors.size),
        _slow_wander(data, blocks.step, draws, priors),
        _spike_share(draws),
        _normality(errors[~spikes], np.sqrt(np.median(noise.floor)) / white_sd),
        _free_slots(draws, priors),
        _latest_readings(data, changes, residuals, spikes, np.hypot(white_sd, wander_sd)),
    ]
    for j, name in enumerate(data.names):
        covariate = blocks.mean(lagged_covariate(data, j, np.median(draws.lag[:, j])))
        checks.append(_linear_effect(name, covariate, noise.times, errors, whiten))
    return Checks(
        checks, partial(_plot, data, data.rows[blocks.bounds[:-1]], errors, spikes, autocorrelation)
    )


def _without_p_value(name: str, *, fails: Any, seen: str, advice: str) -> Check:
    return Check(name, FAILED, seen, advice) if fails else Check(name, PASSED, seen)


def _autocorrelation(errors: np.ndarray) -> np.ndarray:
    """From the lag 1 up to a quarter of the record."""
    products = scipy.signal.correlate(errors, errors, method="fft")[errors.size :]
    return products[: min(errors.size // 4, _MOST_LAGS)] / max(errors @ errors, _LEAST_VARIANCE * errors.size)


def _correlation(autocorrelation: np.ndarray, count: int) -> Check:
    """The largest autocorrelation against its standard error 1 / √n, with Bonferroni's correction."""
    name = "correlation of the residuals"
    if count < _FEWEST_READINGS:
        return Check.cannot_tell(name, f"{count} readings are too few to estimate the autocorrelation.")
    worst = int(np.abs(autocorrelation).argmax())
    largest = autocorrelation[worst]
    return Check.judge(
        name,
        min(1.0, 2 * autocorrelation.size * scipy.stats.norm.sf(abs(largest) * np.sqrt(count))),
        matters=abs(largest) > _LARGE_AUTOCORRELATION,
        seen=f"The largest autocorrelation of the prediction errors is {largest:.2f}, at lag {worst + 1}.",
        advice="A cycle or a covariate is probably missing, so small changes may be false or missed. Give "
        "the temperature in covariates=, or the period in cycles=.",
    )


def _slow_wander(data: TrendData, step: float, draws: TrendDraws, priors: Priors) -> Check:
    name = "slow wander"
    white_sd, wander_sd, memory, _ = np.median(draws.noise, axis=0)
    longest = priors["longest_memory"]
    if "log_memory" in priors.replaced:
        prior_draws = priors.draw("log_memory", _PRIOR_DRAWS)
        if prior_draws is None:
            return Check.cannot_tell(
                name, "The prior of 'log_memory' has no known upper end to compare with."
            )
        longest = np.exp(prior_draws.max())
    matters = wander_sd > _DOMINANT_WANDER * white_sd and longest >= _SHORTEST_TESTABLE_MEMORY * step
    at_limit = np.mean(draws.noise[:, 2] < _MEMORY_AT_LIMIT * longest) < LEVEL
    seen = (
        f"The autocorrelated noise (the wander) has a standard deviation of {wander_sd:.3g}, and its "
        f"correlation time is {100 * memory / data.span:.2g} % of the record."
    )
    if matters and not at_limit and memory > _MEMORY_IN_DOUBT * longest:
        why = (
            "The record is too short to rule out a random walk. If the noise is one, the forecast's interval "
            "is too narrow."
        )
        return Check.cannot_tell(name, f"{seen} {why}")
    return _without_p_value(
        name,
        fails=matters and at_limit,
        seen=seen,
        advice="Noise this slow cannot be distinguished from a random walk. The changes of rate may then be "
        "spurious, and the forecast's interval is too narrow. Look for a missing covariate, or raise "
        "the prior 'longest_memory'.",
    )


def _spike_share(draws: TrendDraws) -> Check:
    median = np.median(draws.spike_share)
    return _without_p_value(
        "share of spikes",
        fails=np.mean(draws.spike_share < _PLAUSIBLE_SPIKE_SHARE) < LEVEL and median > _LARGE_SPIKE_SHARE,
        seen=f"About {100 * median:.2g} % of the readings are spikes.",
        advice="That is too many for isolated outliers. The series may switch between two levels, and the "
        "trend then follows only one of them. Check the sensor, or give the cause in covariates=.",
    )


def _normality(errors: np.ndarray, rounding: float) -> Check:
    """Kolmogorov's distance, less what ``rounding`` explains. That is its sd over the white noise's.

    With that allowance, and a mean and sd from the same errors, the test's tail area is only an upper bound.
    """
    name = "shape of the errors"
    if errors.size < _FEWEST_READINGS or not errors.std():
        return Check.cannot_tell(
            name, "There are too few readings, or too little noise, to test whether the errors are normal."
        )
    distance = scipy.stats.kstest(scipy.stats.zscore(errors), "norm").statistic
    distance = max(distance - _DISTANCE_PER_ROUNDING * rounding, 0.0)
    return _without_p_value(
        name,
        fails=scipy.stats.kstwo.sf(distance, errors.size) < LEVEL and distance > _LARGE_DISTANCE,
        seen="Leaving out spikes, the cumulative distribution of the prediction errors differs from a "
        f"normal one by up to {100 * distance:.0f} %.",
        advice="The series may switch between two levels. The switching is then treated as noise, which "
        "hides small changes. Check the sensor, or give the cause in covariates=.",
    )


def _free_slots(draws: TrendDraws, priors: Mapping[str, Any]) -> Check:
    used = np.count_nonzero(draws.size * ~draws.is_gradual[:, None], axis=2).max(axis=1)
    usual = some(round(np.median(used)), "change")
    slots = int(priors["most_changes"])
    return _without_p_value(
        "room for changes",
        fails=np.mean(used >= slots) > _SLOTS_FULL,
        seen=f"The trend has about {usual} of its more frequent kind (steps or changes of rate). The model "
        f"allows {slots} of each kind.",
        advice="Some changes have probably been missed. Raise the prior 'most_changes', or fit a shorter "
        "period.",
    )


def _latest_readings(
    data: TrendData, changes: pd.DataFrame, residuals: np.ndarray, spikes: np.ndarray, noise_sd: float
) -> Check:
    name = "the latest readings"
    recent = changes[changes["position"] >= data.rows[-_LATEST_READINGS]]
    undecided = recent["probability"].between(LEAST_PROBABILITY, 1 - LEAST_PROBABILITY)
    doubtful_steps = recent[(recent["kind"] == "step") & undecided]
    if len(doubtful_steps):
        size = doubtful_steps["size"].iloc[-1]
    elif spikes[-1] and abs(residuals[-1]) > SHARP_STEP * noise_sd:
        size = residuals[-1]
    else:
        return Check(name, PASSED, "The latest readings follow the trend.")
    why = (
        f"The latest readings differ from the trend by {size:+.3g}. More readings are needed to tell a step "
        "from a spike."
    )
    return Check.cannot_tell(name, why)


def _linear_effect(
    name: str,
    covariate: np.ndarray,
    times: np.ndarray,
    errors: np.ndarray,
    whiten: Callable[[np.ndarray], np.ndarray],
) -> Check:
    """The F test of two more regressors: the covariate's square, and its product with the time."""
    title = f"the effect of {name}"
    x = (covariate - covariate.mean()) / covariate.std()
    if _sd_about_two_changes(x, times) < _LEAST_OWN_VARIATION:
        return Check.cannot_tell(
            title,
            f"{name!r} is itself nearly a straight line with a step or a bend, so its effect cannot be "
            "separated from the trend. A change of the structure may have been attributed to this covariate.",
        )
    t = (times - times.mean()) / times.std()
    linear = np.column_stack([whiten(np.ones(x.size)), whiten(t), whiten(x)])
    extended = np.column_stack([linear, whiten(x**2), whiten(x * t)])
    before = _residual_sum_of_squares(linear, errors)
    after = _residual_sum_of_squares(extended, errors)
    explained = (before - after) / max(before, _LEAST_VARIANCE * x.size)
    degrees_of_freedom = max(x.size - extended.shape[1], 1)
    return Check.judge(
        title,
        scipy.stats.beta.sf(explained, 1, degrees_of_freedom / 2),  # The F test, in terms of the partial R².
        matters=explained > _LARGE_EXPLAINED_SHARE,
        seen=f"An effect of {name!r} that is curved, or varies in time, would explain "
        f"{100 * explained:.2g} % of the errors' variance.",
        advice="Seasons may then be reported as changes of rate. Add the covariate's square as another "
        "covariate. If the effect has changed over time, the structure may have changed too: fit the "
        "periods separately, and compare their effects().",
    )


def _sd_about_two_changes(values: np.ndarray, times: np.ndarray) -> float:
    points = thinning(values.size, _FITTED_POINTS)
    curve = values[points]
    line = PiecewiseLine(times[points], np.ones(points.size))
    first = line.best_addition([], curve)
    second = line.best_addition([first], curve)
    return float(line.fit(line.relocated([], [first, second], curve), curve).residuals.std())


def _residual_sum_of_squares(design: np.ndarray, y: np.ndarray) -> float:
    return float(np.sum((y - design @ np.linalg.lstsq(design, y)[0]) ** 2))


def _plot(
    data: TrendData, rows: np.ndarray, errors: np.ndarray, spikes: np.ndarray, autocorrelation: np.ndarray
) -> Figure:
    """The standardised one-step errors and their autocorrelation, each with its 95 % range."""
    figure, (left, right) = panels(1, 2, (9, 3), width_ratios=[2, 1])
    dot_size = float(np.clip(100 / np.sqrt(rows.size), 0.7, 5))
    x = time_axis(left, data)[rows]
    left.plot(x, np.where(spikes, np.nan, errors), ".", color=INK, ms=dot_size, rasterized=True)
    left.axhspan(-2, 2, color=BLUE, alpha=0.15, lw=0, label="95 % should lie here")
    if spikes.any():
        left.plot(x[spikes], np.full(spikes.sum(), 4.5), "|", color=RED, label="spikes, set aside")
    left.set(ylabel="standardised prediction error")
    left.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, fontsize="small")

    standard_error = 1 / np.sqrt(rows.size)
    right.vlines(np.arange(1, autocorrelation.size + 1), 0, autocorrelation, color=INK, lw=1)
    right.axhspan(-2 * standard_error, 2 * standard_error, color=GREY, alpha=0.3, lw=0)
    right.set(xlabel="lag in readings", ylabel="autocorrelation of the errors", ylim=(-1, 1))
    return figure

"""Simulated futures of the reading: the trend, the wander, the cycles, the weather and the scatter."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ....inference.monitoring.trend import RATE, STEP
from ...base import credible_band, thinning
from ._answers import Decomposition, KnownNoise, TrendDraws
from ._cycles import wave_columns
from ._data import TrendData
from ._environment import LAG, nonlinear_term, terms

# The time steps of a forecast, at which a path is compared with a limit.
_FORECAST_STEPS = 200
# The last blocks that are filtered for the present wander. The filter forgets its start well within them.
_RECENT_BLOCKS = 300
# The most stretches of past weather that stand for the future's. They are evenly spread over the record,
# since so few random ones would make a probability vary by several per cent with the seed.
_MOST_SCENARIOS = 200
# The weather and the cycles are followed at up to this many times within each step, for their peaks.
_MOST_SUBSTEPS = 64
# In points a period: the peak of a cycle is then missed by under 2 % of its amplitude.
_POINTS_A_PERIOD = 16
# In days: about how long a spell of weather lasts. Today's fades into a scenario's over this time, and a
# past year is replayed up to this much early or late.
_SPELL = 4
# The same in time steps, for a series without a calendar.
_UNDATED_SPELL = 10
# In days: a year of whole days, which keeps the time of day.
_WHOLE_YEAR = 365


class Futures(NamedTuple):
    """The times ``ahead``, and draw × time: the value then, and the extremes since the time before."""

    ahead: np.ndarray
    values: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray

    def envelope(self, index: pd.Index) -> pd.DataFrame:
        """The 95 % band of the extremes, and their median midpoint. The ``values`` would alias a cycle."""
        columns = {
            "median": np.median((self.lowest + self.highest) / 2, axis=0),
            "lower": credible_band(self.lowest, 0.95).lower,
            "upper": credible_band(self.highest, 0.95).upper,
        }
        return pd.DataFrame(columns, index)


@dataclass(frozen=True, eq=False)
class Forecaster:
    """What a forecast starts from. ``state`` has draws of the present level, rate, wander and its drive."""

    data: TrendData
    draws: TrendDraws
    parts: Decomposition
    noise: KnownNoise
    state: np.ndarray

    def simulate(
        self,
        horizon: float,
        at: Mapping[str, float] | None,
        adjusted: bool,
        further_changes: bool,
        rng: np.random.Generator,
    ) -> Futures:
        """Of the reading, or if ``adjusted`` of the trend and the wander alone."""
        ahead = np.linspace(0, horizon, _FORECAST_STEPS + 1)
        paths = self._trend_and_wander(ahead, rng)
        if further_changes:
            paths += self._further_changes(ahead, rng)
        paths += self._held_covariates(at)[:, None]
        if adjusted:
            return Futures(ahead, paths, paths, paths)

        environment = self._environment(ahead, bool(at))
        scenario = rng.permutation(max(len(paths), len(environment)))[: len(paths)] % len(environment)
        values = paths + environment[scenario, :, -1] + rng.normal(0, self.parts.scatter, paths.shape)
        # The largest of m normal variates has the distribution function Φᵐ.
        readings = max(ahead[1] / self.data.step, 1e-9)
        peak = self.parts.scatter * ndtri(np.exp(-rng.standard_exponential(paths.shape) / readings))
        lowest = paths + environment.min(axis=2)[scenario] - peak
        highest = paths + environment.max(axis=2)[scenario] + peak
        if at:
            lowest[:, 0] = highest[:, 0] = values[:, 0]
        else:
            lowest[:, 0] = highest[:, 0] = self.data.values[-1]
        return Futures(ahead, values, lowest, highest)

    def _trend_and_wander(self, ahead: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Slips are a part of the wander, and go on coming."""
        level, rate, wander, drive = self.state.T
        _, wander_sd, memory, smoothing = self.draws.noise.T
        slips = wander_sd[:, None] * self._recurrences(self.draws.free_slips, ahead, rng)
        paths = level[:, None] + rate[:, None] * ahead
        decay = np.exp(-ahead[1] / memory)
        keep = np.exp(-ahead[1] / (smoothing * memory))
        for i in range(ahead.size):
            wander = wander + slips[:, i]
            paths[:, i] += self.noise.scale[-1] * wander
            drive = rng.normal(decay * (drive + slips[:, i]), wander_sd * np.sqrt(1 - decay**2))
            wander = keep * wander + (1 - keep) * drive
        return paths

    def _further_changes(self, ahead: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        signs = rng.choice([-1, 1], (2, len(self.draws), ahead.size))
        steps = signs[STEP] * self._recurrences(self.draws.size[:, STEP], ahead, rng)
        bends = signs[RATE] * self._recurrences(self.draws.size[:, RATE], ahead, rng)
        # On average a change of rate acts for half of the time step in which it comes.
        mean_rate = bends.cumsum(axis=1) - bends / 2
        return steps.cumsum(axis=1) + ahead[1] * mean_rate.cumsum(axis=1)

    def _recurrences(self, sizes: np.ndarray, ahead: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw × time: the shocks if each past one recurs as a Poisson process, once in a record's length."""
        draw, slot = np.nonzero(sizes)
        repeats = np.repeat(np.arange(draw.size), rng.poisson(ahead[-1] / self.data.span, draw.size))
        shocks = np.zeros((len(sizes), ahead.size))
        when = rng.integers(1, ahead.size, repeats.size)
        np.add.at(shocks, (draw[repeats], when), sizes[draw, slot][repeats])
        return shocks

    def _environment(self, ahead: np.ndarray, is_held: bool) -> np.ndarray:
        """What the cycles and the weather add, as scenario × time × the times since the one before."""
        data = self.data
        finest = min([data.step, *(period / _POINTS_A_PERIOD for period in data.periods)])
        substeps = int(np.clip(np.ceil(ahead[1] / finest), 1, _MOST_SUBSTEPS))
        fine = np.maximum(ahead[:, None] - ahead[1] * np.arange(substeps)[::-1] / substeps, 0).ravel()
        cycles = self.draws.cycle.mean(axis=0) @ wave_columns(data.waves.values(), data.times[-1] + fine)
        weather = self._weather(fine) if data.covariates and not is_held else 0.0
        return np.reshape(cycles + weather, (-1, ahead.size, substeps))

    def _weather(self, ahead: np.ndarray) -> np.ndarray:
        """The covariates' part, replayed from the record: from the same season, if that holds a year."""
        data = self.data
        if data.day and data.span >= _WHOLE_YEAR * data.day:
            period = _WHOLE_YEAR * data.day
            offsets = data.day * np.arange(-_SPELL, _SPELL + 1)
        else:
            period = data.day if data.day and data.span >= 2 * data.day else data.step
            offsets = np.zeros(1)
        periods = int(data.span // period)
        shifts = np.add.outer(period * np.arange(periods), offsets).ravel()
        shifts = shifts[thinning(shifts.size, _MOST_SCENARIOS)]
        window = periods * period
        past = data.times[-1] - window + (ahead + shifts[:, None]) % window
        replayed = np.interp(past, data.times, self.parts.weather)
        spell = _SPELL * data.day if data.day else _UNDATED_SPELL * data.step
        return replayed + (self.parts.weather[-1] - replayed[:, :1]) * np.exp(-ahead / spell)

    def _held_covariates(self, at: Mapping[str, float] | None) -> np.ndarray:
        """What holding covariates ``at`` these values adds to each draw's trend."""
        data = self.data
        total = np.zeros(len(self.draws))
        for name, value in (at or {}).items():
            if name not in data.names or not np.isfinite(value):
                known = ", ".join(map(repr, data.names)) or "none"
                raise ValueError(
                    f"'at' must map covariates to finite numbers, but has {name!r}: {value}. "
                    f"The model's covariates are: {known}."
                )
            j = data.names.index(name)
            centred = value - data.centres[j]
            total += self.draws.effect[:, j] * centred
            for term, coefficient in zip(terms(data), self.draws.response.T, strict=True):
                if term.covariate == j and term.kind != LAG:
                    total += coefficient * nonlinear_term(data, term.kind, j, centred)
        return total


def present_state(
    parts: Decomposition, draws: TrendDraws, noise: KnownNoise, rng: np.random.Generator
) -> np.ndarray:
    """Draws of the level, the rate, the wander and its drive at the last reading, as draw × 4."""
    trend = draws.trend(noise.times[-_RECENT_BLOCKS:])
    residuals = parts.block_means[-_RECENT_BLOCKS:] - trend
    moments = np.empty((len(draws), 5))
    for d in range(len(draws)):
        slips = np.bincount(draws.slip_block[d], draws.slip_size[d], noise.times.size)
        filtered = noise.filter(residuals[d], draws.noise[d], draws.spike_share[d], slips)
        moments[d] = (*filtered.mean, *filtered.covariance)
    m2, m3, p22, p23, p33 = moments.T
    p22 = np.maximum(p22, np.finfo(float).tiny)
    wander = rng.normal(m2, np.sqrt(p22))
    drive = rng.normal(m3 + p23 / p22 * (wander - m2), np.sqrt(np.maximum(p33 - p23**2 / p22, 0)))
    return np.column_stack([trend[:, -1], draws.rate, wander, drive])

"""Months or years of a crack's width, as a slow logger keeps them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..signals.covariates import lagged

_YEAR = 365.25  # Days.


def simulate_crack_log(
    days: float = 730,
    *,
    every: str = "1h",
    steps: Mapping[float, float] | None = None,
    rates: Mapping[float, float] | None = None,
    effect: float = -0.01,
    lag: float = 0.0,
    noise: float = 0.002,
    wander: float = 0.0,
    spikes: float = 0.0,
    random_seed: int | np.random.Generator | None = None,
) -> pd.DataFrame:
    """A simulated log of a crack's ``width`` in mm and the air's ``temperature`` in °C, by time.

    Parameters
    ----------
    steps, rates
        The steps in mm, and the changes of rate in mm a year. Each is a mapping whose keys are days from the
        start.
    effect, lag
        The change of width in mm per kelvin, and the hours by which the concrete's temperature lags the
        air's.
    noise, wander, spikes
        ``noise`` is the standard deviation of the white noise, and ``wander`` that of autocorrelated noise
        with a correlation time of 50 readings. ``spikes`` is the fraction of readings that are off by about
        30 times the white noise.

    Examples
    --------
    >>> log = simulate_crack_log(10, steps={5: 0.2}, effect=0, random_seed=0)
    >>> len(log), log.width.diff().abs().argmax().item()
    (240, 120)
    """
    rng = np.random.default_rng(random_seed)
    interval = pd.Timedelta(every)
    count = round(pd.Timedelta(days=days) / interval)
    if count < 2 or min(lag, noise, wander, spikes) < 0:
        raise ValueError(
            "'days' must be long enough for two readings, and 'lag', 'noise', 'wander' and 'spikes' must "
            "not be negative."
        )
    day = np.arange(count) * interval.total_seconds() / 86_400

    def red_noise(memory: float) -> np.ndarray:
        """An Ornstein–Uhlenbeck process of unit variance, with this correlation time in days."""
        decay = np.exp(-day[1] / memory)
        shocks = rng.standard_normal(count)
        return lagged(shocks * np.sqrt((1 + decay) / (1 - decay)), day, memory, shocks[0])

    # A temperate climate: 10 ± 10 °C over the year, and about ± 4 K over a day, more in clear spells.
    daily_amplitude = 4 * np.exp(0.4 * red_noise(5.0))
    air = 10 - 10 * np.cos(2 * np.pi * day / _YEAR) - daily_amplitude * np.cos(2 * np.pi * day)
    air += 2 * red_noise(3.0)
    width = 1 + effect * (lagged(air, day, lag / 24) - 10) + wander * red_noise(50 * day[1])
    width += rng.normal(0, noise * np.where(rng.random(count) < spikes, 30, 1))
    width += sum(size * (day >= when - 1e-9) for when, size in (steps or {}).items())
    width += sum(rate * np.maximum(day - when, 0) / _YEAR for when, rate in (rates or {}).items())
    times = pd.date_range("2021-01-01", periods=count, freq=interval, name="time")
    return pd.DataFrame({"width": width, "temperature": air}, times)

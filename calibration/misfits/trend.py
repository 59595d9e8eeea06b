"""Simulated crack logs that the trend model suits, and ones that it does not."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from strucbayes.datasets import simulate_crack_log
from strucbayes.models import Checks, TrendChangePoints


def checked(days: float, extra: Callable[..., Any], seed: int, thermometer: bool = True) -> Checks:
    changes = {"steps": {days / 4: 0.05}, "rates": {days / 2: 60 / days}, "effect": -0.01 * thermometer}
    log = simulate_crack_log(days, **changes, lag=3, wander=0.001, spikes=0.01, random_seed=seed)
    width = log.width + extra(log.temperature - log.temperature.mean(), np.random.default_rng([seed, 1]))
    model = TrendChangePoints(width, covariates=log.temperature if thermometer else None)
    model.fit(100, chains=1, tune=60, random_seed=seed, check=False, progressbar=False)
    return model.check()


CASES: dict[str, Callable[[int], Checks]] = {
    "control, 96 readings": partial(checked, 4, lambda air, rng: 0),
    "control, 4,800 readings": partial(checked, 200, lambda air, rng: 0),
    "control, a curved effect of temperature": partial(checked, 60, lambda air, rng: 0.0004 * air**2),
    "an effect that doubles halfway": partial(
        checked, 60, lambda air, rng: -0.01 * air * (np.arange(air.size) > air.size / 2)
    ),
    "a cycle that was not given": partial(
        checked, 60, lambda air, rng: 0.01 * (np.arange(air.size) % 17 < 4), thermometer=False
    ),
    "a sensor that switches between two levels": partial(
        checked, 60, lambda air, rng: 0.05 * (rng.random(air.size) < 0.25)
    ),
    "a random walk": partial(checked, 200, lambda air, rng: rng.normal(0, 0.002, air.size).cumsum()),
}

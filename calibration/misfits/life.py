"""Simulated records that can stand for a lifetime, and those that cannot."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import signal

from strucbayes.datasets import simulate_traffic
from strucbayes.models import Checks, FatigueCurve, RemainingLife


def checks(record: Any, seed: int, curve: Any = "en1993:71", **options: Any) -> Checks:
    model = RemainingLife(record, 10, curve, **options)
    model.fit(50, chains=1, random_seed=seed, progressbar=False)
    return model.check()


def traffic(seed: int, hours: float = 4, **options: Any) -> np.ndarray:
    return simulate_traffic(hours, random_seed=seed, **options)["stress"].to_numpy()


def sway(seed: int) -> np.ndarray:
    band = signal.butter(2, [0.45, 0.55], "bandpass", fs=10, output="sos")
    record = signal.sosfilt(band, np.random.default_rng(seed).normal(size=72_000))
    return 12 * record / record.std()


def fitted(seed: int, scale: float) -> Checks:
    loads = scale * np.repeat([30, 45, 60, 80.0], 4)
    curve = FatigueCurve(loads, 1e14 * loads**-4 * np.random.default_rng(seed).lognormal(0, 0.5, 16))
    return checks(traffic(seed), seed, curve, curve_load="range")


ROWS = np.arange(144_000)
CASES: dict[str, Callable[[int], Checks]] = {
    "control, 4 hours of traffic": lambda seed: checks(traffic(seed), seed, age=30),
    "control, a day of traffic": lambda seed: checks(traffic(seed, 24), seed, age=30),
    "control, 2 hours of sway": lambda seed: checks(sway(seed), seed),
    "control, a fitted curve": lambda seed: fitted(seed, 1),
    "ten minutes": lambda seed: checks(traffic(seed, 1 / 6), seed),
    "only the few largest pass the cut-off": lambda seed: checks(traffic(seed, lorry=17), seed),
    "one overload": lambda seed: checks(traffic(seed) + np.pad(250 * np.hanning(31), (9000, 134_969)), seed),
    "loads a third heavier half way": lambda seed: checks(
        traffic(seed) * np.interp(ROWS, [65_000, 79_000], [1, 4 / 3]), seed
    ),
    "clipped at 55 MPa": lambda seed: checks(np.minimum(traffic(seed), 55), seed),
    "tested at twice the loads": lambda seed: fitted(seed, 2),
}

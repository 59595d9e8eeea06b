"""Simulation-based calibration, judged by simultaneous bands on the ranks' ECDF.

If the sampler is right, the true value's rank among its thinned posterior draws is uniform.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import stats

KEPT = 99
FALSE_ALARM = 0.01
Replicate = Callable[[np.random.Generator], tuple[Mapping[str, Any], Mapping[str, Any]]]


def ranks(replicate: Replicate, rng: np.random.Generator) -> dict[str, int]:
    """The rank, 0 to ``KEPT``, of each true scalar in one replication. Ties are broken at random."""
    truth, draws = replicate(rng)
    found = {}
    for name, true in truth.items():
        values = np.asarray(draws[name], dtype=float)
        if len(values) < KEPT or not np.isfinite(values).all():
            raise ValueError(f"{name} needs at least {KEPT} draws, all finite.")
        kept = values[np.linspace(0, len(values) - 1, KEPT).round().astype(int)]
        for index, value in np.ndenumerate(true):
            column = kept[(slice(None), *index)]
            ties = rng.integers(np.sum(column == value) + 1)
            found[f"{name}{list(index) or ''}"] = int(np.sum(column < value) + ties)
    return found


def ecdf_counts(sample: Sequence[int] | np.ndarray) -> np.ndarray:
    """How many ranks are at most 0, 1, … ``KEPT`` − 1."""
    return np.bincount(sample, minlength=KEPT + 1).cumsum()[:-1]


def band(replications: int, quantities: int) -> tuple[np.ndarray, np.ndarray]:
    """Limits on the counts that all quantities of a right sampler keep, but for ``FALSE_ALARM``."""
    counts = stats.binom(replications, np.arange(1, KEPT + 1) / (KEPT + 1))

    def limits(pointwise: float) -> tuple[np.ndarray, np.ndarray]:
        return counts.ppf(pointwise / 2), counts.isf(pointwise / 2)

    rng = np.random.default_rng(0)
    uniform = rng.multinomial(replications, np.full(KEPT + 1, 1 / (KEPT + 1)), 100_000).cumsum(axis=1)[:, :-1]
    for pointwise in np.geomspace(FALSE_ALARM, 1e-8, 80):
        low, high = limits(pointwise)
        if ((uniform < low) | (uniform > high)).any(axis=1).mean() <= FALSE_ALARM / quantities:
            break
    return low, high


def outside(rows: Sequence[Mapping[str, int]]) -> list[str]:
    """The quantities whose ECDF leaves the band."""
    low, high = band(len(rows), len(rows[0]))
    counts = {name: ecdf_counts([row[name] for row in rows]) for name in rows[0]}
    return [name for name, found in counts.items() if ((found < low) | (found > high)).any()]

"""Simulated stresses that follow the Gaussian process or are smooth, and stresses with a fault."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.spatial.distance import cdist

from strucbayes.models import Checks, StressKriging

Nodes = tuple[np.ndarray, np.ndarray]


def own(rng: np.random.Generator, count: int) -> Nodes:
    xy = rng.uniform(0, 10, (count, 2))
    return xy, 3 * np.linalg.cholesky(np.exp(-cdist(xy, xy) / 5)) @ rng.standard_normal(count)


def smooth(rng: np.random.Generator) -> Nodes:
    """As from finite elements: smoother than the model expects, which does no harm."""
    xy = np.mgrid[0:12, 0:10].reshape(2, -1).T + rng.uniform(-0.2, 0.2, (120, 2))
    return xy, 5 * np.sin(xy[:, 0] / 3 + rng.uniform(0, 6)) + xy[:, 1]


def slipped(rng: np.random.Generator, factor: float) -> Nodes:
    xy, stress = smooth(rng)
    stress[rng.choice(np.flatnonzero(np.abs(stress) > 2))] *= factor
    return xy, stress


def rough(rng: np.random.Generator) -> Nodes:
    xy, stress = smooth(rng)
    return xy, stress + rng.normal(0, 3, 120) * (xy < 4.5).all(axis=1)


NODES: dict[str, Callable[[np.random.Generator], Nodes]] = {
    "control, 20 nodes": partial(own, count=20),
    "control, 200 nodes": partial(own, count=200),
    "control, a smooth stress": smooth,
    "one node of the wrong sign": partial(slipped, factor=-1),
    "one node ten times too large": partial(slipped, factor=10),
    "a rough corner": rough,
}


def checks(name: str, seed: int) -> Checks:
    xy, stress = NODES[name](np.random.default_rng(seed))
    model = StressKriging(xy[:, 0], xy[:, 1], stress)
    model.fit(500, chains=1, random_seed=seed, check=False)
    return model.check()


CASES = {name: partial(checks, name) for name in NODES}

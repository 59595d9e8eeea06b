"""Simulated counts that follow the discrete model, and counts that do not."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import shapely
from scipy.spatial.distance import cdist

from strucbayes import datasets
from strucbayes.models import Checks, CrackCounts

REGIONS = datasets.bone_cement_experiment(specimens=1, random_seed=0).regions.drop(columns="geometry")
Tables = tuple[np.ndarray, pd.DataFrame]


def own(rng: np.random.Generator, specimens: int = 5, latent: float = 1.0) -> Tables:
    """The parameters are about those that are fitted to the simulated bone-cement experiment."""
    xy, window = REGIONS[["x", "y"]].to_numpy(), REGIONS["window"].to_numpy()
    omega = (window[:, None] == window) * np.exp(-(cdist(xy, xy) ** 2) / (2 * 3.3**2)) / (2 * np.pi * 3.3**2)
    stress = REGIONS[["compression", "tension"]].to_numpy() @ [0.02, 0.03]
    density = stress + latent * rng.gamma(1, 4, (specimens, len(xy))) @ omega
    return rng.poisson(density * REGIONS["area"].to_numpy()), REGIONS


def scattered(rng: np.random.Generator, specimens: int) -> Tables:
    regions = datasets.cut_regions(shapely.box(0, 0, 60, 20), 4)
    return rng.poisson(4, (specimens, len(regions))), regions


def even(rng: np.random.Generator) -> Tables:
    regions = datasets.cut_regions(shapely.box(0, 0, 60, 20), 4)
    return rng.binomial(6, 2 / 3, (1, len(regions))), regions


def changed(
    rng: np.random.Generator, change: Callable[[np.ndarray, np.random.Generator], np.ndarray]
) -> Tables:
    return change(own(rng)[0], rng), REGIONS


def mistyped(counts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    counts.flat[rng.choice(np.flatnonzero(counts > 4))] *= 10
    return counts


def threshold(counts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return counts + rng.poisson(15 * (REGIONS["tension"] - 6).clip(lower=0), counts.shape)


TABLES: dict[str, Callable[[np.random.Generator], Tables]] = {
    "control, 44 counts": partial(own, specimens=1),
    "control, 440 counts": partial(own, specimens=10),
    "no latent cause, 75 counts": partial(scattered, specimens=1),
    "no latent cause, 375 counts": partial(scattered, specimens=5),
    "the covariates alone, 220 counts": partial(own, latent=0),
    "cracks that keep apart": even,
    "a quarter of the regions given zeros": partial(
        changed, change=lambda n, rng: n * (rng.random(n.shape) > 0.25)
    ),
    "one specimen with three times the cracks": partial(
        changed, change=lambda n, rng: n * np.c_[[1, 1, 1, 1, 3]]
    ),
    "one count ten times too large": partial(changed, change=mistyped),
    "a threshold of stress": partial(changed, change=threshold),
}


def checks(name: str, seed: int) -> Checks:
    model = CrackCounts(*TABLES[name](np.random.default_rng(seed)))
    model.fit(400, tune=200, chains=1, random_seed=seed, progressbar=False, check=False)
    return model.check()


CASES = {name: partial(checks, name) for name in TABLES}

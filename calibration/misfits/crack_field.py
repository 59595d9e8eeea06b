"""Simulated crack maps that follow the continuous model, and maps that do not."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import shapely

from strucbayes import datasets
from strucbayes.models import Checks, CrackField

WINDOW = shapely.box(0, 0, 60, 20)


def own(rng: np.random.Generator, specimens: int, windows: int = 2) -> tuple[Any, ...]:
    experiment = datasets.bone_cement_experiment(specimens=specimens, random_seed=rng)
    cracks = experiment.load_cracks
    return cracks[cracks["window"] < windows], experiment.windows[:windows], experiment.covariates


def scattered(rng: np.random.Generator) -> tuple[Any, ...]:
    return pd.DataFrame(rng.uniform(0, [60, 20], (300, 2)), columns=["x", "y"]), WINDOW


def spaced(rng: np.random.Generator) -> tuple[Any, ...]:
    """No crack starts within 1.4 of an earlier one."""
    points = rng.uniform(0, [60, 20], (1, 2))
    while len(points) < 300:
        point = rng.uniform(0, [60, 20])
        points = np.vstack([points, point]) if np.hypot(*(points - point).T).min() > 1.4 else points
    return pd.DataFrame(points, columns=["x", "y"]), WINDOW


def repeated(rng: np.random.Generator) -> tuple[Any, ...]:
    cracks, *rest = own(rng, 1)
    return pd.concat([cracks, cracks.sample(frac=0.25, random_state=rng)]), *rest


def odd_specimen(rng: np.random.Generator) -> tuple[Any, ...]:
    cracks, *rest = own(rng, 6, 1)
    return cracks.assign(specimen=cracks["specimen"].clip(upper=4)), *rest


MAPS: dict[str, Callable[[np.random.Generator], tuple[Any, ...]]] = {
    "control, about 200 cracks": partial(own, specimens=1, windows=1),
    "control, about 900 cracks": partial(own, specimens=3),
    "300 cracks at random": scattered,
    "300 cracks that keep apart": spaced,
    "a quarter of the cracks recorded twice": repeated,
    "one specimen with three times the cracks": odd_specimen,
}


def checks(name: str, seed: int) -> Checks:
    model = CrackField(*MAPS[name](np.random.default_rng(seed)))
    model.fit(80, tune=50, chains=1, random_seed=seed, progressbar=False, check=False)
    return model.check()


CASES = {name: partial(checks, name) for name in MAPS}

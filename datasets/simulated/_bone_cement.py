"""A simulated experiment like that of Heron's thesis on fatigue cracks in bone cement."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from ..readers.cracks import count_cracks, cut_regions, nearest, polygons
from ._crack_lengths import simulate_lengths

# The windows' corners in mm. They and the stress are invented, since the thesis lists neither.
_CORNERS = ([(0, 22), (66, 20), (66, 31), (0, 34)], [(0, 0), (66, 3), (66, 14), (0, 12)])
# An upper bound of the stress's magnitude in MPa, for simulating a Poisson process by thinning.
_STRESS_BOUND = 14.0
# Cracks from curing, per mm². This gives about 1,100 in five specimens.
_PRE_CRACKS_PER_AREA = 0.15


@dataclass(frozen=True, eq=False)
class BoneCementExperiment:
    """Simulated cracks in bone cement, as :func:`bone_cement_experiment` returns them.

    Coordinates are in mm, stresses in MPa and crack lengths in µm. A load-crack began under load, and a
    pre-crack was there before the test.

    Attributes
    ----------
    cracks
        Every crack: ``x``, ``y``, ``specimen``, ``window``, ``region``, ``compression``, ``tension``,
        ``length``, ``initial_length`` (NaN for a load-crack), and the truth in columns named ``true_…``.
    counts
        The number of load-cracks, as specimen × region.
    regions
        ``x``, ``y``, ``area``, ``window``, ``geometry``, and the true stresses at the centroid.
    windows
        The lateral and the medial window.
    stress
        The signed ``stress`` at scattered nodes ``x``, ``y``, as from finite elements. Tension is positive.
    sources
        The true Gamma fields, with a row for each atom: ``x``, ``y``, ``mass``, ``specimen``, ``window``.
    truth
        The true parameters, named as in the posteriors of ``CrackField`` and ``CrackGrowth``.

    Examples
    --------
    >>> experiment = bone_cement_experiment(specimens=2, random_seed=1)
    >>> experiment.counts.shape, experiment.truth["rho"]
    ((2, 44), 1.78)
    """

    cracks: pd.DataFrame = field(repr=False)
    counts: pd.DataFrame = field(repr=False)
    regions: pd.DataFrame = field(repr=False)
    windows: list[Any] = field(repr=False)
    stress: pd.DataFrame = field(repr=False)
    sources: pd.DataFrame = field(repr=False)
    truth: dict[str, Any]

    @property
    def load_cracks(self) -> pd.DataFrame:
        """The cracks that began under load. ``CrackCounts`` and ``CrackField`` model only these."""
        return self.cracks[self.cracks["initial_length"].isna()]

    @staticmethod
    def covariates(x: ArrayLike, y: ArrayLike) -> pd.DataFrame:
        """The true ``compression`` and ``tension`` at any points."""
        stress = _stress(np.ravel(x), np.ravel(y))
        return pd.DataFrame({"compression": np.maximum(-stress, 0), "tension": np.maximum(stress, 0)})


def bone_cement_experiment(
    *,
    specimens: int = 5,
    beta: tuple[float, float] = (0.015, 0.031),
    rho: float = 1.78,
    latent_shape: float = 0.03,
    latent_rate: float = 0.27,
    random_seed: np.random.Generator | int | None = None,
) -> BoneCementExperiment:
    """Simulate five specimens with two windows of 22 regions each, and attach the truth.

    About 1,500 load-cracks follow the thesis's continuous model, with ``beta`` and ``rho`` from its
    Table 5.1. About 1,100 pre-cracks lie evenly. Both kinds grow as in its Table 6.1.

    Parameters
    ----------
    beta
        Cracks per mm² and MPa of compression, and of tension.
    rho
        The standard deviation of the cracks' positions about their latent source, in mm.
    latent_shape, latent_rate
        The Gamma field's shape per mm², and its rate.

    Examples
    --------
    >>> experiment = bone_cement_experiment(random_seed=1)
    >>> experiment.counts.shape, int(experiment.counts.sum().sum()) == len(experiment.load_cracks)
    ((5, 44), True)
    """
    if (
        specimens < 1
        or np.shape(beta) != (2,)
        or min(beta) < 0
        or not min(rho, latent_shape, latent_rate) > 0
    ):
        raise ValueError(
            "'specimens', 'rho', 'latent_shape' and 'latent_rate' must be positive, and 'beta' must be two "
            "numbers that are not negative."
        )
    rng = np.random.default_rng(random_seed)
    windows = [shapely.Polygon(corners) for corners in _CORNERS]
    covariates = BoneCementExperiment.covariates
    names = list(range(1, specimens + 1))
    by_cause = []
    sources = []
    for specimen in names:
        for number, window in enumerate(windows):
            labels = {"specimen": specimen, "window": number}
            atoms, mass = _gamma_field(window.buffer(5 * rho).envelope, latent_shape, latent_rate, rng)
            sources.append(pd.DataFrame(atoms, columns=["x", "y"]).assign(mass=mass, **labels))
            for cause, points in _cracks(window, beta, rho, atoms, mass, rng).items():
                inside = points[shapely.contains_xy(window, *points.T)]
                by_cause.append(pd.DataFrame(inside, columns=["x", "y"]).assign(**labels, true_cause=cause))
    cracks = pd.concat(by_cause, ignore_index=True)
    regions = cut_regions(windows, 6.0)
    regions = regions.join(covariates(regions["x"], regions["y"]).set_axis(regions.index))
    owner, _ = nearest(cracks[["x", "y"]].to_numpy(), polygons(regions["geometry"], "region"))
    cause = cracks.pop("true_cause")
    cracks = cracks.assign(region=regions.index[owner], **covariates(cracks["x"], cracks["y"]))
    lengths = simulate_lengths(
        cracks["compression"], cracks["tension"], pre_crack=cause == "curing", random_seed=rng
    )
    cracks = cracks.assign(**lengths, true_cause=cause)
    counts = count_cracks(cracks[cause != "curing"], regions, specimens=names)
    truth = {"beta": list(beta), "rho": rho, "latent_shape": latent_shape, "latent_rate": latent_rate}
    atoms = pd.concat(sources, ignore_index=True)
    return BoneCementExperiment(
        cracks, counts, regions, windows, _nodes(), atoms, truth | lengths.attrs["truth"]
    )


def _stress(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Bending that peaks along the stem, with a ripple."""
    return 0.55 * (y - 12) * np.exp(-(((x - 26) / 22) ** 2)) + np.sin(x / 9)


def _nodes() -> pd.DataFrame:
    """A mesh of 16 × 4 nodes in each window, with every other row staggered."""
    along, across = np.meshgrid(np.linspace(0, 1, 16), np.linspace(0, 1, 4))
    along[1::2, 1:-1] += 0.02
    u = along.reshape(-1, 1)
    v = across.reshape(-1, 1)
    x, y = np.vstack(
        [(1 - v) * ((1 - u) * a + u * b) + v * ((1 - u) * d + u * c) for a, b, c, d in np.array(_CORNERS)]
    ).T
    return pd.DataFrame({"x": x, "y": y, "stress": _stress(x, y)})


def _uniform_points(box: Any, count: int, rng: np.random.Generator) -> np.ndarray:
    """Uniform points in a rectangle."""
    return rng.uniform(box.bounds[:2], box.bounds[2:], (count, 2))


def _gamma_field(
    box: Any, shape: float, rate: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Atoms and their masses: a Gamma total, split by stick-breaking until under a millionth remains."""
    total = shape * box.area
    remaining = np.exp(-np.cumsum(rng.exponential(1 / total, int(15 * total) + 50)))
    shares = -np.diff(remaining, prepend=1.0)
    return _uniform_points(box, len(shares), rng), shares * rng.gamma(total, 1 / rate)


def _cracks(
    window: Any, beta: Any, rho: float, atoms: np.ndarray, mass: np.ndarray, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """One window's cracks by cause, some of them outside it."""
    box = window.envelope
    by_cause = {"curing": _uniform_points(box, rng.poisson(_PRE_CRACKS_PER_AREA * box.area), rng)}
    for cause, coefficient, sign in zip(("compression", "tension"), beta, (-1, 1), strict=True):
        candidates = _uniform_points(box, rng.poisson(coefficient * _STRESS_BOUND * box.area), rng)
        by_cause[cause] = candidates[
            rng.uniform(0, _STRESS_BOUND, len(candidates)) < sign * _stress(*candidates.T)
        ]
    by_cause["latent"] = rng.normal(np.repeat(atoms, rng.poisson(mass), axis=0), rho)
    return by_cause

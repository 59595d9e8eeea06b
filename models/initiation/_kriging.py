"""Kriging of finite-element stresses: sections 3.5 and 4.2.2 of Heron's thesis on bone cement."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import shapely
import xarray as xr
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from scipy import stats
from scipy.linalg import cho_solve, solve_triangular
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ...datasets.bone_cement._regions import region_shapes
from ...inference.initiation._kriging import Kriging, KrigingPrior, KrigingStep
from ..base import (
    INK,
    ExtrapolationWarning,
    Findings,
    Model,
    as_column,
    label,
    literal,
    numbers,
    refuse,
    resolve_priors,
    same_rows,
    warn,
)
from ._maps import draw_shapes, map_panels

_GROUPS = 16
_MAX_NODES = 5000
_BLOCK = 2000


class StressKriging(Model):
    """A signed stress as a Gaussian process with a constant ``mean`` and the covariance σ² exp(−φd).

    The posterior has ``mean``, ``sigma2`` and ``phi``.

    Parameters
    ----------
    x, y, stress
        The nodes and the stress there. Tension is positive.
    nugget
        The variance of the stresses' own error, as a share of σ². With none, the nodes are met exactly.
    priors
        A mapping with any of ``mean``, ``mean_ratio``, ``a``, ``b``, ``phi_low`` and ``phi_high``. The thesis
        gives no numbers, so ``"paper"`` is the default, which is scaled to the data.
    unit
        The unit of length, for figures.

    Examples
    --------
    >>> StressKriging([0, 1, 0, 1], [0, 0, 1, 1], [-2.0, -1.0, 1.0, 2.0]).priors["mean"]
    0.0
    """

    title = "Kriged stress"

    def __init__(
        self,
        x: Any,
        y: Any,
        stress: Any,
        *,
        nugget: float = 0.0,
        priors: str | Mapping[str, Any] | None = None,
        unit: str | None = None,
    ) -> None:
        columns = numbers(x, "x"), numbers(y, "y"), numbers(stress, "stress")
        same_rows(x=x, y=y, stress=stress)
        self._xy, self._stress = np.column_stack(columns[:2]), columns[2]
        self._name, self.nugget, self.unit = label(stress, "stress"), float(nugget), unit
        places = np.unique(self._xy, axis=0)
        if not 3 <= len(places) <= len(self._xy) <= _MAX_NODES:
            raise ValueError(
                f"Kriging needs 3 to {_MAX_NODES:,} nodes, but has {len(self._xy):,} at {len(places):,} "
                "places. CrackField can interpolate a finer mesh itself."
            )
        if not 0 <= self.nugget < np.inf:
            raise ValueError(f"The nugget must be zero or positive, but is {nugget}.")
        twice = pd.DataFrame(self._xy).duplicated() & (self.nugget == 0)
        refuse(
            as_column(x, "x"),
            twice,
            "and y repeat an earlier node",
            "Average their stresses, or give a nugget.",
        )
        self._extent = float(np.hypot(*np.ptp(places, axis=0)))
        spacing = np.median(KDTree(places).query(places, k=2)[0][:, 1])
        mean = float(self._stress.mean())
        variance = float(self._stress.var()) or mean**2 or 1.0
        default = KrigingPrior(
            mean, 100.0, 1.0, 0.1 * variance, 0.1 / self._extent, float(3 / spacing)
        )._asdict()
        self._priors = resolve_priors(priors, {"default": default, "paper": default}, set(default) - {"mean"})
        if any(map(np.ndim, self._priors.values())) or not self._priors["phi_low"] < self._priors["phi_high"]:
            raise ValueError("Each hyperparameter must be one number, and 'phi_low' below 'phi_high'.")

    def declare(self) -> None:
        pm.modelcontext(None).add_coord("node", np.arange(len(self._xy)))
        prior = KrigingPrior(**{name: np.float64(value) for name, value in self._priors.items()})
        sigma2 = pm.InverseGamma("sigma2", prior.a, prior.b)
        mean = pm.Normal("mean", prior.mean, pt.sqrt(prior.mean_ratio * sigma2))
        phi = pm.Uniform("phi", prior.phi_low, prior.phi_high)
        decay: Any = pt.exp(-phi * cdist(self._xy, self._xy))
        correlation = decay + self.nugget * np.eye(len(self._xy))
        pm.MvNormal(
            "stress", mean * np.ones(len(self._xy)), sigma2 * correlation, observed=self._stress, dims="node"
        )

    def predict(self, x: Any, y: Any) -> pd.DataFrame:
        """The posterior ``mean`` and ``sd`` of the signed stress at each point."""
        return self._predict(x, y, spread=True)

    def covariates(self, x: Any, y: Any) -> pd.DataFrame:
        """The mean stress at each point, split into ``compression`` and ``tension``. One of them is zero.

        Join it to the regions of :class:`CrackCounts`, or give this method itself to :class:`CrackField`.
        """
        mean = self._predict(x, y, spread=False)["mean"]
        return pd.DataFrame({"compression": (-mean).clip(lower=0) + 0.0, "tension": mean.clip(lower=0)})

    def plot(self, regions: Any = None) -> Figure:
        """The nodes, over the mean stress at the centroids of ``regions``, or everywhere between them."""
        shapes = None if regions is None else region_shapes(regions).to_numpy()
        drawn: Any = [shapely.multipoints(self._xy), *(() if shapes is None else shapes)]
        bounds = shapely.total_bounds(drawn)
        bounds += 0.01 * self._extent * np.array([-1, -1, 1, 1])
        figure, (ax,) = map_panels([""], bounds, self.unit)
        style: Any = {"cmap": "RdBu_r", "norm": CenteredNorm(halfrange=np.abs(self._stress).max() or 1)}
        if shapes is None:
            x, y = np.meshgrid(*np.linspace(bounds[:2], bounds[2:], 80).T)
            mean = self._moments(np.column_stack([x.ravel(), y.ravel()]), spread=False)[0]
            ax.pcolormesh(x, y, mean.reshape(x.shape), **style)
        else:
            draw_shapes(
                ax,
                shapes,
                self._moments(shapely.get_coordinates(shapely.centroid(shapes)), False)[0],
                **style,
            )
        nodes = ax.scatter(
            self._xy[:, 0], self._xy[:, 1], 14, self._stress, edgecolors=INK, linewidths=0.4, **style
        )
        figure.colorbar(nodes, label=f"{literal(self._name)} (tension positive)", shrink=0.8)
        return figure

    def findings(self) -> Findings:
        low, median, high = np.quantile(1 / self._draws("phi"), [0.025, 0.5, 0.975])
        unit = f" {self.unit}" if self.unit else ""
        headline = (
            f"The correlation of {self._name} falls to 1/e over {median:.3g}{unit} "
            f"(95 % credible interval {low:.3g} to {high:.3g})."
        )
        return Findings(headline, figures={f"The {len(self._xy)} nodes, and the kriged stress.": self.plot()})

    def describe_priors(self) -> list[str]:
        prior = KrigingPrior(**self._priors)
        return [
            f"mean ~ Normal({prior.mean:.4g}, variance {prior.mean_ratio:.4g} σ²).",
            f"σ² ~ InverseGamma({prior.a:.4g}, {prior.b:.4g}).",
            f"φ ~ Uniform({prior.phi_low:.4g}, {prior.phi_high:.4g}).",
        ]

    @cached_property
    def _kriging(self) -> Kriging:
        try:
            return Kriging(self._xy, self._stress, KrigingPrior(**self._priors), self.nugget)
        except np.linalg.LinAlgError as error:
            raise ValueError(
                "Some nodes almost coincide. Merge them, or give a nugget such as 1e-8."
            ) from error

    def make_steps(self, sampler: str) -> list[Any]:
        return [KrigingStep(self._declaration, self._kriging, paper=sampler == "paper")]

    def _sample_defaults(self, sampler: str) -> dict[str, Any]:
        if sampler == "pymc":
            return {"target_accept": 0.9}
        return {"tune": 0 if sampler == "auto" else 250, "cores": 1, "progressbar": False}

    def arguments(self) -> dict[str, Any]:
        data = {"x": self._xy[:, 0], "y": self._xy[:, 1], "stress": pd.Series(self._stress, name=self._name)}
        return data | {"nugget": self.nugget, "priors": self._priors, "unit": self.unit}

    def _observations(self) -> list[np.ndarray]:
        return [self._xy, self._stress]

    def _groups(self, count: int) -> Iterator[tuple[np.ndarray, float, Any]]:
        """The draws in groups of like φ, which share one Cholesky factor."""
        phi, distance = self._draws("phi"), cdist(self._xy, self._xy)
        for members in np.array_split(np.argsort(phi), min(count, len(phi))):
            typical = float(np.exp(np.log(phi[members]).mean()))
            yield members, typical, self._kriging.factor(distance, typical)

    def _predict(self, x: Any, y: Any, spread: bool) -> pd.DataFrame:
        same_rows(x=np.ravel(x), y=np.ravel(y))
        xy = np.column_stack([numbers(np.ravel(x), "x"), numbers(np.ravel(y), "y")])
        if (far := KDTree(self._xy).query(xy)[0] > self._extent / 2).any():
            warn(
                f"{far.sum()} points lie far from every node, so their stress is a guess.",
                ExtrapolationWarning,
            )
        mean, variance = self._moments(xy, spread)
        return pd.DataFrame(
            {"mean": mean, "sd": np.sqrt(variance)}, x.index if isinstance(x, pd.Series) else None
        )

    def _moments(self, xy: np.ndarray, spread: bool) -> tuple[np.ndarray, np.ndarray]:
        """The mean and, with ``spread``, the variance, with the process's mean and σ² summed out given φ."""
        kriging, centres, shares, within = self._kriging, [], [], np.zeros(len(xy))
        for members, phi, factor in self._groups(_GROUPS):
            _, precision, centre, scale = kriging.conditional(np.log(phi))
            solved = cho_solve(factor, np.column_stack([self._stress - centre, np.ones(len(self._xy))]))
            centres.append(np.empty(len(xy)))
            shares.append(len(members) / self._posterior["phi"].size)
            for first in range(0, len(xy), _BLOCK):
                rows = slice(first, first + _BLOCK)
                links = np.exp(-phi * cdist(xy[rows], self._xy))
                centres[-1][rows] = centre + links @ solved[:, 0]
                if spread:
                    known = (solve_triangular(factor[0], links.T, lower=True) ** 2).sum(axis=0)
                    left = np.maximum(1 - known, 0) + (1 - links @ solved[:, 1]) ** 2 / precision
                    within[rows] += shares[-1] * left * scale / (kriging.shape - 1)
        mean = np.dot(shares, centres)
        return mean, within + np.dot(shares, (np.array(centres) - mean) ** 2)

    def _log_likelihood(self) -> xr.Dataset:
        """The density of each node given the others, as leave-one-out needs."""
        mean, sigma2, like = self._draws("mean"), self._draws("sigma2"), self._posterior["phi"]
        pointwise = np.empty((len(mean), len(self._xy)))
        for members, _, factor in self._groups(len(mean)):
            inverse = cho_solve(factor, np.eye(len(self._xy)))
            gaps = (self._stress - mean[members, None]) @ inverse / np.diag(inverse)
            pointwise[members] = stats.norm.logpdf(
                gaps, scale=np.sqrt(sigma2[members, None] / np.diag(inverse))
            )
        coords = {**like.coords, "node": np.arange(len(self._xy))}
        return xr.Dataset({"stress": (("chain", "draw", "node"), pointwise.reshape(*like.shape, -1))}, coords)

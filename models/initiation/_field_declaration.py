"""The continuous model as PyMC sees it."""

from typing import Any

import numpy as np
import pymc as pm
from pytensor import tensor

from ...inference.initiation._grid import CELL_VARIANCE, PIXELS, Pattern
from ...inference.initiation._moves import Prior
from . import _priors
from ._layout import Layout

# PyTensor's symbolic functions are annotated as returning None.
pt: Any = tensor


def declare(data: Pattern, layout: Layout, integrals: np.ndarray, prior: Prior) -> None:
    """A Cox process whose intensity is β·covariates plus a smoothed Gamma field. Lengths are in cells.

    The likelihood exp(−∫Λ) ΠΛ(x) is written as a Poisson count of each window's ``cracks``, times the
    density Λ(x)/∫Λ of each crack's place. ``integrals`` are the covariates', as window × covariate.
    """
    beta, rho, shape, rate = _priors.declare(prior)
    log_field = pm.CustomDist(
        "log_field",
        shape * layout.cell**2,
        rate,
        logp=_log_gamma_logp,
        random=_log_gamma_draw,
        support_point=_log_gamma_mode,
        dims=("specimen", "cell"),
    )
    sigma = ((rho / layout.cell) ** 4 + np.float64(CELL_VARIANCE**2)) ** 0.25
    counts = np.diff(data.start).reshape(-1, len(layout.shape))
    expected, places = [], []
    for w, cover in enumerate(layout.images(layout.cover)):
        nx, ny = layout.shape[w]
        field = pt.exp(log_field[:, layout.first[w] : layout.first[w + 1]]).reshape((len(counts), nx, ny))
        exposure = _pixel_weights(nx, sigma) @ cover @ _pixel_weights(ny, sigma).T
        expected.append(
            (field * exposure).sum(axis=(1, 2)) + (0 if beta is None else pt.dot(integrals[w], beta))
        )

        # Each specimen's cracks, padded to one length.
        ranks = np.arange(counts[:, w].max())
        real = ranks < counts[:, w, None]
        rows = np.where(real, data.start[w : -1 : len(layout.shape), None] + ranks, 0)
        along_x, along_y = _kernel(data.xy[rows, 0], nx, sigma), _kernel(data.xy[rows, 1], ny, sigma)
        intensity = (pt.matmul(along_x, field) * along_y).sum(axis=-1)
        intensity += 0 if beta is None else (data.design[rows] * beta).sum(axis=-1)
        density = pt.where(real, intensity / (layout.cell**2 * expected[-1][:, None]), 1.0)
        places.append(pt.log(density).sum(axis=1))
    pm.CustomDist(
        "cracks",
        pt.stack(expected, axis=1),
        pt.stack(places, axis=1),
        dist=_count,
        logp=_pattern_logp,
        observed=counts,
        dtype="int64",
        dims=("specimen", "window"),
    )


def _kernel(x: np.ndarray, cells: int, sigma: Any) -> Any:
    gaps = x[..., None] - np.arange(cells) - 0.5
    return pt.exp(-0.5 * gaps**2 / sigma**2) / (sigma * np.sqrt(2 * np.pi))


def _pixel_weights(cells: int, sigma: Any) -> Any:
    edges = np.arange(PIXELS * cells + 1) / PIXELS - np.arange(cells)[:, None] - 0.5
    below = 0.5 * pt.erfc(-edges / (sigma * np.sqrt(2)))
    return below[:, 1:] - below[:, :-1]


def _count(expected: Any, places: Any, size: Any) -> Any:
    return pm.Poisson.dist(expected, size=size)


def _pattern_logp(count: Any, expected: Any, places: Any) -> Any:
    return pm.logp(pm.Poisson.dist(expected), count) + places


# A cell's shape can be 0.001, and its mass too small for a float. So the variable is the mass's logarithm.


def _log_gamma_logp(value: Any, shape: Any, rate: Any) -> Any:
    return shape * (value + pt.log(rate)) - rate * pt.exp(value) - pt.gammaln(shape)


def _log_gamma_draw(shape: Any, rate: Any, rng: Any = None, size: Any = None) -> Any:
    return np.log(rng.gamma(shape + 1, 1 / rate, size)) - rng.standard_exponential(size) / shape


def _log_gamma_mode(value: Any, size: Any, shape: Any, rate: Any) -> Any:
    return pt.full(size, pt.log(shape / rate))

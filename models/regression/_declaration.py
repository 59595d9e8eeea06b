"""The regression as PyMC sees it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import normal_lccdf
from pymc.distributions.transforms import log

from ...inference.regression._problem import Problem


def declare(problem: Problem, priors: Mapping[str, Any], names: list[str]) -> None:
    """y = Xθ + σε, under σ^−r or the Normal-Inverse-Gamma."""
    pm.modelcontext(None).add_coords({"coefficient": names, "observation": np.arange(len(problem.y))})
    design = pm.Data("design", problem.design, dims=("observation", "coefficient"))
    y = pm.Data("response", problem.y, dims="observation")

    if "r" in priors:
        sigma2 = pm.CustomDist(
            "sigma2", np.float64(priors["r"]), logp=_power_logp, support_point=_one, default_transform=log
        )
        coef = pm.Flat("coef", dims="coefficient")
    else:
        sigma2 = pm.InverseGamma("sigma2", np.float64(priors["a"]), np.float64(priors["b"]))
        root = pt.sqrt(sigma2) * np.linalg.cholesky(priors["V"])
        coef = pm.MvNormal("coef", priors["m"], chol=root, dims="coefficient")

    line, sigma = design @ coef, pt.sqrt(sigma2)
    if problem.conjugate:
        pm.Normal("y", line, sigma, observed=y, dims="observation")
    else:
        censored = pm.Data("censored", problem.censored.astype(float), dims="observation")
        draw, logp = (_extreme, _extreme_logp) if problem.extreme else (_normal, _normal_logp)
        pm.CustomDist("y", line, sigma, censored, dist=draw, logp=logp, observed=y, dims="observation")


def _power_logp(sigma2: Any, r: Any) -> Any:
    return pt.switch(sigma2 > 0, -r / 2 * pt.log(sigma2), -np.inf)


def _one(sigma2: Any, size: Any, r: Any) -> Any:
    return pt.ones(())


# A censored row contributes its survival probability. Predictive draws are whole lives, never censored.


def _normal(line: Any, sigma: Any, censored: Any, size: Any) -> Any:
    return pm.Normal.dist(line, sigma, size=size)


def _normal_logp(y: Any, line: Any, sigma: Any, censored: Any) -> Any:
    # The survival function's gradient overflows far below the line, where its value is 0 anyway.
    survival = normal_lccdf(0.0, 1.0, pt.maximum((y - line) / sigma, -20.0))
    return pt.switch(censored, survival, pm.logp(pm.Normal.dist(line, sigma), y))


def _extreme(line: Any, sigma: Any, censored: Any, size: Any) -> Any:
    return -pm.Gumbel.dist(-line, sigma, size=size)


def _extreme_logp(y: Any, line: Any, sigma: Any, censored: Any) -> Any:
    z = (y - line) / sigma
    return (1 - censored) * (z - pt.log(sigma)) - pt.exp(z)

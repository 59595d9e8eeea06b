"""Crack growth as PyMC sees it."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from pytensor import tensor

from ...inference.growth._marginal import NARROW
from ...inference.growth._problem import Cracks
from ._inputs import COVARIATES

# PyTensor's symbolic functions are annotated as returning None.
pt: Any = tensor


def declare(frame: pd.DataFrame, cracks: Cracks, priors: Mapping[str, Any], regions: pd.Index | None) -> None:
    """log length = I + (αC + βT) h + B Y + noise, with I, h, B and Y integrated out."""
    model, p = pm.modelcontext(None), {name: np.float64(value) for name, value in priors.items()}
    model.add_coords({"covariate": COVARIATES, "crack": np.arange(len(frame))})
    stress = pm.Data("stress", cracks.stress, dims=("crack", "covariate"))
    log_length = pm.Data("measured_log_length", np.log(frame["length"].to_numpy()), dims="crack")
    known_start = np.log(frame["initial_length"].fillna(1.0).to_numpy())

    def precision(name: str) -> Any:
        return pm.Gamma(name, p[f"{name}_shape"], p[f"{name}_rate"])

    rate = pm.Uniform("rate", p["rate_lower"], p["rate_upper"], dims="covariate")
    noise_precision = precision("noise_precision")
    jump_probability = pm.Beta("jump_probability", p["jump_probability_a"], p["jump_probability_b"])
    jump_mean = pm.Normal("jump_mean", p["jump_mean_mu"], p["jump_mean_sd"])
    jump_precision = precision("jump_precision")
    start_mean = pm.Normal("start_mean", p["start_mean_mu"], p["start_mean_sd"])
    start_precision = precision("start_precision")
    if regions is not None:
        model.add_coord("region", regions)
        spread = pm.HalfNormal("jump_spread", p["jump_spread_scale"])
        offset = pm.Normal("region_offset", dims="region")
        jump_mean = pm.Deterministic("region_jump_mean", jump_mean + spread * offset, dims="region")
        jump_mean = jump_mean[cracks.region]

    pm.CustomDist(
        "log_length",
        known_start + cracks.load * start_mean,
        rate[0] * stress[:, 0] + rate[1] * stress[:, 1],
        jump_probability,
        jump_mean,
        *(1 / noise_precision, 1 / start_precision, 1 / jump_precision),
        dist=partial(_draw, cracks.load),
        logp=partial(_logp, cracks.load),
        observed=log_length,
        dims="crack",
    )


def _draw(load: np.ndarray, start: Any, growth: Any, share: Any, jump: Any, *rest: Any) -> Any:
    noise_variance, start_variance, jump_variance, size = rest
    age = 1 - load * pm.Uniform.dist(size=load.shape)
    jumped = pm.Bernoulli.dist(share, size=load.shape)
    variance = noise_variance + load * start_variance + jumped * jump_variance
    return pm.Normal.dist(start + growth * age + jumped * jump, pt.sqrt(variance), size=size)


def _logp(load: np.ndarray, y: Any, start: Any, growth: Any, share: Any, jump: Any, *variances: Any) -> Any:
    noise_variance, start_variance, jump_variance = variances
    found = pt.zeros(load.shape)
    for rows, density, variance in (
        (np.flatnonzero(~load), _shifted_log_density, noise_variance),
        (np.flatnonzero(load), smeared_log_density, noise_variance + start_variance),
    ):
        if rows.size:
            x, mean = (y - start)[rows], jump if jump.type.broadcastable in ((), (True,)) else jump[rows]
            without = pt.log1p(-share) + density(x, growth[rows], pt.sqrt(variance))
            jumped = pt.log(share) + density(x - mean, growth[rows], pt.sqrt(variance + jump_variance))
            found = pt.set_subtensor(found[rows], _log_add(without, jumped))
    return found


def _log_add(a: Any, b: Any) -> Any:
    """``logaddexp``, with a gradient that is finite whichever rewrites are applied."""
    larger, smaller = pt.switch(a > b, a, b), pt.switch(a > b, b, a)
    return larger + pt.log1p(pt.exp(smaller - larger))


def _shifted_log_density(x: Any, shift: Any, sd: Any) -> Any:
    return -0.5 * ((x - shift) / sd) ** 2 - pt.log(sd * np.sqrt(2 * np.pi))


def smeared_log_density(x: Any, width: Any, sd: Any) -> Any:
    """The log density of a normal plus a uniform between 0 and ``width``, which may be zero or negative.

    Each branch is given harmless values where the other is used, or its NaN would reach the gradient.
    """
    distance, half = pt.abs(x - width / 2) / sd, pt.abs(width) / (2 * sd)
    narrow = half * (1 + distance) < np.float64(NARROW)

    b = pt.switch(narrow, half, 0.0) ** 2
    a = b * distance**2
    series = pt.log1p((a - b) / 6 + (a * a - 6 * a * b + 3 * b * b) / 120)
    series -= 0.5 * distance**2 + 0.5 * np.log(2 * np.pi)

    half = pt.switch(narrow, 1.0, half)
    # Under −10 the tail is 1 to the last digit, and the scaled one would soon overflow.
    near, far = pt.maximum(distance - half, -10.0) / np.sqrt(2), (distance + half) / np.sqrt(2)
    tails = pt.erfcx(near) - pt.exp((near - far) * (near + far)) * pt.erfcx(far)
    return pt.switch(narrow, series, pt.log(tails / (4 * half)) - near**2) - pt.log(sd)

"""The priors of the trend model. Every default is scaled to the series, so its units do not matter."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pymc as pm

from ...base import POSITIVE, REAL, UNIT_INTERVAL, Hyperparameter, Prior, PriorsLike, PriorTable
from ._data import KINDS, WANDER_KINDS, TrendData
from ._environment import term_labels, terms
from ._robust_estimates import RobustEstimates

# The normals in a scale mixture. Six span a range of 1,000 in steps of 4.
RUNGS = 6
# A family that is matched to a user's prior is this much wider, so that the importance weights are bounded.
_WIDENING = 1.5
# The narrowest normal of a shrunk coefficient, as a share of the widest. Its term is then lost in the noise.
_SHRUNK = 1e-3
# The main lag stays within this factor of its first estimate. The other lags cover the rest, and if it could
# change places with one of them the posterior would have several modes.
_LAG_FREEDOM = 2
_ORDERED = [
    ("smallest_step", "largest_step"),
    ("smallest_rate", "largest_rate"),
    ("smallest_spike", "largest_spike"),
    ("shortest_memory", "longest_memory"),
    ("shortest_lag", "longest_lag"),
]


def table(data: TrendData, estimates: RobustEstimates) -> PriorTable:
    """The priors for this series."""
    span = data.span
    step = estimates.blocks.step
    count = len(estimates.blocks)
    noise_sd = estimates.noise_sd
    largest = max(estimates.extent, 10 * noise_sd)
    spread = max(float(np.subtract(*np.quantile(data.values, [0.98, 0.02]))), noise_sd)
    slots = min(max(count // 3, 10), max(60, count // 200))
    largest_spike = max(float(estimates.outlyingness.max()), 40 * noise_sd)
    hyperparameters = {
        "frequency_a": Hyperparameter(2.0),
        "frequency_b": Hyperparameter(5.0),
        "most_changes": Hyperparameter(slots, meaning="the most changes of one kind", convert=_rounded_up),
        "smallest_step": Hyperparameter(2 * noise_sd),
        "largest_step": Hyperparameter(largest),
        "smallest_rate": Hyperparameter(0.2 * noise_sd / span),
        "largest_rate": Hyperparameter(largest / max(span / 50, 3 * step)),
        "level_mean": Hyperparameter(estimates.centre, REAL),
        "level_sd": Hyperparameter(3 * largest),
        "cycle_sd": Hyperparameter(spread / 2),
        "noise_median": Hyperparameter(noise_sd),
        "noise_spread": Hyperparameter(1.0),
        "wander_median": Hyperparameter(noise_sd),
        "wander_spread": Hyperparameter(2.0),
        "shortest_memory": Hyperparameter(step),
        "longest_memory": Hyperparameter(max(span / 10, 3 * step)),
        "spike_a": Hyperparameter(1.0),
        "spike_b": Hyperparameter(50.0),
        "smallest_spike": Hyperparameter(4 * noise_sd, meaning="the least sd of a spike"),
        "largest_spike": Hyperparameter(largest_spike, meaning="the greatest sd of a spike"),
        "shortest_lag": Hyperparameter(data.step / 20),
        "longest_lag": Hyperparameter(max(span / 20, step)),
    }
    if data.covariates:
        effect_sd = spread / data.covariates.values[data.rows].std(axis=0)
        hyperparameters["effect_sd"] = Hyperparameter(effect_sd, labels=data.names)
    ordered = _ORDERED
    if not data.simple:
        ordered = [*ordered, ("shortest_smoothing", "longest_smoothing")]
        ordered += [(f"smallest_{kind}", f"largest_{kind}") for kind in WANDER_KINDS]
        hyperparameters |= {
            "shortest_smoothing": Hyperparameter(step / span),
            "longest_smoothing": Hyperparameter(1.0),
            "slip_a": Hyperparameter(1.0),
            "slip_b": Hyperparameter(1.0),
            "smallest_slip": Hyperparameter(0.5),
            "largest_slip": Hyperparameter(4.0),
            "settling_a": Hyperparameter(10.0),
            "settling_b": Hyperparameter(100.0),
            "smallest_settling": Hyperparameter(3.0),
            "largest_settling": Hyperparameter(10.0),
        }
    if terms(data):
        meaning = "a first estimate of each covariate's main lag, around which its other lags are placed"
        assert data.covariates
        swing = np.abs(estimates.effect) @ data.covariates.values[data.rows].std(axis=0)
        hyperparameters |= {
            "start_up_sd": Hyperparameter(max(float(swing), noise_sd)),
            "reference_lag": Hyperparameter(estimates.lag, labels=data.names, meaning=meaning),
            "shortest_lag": Hyperparameter(estimates.lag / _LAG_FREEDOM, labels=data.names),
            "longest_lag": Hyperparameter(estimates.lag * _LAG_FREEDOM, labels=data.names),
        }
    return PriorTable(hyperparameters, partial(_rows, data), ordered)


def refuse_fixed(priors: PriorsLike) -> None:
    """Explain why the changes' counts and positions take no prior of a user's."""
    for name in priors if isinstance(priors, Mapping) else ():
        if str(name).endswith(("position", "count")):
            raise ValueError(
                f"The prior of {name!r} cannot be replaced: the sampler relies on the changes being a "
                "Poisson process over the readings. To expect more or fewer changes, give 'frequency' a "
                "prior. To favour a date, add a pm.Potential of 'position' and 'count' to pymc_model."
            )


def ladder(priors: Mapping[str, Any], name: str) -> np.ndarray:
    """The sds of the equally likely normals for the size of a kind of change, or of a "spike"."""
    return np.geomspace(priors[f"smallest_{name}"], priors[f"largest_{name}"], RUNGS)


def log_range(priors: Mapping[str, Any], name: str) -> np.ndarray:
    """The two ends of the logarithm of a time, such as the "memory" or each "lag"."""
    return np.log(np.broadcast_arrays(priors[f"shortest_{name}"], priors[f"longest_{name}"]))


def coefficient_sds(data: TrendData, priors: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """For each variable of the regression, coefficient × the sds of the normals that it may come from."""
    equal = np.ones(RUNGS)
    shrunk = np.geomspace(_SHRUNK, 1, RUNGS)
    effect_sd = np.full(len(data.names), priors.get("effect_sd", 1.0))
    by_covariate = np.append(effect_sd, priors.get("start_up_sd", 1.0))  # The start-up has the index −1.
    return {
        "effect": np.outer(effect_sd, equal),
        "cycle": np.outer(np.full(len(data.waves), priors["cycle_sd"]), equal if data.simple else shrunk),
        "response": np.outer(by_covariate[[term.covariate for term in terms(data)]], shrunk),
    }


def _rows(data: TrendData, h: Mapping[str, Any]) -> list[Prior]:
    covariates = data.names
    time_unit = "days" if data.dated else "the series' unit of time"
    slots = {"slot": range(int(h["most_changes"]))}
    kinds = {"kind": KINDS}
    size_sds = np.array([ladder(h, kind) for kind in KINDS])
    rows = [
        Prior(
            "frequency",
            "the expected number of changes of each kind",
            pm.Gamma,
            {"alpha": h["frequency_a"], "beta": h["frequency_b"]},
            POSITIVE,
            kinds,
            match=partial(_match_frequency, "frequency"),
        ),
        _scale_mixture(
            "size",
            f"the size of a change, with time in {time_unit}",
            size_sds[:, None],
            dims=kinds | slots,
        ),
        Prior(
            "level",
            "the trend at the first reading",
            pm.Normal,
            {"mu": h["level_mean"], "sigma": h["level_sd"]},
            match=_match_level,
        ),
        _scale_mixture("first_rate", "the rate at the first reading", ladder(h, "rate")),
    ]
    if covariates:
        each = {"covariate": covariates}
        effect = {"mu": 0, "sigma": h["effect_sd"]}
        rows += [
            Prior(
                "effect",
                "a covariate's effect for one unit",
                pm.Normal,
                effect,
                dims=each,
                match=_match_effect,
            ),
            _log_time(
                h, "lag", f"a covariate's lag in {time_unit}", dims=each, options={"default_transform": None}
            ),
        ]
    sds = coefficient_sds(data, h)
    waves = {"wave": list(data.waves)}
    if data.waves and data.simple:
        cycle = {"mu": 0, "sigma": h["cycle_sd"]}
        rows.append(Prior("cycle", "a term of a cycle", pm.Normal, cycle, dims=waves))
    elif data.waves:
        rows.append(_scale_mixture("cycle", "a term of a cycle", sds["cycle"][0], dims=waves))
    if terms(data):
        meaning = "a term for a covariate's other lags, curvature or frost, or for the weather before the log"
        rows.append(_scale_mixture("response", meaning, sds["response"], dims={"term": term_labels(data)}))
    if not data.simple:
        rows.append(
            _log_time(
                h,
                "smoothing",
                "the smoothing time of the autocorrelated noise, as a fraction of its correlation time",
            )
        )
        for kind in WANDER_KINDS:
            gamma = {"alpha": h[f"{kind}_a"], "beta": h[f"{kind}_b"]}
            match = partial(_match_frequency, kind)
            meaning = f"the size of a {kind}, in sds of the autocorrelated noise"
            rows += [
                Prior(
                    f"{kind}_frequency",
                    f"the expected number of {kind}s",
                    pm.Gamma,
                    gamma,
                    POSITIVE,
                    match=match,
                ),
                _scale_mixture(f"{kind}_size", meaning, ladder(h, kind), dims=slots),
            ]
    return [
        *rows,
        _lognormal(h, "noise", "the sd of the white noise"),
        _lognormal(h, "wander", "the sd of the autocorrelated noise"),
        _log_time(h, "memory", f"the autocorrelated noise's correlation time in {time_unit}"),
        Prior(
            "spike_share",
            "the probability that a reading is a spike",
            pm.Beta,
            {"alpha": h["spike_a"], "beta": h["spike_b"]},
            UNIT_INTERVAL,
            match=_match_spike_share,
        ),
    ]


def _scale_mixture(name: str, meaning: str, sds: np.ndarray, **more: Any) -> Prior:
    """Equally likely normals about zero, whose sds run along the last axis."""
    weights = np.full(sds.shape[-1], 1 / sds.shape[-1])
    return Prior(name, meaning, pm.NormalMixture, {"w": weights, "mu": 0, "sigma": sds}, **more)


def _lognormal(h: Mapping[str, Any], name: str, meaning: str) -> Prior:
    parameters = {"mu": np.log(h[f"{name}_median"]), "sigma": h[f"{name}_spread"]}
    return Prior(name, meaning, pm.LogNormal, parameters, POSITIVE, match=partial(_match_lognormal, name))


def _log_time(h: Mapping[str, Any], name: str, meaning: str, **more: Any) -> Prior:
    lower, upper = log_range(h, name)
    return Prior(
        f"log_{name}",
        f"the logarithm of {meaning}",
        pm.Uniform,
        {"lower": lower, "upper": upper},
        match=partial(_match_log_time, name),
        **more,
    )


def _rounded_up(value: np.ndarray, name: str) -> float:
    if value.ndim:
        raise ValueError(f"The hyperparameter {name!r} must be one number.")
    return float(np.ceil(value))


# PyMC's own steps mix badly on this model, so the hand-written ones must cover nearly any prior. Each of
# these gives hyperparameters under which the standard family covers the draws of a user's prior.


def _match_frequency(name: str, draws: np.ndarray) -> dict[str, float]:
    rate = draws.mean() / (_WIDENING**2 * draws.var())
    return {f"{name}_a": rate * draws.mean(), f"{name}_b": rate}


def _match_level(draws: np.ndarray) -> dict[str, float]:
    return {"level_mean": draws.mean(), "level_sd": _WIDENING * draws.std()}


def _match_effect(draws: np.ndarray) -> dict[str, np.ndarray]:
    return {"effect_sd": _WIDENING * np.sqrt(np.mean(draws**2, axis=0))}


def _match_lognormal(name: str, draws: np.ndarray) -> dict[str, float]:
    logs = np.log(draws[draws > 0])
    return {f"{name}_median": np.exp(logs.mean()), f"{name}_spread": _WIDENING * logs.std()}


def _match_log_time(name: str, draws: np.ndarray) -> dict[str, float]:
    """Reweighting needs the range's ends further from the posterior draws than those are from each other."""
    low, high = np.quantile(draws, [0.001, 0.999])
    margin = _WIDENING * (high - low)
    return {f"shortest_{name}": np.exp(low - margin), f"longest_{name}": np.exp(high + margin)}


def _match_spike_share(draws: np.ndarray) -> dict[str, float]:
    mean = draws.mean()
    concentration = (mean * (1 - mean) / draws.var() - 1) / _WIDENING**2
    return {"spike_a": mean * concentration, "spike_b": (1 - mean) * concentration}

"""The curves as PyMC sees them. Under "auto" they stand side by side, each with its own variables."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
from pytensor import tensor

from ...base import Priors, model_parents, named
from . import _densities, _priors
from ._data import Series

# PyTensor's functions are typed as returning nothing.
pt: Any = tensor


class _Life(NamedTuple):
    """A distribution of ln life, as ``pm.CustomDist`` takes it."""

    parameters: tuple[Any, ...]
    logp: Any
    random: Any


def declare(series: Series, priors: Priors, knee_width: float) -> None:
    """ln life given ln load, for each curve, with an offset for each batch.

    ``knee_width`` is the range of ln life over which a knee is rounded.
    """
    tests = series.tests
    batch_numbers, batch_labels = series.batches
    has_batches = tests.batch is not None
    centre_load, centre_life = _priors.centre(priors)
    ends = _priors.ends(priors)

    model = pm.modelcontext(None)
    model.add_coord("specimen", np.arange(len(tests.load)))
    if has_batches:
        model.add_coords({"batch": batch_labels})
    x = pm.Data("log_load", np.log(tests.load.to_numpy()), dims="specimen") - centre_load
    runout = pm.Data("runout", tests.runout.astype(float), dims="specimen")
    batch = pm.Data("batch_number", batch_numbers, dims="specimen") if has_batches else None

    earlier_parents = set()
    for curve in series.curves:
        prefix = _priors.prefix(curve, series.curves)
        y = pm.Data(prefix + "log_cycles", np.log(tests.cycles.to_numpy()), dims="specimen")
        own = {name: priors.declare(prefix + name) for name in _priors.names(curve, has_batches)}
        earlier_parents |= _unshared_parents(own, earlier_parents)

        # The ln life from which each specimen's curve is measured.
        origin = centre_life
        if has_batches:
            scores = pm.Normal(prefix + "batch_score", dims="batch")
            offsets = own["batch_scatter"] * (scores - scores.mean())
            origin = centre_life + pm.Deterministic(prefix + "batch_offset", offsets, dims="batch")[batch]

        if curve in ("line", "scatter"):
            life = _line(prefix, own, x, origin, ends)
        elif curve == "limit":
            life = _limit(prefix, own, x, origin, ends, centre_load)
        else:
            bend = _knee(own, ends, centre_life, knee_width) if curve == "knee" else _coffin_manson(own)
            life = _strength(prefix, own, x, y, origin, bend)
        pm.CustomDist(
            prefix + "log_life",
            runout,
            *life.parameters,
            logp=life.logp,
            random=life.random,
            observed=y,
            dims="specimen",
        )


def _unshared_parents(own: Mapping[str, Any], earlier: set[Any]) -> set[Any]:
    """The variables on which a curve's priors depend, none of which an earlier curve may depend on."""
    parents = {parent for variable in own.values() for parent in model_parents(variable)}
    for parent in parents & earlier:
        raise ValueError(
            "Under curve='auto' each curve is fitted to all the tests, so the tests would count several "
            f"times towards {parent.name!r}, which the curves' priors share. Choose one curve, as in "
            "curve='line'."
        )
    return parents


def _line(prefix: str, own: Mapping[str, Any], x: Any, origin: Any, ends: np.ndarray) -> _Life:
    """A straight line, whose scatter may grow towards the low loads of the tests."""
    min_x, max_x = ends[:2]
    mean = named(prefix + "mean_log_life", origin + own["level"] - own["slope"] * x, "specimen")
    sd = own["scatter"] * pt.exp(-own.get("growth", 0) * pt.clip(x, min_x, max_x) / (max_x - min_x))
    return _Life((mean, sd), _densities.normal_logp, _densities.normal_random)


def _limit(
    prefix: str, own: Mapping[str, Any], x: Any, origin: Any, ends: np.ndarray, centre_load: float
) -> _Life:
    """A random fatigue limit. The level and slope apply half way from the centre to the highest load."""
    reference = ends[1] / 2
    share = own["limit_share"]
    exponent = own["slope"] * (1 - share)
    intercept = origin + own["level"] + exponent * (reference + pt.log1p(-share))
    log_limit = reference + pt.log(share)
    pm.Deterministic("fatigue_limit", pt.exp(centre_load + log_limit))
    # That of a specimen with the median limit, which is infinite under that limit.
    excess = pt.maximum(pt.exp(x) - pt.exp(log_limit), 0)
    named(prefix + "mean_log_life", intercept - exponent * pt.log(excess), "specimen")
    parameters = x, intercept, exponent, own["scatter"], log_limit, own["limit_scatter"]
    return _Life(parameters, _densities.limit_logp, _densities.limit_random)


def _strength(
    prefix: str, own: Mapping[str, Any], x: Any, y: Any, origin: Any, bend: tuple[Any, ...]
) -> _Life:
    """A normal ln strength about a median that falls with life, and bends as ``bend`` says."""
    flat, gap, width, knee = bend
    level = own["strength"] - gap * width * pt.softplus(knee / width)
    shape = level, flat, gap, width, knee, own["scatter"] / own["slope"]
    # At each specimen's own life, and less ln centre_load.
    named(prefix + "mean_log_strength", _densities.mean_strength(shape, y - origin), "specimen")
    return _Life((origin, x, *shape), _densities.strength_logp, _densities.strength_random)


def _knee(own: Mapping[str, Any], ends: np.ndarray, centre_life: float, width: float) -> tuple[Any, ...]:
    """Two straight pieces. ``slope`` is their geometric mean, by roughly the share of the tests on each."""
    min_y, max_y = ends[2:]
    knee = min_y + own["knee_place"] * (max_y - min_y)
    pm.Deterministic("knee_cycles", pt.exp(centre_life + knee))
    share_before = pt.sigmoid(8 * knee / (max_y - min_y))
    flat = (1 + own["flattening"]) ** -share_before / own["slope"]
    return flat, flat * own["flattening"], np.float64(width), knee


def _coffin_manson(own: Mapping[str, Any]) -> tuple[Any, ...]:
    """The sum of two powers of life, which in logarithms is a knee as wide as their exponents are close."""
    plastic = own["plastic_share"] / own["slope"]
    flat = 1 / own["slope"] - plastic
    gap = plastic + own["plastic_excess"]
    knee = pt.log(plastic / own["plastic_excess"]) / gap
    return flat, gap, 1 / gap, knee

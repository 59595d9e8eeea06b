"""The calls of PyMC's samplers."""

from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from ...inference import compat
from ...inference.steps import Trace, numpy_transform
from ...inference.updating._problem import correlation_root
from ...inference.updating._sweep import Sweep


def tempered(model: Any, moves: Sweep, options: dict[str, Any]) -> compat.InferenceData:
    """``pm.sample_smc``, with each chain's log evidence and number of stages as its statistics."""
    from ...inference.updating._smc import TemperedKernel

    if options["draws"] < 20:
        raise ValueError("The tempered sampler needs at least 20 'draws', which are its particles.")
    # At PyMC's threshold of 0.5 the weights have heavy tails, and the evidence is usually too low.
    defaults = {"compute_convergence_checks": False, "threshold": 0.8}
    options = defaults | {k: v for k, v in options.items() if k != "tune"}
    idata = pm.sample_smc(kernel=TemperedKernel, model=model, moves=moves, **options)
    # PyMC's own statistics are ragged lists, in a layout that varies, and no file can hold them.
    runs = compat.group(idata, "sample_stats")["log_marginal_likelihood"].to_numpy()
    runs = [np.hstack(list(run)) for run in runs.reshape(options["chains"], -1)]
    stats = {"log_evidence": [float(run[-1]) for run in runs], "stages": [len(run) for run in runs]}
    chains = {"chain": np.arange(len(runs))}
    compat.set_group(idata, "sample_stats", xr.Dataset({k: ("chain", v) for k, v in stats.items()}, chains))
    return idata


def numpy_trace(model: Any, point: dict[str, np.ndarray]) -> Any:
    """A trace that also finds ``corr_theta`` in NumPy, which spares a compilation. None if more was added."""
    links: list[Any] = [numpy_transform(model, rv) for rv in model.free_RVs]
    if len(model.deterministics) > 1 or None in links:
        return None
    names, n = [rv.name for rv in model.free_RVs], len(model.coords["parameter"])
    vine, one = names.index("vine") if n > 1 else None, np.eye(1)

    def record(*values: np.ndarray) -> list[np.ndarray]:
        drawn = [link.backward(value) for link, value in zip(links, values, strict=True)]
        root = one if vine is None else correlation_root(drawn[vine], n)
        return [*drawn, root @ root.T]

    first = dict(zip([*names, "corr_theta"], record(*point.values()), strict=True))
    return Trace(
        model=model,
        vars=[*model.free_RVs, *model.deterministics],
        fn=record,
        var_shapes={name: value.shape for name, value in first.items()},
        var_dtypes={name: value.dtype for name, value in first.items()},
    )

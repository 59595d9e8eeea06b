"""Every difference between PyMC 5 with ArviZ 0.23 and PyMC 6 with ArviZ 1, and every private name of
theirs that we need. The bounds in pyproject.toml and the tests of this module hold those."""

import warnings
from collections.abc import Mapping
from importlib import import_module
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from pymc.step_methods.compound import StepMethodState

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
    az: Any = import_module("arviz")

_LEGACY = az.__version__.startswith("0.")

InferenceData: TypeAlias = Any
"""ArviZ's own result: ``xarray.DataTree`` in ArviZ 1, ``arviz.InferenceData`` before it."""


class ChainHook:
    """Gives a step one ``begin_chain``, whichever name PyMC calls it by."""

    _state_class = StepMethodState

    def begin_chain(self, rng: np.random.Generator) -> None:
        raise NotImplementedError

    def set_rng(self, rng: np.random.Generator) -> None:
        self.begin_chain(rng)

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        self.begin_chain(rng)


def forget_repeats(model: Any) -> None:
    """Undo PyMC 5's posterior predictive, which lists each observed variable again and so breaks ``logp``."""
    list.__setitem__(model.observed_RVs, slice(None), dict.fromkeys(model.observed_RVs))


def groups(idata: InferenceData) -> dict[str, xr.Dataset]:
    """Every group of a result, as plain datasets."""
    return {name: group(idata, name) for name in (idata.groups() if _LEGACY else idata.children)}


def group(idata: InferenceData, name: str) -> xr.Dataset:
    """One group of a result, as a plain dataset."""
    return idata[name] if _LEGACY else idata[name].to_dataset()


def from_groups(datasets: Mapping[str, xr.Dataset]) -> InferenceData:
    """A result with these groups."""
    idata = az.InferenceData() if _LEGACY else xr.DataTree()
    for name, dataset in datasets.items():
        set_group(idata, name, dataset)
    return idata


def set_group(idata: InferenceData, name: str, dataset: xr.Dataset) -> None:
    """Add a group to a result in place, or replace it."""
    if not _LEGACY:
        idata[name] = xr.DataTree(dataset)
    elif name in idata.groups():
        setattr(idata, name, dataset)
    else:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The group .* is not defined in the InferenceData scheme")
            idata.add_groups({name: dataset})


def loo_parts(result: Any) -> tuple[xr.DataArray, xr.DataArray, float]:
    """The pointwise scores of ``arviz.loo``, their Pareto k, and the largest k to be trusted."""
    return (result.loo_i if _LEGACY else result.elpd_i), result.pareto_k, result.good_k


def smoothed_scores(terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """ArviZ's leave-one-out scores and Pareto k for log-likelihoods as draws × observations."""
    group = xr.Dataset({"x": (("chain", "draw", "observation"), terms[None])})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The caller is given k.
        result = az.loo(from_groups({"posterior": group, "log_likelihood": group}), pointwise=True, reff=1.0)
    scores, pareto_k, _ = loo_parts(result)
    return scores.to_numpy(), pareto_k.to_numpy()


def loo_result(
    pointwise: xr.DataArray, fitted: float, samples: int = 0, pareto_k: xr.DataArray | None = None
) -> Any:
    """Leave-one-out scores found outside ArviZ, in the type that ``arviz.compare`` takes.

    ``fitted`` is the log predictive density of the data under the full fit. Exact scores have k = 0.
    """
    elpd, n = float(pointwise.sum()), pointwise.size
    pareto_k = xr.zeros_like(pointwise) if pareto_k is None else pareto_k
    fields = {
        "se": float(np.sqrt(n * pointwise.var())),
        "n_samples": samples,
        "n_data_points": n,
        "warning": bool((pareto_k > 0.7).any()),
    }
    tail = {"pareto_k": pareto_k, "scale": "log", "good_k": 0.7}
    if _LEGACY:
        # The legacy type prints its first three entries by position.
        head = {"elpd_loo": elpd, "se": fields["se"], "p_loo": fitted - elpd}
        entries = head | fields | {"loo_i": pointwise} | tail
        return az.ELPDData(data=list(entries.values()), index=list(entries))
    types = import_module("arviz_stats.utils")
    fields |= tail | {"elpd": elpd, "p": fitted - elpd, "elpd_i": pointwise}
    return types.ELPDDataLOO(**fields) if hasattr(types, "ELPDDataLOO") else types.ELPDData("loo", **fields)


def power_sensitivity(draws: np.ndarray, log_density: np.ndarray) -> np.ndarray:
    """ArviZ's sensitivity of each scalar (chain × draw × scalar) to a power of a density (chain × draw)."""
    sample = ("chain", "draw")
    labels = {"scalar": np.arange(draws.shape[-1])}
    idata = from_groups(
        {
            "posterior": xr.Dataset({"x": ((*sample, "scalar"), draws)}, labels),
            "log_prior": xr.Dataset({"x": (sample, log_density)}),
        }
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = az.psens(idata, component="prior") if _LEGACY else az.psense(idata, group="prior")
    return found["x"].to_numpy()


def compare(results: Mapping[str, Any], **options: Any) -> Any:
    """ArviZ's comparison table, unrounded."""
    return az.compare(dict(results), **(options if _LEGACY else {"round_to": "none"} | options))


def comparison_scores(table: Any) -> Any:
    """The columns of a comparison table that both versions have, named and signed as in ArviZ 1."""
    table = table.rename(columns={"elpd_loo": "elpd"})[["elpd", "se", "elpd_diff", "dse"]]
    return table.assign(elpd_diff=table["elpd"] - table["elpd"].max())

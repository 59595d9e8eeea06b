"""The posterior summary, and the verdict that ArviZ's diagnostics give on it."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...inference import compat
from ...inference.compat import InferenceData

# The limits that Vehtari et al. recommend in Rank-normalization, folding, and localization.
MAX_R_HAT = 1.01
MIN_ESS = 400
# Above this R-hat the chains are in different places, rather than merely short.
CHAINS_APART = 1.1
# ArviZ's diagnostics need two draws in each half of a chain.
_MIN_DRAWS = 4


class ConvergenceWarning(UserWarning):
    """The chains have not converged, so the fit is not to be trusted.

    Examples
    --------
    To stop a script when a fit does not converge, turn the warning into an error:

    >>> import warnings
    >>> from strucbayes import datasets, models
    >>> tests = datasets.astm_e739()
    >>> curve = models.FatigueCurve(tests.strain, tests.cycles)
    >>> with warnings.catch_warnings(action="error", category=ConvergenceWarning):
    ...     idata = curve.fit(random_seed=1)
    """


@dataclass(frozen=True)
class Verdict:
    """Whether a fit has converged, in plain words, with the worst R-hat and bulk or tail ESS.

    Attributes
    ----------
    converged
        Whether the fit met every criterion. It is also the truth value of the verdict.
    message
        The verdict in words, with advice if the fit has not converged.
    r_hat, ess
        The largest R-hat, and the smallest bulk or tail effective sample size.

    Examples
    --------
    >>> from strucbayes import datasets, models
    >>> tests = datasets.astm_e739()
    >>> curve = models.FatigueCurve(tests.strain, tests.cycles)
    >>> idata = curve.fit(random_seed=1)
    >>> verdict = curve.convergence()
    >>> bool(verdict), verdict.r_hat <= 1.01, verdict.ess >= 400
    (True, True, True)
    """

    converged: bool
    message: str
    r_hat: float
    ess: float

    def __bool__(self) -> bool:
        return self.converged

    def __str__(self) -> str:
        return self.message


def scalars(posterior: xr.Dataset) -> tuple[list[str], np.ndarray]:
    """A label such as ``coef[slope]`` for each scalar, and the draws as chain × draw × scalar."""
    labels = []
    blocks = []
    for name, variable in posterior.data_vars.items():
        variable = variable.transpose("chain", "draw", ...)
        coords = [variable[dim].to_numpy() for dim in variable.dims[2:]]
        for index in np.ndindex(variable.shape[2:]):
            where = ", ".join(str(coord[i]) for coord, i in zip(coords, index, strict=True))
            labels.append(f"{name}[{where}]" if index else str(name))
        blocks.append(variable.to_numpy().reshape(*variable.shape[:2], -1))
    return labels, np.concatenate(blocks, axis=-1, dtype=float)


def diagnose(labels: list[str], draws: np.ndarray, mcse: bool = False) -> pd.DataFrame:
    """ArviZ's diagnostics of each scalar; NaN where the draws are constant, not finite or too few."""
    columns = ["ess_bulk", "ess_tail", "r_hat"]
    if mcse:
        columns.insert(0, "mcse_mean")
    table = np.full((len(labels), len(columns)), np.nan)
    with np.errstate(all="ignore"):
        # ArviZ takes a range under 1e-15 for a constant, whatever the unit.
        spread = np.ptp(draws, axis=(0, 1))
        usable = np.isfinite(spread) & (spread > 0) & (draws.shape[1] >= _MIN_DRAWS)
        if usable.any():
            scaled = np.moveaxis(draws[..., usable] / spread[usable], -1, 0)
            found = [_by(compat.az.mcse, scaled, method="mean") * spread[usable]] if mcse else []
            found += [
                _by(compat.az.ess, scaled, method="bulk"),
                _by(compat.az.ess, scaled, method="tail", prob=(0.05, 0.95)),
            ]
            if len(draws) > 1:
                found.append(_by(compat.az.rhat, scaled, method="rank"))
            table[usable, : len(found)] = np.column_stack(found)
    return pd.DataFrame(table, index=pd.Index(labels, name="parameter"), columns=columns)


def _by(diagnostic: Any, draws: np.ndarray, **options: Any) -> np.ndarray:
    return diagnostic(xr.Dataset({"x": (("scalar", "chain", "draw"), draws)}), **options)["x"].to_numpy()


def summarise(posterior: xr.Dataset, prob: float) -> pd.DataFrame:
    """Moments, the median, an equal-tailed interval and the diagnostics, unrounded."""
    labels, draws = scalars(posterior)
    pooled = draws.reshape(-1, len(labels))
    low = (1 - prob) / 2
    high = (1 + prob) / 2
    quantiles = np.quantile(pooled, [low, 0.5, high], axis=0)
    columns = {"mean": pooled.mean(axis=0), "sd": pooled.std(axis=0, ddof=1)}
    columns |= dict(zip([f"{100 * low:g}%", "median", f"{100 * high:g}%"], quantiles, strict=True))
    diagnostics = diagnose(labels, draws, mcse=True)
    return pd.concat([pd.DataFrame(columns, index=diagnostics.index), diagnostics], axis=1)


def divergences(idata: InferenceData) -> int:
    """How many of a fit's transitions diverged."""
    stats = compat.groups(idata).get("sample_stats", {})
    return int(stats["diverging"].sum()) if "diverging" in stats else 0


def judge(posterior: xr.Dataset, divergences: int = 0, constants: Collection[str] = ()) -> Verdict:
    """The verdict on every scalar of ``posterior`` but the ``constants``."""
    labels, draws = scalars(posterior)
    table = diagnose(labels, draws).drop(index=list(constants))
    chains, length = draws.shape[:2]
    r_hats = table["r_hat"]
    sizes = table[["ess_bulk", "ess_tail"]].min(axis=1)
    r_hat = float(r_hats.max())
    ess = float(sizes.min())
    faults = []
    if length < _MIN_DRAWS:
        faults.append(f"{length} draws per chain are too few to judge")
    elif sizes.isna().any():
        faults.append(f"{sizes.index[sizes.isna()][0]} never moved or is not finite")
    if chains < 2:
        faults.append("there is only one chain, so R-hat was not computed")
    if r_hat > MAX_R_HAT:
        faults.append(f"the chains disagree on {r_hats.idxmax()} (R-hat {r_hat:.3f}, above {MAX_R_HAT})")
    if ess < MIN_ESS:
        faults.append(f"{sizes.idxmin()} has an effective sample size of only {ess:.0f}, under {MIN_ESS}")
    if divergences:
        faults.append(f"{divergences} NUTS transitions diverged")
    if not faults:
        message = (
            f"Converged: {chains} chains of {length:,} draws agree (R-hat at most {r_hat:.3f}), and every "
            f"parameter has an effective sample size of at least {ess:,.0f}."
        )
        return Verdict(True, message, r_hat, ess)
    if divergences:
        cure = "Try the default sampler, or a higher target_accept."
    else:
        cure = f"Try {max(4, chains)} chains of {max(1000, 4 * length)} draws, and more tuning draws (tune)."
    if r_hat > CHAINS_APART:
        cure += " If the chains still disagree, the posterior may have several modes: try a simpler model."
    return Verdict(False, f"Not converged: {'; '.join(faults)}. Do not rely on this fit. {cure}", r_hat, ess)

"""The thesis's two checks: leaving a specimen out (section 6.6.3), and predicting half the cracks (6.6.5)."""

import warnings
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ...inference.growth._problem import Cracks
from ..base import ConvergenceWarning, warn
from ._diagnostic_plots import half_sample
from ._inputs import as_arrays, labels, of_specimen
from ._predictive import Predictive

if TYPE_CHECKING:
    from ._growth import CrackGrowth

_REPLICATES = 500


@dataclass(frozen=True)
class HalfSampleCheck:
    """How well a fit to half the cracks predicts the other half.

    Attributes
    ----------
    table
        For pre-cracks, load-cracks and all: the number held out, the ``coverage`` of their predictive
        intervals, and the ``p_value`` of their fit. A small one says that the model misses something.
    cracks
        The held-out cracks, with the ``lower`` and ``upper`` ends of each predicted length, and ``pit``, the
        predictive probability of a crack no longer than the one measured.
    model
        The fit to the other half.
    """

    table: pd.DataFrame
    cracks: pd.DataFrame = field(repr=False)
    model: "CrackGrowth" = field(repr=False)
    _replicates: np.ndarray = field(repr=False)

    def plot(self) -> Figure:
        """Histograms of the held-out cracks against their predictive distribution (the thesis's Fig. 6.8)."""
        return half_sample(self.cracks, self._replicates, self.model.unit)


def leave_one_specimen_out(model: "CrackGrowth", prob: float, options: dict[str, Any]) -> pd.DataFrame:
    """Each parameter's quantiles from all the specimens, and without each in turn."""
    specimens = labels(model.cracks, "specimen", "Leaving a specimen out")
    if len(specimens) < 2:
        raise ValueError("Leaving a specimen out needs two specimens or more, but there is one.")
    if model.idata is None:
        model.fit(**options)
    left_out = "none" if "none" not in specimens.tolist() else "(none)"
    tables = {left_out: _quantiles(model, prob)}
    for specimen in specimens:
        rest = model.cracks[~of_specimen(model.cracks, specimen)]
        tables[specimen] = _quantiles(_refit(model, rest, f"without specimen {specimen}", options), prob)
    return pd.concat(tables, names=["left_out"])


def _quantiles(model: "CrackGrowth", prob: float) -> pd.DataFrame:
    table = pd.DataFrame(model._scalars()).quantile([(1 - prob) / 2, 0.5, (1 + prob) / 2]).T
    table = table.set_axis(["lower", "median", "upper"], axis=1).rename_axis("parameter")
    return table.assign(converged=bool(model.convergence()))


def _refit(model: "CrackGrowth", cracks: pd.DataFrame, what: str, options: dict[str, Any]) -> "CrackGrowth":
    """The same model and priors on some of the cracks. Its warnings say which fit they are about."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        part = type(model)(**model.arguments() | {"cracks": cracks})
        part.fit(**({} if model.idata is None else model.settings) | options)
    for warning in caught:
        if str(warning.message) not in model._cautions() or warning.category is ConvergenceWarning:
            warn(f"In the fit {what}: {warning.message}", warning.category)
    return part


def half_sample_check(
    model: "CrackGrowth", specimen: Any, prob: float, rng: np.random.Generator, options: dict[str, Any]
) -> HalfSampleCheck:
    """Fit a random half of each kind of crack, and set the rest against their predictive distribution."""
    cracks = model.cracks[of_specimen(model.cracks, specimen)]
    load, held = cracks["initial_length"].isna().to_numpy(), np.zeros(len(cracks), dtype=bool)
    for kind in (load, ~load):
        held[rng.permutation(np.flatnonzero(kind))[: kind.sum() // 2]] = True
    if held.sum() < 2:
        raise ValueError(f"{len(cracks)} cracks are too few to split in half. Choose more of them.")
    half = _refit(model, cracks[~held], "to half the cracks", options | {"random_seed": rng})

    theta, offsets = half._thetas(_REPLICATES)
    cracks, regions = cracks[held], half._regions
    if regions is not None:  # A region that the first half never saw has a mean from the population.
        unseen = labels(cracks, "region", "").difference(regions)
        regions, offsets = (
            regions.append(unseen),
            np.hstack([offsets, rng.normal(size=(len(theta), len(unseen)))]),
        )
    arrays = as_arrays(cracks, regions)
    predictive = Predictive.of(theta, offsets, arrays)
    pit, replicates = predictive.cdf(arrays.y).mean(axis=0), predictive.draw(rng)
    ends = np.quantile(replicates, [(1 - prob) / 2, (1 + prob) / 2], axis=0, method="weibull")
    with np.errstate(over="ignore"):
        lower, upper = np.exp(ends) * cracks["initial_length"].fillna(1.0).to_numpy()

    # Each replicate shares one draw, as the held-out cracks share the truth. So the fit's error counts.
    theta, offsets = (np.median(draws, axis=0, keepdims=True) for draws in (theta, offsets))
    scores = Predictive.of(theta, offsets, arrays).cdf(np.vstack([arrays.y, replicates]))
    table = _scores(arrays, np.abs(pit - 0.5) <= prob / 2, scores)
    return HalfSampleCheck(table, cracks.assign(lower=lower, upper=upper, pit=pit), half, replicates)


def _scores(cracks: Cracks, covered: np.ndarray, scores: np.ndarray) -> pd.DataFrame:
    """The first row of ``scores`` is the held-out cracks', and the others are their replicates'."""
    rows = {}
    for name, kind in {
        "pre-cracks": ~cracks.load,
        "load-cracks": cracks.load,
        "all": np.ones_like(covered),
    }.items():
        if kind.any():
            distance = _anderson_darling(scores[:, kind])
            rows[name] = (int(kind.sum()), covered[kind].mean(), np.mean(distance >= distance[0]))
    return pd.DataFrame.from_dict(rows, "index", columns=["held_out", "coverage", "p_value"]).rename_axis(
        "cracks"
    )


def _anderson_darling(scores: np.ndarray) -> np.ndarray:
    """Each row's distance from a uniform sample, which weighs the tails most."""
    u, n = np.sort(scores.clip(1e-15, 1 - 1e-15), axis=1), scores.shape[1]
    return -n - (np.log(u) + np.log1p(-u[:, ::-1])) @ (2 * np.arange(n) + 1) / n

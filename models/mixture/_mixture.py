"""Stress spectra, after Ni and Chen, "Bayesian approach for mixture modelling of stress response data"."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...inference import compat
from ...inference.compat import InferenceData
from ...inference.mixture._conjugate import Prior
from ...inference.mixture._peaks import Peaks
from ...inference.mixture._relabel import relabelling
from ...inference.mixture._step import NAMES, Chain, MixtureStep
from ..base import ExtrapolationWarning, Findings, Model, Names, Verdict, probabilities, warn
from . import _findings, _inputs, _plots
from ._draws import Draws, as_frame, band, knots, loo_from_knots
from ._selection import select_components

_EXACT_UP_TO, _LOO_KNOTS = 5000, 1000
_MOST_BYTES = 4e9


class GaussianMixture(Model):
    """Peaks from a mixture of normals, with the posterior variables ``mu``, ``sigma2`` and ``weight``.

    Components are numbered from 1 in the order of their means, and every draw is relabelled to match.

    Parameters
    ----------
    y
        The peaks, taken as independent. :func:`strucbayes.datasets.extract_peaks` finds them in a record.
    components
        How many normals, or ``"auto"`` for the best BIC of :func:`select_components`.
    priors
        The default is weak and scaled to the data; ``"paper"`` is the published choice. A mapping sets any
        of ``nu``, ``s2``, ``xi``, ``kappa`` and ``alpha``.

    Attributes
    ----------
    components
        The number in force.
    selection
        The table from which ``"auto"`` chose it, or ``None``.
    """

    title = "Stress spectrum"

    def __init__(self, y: Any, components: int | str = "auto", *, priors: _inputs.Priors = None) -> None:
        self._y = _inputs.sample(y)
        self._peaks = Peaks(self._y.to_numpy())
        self.selection: pd.DataFrame | None = None
        if isinstance(components, str) and components == "auto":
            self.selection = table = select_components(self._y, priors=priors, loo=False)
            components = int(table["bic"].idxmax())
        self.components = _inputs.count(components, self._peaks, self._y.name)
        self._priors = _inputs.resolve(priors, self._peaks, self.components)

    def density(self, x: Any, prob: float = 0.95) -> pd.DataFrame:
        """The density of peaks at each x: its posterior ``mean``, and the band ``lower``, ``upper``."""
        return self._bands(self._mixtures.density, _inputs.points(x, "x"), prob)

    def exceedance(self, level: Any, prob: float = 0.95) -> pd.DataFrame:
        """The probability that one peak exceeds each level, in the columns of :meth:`density`.

        The ``mean`` is the probability for a new peak, with the parameters' uncertainty included.
        """
        levels = _inputs.points(level, "level")
        answer = self._bands(self._mixtures.exceedance, levels, prob)
        if (levels > self._y.max()).any():
            self._warn_of_tail(f"The level {levels.max():g} is above the largest peak, {self._y.max():g}")
        return answer

    def quantile(self, q: Any, prob: float = 0.95) -> pd.DataFrame:
        """The level under which a share q of peaks stays, in the columns of :meth:`density`.

        A fourth, ``predictive``, is the level that a new peak stays under with probability q.
        """
        shares, mixtures = probabilities(_inputs.points(q, "q"), "q"), self._mixtures
        levels = np.reshape([mixtures.quantile(share) for share in shares], (len(shares), len(mixtures.mu)))
        table = as_frame(band(levels, float(probabilities(prob, "prob"))), shares, "q")
        if (far := shares[len(self._y) * np.minimum(shares, 1 - shares) < 0.999]).size:
            self._warn_of_tail(f"{len(self._y):,} peaks do not reach the quantile {far[-1]:g}")
        return table.assign(predictive=[mixtures.pooled().quantile(share)[0] for share in shares])

    def membership(self, y: Any = None) -> pd.DataFrame:
        """The probability that each peak, or each value of ``y``, came from each component."""
        return self._membership(y, lambda draws: draws.mean(axis=1), self._labels)

    def membership_band(self, y: Any = None, prob: float = 0.95) -> pd.DataFrame:
        """:meth:`membership` with its credible band, as the column groups ``mean``, ``lower``, ``upper``."""
        share = float(probabilities(prob, "prob"))
        columns = pd.MultiIndex.from_product([["mean", "lower", "upper"], self._labels])
        return self._membership(y, lambda draws: band(draws, share).reshape(-1, len(columns)), columns)

    def relabel(self, idata: InferenceData) -> InferenceData:
        """Relabel the result of your own ``pm.sample`` in place, as :meth:`fit` does, and return it."""
        for name in {"posterior", "warmup_posterior"} & compat.groups(idata).keys():
            group = compat.group(idata, name)
            shape = group["mu"].shape
            order = relabelling(*(group[v].to_numpy().reshape(-1, shape[-1]) for v in ("mu", "sigma2")))
            moved = {}
            for key, variable in group.data_vars.items():
                if variable.dims == ("chain", "draw", "component"):
                    moved[key] = variable.copy(
                        data=np.take_along_axis(variable.values, order.reshape(shape), 2)
                    )
            compat.set_group(idata, name, group.assign(moved))
        return idata

    def convergence(self) -> Verdict:
        verdict = super().convergence()
        if verdict or self.components == 1:
            return verdict
        return replace(verdict, message=f"{verdict.message} {_findings.why_unconverged(self)}".strip())

    def loo(self) -> Any:
        """Leave-one-out scores in ArviZ's type. Over 5,000 peaks, they are interpolated from 1,000."""
        if len(self._y) <= _EXACT_UP_TO:
            return super().loo()
        chains = self._posterior.sizes["chain"]
        return loo_from_knots(self._mixtures, chains, self._y.to_numpy(), knots(self._peaks, _LOO_KNOTS))

    def sample_posterior_predictive(self, *, random_seed: int | None = None) -> InferenceData:
        self._need_room("The predictive draws", "density() and exceedance() describe a new peak.")
        return super().sample_posterior_predictive(random_seed=random_seed)

    def describe_priors(self) -> list[str]:
        return [
            "σ² ~ scaled inverse χ²(ν = {nu:.4g}, s² = {s2:.4g}).".format(**self._priors),
            "μ | σ² ~ Normal(ξ = {xi:.6g}, σ²/κ), with κ = {kappa:.4g}.".format(**self._priors),
            "weight ~ Dirichlet(α = {alpha:.4g}), over {}.".format(_findings.counted(self), **self._priors),
        ]

    def plot(self, prob: float = 0.95, *, ax: Axes | None = None) -> Figure:
        """The histogram, the fitted density with its band, and the components (Figs. 3d and 9)."""
        return _plots.spectrum(self, prob, ax)

    def plot_exceedance(self, prob: float = 0.95, *, ax: Axes | None = None) -> Figure:
        """The fitted and the observed share of peaks above each level, on a log scale that shows the tail."""
        return _plots.exceedance(self, prob, ax)

    def plot_peaks(self) -> Figure:
        """The peaks in order and their histogram (Figs. 2 and 7); once fitted, by component (Fig. 9)."""
        return _plots.peaks(self)

    def plot_trace(self, var_names: Names = None) -> Figure:
        """By default the paths of the means, variances and weights, and the fitted density (Fig. 3)."""
        return _plots.trace(self) if var_names is None else super().plot_trace(var_names)

    def findings(
        self, levels: Any = None, record: pd.Series | None = None, notes: Iterable[str] = ()
    ) -> Findings:
        """The spectrum's quantiles, and the exceedance of any ``levels``.

        ``record`` is the one that the peaks came from, to be drawn with them, and ``notes`` say how.
        """
        return _findings.spectrum(self, levels, record, list(notes))

    def declare(self) -> None:
        pm.modelcontext(None).add_coords({"component": self._labels, "observation": np.arange(len(self._y))})
        nu, s2, xi, kappa, alpha = (np.float64(self._priors[name]) for name in Prior._fields)
        peaks = pm.Data("peaks", self._y.to_numpy(), dims="observation")

        sigma2 = pm.InverseGamma("sigma2", nu / 2, nu * s2 / 2, dims="component")
        mu = pm.Normal("mu", xi, (sigma2 / kappa) ** 0.5, dims="component")
        weight = pm.Dirichlet("weight", np.full(self.components, alpha), dims="component")
        pm.NormalMixture("y", weight, mu, sigma2**0.5, observed=peaks, dims="observation")

    def make_steps(self, sampler: str) -> list[Any]:
        return [MixtureStep(self._declaration, self._chain(collapse=sampler == "auto"))]

    def _sample_defaults(self, sampler: str) -> dict[str, Any]:
        if sampler == "pymc":
            return {"init": "adapt_diag", "target_accept": 0.9}
        # Chains start at a mode, so tuning has only the proposals to learn.
        tune = {"tune": 400} if sampler == "auto" else {}
        # With few peaks, a whole fit takes about as long as starting other processes can.
        return tune | ({"cores": 1, "progressbar": False} if len(self._y) < 50_000 else {})

    def _start(self, rng: np.random.Generator) -> dict[str, Any] | None:
        return self._peaks.restore(self._chain().start(rng))

    def _finish(self, idata: InferenceData) -> None:
        self.relabel(idata)
        _findings.warn_of_ties(self, compat.group(idata, "posterior"))

    def _parameters(self, posterior: xr.Dataset) -> xr.Dataset:
        return posterior[[*NAMES, *(name for name in posterior.data_vars if name not in NAMES)]]

    def _constants(self) -> Collection[str]:
        return ["weight[1]"] if self.components == 1 else []

    def arguments(self) -> dict[str, Any]:
        return {
            "y": self._y,
            "components": self.components,
            "priors": self._priors,
            "selection": self.selection,
        }

    @classmethod
    def restore(cls, arguments: dict[str, Any]) -> Any:
        model = cls(arguments["y"], arguments["components"], priors=arguments["priors"])
        model.selection = arguments["selection"]
        return model

    def _observations(self) -> list[np.ndarray]:
        return [self._y.to_numpy()]

    def _log_likelihood(self) -> xr.Dataset:
        self._need_room("The pointwise log-likelihood", "loo() works without it.")
        pointwise = self._mixtures.pointwise(self._y.to_numpy(), self._posterior.sizes["chain"])
        return pointwise.assign_coords(chain=self._posterior["chain"], draw=self._posterior["draw"])

    @property
    def _labels(self) -> pd.Index:
        return pd.RangeIndex(1, self.components + 1, name="component")

    @property
    def _mixtures(self) -> Draws:
        return Draws(*map(self._draws, NAMES))

    def _chain(self, collapse: bool = True) -> Chain:
        return Chain(self._peaks, Prior(**self._priors), self.components, collapse)

    def _bands(self, function: Any, x: np.ndarray, prob: float) -> pd.DataFrame:
        share = float(probabilities(prob, "prob"))
        return as_frame(
            self._mixtures.in_chunks(lambda part: band(function(part), share), x), x, self._y.name
        )

    def _membership(self, y: Any, reduce: Any, columns: pd.Index) -> pd.DataFrame:
        """Exact up to 5,000 distinct peaks, and interpolated between that many beyond."""
        mixtures = self._mixtures
        at = knots(self._peaks, _EXACT_UP_TO) if y is None else _inputs.points(y, "y")
        found = mixtures.in_chunks(lambda part: reduce(mixtures.membership(part)), at)
        if y is not None:
            return pd.DataFrame(found, pd.Index(at, name=self._y.name), columns)
        return pd.DataFrame(
            np.column_stack([np.interp(self._y, at, c) for c in found.T]), self._y.index, columns
        )

    def _need_room(self, what: str, cure: str) -> None:
        if (size := 8 * len(self._y) * len(self._mixtures.mu)) > _MOST_BYTES:
            raise ValueError(f"{what} would take {size / 1e9:.0f} GB. Fit fewer draws. {cure}")

    @staticmethod
    def _warn_of_tail(fact: str) -> None:
        warn(f"{fact}, so that answer rests on the normal tail and not on data.", ExtrapolationWarning)

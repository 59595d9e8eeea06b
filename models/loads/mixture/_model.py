"""Stress spectra, after Ni and Chen, "Bayesian approach for mixture modelling of stress response data"."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from ....datasets.signals.stress import PreparedRecord
from ....inference import compat
from ....inference.compat import InferenceData
from ....inference.loads.mixture import NAMES, Chain, MixtureStep, Peaks, Prior
from ...base import (
    CannotReweightError,
    Checks,
    ExtrapolationWarning,
    Findings,
    Model,
    Names,
    Observations,
    Priors,
    PriorsLike,
    Verdict,
    probabilities,
    some,
    warn,
)
from .. import (
    BAND_COLUMNS,
    CHECK_DRAWS,
    MIN_PEAKS,
    Sample,
    add_record,
    as_frame,
    plot_checked,
    points,
    summarise,
)
from . import _checks, _data, _findings, _labels, _plots, _pointwise, _priors
from ._answers import MixtureDraws, knots, loo_from_knots
from ._declaration import declare
from ._selection import select_components

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Peaks. Beyond so many, an array of draws × peaks takes hundreds of MB, so answers are interpolated.
_EXACT_UP_TO = 5000
# Values between which the leave-one-out scores, and a figure's memberships, are then interpolated.
_KNOTS = 1000
# Bytes of the largest array that is built, half of a small laptop's memory.
_MAX_BYTES = 4e9
# Peaks expected beyond a quantile, below which it is an extrapolation: one, less rounding error.
_MIN_PEAKS_BEYOND = 0.999


class GaussianMixture(Model):
    """Peaks from a mixture of normals, with the posterior variables ``mu``, ``sigma2`` and ``weight``.

    Components are numbered from 1 in the order of their means, and every draw is relabelled to match. If
    their priors differ, or an added term singles one out, the components are not relabelled.

    Parameters
    ----------
    y
        The peaks, taken as independent, or a record from :func:`strucbayes.datasets.prepare_record`.
    components
        How many normals, or ``"auto"`` for the best BIC of :func:`select_components`. Priors with a value
        for each component set their number.
    priors
        The default is weak and scaled to the data; ``"paper"`` is the published choice. A mapping sets any
        of ``nu``, ``s2``, ``xi``, ``kappa`` and ``alpha``, to one number or to one for each component.
        A distribution replaces the prior of ``mu``, ``sigma2`` or ``weight``.

    Attributes
    ----------
    components
        The number of components in the model.
    selection
        The table from which ``"auto"`` chose it, or ``None``.

    Examples
    --------
    >>> from strucbayes.datasets import simulate_mixture
    >>> model = GaussianMixture(simulate_mixture("1-5", random_seed=1), components=2)
    >>> idata = model.fit(random_seed=1)
    >>> model.quantile(0.99)["median"].round().tolist()
    [7.0]
    """

    title = "Stress spectrum"

    def __init__(self, y: Any, components: int | str = "auto", *, priors: PriorsLike = None) -> None:
        self._sample = Sample.of(y, "y")
        self._peaks = Peaks(self._sample.values)
        self.selection: pd.DataFrame | None = None
        if isinstance(components, str) and components == "auto":
            components = _priors.implied_components(priors) or self._select_components(priors)
        self.components = _data.checked_components(components, self._sample)
        unexplained = self._peaks.unexplained(self.components)
        self._priors = Priors(_priors.table(self._sample, self.components, unexplained), priors)

    @property
    def peaks(self) -> pd.Series:
        """The values that are fitted."""
        peaks = self._sample.y.copy()
        peaks.attrs = {"units": {peaks.name: self._sample.unit}, "keep_codes": True}
        return peaks

    def density(self, x: Any, prob: float = 0.95) -> pd.DataFrame:
        """The density of peaks at each x: its posterior ``mean``, ``lower``, ``upper`` and ``median``."""
        return self._bands(self._mixtures.density, points(x, "x"), prob)

    def exceedance(self, level: Any, prob: float = 0.95) -> pd.DataFrame:
        """The probability that one peak exceeds each level, in the columns of :meth:`density`.

        The ``mean`` is the probability for a new peak, with the parameters' uncertainty included.
        """
        levels = points(level, "level")
        answer = self._bands(self._mixtures.exceedance, levels, prob)
        if (levels > self._sample.y.max()).any():
            self._warn_of_tail(
                f"The level {levels.max():g} is above the largest peak, {self._sample.y.max():g}"
            )
        return answer

    def quantile(self, q: Any, prob: float = 0.95) -> pd.DataFrame:
        """The level under which a share q of peaks stays, in the columns of :meth:`density`.

        The column ``predictive`` is the level that a new peak stays under with probability q.
        """
        shares = probabilities(points(q, "q"), "q")
        mixtures = self._mixtures
        levels = np.reshape([mixtures.quantile(share) for share in shares], (len(shares), len(mixtures)))
        predictive = [mixtures.predictive().quantile(share)[0] for share in shares]
        table = as_frame(summarise(levels, prob), shares, "q", predictive)
        beyond_data = shares[len(self._sample) * np.minimum(shares, 1 - shares) < _MIN_PEAKS_BEYOND]
        if beyond_data.size:
            self._warn_of_tail(
                f"{len(self._sample):,} peaks are too few to reach the quantile {beyond_data[-1]:g}"
            )
        return table

    def membership(self, y: Any = None) -> pd.DataFrame:
        """The probability that each peak, or each value of ``y``, came from each component."""
        return self._membership(y, lambda draws: draws.mean(axis=1), _data.labels(self.components))

    def membership_band(self, y: Any = None, prob: float = 0.95) -> pd.DataFrame:
        """:meth:`membership` with its credible band. The column groups are the columns of :meth:`density`."""
        columns = pd.MultiIndex.from_product([BAND_COLUMNS, _data.labels(self.components)])
        return self._membership(y, lambda draws: summarise(draws, prob).reshape(-1, len(columns)), columns)

    def relabel(self, idata: InferenceData) -> InferenceData:
        """Relabel the result of your own ``pm.sample`` in place, as :meth:`fit` does, and return it.

        It is left as it is unless the model treats all its components alike.
        """
        if not self._is_exchangeable(compat.group(idata, "posterior")):
            return idata
        added = [rv.name for rv in self._declaration.model.free_RVs if rv.name not in NAMES]
        for name in {"posterior", "warmup_posterior"} & compat.groups(idata).keys():
            compat.set_group(idata, name, _labels.relabelled(compat.group(idata, name), added))
        return idata

    def convergence(self) -> Verdict:
        verdict = super().convergence()
        if verdict or self.components == 1:
            return verdict
        chains = self._posterior.sizes["chain"]
        sampler = self.settings.get("sampler")
        why = _checks.why_unconverged(self._peaks, self._mixtures, chains, sampler)
        return replace(verdict, message=f"{verdict.message} {why}")

    def loo(self) -> Any:
        """Leave-one-out scores in ArviZ's type. Over 5,000 peaks, they are interpolated from 1,000."""
        if len(self._sample) <= _EXACT_UP_TO:
            return super().loo()
        chains = self._posterior.sizes["chain"]
        return loo_from_knots(self._mixtures, chains, self._sample.values, knots(self._peaks, _KNOTS))

    def sample_posterior_predictive(self, *, random_seed: int | None = None) -> InferenceData:
        self._check_memory("The predictive draws", "density() and exceedance() describe a new peak.")
        return super().sample_posterior_predictive(random_seed=random_seed)

    def plot(self, prob: float = 0.95, *, ax: Axes | None = None) -> Figure:
        """The histogram, the fitted density with its band, and the components (Figs. 3d and 9)."""
        return _plots.spectrum(self._sample, self._mixtures, prob, ax)

    def plot_exceedance(self, prob: float = 0.95, *, ax: Axes | None = None) -> Figure:
        """The fitted and the observed share of peaks above each level, on a log scale that shows the tail."""
        return _plots.exceedance(self._sample, self._mixtures, prob, ax)

    def plot_peaks(self) -> Figure:
        """The peaks in order and their histogram (Figs. 2 and 7); once fitted, by component (Fig. 9)."""
        mixtures = None if self.idata is None else self._mixtures
        return _plots.peaks(self._sample, mixtures, knots(self._peaks, _KNOTS))

    def plot_trace(self, var_names: Names = None) -> Figure:
        """By default the paths of the means, variances and weights, and the fitted density (Fig. 3)."""
        if var_names is None:
            return _plots.trace(self._sample, self._mixtures)
        return super().plot_trace(var_names)

    def findings(self, levels: Any = None, record: Any = None, notes: Iterable[str] = ()) -> Findings:
        """The spectrum's quantiles and the exceedance of any ``levels``, beside those of ``ExtremePeaks``.

        ``record`` is the record that the peaks came from, if the model was not given it. ``notes`` say how
        the peaks were extracted.
        """
        sample = self._sample
        draws = self._mixtures
        quantiles = self.quantile(_findings.supported_quantiles(len(sample)))
        exceedances = None if levels is None else self.exceedance(levels)
        tail = _findings.pareto_tail(sample, self.settings.get("random_seed", 0))
        found = _findings.spectrum(sample, draws, quantiles, exceedances, tail, self.selection)
        if self._is_changed:
            found.notes += _findings.label_notes(draws)
        record = sample.record if record is None else record
        notes = [*sample.notes, *notes]
        if isinstance(record, PreparedRecord):
            add_record(found, dict.fromkeys([*record.notes, *notes]), record)
            return found
        add_record(found, notes, None)
        if record is not None:
            caption = "The record without its drift, and the peaks that were fitted."
            found.figures = {caption: _plots.record(sample, record)} | found.figures
        elif len(sample) >= MIN_PEAKS:
            found.figures["The peaks in order, by their likeliest component."] = self.plot_peaks()
        return found

    def declare(self) -> None:
        declare(self._sample, self._priors)

    def make_steps(self, sampler: str) -> list[Any]:
        return [MixtureStep(self._declaration, self._chain(collapse=sampler == "auto"))]

    def make_checks(self, rng: np.random.Generator, refit: bool) -> Checks:
        sample = self._sample
        # The checks look at each kind of load, whichever label a changed model gives it.
        posterior = _labels.relabelled(self._posterior) if self._is_changed else self._posterior
        draws = MixtureDraws.of(posterior).thinned(CHECK_DRAWS)
        figure = partial(plot_checked, sample, sample, draws.exceedance)
        return Checks(_checks.checks(sample, self._peaks, draws), figure)

    def _sample_defaults(self, sampler: str) -> dict[str, Any]:
        if sampler == "pymc":
            return {"init": "adapt_diag", "target_accept": 0.9}
        # Chains start at a mode, so tuning has only the proposals to learn.
        return {"tune": 400} if sampler == "auto" else {}

    def _start(self, rng: np.random.Generator) -> dict[str, Any] | None:
        start = self._peaks.restore(self._chain().start(rng))
        if not self._is_changed:
            return start
        # NUTS seldom swaps two components, so it must start with the labels that the priors mean.
        draw = xr.Dataset({name: (("chain", "draw", "component"), [[start[name]]]) for name in NAMES})
        with suppress(NotImplementedError):
            draw, _ = _labels.weighed(draw, _labels.log_prior(self._declaration.model), rng)
        return {name: draw[name].to_numpy()[0, 0] for name in NAMES}

    def _weigh(
        self, posterior: xr.Dataset, log_weight: _labels.LogDensity, rng: np.random.Generator
    ) -> tuple[xr.Dataset, np.ndarray]:
        if _labels.has_latent_children(self._declaration.model):
            raise CannotReweightError("the prior of an added variable depends on the components' labels")
        return _labels.weighed(posterior, log_weight, rng)

    def _is_exchangeable(self, posterior: xr.Dataset) -> bool:
        """Whether the model as it stands is known to treat all its components alike."""
        if self._lost:
            return False
        if not self._needs_other_scheme:
            return True
        try:
            return _labels.is_symmetric(_labels.log_prior(self._declaration.model), posterior)
        except NotImplementedError:
            return False

    def _finish(self, idata: InferenceData) -> None:
        self.relabel(idata)

    def _adopt(self, idata: InferenceData, source: Any) -> None:
        if source is not None:
            source.relabel(idata)

    def _parameters(self, posterior: xr.Dataset) -> xr.Dataset:
        ours = [name for name in NAMES if name != "weight" or self.components > 1]  # A lone weight is 1.
        return posterior[[*ours, *(name for name in posterior.data_vars if name not in NAMES)]]

    def arguments(self) -> dict[str, Any]:
        return {
            **self._sample.stored(),
            "components": self.components,
            "priors": self._priors,
            "selection": self.selection,
        }

    @classmethod
    def restore(cls, arguments: dict[str, Any]) -> Self:
        model = cls(Sample.restore(arguments), arguments["components"], priors=arguments["priors"])
        model.selection = arguments["selection"]
        return model

    def _rebuilt(self, priors: Any) -> Self:
        twin = super()._rebuilt(priors)
        twin._sample = self._sample  # With its record, which the arguments leave out.
        return twin

    def _observed(self) -> Observations:
        return _pointwise.observations(self._sample)

    def _latent_size(self) -> int:
        return len(self._sample)

    def _draw_latents(self, posterior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        return _pointwise.latents(self._sample, posterior, rng)

    def _data_in_words(self) -> str:
        return f"{some(len(self._sample), 'peak')} of {self._sample.label}"

    def _observations(self) -> list[np.ndarray]:
        return [self._sample.values]

    def _log_likelihood(self) -> xr.Dataset:
        self._check_memory("The pointwise log-likelihood", "loo() works without it.")
        pointwise = self._mixtures.pointwise(self._sample.values, self._posterior.sizes["chain"])
        return pointwise.assign_coords(chain=self._posterior["chain"], draw=self._posterior["draw"])

    def _total_log_likelihood(self) -> np.ndarray:
        return self._mixtures.total_log_likelihood(self._peaks).reshape(self._posterior.sizes["chain"], -1)

    @property
    def _mixtures(self) -> MixtureDraws:
        return MixtureDraws.of(self._posterior)

    def _select_components(self, priors: PriorsLike) -> int:
        table = select_components(self._sample, priors=priors, loo=False)
        self.selection = table
        return int(table["bic"].idxmax())

    def _chain(self, collapse: bool = True) -> Chain:
        return Chain(self._peaks, Prior(**self._priors.standard()), self.components, collapse)

    def _bands(self, function: Any, x: np.ndarray, prob: float) -> pd.DataFrame:
        summaries = self._mixtures.in_chunks(lambda chunk: summarise(function(chunk), prob), x)
        return as_frame(summaries, x, self._sample.y.name)

    def _membership(self, y: Any, reduce: Any, columns: pd.Index) -> pd.DataFrame:
        """Exact up to 5,000 distinct peaks, and interpolated between that many beyond."""
        mixtures = self._mixtures
        at = knots(self._peaks, _EXACT_UP_TO) if y is None else points(y, "y")
        found = mixtures.in_chunks(lambda part: reduce(mixtures.membership(part)), at)
        if y is not None:
            return pd.DataFrame(found, pd.Index(at, name=self._sample.y.name), columns)
        interpolated = [np.interp(self._sample.y, at, column) for column in found.T]
        return pd.DataFrame(np.column_stack(interpolated), self._sample.y.index, columns)

    def _check_memory(self, what: str, cure: str) -> None:
        size = 8 * len(self._sample) * len(self._mixtures)
        if size > _MAX_BYTES:
            raise ValueError(f"{what} would take {size / 1e9:.0f} GB. Fit fewer draws. {cure}")

    @staticmethod
    def _warn_of_tail(fact: str) -> None:
        warn(
            f"{fact}, so that answer extrapolates a normal tail, which is often too light. Use ExtremePeaks "
            "for the tail.",
            ExtrapolationWarning,
        )

"""Crack growth with jumps."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ....inference.compat import comparison_scores
from ...base import (
    ATTACHED,
    Check,
    Checks,
    Findings,
    Model,
    Priors,
    PriorsLike,
    compare_priors,
    probabilities,
    warn,
)
from . import _answers, _check_plots, _checks, _data, _findings, _plots, _priors, _refits
from ._check_plots import HalfSampleCheck
from ._failure import failure, warn_if_rough
from ._sampled_model import SampledGrowth

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Draws behind the table of jumps. Each gives exact conditional moments, so more would add little.
_JUMP_DRAWS = 1000
# The p-value of the half-sample check below which the report warns.
_HALF_SAMPLE_LEVEL = 0.01


class CrackGrowth(SampledGrowth):
    """How cracks grow under load: steadily with the stress, and now and then by a jump.

    log length = start + (α compression + β tension) × time under load + jump + noise, after chapter 6 of
    Heron's thesis on bone cement. A pre-crack was there before the test, and its initial length is known. A
    load-crack began at an unknown time in the test, with an unknown length.

    Parameters
    ----------
    cracks
        A row for each crack: ``length`` at the end of the test, ``initial_length`` (empty for a load-crack),
        ``compression`` and ``tension``. ``specimen``, ``region``, ``x`` and ``y`` are optional, as are
        ``x_end`` and ``y_end`` to draw a crack as a line.
    priors
        ``None`` for weak priors scaled to the data, ``"paper"``, or changes by name.

        A distribution replaces the prior of ``rate``, ``noise_precision``, ``jump_probability``,
        ``jump_mean``, ``jump_precision``, ``start_mean``, ``start_precision`` or ``jump_spread``.

        A number sets a hyperparameter: ``rate_lower`` and ``rate_upper`` (one number, or one for compression
        and one for tension), ``noise_precision_shape``, ``noise_precision_rate``, ``jump_probability_a``,
        ``jump_probability_b``, ``jump_mean_mu``, ``jump_mean_sd``, ``jump_precision_shape``,
        ``jump_precision_rate``, ``start_mean_mu``, ``start_mean_sd``, ``start_precision_shape``,
        ``start_precision_rate`` and ``jump_spread_scale``.
    regional
        Give each region its own jump mean, partially pooled.
    columns
        Your own names of the columns, as in ``{"length": "L (µm)"}``.
    unit
        The unit of the limits and the answers. Lengths that state another are converted. By default it is
        the unit that they state.

    Examples
    --------
    >>> from strucbayes.datasets import simulate_crack_growth
    >>> model = CrackGrowth(simulate_crack_growth(200, random_seed=1), unit="µm")
    >>> idata = model.fit(random_seed=1)
    >>> len(model.jumps())
    200
    """

    title = "Crack growth"
    _symbols = _check_plots.SYMBOLS

    def __init__(
        self,
        cracks: pd.DataFrame,
        *,
        priors: PriorsLike = None,
        regional: bool = False,
        columns: Mapping[str, Any] | None = None,
        unit: str | None = None,
    ) -> None:
        self.cracks = _data.checked(cracks, columns, str(unit or ""))
        self.regional = bool(regional)
        self.unit: str = self.cracks.attrs.pop("unit")
        self._notes: list[str] = self.cracks.attrs.pop("notes")
        regions = _data.labels(self.cracks, "region", "A regional model") if regional else None
        self._data = _data.Measured.of(self.cracks, regions)
        self._priors = Priors(_priors.table(self._data, self.regional), priors)
        # The table of jumps under the default seed, with the fit that it belongs to.
        self._jumps: tuple[Any, pd.DataFrame] | None = None
        for message in _data.all_warnings(self._data):
            warn(message)

    def jumps(self, *, random_seed: int | np.random.Generator | None = 0) -> pd.DataFrame:
        """Each crack's ``probability`` of having jumped, and the ``size`` and ``size_sd`` of that jump.

        A size is in log length, so the jump multiplied the length by exp(size). ``random_seed`` is for the
        load-cracks' starting times, which are simulated.
        """
        fit = self._fit_draws.thinned(_JUMP_DRAWS)
        rng = np.random.default_rng(random_seed)
        if random_seed != 0:
            return fit.jumps(rng)
        if self._jumps is None or self._jumps[0] is not self.idata:
            self._jumps = (self.idata, fit.jumps(rng))
        return self._jumps[1].copy()

    def jumps_by_region(
        self, specimen: Any = None, *, random_seed: int | np.random.Generator | None = 0
    ) -> pd.DataFrame:
        """Each region's ``cracks``, expected ``jumps`` and ``mean_jump``, in one specimen or in all."""
        return _answers.jumps_by_region(self.cracks, self.jumps(random_seed=random_seed), specimen)

    def failure_probability(
        self,
        limit: ArrayLike,
        time: ArrayLike = 1.0,
        *,
        criterion: str = "longest",
        initiation: Model | None = None,
        specimen: Any = None,
        cracks: pd.DataFrame | None = None,
        jump_time: str = "start",
        simulations: int = 2000,
        random_seed: int | np.random.Generator | None = 0,
    ) -> Any:
        """The probability that a new specimen's cracks are past a limit. A float, or an array for arrays.

        The new specimen has the pre-cracks of a tested specimen, and gains load-cracks in the same places as
        that specimen did. Without a column ``specimen``, all the cracks count as one specimen.

        Parameters
        ----------
        limit, time
            A length, and a share of the test's duration. They broadcast. A time above 1 gives a warning.
        criterion
            ``"longest"`` for the longest crack, or ``"total"`` for the sum of all lengths.
        initiation
            A fitted ``CrackCounts`` or ``CrackField``, to draw the load-cracks from instead.
        specimen
            The tested specimen to copy. By default all are equally likely.
        cracks
            Your own cracks to grow instead: ``initial_length``, ``compression`` and ``tension``.
        jump_time
            The data cannot say when a jump comes. ``"start"`` counts it at once, as the thesis's equation
            does, and ``"uniform"`` at any time in the crack's life. They agree at time 1.
        simulations, random_seed
            The number of new specimens simulated, and their seed.
        """
        table = failure(
            self._fit_draws,
            limit,
            time,
            unit=self.unit,
            criterion=criterion,
            initiation=initiation,
            specimen=specimen,
            cracks=cracks,
            jump_time=jump_time,
            simulations=simulations,
            random_seed=random_seed,
        )
        warn_if_rough(table)
        shape = np.broadcast_shapes(np.shape(limit), np.shape(time))
        result = table["probability"].to_numpy(copy=True).reshape(shape)
        return result if result.ndim else float(result)

    def failure_table(self, limit: ArrayLike, time: ArrayLike = 1.0, **options: Any) -> pd.DataFrame:
        """:meth:`failure_probability` for every limit at every time, with its simulation ``error``."""
        table = failure(
            self._fit_draws, np.reshape(limit, (-1, 1)), np.ravel(time), unit=self.unit, **options
        )
        warn_if_rough(table)
        return table

    def leave_one_specimen_out(self, prob: float = 0.95, **fit_options: Any) -> pd.DataFrame:
        """Each parameter's ``lower``, ``median`` and ``upper``, from all specimens and without each in turn.

        The refits keep this model's priors and added terms. ``fit_options`` replace its fit's settings.
        """
        prob = float(probabilities(prob, "prob"))
        remaining = _refits.without_each(self.cracks)
        if self.idata is None:
            self.fit(**fit_options)
        # A specimen may itself be called "none".
        models = {"(none)" if "none" in remaining else "none": self}
        for name, cracks in remaining.items():
            models[name] = self._refit(cracks, f"without specimen {name}", fit_options)
        tables = {
            name: _refits.intervals(model._fit_draws, prob, bool(model.convergence()))
            for name, model in models.items()
        }
        return pd.concat(tables, names=["left_out"])

    def half_sample_check(
        self, specimen: Any = None, prob: float = 0.95, *, random_seed: int | None = 0, **fit_options: Any
    ) -> HalfSampleCheck:
        """Fit a random half of the cracks, of one specimen or of all, and predict the other half."""
        prob = float(probabilities(prob, "prob"))
        rng = np.random.default_rng(random_seed)
        fitted, held = _refits.halves(self.cracks[_data.of_specimen(self.cracks, specimen)], rng)
        half = self._refit(fitted, "to half the cracks", fit_options | {"random_seed": rng})
        table, cracks, replicates = _refits.predicted(half._fit_draws, held, prob, rng)
        return HalfSampleCheck(table, cracks, half, replicates)

    def plot(self, *, random_seed: int | np.random.Generator | None = 0) -> Figure:
        """The cracks against their stress, with the steady growth and each crack's chance of a jump."""
        return _plots.growth(self._fit_draws, self.jumps()["probability"].to_numpy(), self.unit, random_seed)

    def plot_cracks(
        self,
        specimen: Any = None,
        *,
        windows: Sequence[Any] = (),
        unit: str | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Where the cracks are (the thesis's Fig. 6.1). Needs ``x`` and ``y``, which are in ``unit``.

        A crack with ``x_end`` and ``y_end`` is a line. ``windows`` are polygons to draw round the cracks.
        """
        return _plots.places(self.cracks, specimen, windows, unit or "", ax)

    def plot_lengths(self, *, ax: Axes | None = None) -> Figure:
        """Box plots of the pre-cracks' lengths and growth, and of the load-cracks' lengths (Fig. 6.2)."""
        return _plots.lengths(self.cracks, self.unit, ax)

    def plot_sensitivity(self, table: pd.DataFrame | None = None) -> Figure:
        """The ``table`` of :meth:`leave_one_specimen_out`, which is run if not given (Figs. 6.4 and 6.5)."""
        return _check_plots.sensitivity(self.leave_one_specimen_out() if table is None else table)

    def plot_jump_map(
        self, regions: pd.DataFrame | None = None, *, by_specimen: bool = False, unit: str | None = None
    ) -> Figure:
        """The map of the mean jump by region (Figs. 6.6 and 6.7).

        ``regions`` is the frame that ``CrackCounts`` takes. Without it a region is drawn round its cracks.
        ``unit`` is that of ``x`` and ``y``.
        """
        return _plots.jump_map(self.cracks, self.jumps(), regions, by_specimen, unit or "")

    def plot_failure(
        self, limit: ArrayLike, until: float = 1.0, *, ax: Axes | None = None, **options: Any
    ) -> Figure:
        """The probability of failure against time, for each limit. See :meth:`failure_probability`."""
        table = failure(
            self._fit_draws, np.reshape(limit, (-1, 1)), until * _plots.TIMES, unit=self.unit, **options
        )
        return _plots.failure(table, options.get("criterion", "longest"), self.unit, ax)

    def findings(
        self, limit: ArrayLike | None = None, time: float = 1.0, *, checks: bool = False, **options: Any
    ) -> Findings:
        """The report's content. ``options`` go to :meth:`failure_probability`; ``checks`` adds refits."""
        for message in _data.identifiability_warnings(self._data):
            warn(message)
        result = _findings.findings(self._fit_draws, self.jumps(), self.unit, limit, time, options)
        result.notes += self._notes
        result.figures["Each parameter's posterior and prior."] = self.plot_posterior()
        if checks:
            self._add_refits(result)
        return result

    def make_checks(self, rng: np.random.Generator, refit: bool) -> Checks:
        half = self._half_sample_verdict() if refit else Check.not_run(_refits.HALF)
        fit = self._fit_draws
        residuals = _checks.residuals(fit)
        checks = _checks.checks(fit, residuals, self._priors)
        return Checks([*checks, half], partial(_check_plots.residuals, residuals))

    def arguments(self) -> dict[str, Any]:
        options = {"priors": self._priors, "regional": self.regional, "unit": self.unit}
        return {"cracks": self.cracks, "notes": self._notes} | options

    @classmethod
    def restore(cls, arguments: dict[str, Any]) -> Self:
        # Its warnings were given when it was built, and are again in its findings.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            model = cls(**{name: value for name, value in arguments.items() if name != "notes"})
        model._notes = arguments.get("notes", [])
        return model

    def _refit(self, cracks: pd.DataFrame, what: str, options: dict[str, Any]) -> Self:
        """The same model and priors on some of the cracks. Its warnings say which fit they are about."""
        part = self._to_refit(cracks=cracks)
        settings: dict[str, Any] = {"check": False}
        if self.idata is not None:
            settings |= self.settings
            if settings.get("tune") == self._sample_defaults("auto")["tune"]:
                del settings["tune"]  # Fewer cracks may need a longer warm-up by default.
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            for message in _data.all_warnings(part._data):
                warn(message)
            part.fit(**settings | options)
        for warning in caught:
            if str(warning.message) not in _data.identifiability_warnings(self._data):
                warn(f"In the fit {what}: {warning.message}", warning.category)
        return part

    def _to_refit(self, **arguments: Any) -> Self:
        """An unfitted twin with these arguments. It raises if that would lose a part of the model."""
        self._guard()
        self._need_whole("fitted again")
        if self._is_attached and self._posterior.attrs[ATTACHED]:
            raise ValueError(
                "These draws come from a larger model in which this one is a block, and the larger model "
                "cannot be refitted from here."
            )
        return self._on_other_data(**arguments)

    @property
    def _refit_refusal(self) -> str:
        """Why the model cannot be fitted to a part of its cracks, or an empty string if it can."""
        try:
            self._to_refit()
        except ValueError as refusal:
            return str(refusal)
        return ""

    def _half_sample_verdict(self) -> Check:
        too_few = len(self.cracks) < _refits.MIN_CRACKS_TO_SPLIT
        refusal = "There are too few cracks to split." if too_few else self._refit_refusal
        if refusal:
            return Check.cannot_tell(_refits.HALF, refusal)
        result = self.half_sample_check(random_seed=self.settings.get("random_seed", 0))
        return _refits.judged(result.table, result.cracks["pit"].to_numpy())

    def _add_refits(self, result: Findings) -> None:
        """Add the half-sample check, the fits without each specimen, and the fit without regions."""
        refusal = self._refit_refusal
        if refusal:
            result.notes.append(f"The refits were left out. {refusal}")
            return
        half = self.half_sample_check(random_seed=self.settings.get("random_seed", 0))
        caption = "Half the cracks, predicted from the rest"
        result.tables[f"{caption}: the share inside their 95 % intervals, and a test of fit."] = half.table
        result.figures[f"{caption}."] = half.plot()
        if half.table["p_value"].min() < _HALF_SAMPLE_LEVEL:
            result.notes.append(
                "The model does not predict the held-out cracks well, so its small probabilities of failure "
                "are unreliable."
            )
        if "specimen" in self.cracks and self.cracks["specimen"].nunique() > 1:
            result.figures["95 % intervals without each specimen in turn."] = self.plot_sensitivity()
        if not self.regional:
            return
        priors = {name: prior for name, prior in self._priors.as_given().items() if name != "jump_spread"}
        try:
            plain = self._to_refit(regional=False, priors=priors)
        except ValueError as refusal:
            result.notes.append(f"The fit without regions was left out. {refusal}")
            return
        table = compare_priors({"by region": self, "one for all": plain}, **self.settings)
        result.tables[_findings.BY_REGION] = comparison_scores(table).rename_axis("jump mean")

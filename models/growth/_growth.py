"""Crack growth with jumps."""

import warnings
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ...inference import compat
from ...inference.growth._jumps import jump_moments
from ...inference.growth._marginal import pointwise_log_likelihood
from ...inference.growth._problem import SCALARS, pack, pack_priors
from ...inference.growth._step import CollapsedStep, PaperStep, dispersed_start
from ..base import Findings, Model, probabilities, warn
from . import _checks, _diagnostic_plots, _failure, _findings, _inputs, _plots, _priors
from ._declaration import declare

_JUMP_DRAWS = 1000


class CrackGrowth(Model):
    """How cracks grow under load: steadily with the stress, and now and then by a jump.

    log length = start + (α compression + β tension) × time under load + jump + noise, after chapter 6 of
    Heron's thesis on bone cement. A pre-crack's start is known. A load-crack began at an unknown time in
    the test, with an unknown length.

    Parameters
    ----------
    cracks
        A row a crack: ``length`` at the end of the test, ``initial_length`` (empty for a load-crack),
        ``compression`` and ``tension``. ``specimen``, ``region``, ``x`` and ``y`` are optional, as are
        ``x_end`` and ``y_end`` to draw a crack as a line.
    priors
        ``None`` for weak priors scaled to the data, ``"paper"``, or hyperparameters by name.
    regional
        Give each region its own jump mean, partially pooled.
    columns
        Your own names of the columns, as in ``{"length": "L (µm)"}``.
    unit
        The unit of length, for labels.

    Examples
    --------
    >>> from strucbayes.datasets import simulate_crack_growth
    >>> model = CrackGrowth(simulate_crack_growth(200, random_seed=1), unit="µm")
    >>> model.describe_priors()[3]
    'jump_probability ~ Beta(1, 1).'
    """

    title = "Crack growth"
    _symbols = _diagnostic_plots.SYMBOLS

    def __init__(
        self,
        cracks: pd.DataFrame,
        *,
        priors: str | Mapping[str, Any] | None = None,
        regional: bool = False,
        columns: Mapping[str, Any] | None = None,
        unit: str | None = None,
    ) -> None:
        self.cracks, self.regional = _inputs.checked(cracks, columns), bool(regional)
        self.unit = str(unit or "")
        self._regions = _inputs.labels(self.cracks, "region", "A regional model") if regional else None
        self._arrays = _inputs.as_arrays(self.cracks, self._regions)
        self._priors = _priors.resolve(priors, self._arrays, self.cracks["length"].to_numpy())
        self._hyper = pack_priors(self._priors, self.regional)
        self._jumps: tuple[Any, pd.DataFrame] | None = None
        for caution in self._cautions():
            warn(caution)

    def jumps(self) -> pd.DataFrame:
        """Each crack's ``probability`` of having jumped, and the ``size`` and ``size_sd`` of that jump.

        A size is in log length, so the jump multiplied the length by exp(size).
        """
        if self._jumps is None or self._jumps[0] is not self.idata:
            found = jump_moments(*self._thetas(_JUMP_DRAWS), self._arrays, np.random.default_rng(0))
            columns = dict(zip(("probability", "size", "size_sd"), found, strict=True))
            self._jumps = self.idata, pd.DataFrame(columns, index=self.cracks.index)
        return self._jumps[1].copy()

    def jumps_by_region(self, specimen: Any = None) -> pd.DataFrame:
        """Each region's ``cracks``, expected ``jumps`` and ``mean_jump``, in one specimen or in all."""
        _inputs.labels(self.cracks, "region", "The mean jump by region")
        chance, size = self.jumps()[["probability", "size"]].to_numpy().T
        table = self.cracks[["region"]].assign(cracks=1, jumps=chance, mean_jump=chance * size)
        table = (
            table[_inputs.of_specimen(self.cracks, specimen)].reset_index(drop=True).groupby("region").sum()
        )
        return table.assign(mean_jump=table["mean_jump"] / table["jumps"])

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

        The new specimen has the pre-cracks of a tested one, and gains load-cracks where that one did. Without
        a column ``specimen``, all the cracks count as one specimen.

        Parameters
        ----------
        limit, time
            A length, and a share of the test's duration. They broadcast. A time above 1 gives a warning.
        criterion
            ``"longest"`` for the longest crack, or ``"total"`` for the sum of all lengths.
        initiation
            A fitted ``CrackCounts`` or ``CrackField``, to draw the load-cracks from instead.
        specimen
            The tested specimen to copy. By default each is as likely.
        cracks
            Your own cracks to grow instead: ``initial_length``, ``compression`` and ``tension``.
        jump_time
            The data cannot say when a jump comes. ``"start"`` counts it at once, as the thesis's equation
            does, and ``"uniform"`` at any time in the crack's life. They agree at time 1.
        simulations, random_seed
            The number of new specimens simulated, and their seed.
        """
        table = _failure.failure(
            self,
            limit,
            time,
            criterion=criterion,
            initiation=initiation,
            specimen=specimen,
            cracks=cracks,
            jump_time=jump_time,
            simulations=simulations,
            random_seed=random_seed,
        )
        _failure.warn_if_rough(table)
        shape = np.broadcast_shapes(np.shape(limit), np.shape(time))
        found = table["probability"].to_numpy(copy=True).reshape(shape)
        return found if found.ndim else float(found)

    def failure_table(self, limit: ArrayLike, time: ArrayLike = 1.0, **options: Any) -> pd.DataFrame:
        """:meth:`failure_probability` for every limit at every time, with its simulation ``error``."""
        table = _failure.failure(self, np.reshape(limit, (-1, 1)), np.ravel(time), **options)
        _failure.warn_if_rough(table)
        return table

    def leave_one_specimen_out(self, prob: float = 0.95, **fit_options: Any) -> pd.DataFrame:
        """Each parameter's ``lower``, ``median`` and ``upper``, from all specimens and without each in turn.

        The refits keep this model's priors and its fit's settings, unless ``fit_options`` replace them.
        """
        return _checks.leave_one_specimen_out(self, float(probabilities(prob, "prob")), fit_options)

    def half_sample_check(
        self, specimen: Any = None, prob: float = 0.95, *, random_seed: int | None = 0, **fit_options: Any
    ) -> _checks.HalfSampleCheck:
        """Fit a random half of the cracks, of one specimen or of all, and predict the other half."""
        rng = np.random.default_rng(random_seed)
        return _checks.half_sample_check(self, specimen, float(probabilities(prob, "prob")), rng, fit_options)

    def plot(self) -> Figure:
        """The cracks against their stress, with the steady growth and each crack's chance of a jump."""
        return _plots.growth(self)

    def plot_cracks(self, specimen: Any = None, *, unit: str | None = None, ax: Axes | None = None) -> Figure:
        """Where the cracks are (the thesis's Fig. 6.1). Needs ``x`` and ``y``, which are in ``unit``."""
        return _plots.places(self, specimen, unit or "", ax)

    def plot_lengths(self, *, ax: Axes | None = None) -> Figure:
        """Box plots of the pre-cracks' lengths and growth, and of the load-cracks' lengths (Fig. 6.2)."""
        return _plots.lengths(self, ax)

    def plot_sensitivity(self, table: pd.DataFrame | None = None) -> Figure:
        """The ``table`` of :meth:`leave_one_specimen_out`, which is run if not given (Figs. 6.4 and 6.5)."""
        return _diagnostic_plots.sensitivity(self, self.leave_one_specimen_out() if table is None else table)

    def plot_jump_map(
        self, regions: pd.DataFrame | None = None, *, by_specimen: bool = False, unit: str | None = None
    ) -> Figure:
        """The map of the mean jump by region (Figs. 6.6 and 6.7).

        ``regions`` is the frame that ``CrackCounts`` takes. Without it a region is drawn round its cracks.
        ``unit`` is that of ``x`` and ``y``.
        """
        return _plots.jump_map(self, regions, by_specimen, unit or "")

    def plot_failure(
        self, limit: ArrayLike, until: float = 1.0, *, ax: Axes | None = None, **options: Any
    ) -> Figure:
        """The probability of failure against time, a curve a limit. See :meth:`failure_probability`."""
        table = _failure.failure(self, np.reshape(limit, (-1, 1)), until * _plots.TIMES, **options)
        return _plots.failure(table, options.get("criterion", "longest"), self.unit, ax)

    def findings(
        self, limit: ArrayLike | None = None, time: float = 1.0, *, checks: bool = False, **options: Any
    ) -> Findings:
        """The report's content. ``options`` go to :meth:`failure_probability`; ``checks`` adds refits."""
        return _findings.findings(self, limit, time, checks, options)

    def describe_priors(self) -> list[str]:
        """The priors in words and symbols, a line each."""
        lines = [
            f"{name} ~ {text}."
            for name, (text, _) in _priors.distributions(self._priors, self.regional).items()
        ]
        return lines + ["region_jump_mean ~ Normal(mean jump_mean, sd jump_spread)."] * self.regional

    def declare(self) -> None:
        declare(self.cracks, self._arrays, self._priors, self._regions)

    def make_steps(self, sampler: str) -> list[Any]:
        step = CollapsedStep if sampler == "auto" else PaperStep
        return [step(self._declaration, self._arrays, self._hyper)]

    def _sample_defaults(self, sampler: str) -> dict[str, Any]:
        if sampler == "pymc":
            return {"init": "adapt_diag", "target_accept": 0.9}
        # A small fit is over before worker processes would have started.
        quick = {"cores": 1, "progressbar": False} if len(self.cracks) <= 5000 else {}
        return {"tune": 250 if sampler == "auto" else 2000} | quick

    def _start(self, rng: np.random.Generator) -> dict[str, Any]:
        return dispersed_start(self._arrays, self._hyper, rng)

    def _finish(self, idata: compat.InferenceData) -> None:
        for caution in _findings.weak_spots(self, compat.group(idata, "posterior")):
            warn(caution)

    def _parameters(self, posterior: xr.Dataset) -> xr.Dataset:
        return posterior[["rate", *SCALARS, *["jump_spread", "region_jump_mean"] * self.regional]]

    def _observations(self) -> list[np.ndarray]:
        return [self.cracks[["length", "initial_length"]].to_numpy()]

    def _log_likelihood(self) -> xr.Dataset:
        shape = self._posterior["jump_mean"].transpose("chain", "draw")
        values = pointwise_log_likelihood(*self._thetas(), self._arrays).reshape(*shape.shape, -1)
        coords = {"chain": shape["chain"], "draw": shape["draw"], "crack": np.arange(len(self.cracks))}
        return xr.Dataset({"log_length": (list(coords), values)}, coords)

    def arguments(self) -> dict[str, Any]:
        return {"cracks": self.cracks, "priors": self._priors, "regional": self.regional, "unit": self.unit}

    @classmethod
    def restore(cls, arguments: dict[str, Any]) -> Self:
        # Its cautions were given when it was built, and are again in its findings.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            return cls(**arguments)

    def _cautions(self) -> list[str]:
        return _inputs.blind_spots(self._arrays)

    def _thetas(self, most: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The draws as the kernels take them, evenly thinned to ``most``."""
        names = ["rate", *SCALARS, *["jump_spread", "region_offset"] * self.regional]
        theta, offsets = pack({name: self._draws(name) for name in names})
        kept = np.linspace(0, len(theta) - 1, min(most or len(theta), len(theta))).round().astype(int)
        return theta[kept], offsets[kept]

    def _prior_distributions(self) -> Mapping[str, Any]:
        priors = _priors.distributions(self._priors, self.regional)
        return {name: distribution for name, (_, distribution) in priors.items()}

    def _scalars(self) -> dict[str, np.ndarray]:
        """The draws of each parameter but the regions' own, named as in the summary."""
        return dict(
            zip(_priors.distributions(self._priors, self.regional), self._thetas()[0].T, strict=False)
        )

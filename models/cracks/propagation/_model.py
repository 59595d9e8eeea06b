"""When will this crack reach its limit?"""

from __future__ import annotations

from dataclasses import asdict, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from ....datasets.readers.cracks import crack_paths
from ....inference import compat
from ....inference.cracks.propagation import PropagationStep, Sweep
from ...base import (
    Checks,
    ConvergenceWarning,
    ExtrapolationWarning,
    Findings,
    Model,
    Observations,
    Priors,
    PriorsLike,
    probabilities,
    some,
    warn,
)
from . import _answers, _checks, _findings, _observed, _plots, _priors, _units
from ._data import as_fleet, complete_readings
from ._declaration import declare
from ._design import Design, whitening
from ._forecast import PATHS, other_priors
from ._forecaster import Forecaster
from ._geometry import as_geometry

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_VARIABLES = (*_priors.NAMES, "departure")
# With fewer cracks than this, the report shows how much the answer depends on the prior.
_FEW_CRACKS = 5
# Fans in one plot, at most: one for each colour.
_MAX_FANS = 5
# Posterior draws behind a forecast, with ten paths for each.
_FORECAST_DRAWS = 2000
# Paths beyond a quantile, below which its probability has an error of over a fifth.
_MIN_TAIL_PATHS = 20
# The effective sample size below which reweighted draws give unreliable intervals.
_MIN_EFFECTIVE_DRAWS = 200
# With fewer stretches a sweep is mostly Python, which threads would only slow down.
_MIN_STRETCHES_FOR_THREADS = 600


class CrackPropagation(Model):
    """Crack growth by Paris's law, fitted to repeated readings of the length of one crack or many.

    The growth rate may depart smoothly from the law, in a way that all the cracks share.

    A forecast is for a measured ``specimen`` from its last reading on, or without a specimen for a new crack.
    Cycles are counted as in the readings. If the readings are dated, the methods take and return dates.
    The forecasting methods also take

    - ``stress_range``: another load from then on, as a number or a rainflow table;
    - ``start``: a new crack's length at 0 cycles;
    - ``random_seed``: the seed of the simulated paths. By default it is the fit's.

    Parameters
    ----------
    paths
        A frame of ``specimen``, ``cycles`` and ``length``, or any table that ``datasets.crack_paths`` takes.
    stress_range, geometry, width
        ``stress_range`` is in MPa, and may be a column of ``paths`` instead. ``geometry`` is ``"centre"`` or
        ``"edge"``, with the part's full width as ``width``, or ``"toe"`` for a crack at a weld toe, with the
        plate's thickness as ``width``. It may also be your own factor Y, as a number, a function or a Series
        by length. Without these arguments, da/dN is a power of the length a.
    attachment
        At a toe, the length of the welded attachment along the load. By default long, the severest case.
    error
        The standard deviation of a reading's error, if you know it.
    unit
        The unit of every length that is given or answered. Readings that state another are converted. By
        default it is the unit that they state, or else mm.
    cycles_per_day
        The rate of loading. Readings by date need it if there is a stress range.
    priors
        Changes by name. The variables are ``log_rate``, ``exponent``, ``rate_scatter``, ``exponent_scatter``,
        ``coupling``, ``path_scatter``, ``path_reach``, ``error`` and ``departure_scatter``. A distribution
        replaces a variable's prior, and a number sets its median.

        The priors' sds, which for a positive variable are of its logarithm, are ``log_rate_sd``,
        ``exponent_sd``, ``rate_scatter_sd``, ``exponent_scatter_sd``, ``coupling_sd``, ``path_scatter_sd``,
        ``path_reach_sd``, ``error_sd`` and ``departure_scatter_sd``. ``centre`` is the driving force at which
        the rate is stated, and ``spacing`` the step between the departure's knots.

    Examples
    --------
    >>> from strucbayes.datasets import simulate_crack_paths
    >>> paths = simulate_crack_paths(4, random_seed=1)
    >>> model = CrackPropagation(paths, stress_range=60, geometry="edge", width=300)
    >>> idata = model.fit(random_seed=1)
    >>> cycles = model.life(30, 0.05)  # 5 % of new cracks have reached 30 mm by then
    """

    title = "Crack propagation"
    _has_paper_sampler = False

    def __init__(
        self,
        paths: pd.DataFrame,
        *,
        stress_range: float | None = None,
        geometry: Any = None,
        width: float | None = None,
        attachment: float | None = None,
        error: float | None = None,
        unit: str | None = None,
        cycles_per_day: float | None = None,
        priors: PriorsLike = None,
    ) -> None:
        table, units = _units.in_unit(crack_paths(paths), unit)
        shape = as_geometry(geometry, width, attachment, table["length"].to_numpy())
        self._fleet = as_fleet(table, units, stress_range, shape, error, cycles_per_day)
        self._given = {"error": error, "cycles_per_day": cycles_per_day}
        self.unit = units.length
        self._priors = Priors(_priors.table(self._fleet, error is not None), priors)
        self._design = Design(self._fleet, dict(self._priors))

    def predict(
        self, cycles: Any, specimen: Any = None, *, prob: float = 0.95, **future: Any
    ) -> pd.DataFrame:
        """The true length at these cycles: ``median``, ``lower`` and ``upper``, infinite after failure."""
        return self._forecaster.lengths(cycles, specimen, prob, future)

    def failure_probability(self, limit: Any, cycles: Any, specimen: Any = None, **future: Any) -> Any:
        """The probability that the crack has reached ``limit``, or severed the part, by these cycles."""
        times = self._fleet.to_cycles(cycles)
        result = self._forecaster.summarise_lives(
            limit, times, lambda lives, time: np.mean(lives <= time), specimen, future
        )
        self._forecaster.warn(limit, specimen, future)
        return result

    def life(self, limit: Any, pof: Any = 0.01, specimen: Any = None, **future: Any) -> Any:
        """The cycles by which the crack has reached ``limit`` with probability ``pof``."""
        pof = probabilities(pof, "pof")
        smallest = _MIN_TAIL_PATHS / PATHS
        if (np.minimum(pof, 1 - pof) < smallest).any():
            warn(
                f"'pof' is within {smallest:g} of 0 or 1, so this life is estimated from only a few "
                "simulated paths and is imprecise.",
                ExtrapolationWarning,
            )
        lives = self._forecaster.summarise_lives(limit, pof, np.quantile, specimen, future)
        self._forecaster.warn(limit, specimen, future)
        return self._fleet.to_times(lives)

    def next_inspection(self, limit: float, pof: float = 0.01, specimen: Any = None, **future: Any) -> Any:
        """The latest cycles or date that keep the chance of passing ``limit`` unseen under ``pof``."""
        due = self.life(limit, pof, specimen, **future)
        if specimen is None:
            return due
        return max(due, self._fleet.to_times(self._fleet.path(specimen).readings["cycles"].max()))

    def constants(self, prob: float = 0.95) -> pd.DataFrame:
        """C and m of the power law closest to the cracks' mean growth rate. ``attrs`` gives their units."""
        table = self._fit_draws().constants(float(probabilities(prob, "prob")))
        table.attrs = dict(zip(("force", "rate"), _findings.units(self._fleet, self.unit), strict=True))
        return table

    def prior_influence(
        self,
        limit: float,
        pof: float = 0.01,
        specimen: Any = None,
        *,
        random_seed: int | np.random.Generator | None = None,
    ) -> pd.Series:
        """The life under the stated priors, and with each of the main ones moved by its own sd."""
        paths = self._forecaster.paths(specimen, limit, random_seed=random_seed)
        self._forecaster.warn(limit, specimen, {})
        lives = other_priors(self._forecaster.fit, self._priors, paths, limit, pof)
        return lives.map(self._fleet.to_times)

    def update(self, readings: pd.DataFrame, *, random_seed: int | np.random.Generator | None = None) -> Self:
        """A fitted model that has these readings too, of old cracks or new ones, without sampling again.

        The draws are resampled by their importance weights. If the effective sample size is then too small,
        a warning says to call ``fit()``. Replaced priors and added terms stay. ``random_seed`` is by default
        the fit's.
        """
        old = self._posterior
        added = complete_readings(self._fleet, readings)
        model = self._on_other_data(paths=pd.concat([self._fleet.table, added]))
        rng = np.random.default_rng(self._forecaster.seed_of(random_seed))
        posterior, effective_size = _answers.importance_resample(
            old, self._design, model._design, set(added["specimen"]), rng
        )
        model.idata = compat.from_groups({"posterior": posterior})
        if effective_size < _MIN_EFFECTIVE_DRAWS:
            warn(
                "These readings change the posterior too much to reweight its draws: the effective sample "
                f"size is only {effective_size:.0f}. Call fit().",
                ConvergenceWarning,
            )
        return model

    def plot(
        self,
        limit: float | None = None,
        specimen: Any = None,
        *,
        prob: float = 0.9,
        ax: Axes | None = None,
        random_seed: int | np.random.Generator | None = None,
    ) -> Figure:
        """The paths, with forecasts for the ``specimen``, or else for a few growing cracks or a new one."""
        longest = self._fleet.table["length"].max()
        # Without a limit, a single crack needs room to grow, and a fleet's longest crack sets the scale.
        room = 1.5 if len(self._fleet.paths) == 1 else 1.0
        top = limit or min(room * longest, self._fleet.geometry.end)
        names = self._forecaster.asked_about(specimen, limit or 0.8 * top)
        if not 0 < len(names) <= _MAX_FANS:
            names = [None]
        return self._fans(names, top, limit, prob, ax, random_seed=random_seed)

    def findings(
        self, limit: float | None = None, pof: float = 0.01, specimen: Any = None, **future: Any
    ) -> Findings:
        """The law, and given a ``limit`` when each crack, or the ``specimen``, will reach it."""
        forecaster = self._forecaster
        fit = forecaster.fit
        fleet = self._fleet
        findings = _findings.law(fit, self.unit)
        if limit is None:
            findings.notes.append("Give a limit to learn when a crack will reach it.")
            figure = self.plot(specimen=specimen, random_seed=future.get("random_seed"))
        else:
            names = forecaster.asked_about(specimen, limit)
            levels = [float(probabilities(pof, "pof")), 0.05, 0.5, 0.95]
            lives = {
                name: forecaster.summarise_lives(limit, levels, np.quantile, name, future)
                for name in names or [None]
            }
            passed = [
                f"{path.name} (row {path.readings.index[path.readings['length'] >= limit][0]})"
                for path in fleet.paths
                if specimen is None and path.name not in names
            ]
            _findings.add_lives(findings, fleet, lives, passed, f"{limit:g} {self.unit}", pof)
            earliest = sorted(lives, key=lambda name: lives[name][0])[:_MAX_FANS]
            doubts = {message: None for name in lives for message in forecaster.cautions(limit, name, future)}
            _findings.add_assumptions(findings, future.get("stress_range"), list(doubts))
            if len(fleet.paths) < _FEW_CRACKS:
                paths = forecaster.paths(earliest[0], limit, **future)
                others = other_priors(fit, self._priors, paths, limit, pof)
                _findings.add_other_priors(findings, fleet, others, pof)
            figure = self._fans(earliest, limit, limit, 0.9, None, **future)
        findings.figures["The measured paths, and the forecasts."] = figure
        findings.figures["The growth law."] = _plots.law(fit, *_findings.units(fleet, self.unit))
        return findings

    def declare(self) -> None:
        declare(self._design, self._priors)

    def make_steps(self, sampler: str) -> list[Any]:
        mean, sd = np.array([_priors.normal(self._priors, name) for name in _priors.NAMES]).T
        sweep = Sweep(_answers.stretches(self._design), mean, sd, whitening(len(self._design.knots)))
        return [PropagationStep(self._declaration, _VARIABLES, sweep)]

    def make_checks(self, rng: np.random.Generator, refit: bool) -> Checks:
        fit = self._fit_draws()
        residuals = _checks.residuals(fit)
        checks = _checks.checks(fit, residuals)
        if self._fleet.geometry.factor is not None:
            checks.append(self._forecaster.exponent.check())
        return Checks(checks, partial(_plots.residuals, residuals, self.unit))

    def arguments(self) -> dict[str, Any]:
        fleet = self._fleet
        shape = fleet.geometry
        arguments = {
            "paths": fleet.table,
            "unit": self.unit,
            "priors": self._priors,
            "units": asdict(fleet.units),
        }
        arguments |= {"geometry": shape.factor, "width": shape.width, "attachment": shape.attachment}
        return arguments | self._given

    @classmethod
    def restore(cls, arguments: dict[str, Any]) -> Self:
        # The table has been converted, so only "units" still knows how it was read.
        model = cls(**{name: value for name, value in arguments.items() if name != "units"})
        if "units" in arguments:
            model._fleet = replace(model._fleet, units=_units.Units(**arguments["units"]))
            model._design = replace(model._design, fleet=model._fleet)
        return model

    def describe_inputs(self) -> dict[str, str]:
        inputs = super().describe_inputs()
        for name in inputs.keys() & {"width", "attachment", "error"}:
            inputs[name] += f" {self.unit}"
        if "stress_range" in self._fleet.table:
            ranges = np.unique(self._fleet.table["stress_range"])
            inputs["stress range"] = f"{', '.join(f'{each:.4g}' for each in ranges)} MPa"
        return inputs

    def _sample_defaults(self, sampler: str) -> dict[str, Any]:
        if sampler == "pymc":
            return {"init": "adapt_diag", "target_accept": 0.95}
        if self._design.count.sum() < _MIN_STRETCHES_FOR_THREADS:
            return {"tune": 400, "cores": 1}
        return {"tune": 400}

    def _parameters(self, posterior: xr.Dataset) -> xr.Dataset:
        first = ["log_rate", "exponent"]
        return posterior[first + [name for name in posterior.data_vars if name not in (*first, "departure")]]

    def _observations(self) -> list[np.ndarray]:
        paths = self._fleet.paths
        return [
            np.concatenate([path.cycles for path in paths]),
            np.concatenate([path.length for path in paths]),
        ]

    def _observed(self) -> Observations:
        return _observed.observations(self._design)

    def _data_in_words(self) -> str:
        return f"{some(len(self._fleet.table), 'reading')} of {some(len(self._fleet.paths), 'crack')}"

    def _log_likelihood(self) -> xr.Dataset:
        """By crack, so that ArviZ leaves out one crack at a time."""
        fit = self._fit_draws()
        posterior = self._posterior
        cracks = len(self._fleet.paths)
        terms = np.column_stack([fit.log_likelihood(j) for j in range(cracks)])
        terms = terms.reshape(posterior.sizes["chain"], -1, cracks)
        coords = {"chain": posterior["chain"], "draw": posterior["draw"], "specimen": np.arange(cracks)}
        return xr.Dataset({"log_growth": (list(coords), terms)}, coords)

    def _fit_draws(self) -> _answers.Fit:
        return _answers.Fit(self._design, _answers.PropagationDraws.of(self._posterior))

    @property
    def _forecaster(self) -> Forecaster:
        fit = self._fit_draws().thinned(_FORECAST_DRAWS)
        return Forecaster(fit, self._priors, self.settings.get("random_seed", 0))

    def _fans(
        self, names: list[Any], top: float, limit: Any, prob: float, ax: Axes | None, **future: Any
    ) -> Figure:
        forecasts = {name: self._forecaster.paths(name, top, **future) for name in names}
        return _plots.fans(
            self._fleet, forecasts, top, limit, float(probabilities(prob, "prob")), self.unit, ax
        )

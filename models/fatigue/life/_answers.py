"""The years that are left, given that the detail has survived so far."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy
import xarray as xr
from scipy import special

from ....datasets.columns import above
from ....inference.fatigue.life import (
    Capacity,
    Lifetime,
    RatePosterior,
    Survival,
    lifetime,
    lifetime_of_draws,
)
from ...base import Observations, pooled
from ._damage import Damage, capacity, locate_damage, yearly_damage
from ._data import Detail, Service
from ._priors import factors

# What the grids add to the error of a probability, as a share of it. A test holds that against quadrature.
_GRID_ERROR = 0.01
# The probability of survival below which the tables are too inaccurate to condition on it.
_MIN_SURVIVAL = 1e-10
# The share of draws that may lie above the grid of stress factors, whose top then stands in for them.
_MAX_OFF_GRID = 0.001
# Years from now at which the yearly probability is compared with a target, 0.5 % apart.
_PLANNING_YEARS = np.geomspace(1e-3, 1e5, 3700)
# Bounds on the factor on the damage that counts as harmless, for very narrow and very wide answers.
_TOLERANCES = (1.2, 1.5)


@dataclass(frozen=True, eq=False)
class Outlook:
    """The ``lifetime`` in years of today's traffic, conditioned on the past ``service``."""

    lifetime: Lifetime
    service: Service

    @property
    def survival(self) -> float:
        """The chance that such a detail lasts as long as this one has, and passes its inspections."""
        return float(self.lifetime.survival(self.service.spent))

    def failure_probability(self, years: np.ndarray) -> np.ndarray:
        """The probability of failure within that many years from now."""
        return np.clip(self._between(years)[0] / self._checked_survival(), 0, 1)

    def yearly_probability(self, years: np.ndarray) -> np.ndarray:
        """The probability of failure in the year that ends then, given survival until that year began."""
        before = self.failure_probability(np.maximum(years - 1, 0))
        left = 1 - before
        failing = self.failure_probability(years) - before
        return np.clip(np.divide(failing, left, out=np.ones(len(years)), where=left > _MIN_SURVIVAL), 0, 1)

    def until_yearly(self, pof: float) -> float:
        """The years from now until the :meth:`yearly_probability` first passes ``pof``."""
        passed = np.flatnonzero(self.yearly_probability(_PLANNING_YEARS) > pof)
        return float(np.append(0, _PLANNING_YEARS)[passed[0]]) if passed.size else np.inf

    @property
    def tolerance(self) -> float:
        """The factor on the damage that would double the probability of failure within the 5 % life.

        A smaller error is lost in the answer's own uncertainty.
        """
        short, longer = self.lifetime.quantile(np.array([0.05, 0.1]), 0)
        return float(np.clip(longer / short if np.isfinite(longer) else 1, *_TOLERANCES))

    def error(self, years: np.ndarray) -> np.ndarray:
        """The standard error of that, from batches of the curve's draws and from the grids."""
        probability = self.failure_probability(years)
        sampling = self._between(years)[1] / self._checked_survival()
        return np.hypot(sampling, _GRID_ERROR * np.minimum(probability, 1 - probability))

    def life(self, pof: np.ndarray) -> np.ndarray:
        """The years from now by which it has failed with each probability."""
        return self.service.years(self.lifetime.quantile(pof * self._checked_survival(), self.service.spent))

    def shares(self, pof: float) -> pd.Series:
        """Each source's squared mean score among the details that fail by ``life(pof)``, as a share."""
        end = self.lifetime.quantile(np.array(pof * self._checked_survival()), self.service.spent)
        squares = pd.Series(self.lifetime.mean_scores(self.service.spent, float(end))) ** 2
        return (squares / (squares.sum() or np.nan)).rename("share").rename_axis("source")

    def _checked_survival(self) -> float:
        if self.survival < _MIN_SURVIVAL:
            raise ValueError(
                f"On this curve the detail cannot have survived {self.service.age:g} years of this loading. "
                "Check the units, the modulus and the curve."
            )
        return self.survival

    def _between(self, years: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.lifetime.between(self.service.spent, self.service.exposure(years))


def rate_posterior(damage: Damage, priors: Mapping[str, Any]) -> RatePosterior:
    """The posterior of the long-run damage rate over the recorded one."""
    return RatePosterior.given(damage.rates, damage.events, priors["rate_shape"], priors["bunching_sd"])


def survival_table(detail: Detail, tabulated: Capacity) -> Survival | None:
    """The probability of the detail's past given the variables, or ``None`` for a new detail."""
    service = detail.service
    return Survival.of(tabulated, service.spent, service.likelihood) if service.age else None


def outlook(detail: Detail, tabulated: Capacity, rate: RatePosterior, priors: Mapping[str, Any]) -> Outlook:
    """Combine the capacity with Miner's sum at failure and the rate, under the standard priors."""
    return Outlook(
        lifetime(tabulated, rate, factors(priors)).given(detail.service.likelihood), detail.service
    )


def outlook_of_draws(
    detail: Detail, tabulated: Capacity, posterior: xr.Dataset, priors: Mapping[str, Any]
) -> Outlook:
    """The outlook of a changed model, whose factors are known only by their draws."""
    logs = {"rate": np.log(pooled(posterior["rate"]))}
    for name, (constant, _) in factors(priors).items():
        drawn = name in posterior
        logs[name] = np.log(pooled(posterior[name])) if drawn else np.full_like(logs["rate"], constant)
    stress = logs["stress_factor"]
    rate = logs["rate"] + logs["unseen"]
    if np.mean(stress > tabulated.shifts[-1]) > _MAX_OFF_GRID:
        raise ValueError(
            f"The draws of 'stress_factor' reach {np.exp(stress.max()):.3g}, but lives are tabulated only up "
            f"to {np.exp(tabulated.shifts[-1]):.3g}. Give a larger 'stress_cv', and fit again."
        )
    # The draws are conditional on the past already. Undo that, since the outlook conditions on it again.
    past = survival_table(detail, tabulated)
    weights = np.ones(len(stress)) if past is None else 1 / past(stress, rate - logs["miner"])
    sources = {"stress": stress, "miner": logs["miner"], "rate": rate}
    return Outlook(
        lifetime_of_draws(tabulated, sources, weights).given(detail.service.likelihood), detail.service
    )


def outlook_without_doubts(detail: Detail, priors: Mapping[str, Any]) -> Outlook | None:
    """The outlook without the readings that may be faults, or ``None`` if there are none."""
    spectrum = detail.spectrum.other_way()
    if spectrum is None or spectrum.cells.empty:
        return None
    other = replace(detail, spectrum=spectrum)
    rate = rate_posterior(locate_damage(other), priors)
    return outlook(other, capacity(other, priors["stress_cv"]), rate, priors)


def observations(damage: Damage, has_past: bool) -> Observations:
    """The damage rates of the record's blocks, for ArviZ."""

    def gamma_parameters(posterior: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
        shape = damage.events / pooled(posterior["bunching"])[:, None]
        return shape, pooled(posterior["rate"])[:, None] / shape

    def log_likelihood(posterior: xr.Dataset) -> np.ndarray:
        shape, scale = gamma_parameters(posterior)
        return scipy.stats.gamma.logpdf(damage.rates, shape, scale=scale)

    caveats = {
        "loo": "This scores only the damage rate. The record holds no information on the curve or on "
        "Miner's sum."
    }
    if has_past:
        caveats["psense"] = "The likelihood leaves out survival and inspections. Use prior_sensitivity()."
    return Observations(
        xr.DataArray(damage.rates, {"block": np.arange(len(damage.rates))}, name="damage"),
        "the damage rate in each block of time, relative to that of the whole record, given the parameters",
        log_likelihood,
        lambda posterior, rng: rng.gamma(*gamma_parameters(posterior)),
        caveats=caveats,
    )


def design_rate(detail: Detail, partial_factor: float = 1, *, by_the_book: bool = False) -> float:
    """The Miner's sum of a year on the design curve, by the code's own rule if the curve is a code's."""
    own = replace(detail, below_limit="code", by_the_book=by_the_book) if detail.code else detail
    return float(yearly_damage(own, detail.spectrum.cells, partial_factor).sum())


def checked_rate(detail: Detail, partial_factor: float, design_factor: float) -> float:
    """The Miner's sum of a year in the code's check."""
    above(partial_factor, "partial_factor", 1, or_equal=True)
    above(design_factor, "design_factor", 1, or_equal=True)
    return design_factor * design_rate(detail, partial_factor, by_the_book=True)


def by_year(outlook: Outlook, rate: float, years: np.ndarray) -> pd.DataFrame:
    """The probability of failure by then and in that year, the indices, and the design curve's sum."""
    probability = outlook.failure_probability(years)
    yearly = outlook.yearly_probability(years)
    columns = {
        "failure probability": probability,
        "its error": outlook.error(years),
        "reliability index": -special.ndtri(probability),
        "design Miner sum": rate * outlook.service.exposure(years),
        "yearly failure probability": yearly,
        "yearly reliability index": -special.ndtri(yearly),
    }
    return pd.DataFrame(columns, pd.Index(years, name="years from now"))

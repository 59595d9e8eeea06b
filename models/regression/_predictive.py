"""The distribution of a new response where it has no closed form."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, stats


@dataclass(frozen=True)
class SampledPredictive:
    """The error distribution averaged over posterior draws, at each row of ``design``.

    Averaging distribution functions, not counting simulated lives, keeps small probabilities smooth.
    """

    design: np.ndarray
    coef: np.ndarray
    sigma: np.ndarray
    extreme: bool

    def cdf(self, y: np.ndarray) -> np.ndarray:
        """P(response ≤ y), with one y or one for each row."""
        rows = zip(self.design, np.broadcast_to(y, len(self.design)), strict=True)
        return np.array([self._excess(value, self.coef @ row, 0.0) for row, value in rows])

    def ppf(self, p: float | np.ndarray) -> np.ndarray:
        """The inverse of :meth:`cdf`."""
        quantiles = []
        for row, share in zip(self.design, np.broadcast_to(p, len(self.design)), strict=True):
            line = self.coef @ row
            each = line + self.sigma * (stats.gumbel_l if self.extreme else stats.norm).ppf(share)
            margin = self.sigma.min()
            ends = each.min() - margin, each.max() + margin
            quantiles.append(
                optimize.brentq(self._excess, *ends, (line, share), xtol=1e-9 * margin, maxiter=500)
            )
        return np.array(quantiles)

    def _excess(self, y: float, line: np.ndarray, share: float) -> float:
        with np.errstate(over="ignore"):
            return (stats.gumbel_l if self.extreme else stats.norm).cdf(
                (y - line) / self.sigma
            ).mean() - share

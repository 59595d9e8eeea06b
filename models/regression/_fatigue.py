"""S-N and strain-life curves: the regression of log10 life on log10 load."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..base import ExtrapolationWarning, Findings, as_column, label, numbers, probabilities, same_rows, warn
from . import _findings, _plots
from ._inputs import run_outs
from ._regression import SmallSampleRegression


class FatigueCurve(SmallSampleRegression):
    """log10 cycles = coef[0] + coef[1]·log10 load + σε.

    Methods take loads, and take or give lives, in the units of the data. ``coef``, ``sigma2``,
    ``exact_predictive``, predictive draws, likelihoods and evidence are on the log10 scale.

    Parameters
    ----------
    load, cycles
        Each specimen's stress or strain, and its life.
    runout
        True or 1, RunOut or Censored for a specimen that had not failed when its test stopped.
    r, priors, errors
        As in :class:`SmallSampleRegression`. Lives are log-normal, or Weibull with ``errors="weibull"``.

    Examples
    --------
    >>> from strucbayes import datasets
    >>> tests = datasets.astm_e739()
    >>> round(FatigueCurve(tests.strain, tests.cycles).life(0.002, pof=0.01))
    2171
    """

    title = "Fatigue curve"
    _uncensored = "failures"

    def __init__(
        self,
        load: Any,
        cycles: Any,
        runout: Any = None,
        r: float = 2,
        *,
        priors: str | Mapping[str, Any] | None = None,
        errors: str = "normal",
    ) -> None:
        loads, lives = numbers(load, "load", positive=True), numbers(cycles, "cycles", positive=True)
        flags = None if runout is None else run_outs(runout, "runout")
        same_rows(load=load, cycles=cycles, runout=runout)
        rows = as_column(load, "load").index
        self._load = pd.Series(loads, rows, name=label(load, "load"))
        self._cycles = pd.Series(lives, rows, name=label(cycles, "cycles"))
        x = pd.Series(np.log10(loads), rows, name=f"log10 {self._load.name}")
        y = pd.Series(np.log10(lives), rows, name=f"log10 {self._cycles.name}")
        super().__init__(x, y, r, flags, priors=priors, errors=errors)

    def life(self, load: Any, pof: Any = 0.01) -> Any:
        """The life by which a new specimen at this load has failed with probability ``pof``.

        It allows for both the scatter of lives and the uncertainty of the curve. It is exact, and needs
        no fit, for log-normal lives without run-outs. Arrays broadcast, and numbers give a number.
        """
        load, pof = np.broadcast_arrays(load, probabilities(pof, "pof"))
        life = _power_of_ten(self._predictive(self._design(load.ravel())).ppf(pof.ravel()))
        return life.reshape(load.shape) if load.ndim else float(life[0])

    def failure_probability(self, load: Any, cycles: Any) -> Any:
        """The probability that a new specimen at this load fails within ``cycles``: the inverse of life."""
        load, cycles = np.broadcast_arrays(load, cycles)
        share = self._predictive(self._design(load.ravel())).cdf(self._response(cycles.ravel()))
        return share.reshape(load.shape) if load.ndim else float(share[0])

    def plot(self, prob: float = 0.95, *, pof: float = 0.01, ax: Axes | None = None) -> Figure:
        """The tests, the median curve with the interval of a new life, and the design curve at ``pof``."""
        return _plots.fatigue(self, prob, pof, ax)

    def findings(self, load: Any = None, pof: float = 0.01) -> Findings:
        """The design life at each ``load`` (by default across the tests), and what the prior does to it."""
        return _findings.fatigue(self, load, pof)

    def arguments(self) -> dict[str, Any]:
        data = {"load": self._load, "cycles": self._cycles, "runout": self.censored}
        return data | {"priors": self._priors, "errors": self.errors}

    def _failed_loads(self) -> tuple[float, float]:
        """The range that the curve rests on. Run-outs alone bound it from one side only."""
        loads = self._load if self.censored.all() else self._load[~self.censored]
        return float(loads.min()), float(loads.max())

    def _design(self, x: Any) -> np.ndarray:
        loads = numbers(x if np.ndim(x) else np.atleast_1d(x), str(self._load.name), positive=True)
        low, high = self._failed_loads()
        if (outside := loads[(loads < low * (1 - 1e-9)) | (loads > high * (1 + 1e-9))]).size:
            which = "tested loads with failures" if self.censored.any() else "tested loads"
            warn(
                f"{self._load.name} = {outside[0]:g} lies outside the {which}, {low:g} to {high:g}. "
                "The answer extrapolates a straight line, which real curves do not follow.",
                ExtrapolationWarning,
            )
        return super()._design(np.log10(loads))

    def _response(self, y: Any) -> np.ndarray:
        return np.log10(numbers(np.atleast_1d(y), str(self._cycles.name), positive=True))

    def _bounds(self, median: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> pd.DataFrame:
        return super()._bounds(*map(_power_of_ten, (median, lower, upper)))


def _power_of_ten(exponent: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):  # With ν near 0 a quantile can pass the largest float.
        return 10.0**exponent

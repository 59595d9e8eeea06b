"""A user's questions about the future, checked and answered from simulated paths."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...base import ExtrapolationWarning, Priors, band_levels, numbers, refuse, warn
from ._answers import Fit
from ._data import Fleet
from ._extrapolation import Exponent, cautions, refuse_unbounded
from ._forecast import PATHS, Forecast, forecast


@dataclass(frozen=True)
class Forecaster:
    """A fit with its priors, and the default ``seed``, so that all its answers come from the same paths.

    In each method ``future`` holds the keywords of :meth:`paths`.
    """

    fit: Fit
    priors: Priors
    seed: int

    @property
    def fleet(self) -> Fleet:
        """The measured cracks."""
        return self.fit.design.fleet

    @cached_property
    def exponent(self) -> Exponent:
        """The measured exponent beside its prior."""
        return Exponent.of(self.fit, self.priors)

    def paths(
        self,
        specimen: Any,
        limit: Any,
        stress_range: Any = None,
        start: float | None = None,
        random_seed: int | np.random.Generator | None = None,
    ) -> Forecast:
        """Validate a question, and simulate paths as far as its largest ``limit``, or else to failure."""
        fleet = self.fleet
        if stress_range is not None and fleet.geometry.factor is None:
            raise ValueError(
                "A forecast under another load needs the load of the measured cracks. Build the model with "
                "'stress_range' and 'geometry'."
            )
        if start is not None and (specimen is not None or not 0 < start < fleet.geometry.end):
            raise ValueError(
                "'start' is a new crack's length. It must be above zero and inside the part, and cannot be "
                "given together with 'specimen'."
            )
        if specimen is not None:
            lengths = fleet.path(specimen).readings["length"].rename(f"length of {specimen}")
        elif start is not None:
            lengths = pd.Series([start], name="start")
        else:
            lengths = pd.concat([path.readings["length"].iloc[:1] for path in fleet.paths])
        until = None
        if limit is not None:
            limits = numbers(np.ravel(limit), "limit", positive=True)
            for each in np.unique(limits):
                fleet.units.refuse_rival(each, "limit", fleet.table["length"])
            fault = f"has already reached the limit {limits.min():g}"
            refuse(lengths, lengths >= limits.min(), fault, "Ask about a larger limit.")
            until = float(limits.max())
            refuse_unbounded(fleet, until)
        seed = self.seed_of(random_seed)
        return forecast(self.fit, self._position(specimen), until, stress_range, start, self.exponent, seed)

    def lengths(self, cycles: Any, specimen: Any, prob: float, future: Mapping[str, Any]) -> pd.DataFrame:
        """The band of the true length at these cycles or dates."""
        levels = band_levels(prob)
        paths = self.paths(specimen, None, **future)
        times = np.ravel(self.fleet.to_cycles(cycles))
        rows = [np.quantile(paths.lengths(time), levels, method="inverted_cdf") for time in times]
        table = pd.DataFrame(rows, columns=list(levels._fields))
        refuse_unbounded(self.fleet, table["median"].max())
        self.warn(table["upper"].max(), specimen, future)
        if specimen is None:
            return table

        # Before the last point the answer is the readings themselves, within their error.
        path = self.fleet.path(specimen)
        past = times < path.cycles[-1]
        if past.any():
            rng = np.random.default_rng(self.seed_of(future.get("random_seed")))
            errors = rng.normal(0, np.resize(self.fit.draws.error, PATHS))
            measured = np.interp(times[past], path.readings["cycles"], path.readings["length"])
            table.loc[past] = measured[:, None] + np.quantile(errors, levels)
        return table

    def summarise_lives(
        self, limit: Any, values: Any, summary: Callable[..., Any], specimen: Any, future: Mapping[str, Any]
    ) -> Any:
        """``summary(lives, value)``, broadcast over the limits and the values."""
        paths = self.paths(specimen, limit, **future)
        each = np.vectorize(lambda length, value: summary(paths.lives(length), value), otypes=[float])
        result = each(limit, values)
        return result if result.ndim else float(result)

    def asked_about(self, specimen: Any, limit: float) -> list[Any]:
        """The name of the ``specimen``, or else of each crack that has not reached the limit."""
        if specimen is not None:
            return [self.fleet.path(specimen).name]
        return [path.name for path in self.fleet.paths if path.readings["length"].max() < limit]

    def cautions(self, length: Any, specimen: Any, future: Mapping[str, Any]) -> list[str]:
        """What a forecast to this length takes on trust."""
        position = self._position(specimen)
        return cautions(self.fleet, self.exponent, position, np.max(length), future.get("stress_range"))

    def warn(self, length: Any, specimen: Any, future: Mapping[str, Any]) -> None:
        """Warn of each of the :meth:`cautions`."""
        for message in self.cautions(length, specimen, future):
            warn(message, ExtrapolationWarning)

    def seed_of(self, random_seed: int | np.random.Generator | None) -> int:
        """The user's seed as a number, or else the default."""
        if isinstance(random_seed, np.random.Generator):
            return int(random_seed.integers(2**32))
        return self.seed if random_seed is None else random_seed

    def _position(self, specimen: Any) -> int | None:
        return None if specimen is None else self.fleet.position(specimen)

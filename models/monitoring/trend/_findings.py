"""A trend in sentences."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...base import Findings, credible_band, some
from ._blocks import Blocks
from ._change_list import LEAST_PROBABILITY
from ._cycles import DAY, FEWEST_PERIODS, YEAR
from ._data import TrendData

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DAYS_IN = {"year": YEAR, "day": 1.0, "hour": 1 / 24, "minute": 1 / 1440, "second": 1 / DAY}
# The most changes that a headline describes, to keep it readable.
_MOST_NAMED = 4
# A change at least this probable is stated without its probability.
_CERTAIN = 0.95
# Probabilities are given in whole per cent, so a smaller one, or a smaller difference, is not mentioned.
_ONE_PER_CENT = 0.01
# In days: in a shorter record the season hardly shows.
_SHORTEST_SEASON = 30


def usual_horizon(span: float, dated: bool) -> float:
    """A quarter of the record, to one digit. With dates it is in years, and one for two years or more."""
    if dated and span >= FEWEST_PERIODS * YEAR:
        return 1.0
    size = _DAYS_IN[_unit(span / 4)] if dated else 1
    return float(f"{span / 4 / size:.1g}") * (size / YEAR if dated else 1)


def time_words(time: float, data: TrendData) -> str:
    """A length on that series' clock, as in "3 days"."""
    unit = _unit(time) if data.dated else data.time_unit.name
    count = _number(time / _DAYS_IN[unit] if data.dated else time)
    return f"1 {unit}" if count == "1" else f"{count} {unit}s"


@dataclass(frozen=True)
class LimitProbabilities:
    """The probabilities that the reading is past a limit.

    Attributes
    ----------
    limit, below
        The limit, and whether it is a lower one.
    now, within
        At the last reading, and at some time within the horizon.
    at_worst
        Within the horizon, with the covariates and cycles at their least favourable so far.
    with_changes
        Within the horizon, if changes go on coming.
    """

    limit: float
    below: bool
    now: float
    within: float
    at_worst: float
    with_changes: float


@dataclass(frozen=True, eq=False)
class Assessment:
    """What a fit has found.

    ``candidates`` are the changes of any probability, and ``state`` has draws of the present level and rate.
    ``scale`` is each block's multiple of the usual noise.
    ``worst`` is the least favourable part of the covariates and cycles so far.
    """

    readings: TrendData
    blocks: Blocks
    candidates: pd.DataFrame
    slips: pd.DataFrame
    tolerance: float
    state: np.ndarray
    scale: np.ndarray
    horizon: float
    worst: float
    chances: LimitProbabilities | None

    @property
    def changes(self) -> pd.DataFrame:
        """The changes that are more likely than not."""
        return self.candidates[self.candidates["probability"] >= 0.5]

    @property
    def moving(self) -> bool:
        """Whether the present rate is clearly not zero, and would matter over a record's length."""
        middle, low, high = credible_band(self.state[:, 1])
        return bool(low * high > 0 and abs(middle) * self.readings.span > self.tolerance)

    @property
    def headline(self) -> str:
        """Whether the limit is passed now, and then the changes, the present rate and the forecast."""
        passed = self._passed_sentence()
        forecast = "" if passed else self._limit_sentence()
        return " ".join(filter(None, [passed, self._change_sentence(), self._rate_sentence(), forecast]))

    @property
    def notes(self) -> list[str]:
        """What the reader must know beside the headline."""
        readings = self.readings
        notes = list(self.readings.notes)
        notes.append(
            "The listed changes reproduce the fitted trend to within about "
            f"{self._amount(self.tolerance, '.2g')}. Smaller changes are included in the trend and the rate, "
            "but are not listed."
        )
        if readings.periods:
            cycles = " and ".join(time_words(period, readings) for period in readings.periods)
            advice = (
                ""
                if readings.covariates
                else " Correcting with a measured temperature would be more accurate."
            )
            notes.append(f"Cycles of {cycles} were taken out.{advice}")
        if self.blocks.width:
            notes.append(
                f"The model was fitted to the means over {time_words(self.blocks.width, readings)}, so "
                "changes that are closer together than that count as one. The time of each step is found "
                "from the individual readings."
            )
        if len(self.slips):
            latest = self.slips.iloc[-1]
            notes.append(
                f"The series has {some(len(self.slips), 'slip')}, the last of "
                f"{self._amount(latest['size'], '+.2g')} at {self._when(int(latest['position']))}. A slip is "
                "a temporary jump that fades away, and is not part of the trend."
            )
        days = readings.span / (readings.day or np.inf)
        if self.chances and readings.covariates and 0 < days < YEAR:
            notes.append(
                "The forecast reuses the weather in the record, which does not cover every season. To "
                "forecast for other weather, give the covariates' values in at=."
            )
        if not readings.covariates and _SHORTEST_SEASON < days < FEWEST_PERIODS * YEAR:
            notes.append(
                "With no measured temperature and under two years of readings, seasonal movement cannot be "
                "separated from growth."
            )
        noisy = self.blocks.spread(self.scale) > 1
        if noisy.any():
            notes.append(
                f"{some(int(noisy.sum()), 'reading')}, the first at "
                f"{self._when(readings.rows[noisy.argmax()])}, are up to {self.scale.max():.0f} times as "
                "noisy as the rest, and are given less weight."
            )
        chances = self.chances
        if chances and chances.with_changes > chances.within + _ONE_PER_CENT:
            notes.append(
                "If further changes occur, as frequent and as large as those so far, the probability of "
                f"passing the limit is {_percent(chances.with_changes)}."
            )
        return notes

    def findings(self, effects: pd.DataFrame, figure: Figure) -> Findings:
        """The headline and the notes, with the tables and the figure."""
        per = self.readings.time_unit.name
        in_unit = f" in {self.readings.unit}" if self.readings.unit else ""
        lag_unit = " in hours" if self.readings.dated else ""
        changes = _compact(self.candidates)
        tables = {
            f"The changes{in_unit}, with 95 % credible intervals. Rates are per {per}.": changes,
            f"The slips (temporary jumps){in_unit}.": self.slips,
            f"The covariates' effects{in_unit} for one unit of each, and their lags{lag_unit}.": effects.drop(
                columns=effects.filter(regex="_effect_").columns
            ),
        }
        caption = (
            "The trend, its changes, and the forecast if no new change occurs. Shading shows the 95 % "
            "credible interval of each change's time."
        )
        shown = {caption: table for caption, table in tables.items() if len(table)}
        return Findings(self.headline, self.notes, shown, {caption: figure})

    def _passed_sentence(self) -> str:
        if self.chances is None:
            return ""
        latest = self.readings.values[-1]
        limit = self.chances.limit
        if not (latest < limit if self.chances.below else latest > limit):
            return ""
        side = "under" if self.chances.below else "over"
        reading = self._amount(latest, ".4g")
        return f"The latest reading, {reading}, is already {side} the limit of {self._amount(limit)}."

    def _change_sentence(self) -> str:
        readings = self.readings
        changes = self.changes
        subject = repr(readings.name)
        if readings.removed:
            subject += f", with {' and '.join(readings.removed)} taken out,"
        if changes.empty:
            return f"{subject} shows no step and no change of rate in {some(readings.rows.size, 'reading')}."
        counts = changes["kind"].value_counts()
        kinds = []
        if "step" in counts:
            kinds.append(some(counts["step"], "step"))
        if "rate" in counts:
            kinds.append(some(counts["rate"], "change") + " of rate")
        terms = [self._change_words(change) for _, change in changes.tail(_MOST_NAMED).iterrows()]
        which = f", the last {_MOST_NAMED} being" if len(changes) > _MOST_NAMED else ":"
        counted = f"{' and '.join(kinds)}{which} " if len(changes) > 1 else ""
        return f"{subject} has {counted}{'; '.join(terms)}."

    def _change_words(self, change: pd.Series) -> str:
        if change["kind"] == "rate":
            words = f"a change of rate of {change['size']:+.3g} {self._rate_unit}"
        else:
            words = (
                f"a {'gradual ' if change['gradual'] else ''}step of {self._amount(change['size'], '+.3g')}"
            )
        words += f" at {self._when(int(change['position']))}"
        if change["probability"] < _CERTAIN:
            words += f" (probability {_percent(change['probability'])})"
        return words

    def _rate_sentence(self) -> str:
        per = self._rate_unit
        middle, low, high = credible_band(self.state[:, 1] * self.readings.duration(1, "per"))
        if not self.moving:
            return f"It shows no clear growth at present (a rate of {low:.2g} to {high:.2g} {per})."
        way = "rising" if middle > 0 else "falling"
        ends = sorted(np.abs([low, high]))
        bends = self.changes.loc[self.changes["kind"] == "rate", "size"].to_numpy()[-2:]
        speeding_up = bends.size == 2 and (bends * middle > 0).all()
        faster = (
            ", and has been speeding up, although the forecast assumes a constant rate" if speeding_up else ""
        )
        # Enough digits to tell the ends of the interval apart.
        digits = int(np.clip(2 + np.log10(abs(middle) / (high - low)), 2, 5))
        size, least, most = (_number(value, digits) for value in (abs(middle), *ends))
        return f"It is now {way} by {size} {per} ({least} to {most}){faster}."

    def _limit_sentence(self) -> str:
        readings = self.readings
        chances = self.chances
        if chances is None:
            return ""
        worst = ""
        if chances.at_worst > chances.within + _ONE_PER_CENT and abs(self.worst) > self.tolerance:
            causes = " and ".join([*readings.names, "the cycles"] if readings.periods else readings.names)
            amount = self._amount(self.worst, "+.2g")
            worst = (
                f", but {_percent(chances.at_worst)} with the effect of {causes} at its worst so far "
                f"({amount})"
            )
        side = f"{'under' if chances.below else 'over'} the limit of {self._amount(chances.limit)}"
        return (
            f"If no new change occurs, the probability that a reading goes {side} within "
            f"{time_words(self.horizon, readings)} is {_percent(chances.within)}{worst}."
        )

    @property
    def _rate_unit(self) -> str:
        """Such as "mm a year"."""
        per = self.readings.time_unit.name
        return f"{self.readings.unit or ''} {'an' if per == 'hour' else 'a'} {per}".strip()

    def _amount(self, value: float, style: str = "g") -> str:
        return f"{value:{style}} {self.readings.unit or ''}".strip()

    def _when(self, row: int) -> str:
        index: Any = self.readings.index
        if index is None:
            return f"position {row:,}"
        if index.dtype.kind != "M":
            return f"{index[row]:g}" if index.dtype.kind == "f" else str(index[row])
        step = self.readings.step
        if step >= 1:
            return index[row].strftime("%Y-%m-%d")
        under_a_minute = step < 0.9 * _DAYS_IN["minute"]
        return index[row].strftime("%Y-%m-%d %H:%M:%S" if under_a_minute else "%Y-%m-%d %H:%M")


def _compact(changes: pd.DataFrame) -> pd.DataFrame:
    """The columns that fit a page."""
    where = "time" if "time" in changes else "position"
    columns = [where, "kind", "size", "size_lower", "size_upper", "probability"]
    names = {f"{where}_lower": "earliest", f"{where}_upper": "latest"}
    return changes.loc[changes["probability"] >= LEAST_PROBABILITY, [*columns, *names]].rename(columns=names)


def _unit(days: float) -> str:
    """The largest unit that this length fills, or nearly."""
    return next((unit for unit, size in _DAYS_IN.items() if days >= 0.98 * size), "second")


def _number(value: float, digits: int = 3) -> str:
    return f"{value:,.0f}" if 10 ** (digits - 1) <= value < 1e9 else f"{value:.{digits}g}"


def _percent(probability: float) -> str:
    if _ONE_PER_CENT <= probability <= 1 - _ONE_PER_CENT:
        return f"{100 * probability:.0f} %"
    return "under 1 %" if probability < _ONE_PER_CENT else "over 99 %"

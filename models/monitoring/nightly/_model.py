"""The trend model on a stream of readings, with a state that can be saved."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
import scipy

from ....datasets.columns import probabilities, warn
from ....datasets.readers.tables import find_column
from ....datasets.units import stated_unit
from ...base import ConvergenceWarning, MisfitWarning, band_levels
from ..trend import TrendChangePoints
from . import _findings, _history
from ._files import locked, staged
from ._findings import News, Night
from ._intake import Intake, as_log, first_intake, intake, normalised, stamp_of
from ._log import REPEATED, TOO_OLD, Log, labels, stamps
from ._question import Limit, Limits, check_horizon, checked_limits
from ._readings import Readings
from ._refit import Refitter, Review, fitted_rows, later_sampling, no_rows, with_sampling
from ._state import FEWEST_KEPT, Replacement, Settings, State, from_text, to_text

# The probability at which a command announces a change, as is the default of `TrendChangePoints.online`.
_THRESHOLD = 0.99
# On a first night, a change in this last share of the rows is news. Earlier ones are history.
_FIRST_NEWS_SHARE = 0.05


class OnlineTrend:
    """Steps, changes of rate, limits and sensor faults in the readings still to come.

    :meth:`TrendChangePoints.online` makes one, and :meth:`load` restores one. It keeps the recent rows: as
    many as that fit had, and at least 4,000. New rows are screened for sensor faults, and the rows kept are
    then fitted afresh. So its answers are those of a fit of those rows, in whatever chunks they came, and
    whether or not it was saved in between. Each call that brings new rows takes as long as a fit.

    Attributes
    ----------
    name, covariates
        The names of the column of readings, and of the covariates that it needs.
    unit
        The unit of the readings, if one was stated.
    latest
        The time of the last row taken.

    Examples
    --------
    >>> from strucbayes.datasets import simulate_crack_log
    >>> from strucbayes.models import TrendChangePoints
    >>> log = simulate_crack_log(40, every="4h", random_seed=1)
    >>> model = TrendChangePoints(log.width[:200], covariates=log.temperature[:200])
    >>> idata = model.fit(random_seed=1)
    >>> news = model.online().follow(log, limit=1.3)
    """

    def __init__(self, learned: Settings, state: State) -> None:
        self._settings = learned
        self._state = state
        self._refitter = Refitter()
        # The file that the state was loaded from or saved to, and what that then held.
        self._file: tuple[Path, bytes] | None = None

    @property
    def name(self) -> str:
        """Of the column of readings."""
        return str(self._state.log.table.columns[0])

    @property
    def covariates(self) -> list[str]:
        """The names of those that :meth:`update` needs."""
        return list(self._state.log.table.columns[1:])

    @property
    def unit(self) -> str | None:
        """Of the readings, if it was stated. A log that states another is converted."""
        return self._settings.unit

    @property
    def latest(self) -> Any:
        """The time of the last row taken in; without times, its position."""
        log = self._state.log
        return log.table.index[log.believed - 1]

    def update(self, chunk: Any, covariates: Any = None) -> pd.DataFrame:
        """Take the next readings. A chunk that is refused leaves the detector as it was.

        It warns of faults of the sensor, of rows that are not taken, and of a fit that cannot be trusted.

        Parameters
        ----------
        chunk
            Any number of readings, with times if the fit had them. A row that comes late is put in its
            place, and one that comes again with another reading replaces the first. A table may hold the
            covariates too, under their names.
        covariates
            A row for each reading.

        Returns
        -------
        pandas.DataFrame
            A row for each new reading that was used: its ``position``, the reading ``adjusted`` for
            covariates and cycles, the ``level`` and ``rate`` there as now known, the ``probability`` of a
            change not announced before, and ``alarm`` where one is announced. :meth:`changes` describes it.
            ``noise`` is the multiple of the usual noise about that reading.
        """
        log = as_log(chunk, covariates, self._state.log.table)
        night = self._take(intake(log, self._state, self._settings, None, whole_file=False), {})
        counts = night.counts.copy()
        seen = counts.pop(REPEATED, 0) + counts.pop(TOO_OLD, 0)
        messages = _findings.row_notes(replace(night, counts=counts))
        if seen:
            messages.append(f"{seen:,} rows are no later than the last seen, and were left out.")
        lost = night.readings.table[night.fresh].dropna(subset=self.name).isna().any(axis=1).sum()
        if lost:
            messages.append(f"A covariate is missing beside {lost:,} of the new readings.")
        if night.fresh.any():
            messages += _findings.fault_sentences(night)
        if night.failure:
            messages.append(f"The rows kept could not be fitted. {night.failure}")
        for message in messages:
            warn(message)
        if night.fit is not None and len(night.rows):
            if not night.fit.convergence():
                warn(night.fit.convergence().message, ConvergenceWarning)
            if not night.fit.check():
                warn(night.fit.check().message, MisfitWarning)
        return night.rows

    def follow(
        self,
        log: pd.DataFrame,
        limit: Limits = None,
        horizon: Any = None,
        below: bool = False,
        *,
        time: str | Literal[False] | None = None,
        **sampling: Any,
    ) -> News:
        """Take the rows of a log that are new, and say what they show.

        Parameters
        ----------
        log
            It has the column and the covariates under their names. Its end is enough.
        limit, horizon, below
            As for :meth:`TrendChangePoints.exceedance`. The limit is on the reading itself, and may be a
            pair of a lower and an upper one.
        time
            The column of times, if it is not found by its type or name.
        **sampling
            Keywords of ``fit``, in place of the first fit's.

        Returns
        -------
        Findings
            With ``alarms``: a sentence for each of ``"past its limit"``, ``"sensor fault"``, ``"new
            change"`` and ``"not fitted"`` that applies. ``fit`` is the fit of the rows kept.
        """
        limits = checked_limits(limit, below)
        before = self._state
        check_horizon(horizon, before.log)
        try:
            night = self._take(intake(log, before, self._settings, time, whole_file=True), sampling)
            return self._news(night, limits, horizon)
        except BaseException:  # Rows that were not reported must be new again next time.
            self._state = before
            raise

    def replace_gauge(self, time: Any, offset: float | None = None) -> None:
        """Declare that the readings from this time or position on come from a new gauge.

        The step there is then no change of the structure. The new readings are shifted to continue the old
        ones, so a limit keeps its meaning. Declaring the same replacement again does nothing.

        Parameters
        ----------
        offset
            How much more the new gauge reads than the old one would. By default it is the step that a fit
            finds there, once the new gauge has five readings.
        """
        index = self._state.log.table.index
        stamp = stamp_of(time, index)
        if offset is not None and not np.isfinite(offset):
            raise ValueError(f"'offset' must be a finite number, but is {offset!r}.")
        declared = {each.time: each for each in self._state.replacements}
        if stamp in declared and offset is None:
            return
        if stamp <= stamps(index)[0] and offset is None:
            raise ValueError(
                f"The rows kept begin at {_findings.when(index[0])}, so the old gauge has none from which to "
                f"find the offset of a replacement at {time}. Check that time."
            )
        declared[stamp] = Replacement(stamp, offset)
        self._state = replace(self._state, replacements=tuple(declared[key] for key in sorted(declared)))

    def changes(self) -> pd.DataFrame:
        """The changes announced since the first fit that still stand, as the latest fit gives them.

        ``announced`` is the position of the alarm: the first row of its chunk that surely follows the change.
        """
        table = self.history()
        return table.dropna(subset="announced").astype({"announced": int}).reset_index(drop=True)

    def history(self) -> pd.DataFrame:
        """Every change that stands, announced or not: the latest fit's, and those in rows now dropped."""
        standing = [change for change in self._state.changes if not change.withdrawn]
        return _history.as_table(standing, self._state.log.table.index)

    def rate(self, prob: float = 0.95) -> pd.Series:
        """The present rate, as :meth:`TrendChangePoints.rate` gives it."""
        first_fit = self._state.first_fit
        if first_fit is None or not first_fit.is_adjusted(self._state.log.table.index).all():
            return self._present_fit().rate(prob)
        rate: Any = scipy.stats.norm(first_fit.rate, first_fit.rate_sd)
        summary = {name: rate.ppf(level) for name, level in band_levels(prob)._asdict().items()}
        return pd.Series(summary | {"rising": rate.sf(0)}, name="rate", dtype=float)

    def exceedance(self, limit: float, horizon: Any, *, below: bool = False) -> float:
        """The probability that the reading is past ``limit`` from now to ``horizon``, if no change comes."""
        (checked,) = checked_limits(limit, below)
        readings = Readings.of(self._state)
        if checked.is_passed_by(readings.series.iloc[readings.last_reading]):
            return 1.0
        first_fit = self._state.first_fit
        if (
            first_fit is not None
        ):  # The fit is of adjusted readings, so allow for the worst that was taken out.
            environment = first_fit.environment(readings.table)
            season = np.abs(first_fit.cycle).sum()
            limit -= min(np.nanmin(environment), -season) if below else max(np.nanmax(environment), season)
        return float(self._present_fit().exceedance(limit, horizon, below=below))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole state to a JSON file. It refuses if another run has saved there since the load."""
        path = Path(path).resolve()
        with locked(path):
            if self._file and self._file[0] == path and path.exists() and path.read_bytes() != self._file[1]:
                raise ValueError(
                    f"Another run has saved {path} since it was loaded, and its work would be lost. Load it "
                    "again, and give it the rows again."
                )
            text = self.to_json()
            with staged({path: text}):
                self._file = path, text.encode()

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """The detector that :meth:`save` wrote."""
        content = Path(path).read_bytes()
        detector = cls.from_json(content, path)
        detector._file = Path(path).resolve(), content
        return detector

    def to_json(self) -> str:
        """The text that :meth:`save` writes, to keep elsewhere than in a file."""
        return to_text(self._settings, self._state)

    @classmethod
    def from_json(cls, text: str | bytes, source: object = "The text") -> Self:
        """The detector of :meth:`to_json`. ``source`` names the text in an error."""
        return cls(*from_text(text, source))

    def _take(self, taken: Intake, sampling: Mapping[str, Any], is_first: bool = False) -> Night:
        """Fit the rows of a state that has fresh ones, and make that state the detector's."""
        state, fresh, counts = taken
        settings = with_sampling(self._settings, sampling)
        believed = state.log.believed
        index = state.log.table.index
        # Rows that were held back are fresh once they are believed.
        later = index[:believed] > self.latest
        fresh = fresh[:believed] | later
        first_new = int((1 - _FIRST_NEWS_SHARE) * believed) if is_first else believed - int(later.sum())
        failure = ""
        try:
            state = self._refitter.with_offsets(state, settings)
            review = self._refitter.review(state, settings, Readings.of(state), fresh, first_new)
        except ValueError as error:  # The limit and the sensor are still to be reported.
            review = Review(state.changes, no_rows(index), None)
            failure = str(error)
        if is_first:
            review = review._replace(changes=_history.announced_from(review.changes, first_new))
        log = state.log.rows(max(believed - settings.capacity, 0), believed + settings.capacity)
        self._state = replace(state, log=log, changes=review.changes)
        readings = Readings.of(state)
        return Night(
            readings=readings,
            fresh=fresh,
            counts=counts,
            held=index[believed:],
            announced=_history.newly_announced(state.changes, review.changes),
            withdrawn=_history.newly_withdrawn(state.changes, review.changes),
            pending=_history.pending(
                review.changes, readings.dropped, believed, readings.dropped + first_new
            ),
            rows=review.rows,
            fit=review.fit,
            failure=failure,
            is_first=is_first,
        )

    def _present_fit(self) -> TrendChangePoints:
        table = fitted_rows(self._state, Readings.of(self._state).table)
        return self._refitter.fit(table, self._state, self._settings)

    def _news(self, night: Night, limits: list[Limit], horizon: Any) -> News:
        first_fit = self._state.first_fit
        index = night.readings.raw.index
        adjusted = first_fit.is_adjusted(index) if first_fit else None
        found = _findings.news(night, limits, horizon, self.unit, adjusted)
        found.tables = _findings.history_tables(self._state.changes, index)
        for each in self._state.replacements:
            if each.offset is not None:
                since = _findings.when(labels([each.time], index)[0])
                shift = f"are shifted by {-each.offset:+.4g}, to continue the old gauge's"
                found.notes.append(f"The readings from {since} on {shift}.")
        return found


def start_detector(fit: TrendChangePoints, threshold: float) -> OnlineTrend:
    """The detector at a fit's last row."""
    threshold = float(probabilities(threshold, "threshold"))
    sampling = later_sampling(fit)
    options = fit.arguments()
    series = options.pop("series")
    covariates = options.pop("covariates")
    unit = options.pop("unit")
    priors = options.pop("priors").to_record()
    # The user's own choices are kept. What the model chose from these rows, it chooses anew from the next.
    automatic: dict[str, Any] = options | {"cycles": "auto"}
    plain = TrendChangePoints(series, covariates=covariates, **automatic)
    if np.array_equal(plain.arguments()["cycles"], options["cycles"]):
        options["cycles"] = "auto"
    else:
        plain = TrendChangePoints(series, covariates=covariates, **options)
    numbers = priors["numbers"]
    priors["numbers"] = {
        name: value for name, value in numbers.items() if not np.allclose(value, plain.priors[name], atol=0)
    }

    columns = {str(series.name): series.to_numpy()}
    if covariates is not None:
        columns |= {str(name): column.to_numpy() for name, column in covariates.items()}
    table = pd.DataFrame(columns, normalised(series.index))
    found = _history.listed(fit.changes(), table.index, 0)
    changes = tuple(replace(change, settled=change.probability >= threshold) for change in found)
    state = State(Log(table, np.arange(len(table))), changes)
    settings = Settings(max(len(table), FEWEST_KEPT), threshold, options, sampling, priors, unit=unit)
    detector = OnlineTrend(settings, state)
    detector._refitter.latest = fitted_rows(state, table), fit
    return detector


def first_night(
    log: pd.DataFrame,
    names: list[str],
    sampling: Mapping[str, Any],
    *,
    family: type[TrendChangePoints] = TrendChangePoints,
    cycles: Any = "auto",
    keep_codes: bool = False,
    replaced: Iterable[Any] = (),
    time: str | Literal[False] | None = None,
    limit: Limits = None,
    horizon: Any = None,
    below: bool = False,
) -> tuple[OnlineTrend, News]:
    """A new detector for the column and the covariates of these ``names``, and what their log shows.

    The rows are screened as on any later night before they are fitted by that ``family``.
    """
    limits = checked_limits(limit, below)
    taken = first_intake(log, names, time, keep_codes)
    check_horizon(horizon, taken.state.log)
    settings = Settings(
        capacity=max(taken.state.log.believed, FEWEST_KEPT),
        threshold=_THRESHOLD,
        options={"cycles": cycles},
        keep_codes=keep_codes,
        unit=stated_unit(find_column(log, names[0]).name, log.attrs),
    )
    detector = OnlineTrend(settings, taken.state)
    for each in replaced:
        detector.replace_gauge(each)
    detector._refitter.family = family
    night = detector._take(taken._replace(state=detector._state), sampling, is_first=True)
    detector._refitter.family = TrendChangePoints
    if night.fit is not None:
        detector._settings = replace(settings, sampling=later_sampling(night.fit))
    return detector, detector._news(night, limits, horizon)

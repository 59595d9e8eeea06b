"""What a night has to say: first the limit, then the sensor, and then the structure."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ...base import Findings, some
from ..trend import TimeUnit, TrendChangePoints
from ._history import Change, as_table
from ._log import labels, stamps, usual_step
from ._question import Limit
from ._readings import FEWEST_FOR_OFFSET, Readings

# The kinds of alarm, the gravest first.
PAST_LIMIT = "past its limit"
SENSOR_FAULT = "sensor fault"
NEW_CHANGE = "new change"
NOT_FITTED = "not fitted"
ALARMS = (PAST_LIMIT, SENSOR_FAULT, NEW_CHANGE, NOT_FITTED)
# The most new changes that a headline describes, to keep it readable.
_MOST_NAMED = 4
# This many missing values at the end are an outage. Fewer are a logger's usual losses.
_OUTAGE_ROWS = 3
# In usual steps: a reading is overdue this long after the last one.
_OVERDUE_STEPS = 1.5
# The noise is mentioned if it was this many times the usual, as in the variance model, ...
_RAISED_NOISE = 3
# ... in more readings than this and than 1 % of the new ones, so that a few spikes do not count.
_FEWEST_RAISED = 9


@dataclass(frozen=True, eq=False)
class Night:
    """What became of one log.

    Attributes
    ----------
    readings
        The rows kept and the new ones, before the oldest were dropped.
    fresh
        Which of them are new or revised.
    counts
        The rows of the log that were not simply new, by what became of them.
    held
        The times of the rows that are held back as beyond a jump of the clock.
    announced, withdrawn
        The changes that were so tonight.
    pending
        The recent changes that are listed, but are not probable enough to be announced.
    rows
        The table of ``OnlineTrend.update``.
    fit, failure
        The fit of the rows kept, or else why there is none.
    is_first
        Whether the state is new. Its rows are then history, and only their end can raise an alarm.
    """

    readings: Readings
    fresh: np.ndarray
    counts: Counter[str]
    held: pd.Index
    announced: Sequence[Change]
    withdrawn: Sequence[Change]
    pending: Sequence[Change]
    rows: pd.DataFrame
    fit: TrendChangePoints | None
    failure: str
    is_first: bool

    @property
    def watched(self) -> np.ndarray:
        """The rows that can raise an alarm of the limit or the sensor."""
        return np.arange(self.fresh.size) >= self.fresh.size - _OUTAGE_ROWS if self.is_first else self.fresh


@dataclass
class News(Findings):
    """A night's findings.

    Attributes
    ----------
    alarms
        The sentence for each of ``"past its limit"``, ``"sensor fault"``, ``"new change"`` and ``"not
        fitted"`` that applies, in that order. It is empty after a quiet night.
    may_have_changed
        Whether a recent change is more likely than not, but has not reached the alarm's threshold.
    fit
        The fit of the rows kept, with its verdicts, or ``None`` if they could not be fitted.
    reading, time
        The last reading that can be trusted, and its time.
    exceedance
        The probability of passing a limit within the horizon, if a limit was given.
    limit, horizon
        The limit that is likeliest to be passed, and the horizon as it was given.
    row_notes
        Those of the notes that count the rows which were not simply taken.
    """

    alarms: dict[str, str] = field(default_factory=dict)
    fit: TrendChangePoints | None = None
    reading: float = np.nan
    time: Any = None
    exceedance: float = np.nan
    limit: float | None = None
    horizon: Any = None
    row_notes: list[str] = field(default_factory=list)
    may_have_changed: bool = False


def news(
    night: Night, limits: Sequence[Limit], horizon: Any, unit: str | None, adjusted: np.ndarray | None
) -> News:
    """The findings, without figures or the history of changes.

    ``adjusted`` marks the rows from a state in format 1, while the fit is of adjusted readings.
    """
    series = night.readings.series
    trusted = (series if adjusted is None else series.mask(adjusted)).dropna()
    recent = series[night.watched].dropna()
    limit_sentence, is_passed = _limit_words(trusted, recent, limits, unit)
    alarms = {
        PAST_LIMIT: limit_sentence if is_passed else "",
        SENSOR_FAULT: " ".join(fault_sentences(night)),
        NEW_CHANGE: _change_words(night, unit) if night.announced else "",
        NOT_FITTED: night.failure and f"The rows kept could not be fitted. {night.failure}",
    }
    found = News("", row_notes(night), alarms={kind: words for kind, words in alarms.items() if words})
    found.row_notes = row_notes(night)
    found.horizon = horizon
    found.may_have_changed = bool(night.pending)
    if len(trusted):
        found.reading = float(trusted.iloc[-1])
        found.time = trusted.index[-1]
    words = [limit_sentence, alarms[SENSOR_FAULT], alarms[NOT_FITTED]]

    fit = night.fit
    if fit is not None:
        # The forecast is of the likelier limit, and is left out once the reading is past one.
        open_limits = [] if adjusted is not None else limits
        assessments = [fit.assessment(limit.value, horizon, limit.below) for limit in open_limits]
        chances = [each.chances.within if each.chances else 0.0 for each in assessments]
        if chances:
            found.exceedance = max(chances)
            found.limit = limits[int(np.argmax(chances))].value
        if assessments and not any(limit.is_passed_by(found.reading) for limit in limits):
            assessment = assessments[int(np.argmax(chances))]
        else:
            assessment = fit.assessment(None, horizon)
        words += [
            _doubt(fit),
            _change_words(night, unit),
            *_withdrawn_words(night, unit),
            _noise_words(night),
        ]
        words.append(f"Over the {some(len(fit.series), 'row')} kept: {assessment.headline}")
        found.notes += assessment.notes
        found.fit = fit
    if adjusted is not None:
        found.notes.append(
            "This state file comes from an earlier version, which kept few rows. Until enough new rows have "
            "arrived, the readings are corrected with the first fit's covariate effects and cycles, and the "
            "probability of passing a limit is not forecast. To restore the forecast now, give the whole log "
            "once."
        )
    found.headline = " ".join(filter(None, words))
    return found


def fault_sentences(night: Night) -> list[str]:
    """The faults of the sensor and of its covariates that show in the new rows."""
    readings = night.readings
    fresh = night.watched
    index = readings.raw.index
    if not fresh.any():
        if _is_not_yet_due(index):
            return []
        return [f"Sensor fault: {readings.series.name!r} has no new reading since {when(index[-1])}."]
    sentences = []
    for name, faults in readings.faults.items():
        values = readings.raw[name].to_numpy()
        if (faults.stuck & fresh).any():
            last = np.flatnonzero(faults.stuck & fresh)[-1]
            first = np.flatnonzero(~faults.any[:last])[-1]
            state = "is stuck" if faults.any[last:].all() else f"was stuck, until {when(index[last])},"
            sentences.append(f"Sensor fault: {name!r} {state} at {values[last]:g} from {when(index[first])}.")
        rows = np.flatnonzero(faults.impossible & fresh)
        if rows.size:
            sentences.append(
                f"Sensor fault: {name!r} has {some(rows.size, 'impossible value')}, the first being "
                f"{values[rows[0]]:g} at {when(index[rows[0]])}."
            )
        missing = faults.missing[fresh]
        if missing.mean() > 0.5 or missing[-_OUTAGE_ROWS:].all():
            sentences.append(
                f"Sensor fault: {name!r} is missing, or a logger's code for a gap, in {missing.sum():,} of "
                f"{some(missing.size, 'new row')}."
            )
    return sentences


def row_notes(night: Night) -> list[str]:
    """A count of every row that was not simply taken as a new reading."""
    notes = [f"Rows that {fate}: {count:,}." for fate, count in night.counts.items()]
    if len(night.held):
        notes.append(
            f"Rows that are held back, since their times lie far ahead of the others: {len(night.held):,}, "
            f"from {when(night.held[0])}. They will be used if the log continues from that time."
        )
    for name, faults in night.readings.faults.items():
        for fault, rows in faults._asdict().items():
            count = np.count_nonzero(rows & night.fresh)
            if count:
                notes.append(f"New values of {name!r} that are {fault}, and were left out: {count:,}.")
    if night.readings.waiting.any():
        notes.append(
            f"Readings of the new gauge that are held back until there are {FEWEST_FOR_OFFSET} from which to "
            f"estimate its offset: {night.readings.waiting.sum():,}."
        )
    return notes


def history_tables(changes: Sequence[Change], like: pd.Index) -> dict[str, pd.DataFrame]:
    """The changes that stand and those that were withdrawn, by caption."""
    where = "position" if like.dtype.kind == "i" else "time"
    columns = [where, "kind", "size", "size_lower", "size_upper", "probability", "announced"]
    standing = [change for change in changes if not change.withdrawn]
    withdrawn = [change for change in changes if change.withdrawn and change.announced is not None]
    tables = {
        f"The changes so far, with 95 % credible intervals. Rates are per {_per(like)}.": standing,
        "Changes that were announced, and that the latest fit no longer lists.": withdrawn,
    }
    return {caption: as_table(rows, like)[columns] for caption, rows in tables.items() if rows}


def when(time: Any) -> str:
    """A row's label in words."""
    if isinstance(time, pd.Timestamp):
        return f"{time:%Y-%m-%d %H:%M:%S}".removesuffix(":00").removesuffix(" 00:00")
    if isinstance(time, int | np.integer):
        return f"position {time:,}"
    return f"{time:g}" if isinstance(time, float) else str(time)


def _limit_words(
    trusted: pd.Series, recent: pd.Series, limits: Sequence[Limit], unit: str | None
) -> tuple[str, bool]:
    """Where the reading stands, and whether it is past a limit or has been in the new rows."""
    if not limits or trusted.empty:
        return "", False
    latest = f"{trusted.name!r} reads {_amount(trusted.iloc[-1], unit)} at {when(trusted.index[-1])}"
    for limit in limits:
        if limit.is_passed_by(trusted.iloc[-1]):
            return f"{latest}, and is {_side(limit, unit)} now.", True
    for limit in limits:
        beyond = recent[limit.is_passed_by(recent)]
        if len(beyond):
            worst = beyond.idxmin() if limit.below else beyond.idxmax()
            words = (
                f"{latest}, but was {_side(limit, unit)} in {some(len(beyond), 'new reading')}, reaching "
                f"{_amount(beyond[worst], unit)} at {when(worst)}."
            )
            return words, True
    values = " and ".join(_amount(limit.value, unit) for limit in limits)
    return f"{latest}, which is within the limit{'s' if len(limits) > 1 else ''} of {values}.", False


def _doubt(fit: TrendChangePoints) -> str:
    if not fit.convergence():
        return "Do not rely on what follows: the fit has not converged."
    failed = "; ".join(check.name for check in fit.check().failed)
    return f"Do not rely on what follows: the model does not suit the data ({failed})." if failed else ""


def _change_words(night: Night, unit: str | None) -> str:
    name = night.readings.series.name
    readings = some(len(night.rows), "new reading")
    like = night.readings.raw.index
    if not night.announced:
        if night.is_first:
            return ""
        if night.rows.empty:
            return f"{name!r} has no new reading that can be used, so its present condition is unknown."
        if not night.pending:
            return f"{name!r} shows no new step and no new change of rate in {readings}."
        likeliest = max(night.pending, key=lambda change: change.probability)
        return (
            f"{name!r} may have changed: {_describe(likeliest, like, unit)} has a probability of "
            f"{100 * likeliest.probability:.1f} %, which is under the alarm's threshold."
        )
    terms = [_describe(change, like, unit) for change in night.announced[-_MOST_NAMED:]]
    which = f", the last {_MOST_NAMED} being" if len(night.announced) > _MOST_NAMED else ":"
    count = len(night.announced)
    what = some(count, "recent change") if night.is_first else f"{some(count, 'new change')} in {readings}"
    return f"{name!r} has {what}{which} {'; '.join(terms)}."


def _withdrawn_words(night: Night, unit: str | None) -> list[str]:
    like = night.readings.raw.index
    return [f"The fit no longer lists {_describe(change, like, unit)}." for change in night.withdrawn]


def _noise_words(night: Night) -> str:
    raised = int((night.rows["noise"] > _RAISED_NOISE).sum())
    if night.is_first or raised <= max(_FEWEST_RAISED, len(night.rows) // 100):
        return ""
    return f"The noise was over {_RAISED_NOISE} times the usual in {some(raised, 'reading')}."


def _describe(change: Change, like: pd.Index, unit: str | None) -> str:
    size = _amount(change.size, unit, "+.3g")
    what = (
        f"a step of {size}"
        if change.kind == "step"
        else f"a change of rate of {size} {'an' if _per(like) == 'hour' else 'a'} {_per(like)}"
    )
    return f"{what} at about {when(labels([change.time], like)[0])}"


def _per(like: pd.Index) -> str:
    return TimeUnit.of(None if like.dtype.kind == "i" else like, {}).name


def _side(limit: Limit, unit: str | None) -> str:
    return f"{'under' if limit.below else 'over'} the limit of {_amount(limit.value, unit)}"


def _amount(value: float, unit: str | None, style: str = "g") -> str:
    return f"{value:{style}} {unit or ''}".strip()


def _is_not_yet_due(index: pd.Index) -> bool:
    """Whether the next row cannot be expected yet, as when a weekly log is looked at every night."""
    if not isinstance(index, pd.DatetimeIndex):
        return False
    microseconds_since = (pd.Timestamp.now(index.tz) - index[-1]) / pd.Timedelta(microseconds=1)
    return bool(0 <= microseconds_since < _OVERDUE_STEPS * usual_step(stamps(index)))

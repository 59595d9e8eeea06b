"""The changes that successive fits have listed, so that each is announced once.

Where the latest fit has rows, its list is the list: an earlier entry only says whether a change is news.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields, replace

import numpy as np
import pandas as pd

from ._log import labels, stamps, usual_step

# The changes that the state keeps, so that its size is bounded.
_MOST_KEPT = 500
# A change in this last share of the rows is recent. One that a fit newly sees before that is a revision.
_RECENT_SHARE = 0.25
# Once rows have been dropped, a fit has too few before this first share of its own to judge a change there.
_EDGE_SHARE = 0.1
# In usual steps: two fits that place a step this far apart mean the same one.
_SAME_STEP = 3
# The same for a change of rate, as a share of the time since it. A gradual bend has no sharp date.
_SAME_BEND = 0.25
_ENDS = ("", "_lower", "_upper")


@dataclass(frozen=True)
class Change:
    """A row of ``TrendChangePoints.changes``, with positions from the first row ever and times as stamps.

    Attributes
    ----------
    settled
        Whether it has been announced, or is too old to be.
    announced
        The position of its alarm, if it had one.
    withdrawn
        Whether the latest fit no longer lists it. It is kept, so as not to be announced twice.
    """

    position: int
    kind: str
    size: float
    probability: float
    size_lower: float
    size_upper: float
    position_lower: int
    position_upper: int
    time: float
    time_lower: float
    time_upper: float
    settled: bool = False
    announced: int | None = None
    withdrawn: bool = False


def listed(table: pd.DataFrame, index: pd.Index, dropped: int) -> list[Change]:
    """A fit's table of changes, given the ``index`` of its rows and the number ``dropped`` before them."""
    times = stamps(index)
    changes = []
    for row in table.to_dict("records"):
        values = {name: row[name] for name in ("kind", "size", "probability", "size_lower", "size_upper")}
        for end in _ENDS:
            values[f"position{end}"] = dropped + int(row[f"position{end}"])
            values[f"time{end}"] = float(times[row[f"position{end}"]])
        changes.append(Change(**values))
    return changes


def announced_from(changes: Sequence[Change], position: int) -> tuple[Change, ...]:
    """The changes, with no alarm for those that surely lie before that position."""
    return tuple(
        each if each.position_upper >= position else replace(each, announced=None) for each in changes
    )


def revised(
    known: Sequence[Change],
    found: Sequence[Change],
    index: pd.Index,
    dropped: int,
    first_new: int,
    threshold: float,
    replacements: Sequence[float],
) -> tuple[Change, ...]:
    """The history after a fit has ``found`` these changes.

    Parameters
    ----------
    index, dropped
        The times of the fit's rows, and the number of rows before them.
    first_new
        The position of the first row that no earlier fit had.
    threshold
        The probability at which a change is announced.
    replacements
        The stamps of the first readings of new gauges. A step there is the gauge's.
    """
    times = stamps(index)
    step = usual_step(times)
    edge = times[int(_EDGE_SHARE * times.size)] if dropped else -np.inf
    # New rows are always judged, even if few rows come before them.
    edge = min(edge, times[min(max(first_new - dropped - 1, 0), times.size - 1)])
    recent = _first_recent(dropped, times.size, first_new)
    matches = _matches(known, found, step, times[-1])

    history = []
    for i, change in enumerate(found):
        if change.kind == "step" and any(abs(change.time - at) <= _SAME_STEP * step for at in replacements):
            continue
        if i in matches:
            earlier = known[matches[i]]
            if earlier.time < edge:
                history.append(earlier)
                continue
            change = replace(change, settled=earlier.settled, announced=earlier.announced)
        elif change.time < edge:
            continue
        if not change.settled and change.probability >= threshold:
            alarm = max(change.position_upper, first_new) if change.position_upper >= recent else None
            change = replace(change, settled=True, announced=alarm)
        history.append(change)
    for j, earlier in enumerate(known):
        if j in matches.values():
            continue
        if earlier.time < edge:
            history.append(earlier)
        elif earlier.settled:
            history.append(replace(earlier, withdrawn=True))
    return tuple(sorted(history, key=lambda change: change.time)[-_MOST_KEPT:])


def pending(changes: Sequence[Change], dropped: int, rows: int, first_new: int) -> list[Change]:
    """The changes that are not probable enough to be announced, and recent enough that they still may be."""
    recent = _first_recent(dropped, rows, first_new)
    return [change for change in changes if not change.settled and change.position_upper >= recent]


def _first_recent(dropped: int, rows: int, first_new: int) -> int:
    """The position from which a change is news, in a fit of so many ``rows``."""
    return min(dropped + int((1 - _RECENT_SHARE) * rows), first_new)


def newly_announced(earlier: Sequence[Change], later: Sequence[Change]) -> list[Change]:
    """The changes that the later history has announced, and the earlier had not."""
    known = {(change.kind, change.announced) for change in earlier}
    return [each for each in later if each.announced is not None and (each.kind, each.announced) not in known]


def newly_withdrawn(earlier: Sequence[Change], later: Sequence[Change]) -> list[Change]:
    """The announced changes that stood in the earlier history, and do not in the later."""
    stood = {(change.kind, change.announced) for change in earlier if not change.withdrawn}
    gone = [change for change in later if change.withdrawn and change.announced is not None]
    return [change for change in gone if (change.kind, change.announced) in stood]


def as_table(changes: Sequence[Change], like: pd.Index) -> pd.DataFrame:
    """With the columns of ``TrendChangePoints.changes``, and ``announced``."""
    table = pd.DataFrame(map(asdict, changes), columns=[field.name for field in fields(Change)])
    types = dict.fromkeys(["size", "size_lower", "size_upper", "probability"], float)
    table = table.astype(types | {f"position{end}": int for end in _ENDS} | {"announced": "Int64"})
    times = [f"time{end}" for end in _ENDS]
    table = table.drop(columns=["settled", "withdrawn"])
    if like.dtype.kind == "i":
        return table.drop(columns=times)
    return table.assign(**{name: labels(table[name], like) for name in times})


def _matches(known: Sequence[Change], found: Sequence[Change], step: float, now: float) -> dict[int, int]:
    """For each found change that is a known one, that one's index. The nearest pairs are matched first."""
    pairs = []
    for i, new in enumerate(found):
        for j, old in enumerate(known):
            slack = _SAME_STEP * step
            if new.kind == "rate":
                slack = max(slack, _SAME_BEND * (now - max(new.time, old.time)))
            overlap = new.time_lower - slack <= old.time_upper and old.time_lower <= new.time_upper + slack
            if new.kind == old.kind and new.size * old.size > 0 and overlap:
                pairs.append((abs(new.time - old.time), i, j))
    matches: dict[int, int] = {}
    for _, i, j in sorted(pairs):
        if i not in matches and j not in matches.values():
            matches[i] = j
    return matches

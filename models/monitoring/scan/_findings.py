"""What a report says about a scan, from its tables."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ....datasets.readers.tables import listed
from ...base import CANNOT_TELL, FAILED, PASSED, Check, Checks, some
from ...campaign import SKIPPED
from ..detectors import BAYES
from ._movements import MONITOR
from ._sequences import UNCONVERGED

# The most rows in a report's table of sequences or jumps, and in its other tables. The files hold them all.
_MOST_RANKED = 20
_MOST_ROWS = 100
# The sensors whose findings stand in the headline. Each takes several sentences.
_MOST_NAMED = 2
# A probability of passing a limit is mentioned from 1 %, the least that a finding gives as a number.
_NOTABLE_EXCEEDANCE = 0.01


def most_moved(sensors: pd.DataFrame) -> pd.DataFrame:
    """The sensors that were followed: first those likely to pass their limit, then those that move."""
    followed = sensors[sensors["rate"].notna()]
    order = followed.assign(exceedance=followed["exceedance"].fillna(0) >= _NOTABLE_EXCEEDANCE)
    order = order.sort_values(["exceedance", "moving", "changes"], ascending=False, kind="stable")
    return followed.loc[order.index]


def movement_sentences(sensors: pd.DataFrame) -> str:
    """What the monitor found of steps and growth, if it was run."""
    if sensors.empty:
        return ""
    followed = most_moved(sensors)
    moved = followed[
        followed["moving"] | (followed["changes"] > 0) | (followed["exceedance"] >= _NOTABLE_EXCEEDANCE)
    ]
    lost = len(sensors) - len(followed)
    rest = f" {some(lost, 'sensor')} could not be analysed for steps and growth." if lost else ""
    if followed.empty:
        return rest.strip()
    if moved.empty:
        return f"No step, change of rate or growth was found in {some(len(followed), 'sensor')}.{rest}"
    more = (
        f" See the table for {some(len(moved) - _MOST_NAMED, 'more sensor')}."
        if len(moved) > _MOST_NAMED
        else ""
    )
    return f"{' '.join(moved['finding'][:_MOST_NAMED])}{more}{rest}"


def jump_sentence(jumps: pd.DataFrame, changes: pd.DataFrame) -> str:
    """The largest jump, unless the monitor has a step of that sensor in that file."""
    steps = {(row["file"], row["column"]) for row in changes.to_dict("records") if row["kind"] == "step"}
    rest = [row for row in jumps.to_dict("records") if (row["file"], row["column"]) not in steps]
    if not rest:
        return ""
    largest = max(rest, key=lambda row: abs(row["size"]))
    when = f"position {largest['position']}" if pd.isna(largest["time"]) else largest["time"]
    more = f", the largest of {len(rest):,} jumps" if len(rest) > 1 else ""
    column = largest["column"]
    size = largest["size"]
    file = largest["file"]
    return f"The level of {column} jumps by {size:+.3g} at {when} in {file}{more}."


def noise_sentences(coverage: pd.DataFrame) -> str:
    """The anomalous sequences."""
    scanned = coverage[coverage["readings"] > 0]
    if scanned.empty:
        return "Nothing could be scanned."
    files = scanned["file"].nunique()
    given = coverage["file"].nunique()
    where = f"a scan of {some(scanned['column'].nunique(), 'sensor')} and "
    where += some(given, "file") if files == given else f"{files:,} of {given:,} files"
    count = scanned["sequences"].sum()
    if not count:
        return f"No anomalous sequence was found in {where}: no long stretch of raised noise."
    most = scanned.groupby("column", sort=False)[["anomalous", "readings"]].sum()
    shares = most["anomalous"] / most["readings"]
    return (
        f"{some(count, 'anomalous sequence')} in {where}. The most affected sensor is {shares.idxmax()}, "
        f"with {100 * shares.max():.3g} % of its readings flagged."
    )


def notes(given: Mapping[str, Any], coverage: pd.DataFrame, ignored: list[str]) -> list[str]:
    """What the answer rests on."""
    if given["method"] == MONITOR:
        notes = [
            "Steps and growth are estimated from all of a sensor's files, joined in time. Readings under "
            "five minutes apart are first reduced to medians, and their noise is then analysed in each file "
            "separately.",
            "Anomalous means a volatility (the noise's standard deviation) of at least 3 times the usual "
            "one. It must last for 80 readings, or for an eighth of the series if that is fewer.",
        ]
    elif given["method"] == BAYES:
        usual = "the record's own usual one" if given["usual"] is None else "the usual one that you gave"
        notes = [
            f"Anomalous means a volatility (the noise's standard deviation) of at least {given['factor']:g} "
            f"times {usual}, for at least {given['min_length']} readings, with a probability of "
            f"{given['threshold']:g} or more."
        ]
    else:
        notes = [
            f"{given['method'].upper()} judges each record against itself alone, so it may flag an "
            "ordinary day. It gives no probabilities."
        ]
        mostly_flagged = int((2 * coverage["anomalous"] > coverage["readings"]).sum())
        if mostly_flagged:
            notes.append(
                f"The detector flags over half the readings in {some(mostly_flagged, 'record')}. That "
                "usually means that it has split the ordinary noise of a quiet day into two groups. Check "
                "those records with the Bayesian model."
            )
    if given["method"] != MONITOR:
        notes.append(
            "Each column of each file is analysed separately, so a sequence ends where its file does. Steps "
            "between files and slow growth are not detected. To find them, scan with --method monitor."
        )
    if ignored:
        notes.append(
            f"These columns hold text or counters, and were not treated as sensors: {listed(ignored)}."
        )
    return notes


def trouble(problems: pd.DataFrame, errors: pd.DataFrame, statuses: list[str]) -> str:
    """How much went wrong, and the first error or warning."""
    if problems.empty:
        return ""
    files = errors["file"].nunique()
    unconverged = statuses.count(UNCONVERGED)
    skipped = statuses.count(SKIPPED)
    counts = {
        f"{some(files, 'file')} failed in whole or in part": files,
        f"{some(unconverged, 'fit')} did not converge": unconverged,
        f"{some(skipped, 'record')} had to be skipped": skipped,
    }
    first = (errors if len(errors) else problems).iloc[0]
    summary = "".join(f"{text}. " for text, count in counts.items() if count)
    which = f"The first of {len(problems):,} problems" if len(problems) > 1 else "The problem"
    place = first["column"] if pd.isna(first["file"]) else first["file"]
    return f"{summary}{which} is in {place}: {first['message']}"


def combined_checks(checks: pd.DataFrame) -> Checks:
    """One check of each name, with the worst status that it has in any record."""
    if checks.empty:
        return Checks([Check.cannot_tell("every check", "Nothing could be scanned.")])
    found = []
    for name, rows in checks.groupby("check", sort=False):
        statuses = set(rows["status"])
        status = next((worst for worst in (FAILED, CANNOT_TELL) if worst in statuses), PASSED)
        worst = rows[rows["status"] == status]
        first = worst.iloc[0]
        share = f"{len(worst):,} of {some(len(rows), 'record')}"
        place = first["column"] if pd.isna(first["file"]) else f"{first['column']} in {first['file']}"
        seen = {
            PASSED: f"The check passed in {some(len(worst), 'record')}.",
            FAILED: f"The check of {name!r} failed in {share}, such as {place}: {first['seen']}",
            CANNOT_TELL: f"The check is inconclusive in {share}, such as {place}: {first['seen']}",
        }
        found.append(Check(str(name), status, seen[status], first["advice"]))
    return Checks(found)


def movement_tables(sensors: pd.DataFrame, changes: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The monitor's tables, by caption."""
    found = {}
    if len(sensors):
        found["Each sensor across its files."] = sensors[["column", "status", "checks", "finding"]]
    if len(changes):
        caption = (
            f"The steps and changes of rate, the last {_MOST_ROWS} at most, with 95 % credible intervals."
        )
        shown = changes.drop(columns=["time_lower", "time_upper"]).dropna(axis=1, how="all")
        found[caption] = shown.tail(_MOST_ROWS)
    return found


def tables(
    coverage: pd.DataFrame,
    found: pd.DataFrame,
    jumps: pd.DataFrame,
    checks: pd.DataFrame,
    problems: pd.DataFrame,
) -> dict[str, pd.DataFrame]:
    """The head of each table, by caption."""
    tables = {"By sensor.": _by_sensor(coverage)} if coverage["readings"].any() else {}
    if len(found):
        longest = (found["stop"] - found["start"]).nlargest(_MOST_RANKED).index
        which = (
            "The sequences, longest first" if len(found) <= _MOST_RANKED else f"The {_MOST_RANKED} longest"
        )
        caption = (
            f"{which}. Positions count readings from 0, and a stop is the first reading after the sequence."
        )
        tables[caption] = found.loc[longest].dropna(axis=1, how="all")
    if len(jumps):
        caption = (
            f"Jumps of the level, the {_MOST_RANKED} largest at most. A jump with few readings after it may "
            "still reverse."
        )
        largest = jumps["size"].abs().nlargest(_MOST_RANKED).index
        tables[caption] = jumps.loc[largest].dropna(axis=1, how="all")
    unmet = checks[checks["status"] != PASSED] if len(checks) else checks
    if len(unmet):
        caption = f"Checks that did not pass, the first {_MOST_ROWS} at most."
        unmet = unmet.sort_values("status", ascending=False, kind="stable")
        tables[caption] = unmet.drop(columns="advice")[:_MOST_ROWS]
    total = len(problems)
    if total:
        which = f"The first {_MOST_ROWS} of {total:,} problems" if total > _MOST_ROWS else "Problems"
        tables[f"{which}."] = problems.sort_values("level", kind="stable")[:_MOST_ROWS]
    return tables


def _by_sensor(coverage: pd.DataFrame) -> pd.DataFrame:
    rows = coverage.assign(scanned=coverage["readings"] > 0, hit=coverage["sequences"] > 0)
    rows["misfit"] = rows["checks"] == FAILED
    sums = rows.groupby("column", sort=False)[
        ["scanned", "hit", "sequences", "anomalous", "readings", "jumps", "misfit"]
    ].sum()
    columns = {
        "files scanned": sums["scanned"],
        "files with anomalies": sums["hit"],
        "sequences": sums["sequences"],
        "anomalous readings, %": 100 * sums["anomalous"] / sums["readings"],
        "jumps": sums["jumps"],
        "files that failed a check": sums["misfit"],
    }
    return pd.DataFrame(columns).rename_axis("sensor")

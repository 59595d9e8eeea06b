"""What a scan found."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from ...datasets.tables import listed
from ..base import CANNOT_TELL, FAILED, PASSED, Check, Checks, Findings, some
from ..campaign import ERROR, SKIPPED
from ..detectors import BAYES
from ._jobs import UNCONVERGED
from ._plots import picture

_LONGEST, _MOST_PROBLEMS = 20, 100


@dataclass(frozen=True, eq=False, repr=False)
class Campaign:
    """The result of :func:`scan`. A record is one column of one file.

    Attributes
    ----------
    anomalies
        A row for each sequence: ``file``, ``column``, ``start`` and ``stop`` (positions in the file's
        table, from 0, half-open), ``start_time``, ``stop_time`` and ``probability``. The times are empty
        if the file has none, and the probability for a detector.
    coverage
        A row for each record, and one without a ``column`` for each unreadable file. ``status`` is
        ``"scanned"``, ``"not converged"``, ``"skipped"`` or ``"failed"``. ``readings`` were analysed, and
        ``anomalous`` of them lie in ``sequences``. The Bayesian model gives ``usual_scale``. ``jumps`` counts
        those of the level, and ``checks`` is ``"passed"``, ``"failed"`` or ``"cannot tell"``.
    days
        ``readings`` and ``anomalous`` by ``file``, ``column`` and ``day``, which is empty without dates.
    problems
        ``file``, ``column``, ``level`` (``"error"`` or ``"warning"``) and ``message``.
    ignored
        The columns of text and the counters, which were not taken for sensors.
    settings
        The method and its options.
    reused
        How many records came from the store.
    jumps
        A row for each jump of a level: ``file``, ``column``, ``position``, ``time``, ``size``, and the
        ``readings_since`` in that file.
    checks
        A row for each check of each record: ``file``, ``column``, ``check``, ``status``, what was ``seen``,
        and any ``advice``.
    """

    anomalies: pd.DataFrame
    coverage: pd.DataFrame
    days: pd.DataFrame
    problems: pd.DataFrame
    ignored: list[str]
    settings: dict[str, Any]
    reused: int
    jumps: pd.DataFrame = field(default_factory=pd.DataFrame)
    checks: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def errors(self) -> pd.DataFrame:
        """The :attr:`problems` that kept a file or a column from being scanned."""
        return self.problems[self.problems["level"] == ERROR]

    @property
    def converged(self) -> bool:
        """Whether every fit has converged."""
        return not (self.coverage["status"] == UNCONVERGED).any()

    def check(self) -> Checks:
        """Each kind of check over all the records. It fails if it fails in any."""
        if self.checks.empty:
            return Checks([Check.cannot_tell("every check", "Nothing could be scanned.")])
        found = []
        for name, rows in self.checks.groupby("check", sort=False):
            status = next(
                s for s in (FAILED, CANNOT_TELL, PASSED) if s == PASSED or (rows["status"] == s).any()
            )
            worst = rows[rows["status"] == status]
            first, share = worst.iloc[0], f"{len(worst):,} of {some(len(rows), 'record')}"
            place = first["column"] if pd.isna(first["file"]) else f"{first['column']} in {first['file']}"
            seen = {
                PASSED: f"It passed in {some(len(worst), 'record')}.",
                FAILED: f"The check of {name!r} failed in {share}, such as {place}: {first['seen']}",
                CANNOT_TELL: f"It is open in {share}, such as {place}: {first['seen']}",
            }
            found.append(Check(str(name), status, seen[status], first["advice"]))
        return Checks(found)

    def plot(self) -> Figure:
        """The anomalous share of the readings, by sensor and day, or by file if any has no dates."""
        return picture(self.days, self.coverage, self.jumps)

    def findings(self) -> Findings:
        """The answer, with the tables and figure of a report."""
        findings = Findings(self._headline(), self._notes())
        if len(self.days):
            findings.figures["The share of each sensor's readings that lie in anomalous sequences."] = (
                self.plot()
            )
            findings.tables["By sensor."] = self._by_sensor()
        if len(found := self.anomalies):
            longest = (found["stop"] - found["start"]).nlargest(_LONGEST).index
            which = "The sequences, longest first" if len(found) <= _LONGEST else f"The {_LONGEST} longest"
            caption = f"{which}. Positions count readings from 0, and a stop is the first one after."
            findings.tables[caption] = found.loc[longest].dropna(axis=1, how="all")
        if len(self.jumps):
            caption = (
                f"Jumps of the level, the {_LONGEST} largest at most. One with few readings since may pass."
            )
            largest = self.jumps["size"].abs().nlargest(_LONGEST).index
            findings.tables[caption] = self.jumps.loc[largest].dropna(axis=1, how="all")
        if len(self.checks) and len(unmet := self.checks[self.checks["status"] != PASSED]):
            caption = f"Checks that did not pass, the first {_MOST_PROBLEMS} at most."
            unmet = unmet.sort_values("status", ascending=False, kind="stable")
            findings.tables[caption] = unmet.drop(columns="advice")[:_MOST_PROBLEMS]
        if total := len(self.problems):
            which = (
                f"The first {_MOST_PROBLEMS} of {total:,} problems" if total > _MOST_PROBLEMS else "Problems"
            )
            findings.tables[f"{which}."] = self.problems.sort_values("level", kind="stable")[:_MOST_PROBLEMS]
        return findings

    def __repr__(self) -> str:
        return f"<Campaign: {self._headline()}>"

    def _headline(self) -> str:
        scanned = self.coverage[self.coverage["readings"] > 0]
        if scanned.empty:
            return "Nothing could be scanned."
        files, given = scanned["file"].nunique(), self.coverage["file"].nunique()
        where = f"a scan of {some(scanned['column'].nunique(), 'sensor')} and "
        where += some(given, "file") if files == given else f"{files:,} of {given:,} files"
        opening = ""
        if len(self.jumps):
            jump = self.jumps.loc[self.jumps["size"].abs().idxmax()]
            when = f"position {jump['position']}" if pd.isna(jump["time"]) else jump["time"]
            more = f", the largest of {len(self.jumps):,} jumps"
            opening = (
                f"The level of {jump['column']} jumps by {jump['size']:+.3g} at {when} in {jump['file']}"
            )
            opening += f"{more if len(self.jumps) > 1 else ''}. "
        if self.anomalies.empty:
            return f"{opening}No anomalous sequence was found in {where}: no long stretch of raised noise."
        most = scanned.groupby("column", sort=False)[["anomalous", "readings"]].sum()
        shares = most["anomalous"] / most["readings"]
        return (
            f"{opening}{some(len(self.anomalies), 'anomalous sequence')} in {where}. "
            f"The most affected is {shares.idxmax()}, with {100 * shares.max():.3g} % of its readings."
        )

    def _notes(self) -> list[str]:
        given = self.settings
        if given["method"] == BAYES:
            usual = "the record's own usual one" if given["usual"] is None else "the usual one that you gave"
            notes = [
                f"Anomalous means a volatility of at least {given['factor']:g} times {usual}, for at least "
                f"{given['min_length']} readings, with a probability of {given['threshold']:g} or more."
            ]
        else:
            notes = [
                f"{given['method'].upper()} judges each record against itself alone, so it may flag an "
                "ordinary day. It gives no probabilities."
            ]
            if swamped := int((2 * self.coverage["anomalous"] > self.coverage["readings"]).sum()):
                notes.append(
                    f"It flags over half the readings in {some(swamped, 'record')}. That usually means a "
                    "quiet day, whose ordinary noise it has split. Check those with the Bayesian model."
                )
        notes.append("Each column of each file is analysed alone: a sequence ends where its file does.")
        if self.ignored:
            notes.append(f"Not taken for sensors, being text or counters: {listed(self.ignored)}.")
        return notes

    def trouble(self) -> str:
        """The problems in a sentence or two, or nothing."""
        if self.problems.empty:
            return ""
        statuses, errors = self.coverage["status"].value_counts(), self.errors
        counts = {
            f"{some(errors['file'].nunique(), 'file')} failed in whole or in part": len(errors),
            f"{some(statuses.get(UNCONVERGED, 0), 'fit')} did not converge": statuses.get(UNCONVERGED),
            f"{some(statuses.get(SKIPPED, 0), 'record')} had to be skipped": statuses.get(SKIPPED),
        }
        first = (errors if len(errors) else self.problems).iloc[0]
        summary = "".join(f"{text}. " for text, count in counts.items() if count)
        which = f"The first of {len(self.problems):,} problems" if len(self.problems) > 1 else "The problem"
        return f"{summary}{which} is in {first['file']}: {first['message']}"

    def _by_sensor(self) -> pd.DataFrame:
        rows = self.coverage.assign(scanned=self.coverage["readings"] > 0, hit=self.coverage["sequences"] > 0)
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

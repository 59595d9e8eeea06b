"""What a scan found."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from ...base import Checks, Findings
from ...campaign import ERROR
from . import _findings, _plots
from ._sequences import UNCONVERGED

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Campaign:
    """The result of :func:`scan`. A record is one column of one file.

    Attributes
    ----------
    anomalies
        A row for each sequence: ``file``, ``column``, ``start`` and ``stop`` (positions in the file's
        table, from 0, half-open), ``start_time``, ``stop_time`` and ``probability``. The times are empty if
        the file has none. The probability is empty for the four non-Bayesian detectors.
    coverage
        A row for each record, and one without a ``column`` for each unreadable file. ``status`` is
        ``"scanned"``, ``"not converged"``, ``"skipped"`` or ``"failed"``. ``readings`` counts the readings
        analysed, ``anomalous`` the flagged readings, ``sequences`` the anomalous sequences, and ``jumps`` the
        jumps of the level. The Bayesian model also gives ``usual_scale``. ``checks`` is ``"passed"``,
        ``"failed"`` or ``"cannot tell"``.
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
        and any ``advice``. Checks of a sensor across all its files have no ``file``.
    sensors
        With ``method="monitor"``, a row for each sensor: its ``status``, ``checks``, number of ``files`` and
        ``changes``, present ``rate`` (per year, if there are dates) with a 95 % credible interval, whether it
        is clearly ``moving``, the probability of ``exceedance`` of a limit, and the ``finding`` in words.
    changes
        With ``method="monitor"``, each step and change of rate as :meth:`TrendChangePoints.changes` gives it,
        with its ``column``, and the ``file`` in which its ``position`` counts.
    trends
        With ``method="monitor"``, a few hundred points for each sensor: the ``reading`` without covariates,
        and the ``trend``.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> from strucbayes.models import scan
    >>> simulated = np.random.default_rng(0).normal(size=2000) * np.repeat([1, 9, 1, 1], 500)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     pd.DataFrame({"width": simulated}).to_csv(f"{folder}/day.csv", index=False)
    ...     campaign = scan(folder, method="vcp", workers=0, progress=False)
    >>> campaign.coverage["status"].tolist()
    ['scanned']
    >>> campaign.anomalies[["start", "stop"]].round(-2).to_numpy().tolist()
    [[500, 1000]]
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
    sensors: pd.DataFrame = field(default_factory=pd.DataFrame)
    changes: pd.DataFrame = field(default_factory=pd.DataFrame)
    trends: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def errors(self) -> pd.DataFrame:
        """The :attr:`problems` that kept a file or a column from being scanned."""
        return self.problems[self.problems["level"] == ERROR]

    @property
    def converged(self) -> bool:
        """Whether every fit has converged."""
        return UNCONVERGED not in self._statuses

    @property
    def trouble(self) -> str:
        """A summary of the :attr:`problems` in a sentence or two. It is empty if there are none."""
        return _findings.trouble(self.problems, self.errors, self._statuses)

    def check(self) -> Checks:
        """Each check combined over all the records. A check fails if it fails in any record."""
        return _findings.combined_checks(self.checks)

    def plot(self) -> Figure:
        """The anomalous share of the readings, by sensor and day, or by file if any has no dates."""
        return _plots.calendar(self.days, self.coverage, [self.jumps, self.changes])

    def findings(self) -> Findings:
        """The answer, with the tables and figures of a report."""
        findings = Findings(self._headline(), _findings.notes(self.settings, self.coverage, self.ignored))
        if len(self.trends):
            caption = (
                "The trend of each sensor, without covariates and cycles. The sensors that moved come first."
            )
            findings.figures[caption] = _plots.trends(
                self.trends, _findings.most_moved(self.sensors), self.changes
            )
        if len(self.days):
            caption = "The share of each sensor's readings that lie in anomalous sequences."
            findings.figures[caption] = self.plot()
        findings.tables = _findings.movement_tables(self.sensors, self.changes)
        findings.tables |= _findings.tables(
            self.coverage, self.anomalies, self.jumps, self.checks, self.problems
        )
        return findings

    def __repr__(self) -> str:
        return f"<Campaign: {self._headline()}>"

    @property
    def _statuses(self) -> list[str]:
        return [*self.coverage["status"], *self.sensors.get("status", ())]

    def _headline(self) -> str:
        parts = (
            _findings.movement_sentences(self.sensors),
            _findings.jump_sentence(self.jumps, self.changes),
            _findings.noise_sentences(self.coverage),
        )
        return " ".join(filter(None, parts))

"""What one night found at a site."""

from dataclasses import dataclass

import pandas as pd

from ...base import Findings, some
from ...campaign import ERROR
from ..nightly import ALARMS

UNSURE = "may have changed"
AT_RISK = "may pass its limit"
DOUBTFUL = "doubtful fit"
QUIET = "quiet"
# The worst first.
STATUSES = (*ALARMS, UNSURE, AT_RISK, DOUBTFUL, QUIET)
# The sensors that the headline names for each status, to keep it readable.
_MOST_NAMED = 5
# The most rows of a report's table of changes or problems. The files hold them all.
_MOST_ROWS = 100


@dataclass(frozen=True, eq=False, repr=False)
class SiteNight:
    """The result of :func:`follow_site`.

    Attributes
    ----------
    sensors
        A row for each sensor, the worst first. Its ``status`` is the first that applies of ``"past its
        limit"``, ``"sensor fault"``, ``"new change"``, ``"not fitted"``, ``"may have changed"``,
        ``"may pass its limit"``, ``"doubtful fit"`` and ``"quiet"``. The other columns are the last trusted
        ``reading`` with its ``unit`` and ``time``, the ``lower`` and ``upper`` limits, the probability of
        ``exceedance``, the ``rate`` (a year, if there are dates) with a 95 % credible interval, whether the
        fit ``converged``, the status of its ``checks``, and the ``finding``.
    changes
        Each sensor's :meth:`OnlineTrend.history`.
    problems
        ``file``, ``sensor``, ``level`` (``"error"``, ``"warning"`` or ``"note"``) and ``message``. The notes
        count the rows that were not taken.

    Examples
    --------
    >>> import tempfile
    >>> from strucbayes.datasets import simulate_crack_log
    >>> from strucbayes.models import follow_site
    >>> site = pd.DataFrame({"sensor": ["width"], "upper": [0.5], "covariates": ["temperature"]})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     simulate_crack_log(40, every="4h", random_seed=1).to_csv(f"{folder}/log.csv")
    ...     night = follow_site(f"{folder}/log.csv", site, f"{folder}/states", workers=0)
    >>> night.sensors["status"].tolist()
    ['past its limit']
    """

    sensors: pd.DataFrame
    changes: pd.DataFrame
    problems: pd.DataFrame

    @property
    def alarm(self) -> bool:
        """Whether any sensor is past its limit, is at fault, has a new change or could not be fitted."""
        return bool(self.sensors["status"].isin(ALARMS).any())

    @property
    def errors(self) -> pd.DataFrame:
        """The :attr:`problems` that kept a file from being read or a sensor from being followed."""
        return self.problems[self.problems["level"] == ERROR]

    def findings(self) -> Findings:
        """The answer, with the status table first."""
        shown = self.sensors[["sensor", "status", "reading", "unit", "lower", "upper", "exceedance", "rate"]]
        tables = {
            "Each sensor, the worst first. With dates, a rate is per year.": shown.dropna(axis=1, how="all"),
            "What each shows.": self.sensors[["sensor", "finding"]],
        }
        if len(self.changes):
            caption = f"The changes, the first {_MOST_ROWS} at most, with 95 % intervals."
            columns = [
                "sensor",
                "time",
                "position",
                "kind",
                "size",
                "size_lower",
                "size_upper",
                "probability",
            ]
            tables[caption] = self.changes.reindex(columns=columns).dropna(axis=1, how="all")[:_MOST_ROWS]
        if len(self.problems):
            tables[f"Problems and notes, the first {_MOST_ROWS} at most."] = self.problems[:_MOST_ROWS]
        return Findings(self._headline(), tables=tables)

    def __repr__(self) -> str:
        return f"<SiteNight: {self._headline()}>"

    def _headline(self) -> str:
        sentences = []
        for status, names in self.sensors.groupby("status", sort=False)["sensor"]:
            more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
            which = some(len(names), "sensor") if status == QUIET else ", ".join(names[:_MOST_NAMED]) + more
            sentences.append(f"{str(status).capitalize()}: {which}.")
        unread = self.errors["file"].nunique()
        if unread:
            sentences.append(f"{some(unread, 'file')} could not be read in whole or in part.")
        return " ".join(sentences)

"""Whether a model suits its data: one check, and the verdict of them all."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from ._display import as_html

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PASSED = "passed"
FAILED = "failed"
CANNOT_TELL = "cannot tell"
NOT_RUN = "not run"
# The name of the one failed check that stands for them all when they crash.
EVERY_CHECK = "every check"
# With up to six checks to a model, a right one then fails in under 5 % of fits.
LEVEL = 0.008


class MisfitWarning(UserWarning):
    """The model does not suit the data, so its answers are not to be relied on.

    Examples
    --------
    To stop a script when a fit fails a check, turn the warning into an error:

    >>> import warnings
    >>> from strucbayes import datasets, models
    >>> tests = datasets.astm_e739()
    >>> curve = models.FatigueCurve(tests.strain, tests.cycles)
    >>> with warnings.catch_warnings(action="error", category=MisfitWarning):
    ...     idata = curve.fit(random_seed=1)
    """


@dataclass(frozen=True)
class Check:
    """The result of one check of a model against its data.

    Attributes
    ----------
    name
        What was looked for, such as ``"curvature"``.
    status
        ``"passed"``, ``"failed"``, ``"cannot tell"`` or ``"not run"``.
    seen
        What the data show, in a sentence.
    advice
        After a failure: which way the answer is likely to be wrong, and what to use instead.
    p_value
        The probability, under the model, of data at least as extreme. NaN if the check has no p-value.

    Examples
    --------
    >>> Check.cannot_tell("curvature", "There are only two loads.").status
    'cannot tell'
    """

    name: str
    status: str
    seen: str
    advice: str = ""
    p_value: float = float("nan")

    def __post_init__(self) -> None:
        if self.status not in (known := (PASSED, FAILED, CANNOT_TELL, NOT_RUN)):
            raise ValueError(f"Unknown status {self.status!r}. Choose from {', '.join(map(repr, known))}.")

    @classmethod
    def judge(
        cls, name: str, p_value: float, *, matters: Any, seen: str, advice: str, level: float = LEVEL
    ) -> Self:
        """A check that fails if ``p_value`` is under ``level`` and the discrepancy ``matters``."""
        if np.isnan(p_value):
            return cls(name, CANNOT_TELL, "The p-value cannot be computed from these data.")
        if p_value < level and matters:
            return cls(name, FAILED, seen, advice, float(p_value))
        if p_value < level:
            seen += " The discrepancy is more than chance would explain, but too little to change the answer."
        return cls(name, PASSED, seen, "", float(p_value))

    @classmethod
    def cannot_tell(cls, name: str, why: str) -> Self:
        """An inconclusive check: the data are too few, or of the wrong kind."""
        return cls(name, CANNOT_TELL, why)

    @classmethod
    def not_run(cls, name: str) -> Self:
        """A check that needs more fits, and was not asked for."""
        return cls(name, NOT_RUN, "Checking this needs more fits: use check(refit=True), or --refit-checks.")

    @property
    def message(self) -> str:
        """What was seen, and any advice."""
        return f"{self.seen} {self.advice}".strip()


class Checks:
    """All the checks of a model against its data.

    The object is false if any check failed. Index it by a check's name to get that :class:`Check`.

    Parameters
    ----------
    checks
        Each :class:`Check` that was made.
    figure
        A function that draws the residuals or replicates behind the checks, for :meth:`plot`.

    Examples
    --------
    >>> checks = Checks([Check.cannot_tell("curvature", "There are only two loads.")])
    >>> bool(checks), checks["curvature"].status
    (True, 'cannot tell')
    """

    def __init__(self, checks: Iterable[Check], figure: Callable[[], Figure] | None = None) -> None:
        self._checks = tuple(checks)
        self._figure = figure

    @property
    def failed(self) -> list[Check]:
        """The checks that failed."""
        return self._with(FAILED)

    @property
    def status(self) -> str:
        """``"failed"`` if any failed, ``"passed"`` if all that ran passed, or else ``"cannot tell"``."""
        if self.failed:
            return FAILED
        return PASSED if self._with(PASSED) and not self._with(CANNOT_TELL) else CANNOT_TELL

    @property
    def message(self) -> str:
        """The verdict in plain words, with what was looked for."""

        def names(status: str) -> str:
            return "; ".join(check.name for check in self._with(status))

        if self.failed:
            sentences = [
                part for check in self.failed for part in re.split(r"(?<=\.) (?=[A-Z])", check.advice) if part
            ]
            # A cure that several checks share stands once, at its last place.
            advice = reversed(dict.fromkeys(reversed(sentences)))
            opening = [] if crashed(self) else ["The model does not suit these data."]
            return " ".join([*opening, *(check.seen for check in self.failed), *advice])
        parts = []
        if self.status == CANNOT_TELL:
            parts.append("Cannot tell whether the model suits these data.")
            # Checks that are inconclusive for one reason share a sentence.
            reasons: dict[str, list[str]] = {}
            for check in self._with(CANNOT_TELL):
                reasons.setdefault(check.seen, []).append(check.name)
            parts += [f"Inconclusive ({'; '.join(which)}): {seen}" for seen, which in reasons.items()]
        if self._with(PASSED):
            opening = "The other checks passed" if parts else "Checks passed"
            parts.append(f"{opening}: {names(PASSED)}.")
        if self._with(NOT_RUN):
            parts.append(f"Not run: {names(NOT_RUN)}. {self._with(NOT_RUN)[0].seen}")
        return " ".join(parts)

    @property
    def table(self) -> pd.DataFrame:
        """Each check's ``status``, ``p_value`` and ``message``."""
        return pd.DataFrame(
            [(check.status, check.p_value, check.message) for check in self],
            pd.Index([check.name for check in self], name="check"),
            ["status", "p_value", "message"],
        )

    @property
    def has_figure(self) -> bool:
        """Whether there is anything for :meth:`plot` to draw."""
        return self._figure is not None

    def plot(self) -> Figure:
        """The residuals or replicates that the checks looked at."""
        if self._figure is None:
            raise ValueError(f"These checks have no figure. {self.message}")
        return self._figure()

    def _with(self, status: str) -> list[Check]:
        return [check for check in self if check.status == status]

    def __bool__(self) -> bool:
        return not self.failed

    def __iter__(self) -> Iterator[Check]:
        return iter(self._checks)

    def __getitem__(self, name: str) -> Check:
        return {check.name: check for check in self}[name]

    def __repr__(self) -> str:
        return self.message

    def _repr_html_(self) -> str:
        return as_html(f"Checks: {self.status}", tables={"": self.table})


def crashed(checks: Checks) -> bool:
    """Whether the checks failed by raising an error, and not by finding a misfit."""
    return any(check.name == EVERY_CHECK for check in checks.failed)


def after_crash(error: Exception) -> Checks:
    """Checks that raised an error. They fail, since nothing then vouches for the answer."""
    seen = f"The checks could not be run, so nothing shows that the model suits these data. {error}"
    return Checks([Check(EVERY_CHECK, FAILED, seen, "Do not rely on the answer until the checks have run.")])


def on_unconverged_chains(checks: Checks) -> Checks:
    """The same checks with no verdict from any that rests on a p-value, since the draws are no posterior."""

    def withheld(check: Check) -> Check:
        if check.status != FAILED or np.isnan(check.p_value):
            return check
        return Check.cannot_tell(
            check.name, f"{check.seen} But the chains disagree, which can itself cause such a misfit."
        )

    unsure = Check.cannot_tell(
        "the draws", "The chains disagree, so the draws do not represent the model's posterior."
    )
    return Checks([*map(withheld, checks), unsure], checks.plot if checks.has_figure else None)

"""What one of the paper's detectors found, and the paper's error rate."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ....datasets.columns import whole
from ...base import Checks, Findings
from ..variance import POSITIONS, covered, headline, jump_tables
from . import _plots

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LIMITS = {
    "lcp": "LCP has no minimum length, so it may flag a heavy vehicle. Its threshold is relative to all "
    "residuals, so on a day without anomalies it may flag most of the day.",
    "vcp": "VCP always splits the segments into two clusters, so it may flag an ordinary day.",
    "mvcp": "MVCP always splits the segments into two clusters, so it may flag an ordinary day.",
    "cmad": "CMAD always splits the readings into two clusters, so it may flag an ordinary day.",
}


@dataclass(frozen=True, eq=False)
class Detection:
    """The result of :func:`run_detector`: the anomalous sequences, and the detector's intermediate series.

    Attributes
    ----------
    method, name
        The detector, and the name of the series.
    anomalous
        The sequences, as the detector's own function returns them.
    stages
        A row for each reading, NaN or false where it is missing. Always ``value``, ``trend``,
        ``residual`` and ``anomalous``, and by method:

        - lcp: ``log_square``, ``statistic``, ``candidate``, ``change``, ``mad``
        - vcp: ``change``, ``long_change``, ``mad``
        - mvcp: those of vcp, ``forward`` and ``backward``
        - cmad: ``mad``, ``candidate``, ``lasting``
    threshold
        The ``mad`` above which a stretch is a candidate; NaN if all the MADs were equal.
    jumps, checks
        The jumps of the level, and whether the search suits the series, as for the Bayesian model.
    notes
        What was repaired or left out.

    Examples
    --------
    >>> from strucbayes.models import run_detector
    >>> simulated = np.random.default_rng(0).normal(size=2000) * np.repeat([1, 9, 1, 1], 500)
    >>> detection = run_detector(simulated, "vcp")
    >>> detection.anomalous[["start", "stop"]].round(-2).to_numpy().tolist()
    [[500, 1000]]
    >>> len(detection.stages)
    2000
    """

    method: str
    name: str
    anomalous: pd.DataFrame
    stages: pd.DataFrame
    threshold: float
    jumps: pd.DataFrame = field(default_factory=pd.DataFrame)
    checks: Checks = field(default_factory=lambda: Checks([]))
    notes: tuple[str, ...] = ()

    def check(self) -> Checks:
        """Whether a search for noisy stretches suits the series."""
        return self.checks

    def plot(self) -> Figure:
        """The stages, a panel each, as in the paper's Figs. 3 to 5."""
        return _plots.stages(self.method, self.name, self.stages, self.threshold)

    def findings(self) -> Findings:
        """The answer, with the table and figure of a report."""
        found = self.anomalous
        sought = "long stretch of raised noise"
        return Findings(
            headline(self.name, len(self.stages), found, self.jumps, sought),
            [f"{_LIMITS[self.method]} The detector gives no probabilities.", *self.notes],
            ({f"The sequences. {POSITIONS}": found} if len(found) else {}) | jump_tables(self.jumps),
            {f"The stages of {self.method.upper()}.": self.plot()},
        )


def error_rate(found: Any, truth: Any, length: int | None = None) -> float:
    """The fraction of the readings on which two classifications disagree.

    Parameters
    ----------
    found, truth
        Each is a frame of ``start`` and ``stop``, or a true or false value for every reading.
    length
        The number of readings, needed only if both are frames.

    Examples
    --------
    >>> error_rate(pd.DataFrame({"start": [1], "stop": [3]}), [False, True, True, True])
    0.25
    """
    lengths = {len(each) for each in (found, truth) if not isinstance(each, pd.DataFrame)}
    lengths |= set() if length is None else {whole(length, "length")}
    if len(lengths) != 1 or 0 in lengths:
        raise ValueError(
            f"'found', 'truth' and any 'length' must have one length, above 0, but have {sorted(lengths)}."
            if lengths
            else "Two frames of sequences do not say how many readings there are. Give 'length'."
        )
    (size,) = lengths
    return float(np.mean(_flags(found, size, "found") != _flags(truth, size, "truth")))


def _flags(given: Any, size: int, name: str) -> np.ndarray:
    if isinstance(given, pd.DataFrame):
        if not {"start", "stop"} <= set(given):
            raise ValueError(f"{name!r} must have the columns 'start' and 'stop', or be one column of flags.")
        spans = given[["start", "stop"]].to_numpy(int)
        if ((spans < 0) | (spans > size)).any() or (spans[:, 0] > spans[:, 1]).any():
            raise ValueError(f"The sequences in {name!r} must have 0 ≤ start ≤ stop ≤ {size}.")
        return covered(spans, size)
    flags = np.asarray(given)
    if flags.ndim != 1 or not np.isin(flags, (0, 1)).all():
        raise ValueError(f"{name!r} must be true or false for every reading.")
    return flags.astype(bool)

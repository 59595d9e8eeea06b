"""The shared residual checks with advice that suits these curves, and the caveat of a staircase test."""

import numpy as np

from ...base import Check
from .. import FATIGUE, Residuals, Tests, Words, residual_checks
from ._data import Series

STAIRCASE = (
    "This is a staircase test, with nearly all its loads near the fatigue limit. It gives the strength at "
    "the run-out life, but cannot give a slope, so answers at other lives depend on the prior. Add tests at "
    "higher loads."
)


def words(tests: Tests, auto: bool) -> Words:
    """The wording of the checks, whose advice must not name what the model has already."""
    cure = (
        "None of the available curves has that shape. Look for a second failure mode."
        if auto
        else "Try curve='auto'."
    )
    grouped = FATIGUE.grouped if tests.batch is None else "Look for a grouping other than the batches."
    return FATIGUE._replace(bent=cure, uneven=cure, grouped=grouped)


def checks(series: Series, residuals: Residuals, words: Words) -> tuple[list[Check], np.ndarray]:
    """The checks, and the positions of the specimens that they name."""
    found, outliers = residual_checks(residuals, words)
    if series.staircase_life is not None:
        found.append(Check.cannot_tell("the slope", STAIRCASE))
    return found, outliers

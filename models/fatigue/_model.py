"""What the models of an S-N curve share: the tests' units, and checks for the life at given loads."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..base import Checks, Findings, Model, probabilities
from ._data import Tests, as_loads
from ._misfit import Words, judged_at
from ._residuals import Residuals


class SNCurve(Model):
    """A model of fatigue tests. A subclass gives ``_tests``, ``_words`` and ``_residuals``."""

    title = "Fatigue curve"
    _tests: Tests
    _words: Words
    _residuals: Callable[..., Residuals]

    @property
    def load_unit(self) -> str | None:
        """The unit of the loads, as it was stated, or ``None``."""
        return self._tests.load_unit

    @property
    def cycles_unit(self) -> str | None:
        """The unit of the lives, as it was stated, or ``None``."""
        return self._tests.cycles_unit

    def check(self, *, refit: bool = False, load: Any = None, pof: float = 0.01) -> Checks:
        """Whether the model suits the tests: at every tested load, or for the life at ``load`` and ``pof``.

        With one or more loads, the checks of curvature and unequal scatter fail only if the misfit moves the
        life at one of those loads by more than the half-width of that life's own 95 % credible interval.
        """
        checks = super().check(refit=refit)
        if load is None:
            return checks
        loads = as_loads(np.ravel(load), self._tests)
        pof = float(probabilities(pof, "pof"))
        if checks or not checks.has_figure or not loads.size:
            return checks
        residuals = self._residuals(np.random.default_rng([self.settings.get("random_seed", 0), 1]))
        return Checks(judged_at(list(checks), residuals, self._words, self._tests, loads, pof), checks.plot)

    def check_answer(self, *, refit: bool = False, **question: Any) -> Checks:
        return self.check(refit=refit, load=question.get("load"), pof=question.get("pof", 0.01))

    def _note_other_loads(self, findings: Findings, load: Any, pof: float) -> None:
        """Say so if the model suits the tests at the loads asked about, but not at others."""
        if load is not None and not self.check() and self.check(load=load, pof=pof):
            seen = " ".join(check.seen for check in self.check().failed)
            findings.notes.insert(
                0,
                f"This curve does not suit the tests at every load. {seen} The misfit moves the requested "
                "design life by less than its uncertainty. Do not read other lives from this curve.",
            )

    def _observations(self) -> list[np.ndarray]:
        return [self._tests.cycles.to_numpy(), self._tests.runout]

    def _data_in_words(self) -> str:
        return self._tests.in_words()

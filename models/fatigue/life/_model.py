"""The remaining fatigue life of a detail."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import special

from ....datasets.signals.cycles import Counting, StressSpectrum, lasting
from ....datasets.signals.stress import PreparedRecord
from ....inference.fatigue.life import Capacity, LifeStep, RatePosterior, Survival
from ...base import (
    Checks,
    Findings,
    MisfitWarning,
    Model,
    Observations,
    PriorsLike,
    numbers,
    probabilities,
    warn,
)
from ...loads import plot_record
from . import _answers, _checks, _curve, _damage, _data, _declaration, _findings, _plots, _priors
from ._inspections import Inspection

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class RemainingLife(Model):
    """The remaining fatigue life of a detail in years, from a record of its stress and an S-N curve.

    The detail fails when its Miner's sum reaches ``miner``. The answers are conditional on its survival so
    far. They integrate over ``miner``, the curve's posterior, the scatter between specimens, the
    ``stress_factor`` and the long-term damage ``rate``.

    The integration is numerical and uses no draws, so it resolves small probabilities and does not depend on
    the seed. A model with a replaced prior, an added term or attached draws uses the draws of its fit
    instead.

    Parameters
    ----------
    record, fs
        Stress, and its sampling rate in Hz if it has no times. A stated unit is converted to the curve's,
        which for a code is MPa. It may also be a list or iterator of pieces, a prepared record, or a
        ``StressSpectrum``, as from :func:`count_cycles` or a histogram.
    curve
        A fitted :class:`FatigueCurve` or :class:`NonlinearFatigueCurve`, a :func:`code_curve` or a
        :func:`custom_curve`. Fitting the curve again later does not change this model.
    duration
        For a logger that is triggered by loads: the whole monitoring period, in seconds or as in "10 days".
    curve_load, curve_cycles
        For a fitted curve: whether its load is a ``"range"`` or an ``"amplitude"``, and the number of cycles
        in one unit of its lives, if the curve does not state that unit.
    age, growth, past_growth
        The years survived, and the yearly growth in the number of cycles from now on and until now.
    miner_cv, stress_cv
        The coefficients of variation of Miner's sum at failure (0.3) and of the stress (0.1, or 0.22 with
        an ``scf``). 0 turns one off. If the curve's slope is not that of a weld (2 to 6), the sum has a mean
        of 0.5 and a coefficient of variation of 1, unless the amplitude is constant or ``miner_cv`` is given.
    priors
        Numbers for ``miner_cv``, ``stress_cv``, ``miner_mean``, ``rate_shape`` and ``bunching_sd``, and for
        ``unseen_median`` and ``unseen_sd``, the log-normal factor for the times that the record missed. Or
        distributions for the variables ``miner``, ``stress_factor``, ``rate``, ``bunching`` and ``unseen``.
    below_limit
        Cycles under a fatigue limit count by the ``"code"``, with the slope 2m − 1 (``"haibach"``) or not at
        all (``"ignore"``). The default for a fitted curve is Haibach's unless the amplitude is constant.
    scf
        The stress concentration factor: the stress at the detail divided by that at the gauge.
    mean_stress, ultimate, dead_stress, curve_ratio
        The mean-stress correction, for a fitted curve. ``mean_stress`` is ``"goodman"``, which needs the
        ``ultimate`` strength, or ``"swt"`` (Smith, Watson and Topper). ``dead_stress`` is the stress when the
        record is at rest. ``curve_ratio`` is the stress ratio R of the curve's tests.
    residue, drift_period, repair
        As for ``datasets.rainflow`` and ``datasets.prepare_record``.

    Attributes
    ----------
    record
        The prepared record, if there was a single one. A saved fit keeps only the ``spectrum``.

    Examples
    --------
    >>> from strucbayes.datasets import StressSpectrum
    >>> from strucbayes.models import code_curve
    >>> spectrum = StressSpectrum.from_counts([30, 60], [8e5, 1e4], "1 year")
    >>> model = RemainingLife(spectrum, curve=code_curve("en1993", 71), age=10)
    >>> idata = model.fit(random_seed=1)
    >>> years = model.life(0.05)
    """

    title = "Remaining life"
    _warned = False
    _symbols: ClassVar[Mapping[str, str]] = {
        "miner": "Miner's sum at failure",
        "rate": "damage rate ÷ recorded rate",
        "unseen": "factor for unrecorded times",
    }

    def __init__(
        self,
        record: Any,
        fs: float | None = None,
        curve: Any = None,
        *,
        curve_load: str | None = None,
        age: float = 0,
        growth: float = 0,
        past_growth: float = 0,
        miner_cv: float | None = None,
        stress_cv: float | None = None,
        priors: PriorsLike = None,
        below_limit: str | None = None,
        curve_cycles: float | None = None,
        scf: float = 1,
        mean_stress: str | None = None,
        ultimate: float | None = None,
        dead_stress: float = 0,
        curve_ratio: float = -1,
        residue: str = "repeat",
        drift_period: float | None = None,
        repair: str | None = None,
        duration: Any = None,
    ) -> None:
        service = _data.Service(age, growth, past_growth)
        counting = Counting(scf, mean_stress, ultimate, dead_stress, curve_ratio, residue)
        corrected = mean_stress or (isinstance(record, StressSpectrum) and record.counting.mean_stress)
        curve, curve_load = _curve.checked_curve(curve, curve_load, curve_cycles, corrected)
        options = {"drift_period": drift_period, "repair": repair}
        preparation = {name: value for name, value in options.items() if value is not None}
        spectrum, prepared = _data.as_spectrum(record, fs, counting, preparation)
        if spectrum.cells.empty:
            raise ValueError(f"{spectrum.name!r} holds no cycle that could do damage. Check the sensor.")
        self.record: PreparedRecord | None = prepared
        if duration is not None:
            spectrum = lasting(spectrum, duration)
        self._detail = _data.as_detail(spectrum, curve, curve_load, curve_cycles, below_limit, service)
        self._damage = _damage.locate_damage(self._detail)
        self._priors = _priors.resolved(
            self._detail, self._damage.coverage, priors, miner_cv=miner_cv, stress_cv=stress_cv
        )
        self._rate: RatePosterior = _answers.rate_posterior(self._damage, self._priors)
        self._tabulated: Capacity | None = None
        self._by_quadrature: _answers.Outlook | None = None
        self._by_draws: tuple[Any, _answers.Outlook] | None = None

    @property
    def spectrum(self) -> pd.DataFrame:
        """The cycles in cells 1 % wide, by ``block`` of time, with each one's ``share`` of the damage."""
        self._take_edits()
        return self._detail.spectrum.cells.assign(share=self._damage.shares)

    def life(self, pof: Any = 0.05) -> Any:
        """The years from now by which the detail has failed with probability ``pof``, or infinity."""
        return _shaped(self._checked_outlook().life(probabilities(pof, "pof").ravel()), pof)

    def failure_probability(self, years: Any) -> Any:
        """The probability of failure within that many years from now. :meth:`by_year` gives its error."""
        return _shaped(self._checked_outlook().failure_probability(_years(years)), years)

    def reliability_index(self, years: Any, *, yearly: bool = False) -> Any:
        """The reliability index β = −Φ⁻¹(p), where p is the probability of failure within that many years.

        With ``yearly``, p is the probability of failure in the last of those years, given survival until that
        year began.
        """
        outlook = self._checked_outlook()
        probability = outlook.yearly_probability if yearly else outlook.failure_probability
        return _shaped(-special.ndtri(probability(_years(years))), years)

    def after_inspection(self, age: float, detectable: Any, thickness: float) -> Self:
        """A new, unfitted model, given that an inspection found no crack. Call it again to add another.

        A crack is assumed to grow by Paris's law from a flaw at the weld toe, and to be through the plate at
        failure.

        Parameters
        ----------
        age
            The detail's age at the inspection, in years, which must not exceed its present age.
        detectable
            The mean detectable depth in mm, so that a crack of the depth a is found with the probability
            1 − exp(−a / detectable). Or that probability by depth, as in ``{1: 0.1, 3: 0.9, 6: 0.99}``.
        thickness
            The plate's thickness in mm.
        """
        if not self._detail.may_be_weld:
            raise ValueError(
                f"The curve's slope of {self._detail.slope:.1f} is not a weld's. Such a detail may spend "
                "most of its life without a crack, so an inspection that finds no crack would lengthen its "
                "predicted life too much. Use the model without the inspection."
            )
        inspections = [*self._detail.service.inspections, Inspection.checked(age, detectable, thickness)]
        twin = self._with_arguments(inspections=[asdict(each) for each in inspections])
        twin.record = self.record
        twin._tabulated = twin._tabulated or self._tabulated
        return twin

    def next_inspection(self, pof: float = 0.01, *, yearly: bool = False) -> float:
        """The most years from now that the next inspection may wait, or infinity.

        By then the probability of failure reaches ``pof``. This is the cumulative probability from now, or
        with ``yearly`` the probability in a single year.
        """
        pof = float(probabilities(pof, "pof"))
        return self._checked_outlook().until_yearly(pof) if yearly else self.life(pof)

    def code_check(self, years: Any, partial_factor: float = 1, design_factor: float = 1) -> Any:
        """The code's deterministic Miner sum, from new until that many years from now. It must not exceed 1.

        It takes the record as it is, with no credit for survival or inspections.

        Parameters
        ----------
        partial_factor
            Multiplies every range, as γ_Ff γ_Mf does in EN 1993.
        design_factor
            Multiplies the sum, as DNV's design fatigue factor does. For a limit of 0.5, give 2.
        """
        rate = _answers.checked_rate(self._detail, partial_factor, design_factor)
        return _shaped(rate * self._detail.service.exposure(_years(years)), years)

    def miner_sum(self, years: Any = 0) -> Any:
        """The deterministic sum from new until that many years from now, with no partial factor.

        It is on the code's design curve, or on the curve that 95 % of specimens outlive. Unlike
        :meth:`code_check`, it assumes that some range will eventually exceed the code's fatigue limit, unless
        the amplitude is constant.
        """
        rate = _answers.design_rate(self._detail)
        return _shaped(rate * self._detail.service.exposure(_years(years)), years)

    def by_year(self, years: Any = range(1, 101)) -> pd.DataFrame:
        """A table of the probability of failure and the reliability index, by years from now.

        Both are given cumulatively and for the single year. The table also has the numerical standard error
        of the cumulative probability, and Miner's sum on the design curve.
        """
        return _answers.by_year(self._checked_outlook(), _answers.design_rate(self._detail), _years(years))

    def sensitivity(self, pof: float = 0.05) -> pd.Series:
        """The share of ``curve``, ``specimen``, ``miner``, ``stress`` and ``rate`` in the uncertainty.

        These are importance factors at ``life(pof)``, which for log-normal sources are shares of the
        variance. A longer record reduces the share of ``rate``, and more fatigue tests reduce that of
        ``curve``.
        """
        return self._checked_outlook().shares(float(probabilities(pof, "pof")))

    @staticmethod
    def compare(lives: Mapping[str, RemainingLife], pof: float = 0.05) -> pd.DataFrame:
        """The lives and verdicts of several sensors' fitted models, with the shortest life first."""
        return _findings.sensors(lives, pof)

    def plot(self, pof: float = 0.05, *, ax: Axes | None = None) -> Figure:
        """The probability of failure and the reliability index by year."""
        design = _findings.design_life(self._detail, _answers.design_rate(self._detail))
        return _plots.outlook(self._outlook, design, float(probabilities(pof, "pof")), ax)

    def findings(
        self,
        pof: float = 0.05,
        years: Any = None,
        sensors: pd.DataFrame | None = None,
        *,
        partial_factor: float = 1,
        design_factor: float = 1,
    ) -> Findings:
        """The remaining life at ``pof``, with :meth:`by_year` and :meth:`code_check` at ``years``.

        ``sensors`` is an optional table from :meth:`compare`, which is added to the findings.
        """
        outlook = self._outlook
        detail = self._detail
        pof = float(probabilities(pof, "pof"))
        other = None if self._is_changed else _answers.outlook_without_doubts(detail, self._priors)
        years = None if years is None else _years(years)
        findings = _findings.report(detail, outlook, other, _answers.design_rate(detail), pof, years)
        _findings.add_code_check(findings, detail, years, partial_factor, design_factor)
        if "unseen" not in self._replaced:
            findings.notes.append(_findings.coverage_note(detail, self._damage.coverage, self._priors))
        if self.record is not None:
            findings.figures["The record and its preparation."] = plot_record(self.record, peaks=False)
        if sensors is not None and len(sensors) > 1:
            findings.headline += (
                f" These results are for {sensors.index[0]}, the worst of {len(sensors)} sensors."
            )
            findings.tables = {"Every sensor.": sensors} | findings.tables
        return findings

    def declare(self) -> None:
        _declaration.declare(self._priors, self._damage.rates, self._damage.events, self._survival())

    def make_steps(self, sampler: str) -> list[Any]:
        if sampler == "paper":
            raise ValueError("RemainingLife follows no paper's sampler. Use 'auto' or 'pymc'.")
        survival = self._standard_outlook.survival if self._detail.service.age else 1
        factors = _priors.factors(self._priors)
        return [LifeStep(self._declaration, self._rate, factors, self._survival(), survival)]

    def make_checks(self, rng: np.random.Generator, refit: bool) -> Checks:
        detail = self._detail
        levels = np.array([0.05, 0.5, 0.95])
        rate = np.quantile(self._draws("rate"), levels) if self._is_changed else self._rate.quantile(levels)
        checks = _checks.all_checks(detail, self._damage, self._outlook, rate, self._priors, rng)
        return Checks(checks, partial(_plots.checks, detail, self._damage))

    def describe_priors(self) -> list[str]:
        return [*super().describe_priors(), *_findings.curve_priors(self._detail)]

    def describe_inputs(self) -> dict[str, str]:
        return _findings.inputs(self._detail)

    def arguments(self) -> dict[str, Any]:
        detail = self._detail
        curve = _curve.stored_curve(self._detail.curve)
        options = {name: getattr(detail, name) for name in ("curve_load", "curve_cycles", "below_limit")}
        data = {"record": detail.spectrum.stored(), "curve": curve, "priors": self._priors}
        inspections = [asdict(each) for each in detail.service.inspections]
        return data | options | asdict(detail.service) | {"inspections": inspections}

    @classmethod
    def restore(cls, arguments: dict[str, Any]) -> Self:
        arguments = dict(arguments)
        inspections = tuple(Inspection(**each) for each in arguments.pop("inspections", ()))
        if "week" not in arguments["record"]:  # An earlier release saved it, and its draws lack these.
            arguments["priors"] = {"miner_mean": 1, "unseen_sd": 0} | arguments["priors"]
        record = StressSpectrum.restore(arguments["record"])
        model = cls(**arguments | {"record": record, "curve": _curve.restored_curve(arguments["curve"])})
        model._detail = replace(
            model._detail, service=replace(model._detail.service, inspections=inspections)
        )
        return model

    def _rebuilt(self, priors: Any) -> Self:
        twin = super()._rebuilt(priors)
        twin.record = self.record
        return twin

    def _sample_defaults(self, sampler: str) -> dict[str, Any]:
        return {} if sampler == "pymc" else {"tune": 50}

    def _observed(self) -> Observations:
        return _answers.observations(self._damage, bool(self._detail.service.age))

    def _observations(self) -> list[np.ndarray]:
        return [self._damage.rates]

    def _data_in_words(self) -> str:
        return _findings.data_in_words(self._detail)

    @property
    def _capacity(self) -> Capacity:
        if self._tabulated is None:
            self._tabulated = _damage.capacity(self._detail, self._priors["stress_cv"])
        return self._tabulated

    @property
    def _standard_outlook(self) -> _answers.Outlook:
        """The outlook under the hyperparameters alone, by quadrature."""
        priors = self._priors
        if self._by_quadrature is None:
            self._by_quadrature = _answers.outlook(self._detail, self._capacity, self._rate, priors)
        return self._by_quadrature

    @property
    def _outlook(self) -> _answers.Outlook:
        """The outlook of the model as it stands."""
        self._guard()
        if not self._is_changed:
            return self._standard_outlook
        if self._by_draws is None or self._by_draws[0] is not self.idata:
            found = _answers.outlook_of_draws(self._detail, self._capacity, self._posterior, self._priors)
            self._by_draws = self.idata, found
        return self._by_draws[1]

    def _checked_outlook(self) -> _answers.Outlook:
        """The outlook. Failed checks normally warn in ``fit``, so without a fit they warn here, once."""
        outlook = self._outlook
        if self.idata is None and not self._warned:
            self._warned = True
            checks = self.make_checks(np.random.default_rng(0), refit=False)
            if not checks:
                warn(checks.message, MisfitWarning)
        return outlook

    def _survival(self) -> Survival | None:
        return _answers.survival_table(self._detail, self._capacity) if self._detail.service.age else None


def _years(years: Any) -> np.ndarray:
    values = numbers(np.ravel(years), "years")
    if (values < 0).any():
        raise ValueError(f"'years' count from now, so they cannot be negative, but one is {values.min():g}.")
    return values


def _shaped(values: np.ndarray, like: Any) -> Any:
    """The flat values in the shape of the argument that they answer, or a number for a number."""
    return values.reshape(np.shape(like)) if np.ndim(like) else float(values[0])

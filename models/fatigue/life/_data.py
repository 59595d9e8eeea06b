"""The record, the curve and the service life, checked."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from ....datasets.columns import above, choice
from ....datasets.signals.cycles import Counting, StressSpectrum, count_part, join_parts, recounted
from ....datasets.signals.stress import PreparedRecord, prepare_record
from ....datasets.units import DAY, YEAR
from ._curve import cycles_per_life, in_curve_unit, load_unit, upper_slope
from ._design_curve import CodeCurve
from ._inspections import Inspection, likelihood

# The slopes of welded details' curves. The codes have 3 to 5, and a fit to a few tests strays by 1.
_WELD_SLOPES = (2, 6)
# The share by which two sampling rates may differ and still be the same logger's.
_SAME_RATE = 0.01
# The yearly growth of traffic from which a value is taken for a percentage given by mistake.
_MAX_GROWTH = 0.5


@dataclass(frozen=True)
class Service:
    """The years behind the detail, the yearly growth of its traffic, and inspections that found nothing."""

    age: float
    growth: float
    past_growth: float
    inspections: tuple[Inspection, ...] = ()

    def __post_init__(self) -> None:
        above(self.age, "age", 0, or_equal=True)
        for name in ("growth", "past_growth"):
            value = getattr(self, name)
            if not (isinstance(value, Real) and abs(float(value)) < _MAX_GROWTH):
                raise ValueError(
                    f"{name!r} must be a fraction per year, as in 0.02 for 2 %, but is {value!r}."
                )
        for inspection in self.inspections:
            if inspection.age > self.age:
                raise ValueError(
                    f"An inspection at the age of {inspection.age:g} years is in the future, since the "
                    f"detail's 'age' is {self.age:g}. Give the detail's present age as 'age'."
                )

    @property
    def spent(self) -> float:
        """The past, in years of today's traffic."""
        return self._spent_by(self.age)

    def likelihood(self, lives: np.ndarray) -> np.ndarray:
        """The probability of the inspections' results given each whole life, in years of today's traffic."""
        return likelihood(self.inspections, [self._spent_by(each.age) for each in self.inspections], lives)

    def exposure(self, years: Any) -> Any:
        """All the traffic until that many years from now, in years of today's."""
        rate = np.log1p(self.growth)
        with np.errstate(over="ignore"):
            return self.spent + (np.expm1(rate * years) / rate if rate else years)

    def years(self, exposure: Any) -> Any:
        """The inverse of :meth:`exposure`. It is infinite if declining traffic never adds up to that."""
        rate = np.log1p(self.growth)
        ahead = np.maximum(exposure - self.spent, 0)
        with np.errstate(divide="ignore"):
            return np.log1p(np.maximum(rate * ahead, -1)) / rate if rate else ahead

    def _spent_by(self, age: float) -> float:
        rate = np.log1p(self.past_growth)
        return float(np.exp(-rate * (self.age - age)) * -np.expm1(-rate * age) / rate if rate else age)


@dataclass(frozen=True, eq=False)
class Detail:
    """A spectrum on a curve.

    Attributes
    ----------
    curve_load, curve_cycles
        Whether the curve's load is a range or an amplitude, and the cycles in one unit of its lives.
    below_limit
        How cycles under a fatigue limit count: ``"code"``, ``"haibach"`` or ``"ignore"``.
    by_the_book
        Whether this is the code's own check, which takes the record's largest range for the lifetime's.
    """

    spectrum: StressSpectrum
    curve: Any
    curve_load: str
    curve_cycles: float
    below_limit: str
    service: Service
    by_the_book: bool = False

    @property
    def code(self) -> CodeCurve | None:
        """The curve, if it is a code's."""
        return self.curve if isinstance(self.curve, CodeCurve) else None

    @property
    def threshold(self) -> float:
        """The load that the largest cycle must pass for any to count.

        One load that the record missed would lift the threshold for good, so a probability relies on it
        only under a constant amplitude.
        """
        if self.code and self.below_limit == "code" and (self.by_the_book or self.is_constant_amplitude):
            return self.code.threshold
        return 0.0

    @property
    def duration(self) -> float:
        """The seconds recorded."""
        return self.spectrum.duration

    @property
    def unit(self) -> str | None:
        """That of the loads, if the curve or the record states one."""
        return load_unit(self.curve) or self.spectrum.unit

    @cached_property
    def is_constant_amplitude(self) -> bool:
        """Whether cycles of one size do nearly all the damage."""
        return _is_constant_amplitude(self.spectrum)

    @cached_property
    def slope(self) -> float:
        """The curve's slope m, above any knee."""
        return upper_slope(self.curve)

    @property
    def may_be_weld(self) -> bool:
        """Whether the curve's slope is one that welded steel can have."""
        return _WELD_SLOPES[0] <= self.slope <= _WELD_SLOPES[1]

    def amount(self, load: float) -> str:
        """A load with its unit."""
        return f"{load:.3g} {self.unit or ''}".strip()

    def loads(self, ranges: Any) -> np.ndarray:
        """Ranges as the curve's loads."""
        return np.asarray(ranges) / (2 if self.curve_load == "amplitude" else 1)

    def yearly(self, counts: Any) -> np.ndarray:
        """Counts in the record as those in a year, in the curve's unit of life."""
        return np.asarray(counts) * YEAR / self.duration / self.curve_cycles


def duration_text(seconds: float) -> str:
    """A duration in the unit that suits it."""
    for unit, size in (("years", YEAR), ("days", DAY), ("hours", 3600)):
        if seconds >= 2 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds / 60:.3g} minutes"


def as_spectrum(
    record: Any, fs: float | None, counting: Counting, preparation: dict[str, Any]
) -> tuple[StressSpectrum, PreparedRecord | None]:
    """The record's spectrum, and the record itself as prepared if it is a single one."""
    if isinstance(record, StressSpectrum | PreparedRecord) and preparation:
        raise ValueError(
            f"This record is prepared already, so {next(iter(preparation))!r} cannot be applied. Leave it "
            "out, or give the raw record."
        )
    if isinstance(record, StressSpectrum):
        return recounted(record, counting), None
    pieces = isinstance(record, Iterator) or (
        isinstance(record, list | tuple) and len(record) > 0 and not np.isscalar(record[0])
    )
    given: Any = record if pieces else [record]
    parts = []
    prepared = None
    for piece in given:
        prepared = piece if isinstance(piece, PreparedRecord) else prepare_record(piece, fs, **preparation)
        # A record that has lost readings has a mean rate a little under the logger's.
        if prepared is piece and fs is not None and not np.isclose(prepared.fs or 0, fs, rtol=_SAME_RATE):
            raise ValueError(
                f"The record was prepared at {prepared.fs} Hz, but 'fs' is {fs}. Leave 'fs' out."
            )
        parts.append(count_part(prepared, counting))
    if prepared is None:
        raise ValueError("There is no record to count.")
    return join_parts(str(prepared.raw.name), parts, counting), None if pieces else prepared


def as_detail(
    spectrum: StressSpectrum,
    curve: Any,
    curve_load: str,
    curve_cycles: float | None,
    below_limit: str | None,
    service: Service,
) -> Detail:
    """The spectrum in the curve's units, on that curve."""
    cycles, conflicts = cycles_per_life(curve, curve_cycles)
    conflicts = list(dict.fromkeys([*spectrum.conflicts, *conflicts]))
    spectrum = replace(in_curve_unit(spectrum, curve), conflicts=conflicts)
    # A copy keeps this fit of the curve, should the user fit it again.
    return Detail(
        spectrum, copy(curve), curve_load, cycles, _limit_rule(below_limit, curve, spectrum), service
    )


def _limit_rule(below_limit: str | None, curve: Any, spectrum: StressSpectrum) -> str:
    """How small cycles count. A fitted limit holds only at constant amplitude, as larger cycles lower it."""
    if isinstance(curve, CodeCurve):
        return choice(below_limit or "code", "below_limit", ("code", "haibach", "ignore"))
    default = "ignore" if _is_constant_amplitude(spectrum) else "haibach"
    return choice(below_limit or default, "below_limit", ("haibach", "ignore"))


def _is_constant_amplitude(spectrum: StressSpectrum) -> bool:
    """Whether five or more cycles within 10 % of the largest do 99 % of the damage, at a slope of 3."""
    ranges = spectrum.cells["range"].to_numpy()
    counts = spectrum.cells["count"].to_numpy()
    largest = ranges > 0.9 * ranges.max()
    damage = counts * (ranges / ranges.max()) ** 3
    return bool(counts[largest].sum() >= 5 and damage[largest].sum() > 0.99 * damage.sum())

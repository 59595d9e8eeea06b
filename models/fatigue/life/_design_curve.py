"""An S-N curve of one or two straight pieces that is taken as known, and the scatter of lives about it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ....datasets.columns import above, numbers, probabilities

TITLES = {"en1993": "EN 1993-1-9:2005", "dnv": "DNV-RP-C203 (2016)", "iiw": "IIW", "aashto": "AASHTO LRFD"}
ENVIRONMENTS = {
    "air": "in air",
    "cathodic": "in seawater with cathodic protection",
    "corrosion": "in seawater with free corrosion",
}
CUSTOM = "custom"
# The JCSS Probabilistic Model Code's coefficient of variation for the S-N constant.
_SCATTER = 0.58
# Cycles below which fatigue is low-cycle, which the curves do not cover.
_MIN_CYCLES = 1e4
# Cycles at which a curve's strength is stated.
REFERENCE_CYCLES = 2e6


@dataclass(frozen=True)
class CodeCurve:
    """A code's design curve, and the log-normal lives of details about it.

    Make one with :func:`code_curve` or :func:`custom_curve`.

    Attributes
    ----------
    code, category
        The design code (``"en1993"``, ``"dnv"``, ``"iiw"``, ``"aashto"`` or ``"custom"``) and the detail
        category, as text.
    slope, log_constant, second_slope, second_log_constant
        ln N = ``log_constant`` − ``slope`` ln S for a stress range S above the ``knee``. Below the knee,
        ``second_log_constant`` and ``second_slope`` apply.
    knee, cut_off
        The fatigue limit at constant amplitude, and the range under which the code counts no damage, both in
        MPa.
    cv, margin
        The coefficient of variation of lives, and the number of standard deviations of ln N by which the
        design curve lies below the median life.
    environment, thickness
        As given to :func:`code_curve`.

    Examples
    --------
    >>> from strucbayes.models import code_curve
    >>> round(code_curve("en1993", 71).life(71))
    2000000
    """

    code: str
    category: str
    cv: float
    margin: float
    slope: float
    log_constant: float
    second_log_constant: float
    knee: float
    cut_off: float
    second_slope: float = 5.0
    environment: str = "air"
    thickness: float | None = None

    @property
    def name(self) -> str:
        """The code, its edition and the category."""
        if self.code == CUSTOM:
            return f"a custom curve of {self.category} MPa at 2·10⁶ cycles, with the slope {self.slope:g}"
        parts = [TITLES[self.code], f"{'FAT' if self.code == 'iiw' else 'category'} {self.category}"]
        if self.code == "dnv":
            parts.append(ENVIRONMENTS[self.environment])
        if self.thickness:
            parts.append(f"{self.thickness:g} mm thick")
        return ", ".join(parts)

    @property
    def threshold(self) -> float:
        """The range that the largest cycle must pass for a spectrum to do any damage."""
        return self.knee if self.code in ("aashto", "en1993") else 0.0

    @property
    def rule(self) -> str:
        """How the code counts the small cycles of a spectrum."""
        if self.code == "aashto":
            return f"Once any range passes the threshold of {self.knee:.4g} MPa, all count with a slope of 3."
        end = f", down to the cut-off at {self.cut_off:.4g} MPa" if self.cut_off else ""
        if not self.knee:
            return f"All ranges count with a slope of {self.slope:g}{end}."
        once = ", once any range passes that limit" if self.threshold else ""
        return f"Ranges under {self.knee:.4g} MPa count with a slope of {self.second_slope:g}{end}{once}."

    def life(self, stress_range: Any) -> Any:
        """The design number of cycles at each range in MPa, which is infinite under a cut-off."""
        ranges = numbers(np.ravel(stress_range), "stress_range")
        if (ranges < 0).any():
            raise ValueError(f"A stress range cannot be negative, but one is {ranges.min():g}.")
        harmless = (ranges < self.cut_off) | (ranges == 0)
        life = np.where(harmless, np.inf, np.exp(np.minimum(self.log_design_life(ranges), 700)))
        return life.reshape(np.shape(stress_range)) if np.ndim(stress_range) else float(life[0])

    def log_design_life(self, ranges: np.ndarray, below_limit: str = "code") -> np.ndarray:
        """The logarithm of the design life of ranges within a spectrum that passes the ``threshold``."""
        log_ranges = np.log(np.maximum(ranges, 1e-30))
        first = self.log_constant - self.slope * log_ranges
        if below_limit == "ignore":
            return np.where(ranges >= max(self.knee, self.cut_off), first, np.inf)
        if below_limit == "haibach":
            # The slope 2m − 1 from the knee is the first line, plus m − 1 times the distance under the knee.
            return first + (self.slope - 1) * np.log(np.maximum(self.knee / np.exp(log_ranges), 1))
        if self.code == "aashto":
            return first
        second = self.second_log_constant - self.second_slope * log_ranges
        return np.where(ranges < self.cut_off, np.inf, np.where(ranges >= self.knee, first, second))

    def curves(self, count: int = 1000, random_seed: Any = None) -> "CodeSpecimens":
        """The curves of that many new details, as a fitted curve gives them."""
        return CodeSpecimens(self, np.random.default_rng(random_seed).standard_normal(count))


@dataclass(frozen=True)
class CodeSpecimens:
    """Details whose lives are the design curve's times a log-normal factor. Their limits are the code's."""

    code: CodeCurve
    scores: np.ndarray

    @property
    def tested(self) -> tuple[float, float]:
        """The ranges that the code covers."""
        return 0.0, range_at(_MIN_CYCLES, self.code.log_constant, self.code.slope)

    def log_life(
        self,
        loads: Any,
        *,
        specimen: bool = True,
        curve: bool = True,
        below_limit: str = "code",
        score: Any = None,
    ) -> np.ndarray:
        """Natural logarithms of the lives, as details × loads. The curve itself is taken as known."""
        if score is None:
            score = self.scores if specimen else 0.0
        scores = np.broadcast_to(score, self.scores.shape)
        shifts = np.sqrt(np.log1p(self.code.cv**2)) * (scores + self.code.margin)
        return shifts[:, None] + self.code.log_design_life(np.ravel(loads), below_limit)


def range_at(cycles: float, log_constant: float, slope: float) -> float:
    """The range S at which ln N = ``log_constant`` − ``slope`` ln S gives that many cycles."""
    return float(np.exp((log_constant - np.log(cycles)) / slope))


def custom_curve(
    strength: float,
    slope: float = 3,
    *,
    knee_cycles: float | None = None,
    second_slope: float | None = None,
    cut_off_cycles: float | None = None,
    cv: float = _SCATTER,
    pof: float = 0.05,
) -> CodeCurve:
    """A design curve from your own constants, on the stress range in MPa.

    Parameters
    ----------
    strength, slope
        The stress range at 2·10⁶ cycles on the first slope, and m in N ∝ S⁻ᵐ.
    knee_cycles, second_slope
        The life at which the slope changes, and the slope beyond, by default 2m − 1. By default there is no
        knee.
    cut_off_cycles
        The life beyond which cycles do no damage. By default all count.
    cv, pof
        The coefficient of variation of lives, and the share of details that fail before the life on the
        curve. For a median curve, give ``pof=0.5``.

    Examples
    --------
    >>> custom_curve(71, knee_cycles=5e6, cut_off_cycles=1e8).life([71, 52.3133, 28]).round(-3).tolist()
    [2000000.0, 5000000.0, inf]
    """
    strength = above(strength, "strength", 0)
    slope = above(slope, "slope", 1, or_equal=True)
    log_constant = math.log(REFERENCE_CYCLES) + slope * math.log(strength)
    if knee_cycles is None and second_slope is not None:
        raise ValueError("A 'second_slope' needs 'knee_cycles', the life at which it begins.")
    knee = 0.0
    second_log_constant = log_constant
    if knee_cycles is None:
        second_slope = slope
    else:
        knee = range_at(above(knee_cycles, "knee_cycles", _MIN_CYCLES), log_constant, slope)
        second_slope = above(2 * slope - 1 if second_slope is None else second_slope, "second_slope", 0)
        second_log_constant += (second_slope - slope) * math.log(knee)
    cut_off = 0.0
    if cut_off_cycles is not None:
        cycles = above(cut_off_cycles, "cut_off_cycles", knee_cycles or _MIN_CYCLES, or_equal=True)
        cut_off = range_at(cycles, second_log_constant, second_slope)
    return CodeCurve(
        code=CUSTOM,
        category=f"{strength:g}",
        cv=above(cv, "cv", 0, or_equal=True),
        margin=float(special.ndtri(1 - probabilities(pof, "pof"))),
        slope=slope,
        log_constant=log_constant,
        second_log_constant=second_log_constant,
        knee=knee,
        cut_off=cut_off,
        second_slope=second_slope,
    )

"""The design codes' S-N curves for welded steel, on the stress range in MPa."""

import math
import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ....datasets.columns import above, choice
from ._design_curve import ENVIRONMENTS, REFERENCE_CYCLES, TITLES, CodeCurve, custom_curve, range_at

# DNV's own: that of a standard deviation of 0.20 in log10 N.
_DNV_SCATTER = float(np.sqrt(np.expm1((0.2 * np.log(10)) ** 2)))
# MPa in one ksi.
_KSI = 6.8948
# The slope m of every code's curve below its knee.
_SECOND_SLOPE = 5.0
# Millimetres. In a thicker plate the range is multiplied by (thickness / this) to the code's exponent.
_REFERENCE_THICKNESS = 25.0
# That exponent. EN 1993's holds for some details only, and IIW's is the largest of those that it lists.
_THICKNESS_EXPONENTS = {"en1993": 0.2, "iiw": 0.3, "aashto": 0.0}
# The detail categories of EN 1993 and IIW, which are the ranges in MPa at 2·10⁶ cycles.
_CLASSES = (160, 140, 125, 112, 100, 90, 80, 71, 63, 56, 50, 45, 40, 36)
# log10 of the constant in air before and after the knee, and under free corrosion; the thickness exponent.
_DNV = {
    "B1": (15.117, 17.146, 12.436, 0.0),
    "B2": (14.885, 16.856, 12.262, 0.0),
    "C": (12.592, 16.320, 12.115, 0.05),
    "C1": (12.449, 16.081, 11.972, 0.10),
    "C2": (12.301, 15.835, 11.824, 0.15),
    "D": (12.164, 15.606, 11.687, 0.20),
    "E": (12.010, 15.350, 11.533, 0.20),
    "F": (11.855, 15.091, 11.378, 0.25),
    "F1": (11.699, 14.832, 11.222, 0.25),
    "F3": (11.546, 14.576, 11.068, 0.25),
    "G": (11.398, 14.330, 10.921, 0.25),
    "W1": (11.261, 14.101, 10.784, 0.25),
    "W2": (11.107, 13.845, 10.630, 0.25),
    "W3": (10.970, 13.617, 10.493, 0.25),
}
# The constant in 10⁸ ksi³, and the threshold in ksi.
_AASHTO = {
    "A": (250, 24),
    "B": (120, 16),
    "B'": (61, 12),
    "C": (44, 10),
    "C'": (44, 12),
    "D": (22, 7),
    "E": (11, 4.5),
    "E'": (3.9, 2.6),
}


class _Code(NamedTuple):
    spellings: str  # A pattern for its name in lower case, without punctuation.
    categories: list[str]


_CODES = {
    "en1993": _Code(r"(en1993(19)?(2005)?|ec3|eurocode3?)", [*map(str, _CLASSES)]),
    "dnv": _Code(r"dnv(gl)?(rp)?(c203)?(2016)?", [*_DNV]),
    "iiw": _Code(r"iiw", [*map(str, _CLASSES)]),
    "aashto": _Code(r"aashto(lrfd)?", [*_AASHTO]),
}


def _parse(code: str, category: Any) -> tuple[str, str]:
    """The code's key and its category, from the ways in which engineers write them."""
    if category is None:
        category = ""
        if ":" in str(code):
            code, _, category = str(code).rpartition(":")
    word = re.sub(r"[\W_]", "", str(code).lower())
    key = next((key for key, known in _CODES.items() if re.fullmatch(known.spellings, word)), None)
    if key is None:
        raise ValueError(f"Unknown code {code!r}. Choose from {', '.join(map(repr, _CODES))}.")
    categories = _CODES[key].categories
    name = re.sub(r"^FAT|\s|\.0$", "", re.sub("[′’]", "'", str(category).upper()))
    if name not in categories:
        raise ValueError(f"{TITLES[key]} has no category {category!r}. Choose from {', '.join(categories)}.")
    return key, name


def code_curve(
    code: str,
    category: Any = None,
    *,
    cv: float | None = None,
    environment: str = "air",
    thickness: float | None = None,
) -> CodeCurve:
    """A design code's S-N curve, on the stress range in MPa.

    Parameters
    ----------
    code, category
        ``"en1993"`` or ``"iiw"`` with a class such as 71, ``"dnv"`` with one such as ``"F1"``, or
        ``"aashto"`` with one such as ``"E'"``. They may come as one word, ``"en1993:71"``.
    cv
        The coefficient of variation of lives: 0.58 by default, with the design curve at their 5 % quantile.
        DNV's curve is the mean of ln N less two standard deviations, and its default is 0.49.
    environment
        For DNV: ``"air"``, or seawater with ``"cathodic"`` protection or free ``"corrosion"``.
    thickness
        The plate's thickness in mm. A thickness over 25 mm lowers the curve, except for AASHTO.

    Examples
    --------
    >>> code_curve("en1993", 71).life([71, 52.3133, 28]).round(-3).tolist()
    [2000000.0, 5000000.0, inf]
    """
    code, category = _parse(code, category)
    choice(environment, "environment", ENVIRONMENTS)
    if environment != "air" and code != "dnv":
        raise ValueError(f"{TITLES[code]} has no curves for seawater. Use DNV's, or a custom_curve.")
    if code == "dnv":
        curve, exponent = _dnv_curve(category, environment)
    else:
        curve = _curve_in_air(code, category)
        exponent = _THICKNESS_EXPONENTS[code]
    if cv is not None:
        curve = replace(curve, cv=above(cv, "cv", 0, or_equal=True))
    if thickness is None:
        return curve
    factor = max(checked_thickness(thickness) / _REFERENCE_THICKNESS, 1) ** exponent
    return replace(
        curve,
        log_constant=curve.log_constant - curve.slope * math.log(factor),
        second_log_constant=curve.second_log_constant - curve.second_slope * math.log(factor),
        knee=curve.knee / factor,
        cut_off=curve.cut_off / factor,
        thickness=float(thickness),
    )


def checked_thickness(thickness: float) -> float:
    """A plate's thickness. One of 1 or less was given in metres or inches."""
    if above(thickness, "thickness", 0) <= 1:
        raise ValueError(f"'thickness' is in mm, as in 20, but is {thickness:g}.")
    return float(thickness)


def _curve_in_air(code: str, category: str) -> CodeCurve:
    """A curve of EN 1993, IIW or AASHTO."""
    if code == "en1993":
        curve = custom_curve(float(category), knee_cycles=5e6, cut_off_cycles=1e8)
    elif code == "iiw":
        # FAT 160 is for the parent material, whose curve is flatter than a weld's.
        slope = 5 if category == "160" else 3
        curve = custom_curve(float(category), slope, knee_cycles=1e7, second_slope=_SECOND_SLOPE)
    else:
        constant, threshold = _AASHTO[category]
        strength = _KSI * (1e8 * constant / REFERENCE_CYCLES) ** (1 / 3)
        curve = custom_curve(strength, knee_cycles=1e8 * constant / threshold**3)
        curve = replace(curve, knee=_KSI * threshold, cut_off=_KSI * threshold)
    return replace(curve, code=code, category=category)


def _dnv_curve(category: str, environment: str) -> tuple[CodeCurve, float]:
    """A curve of DNV, and its thickness exponent."""
    first, second, corroding, exponent = _DNV[category]
    is_parent_material = category.startswith("B")
    slope = 4.0 if is_parent_material else 3.0
    second_slope = _SECOND_SLOPE
    knee_cycles = 1e7
    if environment == "cathodic":
        first -= 0.2 if is_parent_material else 0.4
        knee_cycles = 1e6
    elif environment == "corrosion":
        first = second = corroding
        slope = second_slope = 3.0
        knee_cycles = np.inf
        exponent = 0.15 if category in ("C", "C1") else exponent
    curve = CodeCurve(
        code="dnv",
        category=category,
        cv=_DNV_SCATTER,
        margin=2.0,
        slope=slope,
        log_constant=first * math.log(10),
        second_log_constant=second * math.log(10),
        knee=range_at(knee_cycles, first * math.log(10), slope),
        cut_off=0.0,
        second_slope=second_slope,
        environment=environment,
    )
    return curve, exponent

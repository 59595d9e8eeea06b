"""The S-N curve that a user hands to a remaining life: its checks, its units, and how it is saved."""

from dataclasses import asdict
from typing import Any

import numpy as np

from ....datasets.columns import above, choice
from ....datasets.signals.cycles import StressSpectrum, in_unit
from ....datasets.units import parse_unit
from ...base import as_argument, from_argument
from ._design_codes import code_curve
from ._design_curve import CUSTOM, CodeCurve


def checked_curve(
    curve: Any, curve_load: str | None, curve_cycles: float | None, mean_stress: Any
) -> tuple[Any, str]:
    """The curve, and what its load is."""
    curve = code_curve(curve) if isinstance(curve, str) else curve
    if curve_cycles is not None:
        above(curve_cycles, "curve_cycles", 0)
    if isinstance(curve, CodeCurve):
        if curve_load not in (None, "range") or curve_cycles not in (None, 1):
            raise ValueError(
                "A code's curve always gives the life in cycles at a stress range. Leave out 'curve_load' "
                "and 'curve_cycles'."
            )
        if mean_stress:
            raise ValueError(
                "A code's curve allows for the worst mean stress already. Leave out 'mean_stress'."
            )
        return curve, "range"
    if not hasattr(curve, "curves"):
        raise ValueError(
            f"The curve must be a FatigueCurve, a NonlinearFatigueCurve, a code_curve or a custom_curve, "
            f"but is a {type(curve).__name__}."
        )
    curve.curves(8, 0)  # This refuses a curve that needs a fit, or has been changed since its fit.
    if curve_load is None:
        raise ValueError(
            "Say whether the curve's load is a range or an amplitude: curve_load='range' or 'amplitude', or "
            "--curve-load. A mistake there changes the life by a factor of 2 to the power of the slope."
        )
    return curve, choice(curve_load, "curve_load", ("range", "amplitude"))


def in_curve_unit(spectrum: StressSpectrum, curve: Any) -> StressSpectrum:
    """The spectrum in the unit of the curve's load, if both state one."""
    unit = load_unit(curve)
    ours = parse_unit(spectrum.unit)
    theirs = parse_unit(unit)
    if ours and theirs and (ours.quantity, theirs.quantity) == ("strain", "stress"):
        raise ValueError(
            f"{spectrum.name!r} is a strain, in {spectrum.unit}, but the curve is on stress. Give --modulus "
            "in GPa, as 210 for steel, or use strain_to_stress. If it is a stress already, rename it, as in "
            "'stress (MPa)'."
        )
    return in_unit(spectrum, unit)


def load_unit(curve: Any) -> str | None:
    """The unit of the curve's load, if it states one."""
    return "MPa" if isinstance(curve, CodeCurve) else curve.load_unit


def cycles_per_life(curve: Any, given: float | None) -> tuple[float, list[str]]:
    """The cycles in one unit of the curve's lives, and a conflict if the user's number is not the curve's."""
    spelt = None if isinstance(curve, CodeCurve) else curve.cycles_unit
    unit = parse_unit(spelt)
    own = unit.size if unit and unit.quantity == "cycles" else None
    if given is None:
        if spelt and own is None:
            raise ValueError(
                f"The curve's lives are in {spelt!r}. Give the number of cycles in one such unit as "
                "'curve_cycles'."
            )
        return own or 1.0, []
    if own is None or np.isclose(own, given):
        return given, []
    return given, [
        f"'curve_cycles' was given as {given:g}, but the curve's lives are in {spelt}. Leave it out."
    ]


def upper_slope(curve: Any) -> float:
    """The slope m of the median curve. A fitted one's is over the upper half of the tested loads."""
    if isinstance(curve, CodeCurve):
        return curve.slope
    curves = curve.curves(400, 0)
    low, high = curves.tested
    middle = min(np.sqrt(low * high), 0.99 * high)
    lives = np.median(curves.log_life([middle, high], specimen=False, below_limit="haibach"), axis=0)
    return float((lives[0] - lives[1]) / np.log(high / middle))


def stored_curve(curve: Any) -> dict[str, Any]:
    """A curve as values that can be saved: a code's name, or a model's class, arguments and draws."""
    if isinstance(curve, CodeCurve):
        if curve.code == CUSTOM:
            return {CUSTOM: asdict(curve)}
        return {name: getattr(curve, name) for name in ("code", "category", "cv", "environment", "thickness")}
    return as_argument(curve)


def restored_curve(stored: dict[str, Any]) -> Any:
    """The inverse of :func:`stored_curve`."""
    if CUSTOM in stored:
        return CodeCurve(**stored[CUSTOM])
    if "code" in stored:
        return code_curve(**stored)
    return from_argument(stored)

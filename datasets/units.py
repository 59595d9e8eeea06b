"""Units as loggers and engineers spell them, and lengths of time.

A general unit library would need this table of spellings all the same (µε, uST, N/mm2, Lastwechsel), and
would read others wrongly: to it m/m, % and a count of cycles are all the same dimensionless number.
"""

import re
import unicodedata
from datetime import timedelta
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

DAY = 86_400.0  # Seconds.
YEAR = 365.25 * DAY  # The Julian year. A month is a twelfth of it.
_POUND_FORCE = 4.4482216152605  # Newtons.
_KILOGRAM_FORCE = 9.80665  # Newtons.
_INCH = 25.4  # Millimetres.
_PSI = _POUND_FORCE / _INCH**2  # MPa.

# For each quantity, the size of a unit and its spellings in lower case, with "u" for µ and no spaces.
# The base units are MPa, m/m, mm, s, one cycle and N, so that a force over an area is in MPa.
# Accelerations, velocities, frequencies and angles are in SI.
_SPELLINGS = {
    "stress": {
        1e-6: "pa|pascals?",
        1e-3: "kpa",
        0.1: "bar",
        1.0: "mpa|megapascals?",
        1e3: "gpa",
        _PSI: "psi",
        1e3 * _PSI: "ksi|kpsi",
    },
    "strain": {
        1.0: "strains?|ε|eps",
        1e-2: "%|percent|pct|%strain|%ε",
        1e-3: "‰|permille|promille|milli-?strains?|mstrain|mε",
        1e-6: "micro-?strains?|u-?strains?|ustr?|uε|ue|ueps|microε|ppm",
    },
    "length": {
        1e-6: "nm",
        1e-3: "um|microns?|micromet(er|re)s?",
        1.0: "mm|millimet(er|re)s?",
        10.0: "cm|centimet(er|re)s?",
        1e3: "m|met(er|re)s?",
        1e-6 * _INCH: "uin",
        1e-3 * _INCH: "mils?|thou",
        _INCH: 'in|inch(es)?|"',
        12 * _INCH: "ft|foot|feet",
    },
    "time": {
        1e-9: "ns|nsecs?|nanoseconds?",
        1e-6: "us|usecs?|micros|microsecs?|microseconds?",
        1e-3: "ms|msecs?|millis|millisecs?|milliseconds?",
        1.0: "s|secs?|seconds?|sek|sekunden?|seg",
        60.0: "mins?|minutes?|minuten",
        3600.0: "h|hrs?|hours?|std|stunden?",
        DAY: "d|days?|tage?",
        7 * DAY: "wks?|weeks?|wochen?",
        YEAR / 12: "months?|monate?",
        YEAR: "y|yrs?|years?|jahre?",
    },
    "cycles": {
        0.5: "reversals?",
        1.0: "cyc|cycles?|zyklen|lastwechsel|lastspiele|lw",
        1e3: "(k|kilo-?|thousand)(cyc|cycles?)",
        1e6: "(m|mega-?|million)(cyc|cycles?)",
    },
    "force": {
        1.0: "n|newtons?",
        1e3: "kn",
        _KILOGRAM_FORCE: "kgf?|kp",
        _POUND_FORCE: "lbf?|lbs",
        1e3 * _POUND_FORCE: "kips?",
    },
    "acceleration": {
        1e-3: r"mm/s(\^?2|/s)",
        1e-2: r"cm/s(\^?2|/s)",
        1.0: r"m/s(\^?2|/s)",
    },
    "velocity": {1e-6: "um/s", 1e-3: "mm/s", 1e-2: "cm/s", 1.0: "m/s"},
    "frequency": {1.0: "hz|hertz", 1e3: "khz"},
    "angle": {1e-6: "urad", 1e-3: "mrad", 1.0: "rad", np.pi / 180: "deg|°"},
    # Known only so that a column's name is seen to state them. They convert to nothing.
    "uncalibrated signal": {np.nan: "[mu]?v(/v)?|volts?|ma|counts?|digits?|lsb"},
    "temperature": {np.nan: "(°|deg)[cf]"},
}
# Mega and milli differ only by case. Nobody measures a structure in millipascals, so "mpa" is MPa.
_CASED = {"MN": ("force", 1e6), "mN": ("force", 1e-3), "Nm": ("moment", np.nan), "uS": ("strain", 1e-6)}
# A capital G is more often a label than gravity, which is 9.80665 m/s².
_CASED |= {"g": ("acceleration", _KILOGRAM_FORCE), "mg": ("acceleration", 1e-3 * _KILOGRAM_FORCE)}
_NO_UNIT = ("", "-", "--", "–", "1", "none", "n/a")
# At the end of a name these are as often something else: gauge_N, crack_M, temp_min, flow_in, width_std.
_AMBIGUOUS_SUFFIX = re.compile(r".|in|min|std|us|ms|ma|ns|lw|bar|kp|ft|lb|tag|day|counts?|sec|seg|foot|k?hz")
_POWER_OF_TEN = re.compile(r"[x×*]?(?:10\^|1e|10(?=-))([+-]?\d\d?)[x×*·]?|[x×*]?1(0{3,})")
_SUPERSCRIPTS = re.compile("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_ADVERBS = {"hourly": "hour", "daily": "day", "weekly": "week", "monthly": "month", "yearly": "year"}
_TERM = re.compile(r"(\d+\.?\d*(?:e[+-]?\d+)?|\.\d+)\s*([^\W\d]+)[\s,]*", re.IGNORECASE)


class Unit(NamedTuple):
    """A quantity, such as ``"stress"``, and the unit's size in MPa, m/m, mm, s, cycles or N."""

    quantity: str
    size: float


def parse_unit(text: object) -> Unit | None:
    """The unit of this spelling, or ``None`` if it is unknown.

    Examples
    --------
    >>> parse_unit("N/mm²"), parse_unit("10^3 cycles")
    (Unit(quantity='stress', size=1.0), Unit(quantity='cycles', size=1000.0))
    """
    spelling = _SUPERSCRIPTS.sub(r"^\g<0>", str(text))
    spelling = unicodedata.normalize("NFKC", spelling).replace("μ", "u").replace("−", "-").replace("\\", "/")
    spelling = spelling.strip().strip("[]()").rstrip(".")
    factor = 1.0
    power = _POWER_OF_TEN.match(spelling)
    if power:
        factor = 10.0 ** (int(power[1]) if power[1] else len(power[2]))
        spelling = spelling[power.end() :]
    spelling = "".join(spelling.split())
    unit = _simple_unit(spelling) or _ratio(spelling)
    if unit and power and unit.quantity == "frequency":  # "1000 Hz" is a sampling rate.
        return None
    return unit and Unit(unit.quantity, factor * unit.size)


def _simple_unit(spelling: str) -> Unit | None:
    if spelling in _CASED:
        return Unit(*_CASED[spelling])
    for quantity, sizes in _SPELLINGS.items():
        for size, pattern in sizes.items():
            if re.fullmatch(pattern, spelling.lower()):
                return Unit(quantity, size)
    return None


def _ratio(spelling: str) -> Unit | None:
    """A length over a length, which is a strain, or a force over an area, which is a stress."""
    match = re.fullmatch(r"([^/]+)/([^/^\d]+)(\^?2)?", spelling)
    if not match:
        return None
    above = _simple_unit(match[1])
    below = _simple_unit(match[2])
    if not above or not below or below.quantity != "length":
        return None
    if above.quantity == "length" and not match[3]:
        return Unit("strain", above.size / below.size)
    if above.quantity == "force" and match[3]:
        return Unit("stress", above.size / below.size**2)
    return None


def stated_unit(name: object, attrs: Any = None, quantity: str | None = None) -> str | None:
    """The unit that a table's ``attrs`` or a column's name states for the column, as it is spelt there.

    The result may be a unit that :func:`parse_unit` does not know. ``quantity`` is what the column should
    hold, which settles endings such as the m of ``length_m``.

    Examples
    --------
    >>> [stated_unit(name) for name in ("SG1 [µm/m]", "kilocycles", "gauge (north)", "strain")]
    ['µm/m', 'kilocycles', None, None]
    """
    units = (attrs or {}).get("units")
    in_attrs = str(units.get(name) or "").strip() if isinstance(units, dict) else ""
    if in_attrs.lower() not in _NO_UNIT:
        return in_attrs

    text = str(name).strip()
    for bracket, inside in reversed(re.findall(r"([\[(])([^\[\]()]+)[\])]", text)):
        unit = parse_unit(inside)
        # "gauge (N)" and "gauge (S)" are more often north and south than newtons and seconds.
        if unit and (
            len(inside) > 1 or inside not in "NSDHMY" or bracket == "[" or unit.quantity == quantity
        ):
            return inside
        if not unit and re.search(r"[^\W\d]", inside) and (bracket == "[" or re.search(r"[/\\]", inside)):
            return inside

    # A slash after a word parts the name from its unit, as in "stress/MPa", but not in "um/m".
    words = re.split(r"[\s_]+|/(?=[^/]*$)(?<=[^\W\d]{4}/)", _without_whole(text))
    for ending in (" ".join(words[-2:]), words[-1]):
        if ending.endswith((")", "]")):  # Brackets were judged above.
            continue
        unit = parse_unit(ending)
        # A column named "strain" says what it holds, and not that it is in m/m.
        if not unit or (re.fullmatch("(.* )?(strains?|ε|eps)", ending.lower()) and unit.size == 1):
            continue
        if " " in ending and unit.quantity not in ("cycles", "strain"):  # "m s" is not ms.
            continue
        if not _AMBIGUOUS_SUFFIX.fullmatch(ending.lower()) or ending == "%":
            return ending
        # A lone capital is a label (crack_M), and a lone letter a symbol (N for cycles, d for depth).
        if unit.quantity == quantity and ending.islower() and (len(words) > 1 or len(ending) > 1):
            return ending
    return None


def _without_whole(name: str) -> str:
    """A name without the whole that it counts within: "day of year" is in days, and "time of day" is not."""
    name = re.sub(r"(?i)s[ _]of[ _](?=cycles)", " ", name)  # "thousands of cycles".
    return re.sub(r"(?i)[ _]of[ _](the[ _])?(day|week|month|year)$", "", name)


def conversion_factor(unit: str, target: str, name: object) -> float:
    """The number that turns the column ``name`` from ``unit`` into ``target``.

    Raises
    ------
    ValueError
        If the unit is unknown, or measures another quantity.
    """
    wanted = parse_unit(target)
    if wanted is None or np.isnan(wanted.size):
        raise ValueError(f"Cannot convert to the unit {target!r}. Give a unit such as MPa, mm or s.")
    found = parse_unit(unit)
    if found is None:
        raise ValueError(
            f"{name!r} is in {unit!r}, which is not a known unit of {wanted.quantity}. Convert it to "
            f"{target}, and state that unit."
        )
    if found.quantity != wanted.quantity:
        raise ValueError(
            f"{name!r} is in {unit!r}, a unit of {found.quantity}, but {wanted.quantity} is needed. Choose "
            f"another column, or convert it to {target} and state that unit."
        )
    return found.size / wanted.size


def seconds_in(unit: object) -> float | None:
    """The seconds in a unit of time, which may end a name such as "time (ms)". ``None`` if it is none."""
    word = "".join(re.findall(r"[^\W\d_]+", unicodedata.normalize("NFKC", _without_whole(str(unit))))[-1:])
    found = parse_unit(unit) if re.match(r"\W*[x×]?10", str(unit)) else parse_unit(word.lower())
    return found.size if found and found.quantity == "time" else None


def parse_duration(length: Any, name: str, bare: str | None = None) -> float:
    """A length of time in seconds.

    Parameters
    ----------
    length
        A timedelta, or text such as "13 months", "1 h 30 min", "week", "daily" or "01:30:00".
    name
        The argument's name, for the error.
    bare
        The unit of a plain number. Without one, a plain number is refused.

    Examples
    --------
    >>> parse_duration("1 h 30 min", "period"), parse_duration(2, "age", bare="days")
    (5400.0, 172800.0)
    """
    seconds = np.nan
    if isinstance(length, timedelta | np.timedelta64):
        seconds = pd.Timedelta(length) / pd.Timedelta(seconds=1)
    elif isinstance(length, str | Real) and not isinstance(length, bool):
        seconds = _seconds_of_text(str(length).strip(), bare)
    if not 0 <= seconds < np.inf:
        number = f"a number of {bare}, or " if bare else ""
        raise ValueError(
            f"{name!r} must be {number}a length of time such as '90 days' or '13 months', but is {length!r}."
        )
    return float(seconds)


def _seconds_of_text(text: str, bare: str | None) -> float:
    """NaN unless the whole text is understood."""
    if re.fullmatch(r"[\d.]+(e[+-]?\d+)?", text):
        text = f"{text} {bare}" if bare else ""
    elif text.isalpha():
        text = f"1 {_ADVERBS.get(text.lower(), text)}"
    clock = re.search(r"(?:^|\s)(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)$", text)
    if clock:
        text = f"{text[: clock.start()]} {clock[1]} h {clock[2]} min {clock[3]} s".strip()
    if not text or _TERM.sub("", text):
        return np.nan
    return sum(float(number) * (seconds_in(word) or np.nan) for number, word in _TERM.findall(text))

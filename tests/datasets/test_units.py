"""Units are converted or refused, and one parser reads every length of time."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from strucbayes.datasets.units import conversion_factor, parse_duration, stated_unit


@pytest.mark.parametrize(
    ("target", "factor", "spellings"),
    [
        ("MPa", 1, ["MPa", "mpa", "N/mm²", "N/mm2", "N / mm^2", "MN/m²", "[MPa]"]),
        ("MPa", 6.894757, ["ksi", "KSI", "kip/in²"]),
        ("MPa", 9.80665, ["kgf/mm2", "kp/mm²"]),
        ("MPa", 1e-6, ["Pa", "N/m²"]),
        ("m/m", 1, ["m/m", "mm/mm", "in/in", "Strain"]),
        ("m/m", 1e-6, ["µm/m", "μm/m", "um/m", "µε", "ue", "uStrain", "micro strain", "µin/in", "10⁻⁶ m/m"]),
        ("m/m", 1e-3, ["mm/m", "mm\\m", "‰", "millistrain"]),
        ("mm", 25.4, ["in", "inches"]),
        ("cycles", 1e3, ["kilocycles", "kcyc", "10^3 cycles", "10³ cycles", "x1000 cycles"]),
        ("s", 604_800, ["week", "Wochen"]),
    ],
)
def test_spellings(target, factor, spellings):
    for spelling in spellings:
        assert conversion_factor(spelling, target, "x") == pytest.approx(factor, rel=1e-6), spelling


@pytest.mark.parametrize(
    ("unit", "said"), [("furlongs", "not a known unit"), ("kN", "force"), ("mV/V", "signal")]
)
def test_another_unit_is_refused(unit, said):
    with pytest.raises(ValueError, match=f"'gauge' is in '{unit}'.*{said}"):
        conversion_factor(unit, "MPa", "gauge")


@pytest.mark.parametrize(
    ("name", "quantity", "unit"),
    [
        ("stress_ksi", None, "ksi"),
        ("SG 1 um/m", None, "um/m"),
        ("DMS_CN (um\\m)", None, "um\\m"),
        ("stress/MPa", None, "MPa"),
        ("f2 (Hz)", None, "Hz"),
        ("gauge (1000 Hz)", None, None),
        ("gauge 50 Hz", None, None),
        ("gauge (ksi) (2)", None, "ksi"),
        ("gauge [xyz]", None, "xyz"),
        ("million cycles", None, "million cycles"),
        ("length_m", "length", "m"),
        ("day", "time", "day"),
        ("day of year", "time", "day"),
        ("time of day", "time", None),
        ("thousands of cycles", None, "thousand cycles"),
        *[(name, "stress", None) for name in ("gauge_N", "gauge (S)", "stress_min", "strain", "web strain")],
        *[(name, "length", None) for name in ("crack_M", "m", "a (1)", "a [2]")],
    ],
)
def test_a_unit_in_a_name(name, quantity, unit):
    assert stated_unit(name, quantity=quantity) == unit


@pytest.mark.parametrize(
    ("length", "days"),
    [
        ("13 months", 13 * 365.25 / 12),
        ("1.5y", 1.5 * 365.25),
        ("2 days, 12 h", 2.5),
        ("1 days 06:00:00", 1.25),
        ("weekly", 7),
        ("day", 1),
        (timedelta(hours=6), 0.25),
        (pd.Timedelta("36h"), 1.5),
        (np.timedelta64(2, "D"), 2),
        (3, 21),
        ("1e1", 70),
    ],
)
def test_lengths_of_time(length, days):
    assert parse_duration(length, "period", bare="weeks") == pytest.approx(86_400 * days)


@pytest.mark.parametrize("length", ["5 m", "-1 day", "3 days ago", "", "1.2.3 s", np.nan, None, True, 5])
def test_what_is_no_length_of_time_is_refused(length):
    with pytest.raises(ValueError, match="'period' must be a length of time"):
        parse_duration(length, "period")

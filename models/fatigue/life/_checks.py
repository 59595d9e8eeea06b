"""Whether the record can stand for a lifetime, and the curve for its cycles.

A gap fails only if it would change the damage by more than the answer's ``tolerance``.
"""

import numpy as np

from ....datasets.signals.cycles import WITH_DRIFT, WITHOUT_DOUBTS
from ...base import FAILED, PASSED, Check, Checks, Priors, Verdict, some
from ...loads import check_clipping
from ._answers import Outlook
from ._damage import Damage, critical_damage, yearly_damage
from ._data import Detail, duration_text
from ._design_curve import range_at
from ._priors import has_own_miner_sum
from ._steadiness import check_steadiness

# Seconds. A shorter record cannot stand for years.
_MIN_DURATION = 3600
# Effective cycles below which the damage has a standard error of over 30 %, and larger cycles are likely.
_MIN_CYCLES = 10
# The share of the damage from which the life rests mostly on an extrapolated curve.
_MAX_EXTRAPOLATED_SHARE = 0.5
# The rate's 95 % quantile over its median under which the loading is periodic, as in a machine.
_PERIODIC_RATE = 1.02
# The same ratio over which the record is too short to fix the rate.
_VAGUE_RATE = 2
# The factor from which the removed drift would dominate the damage, if it were true stress.
_DOMINANT_FACTOR = 10
# Standard deviations that white noise spans in a hundred million readings.
_NOISE_RANGE = 12
# The share of the curve's lowest usual load under which a record's largest range suggests a wrong unit.
_MIN_LOAD_SHARE = 0.05
# The share of the hours of the day that may have been seen only at a weekend: a night, but not a morning.
_MAX_WEEKEND_ONLY = 0.25
# The share of the day that counts as all of it, allowing for a few gaps.
_WHOLE_DAY = 0.95
# Gaps from which a record that misses most of its time looks triggered, and not just interrupted.
_TRIGGERED_GAPS = 5
# The advice for a record that is too short.
_LONGER = "Record for longer: whole weeks, and in more than one season."


def all_checks(
    detail: Detail,
    damage: Damage,
    outlook: Outlook,
    rate: np.ndarray,
    priors: Priors,
    rng: np.random.Generator,
) -> list[Check]:
    """Every check of a remaining life. ``rate`` is the 5, 50 and 95 % quantile of that variable."""
    spectrum = detail.spectrum
    tolerance = outlook.tolerance
    checks = [_conflicts(detail), check_damage(detail)]
    if checks[-1].status == FAILED:  # The other checks would only describe the noise.
        return checks
    checks += [
        _few_cycles(detail, damage),
        _residue(detail, damage, tolerance),
        _length(detail, damage, rate, priors["unseen_sd"]),
        _tested(detail, damage),
    ]
    if len(spectrum.seconds) > 1:
        checks.append(check_steadiness(detail, damage, tolerance, rng))
    if spectrum.peak_loss is not None:
        checks += [_sampling(detail, spectrum.peak_loss, tolerance), check_clipping(spectrum.clipped)]
    elif spectrum.clipped:
        checks.append(check_clipping(spectrum.clipped))
    if spectrum.span and spectrum.gaps >= _TRIGGERED_GAPS:
        checks.append(_triggered(detail, spectrum.span))
    checks += _preparation(detail, tolerance)
    if not (detail.may_be_weld or detail.is_constant_amplitude or has_own_miner_sum(priors)):
        checks.append(_miner(detail, priors))
    if not detail.code and detail.curve.idata is not None:
        own = detail.curve.check(load=_damaging_loads(detail, damage), pof=0.05)
        checks.append(_curve(detail.curve.convergence(), own))
    if detail.service.age:
        checks.append(_survival(detail, outlook.survival))
    return checks


def check_damage(detail: Detail) -> Check:
    """Fails if the record holds no loading to speak of. Loads that do no damage leave it inconclusive."""
    name = "damage in the record"
    spectrum = detail.spectrum
    largest = float(detail.loads(spectrum.cells["range"].max()))
    code = detail.code
    usual = range_at(1e7, code.log_constant, code.slope) if code else detail.curve.curves(8, 0).tested[0]
    seen = f"The largest {detail.curve_load} is {detail.amount(largest)}"
    if largest < min(usual, float(detail.loads(_NOISE_RANGE * spectrum.noise))):
        advice = (
            "No loading was measured, so the life may be far shorter. Check that the gauge works, and that "
            "it is sampled fast enough to follow the loads."
        )
        return Check(name, FAILED, f"{seen}, which the record's noise alone would give.", advice)
    if largest < _MIN_LOAD_SHARE * usual:
        seen += f", but fatigue on this curve begins at about {detail.amount(usual)}."
        advice = "The life is far too long if the unit or the modulus is wrong, or the gauge is loose."
        return Check(name, FAILED, seen, f"{advice} Check the readings against a known load.")
    if not yearly_damage(detail, spectrum.cells).any():
        return Check.cannot_tell(
            name,
            f"{seen}, so no cycle does damage on the design curve. That holds only if the unit is right, "
            "the gauge sees the detail's stress, and the record includes the heaviest loads.",
        )
    return Check(name, PASSED, f"{seen}.")


def _verdict(name: str, failed: object, seen: str, advice: str) -> Check:
    return Check(name, FAILED, seen, advice) if failed else Check(name, PASSED, seen)


def _conflicts(detail: Detail) -> Check:
    conflicts = detail.spectrum.conflicts
    seen = " ".join(conflicts) or "The stated units and timing do not contradict the record."
    advice = "If the unit or the timing is wrong, the life may be too long or too short by a large factor."
    return _verdict("units and clock", conflicts, seen, advice)


def _few_cycles(detail: Detail, damage: Damage) -> Check:
    """Fails if a handful of cycles carry the damage."""
    largest = np.max(damage.shares / np.maximum(detail.spectrum.cells["count"], 1))
    decimals = 1 if largest < 0.1 else 0
    seen = (
        f"The damage comes from the equivalent of {some(round(damage.cycles), 'equal cycle')}, and the "
        f"largest cycle alone does {100 * largest:.{decimals}f} % of the damage."
    )
    advice = f"Few of the damaging cycles were recorded, so the life may be far shorter. {_LONGER}"
    return _verdict("cycles that carry the damage", damage.cycles < _MIN_CYCLES, seen, advice)


def _residue(detail: Detail, damage: Damage, tolerance: float) -> Check:
    """Another start and end might have left half as much damage in the residue, or half as much again."""
    share = damage.shares[detail.spectrum.cells["residue"].to_numpy()].sum()
    seen = (
        f"The rainflow residue (the cycles that the record leaves unclosed) does {100 * share:.0f} % of the "
        "damage."
    )
    advice = (
        f"The life depends on where the record starts and stops, and may be too long or too short. {_LONGER}"
    )
    return _verdict("residue", 1 / (1 - share / 2) > tolerance, seen, advice)


def _length(detail: Detail, damage: Damage, rate: np.ndarray, unseen_sd: float) -> Check:
    """Fails if the record cannot fix the rate, or misses the working day. Under a day it is inconclusive."""
    name = "length of the record"
    low, middle, high = rate
    length = duration_text(detail.duration)
    seen = (
        f"From a record of {length}, the mean damage rate is {low:.2f} to {high:.2f} times the recorded "
        "rate (90 % credible interval)."
    )
    if not unseen_sd and high < _PERIODIC_RATE * middle:
        return Check(name, PASSED, seen)
    if high > _VAGUE_RATE * middle or (detail.duration < _MIN_DURATION and not detail.spectrum.long_run):
        advice = (
            "The record is too short to represent years of loading, so the life may be too long or too "
            f"short. {_LONGER}"
        )
        return Check(name, FAILED, seen, advice)
    if unseen_sd and damage.coverage.weekend_only > _MAX_WEEKEND_ONLY:
        return Check(
            name,
            FAILED,
            f"Of the hours of the day that this record of {length} covers, "
            f"{100 * damage.coverage.weekend_only:.0f} % were recorded only on a Saturday or a Sunday.",
            "If working days are busier, the life is too long, by up to ten times on a road. Record a whole "
            "week. If the loading does not depend on the day of the week, as with wind, give --unseen-sd 0 "
            "(priors=).",
        )
    if unseen_sd and damage.coverage.day < _WHOLE_DAY:
        return Check.cannot_tell(
            name,
            f"{seen} The record cannot show how the loading varies over a day or a week. If it was taken at "
            "a quiet time, such as a night on a road, the life is several times too long. Record a whole "
            "week.",
        )
    return Check(name, PASSED, seen)


def _sampling(detail: Detail, peak_loss: float, tolerance: float) -> Check:
    """How much damage is lost because the peaks fall between samples."""
    name = "sampling rate"
    cells = detail.spectrum.cells
    restored = cells.assign(range=(1 + peak_loss) * cells["range"])
    ratio = critical_damage(detail, restored).sum() / critical_damage(detail, cells).sum()
    seen = (
        f"The large cycles lose about {100 * peak_loss:.0f} % of their ranges between samples, so the true "
        f"damage is about {ratio:.2f} times the counted damage."
    )
    if ratio > tolerance:
        advice = (
            "The sampling is too slow for these loads, so the life is too long. The error is larger still "
            "if whole peaks are missed. Record at least ten samples in each passage or cycle. If the record "
            "holds only turning points, give its rainflow table to StressSpectrum.from_counts."
        )
        return Check(name, FAILED, seen, advice)
    if ratio > np.sqrt(tolerance):
        return Check.cannot_tell(name, f"{seen} The life is too long by about that factor.")
    return Check(name, PASSED, seen)


def _triggered(detail: Detail, span: float) -> Check:
    seen = (
        f"The record holds {duration_text(detail.duration)} in {detail.spectrum.gaps + 1:,} pieces, "
        f"spread over {duration_text(span)}."
    )
    advice = (
        f"If loads trigger the logger, the life is {span / detail.duration:.3g} times too short: give the "
        "whole monitoring period as --duration (duration=). If the logger runs on a schedule, give the "
        "recorded time instead."
    )
    return _verdict("time between the pieces", span > 2 * detail.duration, seen, advice)


def _miner(detail: Detail, priors: Priors) -> Check:
    return Check.cannot_tell(
        "Miner's sum",
        f"The curve's slope of {detail.slope:.1f} is not a weld's. Under variable-amplitude loading, other "
        "materials can fail at a Miner's sum as low as 0.1. The sum at failure is assumed to have a mean of "
        f"{priors['miner_mean']:g} and a coefficient of variation of {priors['miner_cv']:g}. Only "
        "variable-amplitude tests can confirm that. Give their result as the prior of 'miner', or as "
        "--miner-mean and --miner-cv.",
    )


def _survival(detail: Detail, survival: float) -> Check:
    service = detail.service
    inspected = " and shows no crack" if service.inspections else ""
    seen = f"Such a detail survives {service.age:g} years{inspected} with a probability of {survival:.2g}."
    advice = (
        "By this model the detail should have failed already. Either the loads or the curve are wrong, or "
        "the detail is cracked. Check the units and the past traffic, and inspect the detail."
    )
    return Check.judge("survival so far", survival, matters=True, seen=seen, advice=advice)


def _tested(detail: Detail, damage: Damage) -> Check:
    """Fails if most of the damage comes from loads that the curve does not cover, give or take 2 %."""
    low, high = detail.curve.curves(8, 0).tested
    loads = detail.loads(detail.spectrum.cells["range"])
    under = damage.shares[loads < 0.98 * low].sum()
    over = damage.shares[loads > 1.02 * high].sum()
    if detail.code:
        seen = (
            f"Ranges over {high:.0f} MPa, where the code's curve ends, do {100 * over:.0f} % of the damage."
        )
        return _verdict(
            "loads on the curve", over > _MAX_EXTRAPOLATED_SHARE, seen, "Check the units and the modulus."
        )
    seen = (
        f"The tests failed at loads of {low:g} to {detail.amount(high)}. Smaller cycles do "
        f"{100 * under:.0f} % of the damage, and larger ones {100 * over:.0f} %."
    )
    advice = (
        "The life depends on an extrapolated curve, and may be too long or too short. Check the units and "
        "'curve_load'. Then test at the service loads, or use a code_curve."
    )
    return _verdict("loads on the curve", under + over > _MAX_EXTRAPOLATED_SHARE, seen, advice)


def _damaging_loads(detail: Detail, damage: Damage) -> np.ndarray:
    """The loads under which a tenth, half and nine tenths of the damage lie."""
    loads = detail.loads(detail.spectrum.cells["range"])
    order = np.argsort(loads)
    return np.interp([0.1, 0.5, 0.9], np.cumsum(damage.shares[order]), loads[order])


def _curve(verdict: Verdict, checks: Checks) -> Check:
    """Passes on the fitted curve's own checks and convergence."""
    name = "the curve's own fit"
    if checks and not verdict:
        return Check.cannot_tell(name, f"The curve's fit: {verdict.message}")
    return Check(name, checks.status, f"The curve's fit to its tests: {checks.message}")


def _preparation(detail: Detail, tolerance: float) -> list[Check]:
    """How much the damage depends on removing the drift, and on keeping the readings that may be faults."""
    spectrum = detail.spectrum
    checks = []
    own = critical_damage(detail, spectrum.cells).sum()
    ratios = {
        name: critical_damage(detail, cells).sum() / own
        for name, cells in spectrum.others.items()
        if len(cells)
    }
    if WITH_DRIFT in ratios:
        ratio = ratios[WITH_DRIFT]
        seen = f"If the drift that was removed is true stress, the damage is {ratio:,.2f} times as great."
        advice = (
            "The life is too long if the slow changes are loads and not the gauge's response to "
            "temperature. If they are loads, keep them with drift_period=0, or --drift-period 0."
        )
        if tolerance < ratio <= _DOMINANT_FACTOR:
            checks.append(Check.cannot_tell("drift", f"{seen} {advice}"))
        else:
            checks.append(_verdict("drift", ratio > _DOMINANT_FACTOR, seen, advice))
    if WITHOUT_DOUBTS in spectrum.others:
        name = "readings in doubt"
        ratio = ratios.get(WITHOUT_DOUBTS, 0)
        seen = (
            "Some readings could be either sensor faults or real loads. Without them, the damage is "
            f"{ratio:.2f} times as great."
        )
        harmless = 1 / tolerance < ratio < tolerance
        checks.append(Check(name, PASSED, seen) if harmless else Check.cannot_tell(name, seen))
    return checks

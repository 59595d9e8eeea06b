"""Whether the peaks are modes, and whether the model of a band suits them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr

from ....inference.modal.identification import (
    PARTS,
    BandFit,
    complex_share,
    repetition,
)
from ...base import CANNOT_TELL, FAILED, PASSED, Check, MisfitWarning
from ._bands import NOT_REPEATED, TONE, LeftOut
from ._concern import Concern, listed
from ._data import FrequencyBand, Record
from ._dataset import shape_sd
from ._record_checks import record_concerns


class IdentificationWarning(MisfitWarning):
    """Warns that a modal identification is incomplete or unreliable.

    It is issued if a band did not give the modes asked for, a check failed or was inconclusive, a peak was
    left out of the suggested bands, or the force in a record is periodic.

    Attributes
    ----------
    args
        The message, as for any warning.

    Examples
    --------
    To make it an error:

    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", IdentificationWarning)
    """


# Each check, and what it says if it has no concern.
_PASS_MESSAGES = {
    "channels": "No channel is a copy, dead for a stretch, saturated, or far weaker than the rest.",
    "sampling rate": "",
    "clocks": "The channels move in phase or in opposition at each peak.",
    "steady force": "The force in each band is steady.",
    "tones": "No peak has the constant amplitude of a machine's tone.",
    "repetition": "Each mode stands out in most parts of its records.",
    "modes in the bands": "Each band covers its modes' whole peaks, and no mode is in two bands.",
    "unexplained peaks": "No band has a peak that is four times as high as the fitted spectrum.",
    "resolution": "Each peak is wider than a spectral line.",
    "shapes between records": "Each mode has a similar shape in all the records.",
}
# Shapes with a lower modal assurance criterion differ by more than damage or temperature would cause.
_MIN_MAC = 0.8
# The allowance on the MAC, in variances of the shapes: three standard deviations.
_MAC_ALLOWANCE = 9
# Two records are compared only if their common sensors hold this share of a shape's squared norm.
_MIN_SHARED_NORM = 0.1
# Two modes at one frequency are the same mode from this MAC.
_SAME_MODE_MAC = 0.95
# The share of a shape's power that may be imaginary. It is that of a phase error of about 18°.
_MAX_COMPLEX_SHARE = 0.1
# Factors by which an unsteady force widens an interval.
_NOTABLE_WIDENING = 1.5  # Over half of the information is lost, which is reported.
_SEVERE_WIDENING = 2  # Three quarters is lost.
# Beyond this coefficient of variation of the damping, the normal approximation is poor.
_MAX_DAMPING_CV = 0.25
# The check fails if this share of the modes has both faults, so that one weak mode does not fail a campaign.
_FAILING_SHARE = 0.2
# For each reason that a band lacks a mode, the description and the advice.
_SHORTFALLS = {
    "absent": (
        "The band {band} holds no mode that stands out from its background in {records}, so the result is "
        "NaN.",
        "Choose a band around a peak of the singular-value spectrum, several times as wide as the peak.",
    ),
    "fewer": (
        "The band {band} holds fewer than the {band.count} modes asked for in {records}. The modes that "
        "were found are kept, and the rest are NaN.",
        "Ask for fewer modes in that band, or give their approximate frequencies as starting values.",
    ),
    "edge": (
        "The fitted peak lies at the edge of the band {band} in {records}. The band does not cover a "
        "whole peak there, so the result is NaN.",
        "Move or widen the band, until the peak is in its middle.",
    ),
    "unconverged": (
        "The fit in the band {band} did not converge to an optimum in {records}, so a mode is NaN.",
        "Change the band's width or its number of modes.",
    ),
}


def find_concerns(
    records: list[Record],
    bands: list[FrequencyBand],
    fits: Sequence[Sequence[BandFit]],
    modes: xr.Dataset,
    *,
    asked: bool,
) -> list[Concern]:
    """The concerns of every check. ``fits`` is band × record, and ``asked`` is true if the user chose the
    bands.
    """
    concerns = [
        *record_concerns(records, bands),
        *_unsteady(modes),
        *_counted_twice(modes),
        *_changed_shapes(modes),
    ]
    for band, found in zip(bands, fits, strict=True):
        concerns += [*_band_concerns(band, records, found, asked), *_peak_concerns(band, records, found)]
    return concerns


def left_out_concerns(left_out: Iterable[LeftOut]) -> list[Concern]:
    """The peaks that are in no suggested band. They do the result no harm, so they fail no check."""
    names = {TONE: "tones", NOT_REPEATED: "repetition"}
    return [
        Concern(
            names.get(peak.kind, "modes in the bands"),
            f"The peak at {peak.frequency:.4g} Hz is left out, since {peak.reason}.",
            status=PASSED,
        )
        for peak in left_out
    ]


def repeating_notes(records: list[Record]) -> list[str]:
    """A sentence for each record of which only one period was used."""
    return [
        f"The force in record {record.name!r} repeats every {record.duration:.4g} s, as a shaker's may. Only "
        f"one of its {record.repeats:.3g} periods was used, since the others add no information."
        for record in records
        if record.repeats > 1
    ]


def as_checks(concerns: list[Concern], modes: xr.Dataset) -> list[Check]:
    """One check for each topic, with the worst status among its concerns."""
    checks = []
    found = bool(modes["frequency"].notnull().any())
    for name, clear in _PASS_MESSAGES.items():
        own = [concern for concern in concerns if concern.check == name]
        if name == "shapes between records" and modes.sizes["dataset"] < 2:
            continue
        if name in ("clocks", "shapes between records") and modes.sizes["sensor"] < 2:
            continue
        if name == "sampling rate" and not own:  # Without times there is nothing to check.
            continue
        if not (own or found or name == "channels"):
            checks.append(Check.cannot_tell(name, "No mode was found."))
            continue
        status = next((s for s in (FAILED, CANNOT_TELL) if any(d.status == s for d in own)), PASSED)
        worst = [concern for concern in own if concern.status == status]
        advice = " ".join(dict.fromkeys(concern.advice for concern in worst)).strip()
        checks.append(Check(name, status, " ".join(d.seen for d in worst) or clear, advice))
    return checks


def _band_concerns(
    band: FrequencyBand, records: list[Record], fits: Sequence[BandFit], asked: bool
) -> Iterator[Concern]:
    """Missing modes, cut or unresolved peaks, complex shapes and unexplained peaks in one band."""

    def where(test: Callable[[Record, BandFit], Any]) -> str:
        """The records that meet the condition, in words. Empty if none does."""
        return listed([r.name for r, fit in zip(records, fits, strict=True) if test(r, fit)], len(records))

    def shortfall(fit: BandFit) -> str | None:
        return "fewer" if fit.estimates and fit.shortfall == "absent" else fit.shortfall

    too_short = where(lambda _, fit: fit.shortfall == "short")
    if too_short:
        yield Concern(
            "resolution",
            f"One period of the force in {too_short} has too few spectral lines in the band {band}, so the "
            "result is NaN there.",
            "Widen the band, or drive the shaker with a signal that has a longer period.",
            CANNOT_TELL,
        )
    for cause, (seen, advice) in _SHORTFALLS.items():
        if names := where(lambda _, fit, cause=cause: shortfall(fit) == cause):
            text = seen.format(band=band, records=names)
            yield Concern("modes in the bands", text, advice, FAILED if asked else CANNOT_TELL)
    if names := where(lambda _, fit: any(min(f - band.low, band.high - f) < w for f, w in fit.peaks)):
        yield Concern(
            "modes in the bands",
            f"The edge of the band {band} cuts through a mode's peak in {names}, which makes the frequency "
            "and damping unreliable.",
            "Widen the band.",
        )
    if names := where(lambda record, fit: any(2 * w * record.duration < 1 for _, w in fit.peaks)):
        yield Concern(
            "resolution",
            f"A peak in the band {band} is narrower than one spectral line in {names}, so its damping is "
            "not resolved and the uncertainties are only approximate.",
            "Record for longer, and make sure that the peak is not a machine's tone.",
            CANNOT_TELL,
        )
    out_of_phase = {r.name for r, fit in zip(records, fits, strict=True) if _is_complex(r, fit)}
    if names := where(lambda record, _: record.name in out_of_phase):
        yield Concern(
            "clocks",
            f"The channels are out of phase at the peak in the band {band} in {names}, and no time lag "
            "between them explains the difference.",
            "The mode shape is distorted, and one mode may be fitted as two. Check that the channels have "
            "the same clock and filter, and measure the same quantity. If they do, the damping is not "
            "classical (the mode is complex).",
        )
    if names := where(lambda record, fit: fit.unexplained and record.name not in out_of_phase):
        peak = next(fit.unexplained for fit in fits if fit.unexplained)
        yield Concern(
            "unexplained peaks",
            f"The band {band} has a peak near {peak:.4g} Hz that the fit does not explain in {names}.",
            "If that peak is another mode, the results are biased. Raise the band's number of modes, or "
            "narrow the band.",
        )


def _is_complex(record: Record, fit: BandFit) -> bool:
    """Whether the shape at the peak is complex, or has been fitted as two real ones."""
    if len(fit.peaks) != 1:
        return fit.duplicate_modes > 0
    hertz, lines = record.lines
    centre, half_width = fit.peaks[0]
    near = np.abs(hertz - centre) <= max(half_width, 3 / record.duration)
    return complex_share(lines[near]) > _MAX_COMPLEX_SHARE


def _peak_concerns(band: FrequencyBand, records: list[Record], fits: Sequence[BandFit]) -> Iterator[Concern]:
    """Fitted peaks that are tones in any record, or do not repeat within most records."""
    tones = {}
    unconfirmed = {}
    for record, fit in zip(records, fits, strict=True):
        hertz, lines = record.lines
        for peak, direction in zip(fit.peaks, fit.directions, strict=True):
            if tone := record.tone_at(*peak):
                tones[record.name] = tone
                continue
            repeats = repetition(hertz, lines @ direction, *peak, record.levels).repeats
            if not repeats:
                unconfirmed[record.name] = repeats, peak[0]
    if tones:
        yield Concern(
            "tones",
            f"The peak at {next(iter(tones.values())).centre:.4g} Hz has the constant amplitude of a "
            f"machine's tone in {listed(list(tones), len(records))}. A mode's amplitude would fluctuate.",
            "The identified frequency and damping then describe the machine, not the structure. Leave the "
            "band out, or move it off the tone.",
        )
    found = sum(bool(fit.peaks) for fit in fits)
    if len(unconfirmed) > found / 2:
        names = listed(list(unconfirmed), len(records))
        centre = next(iter(unconfirmed.values()))[1]
        seen = f"The peak at {centre:.4g} Hz stands out in at most one of the {PARTS} parts of {names}"
        if 2 * sum(repeats is False for repeats, _ in unconfirmed.values()) > found:
            advice = (
                "The peak may be random or come from a passing source, and not be a mode. Leave its band "
                "out, or confirm the peak with more records."
            )
            yield Concern("repetition", f"{seen}.", advice)
        else:
            advice = "Confirm the peak with a record that has more loading events, such as passing vehicles."
            yield Concern(
                "repetition",
                f"{seen}, but the other parts have too little excitation to tell whether it recurs.",
                advice,
                CANNOT_TELL,
            )


def _unsteady(modes: xr.Dataset) -> Iterator[Concern]:
    """Intervals that were widened for an unsteady force."""
    widening = modes["widening"].values
    names = modes["dataset"].values.tolist()
    wide = widening > _NOTABLE_WIDENING
    if not wide.any():
        return
    rough = (
        wide
        & (modes["damping_sd"].values > _MAX_DAMPING_CV * modes["damping"].values)
        & (widening > _SEVERE_WIDENING)
    )
    where = listed([name for name, flag in zip(names, wide.any(1), strict=True) if flag], len(names))
    seen = (
        f"The force is not steady in {where}, so the credible intervals were widened by a factor of up to "
        f"{np.nanmax(widening):.1f}."
    )
    if rough.sum() < _FAILING_SHARE * np.isfinite(widening).sum():
        yield Concern("steady force", seen, status=PASSED)
    else:
        yield Concern(
            "steady force",
            f"{seen} A few events carry nearly all the power.",
            "The intervals are only approximate, especially those of the damping. If the events are "
            "vehicles, their mass may also shift the frequencies. Record for longer, to include more events.",
        )


def _counted_twice(modes: xr.Dataset) -> Iterator[Concern]:
    """Overlapping bands that found the same mode, which updating would count twice."""
    frequency = modes["frequency"].values
    shape = np.nan_to_num(modes["shape"].values)
    width = frequency * modes["damping"].values
    low = modes["band_low"].values
    high = modes["band_high"].values
    for i, j in combinations(range(len(low)), 2):
        near = np.abs(frequency[:, i] - frequency[:, j]) < width[:, i] / 2
        overlap = max(low[i], low[j]) < min(high[i], high[j])
        if overlap and (near & ((shape[:, i] * shape[:, j]).sum(1) ** 2 > _SAME_MODE_MAC)).any():
            seen = (
                f"Modes {i + 1} and {j + 1} have the same frequency and shape, so one mode is counted twice."
            )
            yield Concern(
                "modes in the bands",
                seen,
                "Change the overlapping bands, so that each peak lies in only one.",
            )


def _changed_shapes(modes: xr.Dataset) -> Iterator[Concern]:
    """Shapes whose MAC with the most typical record is too low, allowing for their uncertainty."""
    shapes = modes["shape"].values
    names = modes["dataset"].values.tolist()
    variance = np.nansum(shape_sd(modes) ** 2, axis=2)
    affected = []
    outlying = np.zeros(len(names), bool)
    for i in range(shapes.shape[1]):
        shape = np.nan_to_num(shapes[:, i])
        # Record × record: the squared norm of the first's shape on the sensors that the second has.
        shared = shape**2 @ ~np.isnan(shapes[:, i]).T
        with np.errstate(divide="ignore", invalid="ignore"):
            mac = (shape @ shape.T) ** 2 / (shared * shared.T)
            error = variance[:, [i]] / shared
        unlike = (mac < _MIN_MAC - _MAC_ALLOWANCE * (error + error.T)) & (
            np.minimum(shared, shared.T) > _MIN_SHARED_NORM
        )
        typical = np.where(shape.any(1), unlike.sum(1), len(names)).argmin()
        if unlike[typical].any():
            affected.append(str(modes["mode"].values[i]))
            outlying |= unlike[typical]
    if affected:
        where = listed([name for name, flag in zip(names, outlying, strict=True) if flag], len(names))
        yield Concern(
            "shapes between records",
            f"The shape of mode {', '.join(affected)} in {where} is unlike that in other records (MAC below "
            f"{_MIN_MAC}).",
            "If sensors were moved or swapped, give each position a column name of its own. Otherwise the "
            "band holds different modes in different records.",
        )

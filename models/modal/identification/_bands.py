"""The bands that a spectrum suggests, and the peaks that are left out of them."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from ....inference.modal.identification import (
    PARTS,
    BandFit,
    Peak,
    Repetition,
    Tone,
    bands_about,
    find_peaks,
    fit_band,
    repetition,
)
from ._answers import synchronised
from ._data import MAX_MODES, FrequencyBand, Record, independent, min_lines

# The records on which a band is tried: the fewest that give a majority.
_TRIAL_RECORDS = 3
# The kinds of reason for leaving a peak out.
TONE = "tone"
NOT_REPEATED = "does not repeat"
NO_FIT = "no fit"


@dataclass(frozen=True)
class LeftOut:
    """A peak that is in no suggested band: where it is in Hz, the kind of reason, and the reason."""

    frequency: float
    low: float
    high: float
    kind: str
    reason: str


def suggest(
    records: list[Record], spectrum: xr.DataArray, order: int
) -> tuple[list[FrequencyBand], list[LeftOut]]:
    """Bands about the peaks that behave as modes, each with the number of modes that trial fits support."""
    records = independent(records)
    hertz = spectrum["frequency"].values
    peaks = find_peaks(hertz, spectrum.values[:, 0], spectrum.attrs["averages"])
    tones = list(filter(None, (_tone_at(peak, records) for peak in peaks)))
    # A fit locates a peak better than the spectrum does, and so may reveal a further tone.
    bands, left_out, further_tones = _bands_avoiding(peaks, tones, records, float(hertz[-1]), order)
    if further_tones:
        bands, left_out, _ = _bands_avoiding(peaks, tones + further_tones, records, float(hertz[-1]), order)
    return bands, sorted(left_out, key=lambda peak: peak.frequency)


def _bands_avoiding(
    peaks: list[Peak], tones: list[Tone], records: list[Record], max_frequency: float, order: int
) -> tuple[list[FrequencyBand], list[LeftOut], list[Tone]]:
    """The bands that avoid these tones, the peaks left out, and any further tones in the trial fits."""
    kept, left_out = _screen(peaks, tones, records)
    shortest = min(record.duration for record in records)
    avoid = [(peak.low, peak.high) for peak in left_out]
    candidates = bands_about(kept, min_lines(1) / shortest, max_frequency, avoid)
    chosen = np.unique(np.linspace(0, len(records) - 1, _TRIAL_RECORDS).round().astype(int))
    trials = [synchronised(records[i], [FrequencyBand(*band) for band in candidates]) for i in chosen]

    bands = []
    further_tones = []
    for low, high, count in candidates:
        # The limits are rounded to two significant digits of the half-width, so that a user can type them.
        digits = 1 - int(np.floor(np.log10((high - low) / 2)))
        band = FrequencyBand(round(low, digits), min(round(high, digits), max_frequency), count)
        max_count = sum(min_lines(n + 1) <= (band.high - band.low) * shortest for n in range(MAX_MODES))
        fits = [_trial(band, max_count, record, order) for record in trials]

        tones_by_record = [
            [record.tone_at(*peak) for peak in fit.peaks] for record, fit in zip(trials, fits, strict=True)
        ]
        if sum(map(any, tones_by_record)) > len(trials) / 2:
            further_tones += [tone for found in tones_by_record for tone in found if tone]

        # The median number of modes, but one if any record found one.
        counts = sorted(map(_distinct_modes, fits))
        count = counts[len(counts) // 2] or min(counts[-1], 1)
        if count:
            bands.append(replace(band, count=count))
        else:
            centre = next(peak.centre for peak in kept if low <= peak.centre <= high)
            reason = "the trial fits found no mode there that recurs through the record"
            left_out.append(LeftOut(centre, band.low, band.high, NO_FIT, reason))
    return bands, left_out, further_tones


def _screen(peaks: list[Peak], tones: list[Tone], records: list[Record]) -> tuple[list[Peak], list[LeftOut]]:
    """The peaks that may be modes, and those that are tones or do not repeat."""
    kept = []
    left_out = []
    for tone in tones:
        if not any(known.low <= tone.centre <= known.high for known in left_out):
            reason = "its amplitude is constant, like a machine's tone, whereas a mode's amplitude fluctuates"
            left_out.append(LeftOut(*tone, TONE, reason))
    for peak in peaks:
        if any(tone.low <= peak.centre <= tone.high for tone in tones):
            continue
        unrepeated = _seen_once(peak, records)
        if unrepeated:
            left_out.append(unrepeated)
        else:
            kept.append(peak)
    return kept, left_out


def _tone_at(peak: Peak, records: list[Record]) -> Tone | None:
    """The tone that makes the peak in its loudest record, unless most records have a mode there."""
    loudest, *others = _loudest(records, peak)
    tone = loudest.tone_at(*peak)
    if tone is None:
        return None
    as_modes = [record for record in others if _repetition(record, peak).repeats]
    as_modes = [record for record in as_modes if not record.tone_at(*peak)]
    return None if len(as_modes) > (1 + len(others)) / 2 else tone


def _repetition(record: Record, peak: Peak) -> Repetition:
    """In which parts of the record the peak stands out, along its strongest direction."""
    hertz, lines = record.lines
    direction = np.linalg.svd(_lines_near(record, peak), False)[2][0]
    return repetition(hertz, lines @ direction.conj(), *peak, record.levels)


def _distinct_modes(fit: BandFit) -> int:
    return len(fit.peaks) - fit.duplicate_modes


def _seen_once(peak: Peak, records: list[Record]) -> LeftOut | None:
    """The peak as one to leave out, if it comes back neither within a record nor in another."""
    loudest = _loudest(records, peak)
    repetitions = [_repetition(record, peak) for record in loudest]
    if any(s.repeats is not False for s in repetitions) or sum(s.shown > 0 for s in repetitions) > 1:
        return None
    where = "the record" if len(records) == 1 else f"record {loudest[0].name!r}"
    reason = (
        f"it stands out from the background in {repetitions[0].shown or 'none'} of the {PARTS} parts of "
        f"{where}"
    )
    extent = 3 * peak.half_width
    return LeftOut(peak.centre, peak.centre - extent, peak.centre + extent, NOT_REPEATED, reason)


def _loudest(records: list[Record], peak: Peak) -> list[Record]:
    """The few records that hold most of the peak."""
    return sorted(records, key=lambda record: -(np.abs(_lines_near(record, peak)) ** 2).mean())[
        :_TRIAL_RECORDS
    ]


def _lines_near(record: Record, peak: Peak) -> np.ndarray:
    """The record's lines within two half-widths of the peak, and at least three on each side."""
    hertz, lines = record.lines
    return lines[np.abs(hertz - peak.centre) <= max(2 * peak.half_width, 3 / record.duration)]


def _trial(band: FrequencyBand, max_count: int, record: Record, order: int) -> BandFit:
    """Fit one mode for each peak, and up to two more while a peak remains unexplained."""
    hertz, coefficients = record.lines
    best = BandFit()
    lines = band.holds(hertz)
    for count in range(max(min(band.count, max_count), 1), min(band.count + 2, max_count) + 1):
        fit = fit_band(hertz[lines], coefficients[lines], order, count)
        best = max(best, fit, key=_distinct_modes)
        if _distinct_modes(fit) < count or not fit.unexplained:
            break
    # The fit may have left the spectrum's peak for one that a single event made.
    along = zip(best.peaks, best.directions, strict=True)
    repetitions = [
        repetition(hertz, coefficients @ direction, *peak, record.levels) for peak, direction in along
    ]
    return best if any(s.repeats is not False for s in repetitions) else BandFit()

"""The bands that a spectrum suggests, and the peaks that are left out of them."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from ...inference.identification import (
    PARTS,
    BandFit,
    Peak,
    bands_about,
    find_peaks,
    find_tone,
    fit_band,
    showing,
)
from ._answers import in_step
from ._data import MOST_MODES, Limits, Record, least_lines

_TRIAL_RECORDS = 3
TONE, ONCE, NO_FIT = "tone", "does not repeat", "no fit"


@dataclass(frozen=True)
class LeftOut:
    """A peak that is in no suggested band: where it is in Hz, the kind of reason, and the reason."""

    frequency: float
    low: float
    high: float
    kind: str
    reason: str


def suggested(
    records: list[Record], spectrum: xr.DataArray, order: int
) -> tuple[list[Limits], list[LeftOut]]:
    """Bands about the peaks that behave as modes, each with the number of modes that trial fits bear out."""
    hertz, shortest = spectrum["frequency"].values, min(record.duration for record in records)
    peaks, left_out = _screened(find_peaks(hertz, spectrum.values[:, 0], spectrum.attrs["averages"]), records)
    found = bands_about(peaks, least_lines(1) / shortest, hertz[-1], [(p.low, p.high) for p in left_out])
    chosen = np.unique(np.linspace(0, len(records) - 1, _TRIAL_RECORDS).round().astype(int))
    trials, bands = [in_step(records[i], [Limits(*band) for band in found]) for i in chosen], []
    for low, high, count in found:
        digits = 1 - int(np.floor(np.log10((high - low) / 2)))
        band = Limits(round(low, digits), min(round(high, digits), float(hertz[-1])), count)
        most = sum(least_lines(n + 1) <= (band.high - band.low) * shortest for n in range(MOST_MODES))
        counts = sorted(_count(band, most, trial, order) for trial in trials)
        if count := counts[len(counts) // 2] or min(counts[-1], 1):
            bands.append(replace(band, count=count))
        else:
            centre = next(peak.centre for peak in peaks if low <= peak.centre <= high)
            left_out.append(
                LeftOut(centre, band.low, band.high, NO_FIT, "no mode that repeats could be fitted to it")
            )
    return bands, sorted(left_out, key=lambda peak: peak.frequency)


def _screened(peaks: list[Peak], records: list[Record]) -> tuple[list[Peak], list[LeftOut]]:
    """The peaks that are no tones and that come back, judged in the records that hold most of each."""
    kept, tones, once = [], [], []
    for peak in peaks:
        near = [_near(record, peak) for record in records]
        loudest = np.argsort([-(np.abs(data) ** 2).mean() for data in near])[:_TRIAL_RECORDS]
        if any(tone.low <= peak.centre <= tone.high for tone in tones):
            continue
        if tone := find_tone(*records[loudest[0]].lines, *peak):
            reason = "it holds its amplitude as a machine's tone does, where a mode would swell and fade"
            tones.append(LeftOut(tone.centre, tone.low, tone.high, TONE, reason))
            continue
        seen = []
        for i in loudest:
            (hertz, lines), direction = records[i].lines, np.linalg.svd(near[i], full_matrices=False)[2][0]
            seen.append(showing(hertz, lines @ direction.conj(), *peak, records[i].levels))
        if any(s.repeats is not False for s in seen) or sum(s.shown > 0 for s in seen) > 1:
            kept.append(peak)
        else:
            where = "the record" if len(records) == 1 else f"record {records[loudest[0]].name!r}"
            reason = f"it stands out in {seen[0].shown or 'none'} of the {PARTS} parts of {where}"
            reach = 3 * peak.half_width
            once.append(LeftOut(peak.centre, peak.centre - reach, peak.centre + reach, ONCE, reason))

    def clear(frequency: float) -> bool:
        return not any(tone.low <= frequency <= tone.high for tone in tones)

    return [p for p in kept if clear(p.centre)], tones + [p for p in once if clear(p.frequency)]


def _near(record: Record, peak: Peak) -> np.ndarray:
    hertz, lines = record.lines
    return lines[np.abs(hertz - peak.centre) <= max(2 * peak.half_width, 3 / record.duration)]


def _count(band: Limits, most: int, record: Record, order: int) -> int:
    """The modes that one record bears out: one for each peak, and more while a peak is left unexplained."""
    (hertz, coefficients), best = record.lines, BandFit()
    lines = band.holds(hertz)
    for count in range(max(min(band.count, most), 1), min(band.count + 2, most) + 1):
        fit = fit_band(hertz[lines], coefficients[lines], order, count)
        best = max(best, fit, key=lambda fit: len(fit.peaks) - fit.twins)
        if len(fit.peaks) - fit.twins < count or not fit.unexplained:
            break
    # The fit may have left the spectrum's peak for one that a single event made.
    along = zip(best.peaks, best.directions, strict=True)
    seen = [showing(hertz, coefficients @ direction, *peak, record.levels) for peak, direction in along]
    return (len(best.peaks) - best.twins) * any(s.repeats is not False for s in seen)

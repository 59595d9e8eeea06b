"""The singular-value spectrum of records, and the bands that it suggests."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ...inference.identification._band import fit_band, fourier
from ...inference.identification._peaks import bands_about, find_peaks
from ...inference.identification._spectrum import welch_singular_values
from ..base import choice, warn
from ._cautions import IdentificationWarning
from ._records import MOST_MODES, ORDERS, Limits, Record, least_lines, read_records

_MOST_LINES = 2**14
_TRIAL_RECORDS = 3


def singular_values(
    records: Any, fs: ArrayLike, *, resolution: float | None = None, max_frequency: float | None = None
) -> xr.DataArray:
    """The singular values of each record's spectral matrix, averaged over the records.

    A mode is a peak of the first. Where the second peaks too, two modes are close.

    Parameters
    ----------
    records, fs
        As for ``identify_modes``.
    resolution
        The spacing of the frequencies in Hz. A finer one is noisier. The default suits the records' length.
    max_frequency
        In Hz. The default is the lowest Nyquist frequency.

    Returns
    -------
    xarray.DataArray
        One-sided spectral densities in the records' unit²/Hz, as (frequency, rank), for at most six ranks.
    """
    return spectrum_of(read_records(records, fs), resolution, max_frequency)


def suggest_bands(
    records: Any,
    fs: ArrayLike,
    *,
    quantity: str = "acceleration",
    resolution: float | None = None,
    max_frequency: float | None = None,
) -> list[tuple[float, float] | tuple[float, float, int]]:
    """Bands for ``identify_modes``, about the peaks of the singular-value spectrum.

    Each band is tried on up to three records, which settles how many modes it holds. Look at the result
    with ``plot_singular_values``: a weak mode may be missed, and a machine's tone taken for a mode.

    Parameters
    ----------
    records, fs, quantity
        As for ``identify_modes``.
    resolution, max_frequency
        As for ``singular_values``.

    Returns
    -------
    list
        ``(low, high)`` in Hz about one mode, or ``(low, high, number)`` about close modes.

    Examples
    --------
    >>> from strucbayes.datasets import ambient_record
    >>> record = ambient_record([2, 6], [[1, 2], [2, -1]], 0.01, fs=20, duration=600, random_seed=1)
    >>> [round((low + high) / 2) for low, high in suggest_bands(record, 20)]
    [2, 6]
    """
    checked = read_records(records, fs)
    bands = suggested(checked, spectrum_of(checked, resolution, max_frequency), quantity)
    return [(b.low, b.high) if b.count == 1 else (b.low, b.high, b.count) for b in bands]


def spectrum_of(records: list[Record], resolution: float | None, max_frequency: float | None) -> xr.DataArray:
    """``singular_values`` for checked records."""
    shortest, nyquist = min(r.duration for r in records), min(r.fs for r in records) / 2
    top = nyquist if max_frequency is None else min(max_frequency, nyquist)
    if not top >= 32 / shortest:
        raise ValueError(
            f"The spectrum would end at {top:g} Hz, but a record of {shortest:g} s needs at least "
            f"{32 / shortest:.3g} Hz. Raise 'max_frequency', or record for longer."
        )
    if resolution is None:
        pieces = max(8, 24 / np.sqrt(len(records)))
        resolution = float(min(max(pieces / shortest, top / _MOST_LINES), top / 8))
    if not 1 / shortest <= resolution <= top / 8:
        raise ValueError(
            f"'resolution' must be from {1 / shortest:.3g} to {top / 8:.3g} Hz for these records, "
            f"but is {resolution:g}."
        )
    found = [welch_singular_values(r.values, r.fs, round(r.fs / resolution)) for r in records]
    hertz = found[0][0][found[0][0] <= top]
    ranks = min(values.shape[1] for _, values, _ in found)
    each = np.array([[np.interp(hertz, own, v) for v in values.T[:ranks]] for own, values, _ in found])
    # A loud record outweighs the others, so that the mean is as noisy as one of fewer segments.
    levels, segments = np.median(each[:, 0], axis=1), np.array([count for *_, count in found])
    shares = levels / levels.sum()
    return xr.DataArray(
        each.mean(0).T,
        {"frequency": ("frequency", hertz, {"units": "Hz"}), "rank": np.arange(1, ranks + 1)},
        ("frequency", "rank"),
        name="singular_value",
        attrs={"averages": float(1 / (shares**2 / segments).sum())},
    )


def suggested(records: list[Record], spectrum: xr.DataArray, quantity: str) -> list[Limits]:
    """``suggest_bands`` for checked records."""
    order, hertz = ORDERS[choice(quantity, "quantity", ORDERS)], spectrum["frequency"].values
    shortest = min(record.duration for record in records)
    peaks = find_peaks(hertz, spectrum.values[:, 0], spectrum.attrs["averages"])
    chosen = np.unique(np.linspace(0, len(records) - 1, _TRIAL_RECORDS).round().astype(int))
    trials = [fourier(records[i].values, records[i].fs) for i in chosen]
    bands, doubtful = [], []
    for low, high, count in bands_about(peaks, least_lines(1) / shortest, hertz[-1]):
        digits = 1 - int(np.floor(np.log10((high - low) / 2)))
        band = Limits(round(low, digits), min(round(high, digits), float(hertz[-1])), count)
        most = sum(least_lines(n + 1) <= (band.high - band.low) * shortest for n in range(MOST_MODES))
        counts = sorted(_count(band, most, *trial, order) for trial in trials)
        if count := counts[len(counts) // 2] or min(counts[-1], 1):
            bands.append(replace(band, count=count))
        else:
            doubtful.append(str(band))
    if doubtful:
        warn(
            f"The spectrum has a peak in {' and in '.join(doubtful)}, but no mode could be fitted to it, so "
            "no band is suggested there.",
            IdentificationWarning,
        )
    elif not bands:
        warn("No peak stands out in the spectrum, so no band is suggested.", IdentificationWarning)
    return bands


def _count(band: Limits, most: int, hertz: np.ndarray, coefficients: np.ndarray, order: int) -> int:
    """The modes that one record bears out: one for each peak, and more while a peak is left unexplained."""
    lines, found = band.holds(hertz), 0
    for count in range(max(min(band.count, most), 1), min(band.count + 2, most) + 1):
        fit = fit_band(hertz[lines], coefficients[lines], order, count)
        found = max(found, len(fit.estimates.get("frequency", ())))
        if found < count or not fit.unexplained:
            break
    return found

"""The singular-value spectrum of records."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ....inference.modal.identification import welch_singular_values
from ._data import Record, independent, read_records, stated_units

# The most lines of a default spectrum, which bounds the time for the singular values.
_MAX_LINES = 2**14
# The fewest lines in which a peak can be told from its background.
_MIN_LINES = 8
# The fewest Fourier lines of a record below the highest frequency: four for each line of the spectrum.
_MIN_RECORD_LINES = 32
# A single record is this many segments long by default, which leaves about 15 % of noise in the spectrum.
_SEGMENTS = 24
# With several records each needs fewer segments, but at least this many.
_MIN_SEGMENTS = 8


def singular_values(
    records: Any,
    fs: ArrayLike,
    *,
    resolution: float | None = None,
    max_frequency: float | None = None,
    weighted: bool = False,
) -> xr.DataArray:
    """The singular values of each record's spectral matrix, averaged over the records.

    A mode shows as a peak of the first singular value. Where the second also peaks, two modes are close. A
    record with a periodic force is left out, unless all the records have one.

    Parameters
    ----------
    records, fs
        As for ``identify_modes``.
    resolution
        The spacing of the frequencies in Hz. A finer one is noisier. The default suits the records' length.
    max_frequency
        In Hz. The default is the lowest Nyquist frequency.
    weighted
        Scale high-amplitude segments down to the usual level, as ``suggest_bands`` does. Under traffic this
        removes the random peaks that a few vehicles cause, but the values are no longer the record's mean
        spectral density.

    Returns
    -------
    xarray.DataArray
        One-sided spectral densities in the records' unit²/Hz, as (frequency, rank), for at most six ranks.
    """
    return spectrum_of(read_records(records, fs), resolution, max_frequency, weighted)


def density_unit(records: list[Record]) -> str:
    """The unit of the records' spectral densities."""
    units = stated_units(records)
    unit = units[0] if len(units) == 1 else "unit"
    return f"{unit}²/Hz" if unit.isalpha() else f"({unit})²/Hz"


def spectrum_of(
    records: list[Record], resolution: float | None, max_frequency: float | None, weighted: bool
) -> xr.DataArray:
    """``singular_values`` for checked records."""
    records = independent(records)
    shortest = min(r.duration for r in records)
    nyquist = min(r.fs for r in records) / 2
    top = nyquist if max_frequency is None else min(max_frequency, nyquist)
    if not top >= _MIN_RECORD_LINES / shortest:
        raise ValueError(
            f"The spectrum would end at {top:g} Hz, but a record of {shortest:g} s needs at least "
            f"{_MIN_RECORD_LINES / shortest:.3g} Hz. Raise 'max_frequency', or record for longer."
        )
    if resolution is None:
        segments_per_record = max(_MIN_SEGMENTS, _SEGMENTS / np.sqrt(len(records)))
        resolution = float(min(max(segments_per_record / shortest, top / _MAX_LINES), top / _MIN_LINES))
    if not 1 / shortest <= resolution <= top / _MIN_LINES:
        raise ValueError(
            f"'resolution' must be from {1 / shortest:.3g} to {top / _MIN_LINES:.3g} Hz for these records, "
            f"but is {resolution:g}."
        )
    found = [welch_singular_values(r.values, r.fs, round(r.fs / resolution), weighted) for r in records]
    hertz = found[0][0][found[0][0] <= top]
    ranks = min(values.shape[1] for _, values, _ in found)
    by_record = np.array([[np.interp(hertz, grid, v) for v in values.T[:ranks]] for grid, values, _ in found])
    # A loud record outweighs the others, so that the mean is as noisy as one of fewer segments.
    levels = np.median(by_record[:, 0], axis=1)
    segments = np.array([count for *_, count in found])
    shares = levels / levels.sum()
    return xr.DataArray(
        by_record.mean(0).T,
        {"frequency": ("frequency", hertz, {"units": "Hz"}), "rank": np.arange(1, ranks + 1)},
        ("frequency", "rank"),
        name="singular_value",
        attrs={"averages": float(1 / (shares**2 / segments).sum()), "units": density_unit(records)},
    )

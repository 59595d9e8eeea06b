"""Bayesian FFT identification of modes from ambient records."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment

from ...inference.identification._band import BandFit, fit_band, fourier
from ..base import choice
from ._cautions import warn_of_band, warn_of_changed_shapes, warn_of_repeats
from ._conditions import read_conditions
from ._dataset import PAIRWISE, assemble, signs
from ._records import ORDERS, Limits, Record, read_bands, read_records

_SCALARS = [
    *(f"{name}{sd}" for name in ("frequency", "damping", "force_psd", "noise_psd") for sd in ("", "_sd")),
    "signal_to_noise",
    "uneven_noise",
]


def identify_modes(
    records: Any,
    fs: ArrayLike,
    bands: Sequence[Any],
    *,
    quantity: str = "acceleration",
    noise: str = "auto",
    covariates: Any = None,
    occasion: Any = None,
) -> xr.Dataset:
    """Identify modes, with their uncertainties, from records of ambient vibration.

    Each band of each record is fitted on its own, by the Bayesian FFT method. The estimates are the most
    probable values under flat priors, and their covariances the inverse of the constrained Hessian.

    Parameters
    ----------
    records
        A list of samples × channels arrays or frames, a mapping from names to them, or a single one. They
        may differ in length. Frames may differ in their channels, which are matched by name.
    fs
        The sampling rate in Hz, or one for each record.
    bands
        In Hz: ``(low, high)`` about one mode, ``(low, high, 2)`` about two close modes, or
        ``(low, high, [4.1, 4.2])`` to say where to start. ``suggest_bands`` proposes them.
    quantity
        "acceleration", "velocity" or "displacement".
    noise
        "paper" is independent noise of one level in every channel. "auto" is the same, unless a band with
        one mode rejects it, as the tails of other modes or unequal channels make it do. The noise may then
        have any covariance between the channels, and ``noise_psd`` is its mean over them.
    covariates
        Conditions such as the temperature: the names of columns in the records, whose means are taken, or
        a frame or mapping with one value for each record.
    occasion
        For each record, a name that it shares with those taken under the same conditions. By default it is
        the day, if the records have dates in their index, a column or their names. ``False`` gives none.

    Returns
    -------
    xarray.Dataset
        ``frequency`` in Hz, the ratio ``damping``, and the one-sided spectral densities ``force_psd`` and
        ``noise_psd``, each (dataset, mode) and with a standard deviation named by adding ``_sd``; the
        unit-norm ``shape`` (dataset, mode, sensor) and ``shape_cov``; ``signal_to_noise`` at resonance; and
        ``uneven_noise``, 1 where the paper's noise was rejected. Close modes add ``force_coherence`` and
        ``force_phase`` (dataset, mode, mode_b). Modes are numbered from 1 in the order of the bands, and by
        frequency within one. A mode that was not found is NaN.

    Warns
    -----
    IdentificationWarning
        If a band holds fewer modes than asked or seems to hold more, if the fit ends at its edge, if the
        record is too short to resolve a peak, or if a shape differs between the records.

    Examples
    --------
    >>> from strucbayes.datasets import ambient_record
    >>> record = ambient_record([2.0], [[0.6, 0.8]], 0.01, fs=20, duration=600, random_seed=1)
    >>> modes = identify_modes([record], 20, [(1.7, 2.3)])
    >>> round(modes["frequency"].item(), 1), modes["shape"].values.round(2)
    (2.0, array([[[0.59, 0.81]]]))
    """
    columns = [covariates] if isinstance(covariates, str) else covariates
    columns = columns if isinstance(columns, list | tuple) else []
    checked = read_records(records, fs, columns)
    if columns:
        covariates = {name: [r.covariates[name] for r in checked] for name in checked[0].covariates}
    names, dates = [record.name for record in checked], [record.start for record in checked]
    conditions = read_conditions(names, covariates, occasion, dates)
    return identify(checked, read_bands(bands, checked), quantity, noise).assign(conditions.data_vars)


def identify(
    records: list[Record],
    bands: list[Limits],
    quantity: str,
    noise: str,
    advance: Callable[[], object] = lambda: None,
) -> xr.Dataset:
    """The same for checked input. ``advance`` is called after each record."""
    order, fits = ORDERS[choice(quantity, "quantity", ORDERS)], []
    even = choice(noise, "noise", ("auto", "paper")) == "paper"
    for record in records:
        hertz, coefficients = fourier(record.values, record.fs)
        inside = [band.holds(hertz) for band in bands]
        fits.append(
            [
                fit_band(hertz[lines], coefficients[lines], order, band.count, band.guesses, even=even)
                for band, lines in zip(bands, inside, strict=True)
            ]
        )
        advance()
    by_band = list(zip(*fits, strict=True))
    for band, found in zip(bands, by_band, strict=True):
        warn_of_band(band, records, found)
    modes = _gather(records, bands, by_band).assign_attrs(quantity=quantity, noise=noise)
    warn_of_repeats(modes)
    warn_of_changed_shapes(modes)
    return modes


def _gather(records: list[Record], bands: list[Limits], fits: Sequence[Sequence[BandFit]]) -> xr.Dataset:
    sensors = list(dict.fromkeys(channel for record in records for channel in record.channels))
    counts = [band.count for band in bands]
    size, n = (len(records), sum(counts)), len(sensors)
    arrays = {name: np.full(size, np.nan) for name in _SCALARS}
    arrays |= {"shape": np.full((*size, n), np.nan), "shape_cov": np.full((*size, n, n), np.nan)}
    arrays |= {name: np.full((*size, size[1]), np.nan) for name in PAIRWISE if max(counts) > 1}
    for band, first, found in zip(bands, np.cumsum([0, *counts]), fits, strict=False):
        for row, (record, fit, places) in enumerate(zip(records, found, _places(band, found), strict=True)):
            slots, columns = first + places, [sensors.index(channel) for channel in record.channels]
            for name in fit.estimates.keys() & arrays.keys():
                values = fit.estimates[name]
                further = [slots] if name in PAIRWISE else [columns] * (values.ndim - 1)
                arrays[name][row][np.ix_(slots, *further)] = values
    turns = signs(arrays["shape"])
    arrays["shape"] *= turns[..., None]
    if "force_phase" in arrays:
        arrays["force_phase"] = np.angle(
            np.exp(1j * arrays["force_phase"]) * turns[:, None] * turns[..., None]
        )
    names = [record.name for record in records], range(1, size[1] + 1), sensors
    edges = np.repeat([(band.low, band.high) for band in bands], counts, axis=0)
    return assemble(arrays, *names).assign_coords(
        band_low=("mode", edges[:, 0]), band_high=("mode", edges[:, 1])
    )


def _places(band: Limits, fits: Sequence[BandFit]) -> list[np.ndarray]:
    """Which of a band's modes each record found. One that lacks some is matched by frequency."""
    found = [fit.estimates.get("frequency", np.empty(0)) for fit in fits]
    most = max(map(len, found))
    usual = np.median([frequencies for frequencies in found if len(frequencies) == most], axis=0)
    if most < band.count and band.guesses:
        usual = np.sort(band.guesses)
    return [linear_sum_assignment((frequencies[:, None] - usual) ** 2)[1] for frequencies in found]

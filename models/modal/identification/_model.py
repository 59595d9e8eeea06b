"""Bayesian FFT identification of modes from ambient records."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ...base import CANNOT_TELL, Checks, Findings, choice, warn
from ._answers import fit_record, gather, summary, synchronised
from ._bands import LeftOut, suggest
from ._checks import IdentificationWarning, as_checks, find_concerns, left_out_concerns, repeating_notes
from ._conditions import read_conditions
from ._data import ORDERS, read_bands, read_records, stated_units
from ._findings import findings, left_out_table
from ._plots import checks_figure
from ._spectrum import spectrum_of


class ModalIdentification:
    """Modal identification from records of ambient vibration, with its checks and findings.

    The constructor runs the identification. It warns as ``identify_modes`` does.

    Parameters
    ----------
    records, fs, bands, quantity, noise, covariates, occasion
        As for ``identify_modes``. Without ``bands`` they are suggested.
    resolution, max_frequency
        The spectrum's frequency spacing and upper limit in Hz, as for ``singular_values``.
    progress
        A function without arguments that is called after each record is fitted.

    Attributes
    ----------
    modes
        What ``identify_modes`` returns. If a check failed, its ``attrs["failed_checks"]`` says so.
    bands
        The bands that were used.

    Examples
    --------
    >>> from strucbayes.datasets import ambient_record
    >>> record = ambient_record([2, 6], [[1, 2], [2, -1]], 0.01, fs=20, duration=600, random_seed=1)
    >>> found = ModalIdentification(record, 20)
    >>> found.summary()["frequency"].round(1).tolist(), found.check().status
    ([2.0, 6.0], 'passed')
    """

    title = "Modal identification"

    def __init__(
        self,
        records: Any,
        fs: ArrayLike | None = None,
        bands: Sequence[Any] | None = None,
        *,
        quantity: str = "acceleration",
        noise: str = "auto",
        covariates: Any = None,
        occasion: Any = None,
        resolution: float | None = None,
        max_frequency: float | None = None,
        progress: Callable[[], object] | None = None,
    ) -> None:
        order = ORDERS[choice(quantity, "quantity", ORDERS)]
        even = choice(noise, "noise", ("auto", "paper")) == "paper"
        # Covariates are either the names of columns in the records, or their values.
        columns = [covariates] if isinstance(covariates, str) else covariates
        columns = columns if isinstance(columns, list | tuple) else None
        self._records = read_records(records, fs, columns or ())
        self._resolution = resolution
        self._max_frequency = max_frequency
        if columns is not None:
            covariates = pd.DataFrame([record.covariates for record in self._records]).to_dict("list")
        names = [record.name for record in self._records]
        dates = [record.start for record in self._records]
        conditions = read_conditions(names, covariates, occasion, dates)
        if bands is None:
            self._bands, self._left_out = suggest(self._records, self.spectrum, order)
            if not self._bands:
                reasons = "".join(f" {concern.seen}" for concern in left_out_concerns(self._left_out))
                raise ValueError(
                    f"No band could be suggested.{reasons} Check the sampling rate and channels, or give the "
                    "bands (--band)."
                )
        else:
            self._bands = read_bands(bands, self._records)
            self._left_out = []
        by_record = []
        for i, record in enumerate(self._records):
            self._records[i] = synchronised(record, self._bands)
            by_record.append(fit_record(self._records[i], self._bands, order, even))
            if progress:
                progress()
        fits = list(zip(*by_record, strict=True))
        modes = gather(self._records, self._bands, fits).assign(conditions.data_vars)
        self.modes: xr.Dataset = modes.assign_attrs(quantity=quantity, noise=noise)
        units = stated_units(self._records)
        if len(units) == 1:
            self.modes.attrs["unit"] = units[0]
        self.bands = [band.as_given() for band in self._bands]
        concerns = find_concerns(self._records, self._bands, fits, modes, asked=bands is not None)
        self._checks = as_checks(concerns + left_out_concerns(self._left_out), modes)
        checks = Checks(self._checks)
        inconclusive = [d for d in concerns if d.status == CANNOT_TELL]
        if not checks:
            self.modes.attrs["failed_checks"] = " ".join(check.seen for check in checks.failed)
        _warn_of(self._left_out)
        sentences = [] if checks else [checks.message]
        sentences += repeating_notes(self._records)
        sentences += [concern.seen for concern in inconclusive]
        sentences += [concern.advice for concern in inconclusive]
        if sentences:
            warn(" ".join(dict.fromkeys(sentences)), IdentificationWarning)

    @cached_property
    def spectrum(self) -> xr.DataArray:
        """The singular values, with loud segments down-weighted."""
        return spectrum_of(self._records, self._resolution, self._max_frequency, weighted=True)

    @property
    def left_out(self) -> pd.DataFrame:
        """The peaks left out: ``frequency``, ``low`` and ``high`` in Hz, ``kind`` and ``reason``."""
        return left_out_table(self._left_out)

    def check(self) -> Checks:
        """Whether the peaks are modes and the model suits them. Its figure is of the least steady record."""
        record = self._records[int(self.modes["widening"].fillna(1).values.max(1).argmax())]
        top = min(record.fs / 2, self._max_frequency or record.fs)
        return Checks(self._checks, partial(checks_figure, record, self._bands, self._left_out, top))

    def summary(self) -> pd.DataFrame:
        """One row a mode: the means over the records, and the standard deviation between them."""
        return summary(self.modes)

    def findings(self) -> Findings:
        """The content of the report."""
        return findings(self._records, self.spectrum, self._bands, self._left_out, self.modes)


def identify_modes(
    records: Any,
    fs: ArrayLike | None,
    bands: Sequence[Any],
    *,
    quantity: str = "acceleration",
    noise: str = "auto",
    covariates: Any = None,
    occasion: Any = None,
) -> xr.Dataset:
    """Identify modes, with their uncertainties, from records of ambient vibration.

    Each band of each record is fitted on its own, by the Bayesian FFT method. The estimates are the most
    probable values under flat priors, and their covariances the inverse of the constrained Hessian,
    widened where the force is not steady.

    Parameters
    ----------
    records
        A list of samples × channels arrays or frames, a mapping from names to them, or a single one. They
        may differ in length. Frames may differ in their channels, which are matched by name.
    fs
        The sampling rate in Hz, or one for each record. With ``None`` the rate comes from each frame's times.
        Times that show lost samples raise an error. A given rate that contradicts the times fails a check.
    bands
        In Hz: ``(low, high)`` around one mode, ``(low, high, 2)`` around two close modes, or
        ``(low, high, [4.1, 4.2])`` to give starting frequencies. ``suggest_bands`` proposes them.
    quantity
        "acceleration", "velocity" or "displacement".
    noise
        "paper" assumes independent noise of the same level in every channel. "auto" assumes the same, unless
        the data in a band with one mode reject it, which the tails of other modes or unequal channels can
        cause. The noise may then have any covariance between the channels, and be correlated with the mode's
        force. ``noise_psd`` is then the mean over the channels.
    covariates
        Conditions such as the temperature: the names of columns in the records, whose means are taken, or
        a frame or mapping with one value for each record.
    occasion
        A label for each record. Records taken under the same conditions have the same label. If the records
        have dates in their index, a column or their names, the default is the day. ``False`` gives no
        occasions.

    Returns
    -------
    xarray.Dataset
        For each data set and mode it has ``frequency`` in Hz, the ratio ``damping``, and the one-sided
        spectral densities ``force_psd`` and ``noise_psd``. Add ``_sd`` to a name for its standard deviation.
        ``shape`` (dataset, mode, sensor) has unit norm, and ``shape_cov`` is its covariance.
        ``signal_to_noise`` is the ratio at resonance. ``uneven_noise`` is 1 where the paper's noise model was
        rejected. ``widening`` is the factor applied to ``frequency_sd`` for an unsteady force. ``tail`` is
        the response that the mode's force drives in other modes, where that was fitted. Close modes add
        ``force_coherence`` and ``force_phase`` (dataset, mode, mode_b). Modes are numbered from 1 in the
        order of the bands, and by frequency within one. A mode that was not found is NaN.

    Warns
    -----
    IdentificationWarning
        Lists every problem that the checks find: a band with a missing or an extra mode, a machine's tone, a
        peak that does not repeat, clocks that differ, a force that comes in a few bursts, and more.
        ``ModalIdentification`` gives them as ``Checks``.

    Examples
    --------
    >>> from strucbayes.datasets import ambient_record
    >>> record = ambient_record([2.0], [[0.6, 0.8]], 0.01, fs=20, duration=600, random_seed=1)
    >>> modes = identify_modes([record], 20, [(1.7, 2.3)])
    >>> round(modes["frequency"].item(), 1), modes["shape"].values.round(2)
    (2.0, array([[[0.59, 0.81]]]))
    """
    options = {"quantity": quantity, "noise": noise, "covariates": covariates, "occasion": occasion}
    return ModalIdentification(records, fs, bands, **options).modes


def suggest_bands(
    records: Any,
    fs: ArrayLike,
    *,
    quantity: str = "acceleration",
    resolution: float | None = None,
    max_frequency: float | None = None,
) -> list[tuple[float, float] | tuple[float, float, int]]:
    """Bands for ``identify_modes``, around the peaks of the singular-value spectrum.

    Machines' tones and peaks that do not repeat within a record are left out, with a warning that names
    them. Trial fits to up to three records decide how many modes each band holds. Look at the result with
    ``plot_singular_values``, since a weak mode may be missed.

    Parameters
    ----------
    records, fs, quantity
        As for ``identify_modes``.
    resolution, max_frequency
        As for ``singular_values``.

    Returns
    -------
    list
        ``(low, high)`` in Hz around one mode, or ``(low, high, number)`` around close modes.

    Examples
    --------
    >>> from strucbayes.datasets import ambient_record
    >>> record = ambient_record([2, 6], [[1, 2], [2, -1]], 0.01, fs=20, duration=600, random_seed=1)
    >>> [round((low + high) / 2) for low, high in suggest_bands(record, 20)]
    [2, 6]
    """
    given = read_records(records, fs)
    order = ORDERS[choice(quantity, "quantity", ORDERS)]
    bands, left_out = suggest(given, spectrum_of(given, resolution, max_frequency, weighted=True), order)
    _warn_of(left_out)
    if not (bands or left_out):
        warn("No peak stands out in the spectrum, so no band is suggested.", IdentificationWarning)
    return [band.as_given() for band in bands]


def _warn_of(left_out: list[LeftOut]) -> None:
    if left_out:
        warn(" ".join(concern.seen for concern in left_out_concerns(left_out)), IdentificationWarning)

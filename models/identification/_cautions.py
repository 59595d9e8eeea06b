"""What the user must know about an identification: one warning for each band and cause."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr

from ...inference.identification._band import BandFit
from ..base import warn
from ._dataset import shape_sd
from ._records import Limits, Record


class IdentificationWarning(UserWarning):
    """A band did not give the modes that were asked for, or gave them with a doubt."""


_LEAST_MAC = 0.8
_MESSAGES = {
    "absent": "The band {band} holds no mode that stands out from its background in {records}, so the "
    "result is NaN. Choose a band about a peak of the singular-value spectrum, several times as wide as the "
    "peak.",
    "fewer": "The band {band} holds fewer than the {band.count} modes asked for in {records}. Those found "
    "are kept and the rest are NaN. Lower the number, or give their frequencies to start from.",
    "edge": "The fit ends at the edge of the band {band} in {records}, so the band holds no whole peak there "
    "and the result is NaN. Move or widen the band, until the peak is in its middle.",
    "unconverged": "The fit in the band {band} found no proper optimum in {records}, so a mode is NaN. "
    "Change the band's width or its number of modes.",
    "cut": "The edge of the band {band} cuts through a mode's peak in {records}, which makes the frequency "
    "and damping unreliable. Widen the band.",
    "narrow": "A peak in the band {band} is narrower than one spectral line in {records}, so its damping is "
    "not resolved and the uncertainties are rough. Record for longer, and make sure that it is not a "
    "machine's tone.",
    "more": "The band {band} has a peak near {peak:.4g} Hz that the fit does not explain in {records}. If "
    "that is a further mode the results are biased: raise the band's number of modes, or narrow the band.",
}


def warn_of_band(band: Limits, records: Sequence[Record], fits: Sequence[BandFit]) -> None:
    """Warn of each thing that went wrong in a band, naming the records."""
    names = defaultdict(list)
    for record, fit in zip(records, fits, strict=True):
        for cause in _causes(band, record, fit):
            names[cause].append(record.name)
    peak = next((fit.unexplained for fit in fits if fit.unexplained), None)
    for cause, affected in names.items():
        where = _listed(affected, len(records))
        warn(_MESSAGES[cause].format(band=band, records=where, peak=peak), IdentificationWarning)


def warn_of_repeats(modes: xr.Dataset) -> None:
    """Warn if overlapping bands found the same mode, which updating would count twice."""
    frequency, shape = modes["frequency"].values, np.nan_to_num(modes["shape"].values)
    width, low, high = (
        frequency * modes["damping"].values,
        modes["band_low"].values,
        modes["band_high"].values,
    )
    for i, j in combinations(range(len(low)), 2):
        near = np.abs(frequency[:, i] - frequency[:, j]) < width[:, i] / 2
        overlap = max(low[i], low[j]) < min(high[i], high[j])
        if overlap and (near & ((shape[:, i] * shape[:, j]).sum(1) ** 2 > 0.95)).any():
            warn(
                f"Modes {i + 1} and {j + 1} have the same frequency and shape, so one mode is counted twice. "
                "Give each peak one band.",
                IdentificationWarning,
            )


def warn_of_changed_shapes(modes: xr.Dataset) -> None:
    """Warn if a shape differs between records by more than any structure's would, errors allowed for."""
    shapes, names = modes["shape"].values, modes["dataset"].values.tolist()
    variance = np.nansum(shape_sd(modes) ** 2, axis=2)
    affected, odd = [], np.zeros(len(names), bool)
    for i in range(shapes.shape[1]):
        shape = np.nan_to_num(shapes[:, i])
        shared = shape**2 @ ~np.isnan(shapes[:, i]).T
        with np.errstate(divide="ignore", invalid="ignore"):
            mac, doubt = (shape @ shape.T) ** 2 / (shared * shared.T), variance[:, [i]] / shared
        unlike = (mac < _LEAST_MAC - 9 * (doubt + doubt.T)) & (np.minimum(shared, shared.T) > 0.1)
        usual = np.where(shape.any(1), unlike.sum(1), len(names)).argmin()
        if unlike[usual].any():
            affected.append(str(modes["mode"].values[i]))
            odd |= unlike[usual]
    if affected:
        where = _listed([name for name, flag in zip(names, odd, strict=True) if flag], len(names))
        warn(
            f"The shape of mode {', '.join(affected)} in {where} is unlike that in other records (MAC below "
            f"{_LEAST_MAC}). If sensors were moved or swapped, give each position a column name of its own. "
            "Otherwise the band holds different modes in different records.",
            IdentificationWarning,
        )


def _causes(band: Limits, record: Record, fit: BandFit) -> Iterator[str]:
    if fit.shortfall:
        yield "fewer" if fit.estimates and fit.shortfall == "absent" else fit.shortfall
    if fit.estimates:
        frequency = fit.estimates["frequency"]
        half_width = frequency * fit.estimates["damping"]
        if (np.minimum(frequency - band.low, band.high - frequency) < half_width).any():
            yield "cut"
        if (2 * half_width * record.duration < 1).any():
            yield "narrow"
    if fit.unexplained:
        yield "more"


def _listed(names: list[Any], total: int) -> str:
    if len(names) == 1:
        return f"record {names[0]!r}"
    if len(names) == total:
        return f"all {total} records"
    more = f" and {len(names) - 5} more" if len(names) > 5 else ""
    return f"records {', '.join(map(repr, names[:5]))}{more}"

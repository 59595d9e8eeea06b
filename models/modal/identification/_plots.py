"""Figures of records and of the modes in them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from ....inference.modal.identification import PARTS, response, welch_singular_values
from ...base import (
    BLUE,
    COLOURS,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    RED,
    band_levels,
    literal,
    panel,
    panels,
    percent,
)
from ._bands import LeftOut
from ._data import ORDERS, FrequencyBand, Record, read_bands, read_records
from ._dataset import checked, shape_sd, signs
from ._spectrum import density_unit, spectrum_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The panels in a row that stay legible at the width of a report.
_COLUMNS = 4
# A band with more lines is averaged in blocks, so that its noise does not hide the fit.
_MAX_POINTS = 150


def plot_singular_values(
    records: Any,
    fs: ArrayLike,
    bands: Sequence[Any] = (),
    *,
    resolution: float | None = None,
    max_frequency: float | None = None,
    weighted: bool = False,
    ax: Axes | None = None,
) -> Figure:
    """The averaged singular-value spectrum, with any bands shaded.

    Parameters
    ----------
    records, fs, bands
        As for ``identify_modes``.
    resolution, max_frequency, weighted
        As for ``singular_values``.
    """
    given = read_records(records, fs)
    limits = read_bands(bands, given) if len(bands) else []
    return spectrum_figure(spectrum_of(given, resolution, max_frequency, weighted), limits, ax=ax)


def spectrum_figure(
    spectrum: xr.DataArray,
    bands: list[FrequencyBand],
    left_out: Sequence[LeftOut] = (),
    ax: Axes | None = None,
) -> Figure:
    """``plot_singular_values`` for a spectrum that is at hand."""
    figure, ax = panel(ax)
    hertz = spectrum["frequency"].values
    values = spectrum.values.T
    colours = [colour for colour in COLOURS if colour != ORANGE]
    for rank, (line, colour) in enumerate(zip(values, colours, strict=False), 1):
        ax.semilogy(
            hertz, line, color=colour, lw=1.2 if rank == 1 else 0.7, label=f"rank {rank}", zorder=9 - rank
        )
    for i, band in enumerate(bands):
        ax.axvspan(band.low, band.high, fc=(ORANGE, 0.2), ec="white", label=None if i else "band")
    for kind, marker in zip(dict.fromkeys(peak.kind for peak in left_out), "xv+", strict=False):
        places = [peak.frequency for peak in left_out if peak.kind == kind]
        heights = 1.6 * np.interp(places, hertz, values[0])
        ax.plot(places, heights, marker, color=INK, ms=6, zorder=10, label=f"left out: {kind}")
    # The spectrum of an acceleration falls without end towards zero, as does that of a copied channel.
    bottom = max(np.quantile(values[-1], 0.02) / 3, np.quantile(values[0], 0.02) * 1e-5)
    ax.set(
        xlabel="frequency (Hz)", ylabel=f"singular value ({literal(spectrum.attrs.get('units', 'unit²/Hz'))})"
    )
    ax.set(xlim=(0, hertz[-1]), ylim=(bottom, 3 * values.max()))
    ax.legend(
        frameon=False,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=4 if left_out else 7,
        borderaxespad=0,
        handlelength=1.2,
        columnspacing=1,
    )
    return figure


def plot_mode_shapes(modes: xr.Dataset, prob: float = 0.95) -> Figure:
    """Each mode's shape in every data set and their mean, with the sensors from the bottom up.

    The bars show the credible interval from a single data set, averaged over the data sets.
    """
    modes = _found(modes)
    z = _normal_quantile(prob)
    if not modes.sizes["sensor"]:
        raise ValueError("These modes have frequencies alone, so there are no shapes. Use plot_frequencies.")
    sensors = modes["sensor"].values
    several = modes.sizes["dataset"] > 1
    shapes = modes["shape"] * signs(modes["shape"].values)[..., None]
    means = shapes.mean("dataset").values
    errors = shapes.copy(data=shape_sd(modes)).mean("dataset").values
    figure, axes = _grid(modes.sizes["mode"], min(1.6 + 0.35 * len(sensors), 5), sharex=True, sharey=True)
    levels = np.arange(len(sensors))
    for i, ax in enumerate(axes):
        ax.axvline(0, color=INK, lw=0.8)
        if several:
            lines = ax.plot(shapes.values[:, i].T, levels, ".-", color=GREY, lw=0.6, ms=3, alpha=0.6)
            lines[0].set_label("each data set")
        label = f"{'mean' if several else 'shape'}, with the {percent(prob)} interval of one identification"
        ax.errorbar(means[i], levels, xerr=z * errors[i], fmt="o-", color=BLUE, ms=4, capsize=3, label=label)
        ax.set_title(f"{_name(modes, i)}, {modes['frequency'][:, i].mean().item():.4g} Hz", size="medium")
        ax.set(xlim=(-1.08, 1.08), xlabel="unit-norm shape")
    for ax in axes[::_COLUMNS]:
        _label_ticks(ax.yaxis, sensors, 20)
        ax.set_ylabel("sensor")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    return figure


def plot_frequencies(modes: xr.Dataset, prob: float = 0.95) -> Figure:
    """Each mode's frequency and damping in every data set, with their intervals.

    Points that scatter by more than their bars show variability from test to test.
    """
    modes = _found(modes)
    z = _normal_quantile(prob)
    count = modes.sizes["mode"]
    names = modes["dataset"].values
    damped = bool(modes["damping"].notnull().any())
    figure, axes = panels(count, 1 + damped, (7.5, 1.2 + 1.2 * count), sharex=True, squeeze=False)
    for i, row in enumerate(axes):
        for ax, name, scale in zip(row, ("frequency", "damping"), (1, 100), strict=False):
            value, sd = (scale * modes[name + suffix].values[:, i] for suffix in ("", "_sd"))
            bars = [np.minimum(z * sd, value), z * sd]
            ax.errorbar(range(len(names)), value, bars, fmt="o", color=BLUE, ms=3, lw=1)
            ax.ticklabel_format(axis="y", useOffset=False)
        row[0].set_ylabel(_name(modes, i))
    for top, bottom, title in zip(axes[0], axes[-1], ("frequency (Hz)", "damping (%)"), strict=False):
        top.set_title(f"{title}, {percent(prob)} intervals", size="medium")
        bottom.set(xlabel="data set", xlim=(-0.7, len(names) - 0.3))
        _label_ticks(bottom.xaxis, names, 15 if names.dtype.kind == "U" else 10)
        bottom.tick_params("x", labelrotation=90 if names.dtype.kind == "U" else 0)
    return figure


def plot_band_fits(records: Any, fs: ArrayLike, modes: xr.Dataset, dataset: Any = None) -> Figure:
    """One record's spectrum in each band, summed over its channels, and the fitted spectrum.

    Parameters
    ----------
    records, fs
        As they were given to ``identify_modes``.
    modes
        The Dataset that ``identify_modes`` returned.
    dataset
        The record's name or number. The default is the first.
    """
    modes = checked(modes)
    given = {record.name: record for record in read_records(records, fs)}
    if "band_low" not in modes.coords:
        raise ValueError("These modes have no bands. Give what identify_modes returned.")
    known = [name for name in modes["dataset"].values.tolist() if name in given]
    name = next(iter(known), None) if dataset is None else dataset
    if name not in known:
        raise ValueError(f"There is no record {name!r} with modes. The records with modes are {known}.")
    return fits_figure(given[name], modes)


def fits_figure(record: Record, modes: xr.Dataset) -> Figure:
    """``plot_band_fits`` for a checked record."""
    from matplotlib import ticker

    hertz, coefficients = record.lines
    power = (np.abs(coefficients) ** 2).sum(1)
    modes = modes.sel(dataset=record.name)
    edges = np.column_stack([modes["band_low"], modes["band_high"]])
    distinct = np.unique(edges, axis=0)
    figure, axes = _grid(len(distinct), 2.3)
    for ax, limits in zip(axes, distinct, strict=True):
        lines = np.flatnonzero(FrequencyBand(*limits).holds(hertz))
        blocks = np.array_split(lines, min(len(lines), _MAX_POINTS))
        ax.semilogy(*np.transpose([(hertz[b].mean(), power[b].mean()) for b in blocks]), color=GREY, lw=0.8)
        inside = modes.isel(mode=(edges == limits).all(1) & modes["frequency"].notnull().values)
        if inside.sizes["mode"]:
            ax.plot(hertz[lines], fitted_power(inside, hertz[lines]), color=RED)
        found = ", ".join(map(literal, inside["mode"].values))
        ax.set_title(f"mode {found}" if found else "no mode", size="medium")
        ax.set_xlabel("frequency (Hz)")
        ax.yaxis.set_minor_formatter(ticker.NullFormatter())
    for ax in axes[::_COLUMNS]:
        ax.set_ylabel(f"power ({literal(density_unit([record]))})")
    keys = [axes[0].plot([], color=colour)[0] for colour in (GREY, RED)]
    names = [f"record {literal(record.name)}", "fit"]
    figure.legend(keys, names, loc="outside lower center", ncols=2, frameon=False)
    return figure


def fitted_power(modes: xr.Dataset, hertz: np.ndarray) -> np.ndarray:
    """The trace of the spectral matrix, for the modes of one band in one data set."""
    shapes = modes["shape"].dropna("sensor").values
    gain = response(hertz, modes["frequency"].values, modes["damping"].values)
    gain /= (2 * np.pi * hertz[:, None]) ** ORDERS[modes.quantity]
    gain = (gain + (modes["tail"].values if "tail" in modes else 0)) * np.sqrt(modes["force_psd"].values)
    coupling = shapes @ shapes.T
    if len(shapes) > 1:
        pairs = modes.sel(mode_b=modes["mode"].values)
        coupling = coupling * pairs["force_coherence"].values * np.exp(1j * pairs["force_phase"].values)
    noise = shapes.shape[1] * modes["noise_psd"].values[0]
    return np.einsum("ki,ij,kj->k", gain, coupling, gain.conj()).real + noise


def checks_figure(
    record: Record, bands: list[FrequencyBand], left_out: Sequence[LeftOut], top: float
) -> Figure:
    """The spectrum of each part of a record, and the amplitude in time of each band and peak left out."""
    figure, (above, below) = panels(2, 1, (7.5, 6.6))
    length = len(record.values) // PARTS
    for i, colour in enumerate((BLUE, GREEN, PURPLE)):
        part = record.values[i * length : (i + 1) * length]
        hertz, values, _ = welch_singular_values(part, record.fs, max(length // 8, 16))
        span = f"{i * length / record.fs:.0f} to {(i + 1) * length / record.fs:.0f} s"
        above.semilogy(hertz[hertz <= top], values[hertz <= top, 0], color=colour, lw=0.7, label=span)
    spans = sorted([(b.low, b.high, BLUE) for b in bands] + [(p.low, p.high, RED) for p in left_out])
    hertz, lines = record.lines
    for row, (low, high, colour) in enumerate(spans):
        above.axvspan(low, high, fc=(RED if colour == RED else ORANGE, 0.2), ec="white")
        inside = lines[(hertz >= low) & (hertz <= high)]
        size = np.sqrt((np.abs(scipy.fft.ifft(inside, max(2 * len(inside), 400), axis=0)) ** 2).sum(1))
        times = np.linspace(0, record.duration, len(size))
        below.fill_between(times, row, row + 0.9 * size / max(size.max(), 1e-300), color=colour, lw=0)
    above.set(
        xlabel="frequency (Hz)",
        ylabel=f"first singular value ({literal(density_unit([record]))})",
        xlim=(0, top),
    )
    above.set_title(
        f"Record {literal(record.name)} in parts: a true mode has a peak in every part", size="medium"
    )
    above.margins(y=0.15)
    above.legend(frameon=False, ncols=PARTS, fontsize="small", loc="upper right")
    _label_ticks(below.yaxis, np.array([f"{low:.3g} to {high:.3g} Hz" for low, high, _ in spans]), 20)
    below.set(xlabel="time (s)", xlim=(0, record.duration))
    red = " (red: left out)" if left_out else ""
    below.set_title(f"Amplitude{red}: a mode fluctuates, a tone is constant", size="medium")
    return figure


def _found(modes: xr.Dataset) -> xr.Dataset:
    """The modes that were found in at least one data set."""
    modes = checked(modes)
    present = modes["frequency"].notnull().any("dataset").values
    if not present.any():
        raise ValueError("No mode was found in any data set, so there is nothing to plot.")
    return modes.isel(mode=present)


def _normal_quantile(prob: float) -> float:
    """The half-width of a normal interval in standard deviations."""
    return float(special.ndtri(band_levels(prob).upper))


def _name(modes: xr.Dataset, position: int) -> str:
    return f"mode {literal(modes['mode'].values[position])}"


def _grid(count: int, height: float, **options: Any) -> tuple[Figure, list[Axes]]:
    """That many panels, row by row."""
    rows = -(-count // _COLUMNS)
    columns = min(count, _COLUMNS)
    size = (max(6.5, 2.3 * columns), rows * height + 0.6)
    figure, axes = panels(rows, columns, size, squeeze=False, **options)
    for spare in axes.flat[count:]:
        spare.remove()
    for ax in axes.flat[:count]:
        ax.tick_params(labelbottom=True)
    return figure, list(axes.flat[:count])


def _label_ticks(axis: Any, names: np.ndarray, max_ticks: int) -> None:
    """Name the positions along an axis, or as many as fit. A long name keeps its end, which tells most."""
    positions = range(0, len(names), -(-len(names) // max_ticks))
    texts = [str(names[i]) for i in positions]
    axis.set_ticks(positions, [literal(text if len(text) <= 20 else f"…{text[-19:]}") for text in texts])

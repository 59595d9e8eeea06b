"""What an identification has to tell a reader."""

import pandas as pd
import xarray as xr

from ..base import Findings, some
from ._plots import fits_figure, plot_frequencies, plot_mode_shapes, spectrum_figure
from ._records import Limits, Record

_MOST_NAMED = 8


def summary(modes: xr.Dataset) -> pd.DataFrame:
    """One row a mode: the means over the data sets, and the standard deviation between them."""
    columns = {name: modes[name].values for name in ("band_low", "band_high")}
    table = pd.DataFrame(columns, modes.indexes["mode"]).assign(datasets=_by_mode(modes, "frequency").count())
    for name in ("frequency", "damping"):
        table[name] = _by_mode(modes, name).mean()
        table[f"{name}_identification_sd"] = _by_mode(modes, f"{name}_sd").mean()
        table[f"{name}_between_sd"] = _by_mode(modes, name).std()
    return table.assign(signal_to_noise=_by_mode(modes, "signal_to_noise").median())


def findings(
    records: list[Record], spectrum: xr.DataArray, bands: list[Limits], modes: xr.Dataset
) -> Findings:
    """The content of the report."""
    table, several = summary(modes), len(records) > 1
    found = table[table["datasets"] > 0]
    figures = {"The singular-value spectrum, and the bands.": spectrum_figure(spectrum, bands)}
    caption = f"The fit to record {records[0].name!r}. It should follow each peak and its flanks."
    figures[caption] = fits_figure(records[0], modes)
    if found.empty:
        return Findings("No mode was found. Choose bands about the peaks of the spectrum.", figures=figures)
    figures["The mode shapes."] = plot_mode_shapes(modes)
    if several:
        figures["The frequencies and damping ratios in each record."] = plot_frequencies(modes)
    hertz = [f"{value:.4g}" for value in found["frequency"]]
    where = f"at {', '.join(hertz)}" if len(hertz) <= _MOST_NAMED else f"from {hertz[0]} to {hertz[-1]}"
    headline = f"{some(len(found), 'mode')} in {some(len(records), 'record')}, {where} Hz."
    if absent := int(modes["frequency"].isnull().sum()):
        headline += f" Not found: {absent} of the {modes['frequency'].size} sought."
    notes = [f"The records are taken as {modes.attrs['quantity']}, under broad-band and steady excitation."]
    if uneven := [str(mode) for mode, any_ in _by_mode(modes, "uneven_noise").any().items() if any_]:
        notes.append(
            f"About mode {', '.join(uneven)}, the noise in some records is stronger in some directions than "
            "in others, as from the tails of other modes. The fit allows for that."
        )
    caption = "The modes. 'sd' is the uncertainty of one identification"
    caption += ", and 'scatter' the standard deviation between the records." if several else "."
    return Findings(headline, notes, {caption: _readable(table, several)}, figures)


def _readable(table: pd.DataFrame, several: bool) -> pd.DataFrame:
    columns = {
        "band (Hz)": table["band_low"].combine(table["band_high"], "{:g}\xa0to\xa0{:g}".format),
        "records": table["datasets"],
    }
    for name, unit, scale, digits in (("frequency", "Hz", 1, 5), ("damping", "%", 100, 3)):
        for title, suffix in {name: "", "sd": "_identification_sd", "scatter": "_between_sd"}.items():
            if several or title != "scatter":
                spec = f"{{:#.{2 if suffix else digits}g}}".format
                columns[f"{title} ({unit})"] = (scale * table[name + suffix]).map(spec, na_action="ignore")
    return pd.DataFrame(columns | {"signal to noise": table["signal_to_noise"].round()})


def _by_mode(modes: xr.Dataset, name: str) -> pd.DataFrame:
    return pd.DataFrame(modes[name].values, columns=modes.indexes["mode"])

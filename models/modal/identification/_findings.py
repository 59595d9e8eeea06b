"""What an identification has to tell a reader."""

from dataclasses import astuple, fields

import pandas as pd
import xarray as xr

from ...base import Findings, some
from ._answers import summary
from ._bands import LeftOut
from ._checks import repeating_notes
from ._data import FrequencyBand, Record
from ._plots import fits_figure, plot_frequencies, plot_mode_shapes, spectrum_figure

# The frequencies that fit in a headline.
_MAX_NAMED = 8
# The factor from which widened intervals get a note. Less hardly changes how they are read.
_NOTABLE_WIDENING = 1.2


def findings(
    records: list[Record],
    spectrum: xr.DataArray,
    bands: list[FrequencyBand],
    left_out: list[LeftOut],
    modes: xr.Dataset,
) -> Findings:
    """The content of the report."""
    table = summary(modes)
    several = len(records) > 1
    found = table[table["datasets"] > 0]
    caption = "The singular-value spectrum with loud segments down-weighted, and the bands."
    figures = {caption: spectrum_figure(spectrum, bands, left_out)}
    caption = (
        f"The measured and fitted spectra of record {records[0].name!r}. The fit should follow each peak and "
        "its flanks."
    )
    figures[caption] = fits_figure(records[0], modes)
    if found.empty:
        return Findings("No mode was found. Choose bands around the peaks of the spectrum.", figures=figures)
    figures["The mode shapes."] = plot_mode_shapes(modes)
    if several:
        figures["The frequencies and damping ratios in each record."] = plot_frequencies(modes)
    hertz = [f"{value:.4g}" for value in found["frequency"]]
    where = f"at {', '.join(hertz)}" if len(hertz) <= _MAX_NAMED else f"from {hertz[0]} to {hertz[-1]}"
    headline = f"{some(len(found), 'mode')} in {some(len(records), 'record')}, {where} Hz."
    if absent := int(modes["frequency"].isnull().sum()):
        headline += (
            f" Not found: {absent} of the {modes['frequency'].size} modes sought, counting each record "
            "separately."
        )
    notes = [
        f"The analysis assumes that the records measure {modes.attrs['quantity']}, and that the excitation "
        "is broad-band."
    ]
    if "unit" in modes.attrs:
        notes.append(f"The channels that state a unit are in {modes.attrs['unit']}, or were converted to it.")
    notes += repeating_notes(records)
    widest = float(modes["widening"].max())
    if widest > _NOTABLE_WIDENING:
        notes.append(
            "The force is not steady, so the credible intervals were widened by a factor of up to "
            f"{widest:.1f}."
        )
    if "covariates" in modes:
        notes.append(
            f"Covariates kept for model updating: {', '.join(map(repr, modes['covariate'].values.tolist()))}."
        )
    if "occasion" in modes:
        notes.append(f"The records are from {some(len(set(modes['occasion'].values)), 'occasion')}.")
    if uneven := [str(mode) for mode in modes["mode"].values[(modes["uneven_noise"] == 1).any("dataset")]]:
        notes.append(
            f"Near mode {', '.join(uneven)}, the noise in some records is unequal or correlated between the "
            "channels. The tails of other modes can cause this. The fit allows for it."
        )
    caption = "The modes. 'sd' is the posterior standard deviation from one record"
    caption += ", and 'scatter' the standard deviation between the records." if several else "."
    tables = {caption: _readable(table, several)}
    if left_out:
        headline += f" {some(len(left_out), 'other peak')} left out."
        tables["The peaks left out. To fit one of them anyway, give its band."] = left_out_table(left_out)
    return Findings(headline, notes, tables, figures)


def left_out_table(left_out: list[LeftOut]) -> pd.DataFrame:
    """One row for each peak that is in no band."""
    return pd.DataFrame(map(astuple, left_out), columns=[field.name for field in fields(LeftOut)])


def _readable(table: pd.DataFrame, several: bool) -> pd.DataFrame:
    """The summary with units in its headings, and its numbers rounded as text."""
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

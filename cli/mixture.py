"""``strucbayes mixture``."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from ._options import RESULTS, Out
from ._output import Invocation
from ._reading import Reading
from ._sampling import Sampling

if TYPE_CHECKING:
    import pandas as pd

_DRIFT_PERIOD = 1800.0


@dataclass(frozen=True)
class Extraction:
    """How a raw record becomes peaks."""

    time: Annotated[
        str | None, Option(metavar="COLUMN", help="With --peaks: the times. Usually detected.")
    ] = None
    fs: Annotated[float | None, Option(metavar="HZ", help="With --peaks: the sampling rate.")] = None
    drift_period: Annotated[
        float | None,
        Option(metavar="SECONDS", help="With --peaks: slower changes are drift. Default 1800; 0 keeps them."),
    ] = None
    prominence: Annotated[
        float | None,
        Option(help="With --peaks: the least prominence, in the results' unit. Default: above the noise."),
    ] = None


def command(
    invocation: Invocation,
    sampling: Sampling,
    reading: Reading,
    extraction: Extraction,
    file: Annotated[Path, Argument(help="A table of peaks, or with --peaks a gauge's record.")],
    column: Annotated[str, Option(metavar="NAME", help="The stress or strain.")],
    peaks: Annotated[
        bool, Option("--peaks", help="The column is a raw record: remove its drift and extract its peaks.")
    ] = False,
    modulus: Annotated[
        float | None, Option(metavar="GPA", help="Turn strain into MPa by this modulus, as 210 for steel.")
    ] = None,
    strain_unit: Annotated[
        str, Option(metavar="NAME", help="For --modulus: microstrain, millistrain, percent or strain.")
    ] = "microstrain",
    compression: Annotated[
        bool, Option("--compression", help="Reverse the sign, for a gauge that loads make negative.")
    ] = False,
    components: Annotated[str, Option(metavar="N", help="A number, or auto for the best BIC.")] = "auto",
    at: Annotated[
        list[float] | None, Option(metavar="LEVEL", help="A level to give the exceedance of. Repeatable.")
    ] = None,
    priors: Annotated[str, Option(metavar="NAME", help="default or paper.")] = "default",
    out: Out = RESULTS,
) -> None:
    """Fit a Gaussian mixture to stress peaks and give their spectrum."""
    import pandas as pd

    from ..datasets import find_column, strain_to_stress
    from ..models import GaussianMixture, select_components
    from ..models.base import numbers
    from ..reports import write_csv

    if not peaks and extraction != Extraction():
        raise ValueError("--time, --fs, --drift-period and --prominence concern a raw record. Add --peaks.")
    table = reading.table(file)
    values = find_column(table, column)
    values = pd.Series(numbers(values, column), values.index, name=values.name)
    notes, record = [], None
    if modulus is not None:
        notes.append(f"Stress is {values.name}, read as {strain_unit}, times a modulus of {modulus:g} GPa.")
        values = strain_to_stress(values, modulus, strain_unit)
    if compression:
        values = (-values).rename(f"compressive {values.name}")
    if peaks:
        record, values = _extract(values, table, extraction, notes)

    model = GaussianMixture(values, int(components) if components.isdecimal() else components, priors=priors)
    invocation.say(f"Fitting {len(values):,} peaks…", error=True)
    sampling.fit(model, out)
    if model.selection is not None and len(model.selection) > 1:
        invocation.say("Scoring each number of components…", error=True)
        model.selection = select_components(values, priors=priors, random_seed=model.settings["random_seed"])
    shares = model.membership().add_prefix("probability of component ")
    shares.insert(0, str(values.name), values.to_numpy(), allow_duplicates=True)
    write_csv(shares.rename_axis(values.index.name if peaks else "row"), out / "peaks.csv")
    sampling.report(model, out, invocation, levels=at or None, record=record, notes=notes)


def _extract(
    values: "pd.Series", table: "pd.DataFrame", options: Extraction, notes: list[str]
) -> tuple["pd.Series", "pd.Series"]:
    """The record without its drift, and its peaks. What was done goes into ``notes``."""
    import numpy as np
    import pandas as pd

    from ..datasets import extract_peaks, noise_level, remove_drift
    from ..datasets.stress._record import noise_prominence

    rate, seconds = _clock(table, options)
    record, size = values.rename_axis("row"), len(values)
    period = _DRIFT_PERIOD if options.drift_period is None else options.drift_period
    if rate is None:
        if options.drift_period:
            raise ValueError("--drift-period needs the sampling rate. Give --fs or --time.")
        period, extent = period and max(size / 4, 32), f"The record has {size:,} samples."
        drift = f"Changes slower than {period:,.0f} samples were removed as drift; for seconds, give --fs."
    else:
        record.index = pd.Index(np.arange(size) / rate if seconds is None else seconds, name="time (s)")
        extent = f"The record has {size:,} samples at {rate:.4g} Hz, over {size / rate / 60:,.1f} minutes."
        drift = f"Changes slower than {period:g} s were removed as temperature drift."
        if size < period * rate:
            drift = (
                f"It is shorter than the drift period of {period:g} s, so only its resting level, and any "
                "clear slope, was removed."
            )
    if period:
        record = remove_drift(record, rate or 1.0, period)
        extent += (
            f" {drift} Values are measured from rest, taken as the median, so they leave out the dead load."
            f" They run from {record.min():.3g} to {record.max():.3g}."
        )

    found, noise = extract_peaks(record, options.prominence), noise_level(record)
    if options.prominence is None:
        rule = f"{noise_prominence(record):.3g} above its surroundings and above rest"
    else:
        rule = f"{options.prominence:g} above its surroundings"
    notes += [
        extent,
        f"The noise is about {noise:.2g}, and a peak is one reading, noise included. It counts if it stands "
        f"{rule}; --prominence changes that.",
    ]
    rest = record.median()
    if rest - record.min() > 2 * (record.max() - rest):
        warnings.warn("The record's largest swings are downward. For those, add --compression.", stacklevel=1)
    if found.nunique() < 2:
        raise ValueError(
            f"{values.name!r} has {len(found)} peaks that stand {rule}, with noise of {noise:.2g}, and a fit "
            "needs two that differ. Give a longer record or a lower --prominence."
        )
    return record, found


def _clock(table: "pd.DataFrame", options: Extraction) -> tuple[float | None, Any]:
    """The sampling rate if it can be known, and each row's seconds from the start if they all differ."""
    import numpy as np

    from ..datasets.signals import elapsed, read_times, time_columns
    from ..models.base import refuse

    if options.fs is not None:
        if not 0 < options.fs < np.inf:
            raise ValueError(f"--fs must be positive, but is {options.fs:g}.")
        return options.fs, None
    names = time_columns(table, options.time)
    if options.time is None and (table.attrs.get("sampling_rate") or not names):
        return table.attrs.get("sampling_rate"), None
    column = read_times(table, names)
    seconds, known = elapsed(column, table)
    steps = np.diff(seconds, prepend=seconds[0])
    refuse(column, steps < 0, "runs backwards", "Sort the rows by time, or give --fs.")
    if not steps.any():
        raise ValueError(f"{column.name!r} never advances. Give --fs.")
    gaps = steps > 5 * np.median(steps[steps > 0])
    if gaps.any():
        warnings.warn(
            f"{column.name!r} has {gaps.sum()} gap(s), the longest of {steps.max():.4g} s before row "
            f"{column.index[steps.argmax()]}. The record was joined there, which can make a false peak.",
            stacklevel=1,
        )
    rate = (len(steps) - 1 - gaps.sum()) / steps[~gaps].sum()
    if not known:
        warnings.warn(
            f"{column.name!r} was read as seconds, which makes {rate:.4g} Hz. If that is wrong, give --fs.",
            stacklevel=1,
        )
    return float(rate), seconds if steps[1:].all() else None

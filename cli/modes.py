"""``strucbayes modes``."""

import glob
import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from ._options import RESULTS, Out
from ._output import Invocation
from ._reading import Reading

if TYPE_CHECKING:
    from ..models.identification._records import Limits, Record


@dataclass(frozen=True)
class _Columns:
    """What the columns of a record are."""

    fs: Annotated[
        float | None, Option(metavar="HZ", help="The sampling rate, unless the files state it or have times.")
    ] = None
    time: Annotated[str | None, Option(metavar="COLUMN", help="The times. Usually detected.")] = None
    channel: Annotated[
        list[str] | None,
        Option(metavar="COLUMN", help="A sensor. Repeatable. The default is every column of measurements."),
    ] = None
    skip: Annotated[list[str] | None, Option(metavar="COLUMN", help="A column to leave out. Repeatable.")] = (
        None
    )


def command(
    invocation: Invocation,
    columns: _Columns,
    reading: Reading,
    files: Annotated[list[Path], Argument(help="One record in each, with a column for each sensor.")],
    band: Annotated[
        list[str] | None,
        Option(
            metavar="LOW:HIGH",
            help="In Hz, about one mode. For close modes, add their number or frequencies: 4:5:2 or "
            "4:5:4.3,4.6. Repeatable. The default is a band about each peak of the spectrum.",
        ),
    ] = None,
    quantity: Annotated[
        str, Option(metavar="NAME", help="acceleration, velocity or displacement.")
    ] = "acceleration",
    noise: Annotated[
        str, Option(metavar="NAME", help="auto, or paper for one level of noise in every direction.")
    ] = "auto",
    resolution: Annotated[
        float | None, Option(metavar="HZ", help="Of the spectrum. The default suits the records' length.")
    ] = None,
    max_frequency: Annotated[
        float | None, Option(metavar="HZ", help="Where the spectrum and the suggested bands end.")
    ] = None,
    out: Out = RESULTS,
) -> None:
    """Identify frequencies, damping and mode shapes from records of ambient vibration."""
    from ..models.identification import modes_to_table, save_modes
    from ..models.identification._findings import findings, summary
    from ..models.identification._identify import identify
    from ..models.identification._records import read_bands
    from ..models.identification._spectrum import spectrum_of, suggested
    from ..reports._csv import write_csv
    from ..reports._page import write_page

    given, paths = [_band(text) for text in band or ()], _named(files)
    written = {(out / name).resolve() for name in ("modes.csv", "summary.csv")}
    if clash := [path for path in paths.values() if path.resolve() in written]:
        raise ValueError(f"{clash[0]} is among the records, but also a result. Give --out another folder.")
    records, notes = _read(paths, reading, columns)
    bands = read_bands(given, records) if given else []
    spectrum = spectrum_of(records, resolution, max_frequency)
    if not (bands := bands or suggested(records, spectrum, quantity)):
        raise ValueError("No band could be suggested. Check the sampling rate and channels, or give --band.")
    out.mkdir(parents=True, exist_ok=True)
    with _progress() as progress:
        task = progress.add_task("Identifying", total=len(records))
        modes = identify(records, bands, quantity, noise, lambda: progress.advance(task))
    found = findings(records, spectrum, bands, modes)
    found.notes[:0] = notes
    options = [] if given else [word for limits in bands for word in ("--band", _spelled(limits))]
    if options:
        found.notes.append(f"The bands were suggested. Check them against the spectrum: {' '.join(options)}")
    save_modes(modes, out / "modes.nc")
    write_csv(modes_to_table(modes), out / "modes.csv")
    write_csv(summary(modes), out / "summary.csv")
    title = "Modal identification"
    write_page(out / "report.html", title, found, invocation.command(*options), invocation.cautions)
    for line in (
        found.headline,
        *found.notes,
        f"Modes: {out / 'modes.nc'}",
        f"Report: {out / 'report.html'}",
    ):
        invocation.say(line)
    if given and modes["frequency"].isnull().any():
        raise Exit(3)


def _band(text: str) -> tuple[Any, ...]:
    """A band as it is typed, with 3.2-5.2 and 3.2,5.2 for 3.2:5.2."""
    try:
        low, high, *rest = text.split(":") if ":" in text else re.split("[-,]", text, maxsplit=1)
        (modes,) = rest or ["1"]
        return float(low), float(high), int(modes) if modes.isdecimal() else [*map(float, modes.split(","))]
    except ValueError:
        raise ValueError(
            f"--band {text} is not understood. Give LOW:HIGH in Hz with decimal points, as in 3.2:5.2, or "
            "4:5:2 for two close modes, or 4:5:4.3,4.6 with their frequencies."
        ) from None


def _spelled(band: "Limits") -> str:
    return f"{band.low!r}:{band.high!r}" + (f":{band.count}" if band.count > 1 else "")


def _named(files: list[Path]) -> dict[str, Path]:
    """Each file under its record's name. Patterns are expanded, which Windows leaves to the program."""
    paths = [
        Path(name)
        for file in files
        for name in ([] if file.exists() else sorted(glob.glob(str(file)))) or [file]
    ]
    seen = set()
    for path in paths:
        if path.resolve() in seen:
            raise ValueError(f"{path} is given twice, and would count as two tests. Give it once.")
        seen.add(path.resolve())
    distinct = len({path.stem for path in paths}) == len(paths)
    return {path.stem if distinct else path.as_posix(): path for path in paths}


def _read(paths: dict[str, Path], reading: Reading, columns: _Columns) -> tuple[list["Record"], list[str]]:
    """The checked records, and sentences on how the files were understood."""
    from ..models.identification._records import read_records
    from ._recordings import recording

    if columns.fs is not None and not 0 < columns.fs < float("inf"):
        raise ValueError(f"--fs must be the sampling rate in Hz, above 0, but is {columns.fs:g}.")
    records, sources, left_out = [], {}, {}
    for name, path in paths.items():
        table = reading.table(path)
        try:
            found = recording(table, columns.fs, columns.time, columns.channel or [], columns.skip or [])
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
        try:
            records += read_records({name: found.channels}, found.fs)
        except ValueError as error:
            raise ValueError(str(error).replace("the channel out.", "the channel out with --skip.")) from None
        sources[found.source] = None
        left_out |= dict.fromkeys(map(repr, found.left_out))
    slowest, fastest = (f"{extreme(record.fs for record in records):g}" for extreme in (min, max))
    rates = slowest if slowest == fastest else f"{slowest} to {fastest}"
    channels = dict.fromkeys(repr(channel) for record in records for channel in record.channels)
    notes = [f"Sampled at {rates} Hz, by {' or '.join(sources)}.", f"Channels: {', '.join(channels)}."]
    if left_out:
        notes.append(f"Left out as counters, times or text: {', '.join(left_out)}.")
    return records, notes


def _progress() -> Any:
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    return Progress(console=console, transient=True, disable=not console.is_terminal)

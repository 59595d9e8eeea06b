"""``strucbayes modes``."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from ._options import RESULTS, Out, Title
from ._output import Invocation
from ._reading import Reading


@dataclass(frozen=True)
class _Columns:
    """What the columns of a record are."""

    fs: Annotated[
        float | None, Option(metavar="HZ", help="The sampling rate, unless the files state it or have times.")
    ] = None
    time: Annotated[str | None, Option(metavar="COLUMN", help="The times. Usually detected.")] = None
    channel: Annotated[
        list[str] | None,
        Option(
            metavar="COLUMN",
            help="A sensor's column. Repeatable. The default is every column of measurements.",
        ),
    ] = None
    skip: Annotated[list[str] | None, Option(metavar="COLUMN", help="A column to leave out. Repeatable.")] = (
        None
    )
    covariate: Annotated[
        list[str] | None,
        Option(
            metavar="COLUMN",
            help="A column such as the temperature. Its mean over each record is saved with the modes. "
            "Repeatable.",
        ),
    ] = None


def command(
    invocation: Invocation,
    columns: _Columns,
    reading: Reading,
    files: Annotated[
        list[Path], Argument(help="The records, one in each file, with a column for each sensor.")
    ],
    band: Annotated[
        list[str] | None,
        Option(
            metavar="LOW:HIGH",
            help="A frequency band in Hz around one mode. For close modes, add their number (4:5:2) or "
            "their frequencies (4:5:4.3,4.6). Repeatable. The default is a band around each peak of the "
            "spectrum.",
        ),
    ] = None,
    quantity: Annotated[
        str, Option(metavar="NAME", help="What the sensors measure: acceleration, velocity or displacement.")
    ] = "acceleration",
    noise: Annotated[
        str,
        Option(
            metavar="NAME",
            help="The noise model: paper (independent noise of one level in every channel), or auto, which "
            "relaxes that assumption where the data reject it.",
        ),
    ] = "auto",
    resolution: Annotated[
        float | None,
        Option(
            metavar="HZ",
            help="The frequency resolution of the spectrum. The default suits the records' length.",
        ),
    ] = None,
    max_frequency: Annotated[
        float | None,
        Option(metavar="HZ", help="The highest frequency of the spectrum and of the suggested bands."),
    ] = None,
    occasion: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="A name for all the files, if they were recorded under the same conditions, or none for no "
            "grouping. By default the files are grouped by day.",
        ),
    ] = None,
    strict: Annotated[bool, Option("--strict", help="Exit with status 4 if a check fails.")] = False,
    out: Out = RESULTS,
    title: Title = None,
) -> None:
    """Identify frequencies, damping and mode shapes from records of ambient vibration."""
    from ..models import ModalIdentification, read_recordings
    from ..reports import MODES_FILES, write_modes

    given = [_band(text) for text in band or ()]
    folder = out
    out = invocation.results(out, *MODES_FILES, fit=False)
    choices = {"time": columns.time, "channels": columns.channel or (), "skip": columns.skip or ()}
    covariates = list(columns.covariate or ())
    records, rates, notes = read_recordings(
        files, columns.fs, **choices, covariates=covariates, reading=reading.options()
    )
    with _progress() as progress:
        task = progress.add_task("Identifying", total=len(records))
        found = ModalIdentification(
            records,
            rates,
            given or None,
            quantity=quantity,
            noise=noise,
            covariates=covariates,
            occasion=False if occasion == "none" else occasion,
            resolution=resolution,
            max_frequency=max_frequency,
            progress=lambda: progress.advance(task),
        )
    options = []
    if not given:
        for limits in found.bands:
            options += ["--band", ":".join(map(repr, limits))]
    if options:
        notes.append(
            f"The bands were suggested automatically. Check them against the spectrum: {' '.join(options)}"
        )
    command = invocation.command(*options)
    findings = write_modes(
        found, out, command=command, notes=notes, cautions=invocation.cautions, title=title
    )
    checks = found.check()
    verdict = "" if any(checks.message in caution for caution in invocation.cautions) else checks.message
    invocation.finish(findings.headline, verdict, *findings.notes, f"Modes: {folder / 'modes.nc'}")
    if strict and not checks:
        raise Exit(4)
    if given and found.modes["frequency"].isnull().any():
        raise Exit(3)  # A mode that was asked for is missing.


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


def _progress() -> Any:
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    return Progress(console=console, transient=True, disable=not console.is_terminal)

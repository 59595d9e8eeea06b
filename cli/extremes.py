"""``strucbayes extremes``."""

from typing import Annotated

from typer import Option

from ._options import RESULTS, Out
from ._output import Invocation
from ._peaks import Column, Extraction, File, Levels
from ._reading import Reading
from ._sampling import Sampling


def command(
    invocation: Invocation,
    sampling: Sampling,
    reading: Reading,
    extraction: Extraction,
    file: File,
    column: Column,
    threshold: Annotated[
        float | None,
        Option(
            metavar="LEVEL", help="The level at which the tail begins. By default it is chosen from the data."
        ),
    ] = None,
    run: Annotated[
        int | None,
        Option(
            metavar="N",
            help="A cluster ends after this many peaks in a row under the threshold. By default it is "
            "estimated from the data.",
        ),
    ] = None,
    duration: Annotated[
        str | None,
        Option(
            metavar="TIME",
            help="The time that the peaks cover, such as '30 days'. Not needed for a record, or for peaks "
            "with times.",
        ),
    ] = None,
    at: Levels = None,
    years: Annotated[
        list[float] | None,
        Option(metavar="N", help="Give the return level for this return period, in years. Repeatable."),
    ] = None,
    out: Out = RESULTS,
) -> None:
    """Fit the far tail of stress peaks and give rare levels."""
    from ..models import ExtremePeaks
    from ..reports import write_csv

    out = invocation.results(out, "peaks.csv")
    source = extraction.read(reading, file, column)
    model = ExtremePeaks(
        source.data,
        threshold="auto" if threshold is None else threshold,
        duration=duration,
        run="auto" if run is None else run,
    )
    write_csv(source.with_rows(model.clusters, model.clusters["peak"]), out / "peaks.csv")
    sampling.report(model, out, invocation, levels=at or None, years=years or None)

"""``strucbayes fatigue``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ._options import RESULTS, Out
from ._output import Invocation
from ._reading import Reading
from ._sampling import Sampling


def command(
    invocation: Invocation,
    sampling: Sampling,
    reading: Reading,
    file: Annotated[Path, Argument(help="A table with one row for each specimen.")],
    load: Annotated[str, Option(metavar="COLUMN", help="The stress or strain.")],
    cycles: Annotated[str, Option(metavar="COLUMN", help="The life.")],
    runout: Annotated[
        str | None,
        Option(metavar="COLUMN", help="True or 1, RunOut or Censored where a specimen did not fail."),
    ] = None,
    at: Annotated[
        list[float] | None, Option(metavar="LOAD", help="A load to give the life at. Repeatable.")
    ] = None,
    pof: Annotated[float, Option(help="The probability of failure that defines the design life.")] = 0.01,
    r: Annotated[
        float, Option(help="The exponent of the prior sigma^-r. 2 gives the classical interval.")
    ] = 2,
    priors: Annotated[
        str, Option(metavar="NAME", help="default (sigma^-r), or nig for a proper prior.")
    ] = "default",
    errors: Annotated[
        str, Option(metavar="NAME", help="normal for log-normal lives, or weibull.")
    ] = "normal",
    out: Out = RESULTS,
) -> None:
    """Fit an S-N or strain-life curve and give design lives."""
    from ..datasets import find_column
    from ..models import FatigueCurve

    table = reading.table(file)
    flags = None if runout is None else find_column(table, runout)
    model = FatigueCurve(
        find_column(table, load), find_column(table, cycles), flags, r, priors=priors, errors=errors
    )
    sampling.report(model, out, invocation, load=at or None, pof=pof)

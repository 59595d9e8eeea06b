"""``strucbayes fatigue``."""

import warnings
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ._options import RESULTS, Out
from ._output import Invocation
from ._reading import Reading
from ._sampling import Sampling

# The flags that only the straight line without batches takes.
_LINE_ONLY = ("--r", "--priors", "--errors")


def command(
    invocation: Invocation,
    sampling: Sampling,
    reading: Reading,
    file: Annotated[Path, Argument(help="A table with one row for each specimen.")],
    load: Annotated[str, Option(metavar="COLUMN", help="The stress or strain.")],
    cycles: Annotated[str, Option(metavar="COLUMN", help="The life.")],
    runout: Annotated[
        str | None,
        Option(
            metavar="COLUMN",
            help="The column that marks run-outs: True, 1, RunOut or Censored where a specimen did not fail.",
        ),
    ] = None,
    curve: Annotated[
        str,
        Option(
            metavar="NAME",
            help="The curve's form: line, limit, knee, coffin-manson, scatter, or auto for a weighted "
            "average of them all.",
        ),
    ] = "line",
    count: Annotated[
        str | None, Option(metavar="COLUMN", help="The number of specimens that each row stands for.")
    ] = None,
    batch: Annotated[str | None, Option(metavar="COLUMN", help="Each row's batch or laboratory.")] = None,
    for_batch: Annotated[
        str | None, Option(metavar="NAME", help="Answer for this tested batch, not for a new one.")
    ] = None,
    at: Annotated[
        list[float] | None, Option(metavar="LOAD", help="Give the life at this load. Repeatable.")
    ] = None,
    pof: Annotated[float, Option(help="The probability of failure that defines the design life.")] = 0.01,
    r: Annotated[
        float, Option(help="The exponent r of the prior sigma^-r. With 2, the interval is the classical one.")
    ] = 2,
    priors: Annotated[
        str,
        Option(
            metavar="NAME",
            help="The priors: default (sigma^-r), or a proper prior: weak or nig (normal-inverse-gamma).",
        ),
    ] = "default",
    errors: Annotated[
        str, Option(metavar="NAME", help="The scatter: normal for log-normal lives, or weibull.")
    ] = "normal",
    out: Out = RESULTS,
) -> None:
    """Fit an S-N or strain-life curve and give design lives."""
    from ..datasets import find_column
    from ..models import FatigueCurve, NonlinearFatigueCurve

    out = invocation.results(out)
    table = reading.table(file)
    flags = None if runout is None else find_column(table, runout)
    tests = find_column(table, load), find_column(table, cycles), flags
    counts = None if count is None else find_column(table, count)
    question = {"load": at or None, "pof": pof}
    if for_batch is not None and batch is None:
        raise ValueError("--for-batch needs the column of batches. Name it with --batch.")
    if curve == "line" and batch is None:
        model = FatigueCurve(*tests, r=r, priors=priors, errors=errors, count=counts)
        sampling.fit(model)
        if not invocation.interrupted and not model.check():
            others = _without(invocation.arguments, "--curve", *_LINE_ONLY)
            better = Invocation(others).command("--curve", "auto")
            warnings.warn(f"For a curve that can bend and scatter unevenly, run: {better}", stacklevel=1)
    elif (r, priors, errors) != (2, "default", "normal"):
        raise ValueError(
            f"{', '.join(_LINE_ONLY)} apply only to --curve line without --batch. Leave them out."
        )
    else:
        batches = None if batch is None else find_column(table, batch)
        names = None if batches is None else batches.astype(str).where(batches.notna())
        if names is not None and for_batch not in (None, *names):
            raise ValueError(
                f"There is no batch {for_batch!r}. Choose from {', '.join(names.dropna().unique())}."
            )
        model = NonlinearFatigueCurve(*tests, curve=curve, count=counts, batch=names)
        question["batch"] = for_batch
    sampling.report(model, out, invocation, **question)


def _without(words: list[str], *flags: str) -> list[str]:
    """A command's words less these flags and their values."""
    pairs = zip(["", *words], words, strict=False)
    return [word for before, word in pairs if before not in flags and word.split("=")[0] not in flags]

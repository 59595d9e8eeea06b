"""``strucbayes crack-growth``."""

from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ._options import RESULTS, Out
from ._output import Invocation
from ._reading import Reading
from ._sampling import Sampling


def _column(text: str) -> Any:
    return Option(metavar="COLUMN", help=text)


def command(
    invocation: Invocation,
    sampling: Sampling,
    reading: Reading,
    file: Annotated[Path, Argument(help="A table with one row for each crack.")],
    length: Annotated[str, _column("The length at the end of the test.")] = "length",
    initial_length: Annotated[
        str, _column("The length before the test. Empty for a crack that began under load.")
    ] = "initial_length",
    compression: Annotated[
        str, _column("The compressive stress, as a positive number, or 0.")
    ] = "compression",
    tension: Annotated[str, _column("The tensile stress, or 0.")] = "tension",
    specimen: Annotated[str | None, _column("The specimen. By default 'specimen', if it is there.")] = None,
    region: Annotated[str | None, _column("The region. By default 'region', if it is there.")] = None,
    x: Annotated[str | None, _column("The position, for the map. By default 'x', if it is there.")] = None,
    y: Annotated[str | None, _column("The position, for the map. By default 'y', if it is there.")] = None,
    unit: Annotated[str, Option(metavar="TEXT", help="The unit of --limit. By default the file's.")] = "",
    limit: Annotated[
        list[float] | None, Option(metavar="LENGTH", help="A length that counts as failure. Repeatable.")
    ] = None,
    criterion: Annotated[
        str,
        Option(
            metavar="NAME",
            help="What --limit applies to: longest (the longest crack) or total (the sum of all lengths).",
        ),
    ] = "longest",
    time: Annotated[float, Option(help="When to judge failure, as a fraction of the test's duration.")] = 1.0,
    jump_time: Annotated[
        str,
        Option(
            metavar="NAME",
            help="When a jump in length occurs: start (as the crack begins to grow) or uniform (at any time "
            "in its life).",
        ),
    ] = "start",
    initiation: Annotated[
        Path | None,
        Option(
            metavar="FIT", help="The fit.nc of crack-counts or crack-field, which predicts the new cracks."
        ),
    ] = None,
    simulations: Annotated[
        int, Option(min=2, help="How many new specimens to simulate for the probability of failure.")
    ] = 2000,
    regional: Annotated[bool, Option("--regional", help="Give each region its own mean jump size.")] = False,
    checks: Annotated[
        bool, Option("--checks", help="Also refit to half of the cracks, and with each specimen left out.")
    ] = False,
    priors: Annotated[str, Option(metavar="NAME", help="default, or paper.")] = "default",
    out: Out = RESULTS,
) -> None:
    """Fit the growth of cracks, find their jumps and give the probability of failure."""
    from ..datasets import find_column
    from ..models import CrackGrowth, load
    from ..models.cracks.growth import check_initiation, check_question
    from ..reports import write_csv

    if not limit and (initiation or (criterion, time, jump_time) != ("longest", 1.0, "start")):
        raise ValueError("--criterion, --time, --jump-time and --initiation need a --limit.")
    check_question(limit or 1.0, time, criterion, jump_time)
    out = invocation.results(out, "jumps.csv")
    source = None if initiation is None else load(initiation)
    check_initiation(source)

    table = reading.table(file)
    names = {
        "length": length,
        "initial_length": initial_length,
        "compression": compression,
        "tension": tension,
        "specimen": specimen,
        "region": region,
        "x": x,
        "y": y,
    }
    columns = {}
    for role, name in names.items():
        # Under its usual name an optional column may be absent, and the model finds one that has a unit too.
        is_usual = name is None or (name == role and role not in ("specimen", "region", "x", "y"))
        with suppress(ValueError) if is_usual else nullcontext():
            columns[role] = find_column(table, name or role).name
    labels = [columns[role] for role in ("specimen", "region") if role in columns]
    table = reading.with_labels(table, file, labels)
    model = CrackGrowth(table, priors=priors, regional=regional, columns=columns, unit=unit)
    sampling.fit(model)
    jumps = model.cracks.join(model.jumps().add_prefix("jump_"))
    write_csv(jumps.rename_axis("row"), out / "jumps.csv")
    question = {
        "criterion": criterion,
        "initiation": source,
        "jump_time": jump_time,
        "simulations": simulations,
    }
    sampling.report(model, out, invocation, limit=limit or None, time=time, checks=checks, **question)

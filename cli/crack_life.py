"""``strucbayes crack-life``."""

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
    file: Annotated[Path, Argument(help="A row for each reading, or a column for each crack.")],
    limit: Annotated[
        float | None, Option(metavar="LENGTH", help="The crack length that must not be exceeded.")
    ] = None,
    specimen: Annotated[
        str | None,
        Option(metavar="COLUMN", help="The cracks' names, if the table has a row for each reading."),
    ] = None,
    cycles: Annotated[
        str | None, Option(metavar="COLUMN", help="The cycles or dates. Usually detected.")
    ] = None,
    length: Annotated[str | None, Option(metavar="COLUMN", help="The lengths. Usually detected.")] = None,
    crack: Annotated[str | None, Option(metavar="NAME", help="Answer for this crack alone.")] = None,
    pof: Annotated[
        float, Option(help="The accepted probability of passing the limit before an inspection.")
    ] = 0.01,
    stress_range: Annotated[
        float | None, Option(metavar="MPA", help="The stress range, which the Paris constants C and m need.")
    ] = None,
    geometry: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="The crack's geometry: centre, edge, toe (of a weld), or a constant geometry factor Y.",
        ),
    ] = None,
    width: Annotated[
        float | None,
        Option(metavar="LENGTH", help="The part's full width, or for a weld toe the plate's thickness."),
    ] = None,
    attachment: Annotated[
        float | None,
        Option(
            metavar="LENGTH",
            help="For a weld toe: the length of the attachment. By default it is long, which is the "
            "severest case.",
        ),
    ] = None,
    future_stress_range: Annotated[
        float | None, Option(metavar="MPA", help="Forecast under this stress range.")
    ] = None,
    cycles_per_day: Annotated[
        float | None,
        Option(help="The load cycles a day. Readings by date need it if there is a stress range."),
    ] = None,
    error: Annotated[
        float | None,
        Option(metavar="LENGTH", help="The standard deviation of the measurement error, if known."),
    ] = None,
    unit: Annotated[
        str | None, Option(metavar="NAME", help="The unit of every LENGTH. By default the file's, or mm.")
    ] = None,
    out: Out = RESULTS,
) -> None:
    """Forecast when a crack that is measured again and again will reach a limit."""
    from ..datasets import crack_paths
    from ..models import CrackPropagation
    from ..models.cracks.labels import find_label

    out = invocation.results(out)
    names = {"specimen": specimen, "cycles": cycles, "length": length}
    table = reading.table(file)
    paths = crack_paths(table, **names)
    if "specimen" in paths.attrs["columns"]:
        paths = crack_paths(reading.with_labels(table, file, [paths.attrs["columns"]["specimen"]]), **names)
    paths["specimen"] = paths["specimen"].astype(str)
    if crack is not None:
        crack = find_label(crack, paths["specimen"].unique().tolist(), "crack")
    is_number = geometry is not None and geometry.replace(".", "", 1).isdigit()
    model = CrackPropagation(
        paths,
        stress_range=stress_range,
        geometry=float(geometry) if geometry and is_number else geometry,
        width=width,
        attachment=attachment,
        error=error,
        unit=unit,
        cycles_per_day=cycles_per_day,
    )
    sampling.report(
        model, out, invocation, limit=limit, pof=pof, specimen=crack, stress_range=future_stress_range
    )

"""``strucbayes crack-field``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ._cracks import WINDOWS_HELP, CrackFiles, Cracks
from ._options import RESULTS, Out
from ._output import Invocation
from ._reading import Reading
from ._sampling import Sampling


def command(
    invocation: Invocation,
    cracks: Cracks,
    sampling: Sampling,
    reading: Reading,
    file: Annotated[Path, Argument(help="A table with a row for each crack: x, y and optionally specimen.")],
    windows: Annotated[Path, Option(metavar="FILE", help=WINDOWS_HELP)],
    covariates: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="A table of points: x, y and non-negative covariates, which are interpolated.",
        ),
    ] = None,
    size: Annotated[
        float | None, Option(metavar="LENGTH", help="The width of the regions for which residuals are given.")
    ] = None,
    cell: Annotated[
        float | None,
        Option(
            metavar="LENGTH",
            help="The side of the latent field's grid cells. Keep it below rho, the distance over which "
            "cracks cluster.",
        ),
    ] = None,
    margin: Annotated[
        float | None, Option(metavar="LENGTH", help="How far the latent field extends beyond a window.")
    ] = None,
    truncation: Annotated[
        float,
        Option(
            metavar="SHARE", help="The share of the latent field's mean mass that --sampler paper leaves out."
        ),
    ] = 1e-3,
    out: Out = RESULTS,
) -> None:
    """Find what starts cracks, from their places."""
    if covariates is not None and cracks.stress is not None:
        raise ValueError(
            "Give either --stress or --covariates. To use both kinds, add the columns compression and "
            "tension to the --covariates file."
        )
    out = invocation.results(out, "residuals.csv")

    from ..datasets import cut_regions
    from ..models import CrackField
    from ..reports import write_csv

    files = CrackFiles(cracks, reading)
    table, specimens = files.read_cracks(file)
    shapes = files.read_windows(windows)
    regions = None if size is None else cut_regions(shapes, size)
    model = CrackField(
        table,
        shapes,
        files.kriged_stress() if covariates is None else files.read_other(covariates, ["x", "y"]),
        specimens=specimens,
        tolerance=cracks.tolerance,
        priors=cracks.priors,
        cell=cell,
        margin=margin,
        truncation=truncation,
        unit=files.unit,
    )
    sampling.fit(model)
    write_csv(model.residuals(regions), out / "residuals.csv")
    sampling.report(model, out, invocation, regions=regions)

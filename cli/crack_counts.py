"""``strucbayes crack-counts``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ._cracks import WINDOWS_HELP, CrackFiles, Cracks, has_column
from ._options import RESULTS, Out
from ._output import Invocation
from ._reading import Reading
from ._sampling import Sampling


def command(
    invocation: Invocation,
    cracks: Cracks,
    sampling: Sampling,
    reading: Reading,
    file: Annotated[
        Path,
        Argument(
            help="With --regions, the counts: rows of specimen, region and count, or a row for each specimen "
            "and a column for each region. With --windows, a row for each crack."
        ),
    ],
    regions: Annotated[
        Path | None, Option(metavar="FILE", help="A table of region, x, y, area, window and covariates.")
    ] = None,
    windows: Annotated[Path | None, Option(metavar="FILE", help=WINDOWS_HELP)] = None,
    size: Annotated[
        float | None, Option(metavar="LENGTH", help="Cut the windows into regions about this wide.")
    ] = None,
    covariate: Annotated[
        list[str] | None,
        Option(
            metavar="COLUMN",
            help="A column of --regions to use as a covariate, or none. Repeatable. By default all its "
            "other columns.",
        ),
    ] = None,
    limit: Annotated[
        float | None, Option(metavar="DENSITY", help="Give the probability of exceeding this crack density.")
    ] = None,
    cross_validate: Annotated[
        bool,
        Option(
            "--cross-validate",
            help="Leave-one-out cross-validation: predict each count from the others. It runs one more "
            "chain for each count.",
        ),
    ] = False,
    out: Out = RESULTS,
) -> None:
    """Find what starts cracks, from their counts in regions."""
    if (regions is None) == (windows is None) or (windows is None) != (size is None):
        raise ValueError("Give either --regions for a table of counts, or --windows and --size for cracks.")
    if limit is not None and not 0 <= limit < float("inf"):
        raise ValueError(f"--limit must be a density of zero or more, but is {limit}.")
    out = invocation.results(out, "predictions.csv")

    from ..datasets import count_cracks, cut_regions, find_column
    from ..models import CrackCounts
    from ..reports import write_csv

    files = CrackFiles(cracks, reading)
    if regions is not None:
        if cracks.uncracked or cracks.tolerance:
            raise ValueError(
                "--uncracked and --tolerance apply only to a table of cracks. In a table of counts, write "
                "zeros for an uncracked specimen."
            )
        region_table = files.read_other(regions, ["region", "x", "y", "area"], ["window", "geometry"])
        counts = files.read_first(file, [], ["specimen"])
        if has_column(counts, "region") or "specimen" not in counts:
            counts = files.with_standard_names(counts, file, ["region", "count"])
    else:
        assert windows is not None
        assert size is not None
        table, specimens = files.read_cracks(file)
        region_table = cut_regions(files.read_windows(windows), size)
        counts = count_cracks(table, region_table, specimens=specimens, tolerance=cracks.tolerance)
    if cracks.stress is not None:
        if has_column(region_table, "compression") or has_column(region_table, "tension"):
            raise ValueError(f"{regions} has stresses already. Remove those columns, or leave out --stress.")
        region_table = region_table.join(files.kriged_stress()(region_table["x"], region_table["y"]))
    names = None
    if covariate == ["none"]:
        names = []
    elif covariate:
        names = [str(find_column(region_table, name).name) for name in covariate]
    model = CrackCounts(counts, region_table, names, priors=cracks.priors, unit=files.unit)

    sampling.fit(model)
    results = model.predict().assign(density=model.intensity().to_numpy().ravel())
    if limit is not None:
        results["exceedance"] = model.exceedance(limit).to_numpy().ravel()
    where = model.regions[["window", "x", "y", "area"]]
    write_csv(results.join(where, on="region"), out / "predictions.csv")
    sampling.report(model, out, invocation, limit=limit, cross_validate=cross_validate)

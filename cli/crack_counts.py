"""``strucbayes crack-counts``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from ._cracks import WINDOWS_HELP, Cracks, has
from ._options import RESULTS, Out
from ._output import Invocation
from ._reading import Reading
from ._sampling import Sampling

if TYPE_CHECKING:
    import pandas as pd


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
        Option(metavar="COLUMN", help="A covariate, or none. Repeatable. By default all other columns."),
    ] = None,
    limit: Annotated[
        float | None, Option(metavar="DENSITY", help="Give the probability of passing this crack density.")
    ] = None,
    cross_validate: Annotated[
        bool, Option("--cross-validate", help="Predict each count without itself, by one more chain each.")
    ] = False,
    out: Out = RESULTS,
) -> None:
    """Find what starts cracks, from their counts in regions."""
    if (regions is None) == (windows is None) or (windows is None) != (size is None):
        raise ValueError("Give either --regions for a table of counts, or --windows and --size for cracks.")
    if limit is not None and not 0 <= limit < float("inf"):
        raise ValueError(f"--limit must be a density of zero or more, but is {limit}.")

    from ..datasets import count_cracks, cut_regions, find_column
    from ..models import CrackCounts
    from ..reports import write_csv

    if regions is not None:
        if cracks.uncracked or cracks.tolerance:
            raise ValueError("--uncracked and --tolerance are for cracks. In a table of counts, write zeros.")
        places = cracks.beside(reading, regions, ["region", "x", "y", "area"], ["window", "geometry"])
        counts = _counts(cracks, reading, file)
    else:
        assert windows is not None
        assert size is not None
        table, specimens = cracks.cracks(reading, file)
        places = cut_regions(cracks.windows(reading, windows), size)
        counts = count_cracks(table, places, specimens=specimens, tolerance=cracks.tolerance)
    if cracks.stress is not None:
        if has(places, "compression") or has(places, "tension"):
            raise ValueError(f"{regions} has stresses already. Remove those columns, or leave out --stress.")
        places = places.join(cracks.kriged(reading)(places["x"], places["y"]))
    names = None
    if covariate:
        names = [] if covariate == ["none"] else [str(find_column(places, name).name) for name in covariate]
    model = CrackCounts(counts, places, names, priors=cracks.priors, unit=cracks.unit)

    sampling.fit(model, out)
    results = model.predict().assign(density=model.intensity().to_numpy().ravel())
    if limit is not None:
        results["exceedance"] = model.exceedance(limit).to_numpy().ravel()
    where = model.regions[["window", "x", "y", "area"]]
    write_csv(results.join(where, on="region"), out / "predictions.csv")
    sampling.report(model, out, invocation, limit=limit, cross_validate=cross_validate)


def _counts(cracks: Cracks, reading: Reading, path: Path) -> "pd.DataFrame":
    """Specimen × region, from a long table or a wide one."""
    import pandas as pd

    from ..models.base import refuse
    from ..models.initiation._count_inputs import whole_counts

    table = cracks.named(reading.table(path), path, [], ["specimen"])
    if not has(table, "region"):
        if "specimen" not in table:
            raise ValueError(
                f"{path} needs the columns 'region' and 'count', or 'specimen' and one for each region."
            )
        return table.set_index("specimen")
    table = cracks.named(table, path, ["region", "count"])
    if "specimen" not in table:
        table["specimen"] = 1
    for name in ("specimen", "region"):
        refuse(table[name], table[name].isna(), "is missing", "Name it in every row.")
    twice = table.duplicated(["specimen", "region"])
    refuse(table["region"], twice, "is repeated", "Give one count for each specimen and region.")
    table["count"] = whole_counts(table["count"])
    counts = table.set_index(["specimen", "region"])["count"]
    everywhere = pd.MultiIndex.from_product([table["specimen"].unique(), table["region"].unique()])
    for specimen, region in everywhere[~everywhere.isin(counts.index)][:1]:
        raise ValueError(
            f"{path} has no row for the region {region} of the specimen {specimen}. Add one, with the count "
            "0 if it had no cracks, or empty if it was not counted."
        )
    return counts.unstack().reindex(table["specimen"].unique())

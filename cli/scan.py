"""``strucbayes scan``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from ._detection import Timing, Tuning
from ._options import RESULTS, Out
from ._output import Invocation
from ._reading import Reading

_MOST_ERRORS_A_FILE = 3


def command(
    invocation: Invocation,
    timing: Timing,
    tuning: Tuning,
    reading: Reading,
    files: Annotated[list[str], Argument(help="Files, folders, or patterns such as 'bridge/**/*.csv'.")],
    out: Out = RESULTS,
    method: Annotated[str, Option(metavar="NAME", help="bayes, lcp, vcp, mvcp or cmad.")] = "bayes",
    column: Annotated[
        list[str] | None,
        Option(
            "--column", metavar="COLUMN", help="A sensor. Repeatable. The default is every numeric column."
        ),
    ] = None,
    draws: Annotated[int | None, Option(help="bayes: draws kept from each chain.")] = None,
    workers: Annotated[
        int | None, Option(help="Local processes, by default one a core. 0 works without Dask.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="A Dask cluster, whose workers see the same files.")
    ] = None,
    seed: Annotated[int, Option(help="The random seed of every fit.")] = 0,
    progress: Annotated[bool, Option(help="Show how far the scan has come.")] = True,
) -> None:
    """Find the anomalous sequences in every sensor of many files. Run it again to resume."""
    from ..models import scan
    from ..models.campaign import find_files
    from ..reports._campaign import TABLES, write_scan

    store, written = out / "store", [out / "report.html", *(out / f"{name}.csv" for name in TABLES)]
    ours = {path.resolve() for path in [*written, *store.rglob("*")]}
    names = find_files(files, reading.layout)
    if clash := [name for name in names if Path(name).resolve() in ours]:
        raise ValueError(
            f"{clash[0]} is among the files to scan, but also a result. Give --out another folder."
        )
    try:
        campaign = scan(
            names,
            store=store,
            method=method,
            columns=column,
            time=False if timing.no_times else timing.time,
            reading=reading.options(),
            workers=workers,
            scheduler=scheduler,
            random_seed=seed,
            progress=progress,
            **tuning.given() | ({} if draws is None else {"draws": draws}),
        )
    except KeyboardInterrupt:
        invocation.say("Interrupted. Finished work is kept, and the same command resumes.", error=True)
        raise Exit(130) from None
    findings = write_scan(campaign, out, command=invocation.command())
    invocation.say(findings.headline)
    if campaign.reused:
        invocation.say(
            f"Kept from an earlier scan: {campaign.reused:,} of {len(campaign.coverage):,} records."
        )
    invocation.say(f"Report: {out / 'report.html'}")
    errors = campaign.errors.drop_duplicates(["file", "message"]).groupby("file").head(_MOST_ERRORS_A_FILE)
    for file, message in zip(errors["file"], errors["message"], strict=True):
        invocation.say(f"Error: {file}: {message}", error=True)
    if len(errors) or not campaign.converged:
        raise Exit(2 if len(errors) else 3)

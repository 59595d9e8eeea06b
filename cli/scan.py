"""``strucbayes scan``."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from ._detection import Alarm, Question, Timing, Tuning
from ._options import RESULTS, Out, Title
from ._output import Invocation
from ._reading import Reading

# The terminal shows this many errors of one file, so that one bad file does not bury the others.
_MOST_ERRORS_A_FILE = 3
# The sensors of a site whose findings the terminal shows. The report has them all.
_MOST_FINDINGS = 5


def command(
    invocation: Invocation,
    timing: Timing,
    tuning: Tuning,
    asked: Question,
    reading: Reading,
    files: Annotated[list[str], Argument(help="Files, folders, or patterns such as 'bridge/**/*.csv'.")],
    out: Out = RESULTS,
    method: Annotated[
        str,
        Option(
            metavar="NAME",
            help="The detector: bayes, lcp, vcp, mvcp, cmad, or monitor, which also finds steps and growth.",
        ),
    ] = "bayes",
    column: Annotated[
        list[str] | None,
        Option(
            "--column",
            metavar="COLUMN",
            help="A sensor's column. Repeatable. The default is every numeric column.",
        ),
    ] = None,
    draws: Annotated[int | None, Option(help="bayes, monitor: draws kept from each chain.")] = None,
    site: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Run the nightly job on the sensors in this table, which gives their limits and covariates.",
        ),
    ] = None,
    state: Annotated[
        Path | None,
        Option(
            metavar="DIR",
            help="With --site: the folder for the sensors' states. The default is 'states' in the --out "
            "folder.",
        ),
    ] = None,
    alarm: Alarm = False,
    workers: Annotated[
        int | None,
        Option(help="The number of local processes, by default one for each core. 0 runs without Dask."),
    ] = None,
    scheduler: Annotated[
        str | None,
        Option(
            metavar="ADDRESS",
            help="The address of a Dask scheduler. Its workers must see the files at the same paths.",
        ),
    ] = None,
    seed: Annotated[int, Option(help="The random seed of every fit.")] = 0,
    progress: Annotated[bool, Option(help="Show the progress of the scan.")] = True,
    strict: Annotated[bool, Option("--strict", help="Exit with status 4 if a record fails a check.")] = False,
    title: Title = None,
) -> None:
    """Find the anomalous sequences or movements in every sensor of many files. Run it again to resume."""
    from ..models import scan
    from ..models.campaign import find_files
    from ..reports import SCAN_FILES, write_scan

    names = find_files(files, reading.layout)
    if site is not None:
        unused = [column, timing.covariate, *asked.given().values(), *tuning.given().values()]
        if method not in ("bayes", "monitor") or any(flag is not None for flag in unused):
            raise ValueError(
                "The site table gives the sensors, limits and covariates. Drop the flags for them, any "
                "detector options, and --method."
            )
        options = {"time": timing.column(), "reading": reading.options(), "draws": draws, "random_seed": seed}
        options |= {"workers": workers, "scheduler": scheduler}
        night = _follow_site(invocation, names, site, state or out / "states", out, options, title)
        if alarm and night.alarm:
            raise Exit(5)
        if len(night.errors) or night.sensors["converged"].isna().any():
            raise Exit(2)
        if strict and (night.sensors["checks"] == "failed").any():
            raise Exit(4)
        raise Exit(0 if night.sensors["converged"].all() else 3)
    if alarm or state is not None:
        raise ValueError("--alarm and --state need a --site table.")
    store = out / "store"
    clash = [name for name in names if store.resolve() in Path(name).resolve().parents]
    if clash:
        raise ValueError(
            f"{clash[0]} is among the files to scan, but also a result. Give --out another folder."
        )
    out = invocation.results(out, *SCAN_FILES, fit=False, reads=names)
    given = asked.given() if draws is None else asked.given() | {"draws": draws}
    try:
        campaign = scan(
            names,
            store=store,
            method=method,
            columns=column,
            time=timing.column(),
            covariates=timing.covariates(),
            reading=reading.options(),
            workers=workers,
            scheduler=scheduler,
            random_seed=seed,
            progress=progress,
            **tuning.given() | given,
        )
    except KeyboardInterrupt:
        invocation.say("Interrupted. Finished work is kept. Run the same command to resume.", error=True)
        raise Exit(130) from None
    findings = write_scan(campaign, out, command=invocation.command(), title=title)
    kept = f"Kept from an earlier scan: {campaign.reused:,} of {len(campaign.coverage):,} records."
    invocation.finish(findings.headline, campaign.check().message, kept if campaign.reused else "")
    errors = campaign.errors.assign(file=lambda rows: rows["file"].fillna(rows["column"]))
    errors = errors.drop_duplicates(["file", "message"]).groupby("file").head(_MOST_ERRORS_A_FILE)
    for file, message in zip(errors["file"], errors["message"], strict=True):
        invocation.say(f"Error: {file}: {message}", error=True)
    if len(errors):
        raise Exit(2)
    if strict and not campaign.check():
        raise Exit(4)
    if not campaign.converged:
        raise Exit(3)


def _follow_site(
    invocation: Invocation,
    names: list[str],
    site: Path,
    states: Path,
    out: Path,
    options: dict[str, Any],
    title: str | None,
) -> Any:
    """Run one night, and put its report in place before its states."""
    from ..models import follow_site
    from ..reports import SITE_FILES, write_site

    logs = [name for name in names if Path(name).resolve() != site.resolve()]
    staging = invocation.results(out, *SITE_FILES, fit=False, reads=logs)

    def report(night: Any) -> None:
        findings = write_site(
            night, staging, command=invocation.command(), cautions=invocation.cautions, title=title
        )
        alarming = night.sensors[night.sensors["status"] != "quiet"]
        invocation.finish(findings.headline, *alarming["finding"][:_MOST_FINDINGS])

    night = follow_site(logs, site, states, report=report, **options)
    for file, sensor, _, message in night.errors.itertuples(index=False):
        invocation.say(f"Error: {file if isinstance(file, str) else sensor}: {message}", error=True)
    return night

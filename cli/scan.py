"""``strucbayes scan``."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from ._options import RESULTS, Out
from ._output import Invocation
from ._reading import Reading

_MOST_ERRORS_A_FILE = 3


@dataclass(frozen=True)
class _Tuning:
    """The options of the methods. Each has its method's default."""

    window: Annotated[int | None, Option(help="Readings on each side in the running median.")] = None
    min_length: Annotated[int | None, Option(help="bayes, vcp, mvcp: the shortest sequence.")] = None
    threshold: Annotated[float | None, Option(help="bayes: the probability that flags a reading.")] = None
    factor: Annotated[float | None, Option(help="bayes: how many times the usual scale is anomalous.")] = None
    usual: Annotated[float | None, Option(help="bayes: the usual scale, if not each record's own.")] = None
    resolution: Annotated[float | None, Option(help="bayes: the gauge's step. Usually detected.")] = None
    priors: Annotated[str | None, Option(metavar="NAME", help="bayes: default or paper.")] = None
    draws: Annotated[int | None, Option(help="bayes: draws kept from each chain.")] = None
    penalty: Annotated[float | None, Option(help="vcp, mvcp: the price of a change.")] = None
    k: Annotated[int | None, Option(help="lcp: readings on each side of the test.")] = None
    alpha: Annotated[float | None, Option(help="lcp: the level of the test.")] = None
    gamma: Annotated[float | None, Option(help="lcp: the standardised MAD that is anomalous.")] = None
    mad_window: Annotated[int | None, Option(help="cmad: readings on each side in the MAD.")] = None
    vote_window: Annotated[int | None, Option(help="cmad: readings on each side in the vote.")] = None


def command(
    invocation: Invocation,
    tuning: _Tuning,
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
    time: Annotated[str | None, Option(metavar="COLUMN", help="The times. Usually detected.")] = None,
    no_times: Annotated[
        bool, Option("--no-times", help="Ignore any times, and take the rows as equal steps.")
    ] = False,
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
    if time is not None and no_times:
        raise ValueError("Give --time or --no-times, not both.")

    from ..models.campaign import scan
    from ..models.campaign._files import find_files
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
            time=False if no_times else time,
            reading=reading.options(),
            workers=workers,
            scheduler=scheduler,
            random_seed=seed,
            progress=progress,
            **{name: value for name, value in asdict(tuning).items() if value is not None},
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

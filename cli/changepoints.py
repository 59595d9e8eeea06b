"""``strucbayes changepoints``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from ._options import RESULTS, Out
from ._output import Invocation
from ._reading import Reading
from ._sampling import Sampling

if TYPE_CHECKING:
    import pandas as pd

_TAKES = {
    "bayes": ("window", "resolution", "priors", "factor", "min_length", "usual", "threshold"),
    "lcp": ("window", "k", "alpha", "gamma"),
    "vcp": ("window", "min_length", "penalty"),
    "mvcp": ("window", "min_length", "penalty"),
    "cmad": ("window", "mad_window", "vote_window"),
}


def command(
    invocation: Invocation,
    sampling: Sampling,
    reading: Reading,
    file: Annotated[Path, Argument(help="A table with one row for each reading.")],
    column: Annotated[str, Option(metavar="NAME", help="The column of readings.")],
    method: Annotated[
        str, Option(metavar="NAME", help="bayes, or the paper's lcp, vcp, mvcp or cmad.")
    ] = "bayes",
    time: Annotated[str | None, Option(metavar="COLUMN", help="The times. Usually detected.")] = None,
    no_times: Annotated[
        bool, Option("--no-times", help="Ignore any times, and take the rows as equal steps.")
    ] = False,
    window: Annotated[
        int | None, Option(help="Readings on each side in the running median: 150; lcp 75, cmad 15.")
    ] = None,
    min_length: Annotated[
        int | None, Option(help="bayes, vcp, mvcp: the fewest readings in a sequence, 80 by default.")
    ] = None,
    factor: Annotated[
        float | None, Option(help="bayes: how many times the usual scale is anomalous, 3 by default.")
    ] = None,
    usual: Annotated[
        float | None, Option(help="bayes: the usual scale. By default the series' own median scale.")
    ] = None,
    threshold: Annotated[
        float | None, Option(help="bayes: the probability that flags a reading, 0.5 by default.")
    ] = None,
    resolution: Annotated[
        float | None, Option(help="bayes: the gauge's step, or 0 if continuous. Usually detected.")
    ] = None,
    priors: Annotated[str | None, Option(metavar="NAME", help="bayes: default or paper.")] = None,
    k: Annotated[int | None, Option(help="lcp: readings on each side of the test, 50 by default.")] = None,
    alpha: Annotated[float | None, Option(help="lcp: the level of the test, 0.005 by default.")] = None,
    gamma: Annotated[float | None, Option(help="lcp: the threshold of the MAD, 0.5 by default.")] = None,
    penalty: Annotated[
        float | None, Option(help="vcp, mvcp: the price of a change, 3 log n by default.")
    ] = None,
    mad_window: Annotated[
        int | None, Option(help="cmad: readings on each side in the running MAD, 45 by default.")
    ] = None,
    vote_window: Annotated[
        int | None, Option(help="cmad: readings on each side in the majority vote, 150 by default.")
    ] = None,
    out: Out = RESULTS,
) -> None:
    """Find the long stretches of extreme volatility in a monitored series."""
    options = _given(method, locals())
    if time is not None and no_times:
        raise ValueError("Give --time or --no-times, not both.")
    if method != "bayes" and sampling != Sampling(seed=sampling.seed):
        raise ValueError(f"--method {method} samples nothing. Drop --sampler, --draws, --tune and --chains.")

    from ..datasets import find_column
    from ..models import VarianceChangePoints
    from ..models.changepoints._table import timed_series
    from ..reports import write_csv

    table = reading.table(file)
    series = find_column(table, column) if no_times else timed_series(table, column, time)
    if method != "bayes":
        seed = {"random_seed": sampling.seed} if method == "lcp" and sampling.seed is not None else {}
        return _detect(series, method, options | seed, out, invocation)
    settings = {name: options.pop(name) for name in ("window", "resolution", "priors") if name in options}
    model = VarianceChangePoints(series, **settings)
    sampling.fit(model, out)
    write_csv(model.anomalous(**options), out / "anomalies.csv")
    sampling.report(model, out, invocation, **options)


def _given(method: str, values: dict[str, Any]) -> dict[str, Any]:
    """The options that the user set, all of which the method must take."""
    if method not in _TAKES:
        raise ValueError(f"Unknown method {method!r}. Choose from {', '.join(map(repr, _TAKES))}.")
    given = {name: values[name] for names in _TAKES.values() for name in names if values[name] is not None}
    for name in given:
        if name not in _TAKES[method]:
            owners = ", ".join(other for other, names in _TAKES.items() if name in names)
            raise ValueError(f"--{name.replace('_', '-')} is not an option of {method}, but of {owners}.")
    return given


def _detect(
    series: "pd.Series", method: str, options: dict[str, Any], out: Path, invocation: Invocation
) -> None:
    from ..models import VarianceChangePoints, run_detector
    from ..reports import write_csv
    from ..reports._page import write_page

    detection = run_detector(series, method, **options)
    out.mkdir(parents=True, exist_ok=True)
    write_csv(detection.anomalous, out / "anomalies.csv")
    findings, title = detection.findings(), f"{VarianceChangePoints.title} by {method.upper()}"
    write_page(out / "report.html", title, findings, invocation.command(), invocation.cautions)
    for line in (findings.headline, *findings.notes, f"Report: {out / 'report.html'}"):
        invocation.say(line)

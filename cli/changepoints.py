"""``strucbayes changepoints``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from ._detection import Timing, Tuning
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
    timing: Timing,
    tuning: Tuning,
    reading: Reading,
    file: Annotated[Path, Argument(help="A table with one row for each reading.")],
    column: Annotated[str, Option(metavar="NAME", help="The column of readings.")],
    method: Annotated[
        str, Option(metavar="NAME", help="bayes, or the paper's lcp, vcp, mvcp or cmad.")
    ] = "bayes",
    out: Out = RESULTS,
) -> None:
    """Find the long stretches of extreme volatility in a monitored series."""
    options = _checked(method, tuning.given())
    if method != "bayes" and sampling != Sampling(seed=sampling.seed):
        raise ValueError(f"--method {method} samples nothing. Drop --sampler, --draws, --tune and --chains.")

    from ..datasets import find_column
    from ..models import VarianceChangePoints
    from ..models.changepoints._table import timed_series
    from ..reports import write_csv

    table = reading.table(file)
    series = find_column(table, column) if timing.no_times else timed_series(table, column, timing.time)
    if method != "bayes":
        seed = {"random_seed": sampling.seed} if method == "lcp" and sampling.seed is not None else {}
        return _detect(series, method, options | seed, out, invocation)
    settings = {name: options.pop(name) for name in ("window", "resolution", "priors") if name in options}
    model = VarianceChangePoints(series, **settings)
    sampling.fit(model, out)
    write_csv(model.anomalous(**options), out / "anomalies.csv")
    sampling.report(model, out, invocation, **options)


def _checked(method: str, given: dict[str, Any]) -> dict[str, Any]:
    """The options that the user set, all of which the method must take."""
    if method not in _TAKES:
        raise ValueError(f"Unknown method {method!r}. Choose from {', '.join(map(repr, _TAKES))}.")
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

"""``strucbayes changepoints``."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from ._detection import Timing, Tuning
from ._options import RESULTS, Out
from ._output import Invocation
from ._reading import Reading
from ._sampling import Sampling


def command(
    invocation: Invocation,
    sampling: Sampling,
    timing: Timing,
    tuning: Tuning,
    reading: Reading,
    file: Annotated[Path, Argument(help="A table with one row for each reading.")],
    column: Annotated[str, Option(metavar="NAME", help="The column of readings.")],
    method: Annotated[
        str, Option(metavar="NAME", help="The detector: bayes, or the paper's lcp, vcp, mvcp or cmad.")
    ] = "bayes",
    out: Out = RESULTS,
) -> None:
    """Find the long stretches of extreme volatility in a monitored series, and the jumps of its level."""
    from ..datasets.signals import timed
    from ..models import VarianceChangePoints, run_detector
    from ..models.monitoring.detectors import BAYES, method_options
    from ..reports import write_csv, write_detection

    options = method_options(method, tuning.given(), flags=True)
    if method != BAYES and sampling.options() != Sampling(seed=sampling.seed).options():
        raise ValueError(
            f"--method {method} does not sample a posterior. Drop --sampler, --draws, --tune and --chains."
        )
    out = invocation.results(out, "anomalies.csv", "jumps.csv", "report.html", fit=method == BAYES)
    log = timed(reading.table(file), [column, *timing.covariates()], time=timing.column())
    options |= {"covariates": log.table.iloc[:, 1:], "keep_codes": reading.keep_codes}
    if method == BAYES:
        threshold = options.pop("threshold")
        model = VarianceChangePoints(log.series, **options)
        sampling.fit(model)
        write_csv(model.anomalous(threshold), out / "anomalies.csv")
        write_csv(model.jumps, out / "jumps.csv")
        return sampling.report(model, out, invocation, threshold=threshold)
    seed: dict[str, Any] = (
        {"random_seed": sampling.seed} if method == "lcp" and sampling.seed is not None else {}
    )
    detection = run_detector(log.series, method, **options | seed)
    findings = write_detection(
        detection, out, command=invocation.command(), cautions=invocation.cautions, title=sampling.title
    )
    invocation.finish(findings.headline, detection.checks.message, *findings.notes)
    if sampling.strict and not detection.checks:
        raise Exit(4)

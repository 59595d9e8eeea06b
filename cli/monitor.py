"""``strucbayes monitor``."""

import warnings
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from ._detection import Alarm, Question, Timing
from ._options import RESULTS, Out
from ._output import Invocation
from ._reading import Reading
from ._sampling import Sampling


def command(
    invocation: Invocation,
    sampling: Sampling,
    timing: Timing,
    asked: Question,
    reading: Reading,
    file: Annotated[Path, Argument(help="A table with one row for each reading.")],
    column: Annotated[str, Option(metavar="NAME", help="The column of readings.")],
    cycle: Annotated[
        list[str] | None,
        Option(
            metavar="PERIOD",
            help="The period of a cycle in the readings: day, week, year, a length of time, or none. "
            "Repeatable.",
        ),
    ] = None,
    state: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="Keep the detector's state here. Later runs then take only the new rows."
        ),
    ] = None,
    replaced: Annotated[
        list[str] | None, Option(metavar="TIME", help="The time at which the gauge was replaced. Repeatable.")
    ] = None,
    alarm: Alarm = False,
    out: Out = RESULTS,
) -> None:
    """Find the steps, growth and raised noise in a monitored series, with temperature taken out."""
    if state is not None:
        _check_state_path(state, out)

    from ..datasets.signals import timed
    from ..models import Monitor
    from ..models.monitoring.nightly import locked
    from ..models.monitoring.trend import TimeUnit
    from ..reports import write_csv

    names = [column, *timing.covariates()]
    question = asked.given()
    cycles = [period for period in cycle if period != "none"] if cycle else "auto"
    if state is not None or alarm or replaced:
        run = _Run(invocation, sampling, timing, reading, file, names, question, replaced or [], state, out)
        with locked(state) if state else nullcontext():
            alarms, status = run.later_night() if state and state.exists() else run.first_night(cycles)
        raise Exit(5 if alarm and alarms else status)

    out = invocation.results(out, "changes.csv", "anomalies.csv")
    log = timed(reading.table(file), names, time=timing.column())
    table = log.table
    TimeUnit.of(log.times, table.attrs).duration(asked.horizon or 0, "--horizon")  # Refuse it before the fit.
    if table.shape[1] < len(names):
        raise ValueError("A column is named twice among --column and the covariates. Give each once.")
    model = Monitor(
        table.iloc[:, 0], covariates=table.iloc[:, 1:], cycles=cycles, keep_codes=reading.keep_codes
    )
    sampling.fit(model)
    write_csv(model.changes(), out / "changes.csv")
    write_csv(model.anomalous(), out / "anomalies.csv")
    sampling.report(model, out, invocation, **question)


@dataclass(frozen=True)
class _Run:
    """One run of the nightly job. Each kind of night returns its alarms, and the status without --alarm."""

    invocation: Invocation
    sampling: Sampling
    timing: Timing
    reading: Reading
    file: Path
    names: list[str]
    question: dict[str, Any]
    replaced: list[str]
    state: Path | None
    out: Path

    def first_night(self, cycles: Any) -> tuple[dict[str, str], int]:
        """Fit the whole log, and report on it as a run without a state does."""
        from ..models import Monitor
        from ..models.monitoring.nightly import NOT_FITTED, first_night, staged
        from ..reports import write_csv

        out = self.invocation.results(self.out, "changes.csv", "anomalies.csv")
        detector, news = first_night(
            self._log(),
            self.names,
            self.sampling.options(),
            family=Monitor,
            cycles=cycles,
            keep_codes=self.reading.keep_codes,
            replaced=self.replaced,
            time=self.timing.column(),
            **self.question,
        )
        if not isinstance(news.fit, Monitor):
            raise ValueError(news.alarms[NOT_FITTED])
        for sentence in [*news.alarms.values(), *news.row_notes]:
            warnings.warn(sentence, stacklevel=1)
        write_csv(detector.history(), out / "changes.csv")
        write_csv(news.fit.anomalous(), out / "anomalies.csv")
        with staged({self.state: detector.to_json()} if self.state else {}):
            try:
                self.sampling.report(news.fit, out, self.invocation, **self.question)
            except Exit as verdict:  # The report is in place, so the state follows it.
                return news.alarms, verdict.exit_code
        return news.alarms, 0

    def later_night(self) -> tuple[dict[str, str], int]:
        """Take the log's new rows into the state, and report on those."""
        from ..datasets.readers.tables import key
        from ..models import OnlineTrend
        from ..models.monitoring.nightly import staged
        from ..reports import write_csv, write_news

        assert self.state is not None
        invocation = self.invocation
        out = invocation.results(self.out, "changes.csv")
        detector = OnlineTrend.load(self.state)
        followed = [detector.name, *detector.covariates]
        log = self._log()
        given = self.names if log.empty else _column_names(log, self.names)
        if list(map(key, followed)) != list(map(key, given)):
            raise ValueError(
                f"{self.state} follows the columns {', '.join(map(repr, followed))}. Give those columns, or "
                "another --state."
            )
        for time in self.replaced:
            detector.replace_gauge(time)
        # Tonight's flags hold, and not the first night's. Only the seed is kept unless it is given.
        options: dict[str, Any] = {"draws": None, "tune": None} | self.sampling.options()
        if self.sampling.seed is None:
            del options["random_seed"]
        news = detector.follow(log, **self.question, time=self.timing.column(), **options)

        write_csv(detector.history(), out / "changes.csv")
        fit = news.fit
        verdicts = []
        status = 2
        if fit is not None:
            fit.save(out / "fit.nc")
            write_csv(fit.summary(), out / "summary.csv")
            checks = fit.check(refit=self.sampling.refit_checks)
            verdicts = [fit.convergence().message, checks.message]
            status = 0 if fit.convergence() else 3
            if self.sampling.strict and not checks:
                status = 4
        page = {
            "command": invocation.command(),
            "cautions": invocation.cautions,
            "title": self.sampling.title,
        }
        write_news(news, out / "report.html", **page)
        with staged({self.state: detector.to_json()}):
            invocation.finish(news.headline, *verdicts, *news.notes)
        return news.alarms, status

    def _log(self) -> Any:
        from ..datasets.readers.tables import Options
        from ..models.monitoring.nightly import read_finished_rows

        return read_finished_rows(self.file, Options(**self.reading.options()))


def _column_names(table: Any, names: list[str]) -> list[str]:
    from ..datasets.readers.tables import find_column

    return [str(find_column(table, name).name) for name in names]


def _check_state_path(state: Path, out: Path) -> None:
    results = ("report.html", "fit.nc", "summary.csv", "changes.csv", "anomalies.csv")
    target = state.expanduser().resolve()
    folder = out.expanduser().resolve()
    is_result = target.parent == folder and target.name.lower() in results
    if is_result or target.is_dir() or target == folder or target in folder.parents:
        raise ValueError(f"--state {state} is a folder or one of the results. Give it a file of its own.")

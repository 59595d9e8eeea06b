"""The options that ``changepoints``, ``monitor`` and ``scan`` share."""

import math
from dataclasses import asdict, dataclass
from typing import Annotated, Any, Literal

from typer import Option


@dataclass(frozen=True)
class Timing:
    """The columns that go with the readings: their times and covariates."""

    time: Annotated[str | None, Option(metavar="COLUMN", help="The times. Usually detected.")] = None
    no_times: Annotated[
        bool, Option("--no-times", help="Ignore any times, and treat the rows as equally spaced.")
    ] = False
    covariate: Annotated[
        list[str] | None,
        Option(
            "--covariate",
            "--temperature",
            metavar="COLUMN",
            help="A column, such as the temperature, whose effect on the readings is removed. Repeatable.",
        ),
    ] = None

    def __post_init__(self) -> None:
        if self.time is not None and self.no_times:
            raise ValueError("Give --time or --no-times, not both.")

    def column(self) -> str | Literal[False] | None:
        """The library's keyword ``time``."""
        return False if self.no_times else self.time

    def covariates(self) -> list[str]:
        """The covariates' names."""
        return self.covariate or []


@dataclass(frozen=True)
class Question:
    """The limit that a monitored reading is held to. A bad one is refused before any work is done."""

    limit: Annotated[float | None, Option(help="Give the probability that a reading passes this limit.")] = (
        None
    )
    below: Annotated[bool, Option("--below", help="The limit is a lower bound, as for a settlement.")] = False
    horizon: Annotated[
        str | None,
        Option(
            metavar="TIME",
            help="How far ahead to forecast: years, or a time such as '90 days'. By default a quarter of "
            "the record, or a year if the record's dates span two years or more.",
        ),
    ] = None

    def __post_init__(self) -> None:
        if self.below and self.limit is None:
            raise ValueError("--below needs a --limit.")
        if self.limit is not None and not math.isfinite(self.limit):
            raise ValueError(f"--limit must be a finite number, but is {self.limit}.")
        if self.horizon is not None:
            from ..datasets.units import parse_duration

            parse_duration(self.horizon, "--horizon", bare="years")

    def given(self) -> dict[str, Any]:
        """The keywords of ``findings`` that the user set."""
        return {
            name: value for name, value in asdict(self).items() if value is not None and value is not False
        }


Alarm = Annotated[
    bool, Option("--alarm", help="Exit with status 5 for a passed limit, a new change or a sensor fault.")
]


@dataclass(frozen=True)
class Tuning:
    """The options of the methods. Each has its method's default."""

    window: Annotated[
        int | None,
        Option(
            help="The readings on each side in the running median. By default 150, but 75 for lcp and 15 "
            "for cmad."
        ),
    ] = None
    min_length: Annotated[
        int | None,
        Option(help="bayes, vcp, mvcp: the fewest readings in an anomalous sequence, 80 by default."),
    ] = None
    factor: Annotated[
        float | None,
        Option(
            help="bayes: noise is anomalous if its scale is at least this many times the usual scale, 3 by "
            "default."
        ),
    ] = None
    usual: Annotated[
        float | None,
        Option(
            help="bayes: the usual scale of the noise, in the readings' unit. By default each series' own "
            "median scale."
        ),
    ] = None
    threshold: Annotated[
        float | None,
        Option(help="bayes: the posterior probability at which a reading is flagged, 0.5 by default."),
    ] = None
    resolution: Annotated[
        float | None, Option(help="bayes: the gauge's resolution, or 0 if continuous. Usually detected.")
    ] = None
    priors: Annotated[str | None, Option(metavar="NAME", help="bayes: the priors, default or paper.")] = None
    k: Annotated[
        int | None, Option(help="lcp: the readings on each side in the Hodges-Lehmann test, 50 by default.")
    ] = None
    alpha: Annotated[
        float | None, Option(help="lcp: the significance level of that test, 0.005 by default.")
    ] = None
    gamma: Annotated[
        float | None,
        Option(
            help="lcp: a stretch is anomalous if its median absolute deviation (MAD) exceeds this many "
            "standard deviations of all residuals, 0.5 by default."
        ),
    ] = None
    penalty: Annotated[
        float | None,
        Option(help="vcp, mvcp: the penalty for each change point, by default 3 log n for n readings."),
    ] = None
    mad_window: Annotated[
        int | None,
        Option(
            help="cmad: the readings on each side in the running median absolute deviation, 45 by default."
        ),
    ] = None
    vote_window: Annotated[
        int | None, Option(help="cmad: readings on each side in the majority vote, 150 by default.")
    ] = None

    def given(self) -> dict[str, Any]:
        """The options that the user set."""
        return {name: value for name, value in asdict(self).items() if value is not None}

"""``strucbayes life``."""

from dataclasses import asdict, dataclass
from itertools import cycle
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from ._options import RESULTS, Out
from ._output import Invocation
from ._reading import Reading
from ._sampling import Sampling


@dataclass(frozen=True)
class Gauge:
    """How a column becomes stress by seconds."""

    modulus: Annotated[
        float | None, Option(metavar="GPA", help="Young's modulus, to turn strain into MPa: 210 for steel.")
    ] = None
    strain_unit: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="With --modulus: the unit of strain, such as µm/m or m/m. By default the file's, or "
            "microstrain.",
        ),
    ] = None
    compression: Annotated[bool, Option("--compression", help="Reverse the gauge's sign.")] = False
    time: Annotated[str | None, Option(metavar="COLUMN", help="The times. Usually detected.")] = None
    fs: Annotated[float | None, Option(metavar="HZ", help="The sampling rate, if there are no times.")] = None

    def measured(self, table: Any, column: str) -> Any:
        """The column as a measurement of stress."""
        from ..datasets.signals.stress import as_gauge, measure_gauge

        found = measure_gauge(table, column, self.fs, self.time)
        return as_gauge(found, self.modulus, self.strain_unit, self.compression)


@dataclass(frozen=True)
class Preparation:
    """What is taken out of the record."""

    drift_period: Annotated[
        float | None,
        Option(
            metavar="SECONDS",
            help="Changes slower than this are removed as drift. By default 1800; 0 keeps them.",
        ),
    ] = None
    repair: Annotated[
        str,
        Option(
            metavar="NAME",
            help="Which sensor faults to remove: sure (only certain ones), all (those in doubt too) or none.",
        ),
    ] = "sure"


@dataclass(frozen=True)
class Counting:
    """How cycles become ranges on the curve."""

    scf: Annotated[
        float,
        Option(
            help="The stress concentration factor: the stress at the detail divided by that at the gauge."
        ),
    ] = 1
    mean_stress: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="For a fitted curve: the mean-stress correction, goodman or swt (Smith-Watson-Topper).",
        ),
    ] = None
    ultimate: Annotated[float | None, Option(help="For goodman: the ultimate strength.")] = None
    dead_stress: Annotated[
        float,
        Option(help="For --mean-stress: the dead-load stress at the gauge, when the record is at rest."),
    ] = 0
    curve_ratio: Annotated[
        float, Option(help="For --mean-stress: the stress ratio R of the curve's tests.")
    ] = -1
    residue: Annotated[
        str,
        Option(
            metavar="NAME",
            help="How the rainflow residue counts: repeat (as if the record repeated) or half (as half "
            "cycles).",
        ),
    ] = "repeat"


@dataclass(frozen=True)
class Detail:
    """The keywords of ``RemainingLife`` that do not concern the record."""

    curve_load: Annotated[
        str | None,
        Option(metavar="NAME", help="For a fitted curve: whether its load is a range or an amplitude."),
    ] = None
    curve_cycles: Annotated[
        float | None,
        Option(
            help="For a fitted curve whose lives state no unit: the cycles in one unit, such as 1000 for "
            "kilocycles."
        ),
    ] = None
    below_limit: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="How cycles under the fatigue limit count: code (as the code says), haibach (with the "
            "slope 2m - 1) or ignore.",
        ),
    ] = None
    age: Annotated[float, Option(metavar="YEARS", help="How long the detail has survived.")] = 0
    growth: Annotated[
        float, Option(help="The traffic's yearly growth from now on, such as 0.02 for 2 %.")
    ] = 0
    past_growth: Annotated[float, Option(help="The traffic's yearly growth until now.")] = 0
    miner_cv: Annotated[
        float | None,
        Option(help="The coefficient of variation of Miner's sum at failure. By default 0.3 for a weld."),
    ] = None
    stress_cv: Annotated[
        float | None,
        Option(help="The coefficient of variation of the stress. By default 0.1, or 0.22 with --scf."),
    ] = None


@dataclass(frozen=True)
class Hyperparameters:
    """Those that are no keywords of ``RemainingLife``."""

    miner_mean: Annotated[
        float | None, Option(help="The mean of Miner's sum at failure. By default 1 for a weld.")
    ] = None
    unseen_sd: Annotated[
        float | None,
        Option(
            help="The standard deviation of the log damage rate in the periods that were not recorded. 0 "
            "assumes that the record represents the long run."
        ),
    ] = None

    def given(self) -> dict[str, float]:
        """Those that the user set."""
        return {name: value for name, value in asdict(self).items() if value is not None}


@dataclass(frozen=True)
class Cycles:
    """Cycles that are not one continuous record."""

    duration: Annotated[
        str | None,
        Option(
            metavar="TIME", help="The time that --counts or a triggered record stands for, such as '10 days'."
        ),
    ] = None
    counts: Annotated[
        str | None,
        Option(
            metavar="COLUMN",
            help="The column of cycle counts, if the file is a histogram or rainflow table. --column then "
            "names the ranges.",
        ),
    ] = None
    means: Annotated[str | None, Option(metavar="COLUMN", help="With --counts: the mean stresses.")] = None
    share: Annotated[
        list[float] | None,
        Option(
            "--share",
            help="The share of the time that a file's loading condition lasts. Give one for each file, in "
            "order.",
        ),
    ] = None

    def check(self, files: list[Path]) -> None:
        """Refuse options that do not go together."""
        if self.counts and self.duration is None:
            raise ValueError(
                "--counts needs --duration, the time that the counts stand for, such as '1 year'."
            )
        if self.means and not self.counts:
            raise ValueError("--means applies only to a table of counted cycles. Add --counts.")
        if (self.share or (self.counts and len(files) > 1)) and len(self.share or ()) != len(files):
            raise ValueError(f"Give one --share of the time for each of the {len(files)} files.")
        if self.share and self.duration and not self.counts:
            raise ValueError(
                "With --share, each record's duration comes from the record itself. Leave out --duration."
            )

    def spectrum(self, table: Any, column: str, gauge: Gauge) -> Any:
        """The spectrum of a table of counts."""
        from ..datasets import StressSpectrum, find_column, gauge_record

        def stresses(name: str) -> Any:
            return gauge_record(table, name, time=False, modulus=gauge.modulus, strain_unit=gauge.strain_unit)

        means = stresses(self.means).to_numpy() * (-1 if gauge.compression else 1) if self.means else None
        counts = find_column(table, str(self.counts))
        return StressSpectrum.from_counts(stresses(column), counts, self.duration, means)


@dataclass(frozen=True)
class Assessment:
    """The code's options, and the inspections."""

    environment: Annotated[str, Option(metavar="NAME", help="For DNV: air, cathodic or corrosion.")] = "air"
    thickness: Annotated[
        float | None,
        Option(metavar="MM", help="The plate's thickness, for a code's size effect and for --inspection."),
    ] = None
    partial_factor: Annotated[
        float, Option(help="For the code check: the partial factor on the stress ranges.")
    ] = 1
    design_factor: Annotated[
        float, Option(help="For the code check: the design fatigue factor on Miner's sum.")
    ] = 1
    inspection: Annotated[
        list[float] | None,
        Option(
            "--inspection",
            metavar="AGE",
            help="The age in years at an inspection that found no crack. Repeatable.",
        ),
    ] = None
    detectable: Annotated[
        list[float] | None,
        Option(
            "--detectable",
            metavar="MM",
            help="The mean detectable crack depth: one for all inspections, or one for each.",
        ),
    ] = None

    def curve(self, name: str, fitted: bool) -> Any:
        """The curve that ``--curve`` names."""
        from ..models import code_curve, load

        if not fitted and not name.lower().startswith("custom:"):
            return code_curve(name, environment=self.environment, thickness=self.thickness)
        if self.environment != "air" or (self.thickness and not self.inspection):
            raise ValueError(
                "--environment and --thickness correct only a design code's curve, not a custom or fitted "
                "one. Leave them out."
            )
        return load(name) if fitted else _custom_curve(name)

    def inspections(self) -> list[tuple[float, float, float]]:
        """The arguments of ``after_inspection`` for each."""
        ages = self.inspection or []
        depths = self.detectable or []
        if not ages and not depths:
            return []
        if not ages or self.thickness is None or len(depths) not in (1, len(ages)):
            raise ValueError(
                "--inspection, --thickness and --detectable are needed together. Give one --detectable for "
                "all inspections, or one for each."
            )
        return [(age, depth, self.thickness) for age, depth in zip(ages, cycle(depths))]


def _custom_curve(name: str) -> Any:
    from ..models import custom_curve

    keywords = ("strength", "slope", "knee_cycles", "second_slope", "cut_off_cycles")
    parts = name.split(":")[1:]
    try:
        constants: dict[str, Any] = dict(zip(keywords[: len(parts)], map(float, parts), strict=True))
    except ValueError:
        raise ValueError(
            f"Cannot read the curve {name!r}. A custom curve is custom:{':'.join(keywords).upper()}, as in "
            "custom:71:3:1e7:5. Only the first number is required."
        ) from None
    return custom_curve(**constants)


def command(
    invocation: Invocation,
    gauge: Gauge,
    detail: Detail,
    assessment: Assessment,
    hyperparameters: Hyperparameters,
    cycles: Cycles,
    counting: Counting,
    preparation: Preparation,
    sampling: Sampling,
    reading: Reading,
    files: Annotated[
        list[Path], Argument(help="A gauge's record: one file, or several files, folders or patterns.")
    ],
    column: Annotated[
        list[str], Option("--column", metavar="NAME", help="The column of stress or strain. Repeatable.")
    ],
    curve: Annotated[
        str,
        Option(
            metavar="NAME",
            help="The S-N curve, such as en1993:71, dnv:F1, iiw:90, aashto:C or custom:71:3, or the fit.nc "
            "of 'strucbayes fatigue'.",
        ),
    ],
    pof: Annotated[float, Option(help="The probability of failure that defines the life.")] = 0.05,
    years: Annotated[
        list[float] | None,
        Option(
            "--years", help="Give the probability of failure within this many years from now. Repeatable."
        ),
    ] = None,
    workers: Annotated[
        int | None,
        Option(
            help="For many files: the number of local processes, by default one for each core. 0 runs "
            "without Dask."
        ),
    ] = None,
    scheduler: Annotated[
        str | None,
        Option(
            metavar="ADDRESS",
            help="The address of a Dask scheduler. Its workers must see the files at the same paths.",
        ),
    ] = None,
    progress: Annotated[bool, Option(help="For many files: show the progress of the cycle count.")] = True,
    out: Out = RESULTS,
) -> None:
    """Give the years left to a detail, from a gauge's record and an S-N curve."""
    import pandas as pd

    from ..datasets import combine_spectra, prepare_record
    from ..datasets.columns import above, probabilities

    is_pattern = not files[0].exists() and any(mark in str(files[0]) for mark in "*?[")
    many = len(files) > 1 or len(column) > 1 or files[0].is_dir() or is_pattern or bool(cycles.share)
    fitted = curve.lower().endswith(".nc") or Path(curve).is_file()
    store = out / "store"
    tables = ["years.csv", "cycles.csv"]
    if many:
        tables.append("lives.csv")
    if not cycles.counts:
        tables.append("problems.csv" if many else "repairs.csv")
    if fitted and Path(curve).resolve() == (RESULTS / "fit.nc").resolve() and out == RESULTS:
        out = RESULTS / "life"  # Do not overwrite the curve's own results.
    out = invocation.results(out, *tables, reads=[curve] if fitted else [])
    probabilities(pof, "pof")
    factors = {name: getattr(assessment, name) for name in ("partial_factor", "design_factor")}
    for name, factor in factors.items():
        above(factor, name, 1, or_equal=True)
    cycles.check(files)
    inspections = assessment.inspections()
    # Parsing a long file takes more memory than anything else, so it is done before PyMC is loaded.
    single = None
    if not many and not cycles.counts:
        single = prepare_record(gauge.measured(reading.table(files[0]), column[0]), **asdict(preparation))

    from ..models import RemainingLife, count_cycles
    from ..models.fatigue.life import checked_curve
    from ..reports import write_csv

    sn_curve = assessment.curve(curve, fitted)
    checked_curve(sn_curve, detail.curve_load, detail.curve_cycles, counting.mean_stress)

    lost = False
    # Each condition's records or spectra, by sensor.
    conditions: list[dict[str, Any]]
    if single is not None:
        conditions = [{column[0]: single}]
        write_csv(single.repairs, out / "repairs.csv")
    elif cycles.counts:
        counted = [reading.table(file) for file in files]
        conditions = [{name: cycles.spectrum(table, name, gauge) for name in column} for table in counted]
    else:
        options: dict[str, Any] = asdict(gauge) | asdict(preparation) | asdict(counting)
        options |= {"reading": reading.options(), "workers": workers, "scheduler": scheduler}
        groups = [[file] for file in files] if cycles.share else [files]
        try:
            found = [count_cycles(each, column, store=store, progress=progress, **options) for each in groups]
        except KeyboardInterrupt:
            invocation.say("Interrupted. Finished work is kept. Run the same command to resume.", error=True)
            raise Exit(130) from None
        conditions = [spectra for spectra, _ in found]
        problems = pd.concat([table for _, table in found], ignore_index=True)
        write_csv(problems, out / "problems.csv")
        lost = (problems["level"] == "error").any()

    lives = {}
    for name, record in conditions[0].items():
        if cycles.share:
            record = combine_spectra([each.get(name) for each in conditions], cycles.share)
        model = RemainingLife(
            record,
            curve=sn_curve,
            duration=None if cycles.counts else cycles.duration,
            priors=hyperparameters.given(),
            **asdict(detail),
            **asdict(counting),
        )
        for inspection in inspections:
            model = model.after_inspection(*inspection)
        sampling.fit(model)
        lives[name] = model
    sensors = RemainingLife.compare(lives, pof)
    worst = lives[sensors.index[0]]
    if many:
        write_csv(sensors, out / "lives.csv")
    write_csv(worst.by_year(), out / "years.csv")
    write_csv(worst.spectrum, out / "cycles.csv")
    sampling.report(worst, out, invocation, pof=pof, years=years or None, sensors=sensors, **factors)
    if lost:
        raise Exit(2)
    if sampling.strict and (sensors["checks"] == "failed").any():
        raise Exit(4)

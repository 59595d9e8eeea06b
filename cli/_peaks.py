"""The flags that ``mixture`` and ``extremes`` share: from a column of a file to its peaks."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ._reading import Reading

File = Annotated[Path, Argument(help="A table of peaks, or with --peaks a gauge's record.")]
Column = Annotated[str, Option(metavar="NAME", help="The column of stress or strain.")]
Levels = Annotated[
    list[float] | None,
    Option(metavar="LEVEL", help="Give the probability of exceeding this level. Repeatable."),
]


@dataclass(frozen=True)
class Source:
    """A prepared record or a column of peaks. If times label that, ``rows`` are its rows in the file."""

    data: Any
    rows: Any = None

    def with_rows(self, table: Any, values: Any) -> Any:
        """A table of some of the peaks, which have these ``values``, with each one's row beside its time."""
        if self.rows is None:
            return table
        rows: dict[Any, list[Any]] = {}
        for row, peak in zip(self.rows, self.data.items(), strict=True):
            rows.setdefault(peak, []).append(row)
        found = [rows[peak].pop(0) for peak in zip(table.index, values, strict=True)]
        return table.assign(row=found).set_index("row", append=True).swaplevel()


@dataclass(frozen=True)
class Extraction:
    """How a column becomes peaks."""

    peaks: Annotated[
        bool,
        Option("--peaks", help="The column is a raw record: repair it, remove its drift, find its peaks."),
    ] = False
    modulus: Annotated[
        float | None, Option(metavar="GPA", help="Young's modulus, to turn strain into MPa: 210 for steel.")
    ] = None
    strain_unit: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="With --modulus: the unit of strain, such as um/m or percent. By default the file's, or "
            "microstrain.",
        ),
    ] = None
    compression: Annotated[
        bool, Option("--compression", help="Reverse the sign, for a gauge that reads negative under load.")
    ] = False
    time: Annotated[str | None, Option(metavar="COLUMN", help="The times. Usually detected.")] = None
    fs: Annotated[float | None, Option(metavar="HZ", help="With --peaks: the sampling rate.")] = None
    drift_period: Annotated[
        float | None,
        Option(
            metavar="SECONDS",
            help="With --peaks: changes slower than this are removed as drift. By default 1800; 0 keeps "
            "them.",
        ),
    ] = None
    prominence: Annotated[
        float | None,
        Option(
            help="With --peaks: how far a peak must stand above its surroundings, in the results' unit. By "
            "default, more than the noise's range."
        ),
    ] = None
    repair: Annotated[
        str,
        Option(
            metavar="NAME",
            help="With --peaks: which sensor faults to remove: sure (only certain ones), all (those in "
            "doubt too) or none.",
        ),
    ] = "sure"

    def read(self, reading: Reading, file: Path, column: str) -> Source:
        """The prepared record, or without ``--peaks`` the column itself, by its times if it has any."""
        from ..datasets.signals.stress import as_gauge, measure_gauge, prepare_record

        record_options = (self.fs, self.drift_period, self.prominence)
        has_record_options = self.repair != "sure" or any(option is not None for option in record_options)
        if has_record_options and not self.peaks:
            raise ValueError(
                "--fs, --drift-period, --prominence and --repair apply only to a raw record. Add --peaks."
            )
        table = reading.table(file)
        if not self.peaks:
            return self._column_of_peaks(table, column)
        found = measure_gauge(table, column, self.fs, self.time)
        record = as_gauge(found, self.modulus, self.strain_unit, self.compression)
        return Source(
            prepare_record(
                record, drift_period=self.drift_period, prominence=self.prominence, repair=self.repair
            )
        )

    def _column_of_peaks(self, table: Any, column: str) -> Source:
        from ..datasets.columns import numbers
        from ..datasets.signals import measure
        from ..models.loads import by_time

        table = table.rename_axis("row")
        given = by_time(table, column, self.time)
        has_times = not given.index.equals(table.index)
        numbers(given, column, missing=has_times)
        # Peaks are not evenly spaced, so the model reads their clock, and only the unit is read here.
        found = measure(given, time=False)
        if self.modulus is not None:
            found = found.to_stress(self.modulus, self.strain_unit)
        name = given.name if self.modulus is None else "stress (MPa)"
        peaks = (
            (-found.series).rename(f"compressive {name}") if self.compression else found.series.rename(name)
        )
        peaks = peaks if has_times else peaks.dropna()
        peaks.attrs = {
            "units": table.attrs.get("units", {}) | {peaks.name: found.unit},
            "notes": found.notes,
            "conflicts": found.conflicts,
            "keep_codes": True,
        }
        return Source(peaks, table.index if has_times else None)

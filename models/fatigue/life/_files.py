"""The cycles of every sensor of many files, through the campaign."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any

import pandas as pd

from ....datasets.columns import warn
from ....datasets.signals.cycles import Counting, Part, StressSpectrum, count_part, join_parts
from ....datasets.signals.stress import as_gauge, prepare_record
from ...base import some
from ...campaign import COVERED, DONE, Files, Job, Record, UnsuitableRecordError, run_campaign

# A file is counted in blocks of about five minutes, which is long beside one vehicle or gust.
_BLOCK_SECONDS = 300
# Blocks in a file: enough to show a change within a single file, and few enough to keep its result small.
_MIN_BLOCKS = 4
_MAX_BLOCKS = 24


class _Count(Job):
    """The job that prepares and counts one sensor of one file."""

    coarse = True
    disjoint = True

    def __init__(self, gauge: dict[str, Any], preparation: dict[str, Any], counting: Counting) -> None:
        self.options = {"gauge": gauge, "preparation": preparation, "counting": asdict(counting)}

    def each(self, record: Record) -> dict[str, Any]:
        series = record.series
        options = self.options
        if series.nunique() < 2:
            raise UnsuitableRecordError("The reading never changes. Check the sensor.")
        gauge = dict(options["gauge"])
        measurement = record.measurement(fs=gauge.pop("fs"))
        measurement = as_gauge(measurement, **gauge)
        stress = measurement.series
        prepared = prepare_record(measurement, **options["preparation"])
        blocks = min(max(int((prepared.duration or 0) / _BLOCK_SECONDS), _MIN_BLOCKS), _MAX_BLOCKS)
        part = count_part(prepared, Counting(**options["counting"]), blocks).packed()
        part["span"] = _span(series, stress) if series.index.dtype.kind in "fmM" else None
        return {"name": str(stress.name), "part": part, "repairs": prepared.repair_notes}


def _span(series: pd.Series, stress: pd.Series) -> list[float]:
    """The first and last reading's times in seconds on the file's own clock, to match it with the next."""
    ends: Any = [series.first_valid_index(), series.last_valid_index()]
    if series.index.dtype.kind != "f":
        return [time.value / 1e9 for time in ends]
    # The file's numbers may be in any unit, whereas the stress is indexed by seconds from zero.
    seconds_per_unit = stress.index[-1] / (series.index[-1] - series.index[0])
    return [float(time * seconds_per_unit) for time in ends]


def count_cycles(
    files: Files,
    columns: str | Iterable[str] | None = None,
    *,
    fs: float | None = None,
    time: str | None = None,
    modulus: float | None = None,
    strain_unit: str | None = None,
    compression: bool = False,
    drift_period: float | None = None,
    repair: str = "sure",
    store: str | os.PathLike[str] | None = None,
    reading: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
    **counting: Any,
) -> tuple[dict[str, StressSpectrum], pd.DataFrame]:
    """Each sensor's spectrum over many files, for :class:`RemainingLife`, and a table of the problems.

    Files are counted separately, on Dask, and their rainflow residues are joined wherever one file follows
    another. A period that several files cover is counted once. A broken file is listed, with a warning, and
    its time is left out. With a ``store``, a second call resumes.

    Parameters
    ----------
    files, columns, store, reading, workers, scheduler, progress
        As for :func:`scan`.
    fs, time, modulus, strain_unit, compression, drift_period, repair
        As for ``datasets.gauge_record`` and ``datasets.prepare_record``.
    **counting
        ``scf``, ``residue`` and the mean-stress keywords of :class:`RemainingLife`.
    """
    gauge = {"fs": fs, "modulus": modulus, "strain_unit": strain_unit, "compression": compression}
    rule = Counting(**counting)
    results = run_campaign(
        files,
        _Count(gauge, {"drift_period": drift_period, "repair": repair}, rule),
        store=store,
        columns=columns,
        time=time,
        reading=reading,
        workers=workers,
        scheduler=scheduler,
        progress=progress,
    )
    spectra = {
        column: join_parts(found[0].result["name"], [Part.unpack(one.result["part"]) for one in found], rule)
        for column, found in results.followed.items()
    }
    covered = [record.file for record in results.records if record.status == COVERED]
    if covered:
        count = some(len(covered), "record")
        warn(f"Other files cover the period of {count}, such as {covered[0]}. That period is counted once.")
    lost = [record for record in results.records if record.status not in (DONE, COVERED)]
    if lost:
        first = f"{lost[0].file}: {lost[0].reason}"
        if not spectra:
            raise ValueError(f"No record could be counted. {first}")
        warn(f"{some(len(lost), 'record')} could not be counted, and that time is left out. {first}")
    rows = [
        (one.file, one.column, "repair", note)
        for one in results.records
        for note in one.result.get("repairs", ())
    ]
    repairs = pd.DataFrame(rows, columns=results.problems.columns)
    return spectra, pd.concat([results.problems, repairs], ignore_index=True)

"""TDMS, UFF58, miniSEED and Parquet files, each through its established library."""

import io
import logging
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...units import seconds_in
from . import _dates
from ._channels import CLOCK_JITTER, Channel, Run, as_table, joined
from ._clock import LABVIEW_EPOCH
from ._column_types import convert
from ._options import Options, caution, distinct, extra, failures, listed, tidy

_TDMS_LOGS = ("nptdms.reader", "nptdms.tdms_segment", "nptdms.scaling")
_OF_A_CUT = ("Last segment", "Data size")
_TIMING = ("wf_start_time", "wf_start_offset", "wf_increment")
_SAME_RATE = 1e-4  # miniSEED records whose rates differ by a smaller share are one series.


def read_tdms(raw: bytes, options: Options) -> pd.DataFrame:
    """The scaled channels of one group of an NI TDMS file."""
    nptdms = extra("nptdms", "tdms")
    with failures("TDMS"), _logged(*_TDMS_LOGS):
        changes, count, cut = _tdms_segments(raw)
    options.check_size(8 * count, "It expands to")
    channels = []
    with failures("TDMS"), _logged(*_TDMS_LOGS):
        file = nptdms.TdmsFile.read(io.BytesIO(raw))
        for group in file.groups():
            for channel in group.channels():
                stated = channel.properties
                size = _seconds(stated.get("wf_xunit_string", "")) if "wf_increment" in stated else None
                runs, dated = _tdms_runs(changes.get(channel.path, []), len(channel), size)
                unit = stated.get("unit_string", "")
                if _is_left_unscaled(stated, group.properties, file.properties):
                    caution(
                        f"The scale of {channel.name!r} cannot be applied, so its values are in raw counts."
                    )
                    unit = "counts"
                channels.append(Channel(group.name, channel.name, channel[:], unit, runs, dated, "UTC"))
    if cut:
        lost = [channel.name for channel in channels if not len(channel.values)]
        caution(f"It is cut off{f', and nothing is left of {listed(lost)}' if lost else ''}. Copy it again.")
    return as_table(channels, options, ragged=cut)


def _is_left_unscaled(*properties: dict[str, Any]) -> bool:
    """Whether a channel, its group or its file states a scale that npTDMS cannot apply."""
    needs_scale = any(
        stated.get("NI_Scaling_Status") != "scaled" and any(name.endswith("]_Scale_Type") for name in stated)
        for stated in properties
    )
    return needs_scale and extra("nptdms.scaling", "tdms").get_scaling(*properties) is None


def _tdms_segments(raw: bytes) -> tuple[dict[str, list[tuple[int, dict[str, Any]]]], int, bool]:
    """Each channel's timing from each value at which it is stated, the count of values, and if it is cut.

    npTDMS keeps only the last value of a property, so this listens as it reads each segment.
    """
    changes: dict[str, list[tuple[int, dict[str, Any]]]] = {}
    reader = extra("nptdms.reader", "tdms").TdmsReader(io.BytesIO(raw))
    read = reader._read_segment_metadata
    cut = True

    def listening(*arguments: Any) -> Any:
        nonlocal cut
        segment, properties = read(*arguments)
        cut = segment.segment_incomplete or segment.next_segment_pos < len(raw)
        cut = cut or segment.final_chunk_lengths_override is not None
        for path, pairs in (properties or {}).items():
            if timing := {name: value for name, value in pairs if name in _TIMING}:
                known = reader.object_metadata.get(path)
                changes.setdefault(path, []).append((known.num_values if known else 0, timing))
        return segment, properties

    reader._read_segment_metadata = listening
    reader.read_metadata()
    return changes, sum(known.num_values for known in reader.object_metadata.values()), cut


def _tdms_runs(changes: list[tuple[int, dict[str, Any]]], length: int, size: float | None) -> Any:
    """A channel's runs, and whether they are dated. ``size`` is the seconds in its unit of time."""
    state: dict[str, Any] = {}
    for _, timing in reversed(changes):  # What is first stated late holds from the start.
        state |= timing
    if changes and changes[-1][0] == length and state.get("wf_increment") == 1:
        corrected = changes[-1][1].get("wf_increment", 1)  # The default, put right after the data.
        changes = [(first, timing | {"wf_increment": corrected}) for first, timing in changes]
    runs = {}
    dated = False
    for first, timing in [(0, state), *changes]:
        state = state | timing
        start: Any = state.get("wf_start_time")
        start = start.as_datetime64("us") if start is not None and hasattr(start, "as_datetime64") else start
        start = LABVIEW_EPOCH if start is None else pd.Timestamp(start).value
        dated = pd.Timestamp(start).year > 1904
        start += round(state.get("wf_start_offset", 0) * (size or 1) * 1e9) - (0 if dated else LABVIEW_EPOCH)
        if first < length or not first:
            runs[first] = Run(first, start, state["wf_increment"] * size if size else None)
    return joined(list(runs.values()), CLOCK_JITTER), dated


def _seconds(unit: str) -> float | None:
    """The seconds in a stated unit of time. None stated means seconds, and an unknown one never does."""
    size = 1.0 if unit.upper() in ("", "NONE") else seconds_in(unit.replace("\ufffd", "µ"))
    if size is None:
        caution(
            f"The sample interval is in {unit!r}, which is not a known unit of time, so the table has no "
            "sampling rate."
        )
    return size


def read_uff(raw: bytes, options: Options) -> pd.DataFrame:
    """The time histories of a Universal File: data sets 58 and 58b."""
    pyuff = extra("pyuff", "uff")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "copy.uff")  # pyuff takes only a path, and the user's may be a pipe.
        path.write_bytes(raw)
        with failures("UFF"):
            file = pyuff.UFF(filename=str(path))
            # pyuff 2.8 renames both methods, and 3.0 removes the old names.
            is_renamed = hasattr(file, "read_datasets")
            types = file.get_dataset_types() if is_renamed else file.get_set_types()
            read = file.read_datasets if is_renamed else file.read_sets
            functions = [read(i) for i, number in enumerate(types) if number == 58]
    channels = []
    for found in functions:
        # Function type 1 is a time response, and 0 is unstated; abscissa type 17 is time.
        if found["func_type"] != 1 and (found["func_type"], found["abscissa_spec_data_type"]) != (0, 17):
            continue
        name = tidy(found["id1"])
        if name.upper() in ("", "NONE") or sum(tidy(other["id1"]) == name for other in functions) > 1:
            name = f"node {found['rsp_node']} direction {found['rsp_dir']}"
        if len(found["data"]) != found["num_pts"] or not found["num_pts"]:
            raise ValueError(
                f"{name!r} is cut off: it has {len(found['data'])} of {found['num_pts']} values."
            )
        steps = np.diff(found["x"])
        if not found["abscissa_spacing"] and not np.allclose(steps, steps.mean(), rtol=0.01, atol=0):
            raise ValueError(f"{name!r} is not evenly sampled. Export it with even spacing.")
        interval = found["abscissa_inc"] if found["abscissa_spacing"] else steps.mean()
        size = _seconds(found["abscissa_axis_units_lab"])
        unit = found["ordinate_axis_units_lab"]
        run = Run(0, round(found["x"][0] * (size or 1) * 1e9), interval * size if size else None)
        channels.append(Channel("record", name, found["data"], "" if unit == "NONE" else unit, [run]))
    # A data set ends in a line of -1, and the next begins with another.
    end = raw[-4096:].rstrip(b" \r\n\0\x1a")
    cut = not end.endswith(b"    -1") or re.search(rb"    -1\s*\n    -1$", end)
    if not channels:
        cause = "It is cut off, and" if cut else "It"
        raise ValueError(f"{cause} holds no complete time history (data set 58 of function type 1).")
    if cut:
        caution(
            f"The file is cut off in the data set after {channels[-1].name!r}. That data set and all later "
            "ones are lost."
        )
    if len(channels) < len(functions):
        caution(
            f"{len(functions) - len(channels)} of the file's data sets are not time histories, and were "
            "left out."
        )
    return as_table(channels, options)


def read_miniseed(raw: bytes, options: Options) -> pd.DataFrame:
    """The channels of a miniSEED file, version 2 or 3, in the digitiser's counts."""
    pymseed = extra("pymseed", "mseed")
    count = 0
    end = 0
    rates = []
    with failures("miniSEED"):
        try:
            for record in pymseed.MS3Record.from_buffer(raw):
                count += record.samplecnt
                end += record.reclen
                rates.append(record.samprate)
        except pymseed.MiniSEEDError as error:
            if not end:
                raise
            caution(f"It is cut off or damaged after {end:,} of its {len(raw):,} bytes ({error}).")
    options.check_size(8 * count, "It expands to")
    nominal = _nominal_rates(rates)
    sources: dict[tuple[str, float], dict[int, np.ndarray]] = {}
    with failures("miniSEED"):
        for record in pymseed.MS3Record.from_buffer(raw[:end], unpack_data=True):
            if record.samprate and record.numsamples and record.sampletype != "t":
                name = ".".join(pymseed.sourceid2nslc(record.sourceid))
                values = np.array(record.np_datasamples, np.int64 if record.sampletype == "i" else float)
                records = sources.setdefault((name, nominal[record.samprate]), {})
                if not np.array_equal(records.setdefault(record.starttime, values), values):
                    raise ValueError(
                        f"The channel {name} has two different records that start at "
                        f"{pd.Timestamp(record.starttime)}."
                    )
    channels = []
    for (name, rate), records in sources.items():
        starts = sorted(records)
        firsts = np.cumsum([0, *(len(records[start]) for start in starts[:-1])]).tolist()
        runs = joined([Run(first, start, 1 / rate) for first, start in zip(firsts, starts, strict=True)])
        values = np.concatenate([records[start] for start in starts])
        unit = "counts" if values.dtype.kind == "i" else ""
        channels.append(Channel("record", name, values, unit, runs, True, "UTC"))
    return as_table(channels, options, ragged=True)


def _nominal_rates(rates: list[float]) -> dict[float, float]:
    """For each record's rate, the median of those that differ from it only by the digitiser's jitter."""
    ordered = np.sort(rates)
    breaks = np.flatnonzero(np.diff(ordered) > _SAME_RATE * ordered[1:]) + 1
    nominal = {}
    for group in np.split(ordered, breaks):
        nominal |= dict.fromkeys(group.tolist(), float(np.median(group)))
    return nominal


def read_parquet(raw: bytes, options: Options) -> pd.DataFrame:
    """A Parquet file's columns, with its index among them if that has a name or holds times."""
    parquet = extra("pyarrow.parquet", "parquet")
    with failures("Parquet"):
        file = parquet.ParquetFile(io.BytesIO(raw))
        facts = file.metadata
        stored = sum(facts.row_group(i).total_byte_size for i in range(facts.num_row_groups))
    options.check_size(max(stored, 8 * facts.num_rows * facts.num_columns), "It expands to")
    with failures("Parquet"):
        table = file.read().to_pandas(date_as_object=False)
    attrs = table.attrs
    if isinstance(table.index, pd.DatetimeIndex) and table.index.name is None:
        table = table.rename_axis("time")
    table = table.reset_index(drop=not any(table.index.names), allow_duplicates=True)
    if table.empty:
        raise ValueError("It has no rows of data.")
    table = table.set_axis(distinct([tidy(name) for name in table.columns]), axis=1).set_axis(table.index + 1)
    for name, column in table.items():
        if column.dtype.kind == "M":
            table[name] = _dates.standard(column)
        elif column.dtype.kind == "O":
            table[name] = column.astype(object).map(str, na_action="ignore").astype(object)
    table = convert(table, options, (), doubt_points=False)
    table.attrs = attrs
    return table


@contextmanager
def _logged(*names: str) -> Iterator[None]:
    """Turn what a library logs into the reader's own warnings. It has its own words for a cut."""

    def divert(record: Any) -> bool:
        if record.levelno >= logging.WARNING and not record.getMessage().startswith(_OF_A_CUT):
            caution(record.getMessage())
        return False

    for name in names:
        logging.getLogger(name).addFilter(divert)
    try:
        yield
    finally:
        for name in names:
            logging.getLogger(name).removeFilter(divert)

"""TDMS, UFF58 and Parquet files, each through its established library."""

import io
import logging
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from . import _dates
from ._columns import convert
from ._options import Options, caution, distinct, extra, find_part, listed, tidy


@dataclass
class _Channel:
    group: str
    name: str
    values: np.ndarray
    unit: str
    interval: float | None
    start: pd.Timestamp | None = None


def read_tdms(raw: bytes, options: Options) -> pd.DataFrame:
    """The scaled channels of one group of an NI TDMS file."""
    nptdms = extra("nptdms", "tdms")
    with _failures("TDMS"), _logged("nptdms.reader", "nptdms.tdms_segment", "nptdms.scaling"):
        groups = nptdms.TdmsFile.read_metadata(io.BytesIO(raw)).groups()
        size = sum(8 * len(channel) for group in groups for channel in group.channels())
    options.check_size(size, "It expands to")
    channels = []
    with _failures("TDMS"), _logged("nptdms.reader", "nptdms.tdms_segment", "nptdms.scaling"):
        for group in nptdms.TdmsFile.read(io.BytesIO(raw)).groups():
            for channel in group.channels():
                stated = channel.properties
                start = pd.Timestamp(stated.get("wf_start_time", "1904"), tz="UTC")
                # LabVIEW writes its epoch, 1904, where the time is relative.
                start = (
                    start + pd.Timedelta(seconds=stated.get("wf_start_offset", 0))
                    if start.year > 1904
                    else None
                )
                timed = stated.get("wf_xunit_string", "s") in ("s", "")
                interval = stated.get("wf_increment") if timed else None
                channels.append(
                    _Channel(
                        group.name, channel.name, channel[:], stated.get("unit_string", ""), interval, start
                    )
                )
    return _table(channels, options)


def read_uff(raw: bytes, options: Options) -> pd.DataFrame:
    """The time histories of a Universal File: data sets 58 and 58b."""
    pyuff = extra("pyuff", "uff")
    with tempfile.TemporaryDirectory() as folder, _failures("UFF"):
        path = Path(folder, "copy.uff")  # pyuff takes only a path, and the user's may be a pipe.
        path.write_bytes(raw)
        file = pyuff.UFF(str(path))
        functions = [file.read_sets(i) for i, number in enumerate(file.get_set_types()) if number == 58]
    channels = []
    for found in functions:
        # Function type 1 is a time response, and 0 is unstated; abscissa type 17 is time.
        if found["func_type"] != 1 and (found["func_type"], found["abscissa_spec_data_type"]) != (0, 17):
            continue
        name = tidy(found["id1"])
        if name.upper() in ("", "NONE") or sum(tidy(other["id1"]) == name for other in functions) > 1:
            name = f"node {found['rsp_node']} direction {found['rsp_dir']}"
        if len(found["data"]) != found["num_pts"]:
            raise ValueError(f"{name!r} has {len(found['data'])} of its {found['num_pts']} values.")
        steps = np.diff(found["x"])
        if not found["abscissa_spacing"] and not np.allclose(steps, steps.mean(), rtol=0.01, atol=0):
            raise ValueError(f"{name!r} is not evenly sampled. Export it with even spacing.")
        interval = found["abscissa_inc"] if found["abscissa_spacing"] else steps.mean()
        interval *= {"ms": 1e-3, "us": 1e-6, "µs": 1e-6, "min": 60}.get(found["abscissa_axis_units_lab"], 1)
        unit = found["ordinate_axis_units_lab"]
        channels.append(_Channel("record", name, found["data"], "" if unit == "NONE" else unit, interval))
    if not channels:
        raise ValueError("It holds no complete time history (data set 58 of function type 1).")
    if len(channels) < len(functions):
        caution(
            f"{len(functions) - len(channels)} of its functions are not time histories, and were left out."
        )
    return _table(channels, options)


def read_parquet(raw: bytes, options: Options) -> pd.DataFrame:
    """A Parquet file's columns, with its index among them if that has a name or holds times."""
    parquet = extra("pyarrow.parquet", "parquet")
    with _failures("Parquet"):
        file = parquet.ParquetFile(io.BytesIO(raw))
        facts = file.metadata
        stored = sum(facts.row_group(i).total_byte_size for i in range(facts.num_row_groups))
    options.check_size(max(stored, 8 * facts.num_rows * facts.num_columns), "It expands to")
    with _failures("Parquet"):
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


def _table(channels: list[_Channel], options: Options) -> pd.DataFrame:
    """The channels that share a group, a length and a rate. ``sheet`` chooses among such sets."""
    sets: dict[tuple[str, int, float | None], list[_Channel]] = {}
    for channel in channels:
        if len(channel.values):
            rate = float(f"{1 / channel.interval:.12g}") if channel.interval else None
            sets.setdefault((channel.group, len(channel.values), rate), []).append(channel)
    if not sets:
        raise ValueError("It has no channel with data.")
    named = dict(zip(distinct([group for group, _, _ in sets]), sets, strict=True))
    if options.sheet is None and len(named) > 1:
        described = "; ".join(
            f"{name!r} has {listed(channel.name for channel in sets[found])} ({found[1]} values"
            + (f" at {found[2]:g} Hz)" if found[2] else ")")
            for name, found in named.items()
        )
        raise ValueError(f"Its channels differ in group, length or rate. Choose with --sheet: {described}.")
    chosen = named[find_part(list(named), 1 if options.sheet is None else options.sheet, "group")]
    columns = dict(zip(distinct([tidy(channel.name) for channel in sets[chosen]]), sets[chosen], strict=True))
    table = pd.DataFrame({name: c.values for name, c in columns.items()}, pd.RangeIndex(1, chosen[1] + 1))
    for value in options.missing_values:
        table = table.mask(table == pd.to_numeric(value, errors="coerce"))
    table.attrs["units"] = {name: channel.unit for name, channel in columns.items() if channel.unit}
    if chosen[2]:
        table.attrs["sampling_rate"] = chosen[2]
    if (start := sets[chosen][0].start) is not None:
        table.attrs["start_time"] = start.isoformat()
    return table


@contextmanager
def _failures(name: str) -> Iterator[None]:
    """These libraries raise all sorts, bare ``Exception`` included, on a damaged file."""
    try:
        yield
    except Exception as error:
        raise ValueError(f"It is a damaged {name} file ({type(error).__name__}: {error}).") from error


@contextmanager
def _logged(*names: str) -> Iterator[None]:
    """Turn what a library logs, such as that a file is cut off, into the reader's own warnings."""

    def divert(record: Any) -> bool:
        if record.levelno >= logging.WARNING:
            caution(record.getMessage())
        return False

    for name in names:
        logging.getLogger(name).addFilter(divert)
    try:
        yield
    finally:
        for name in names:
            logging.getLogger(name).removeFilter(divert)

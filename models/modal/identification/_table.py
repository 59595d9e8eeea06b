"""Modes as a table with one row for each data set and mode."""

import re
from collections.abc import Sequence
from itertools import combinations
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from ...base import numbers, refuse
from ._arrays import modes_from_arrays
from ._conditions import day_of, is_weather, warn_of_unused
from ._dataset import checked, shape_sd

# The columns that go to modes_from_arrays under their own names.
_MEASURES = [f"{q}{m}" for q in ("frequency", "damping") for m in ("", "_sd", "_variance", "_cv")]
# Columns that modes_to_table writes for the reader. They are ignored when a table is read.
_DESCRIPTIVE = [
    *(f"{name}_psd{measure}" for name in ("force", "noise") for measure in ("", "_sd")),
    *("signal_to_noise", "widening", "band_low", "band_high"),
]
_ALIASES = {"frequency_hz": "frequency", "frequency_sd_hz": "frequency_sd", "data_set": "dataset"}
_KNOWN = ("dataset", "mode", "occasion", *_MEASURES, *_DESCRIPTIVE)
# Names of columns that say when a test was made.
_WHEN = re.compile(r"(?i)date([ _]?time)?|time([ _]?stamp)?|day|week|month|year|hour|season")
# Columns for one mode each, such as f1, f2_sd or damping_3.
_NUMBERED = re.compile(r"(f|freq|frequency|mode|damping)_?(\d+)(?:_hz)?(_sd|_variance|_cv)?(?:_hz)?")


def modes_from_table(
    frame: pd.DataFrame,
    *,
    sensors: Sequence[Any] | None = None,
    covariates: str | Sequence[str] | None = None,
    occasion: str | Literal[False] | None = None,
) -> xr.Dataset:
    """Modes that were identified elsewhere, from a table with one row for each data set and mode.

    Parameters
    ----------
    frame
        Its columns are

        - ``frequency`` or ``frequency_hz``, and optionally ``damping``, a ratio;
        - optionally the uncertainty of each, named by adding ``_sd``, ``_variance`` or ``_cv``;
        - ``dataset`` unless there is only one, and ``mode`` unless each lists the same modes in order;
        - the shape, as ``shape[name]`` for each sensor, with optional ``shape_sd[name]`` and
          ``shape_cov[name][other]``. Without such columns every remaining one is a sensor, with its
          standard deviation in ``name_sd``. A sensor that a data set lacks is left empty.
          There may be no shapes at all.

        A table without shapes may instead have one row for each data set, with the frequencies in the columns
        ``f1``, ``f2`` and so on.
    sensors
        The sensors to read, in this order. By default, columns that describe the whole test, such as a
        temperature or a date, are left out with a warning.
    covariates
        The columns of conditions that the stiffness may depend on, such as ``["temperature"]``. The default
        is the columns named ``covariate[name]``.
    occasion
        The column that tells which data sets were taken under the same conditions. A time is reduced to its
        day. The default is a column ``occasion``, or else the day if the table has dates. ``False`` gives
        none.

    Examples
    --------
    >>> table = pd.DataFrame({"frequency": [2.0, 5.0], "floor": [3, 4], "roof": [4, -3]})
    >>> modes_from_table(table)["shape"].sel(sensor="roof").values
    array([[ 0.8, -0.6]])
    """
    columns = _columns(frame)
    dated = next((name for name in columns if name not in _KNOWN and _holds_dates(columns[name])), None)
    if "dataset" not in columns and dated is not None:
        columns["dataset"] = columns[dated]
    rows, datasets, modes = _row_positions(columns)
    # The conditions of each test.
    if covariates is None:
        covariates = [name[10:-1] for name in columns if re.fullmatch(r"covariate\[.*\]", name)]
    wanted = [covariates] if isinstance(covariates, str) else list(covariates)
    used = [_find_column(columns, name, f"covariate[{name}]") for name in wanted]
    conditions: dict[str, Any] = {"covariates": {}, "occasion": occasion}
    for name, column in zip(wanted, used, strict=True):
        numbers(columns[column].dropna(), column)
        conditions["covariates"][name] = _by_dataset(columns[column], rows[0])
    if occasion is None:
        occasion = "occasion" if "occasion" in columns else dated
    if occasion is not None and occasion is not False:
        source = _find_column(columns, occasion)
        used.append(source)
        column = columns[source].map(day_of) if source == dated else columns[source]
        conditions["occasion"] = _by_dataset(column, rows[0])
    # The remaining columns are the shapes, unless they describe the whole test.
    others = [name for name in columns if name not in (*_KNOWN, *used, dated)]
    others = [name for name in others if not name.startswith("covariate[")]
    if sensors is None and not any(name.startswith("shape[") for name in others):
        unused = [n for n in others if f"{n}_sd" not in others and _describes_test(columns[n], n, rows[0])]
        unused += [name for name in others if name not in unused and is_weather(name)]
        others = [name for name in others if name not in unused and name.removesuffix("_sd") not in used]
        warn_of_unused(
            unused,
            "To allow for them, name them in 'covariates' or 'occasion' (--covariate, --occasion).",
        )
    entries, deviations = _shape_columns(others, sensors)

    def gather(name: str) -> np.ndarray:
        """A column as dataset × mode."""
        array = np.full((len(datasets), len(modes)), np.nan)
        array[rows] = numbers(columns[name], name, positive=name == "frequency", missing=True)
        return array

    options: dict[str, Any] = {name: gather(name) for name in _MEASURES if name in columns}
    if deviations:
        sd = np.stack([gather(name) for name in deviations], -1)
        # The sign is kept, so that a negative standard deviation is still refused.
        cov = np.where(np.eye(len(entries), dtype=bool), (sd * np.abs(sd))[..., None], 0.0)
        for (i, a), (j, b) in combinations(enumerate(entries), 2):
            for name in {f"shape_cov[{a}][{b}]", f"shape_cov[{b}][{a}]"} & columns.keys():
                cov[..., i, j] = cov[..., j, i] = gather(name)
        options |= (
            {"shape_cov": cov} if any(c.startswith("shape_cov[") for c in columns) else {"shape_sd": sd}
        )
    shape = np.stack([gather(name) for name in entries.values()], -1) if entries else None
    whole = all(re.fullmatch("0|[1-9][0-9]{0,8}", name) for name in entries)
    names = [int(name) if whole else name for name in entries]
    return modes_from_arrays(
        shape=shape, sensors=names, datasets=datasets, modes=modes, **options, **conditions
    )


def modes_to_table(modes: xr.Dataset, *, covariances: bool = True) -> pd.DataFrame:
    """Modes as a table with one row for each data set and mode, which ``modes_from_table`` reads.

    Parameters
    ----------
    covariances
        Whether to add columns for the covariances between the entries of a shape. Without them the table is
        easier to read, but ``modes_from_table`` cannot recover the shapes' full uncertainty.
    """
    modes = checked(modes)
    grid = modes["frequency"].to_series().index.to_frame(index=False)
    given = {name: modes[name] for name in ("occasion", *_MEASURES, *_DESCRIPTIVE) if name in modes}
    for name in modes["covariate"].values if "covariates" in modes else ():
        given[f"covariate[{name}]"] = modes["covariates"].sel(covariate=name)
    columns = {name: values.broadcast_like(modes["frequency"]).values for name, values in given.items()}
    sensors = list(enumerate(modes["sensor"].values))
    for kind, values in (("shape", modes["shape"].values), ("shape_sd", shape_sd(modes))):
        columns |= {f"{kind}[{name}]": values[..., i] for i, name in sensors}
    cov = modes["shape_cov"].values
    for (i, a), (j, b) in combinations(sensors if covariances else (), 2):
        if not np.isnan(cov[..., i, j]).all():
            columns[f"shape_cov[{a}][{b}]"] = cov[..., i, j]
    table = grid.join(pd.DataFrame({name: values.ravel() for name, values in columns.items()}))
    return table[table["frequency"].notna()].reset_index(drop=True)


def _columns(frame: pd.DataFrame) -> dict[str, pd.Series]:
    """The columns by name. Known names are recognised in any case and spacing."""
    if not isinstance(frame, pd.DataFrame) or frame.empty:
        raise ValueError(
            "The modes must be a table with one row for each data set and mode, and not be empty."
        )
    if {"dataset", "mode"} & set(frame.index.names) or isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.reset_index()
    columns = {}
    deviations = {f"{_normalised(name)}_sd": f"{str(name).strip()}_sd" for name in frame}
    for given, column in frame.items():
        name = str(given).strip()
        plain = _normalised(given)
        if plain in _KNOWN:
            name = plain
        elif name not in deviations.values():
            name = deviations.get(plain, name)
        if name in columns:
            raise ValueError(f"The table has two columns for {name!r}. Keep one.")
        columns[name] = column
    if "frequency" not in columns and "mode" not in columns:
        columns = _stacked(columns)
    if "frequency" not in columns:
        raise ValueError(
            f"The table has no column 'frequency', in Hz. Its columns are {', '.join(map(repr, columns))}."
        )
    return columns


def _normalised(name: Any) -> str:
    """A name in lower case with underscores, and with any alias resolved."""
    plain = re.sub(r"[\s_()\[\]]+", "_", str(name).lower()).strip("_")
    return _ALIASES.get(plain, plain)


def _stacked(columns: dict[str, pd.Series]) -> dict[str, pd.Series]:
    """Columns such as f1 and f2 as one row a mode. Without such columns nothing changes."""
    by_mode: dict[int, dict[str, pd.Series]] = {}
    shared = {}
    for name, column in columns.items():
        if found := _NUMBERED.fullmatch(_normalised(name)):
            measure = ("damping" if found[1] == "damping" else "frequency") + (found[3] or "")
            values = numbers(column, name, positive=measure == "frequency", missing=True)
            by_mode.setdefault(int(found[2]), {})[measure] = pd.Series(values, column.index)
        else:
            shared[name] = column
    if not by_mode:
        return columns
    dates = [column for column in shared.values() if _holds_dates(column) and column.is_unique]
    rows = next(iter(columns.values())).index
    shared.setdefault("dataset", dates[0] if dates else pd.Series(range(len(rows)), rows))
    table = pd.concat([pd.DataFrame(shared | own | {"mode": mode}) for mode, own in by_mode.items()])
    return {str(name): column for name, column in table.items()}


def _find_column(columns: dict[str, pd.Series], *names: Any) -> str:
    """The first of these columns that the table has, in any case and spacing."""
    known = {_normalised(name): name for name in columns} | {name: name for name in columns}
    for name in (*map(str, names), *map(_normalised, names)):
        if name in known:
            return known[name]
    raise ValueError(
        f"The table has no column {names[0]!r}. Its columns are {', '.join(map(repr, columns))}."
    )


def _holds_dates(column: pd.Series) -> bool:
    return column.dtype.kind in "MO" and all(map(day_of, column.unique()))


def _by_dataset(column: pd.Series, dataset: np.ndarray) -> list[Any]:
    """The one value that a column has in each data set. It need stand in only one of its rows."""
    first = column.groupby(dataset).transform("first")
    refuse(column, first.isna(), "is missing", "Fill in the value, or remove that data set.")
    differs = column.notna().to_numpy() & (column.to_numpy() != first.to_numpy())
    refuse(column, differs, "changes within a data set", "Give all the modes of a data set the same value.")
    return column.groupby(dataset).first().tolist()


def _describes_test(column: pd.Series, name: str, dataset: np.ndarray) -> bool:
    """Whether a column describes the whole test, by its name or by being equal for all of its modes.

    A sensor that the shapes were scaled to is also equal for all modes, but has one magnitude in every test.
    """
    if _WHEN.fullmatch(name):
        return True
    groups = column.groupby(dataset)
    if name.endswith("_sd") or groups.count().max() < 2 or groups.nunique().max() > 1:
        return False
    sizes = pd.Series(pd.to_numeric(column, errors="coerce")).abs()
    return sizes.nunique() != 1


def _shape_columns(others: list[str], sensors: Sequence[Any] | None) -> tuple[dict[str, str], list[str]]:
    """Each sensor's column, and the columns of their standard deviations if there are any."""
    entries = {name[6:-1]: name for name in others if name.startswith("shape[") and name.endswith("]")}
    pattern = "shape_sd[{}]" if entries else "{}_sd"
    entries = entries or {n: n for n in others if not (n.endswith("_sd") and n[:-3] in others)}
    if sensors is not None:
        if unknown := [name for name in sensors if str(name) not in entries]:
            raise ValueError(
                f"There is no sensor {unknown[0]!r}. Choose from {', '.join(map(repr, entries))}."
            )
        entries = {str(name): entries[str(name)] for name in sensors}
    for name in others if sensors is None else ():
        if re.match(r"(?i)freq|damp|unnamed: |.*_(std|var|variance|cv)$", name):
            raise ValueError(
                f"The column {name!r} is not understood. Rename it to one of {', '.join(_MEASURES)}, or to a "
                "sensor's name followed by _sd. Otherwise remove it, or list the sensors' columns in "
                "'sensors'."
            )
    deviations = [pattern.format(name) for name in entries]
    absent = [name for name in deviations if name not in others]
    if absent and (absent != deviations or any(name.startswith("shape_cov[") for name in others)):
        raise ValueError(
            f"There is no column {absent[0]!r}. Give a standard deviation for every sensor, or none."
        )
    return entries, [] if absent else deviations


def _row_positions(
    columns: dict[str, pd.Series],
) -> tuple[tuple[np.ndarray, np.ndarray], list[Any], list[Any]]:
    """Each row's data set and mode as positions, and their names."""
    dataset = columns.get("dataset", pd.Series(0, columns["frequency"].index))
    refuse(dataset, dataset.isna(), "is missing", "Name the data set in every row.")
    dataset_position, datasets = pd.factorize(dataset)
    if "mode" not in columns and np.ptp(np.bincount(dataset_position)):
        raise ValueError(
            "The data sets have different numbers of rows. Add a column 'mode' that names the mode in each "
            "row."
        )
    mode = columns.get("mode", dataset.groupby(dataset_position).cumcount() + 1)
    refuse(mode, mode.isna(), "is missing", "Name the mode in every row.")
    mode_position, modes = pd.factorize(mode, sort=mode.dtype.kind in "iuf")
    repeated = pd.Index(dataset_position * len(modes) + mode_position).duplicated()
    refuse(mode, repeated, "is repeated within a data set", "Name each row's data set in a column 'dataset'.")
    datasets, modes = (
        [int(v) if isinstance(v, float) and v.is_integer() else v for v in n] for n in (datasets, modes)
    )
    return (dataset_position, mode_position), datasets, modes

"""Modes as a table with one row for each data set and mode."""

import re
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..base import numbers, refuse
from ._arrays import modes_from_arrays
from ._dataset import checked, shape_sd

_MEASURES = [f"{q}{m}" for q in ("frequency", "damping") for m in ("", "_sd", "_variance", "_cv")]
_DESCRIPTIVE = [
    *(f"{name}_psd{measure}" for name in ("force", "noise") for measure in ("", "_sd")),
    *("signal_to_noise", "band_low", "band_high"),
]
_ALIASES = {"frequency_hz": "frequency", "frequency_sd_hz": "frequency_sd", "data_set": "dataset"}


def modes_from_table(frame: pd.DataFrame, *, sensors: Sequence[Any] | None = None) -> xr.Dataset:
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
    sensors
        The sensors to read, in this order. Give them if the table has other columns, such as a temperature.

    Examples
    --------
    >>> table = pd.DataFrame({"frequency": [2.0, 5.0], "floor": [3, 4], "roof": [4, -3]})
    >>> modes_from_table(table)["shape"].sel(sensor="roof").values
    array([[ 0.8, -0.6]])
    """
    columns = _columns(frame)
    entries, deviations = _shape_columns(columns, sensors)
    rows, datasets, modes = _places(columns)

    def gather(name: str) -> np.ndarray:
        array = np.full((len(datasets), len(modes)), np.nan)
        array[rows] = numbers(columns[name], name, positive=name == "frequency", missing=True)
        return array

    options: dict[str, Any] = {name: gather(name) for name in _MEASURES if name in columns}
    if deviations:
        sd = np.stack([gather(name) for name in deviations], -1)
        cov = np.where(np.eye(len(entries), dtype=bool), (sd * np.abs(sd))[..., None], 0.0)
        for (i, a), (j, b) in combinations(enumerate(entries), 2):
            for name in {f"shape_cov[{a}][{b}]", f"shape_cov[{b}][{a}]"} & columns.keys():
                cov[..., i, j] = cov[..., j, i] = gather(name)
        options |= (
            {"shape_cov": cov} if any(c.startswith("shape_cov[") for c in columns) else {"shape_sd": sd}
        )
    shape = np.stack([gather(name) for name in entries.values()], -1)
    whole = all(re.fullmatch("0|[1-9][0-9]{0,8}", name) for name in entries)
    names = [int(name) if whole else name for name in entries]
    return modes_from_arrays(shape=shape, sensors=names, datasets=datasets, modes=modes, **options)


def modes_to_table(modes: xr.Dataset, *, covariances: bool = True) -> pd.DataFrame:
    """Modes as a table with one row for each data set and mode, which ``modes_from_table`` reads.

    Parameters
    ----------
    covariances
        Whether to end with the covariances between the entries of a shape. Without them the table is
        easier to read, but no longer gives back the same uncertainty.
    """
    modes = checked(modes)
    grid = modes["frequency"].to_series().index.to_frame(index=False)
    columns = {
        name: modes[name].broadcast_like(modes["frequency"]).values
        for name in (*_MEASURES, *_DESCRIPTIVE)
        if name in modes
    }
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
    """The columns by name, with ours known in any case and spacing."""
    if not isinstance(frame, pd.DataFrame) or frame.empty:
        raise ValueError(
            "The modes must be a table with one row for each data set and mode, and not be empty."
        )
    if {"dataset", "mode"} & set(frame.index.names):
        frame = frame.reset_index()
    columns = {}
    for given, column in frame.items():
        plain = re.sub(r"[\s_()\[\]]+", "_", str(given).lower()).strip("_")
        plain = _ALIASES.get(plain, plain)
        name = plain if plain in ("dataset", "mode", *_MEASURES, *_DESCRIPTIVE) else str(given).strip()
        if name in columns:
            raise ValueError(f"The table has two columns for {name!r}. Keep one.")
        columns[name] = column
    if "frequency" not in columns:
        raise ValueError(
            f"The table has no column 'frequency', in Hz. Its columns are {', '.join(map(repr, columns))}."
        )
    return columns


def _shape_columns(
    columns: dict[str, pd.Series], sensors: Sequence[Any] | None
) -> tuple[dict[str, str], list[str]]:
    """Each sensor's column, and the columns of their standard deviations if there are any."""
    others = [name for name in columns if name not in ("dataset", "mode", *_MEASURES, *_DESCRIPTIVE)]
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
                f"The column {name!r} is not understood. Rename it to one of {', '.join(_MEASURES)} or to a "
                "sensor's name and _sd, remove it, or name the sensors' columns with 'sensors'."
            )
    if not entries:
        raise ValueError("The table has no shapes. Add one column for each sensor.")
    deviations = [pattern.format(name) for name in entries]
    absent = [name for name in deviations if name not in columns]
    if absent and (absent != deviations or any(name.startswith("shape_cov[") for name in columns)):
        raise ValueError(
            f"There is no column {absent[0]!r}. Give a standard deviation for every sensor, or none."
        )
    return entries, [] if absent else deviations


def _places(columns: dict[str, pd.Series]) -> tuple[tuple[np.ndarray, np.ndarray], list[Any], list[Any]]:
    """Each row's data set and mode as positions, and their names."""
    dataset = columns.get("dataset", pd.Series(0, columns["frequency"].index))
    refuse(dataset, dataset.isna(), "is missing", "Name the data set in every row.")
    across, datasets = pd.factorize(dataset)
    if "mode" not in columns and np.ptp(np.bincount(across)):
        raise ValueError(
            "The data sets have different numbers of rows. Add a column 'mode' to tell which is which."
        )
    mode = columns.get("mode", dataset.groupby(across).cumcount() + 1)
    refuse(mode, mode.isna(), "is missing", "Name the mode in every row.")
    down, modes = pd.factorize(mode, sort=mode.dtype.kind in "iuf")
    repeated = pd.Index(across * len(modes) + down).duplicated()
    refuse(mode, repeated, "is repeated within a data set", "Tell the data sets apart in a column 'dataset'.")
    datasets, modes = (
        [int(v) if isinstance(v, float) and v.is_integer() else v for v in n] for n in (datasets, modes)
    )
    return (across, down), datasets, modes

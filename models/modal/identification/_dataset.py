"""The Dataset of modes, which identification makes and updating reads, and its netCDF file."""

import os
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...base import replacing

# Raise it when an older release could no longer read the files.
FORMAT_VERSION = 2
REQUIRED = ("frequency", "frequency_sd", "damping", "damping_sd", "shape", "shape_cov")
CONDITIONS = ("covariates", "occasion")
PAIRWISE = ("force_coherence", "force_coherence_sd", "force_phase", "force_phase_sd")
_DIMS = {
    "shape": ("dataset", "mode", "sensor"),
    "shape_cov": ("dataset", "mode", "sensor", "sensor_b"),
} | dict.fromkeys(PAIRWISE, ("dataset", "mode", "mode_b"))


def assemble(
    variables: Mapping[str, np.ndarray], datasets: Sequence[Any], modes: Sequence[Any], sensors: Sequence[Any]
) -> xr.Dataset:
    """A Dataset of these arrays. Their dims are (dataset, mode) unless ``_DIMS`` gives others."""
    names = {"dataset": datasets, "mode": modes, "sensor": sensors, "sensor_b": sensors, "mode_b": modes}
    result = xr.Dataset({n: (_DIMS.get(n, ("dataset", "mode")), values) for n, values in variables.items()})
    for name in ("frequency", "frequency_sd"):
        result[name].attrs["units"] = "Hz"
    return result.assign_coords({dim: labels(names[str(dim)], str(dim)) for dim in result.dims})


def labels(names: Sequence[Any], dim: str) -> np.ndarray:
    """Distinct names as whole numbers if all are, or else as text, so that netCDF holds them."""
    whole = all(isinstance(name, int | np.integer) for name in names)
    array = np.array([int(name) if whole else str(name) for name in names], int if whole else str)
    repeated = pd.Index(array).duplicated()
    if repeated.any():
        raise ValueError(
            f"The {dim} name {array[repeated][0].item()!r} is used twice. Give each {dim} a different name."
        )
    return array


def checked(modes: Any) -> xr.Dataset:
    """The modes with their dims in order, also after one data set or one mode was selected."""
    if not isinstance(modes, xr.Dataset) or not set(REQUIRED) <= set(modes.data_vars):
        raise ValueError(
            "'modes' must be a Dataset from identify_modes, modes_from_arrays or modes_from_table, "
            f"with the variables {', '.join(REQUIRED)}."
        )
    if "mode" not in modes.dims:
        conditions = modes[[name for name in CONDITIONS if name in modes]].drop_vars("mode", errors="ignore")
        modes = modes.expand_dims("mode").assign(conditions.data_vars)
    if "dataset" not in modes.dims:
        modes = modes.expand_dims("dataset")
    if "covariates" in modes and "covariate" not in modes.dims:
        modes = modes.drop_vars("covariate").assign(covariates=modes["covariates"].expand_dims("covariate"))
    # Selecting sensors leaves the covariance's second axis whole.
    return modes.sel(sensor_b=modes["sensor"].values).transpose("dataset", "mode", "sensor", "sensor_b", ...)


def shape_sd(modes: xr.Dataset) -> np.ndarray:
    """The standard deviation of each entry of each shape, as dataset × mode × sensor."""
    return np.sqrt(np.einsum("dmss->dms", modes["shape_cov"].values).clip(0))


def signs(shapes: np.ndarray) -> np.ndarray:
    """For each data set and mode, the sign that aligns its shape with those of the earlier data sets.

    The first shape of a mode gets the sign that makes its largest entry positive.
    """
    result = np.ones(shapes.shape[:2])
    reference = np.zeros(shapes.shape[1:])
    for row, shape in enumerate(np.nan_to_num(shapes)):
        agreement = (shape * reference).sum(1)
        largest = shape[np.arange(len(shape)), np.abs(shape).argmax(1)]
        result[row] = np.where(np.where(agreement == 0, largest, agreement) < 0, -1, 1)
        reference += result[row, :, None] * shape
    return result


def save_modes(modes: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write modes as a netCDF file, which ``load_modes`` and plain xarray open."""
    stamped = checked(modes).assign_attrs(
        format_version=FORMAT_VERSION, library_version=version("strucbayes")
    )
    with replacing(path) as temporary:
        stamped.drop_encoding().to_netcdf(temporary, engine="h5netcdf")


def load_modes(path: str | os.PathLike[str]) -> xr.Dataset:
    """The modes in a file that ``save_modes`` or ``strucbayes modes`` wrote."""
    Path(path).open("rb").close()  # A missing or forbidden file keeps its own error.
    try:
        modes = xr.load_dataset(path, engine="h5netcdf")
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise ValueError(
            f"{path} is truncated, damaged or not a netCDF file. Copy it again, or repeat the identification."
        ) from error
    found = modes.attrs.pop("format_version", 0)
    if found > FORMAT_VERSION:
        raise ValueError(
            f"{path} was saved by a newer strucbayes, in format version {found}; "
            f"this one reads up to {FORMAT_VERSION}. Upgrade strucbayes."
        )
    if not set(REQUIRED) <= set(modes.data_vars):
        raise ValueError(f"{path} holds no modes. Give a file from save_modes or from 'strucbayes modes'.")
    modes.attrs.pop("library_version", None)
    return modes

"""Measured modes laid over a structure, with the sensors' DOFs and the conditions of each test."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from ....datasets.columns import within_limit
from ..identification import modes_from_arrays
from ..structure import Structure

_AXES = ("dataset", "mode", "sensor")
_MEASURED = ("frequency", "frequency_sd", "shape", "shape_cov")
# The cost of a sweep grows with the data sets, and with the cube of the parameters.
_MAX_DATA_SETS = 20_000
_MAX_PARAMETERS = 500


@dataclass(frozen=True, eq=False)
class Survey:
    """The data sets of one structure. ``rows`` is the sensor × DOF matrix that gives the readings.

    If ``shared``, the model has a discrepancy that is the same in all of them.
    """

    structure: Structure
    modes: xr.Dataset
    rows: Any
    min_mac: float
    shared: bool = False

    @classmethod
    def checked(
        cls, structure: Structure, modes: xr.Dataset, sensors: Any, min_mac: float, shared: bool = False
    ) -> Self:
        """From modes that are :func:`tidy`."""
        if not isinstance(structure, Structure):
            raise ValueError(
                "'structure' must be a Structure, as from Structure.shear_frame(masses, stiffnesses)."
            )
        if not 0 <= min_mac <= 1:
            raise ValueError(f"'min_mac' must lie between 0 and 1, but is {min_mac}.")
        within_limit(modes.sizes["dataset"], _MAX_DATA_SETS, "data sets", "Fit an evenly spaced subset.")
        within_limit(len(structure.parameters), _MAX_PARAMETERS, "parameters", "Merge some of the parts.")
        rows = structure.sensor_rows(sensors, modes["sensor"].to_numpy().tolist())
        return cls(structure, modes, rows, float(min_mac), bool(shared))

    @cached_property
    def labels(self) -> dict[str, list[Any]]:
        """The names of the data sets, modes and sensors."""
        return {axis: self.modes[axis].to_numpy().tolist() for axis in _AXES}

    @cached_property
    def present(self) -> np.ndarray:
        """Whether each data set has each mode."""
        return self.modes["frequency"].notnull().to_numpy()

    @cached_property
    def conditions(self) -> pd.DataFrame:
        """Every covariate, as dataset × covariate."""
        if "covariates" not in self.modes:
            return pd.DataFrame(index=range(len(self.present)))
        return pd.DataFrame(self.modes["covariates"].to_numpy(), columns=self.modes["covariate"].to_numpy())

    @cached_property
    def covariates(self) -> pd.DataFrame:
        """Those that vary, and so have a slope, less their means."""
        varying = self.conditions.loc[:, self.conditions.nunique() > 1]
        return varying - varying.mean()

    @cached_property
    def occasions(self) -> tuple[np.ndarray, list[Any]]:
        """The number of each data set's occasion, and their names. Unnamed, each is its own."""
        named = self.modes["occasion"] if "occasion" in self.modes else self.modes["dataset"]
        numbers, names = pd.factorize(named.to_numpy())
        return numbers, names.tolist()

    @property
    def doubts(self) -> list[str]:
        """What the identification of the modes found wrong, if anything."""
        found = self.modes.attrs.get("failed_checks")
        return [f"The identification of the modes failed a check. {found}"] if found else []

    @property
    def grouped(self) -> bool:
        """Whether the occasions are a level of their own: there are several, and some test is repeated."""
        return 1 < len(self.occasions[1]) < len(self.present)


def tidy(modes: Any) -> xr.Dataset:
    """Frequencies, unit shapes, their uncertainties and the conditions, from any Dataset with the first."""
    if not isinstance(modes, xr.Dataset) or "frequency" not in modes.data_vars:
        raise ValueError(
            "'modes' must be a Dataset with the variable 'frequency', as from identify_modes, "
            "modes_from_arrays or modes_from_table."
        )
    doubts = {name: text for name, text in modes.attrs.items() if name == "failed_checks"}
    conditions: dict[str, Any] = {"occasion": modes["occasion"].to_numpy() if "occasion" in modes else False}
    if "covariates" in modes:
        names = np.atleast_1d(modes["covariate"].to_numpy())
        values = modes["covariates"].transpose("covariate", ..., missing_dims="ignore").to_numpy()
        conditions["covariates"] = dict(zip(names, values.reshape(len(names), -1), strict=True))
    if np.ndim(conditions["occasion"]) == 0 and "occasion" in modes:
        conditions["occasion"] = conditions["occasion"][None]
    if "shape" not in modes:
        modes = modes.drop_dims(["sensor", "sensor_b"], errors="ignore")
        modes = modes.assign(shape=modes["frequency"].expand_dims(sensor=0))
    modes = modes[[name for name in _MEASURED if name in modes]]
    for axis in ("mode", "dataset"):
        modes = modes if axis in modes.dims else modes.expand_dims(axis)
    if set(modes["shape"].dims) != set(_AXES) or set(modes["frequency"].dims) != set(_AXES[:2]):
        raise ValueError(
            f"'frequency' has the dims {modes['frequency'].dims} and 'shape' has {modes['shape'].dims}. "
            f"They must be {_AXES[:2]} and {_AXES}."
        )
    if "sensor_b" in modes.coords:  # Selecting sensors leaves the covariance's second axis whole.
        modes = modes.sel(sensor_b=modes["sensor"].to_numpy())
    arrays = {
        str(name): (v if len(set(v.dims)) < v.ndim else v.transpose(*_AXES, ..., missing_dims="ignore")).data
        for name, v in modes.data_vars.items()
    }
    names = {f"{axis}s": modes[axis].to_numpy().tolist() for axis in _AXES if axis in modes.coords}
    if "datasets" in names and modes["dataset"].dtype.kind == "M":
        names["datasets"] = pd.Index(modes["dataset"].to_numpy()).astype(str).tolist()
    return (
        modes_from_arrays(**arrays, **names, **conditions)
        .drop_vars(["damping", "damping_sd"])
        .assign_attrs(doubts)
    )

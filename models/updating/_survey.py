"""Measured modes laid over a structure: the sensors' DOFs, the features, and each mode's match."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from ...inference.updating._forward import Forward, evaluate
from ...inference.updating._problem import arrange
from ...inference.updating._reduction import TOLERANCE, Reduction
from ..base import warn
from ..identification import modes_from_arrays
from ..structure import Structure

_AXES = ("dataset", "mode", "sensor")
_FREQUENCY_FACTOR = 1.5
_UNIT_FACTOR = 4.0


class Survey:
    """The data sets of one structure, from :func:`tidy`, checked and ready for the kernels."""

    def __init__(self, structure: Structure, modes: xr.Dataset, sensors: Any, min_mac: float) -> None:
        if not isinstance(structure, Structure):
            raise ValueError(
                "'structure' must be a Structure, as from Structure.shear_frame(masses, stiffnesses)."
            )
        if not 0 <= min_mac <= 1:
            raise ValueError(f"'min_mac' must lie between 0 and 1, but is {min_mac}.")
        self.structure, self.modes, self.min_mac = structure, modes, float(min_mac)
        self.labels: dict[str, list[Any]] = {axis: self.modes[axis].to_numpy().tolist() for axis in _AXES}
        self.rows = sensor_rows(sensors, self.labels["sensor"], structure.dofs)
        arrays = (self.modes[name].to_numpy() for name in ("frequency", "frequency_sd", "shape", "shape_cov"))
        self.measured, self.data = arrange(*arrays)
        self.present = self.measured.eigenvalue > 0

    @cached_property
    def reduction(self) -> Reduction:
        """The model that the kernels solve. Building it checks that every mode has a match."""
        most = int(self.present.sum(axis=1).max())
        self.structure.modes(count=most)
        reduction = Reduction(self.structure.pencil, self.rows, self.measured, self.data)
        self._check_matches(reduction)
        return reduction

    @property
    def forward(self) -> Forward:
        return self.reduction.forward

    def matches(self, theta: np.ndarray, forward: Forward | None = None) -> xr.Dataset:
        """For each measured mode, the paired model mode's number, frequency in Hz and MAC at θ."""
        features, _, paired = evaluate(forward or self.forward, np.array(theta, order="C"), False)
        features = features.reshape(self.measured.seen.shape)
        found = {
            "paired_mode": paired + 1.0,
            "frequency": self.modes["frequency"].to_numpy() * np.sqrt(features[..., 0].clip(0)),
            "mac": 1 - (features[..., 1:] ** 2).sum(axis=-1),
        }
        variables = {name: (_AXES[:2], np.where(self.present, v, np.nan)) for name, v in found.items()}
        return xr.Dataset(variables, {axis: self.labels[axis] for axis in _AXES[:2]})

    def feature_names(self) -> list[str]:
        """A label for each feature that is present."""
        sets, modes = self.labels["dataset"], self.labels["mode"]
        places = np.argwhere(self.data.group.reshape(self.measured.seen.shape) >= 0)
        return [f"{sets[s]}, mode {modes[i]}, {f'shape {a}' if a else 'frequency'}" for s, i, a in places]

    def check_reduction(self, theta: np.ndarray) -> None:
        """Warn if the small model departs from the full one at some of these draws, the farthest included."""
        if self.reduction.whole:
            return
        flat, sets = theta.reshape(-1, theta.shape[-1]), theta.shape[-2]
        low, high = np.quantile(flat, [0.005, 0.995], axis=0)
        edges = [np.abs(flat - edge).argmin(axis=0) for edge in (low, high)]
        error = max(self.reduction.error(flat[i], i % sets)[0] for i in np.unique(edges))
        residual = (self.data.y - evaluate(self.forward, np.median(theta, axis=0), False)[0]) ** 2
        scatter = np.sqrt(np.median((residual + self.data.known)[self.data.group >= 0]))
        if error > max(3 * TOLERANCE, 0.1 * scatter):
            warn(
                f"The reduced model departs from the full one by {error:.1g} of a feature at the edge of the "
                "posterior, so do not rely on its tails. Some parameter is barely identified: merge it with "
                "another, or give it a narrower prior with 'mu_spread'."
            )

    def _check_matches(self, reduction: Reduction) -> None:
        measured = self.modes["frequency"].to_numpy()
        found = self.matches(reduction.start, reduction.forward)
        if (unseen := np.argwhere(found["paired_mode"].to_numpy() == 0)).size:
            s, i = unseen[0]
            raise ValueError(
                f"Mode {self.labels['mode'][i]!r} of data set {self.labels['dataset'][s]!r} has no match "
                "in the model: no mode that is left moves the sensors. Check their DOFs, or leave it out."
            )
        nominal = self.matches(np.ones_like(reduction.start), reduction.forward)["frequency"].to_numpy()
        if not 1 / _UNIT_FACTOR < (factor := np.nanmedian(nominal / measured)) < _UNIT_FACTOR:
            raise ValueError(
                f"The model's frequencies are {factor:.3g} times the measured ones. Give the modes in Hz, "
                "and the stiffness and mass as designed, in consistent units such as N/m and kg, or N/mm "
                "and tonnes."
            )
        mac, frequency = found["mac"].to_numpy(), found["frequency"].to_numpy()
        apart = np.maximum(frequency / measured, measured / np.maximum(frequency, 1e-300))
        if (bad := (mac < self.min_mac) | ((apart > _FREQUENCY_FACTOR) & (self.min_mac > 0))).any():
            s, i = np.unravel_index(np.where(bad, mac, np.inf).argmin(), bad.shape)
            more = f", nor have {bad.sum() - 1} more" if bad.sum() > 1 else ""
            raise ValueError(
                f"Mode {self.labels['mode'][i]!r} of data set {self.labels['dataset'][s]!r}, at "
                f"{measured[s, i]:.4g} Hz, has no match in the model{more}. The best one left is at "
                f"{frequency[s, i]:.4g} Hz with a MAC of {mac[s, i]:.2f}. Check the sensors' DOFs and "
                f"directions, leave that mode out, or lower 'min_mac' from {self.min_mac:g} (0 accepts any)."
            )


def tidy(modes: Any) -> xr.Dataset:
    """Frequencies and unit shapes with their uncertainties, from any Dataset that has the first two."""
    if not isinstance(modes, xr.Dataset) or not {"frequency", "shape"} <= set(modes.data_vars):
        raise ValueError(
            "'modes' must be a Dataset with the variables 'frequency' and 'shape', as from identify_modes, "
            "modes_from_arrays or modes_from_table."
        )
    modes = modes[[name for name in ("frequency", "frequency_sd", "shape", "shape_cov") if name in modes]]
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
    return modes_from_arrays(**arrays, **names)[["frequency", "frequency_sd", "shape", "shape_cov"]]


def sensor_rows(sensors: Any, names: list[Any], dofs: int) -> Any:
    """The sparse sensor × DOF matrix that gives the readings."""
    if sensors is None:
        if len(names) != dofs:
            raise ValueError(
                f"The modes have {len(names)} sensors and the structure has {dofs} DOFs. Give 'sensors', "
                "the DOF that each sensor measures."
            )
        sensors = range(dofs)
    if isinstance(sensors, Mapping | pd.Series):
        places = {str(name): dof for name, dof in sensors.items()}
        if absent := [name for name in names if str(name) not in places]:
            raise ValueError(f"'sensors' gives no DOF for the sensor {absent[0]!r}. It names {list(places)}.")
        sensors = [places[str(name)] for name in names]
    if sparse.issparse(sensors) or np.ndim(sensors) == 2:
        rows = sparse.csr_array(sensors if sparse.issparse(sensors) else np.array(sensors), dtype=float)
        if rows.shape != (len(names), dofs) or not np.isfinite(rows.data).all() or not abs(rows).sum(1).all():
            raise ValueError(
                f"As a matrix, 'sensors' must be {len(names)} × {dofs} (sensor × DOF) and finite, with no "
                f"row of zeros. Its shape is {rows.shape}."
            )
        return rows
    places = np.atleast_1d(sensors)
    if len(places) != len(names):
        raise ValueError(f"'sensors' has {len(places)} DOFs. Give one for each of the sensors {names}.")
    for name, dof in zip(names, places.tolist(), strict=True):
        if isinstance(dof, bool) or dof not in range(dofs):
            raise ValueError(
                f"The sensor {name!r} is at DOF {dof!r}, outside the model. "
                f"Count the DOFs from 0 to {dofs - 1}."
            )
    return sparse.csr_array(
        (np.ones(len(names)), (range(len(names)), places.astype(int))), (len(names), dofs)
    )

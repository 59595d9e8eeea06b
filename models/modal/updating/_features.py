"""A survey as the features whose density is Eq. 18, with the eigenproblem that predicts them."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse

from ....inference.modal.updating import (
    Forward,
    Levels,
    Prior,
    Reduction,
    Target,
    arrange,
    evaluate,
    modal_features,
)
from ._data import Survey

FREQUENCY_FACTOR = 1.5
"""Frequencies further apart than this are not of the same mode."""

_UNIT_FACTOR = 4.0
"""A nominal model further off than this in frequency suggests wrong units, such as rad/s, which is 6.3."""

_LEAST_SEEN_NORM = 0.1
"""A mode that a test's sensors hardly see is taken to have at least this share of its norm at them."""

_AXES = ("dataset", "mode")


class TypicalModes(NamedTuple):
    """The modes to which a shared discrepancy is relative."""

    frequency: np.ndarray
    """The median measured frequencies."""
    shape: np.ndarray
    """Mode × sensor: the model's unit shapes at all the sensors, signed as they were first measured."""


class Features:
    """Each measured mode as a ratio of ω², and as coordinates in the plane tangent to its shape."""

    def __init__(self, survey: Survey) -> None:
        arrays = (
            survey.modes[name].to_numpy() for name in ("frequency", "frequency_sd", "shape", "shape_cov")
        )
        self.survey = survey
        self.measured, self.data = arrange(*arrays, common_plane=survey.shared)
        self.present = self.data.group >= 0

    @cached_property
    def reduction(self) -> Reduction:
        """The model that the kernels solve. Building it checks that every mode has a match."""
        structure = self.survey.structure
        rows = self.survey.rows
        structure.modes(count=int(self.survey.present.sum(axis=1).max()))
        rows = rows if rows.shape[0] else sparse.csr_array((1, structure.dofs))
        reduction = Reduction(structure.pencil, rows, self.measured, self.data)
        self._check_matches(reduction)
        return reduction

    @property
    def forward(self) -> Forward:
        return self.reduction.forward

    @cached_property
    def typical(self) -> TypicalModes:
        shapes = []
        for i, s in enumerate(self.survey.present.argmax(axis=0)):
            shape = self.survey.rows @ self.reduction.error(self.reduction.start[s], s)[1][i]
            overlap = shape @ self.measured.frame[s, i, 0, : len(shape)]
            shapes.append(np.copysign(1, overlap) * shape / (np.linalg.norm(shape) or 1))
        return TypicalModes(np.nanmedian(self.survey.modes["frequency"].to_numpy(), axis=0), np.array(shapes))

    def loadings(self, typical: TypicalModes) -> np.ndarray:
        """The features' derivatives in a shared discrepancy, as dataset × mode × feature × (1 + sensors).

        It is added to the model's ω² as a share of the typical one, and to its shape with the typical one's
        sign and scale.
        """
        _, frame, seen = self.measured
        loadings = np.zeros((*seen.shape, 1 + typical.shape.shape[1]))
        loadings[:, :, 0, 0] = (
            np.nan_to_num(typical.frequency / self.survey.modes["frequency"].to_numpy()) ** 2
        )
        if typical.shape.size:
            overlap = (frame[:, :, 0] * typical.shape).sum(axis=-1)
            norm = np.maximum(np.linalg.norm(seen * typical.shape, axis=-1), _LEAST_SEEN_NORM)
            loadings[:, :, 1:, 1:] = frame[:, :, 1:] / np.copysign(norm, overlap)[..., None, None]
        return loadings

    def at(self, theta: np.ndarray) -> np.ndarray:
        """The model's features for each draw of θ, as draw × dataset × feature."""
        return np.array([evaluate(self.forward, np.array(draw, order="C"), False)[0] for draw in theta])

    def tensor(self, theta: Any) -> Any:
        """The model's features that were measured, as a differentiable vector."""
        return modal_features(self.forward, theta).ravel()[np.flatnonzero(self.present)]

    def names(self) -> list[str]:
        """A label for each feature that was measured."""
        sets, modes = (self.survey.labels[axis] for axis in _AXES)
        places = np.argwhere(self.present.reshape(self.measured.seen.shape))
        return [f"{sets[s]}, mode {modes[i]}, {f'shape {a}' if a else 'frequency'}" for s, i, a in places]

    def target(self, prior: Prior) -> Target:
        """The declaration, in the kernels' form."""
        survey = self.survey
        ones = np.ones(prior.centre.shape[1])
        design = np.insert(survey.covariates.to_numpy(float), 0, 1.0, axis=1)[..., None] * ones
        numbers, names = survey.occasions if survey.grouped else (np.zeros(len(design), np.int64), [0])
        levels = Levels(
            np.ascontiguousarray(design), numbers, len(names), survey.grouped, survey.present.shape[1]
        )
        return Target(self.data, levels, prior, 1.0)

    def shape_residuals(self, features: np.ndarray) -> np.ndarray:
        """The model's shapes less the measured ones, as dataset × mode × tangent axis."""
        return (features.reshape(self.data.y.shape) - self.data.y).reshape(self.measured.seen.shape)[..., 1:]

    def mac(self, features: np.ndarray) -> np.ndarray:
        """The modal assurance criterion of the model's shapes and the measured ones, as dataset × mode."""
        return 1 - (self.shape_residuals(features) ** 2).sum(axis=-1)

    def matches(self, theta: np.ndarray, forward: Forward | None = None) -> xr.Dataset:
        """For each measured mode, the paired model mode's number, frequency in Hz and MAC at θ."""
        features, _, paired = evaluate(forward or self.forward, np.array(theta, order="C"), False)
        features = features.reshape(self.measured.seen.shape)
        survey = self.survey
        matches = {
            "paired_mode": paired + 1.0,
            "frequency": survey.modes["frequency"].to_numpy() * np.sqrt(features[..., 0].clip(0)),
            "mac": np.where(self.measured.seen.any(axis=-1), self.mac(features), np.nan),
        }
        variables = {name: (_AXES, np.where(survey.present, v, np.nan)) for name, v in matches.items()}
        return xr.Dataset(variables, {axis: survey.labels[axis] for axis in _AXES})

    def _check_matches(self, reduction: Reduction) -> None:
        """Raise if the units seem wrong, or if a measured mode has no partner at the first estimate."""
        measured = self.survey.modes["frequency"].to_numpy()
        labels = self.survey.labels
        min_mac = self.survey.min_mac
        matches = self.matches(reduction.start, reduction.forward)
        unseen = np.argwhere(matches["paired_mode"].to_numpy() == 0)
        if unseen.size:
            s, i = unseen[0]
            raise ValueError(
                f"Mode {labels['mode'][i]!r} of data set {labels['dataset'][s]!r} has no match in the model: "
                "none of the model's unpaired modes moves at the sensors. Check the sensors' DOFs, or leave "
                "that mode out."
            )
        nominal = self.matches(np.ones_like(reduction.start), reduction.forward)["frequency"].to_numpy()
        factor = np.nanmedian(nominal / measured)
        if not 1 / _UNIT_FACTOR < factor < _UNIT_FACTOR:
            raise ValueError(
                f"The model's frequencies are {factor:.3g} times the measured ones. Give the modes in Hz, "
                "and the stiffness and mass as designed, in consistent units such as N/m and kg, or N/mm "
                "and tonnes."
            )
        mac = matches["mac"].to_numpy()
        frequency = matches["frequency"].to_numpy()
        frequency_ratio = np.maximum(frequency / measured, measured / np.maximum(frequency, 1e-300))
        bad = (mac < min_mac) | ((frequency_ratio > FREQUENCY_FACTOR) & (min_mac > 0))
        if bad.any():
            s, i = np.unravel_index(np.where(bad, np.nan_to_num(mac, nan=1.0), np.inf).argmin(), bad.shape)
            more = f", and neither do {bad.sum() - 1} more" if bad.sum() > 1 else ""
            alike = f" with a MAC of {mac[s, i]:.2f}" if labels["sensor"] else ""
            raise ValueError(
                f"Mode {labels['mode'][i]!r} of data set {labels['dataset'][s]!r}, at {measured[s, i]:.4g} "
                f"Hz, has no match in the model{more}. The closest unpaired mode of the model is at "
                f"{frequency[s, i]:.4g} Hz{alike}. Check the sensors' DOFs and directions, leave that mode "
                f"out, or lower 'min_mac' from {min_mac:g} (0 accepts any)."
            )

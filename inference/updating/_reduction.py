"""A large model as a small one with the same measured modes, by Rayleigh-Ritz on its own eigenvectors."""

from typing import Any

import numpy as np

from ..structure import Pencil, dense
from ._forward import LEAST_THETA, Forward, Measured, evaluate, pair, project
from ._least_squares import first_estimate
from ._problem import Data

TOLERANCE = 1e-5
"""The error allowed in a feature: in ω² as a share, and in a component of a unit shape."""

_WHOLE_LIMIT = 24
_PASSES = 4
_SPREAD = 0.2


class Reduction:
    """Builds the :class:`Forward` of a structure, and a first estimate of θ.

    A small structure is kept whole. For a large one, the basis gains the full model's paired modes at one
    θ after another, scattered round the estimates, until it meets the tolerance at several in a row.
    """

    def __init__(self, pencil: Pencil, rows: Any, measured: Measured, data: Data) -> None:
        self.pencil, self.rows, self.measured = pencil, rows, measured
        nominal, modes = np.ones(pencil.parameters), measured.eigenvalue.shape[1]
        self.whole = pencil.size <= _WHOLE_LIMIT
        self.nominal, vectors = self._spectrum(nominal, modes)
        self.candidates = len(self.nominal)
        stiffness, mass = pencil.at(nominal)
        self._energy = stiffness + pencil.shift * mass
        self._basis = np.empty((0, pencil.size))
        self._extend(vectors)
        self.start = first_estimate(self.forward, data)
        for _ in range(5):
            if not self.cover(self.start, _SPREAD):
                break
            self.start = first_estimate(self.forward, data)

    def cover(self, theta: np.ndarray, spread: float = 0.0) -> bool:
        """Make the small model accurate at each data set's θ, or round them. True if it had to grow."""
        before, rng, passes, s = len(self._basis), np.random.default_rng(0), 0, 0
        while not self.whole and passes < (_PASSES if spread else len(theta)):
            point = theta[s] * np.exp(spread * rng.standard_normal(theta.shape[1]))
            error, vectors = self.error(point, s)
            passes = 0 if error > TOLERANCE and self._extend(vectors) else passes + 1
            s = (s + 1) % len(theta)
        return len(self._basis) > before

    def error(self, theta: np.ndarray, s: int) -> tuple[float, np.ndarray]:
        """The largest error in the features of data set ``s`` at θ, and the full model's paired vectors."""
        one = Measured(*(part[s : s + 1] for part in self.measured))
        eigenvalues, vectors = self.pencil.lowest(np.maximum(theta, LEAST_THETA), self.candidates)
        shapes = np.ascontiguousarray((self.rows @ vectors.T).T)
        paired, exact = np.empty(one.seen.shape[1], np.int64), np.zeros(one.seen.shape[1:])
        pair(eigenvalues, shapes, one, 0, np.empty((len(paired), len(eigenvalues))), paired)
        for i in np.flatnonzero(paired >= 0).tolist():
            project(shapes[paired[i]], one, 0, i, exact[i])
            exact[i, 0] = eigenvalues[paired[i]] / one.eigenvalue[0, i]
        small = evaluate(self.forward._replace(measured=one), np.array([theta]), False)[0]
        return float(np.abs(small - exact.ravel()).max()), vectors[paired[paired >= 0]]

    def _spectrum(self, theta: np.ndarray, modes: int) -> tuple[np.ndarray, np.ndarray]:
        """The candidates: all modes up to 1.5 times the highest measured frequency, and three to spare."""
        count, top = self.pencil.size if self.whole else modes + 9, 1.5**2 * self.measured.eigenvalue.max()
        while True:
            eigenvalues, vectors = self.pencil.lowest(theta, count)
            if len(eigenvalues) < count or eigenvalues[-1] > top or count > 100 + modes:
                break
            count *= 2
        keep = None if self.whole else max(modes, int((eigenvalues <= top).sum())) + 3
        return eigenvalues[:keep], vectors[:keep]

    def _extend(self, vectors: np.ndarray) -> bool:
        """Add what is new in these vectors, orthonormal in strain energy. True if anything was."""
        before = len(self._basis)
        for vector in () if self.whole else vectors:
            vector = vector / np.sqrt(vector @ (self._energy @ vector))
            for _ in range(2):
                vector = vector - (self._basis @ (self._energy @ vector)) @ self._basis
            if (square := vector @ (self._energy @ vector)) > (0.1 * TOLERANCE) ** 2:
                self._basis = np.vstack([self._basis, vector / np.sqrt(square)])
        basis = np.eye(self.pencil.size) if self.whole else self._basis
        stiffness, mass = (
            np.array([basis @ (part @ basis.T) for part in parts])
            for parts in (self.pencil.stiffness, self.pencil.mass)
        )
        shift, rows = self.pencil.shift, np.ascontiguousarray(dense(self.rows @ basis.T))
        self.forward = Forward(stiffness + shift * mass, mass, rows, shift, self.candidates, self.measured)
        return len(self._basis) > before

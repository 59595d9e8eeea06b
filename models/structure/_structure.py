"""A linear structure whose substructures' stiffness and mass are scaled by the parameters θ."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ...inference.structure import DENSE_LIMIT, Pencil, is_definite, unit_norm
from ..base import numbers
from . import _matrices

_DEFAULT_COUNT = 10
_INDEFINITE = (
    "The stiffness matrix is not positive definite at these parameters, even with the mass taken into "
    "account. Look for a DOF or a mechanism with neither stiffness nor mass, or for a negative stiffness."
)


class ModeDerivatives(NamedTuple):
    """Frequencies in Hz and unit shapes, with their derivatives in θ along the last axes.

    ``shape_hessian``, for one, is mode × DOF × parameter × parameter.
    """

    frequency: np.ndarray
    shape: np.ndarray
    frequency_gradient: np.ndarray
    shape_gradient: np.ndarray
    frequency_hessian: np.ndarray
    shape_hessian: np.ndarray


class Structure:
    """K(θ) = K₀ + Σ θ_p K_p and M(θ) = M₀ + Σ θ_q M_q, where θ = 1 is the structure as designed.

    Each matrix is an array, a SciPy sparse matrix or the path of a Matrix Market file, over all the free
    DOFs, in consistent units such as N/m and kg. DOFs without mass are allowed.

    Parameters
    ----------
    stiffness
        The stiffness K_p of each substructure to update: a mapping by name, a list, or one matrix.
    mass
        The known mass M₀, or its diagonal.
    fixed_stiffness
        The known stiffness K₀ of the rest of the structure.
    mass_parts
        The mass M_q of each substructure whose mass is to be updated, given like ``stiffness``.

    Attributes
    ----------
    parameters
        The names of the entries of θ: first the stiffnesses, then the masses.
    dofs
        The number of degrees of freedom.

    Examples
    --------
    >>> frame = Structure.shear_frame(masses=[1, 1], stiffnesses=[1000, 1000])
    >>> frequencies, shapes = frame.modes([1.0, 0.9])
    >>> frequencies.round(3), shapes[0].round(3)
    (array([3.063, 7.845]), array([0.507, 0.862]))
    """

    def __init__(
        self, stiffness: Any, mass: Any, *, fixed_stiffness: Any = None, mass_parts: Any = None
    ) -> None:
        springs, weights = _matrices.named(stiffness, "stiffness "), _matrices.named(mass_parts, "mass ")
        self.parameters = tuple(name for name, _ in springs + weights)
        self._springs = len(springs)
        if not self.parameters:
            raise ValueError(
                "There is nothing to update. Give at least one substructure's stiffness or mass."
            )
        if twice := [name for name in self.parameters if self.parameters.count(name) > 1]:
            raise ValueError(f"Two substructures are named {twice[0]!r}. Give each its own name.")
        sources = {f"The stiffness {name!r}": part for name, part in springs}
        sources |= {f"The mass {name!r}": part for name, part in weights}
        fixed = {"The fixed stiffness": fixed_stiffness, "The mass matrix": mass}
        sources |= {what: source for what, source in fixed.items() if source is not None}
        given = {what: _matrices.matrix(source, what) for what, source in sources.items()}
        first = next(iter(given))
        self.dofs: int = given[first].shape[0]
        for what, values in given.items():
            if values.shape[0] != self.dofs:
                raise ValueError(
                    f"{what} has {values.shape[0]} rows, but t{first[1:]} has {self.dofs}. Export every "
                    "matrix over all the free DOFs of the whole model, in the same order."
                )
            if what not in fixed and not abs(values).max():
                raise ValueError(f"{what} is all zeros, so its parameter would do nothing. Remove it.")
        self._sparse = sparse.issparse(given[first])
        convert = sparse.csr_array if self._sparse else lambda values: sparse.csr_array(values).toarray()
        zero = convert(sparse.csr_array((self.dofs, self.dofs)))
        base = [convert(given[what]) if what in given else zero for what in fixed]
        parts = [convert(values) for what, values in given.items() if what not in fixed]
        self.pencil = Pencil(
            [base[0], *parts[: len(springs)], *[zero] * len(weights)],
            [base[1], *[zero] * len(springs), *parts[len(springs) :]],
        )
        self._check_signs()

    @classmethod
    def shear_frame(
        cls, masses: ArrayLike, stiffnesses: ArrayLike, *, updated: Sequence[int] | None = None
    ) -> Self:
        """A shear frame on the ground, with one DOF for each floor and one parameter for each storey.

        Parameters
        ----------
        masses, stiffnesses
            Each floor's mass and the lateral stiffness of the storey below it, from the ground up.
        updated
            The storeys to update, counted from 1 as in their names. The rest are known.
        """
        masses = numbers(masses, "masses", positive=True)
        stiffnesses = numbers(stiffnesses, "stiffnesses", positive=True)
        if len(masses) != len(stiffnesses) or not len(masses):
            raise ValueError(
                f"There are {len(masses)} masses and {len(stiffnesses)} stiffnesses. "
                "Give one of each for every storey."
            )
        drifts = np.eye(len(masses)) - np.eye(len(masses), k=-1)
        storeys = {i: k * np.outer(d, d) for i, (k, d) in enumerate(zip(stiffnesses, drifts, strict=True), 1)}
        chosen = list(storeys if updated is None else updated)
        if unknown := [i for i in chosen if i not in storeys]:
            raise ValueError(f"There is no storey {unknown[0]}. Count them from 1 to {len(storeys)}.")
        known = sum((part for i, part in storeys.items() if i not in chosen), 0 * drifts)
        return cls({f"storey {i}": storeys[i] for i in chosen}, masses, fixed_stiffness=known)

    def stiffness(self, theta: ArrayLike | None = None) -> Any:
        """K(θ), sparse if the first substructure's matrix was. θ is 1 by default."""
        return self.pencil.at(self._theta(theta))[0]

    def mass(self, theta: ArrayLike | None = None) -> Any:
        """M(θ), like :meth:`stiffness`."""
        return self.pencil.at(self._theta(theta))[1]

    def modes(
        self, theta: ArrayLike | None = None, count: int | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The lowest frequencies in Hz, and their shapes as mode × DOF.

        Each shape has unit norm, and its largest entry is positive. ``count`` is by default all modes up
        to 200 DOFs, and ten beyond. A large model solves for no more than that.
        """
        eigenvalues, vectors = self._lowest(self._theta(theta), count)
        return np.sqrt(eigenvalues) / (2 * np.pi), vectors

    def derivatives(self, theta: ArrayLike | None = None, count: int | None = None) -> ModeDerivatives:
        """What :meth:`modes` returns, with its exact first and second derivatives in θ."""
        theta = self._theta(theta)
        eigenvalues, vectors = self._lowest(theta, count)
        neighbours, rows = self.pencil.lowest(theta, len(eigenvalues) + 1)[0], []
        for i, (eigenvalue, vector) in enumerate(zip(eigenvalues, vectors, strict=True)):
            rigid = eigenvalue < 1e-4 * self.pencil.shift
            if rigid or np.isclose(neighbours, eigenvalue, rtol=1e-8, atol=0).sum() > 1:
                raise ValueError(
                    f"Mode {i + 1} has a repeated or zero frequency, so it has no derivatives. Ask for fewer "
                    "modes, break the symmetry, or add supports."
                )
            value, shape = self.pencil.expand(theta, eigenvalue, vector)
            hertz, rate = np.sqrt(eigenvalue) / (2 * np.pi), value.first / (2 * eigenvalue)
            bend, unit = value.second / (2 * eigenvalue) - np.outer(rate, rate), unit_norm(shape)
            rows.append((hertz, vector, hertz * rate, unit.first.T, hertz * bend, unit.second.T))
        return ModeDerivatives(*(np.array(column) for column in zip(*rows, strict=True)))

    def __repr__(self) -> str:
        return f"<Structure of {self.dofs} DOFs, with the parameters {', '.join(map(repr, self.parameters))}>"

    def _theta(self, theta: ArrayLike | None) -> np.ndarray:
        if theta is None:
            return np.ones(len(self.parameters))
        values = numbers(np.atleast_1d(theta), "theta", positive=True)
        if len(values) != len(self.parameters):
            raise ValueError(
                f"'theta' has {len(values)} values. Give one for each of {list(self.parameters)}."
            )
        return values

    def _lowest(self, theta: np.ndarray, count: int | None) -> tuple[np.ndarray, np.ndarray]:
        if count is not None and (not isinstance(count, int | np.integer) or count < 1):
            raise ValueError(f"'count' must be a whole number of at least 1, but is {count!r}.")
        try:
            wanted = count or (self.dofs if self.dofs <= DENSE_LIMIT else _DEFAULT_COUNT)
            eigenvalues, vectors = self.pencil.lowest(theta, wanted)
        except np.linalg.LinAlgError as error:
            raise ValueError(_INDEFINITE) from error
        if count and len(eigenvalues) < count:
            raise ValueError(
                f"The structure has only {len(eigenvalues)} modes, one for each DOF with mass, not {count}."
            )
        largest = np.take_along_axis(vectors, np.abs(vectors).argmax(axis=1, keepdims=True), axis=1)
        return eigenvalues, vectors * np.sign(largest) / np.linalg.norm(vectors, axis=1, keepdims=True)

    def _check_signs(self) -> None:
        stiffness, mass = self.stiffness().diagonal(), self.mass().diagonal()
        if not mass.any():
            raise ValueError("The structure has no mass. Give its mass matrix.")
        faults = {
            "a negative mass. Correct it": mass < 0,
            "a negative stiffness. Correct it": stiffness < 0,
            "neither stiffness nor mass. Remove supported and unused DOFs": (stiffness == 0) & (mass == 0),
        }
        for fault, bad in faults.items():
            if bad.any():
                raise ValueError(f"Row {bad.argmax() + 1} of the matrices (counted from 1) has {fault}.")
        # Else the modes of negative mass would be lost among the massless ones.
        if not is_definite(sparse.csr_array(self.mass()) + sparse.diags_array(1e-5 * mass + (mass == 0))):
            raise ValueError(
                "The mass matrix is not positive semi-definite. Check its entries and their order."
            )

    def stored(self) -> dict[str, Any]:
        """The structure as plain values and arrays, for a saved fit."""
        stiffness, mass, split = self.pencil.stiffness, self.pencil.mass, self._springs + 1
        parts = [stiffness[0], mass[0], *stiffness[1:split], *mass[split:]]
        layout = {"names": list(self.parameters), "springs": self._springs, "dofs": self.dofs}
        return layout | {"sparse": self._sparse, "matrices": [_matrices.stored(part) for part in parts]}

    @classmethod
    def restore(cls, stored: Mapping[str, Any]) -> Self:
        """The inverse of :meth:`stored`."""
        fixed, mass, *rest = (
            _matrices.restored(m, stored["dofs"], stored["sparse"]) for m in stored["matrices"]
        )
        parts, split = list(zip(stored["names"], rest, strict=True)), stored["springs"]
        return cls(dict(parts[:split]), mass, fixed_stiffness=fixed, mass_parts=dict(parts[split:]))

"""A linear structure whose substructures' stiffness and mass are scaled by the parameters θ."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ....inference.modal.structure import DENSE_LIMIT, Pencil, is_definite, unit_norm
from ...base import numbers
from . import _matrices
from ._assembly import aligned, rounding, split, supports, warn_of_rounding
from ._sensors import sensor_rows

_DEFAULT_COUNT = 10
"""The modes of a large model that are found by default. Few more than this can be measured."""

_INDEFINITE = (
    "The stiffness matrix is not positive definite at these parameters, even with the mass taken into "
    "account. Look for a DOF or a mechanism with neither stiffness nor mass, or for a negative stiffness."
)


class ModeDerivatives(NamedTuple):
    """A structure's frequencies and mode shapes, with their first and second derivatives in θ.

    :meth:`Structure.derivatives` returns it.

    Attributes
    ----------
    frequency
        The frequency of each mode, in Hz.
    shape
        The unit-norm shapes, as mode × DOF.
    frequency_gradient, shape_gradient
        The first derivatives, as mode × parameter and mode × DOF × parameter.
    frequency_hessian, shape_hessian
        The second derivatives, with one more parameter axis than the first derivatives.

    Examples
    --------
    >>> frame = Structure.shear_frame(masses=[1, 1], stiffnesses=[1000, 1000])
    >>> found = frame.derivatives(count=1)
    >>> found.frequency.round(2), found.frequency_gradient.round(2)
    (array([3.11]), array([[1.13, 0.43]]))
    """

    frequency: np.ndarray
    shape: np.ndarray
    frequency_gradient: np.ndarray
    shape_gradient: np.ndarray
    frequency_hessian: np.ndarray
    shape_hessian: np.ndarray


class Structure:
    """A linear structure with K(θ) = K₀ + Σ θ_p K_p and M(θ) = M₀ + Σ θ_q M_q. At θ = 1 it is as designed.

    Each matrix is an array, a SciPy sparse matrix or the path of a file that ``read_export`` knows, over all
    the free DOFs, in consistent units such as N/m and kg. DOFs without mass are allowed. :meth:`from_exports`
    finds the substructures from exports of the whole model.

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
    dof_table
        The node and direction of each row, as ``read_dofs`` takes it, if the files do not state them.

    Attributes
    ----------
    parameters
        The names of the entries of θ: first the stiffnesses, then the masses.
    dofs
        The number of degrees of freedom.
    springs
        How many of the parameters are stiffnesses.
    dof_table
        The ``node`` and ``direction`` of each DOF, or ``None``.

    Examples
    --------
    >>> frame = Structure.shear_frame(masses=[1, 1], stiffnesses=[1000, 1000])
    >>> frequencies, shapes = frame.modes([1.0, 0.9])
    >>> frequencies.round(3), shapes[0].round(3)
    (array([3.063, 7.845]), array([0.507, 0.862]))
    """

    def __init__(
        self,
        stiffness: Any,
        mass: Any,
        *,
        fixed_stiffness: Any = None,
        mass_parts: Any = None,
        dof_table: Any = None,
    ) -> None:
        stiffness_pairs = _matrices.named(stiffness, "stiffness ")
        mass_pairs = _matrices.named(mass_parts, "mass ")
        self.parameters = tuple(_matrices.distinct(stiffness_pairs + mass_pairs))
        self.springs = len(stiffness_pairs)
        if not self.parameters:
            raise ValueError(
                "There is nothing to update. Give at least one substructure's stiffness or mass."
            )
        stiffnesses = {f"The stiffness {name!r}": part for name, part in stiffness_pairs}
        masses = {f"The mass {name!r}": part for name, part in mass_pairs}
        fixed = "The fixed stiffness", "The mass matrix"
        given, self.dof_table, self._held = aligned(
            _matrices.exports(stiffnesses | {fixed[0]: fixed_stiffness}, "stiffness"),
            _matrices.exports(masses | {fixed[1]: mass}, "mass"),
            dof_table,
        )
        for label in (*stiffnesses, *masses):
            if label not in given or not abs(given[label]).max():
                raise ValueError(f"{label} is all zeros, so its parameter would do nothing. Remove it.")
        first = given[next(iter(stiffnesses | masses))]
        self.dofs: int = first.shape[0]
        self._sparse = sparse.issparse(first)
        convert = sparse.csr_array if self._sparse else lambda values: sparse.csr_array(values).toarray()
        zero = convert(sparse.csr_array((self.dofs, self.dofs)))
        base = [convert(given[label]) if label in given else zero for label in fixed]
        parts = [convert(given[label]) for label in (*stiffnesses, *masses)]
        if self._held.size:  # A spring of its own, without mass, keeps each such row out of every mode.
            typical_stiffness = max(abs(part).max() for part in (base[0], *parts[: len(stiffness_pairs)]))
            base[0] = base[0] + convert(
                sparse.diags_array(typical_stiffness * np.isin(range(self.dofs), self._held))
            )
        self.pencil = Pencil(
            [base[0], *parts[: len(stiffness_pairs)], *[zero] * len(mass_pairs)],
            [base[1], *[zero] * len(stiffness_pairs), *parts[len(stiffness_pairs) :]],
        )
        self._check_signs()

    @classmethod
    def from_exports(
        cls,
        stiffness: Any,
        mass: Any = None,
        parts: Any = None,
        *,
        mass_parts: Any = None,
        factor: float = 2.0,
        dof_table: Any = None,
    ) -> Self:
        """A structure from exports of the whole model: as designed, and once more for each substructure.

        Parameters
        ----------
        stiffness, mass
            The model as designed. By default the mass is read from the stiffness's file, since Nastran and
            ANSYS write both to one file.
        parts
            For each substructure, the whole model's stiffness with that substructure's modulus multiplied by
            ``factor``. Give a mapping by name, a list, or one matrix. Without any parts, one parameter scales
            the whole stiffness.
        mass_parts
            Likewise the whole mass, with one substructure's density times ``factor``.
        dof_table
            As for the class.

        Examples
        --------
        >>> whole, doubled = [[2000, -1000], [-1000, 1000]], [[3000, -2000], [-2000, 2000]]
        >>> Structure.from_exports(whole, [1, 1], {"upper": doubled}).stiffness([0.5]).toarray()
        array([[1500., -500.],
               [-500.,  500.]])
        """
        if not (0 <= factor < np.inf and factor != 1):
            raise ValueError(
                f"'factor' cannot be {factor}. Give the number that each part was multiplied by, such as 2. "
                "It must be at least 0, and not 1."
            )
        wholes = {
            "stiffness": stiffness,
            "mass": _matrices.mass_in_same_file(stiffness) if mass is None else mass,
        }
        names = {}
        exports = {}
        for (kind, whole), changed in zip(wholes.items(), (parts, mass_parts), strict=True):
            pairs = _matrices.distinct(_matrices.named(changed, f"{kind} "))
            names[kind] = {f"The {kind} with {name!r} changed": name for name in pairs}
            sources = {label: pairs[name] for label, name in names[kind].items()}
            exports[kind] = _matrices.exports({f"The whole {kind}": whole} | sources, kind)
        given, dofs, held = aligned(exports["stiffness"], exports["mass"], dof_table)
        found = {}
        rest = {}
        errors = {}
        for kind in wholes:
            whole = given[f"The whole {kind}"]
            changed = {label: given[label] for label in names[kind]}
            errors[kind] = max(rounding(values) for values in (whole, *changed.values()))
            own, rest[kind] = split(whole, changed, factor, errors[kind]) if changed else ({}, whole)
            found[kind] = {names[kind][label]: part for label, part in own.items()}
        if not any(found.values()):
            found["stiffness"] = {"stiffness": rest["stiffness"]}
            rest["stiffness"] = 0 * rest["stiffness"]
        fixed = rest["stiffness"] + supports(held, rest["stiffness"].shape[0])
        result = cls(
            found["stiffness"], rest["mass"], fixed_stiffness=fixed, mass_parts=found["mass"], dof_table=dofs
        )
        if errors["stiffness"] > 1e-10:
            warn_of_rounding(given["The whole stiffness"], errors["stiffness"], result.modes()[1])
        return result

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

        Each shape has unit norm, and its largest entry is positive. By default ``count`` is all the modes of
        a model with up to 200 DOFs, and ten for a larger one. For a large model only ``count`` modes are
        computed.
        """
        eigenvalues, vectors = self._lowest(self._theta(theta), count)
        return np.sqrt(eigenvalues) / (2 * np.pi), vectors

    def derivatives(self, theta: ArrayLike | None = None, count: int | None = None) -> ModeDerivatives:
        """What :meth:`modes` returns, with its exact first and second derivatives in θ."""
        theta = self._theta(theta)
        eigenvalues, vectors = self._lowest(theta, count)
        neighbours = self.pencil.lowest(theta, len(eigenvalues) + 1)[0]
        rows = []
        for i, (eigenvalue, vector) in enumerate(zip(eigenvalues, vectors, strict=True)):
            rigid = eigenvalue < 1e-4 * self.pencil.shift
            if rigid or np.isclose(neighbours, eigenvalue, rtol=1e-8, atol=0).sum() > 1:
                raise ValueError(
                    f"Mode {i + 1} has a repeated or zero frequency, so it has no derivatives. Ask for fewer "
                    "modes, break the symmetry, or add supports."
                )
            value, shape = self.pencil.expand(theta, eigenvalue, vector)
            hertz = np.sqrt(eigenvalue) / (2 * np.pi)
            relative_gradient = value.first / (2 * eigenvalue)
            relative_hessian = value.second / (2 * eigenvalue) - np.outer(
                relative_gradient, relative_gradient
            )
            unit = unit_norm(shape)
            rows.append(
                (
                    hertz,
                    vector,
                    hertz * relative_gradient,
                    unit.first.T,
                    hertz * relative_hessian,
                    unit.second.T,
                )
            )
        return ModeDerivatives(*(np.array(column) for column in zip(*rows, strict=True)))

    def sensor_rows(self, sensors: Any, names: Sequence[Any], first: int = 0) -> Any:
        """The sparse sensor × DOF matrix that gives the readings of the sensors with these ``names``.

        Parameters
        ----------
        sensors
            That matrix, or each sensor's place, in order or by name. A place is a DOF's number or, with a
            table of DOFs, a node and a direction: ``(12, "z")``, ``"12:-z"`` if reversed, or
            ``(12, [0.6, 0, 0.8])`` if skew. A frame has the columns ``sensor``, ``node`` and ``direction``.
            By default each place is read from the sensor's name, such as ``"12z"``. Failing that, there must
            be one sensor for each DOF, in order.
        first
            The number of the first DOF. If it is 1, a negative number is a reversed sensor.
        """
        return sensor_rows(sensors, names, self.dofs, self.dof_table, self._held, first)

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
                f"The structure has only {len(eigenvalues)} modes, one for each DOF with mass, but {count} "
                "were asked for."
            )
        largest = np.take_along_axis(vectors, np.abs(vectors).argmax(axis=1, keepdims=True), axis=1)
        return eigenvalues, vectors * np.sign(largest) / np.linalg.norm(vectors, axis=1, keepdims=True)

    def _check_signs(self) -> None:
        stiffness = self.stiffness().diagonal()
        mass = self.mass().diagonal()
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
        # Without this test, modes of negative mass would be mistaken for massless ones and dropped.
        if not is_definite(sparse.csr_array(self.mass()) + sparse.diags_array(1e-5 * mass + (mass == 0))):
            raise ValueError(
                "The mass matrix is not positive semi-definite. Check its entries and their order."
            )

    def stored(self) -> dict[str, Any]:
        """The structure as plain values and arrays, for a saved fit."""
        stiffness = self.pencil.stiffness
        mass = self.pencil.mass
        first_mass = self.springs + 1
        parts = [stiffness[0], mass[0], *stiffness[1:first_mass], *mass[first_mass:]]
        layout = {"names": list(self.parameters), "springs": self.springs, "dofs": self.dofs}
        if self.dof_table is not None:
            layout["dof_table"] = self.dof_table.to_numpy()
        if self._held.size:
            layout["held"] = self._held
        return layout | {"sparse": self._sparse, "matrices": [_matrices.stored(part) for part in parts]}

    @classmethod
    def restore(cls, stored: Mapping[str, Any]) -> Self:
        """The inverse of :meth:`stored`."""
        fixed, mass, *rest = (
            _matrices.restored(m, stored["dofs"], stored["sparse"]) for m in stored["matrices"]
        )
        parts = list(zip(stored["names"], rest, strict=True))
        first_mass = stored["springs"]
        if "held" in stored:
            fixed = fixed + supports(stored["held"], stored["dofs"])
        options = {"mass_parts": dict(parts[first_mass:]), "dof_table": stored.get("dof_table")}
        return cls(dict(parts[:first_mass]), mass, fixed_stiffness=fixed, **options)

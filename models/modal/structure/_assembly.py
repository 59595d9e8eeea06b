"""The matrices of one model brought onto the same rows, and its parts from the differences of exports."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ....datasets.readers.matrices import Export, read_dofs
from ....inference.modal.structure import is_definite
from ...base import warn

# Abaqus keeps a supported DOF, and gives it a stiffness of 1e36.
_SUPPORT = 1e35

_LEAST_DIGITS = 5
"""No program exports fewer significant digits. Entries that seem to have fewer are exact round numbers."""

_ALL_DIGITS = 13
"""From this many significant digits on, rounding is negligible."""


class Aligned(NamedTuple):
    """Matrices by what they are, any table of their DOFs, and the rows that are held still."""

    matrices: dict[str, Any]
    dofs: pd.DataFrame | None
    held: np.ndarray


def aligned(stiffnesses: Mapping[str, Export], masses: Mapping[str, Export], dof_table: Any) -> Aligned:
    """Stiffnesses and masses over the same DOFs: by node and direction where they have them, or else by row.

    Supported and unused rows of an export stay in place, so that row numbers hold, but are emptied.
    """
    exports = {**stiffnesses, **masses}
    tables = [export.dofs for export in exports.values() if export.dofs is not None]
    dofs = None if dof_table is None else read_dofs(dof_table)
    if dofs is None and tables:
        union = pd.concat(tables).drop_duplicates().sort_values(["node", "direction"], ignore_index=True)
        dofs = next((table for table in tables if len(table) == len(union)), union)
    sizes = {label: export.values.shape[0] for label, export in exports.items()}
    stated = [label for label, export in exports.items() if export.sized and export.dofs is None]
    first = stated[0] if stated else max(sizes, key=lambda label: sizes[label])
    size = sizes[first] if dofs is None else len(dofs)
    if dofs is not None:
        first = "The table of DOFs"
    largest_stiffness = max(
        (sizes[label] for label, export in stiffnesses.items() if export.dofs is None), default=size
    )
    matrices = {}
    for label, export in exports.items():
        if dofs is not None and export.dofs is not None:
            matrices[label] = _placed(export, dofs, label)
            continue
        # A file that lists only its entries may end early, but the largest stiffness must span all DOFs.
        must_be_full = export.sized or (label in stiffnesses and sizes[label] == largest_stiffness)
        if sizes[label] > size or (sizes[label] < size and must_be_full):
            raise ValueError(
                f"{label} has {sizes[label]} rows, but t{first[1:]} has {size}. Export every matrix over all "
                "the free DOFs of the whole model, in the same order."
            )
        matrices[label] = export.values if sizes[label] == size else _padded(export.values, size)
    diagonals = {label: np.abs(values.diagonal()) for label, values in matrices.items()}
    if any(not export.sized for export in masses.values()):
        last = max(sizes[label] for label in masses)
        if last < size - 3:  # The last node's three rotations may well have no mass.
            warn(
                f"The mass ends at row {last} of {size}. Unless the remaining DOFs have no mass, the file is "
                "truncated: export it again."
            )
    held = np.any([diagonal >= _SUPPORT for diagonal in diagonals.values()], axis=0)
    if any(export.format not in ("", "Matrix Market") for export in exports.values()):
        held |= ~np.any(list(diagonals.values()), axis=0)
    if held.any():
        free = sparse.diags_array(1.0 * ~held, format="csr")
        matrices = {label: free @ values @ free for label, values in matrices.items()}
    return Aligned(matrices, dofs, np.flatnonzero(held))


def supports(held: np.ndarray, size: int) -> Any:
    """A stiffness that marks these rows as held."""
    return sparse.diags_array(_SUPPORT * np.isin(range(size), held), format="csr")


def _placed(export: Export, dofs: pd.DataFrame, label: str) -> Any:
    """The exported matrix with its rows and columns moved to their places in ``dofs``."""
    own: Any = export.dofs
    places = pd.MultiIndex.from_frame(dofs).get_indexer(pd.MultiIndex.from_frame(own))
    if (places < 0).any():
        node, direction = own.iloc[int(places.argmin())]
        raise ValueError(
            f"{label} has node {node}, direction {direction}, which the table of DOFs lacks. Add that DOF to "
            "the table."
        )
    entries = sparse.coo_array(export.values)
    return sparse.csr_array((entries.data, (places[entries.row], places[entries.col])), (len(dofs),) * 2)


def _padded(values: Any, size: int) -> Any:
    entries = sparse.coo_array(values)
    return sparse.csr_array((entries.data, (entries.row, entries.col)), (size, size))


def rounding(values: Any) -> float:
    """The most by which the entries may have been rounded, as a share of each."""
    data = sparse.coo_array(values).data
    sample = data[:: max(len(data) // 500, 1)]
    exact = (n for n in range(1, _ALL_DIGITS) if all(float(f"{x:.{n - 1}e}") == x for x in sample))
    digits = next(exact, _ALL_DIGITS)
    return 5 * 10.0 ** -(digits if digits >= _LEAST_DIGITS else _ALL_DIGITS)


def split(whole: Any, changed: Mapping[str, Any], factor: float, error: float) -> tuple[dict[str, Any], Any]:
    """Each part, from an export in which it alone is ``factor`` times as large, and the rest of the whole."""
    whole = sparse.csr_array(whole)
    parts = {}
    part_error = error * (1 + factor) / abs(factor - 1)
    # By Gershgorin's bound, rounding cannot take more than this from any part's least eigenvalue.
    margin = sparse.diags_array(
        (part_error + 1e-12) * abs(whole).sum(1) + (whole.diagonal() == 0), format="csr"
    )
    for label, values in changed.items():
        part = _drop_rounding_error(
            (sparse.csr_array(values) - whole) / (factor - 1), whole, error / abs(factor - 1)
        )
        if not part.nnz:
            raise ValueError(
                f"{label} is the same as the unchanged matrix. Export it with that part multiplied by "
                f"{factor:g}."
            )
        if not is_definite(part + margin):
            raise ValueError(
                f"{label} is not the unchanged matrix with one part multiplied by {factor:g}: the part that "
                "it implies is not positive semi-definite. Check 'factor', that the files are not swapped, "
                "and that they number the DOFs alike."
            )
        parts[label] = part
    rest = _drop_rounding_error(
        whole - sum(parts.values(), 0 * whole), whole, part_error * max(len(parts), 1)
    )
    if not is_definite(rest + (len(parts) + 1) * 2 * margin):
        raise ValueError(
            "The parts add up to more than the whole. Put each element in one part only, and check that each "
            f"export has its own part multiplied by {factor:g} and all other parts as designed."
        )
    return parts, rest


def _drop_rounding_error(values: Any, whole: Any, share: float) -> Any:
    """Drop the entries below this share of the whole's, which are only rounding error."""
    return sparse.csr_array(values.multiply(abs(values) > share * abs(whole)))


def warn_of_rounding(whole: Any, error: float, shapes: np.ndarray) -> None:
    """Warn if the stiffness has too few digits for these modes."""
    strain_energy = np.abs(np.einsum("mi,im->m", shapes, whole @ shapes.T))
    squares = sparse.csr_array(whole).power(2)
    # By Rayleigh's quotient, independent rounding errors in K give each frequency this relative sd.
    frequency_error = (
        0.15
        * error
        * np.sqrt(np.einsum("mi,im->m", shapes**2, squares @ shapes.T**2))
        / strain_energy.clip(1e-300)
    )
    # An error above 10 % marks a rigid mode, whose strain energy is all rounding. Below 0.1 % it is harmless.
    worst = frequency_error[frequency_error < 0.1].max(initial=0)
    if worst > 1e-3:
        warn(
            f"The stiffness has only {round(np.log10(5 / error))} digits, and that rounding may move a "
            f"frequency by {100 * worst:.1g} %. Export it with 12 or more significant digits."
        )

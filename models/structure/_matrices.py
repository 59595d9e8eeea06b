"""Stiffness and mass matrices from arrays or Matrix Market files, checked, and as plain arrays to store."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

_ASYMMETRY = 1e-6


def named(parts: Any, prefix: str) -> list[tuple[str, Any]]:
    """One matrix, a list of them or a mapping, as names and matrices. A file is named by its stem."""
    if isinstance(parts, Mapping):
        return [(str(name), part) for name, part in parts.items()]
    if parts is None:
        return []
    several = isinstance(parts, list | tuple | np.ndarray) and all(
        _is_path(part) or sparse.issparse(part) or np.ndim(part) == 2 for part in parts
    )
    return [
        (Path(part).stem if _is_path(part) else f"{prefix}{i}", part)
        for i, part in enumerate(parts if several else [parts], 1)
    ]


def matrix(source: Any, what: str) -> Any:
    """A symmetric matrix of floats: CSR if it was sparse. A vector is taken for a diagonal."""
    if _is_path(source):
        what, source = f"{what} ({source})", _read(source)
    if np.iscomplexobj(source):
        raise ValueError(f"{what} is complex. Give its real part, without structural damping.")
    try:
        values = sparse.csr_array(source, dtype=float) if sparse.issparse(source) else np.array(source, float)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{what} must be a matrix of numbers, or the path of a Matrix Market file."
        ) from error
    if values.ndim == 1 and values.size:
        values = sparse.diags_array(values, format="csr")
    if values.ndim != 2 or values.shape[0] != values.shape[1] or not values.shape[0]:
        raise ValueError(f"{what} must be a square matrix, but has the shape {values.shape}.")
    entries = sparse.coo_array(values)
    if (bad := np.flatnonzero(~np.isfinite(entries.data))).size:
        raise ValueError(f"{what} is not finite in {_place(entries, bad[0])}. Correct the entry.")
    diagonal, gap = np.abs(values.diagonal()), sparse.coo_array(entries - entries.T)
    allowed = _ASYMMETRY * np.sqrt(diagonal[gap.row] * diagonal[gap.col]) + 1e-14 * diagonal.max()
    if (bad := np.flatnonzero(np.abs(gap.data) > allowed)).size:
        one_sided = not (sparse.triu(entries, 1).count_nonzero() and sparse.tril(entries, -1).count_nonzero())
        cure = (
            "It holds one triangle only: mirror it, or write 'symmetric' for 'general' in the file's header."
            if one_sided
            else "Export it with more digits, and without unsymmetric effects such as friction."
        )
        raise ValueError(f"{what} is not symmetric in {_place(gap, bad[0])}. {cure}")
    return (values + values.T) / 2


def stored(values: Any) -> dict[str, Any]:
    """The upper triangle's entries."""
    entries = sparse.triu(sparse.coo_array(values))
    return {"row": entries.row, "column": entries.col, "value": entries.data}


def restored(entries: Mapping[str, Any], size: int, keep_sparse: bool) -> Any:
    """The inverse of :func:`stored`."""
    upper = sparse.csr_array((entries["value"], (entries["row"], entries["column"])), shape=(size, size))
    whole = upper + sparse.triu(upper, 1).T
    return whole if keep_sparse else whole.toarray()


def _is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def _place(entries: Any, at: int) -> str:
    return f"row {entries.row[at] + 1}, column {entries.col[at] + 1} (counted from 1)"


def _read(path: Any) -> Any:
    from scipy.io import mmread

    Path(path).open("rb").close()  # A missing or forbidden file keeps its own error.
    try:
        values = mmread(os.fspath(path), spmatrix=False)
    except (ValueError, OSError, EOFError, RuntimeError, OverflowError) as error:
        raise ValueError(
            f"{path} is not a readable Matrix Market file: {str(error).rstrip('.')}. "
            "scipy.io.mmwrite writes one."
        ) from error
    column = values.shape[1] == 1 < values.shape[0]
    return (values.toarray() if sparse.issparse(values) else values).ravel() if column else values

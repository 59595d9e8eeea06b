"""MATLAB files: up to version 7 through SciPy, and version 7.3, which is HDF5, through h5py."""

import io
import re
import struct
import warnings
import zlib
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ._channels import Channel, Run, as_table
from ._options import Options, caution, failures, key, listed

_RATE = re.compile(r"fs|f_s|sr|rate|sampl(e|ing)_?(rate|freq(uency)?)")
_STEP = re.compile(r"dt|delta_?t|sampl(e|ing)_?(time|interval|period)")
_NAMES = re.compile(
    r"((ch(annel)?|col(umn)?|sensor|var(iable)?)_?)?(names?|labels?)|channels|columns|headers?"
)
_UNITS = re.compile(r"(ch(annel)?_?)?units?")
_NUMERIC = re.compile(r"double|single|u?int\d+|logical")
_MAX_DEPTH = 8  # Levels of nested structures. A limit is needed because HDF5 references can form a cycle.
_FEW_ROWS = 20  # Below this length, a matrix's longer side need not be the one along which it was sampled.


def read_matlab(raw: bytes, options: Options) -> pd.DataFrame:
    """The vectors and matrices of one length. ``sheet`` names a variable, and the default is the longest."""
    is_hdf5 = raw[124:128] in (b"\x00\x02IM", b"\x02\x00MI")
    with failures("MATLAB"):
        size = _hdf5_size(raw) if is_hdf5 else _packed_size(raw)
    options.check_size(size, "It expands to")
    with failures("MATLAB"):
        leaves = dict(_leaves(_load_hdf5(raw) if is_hdf5 else _load(raw), ""))
    unread = [name for name, value in leaves.items() if value is None]
    leaves = {name: value for name, value in leaves.items() if value is not None}
    arrays = {name: value for name, value in leaves.items() if value.size > 1}
    words = {name: value for name, value in arrays.items() if value.dtype.kind == "U"}
    numbers = {name: value for name, value in arrays.items() if name not in words}
    advice = "Save plain arrays, or in MATLAB write a table or timetable with writetable or writetimetable."
    if not numbers:
        found = f", only objects that MATLAB alone can read: {listed(unread)}" if unread else ""
        raise ValueError(f"It has no vector or matrix of real numbers{found}. {advice}")
    if unread:
        caution(f"These variables are not plain arrays, and were left out: {listed(unread)}. {advice}")

    chosen = numbers
    if options.sheet is not None:
        wanted = key(options.sheet)
        chosen = {n: v for n, v in numbers.items() if wanted in (key(n), *map(key, n.split(".")))}
        if not chosen:
            raise ValueError(
                f"There is no variable {options.sheet!r}. Give --sheet one of {listed(numbers)}."
            )
    length = max(max(value.shape) for value in chosen.values())
    if others := [name for name, value in chosen.items() if length not in value.shape]:
        caution(
            f"The variables with {length:,} rows were read, and not {listed(others)}. Choose with --sheet."
        )
    chosen = {name: value for name, value in chosen.items() if name not in others}
    options.check_size(8 * sum(value.size for value in chosen.values()), "It expands to")
    if options.sheet is None:
        chosen |= {name: value for name, value in words.items() if value.shape == (length,)}
    turned = [name for name, value in chosen.items() if len(value) != length]
    if length < _FEW_ROWS and turned:
        caution(f"{listed(turned)} has more columns than rows, so each row was read as a column.")
    chosen = {name: (v if len(v) == length else v.T).reshape(length, -1) for name, v in chosen.items()}
    return as_table(_channels(chosen, leaves), Options(missing_values=options.missing_values))


def _channels(chosen: dict[str, np.ndarray], leaves: dict[str, Any]) -> list[Channel]:
    """Each column of the chosen matrices, with the name, unit and rate that other variables state for it."""
    field_counts = Counter(map(_field_name, chosen))
    run = Run(0, None, _interval(leaves, list(chosen)))
    channels = []
    for path, matrix in chosen.items():
        name = path.rpartition(".")[2] if field_counts[_field_name(path)] == 1 else path
        width = matrix.shape[1]
        labels = _words_beside(leaves, path, _NAMES, width) if width > 1 or "." in name else None
        labels = labels or ([name] if width == 1 else [f"{name} {j}" for j in range(1, width + 1)])
        alone = sum(_parent(other) == _parent(path) for other in chosen) == 1
        units = _words_beside(leaves, path, _UNITS, width) if width > 1 or alone else None
        for label, unit, values in zip(labels, units or [""] * width, matrix.T, strict=True):
            native = values.astype(values.dtype.newbyteorder("=") if values.dtype.kind in "fbU" else np.int64)
            channels.append(Channel("variables", label, native, unit, [run]))
    return channels


def _field_name(path: str) -> str:
    return path.rpartition(".")[2].lower()


def _parent(path: str) -> str:
    return path.rpartition(".")[0]


def _words_beside(leaves: dict[str, Any], path: str, name: re.Pattern[str], count: int) -> list[str] | None:
    """The list of so many words, under such a name, in the same structure as a variable."""
    for other, value in leaves.items():
        fits = value.dtype.kind == "U" and value.size == count
        if fits and _parent(other) == _parent(path) and name.fullmatch(_field_name(other)):
            return [word.strip() for word in value.ravel().tolist()]
    return None


def _interval(leaves: dict[str, Any], chosen: list[str]) -> float | None:
    """The step that a scalar such as ``fs`` or ``dt`` gives, preferring one beside the chosen variables."""
    stated = {}
    for path, value in leaves.items():
        if value.size != 1 or value.dtype.kind not in "iuf" or not 0 < value.item() < np.inf:
            continue
        if _RATE.fullmatch(_field_name(path)):
            stated[path] = 1 / value.item()
        elif _STEP.fullmatch(_field_name(path)):
            stated[path] = float(value.item())
    stated = {path: step for path, step in stated.items() if _parent(path) in map(_parent, chosen)} or stated
    if stated and max(stated.values()) > 1.000001 * min(stated.values()):
        if len({_parent(path) for path in stated}) > 1:
            raise ValueError(
                f"The variables differ in sampling rate, according to {listed(stated)}. Choose one with "
                "--sheet."
            )
        caution(f"{listed(stated)} give different sampling rates, so none of those rates was used.")
        return None
    return next(iter(stated.values()), None)


def _leaves(value: Any, path: str) -> Iterator[tuple[str, np.ndarray | None]]:
    """Each array of numbers or words under its dotted name, with ``None`` for what is neither."""
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _leaves(inner, f"{path}.{name}" if path else name)
        return
    if isinstance(value, list) or (type(value) is np.ndarray and value.dtype.kind == "O"):
        items = value if isinstance(value, list) else value.ravel().tolist()
        items = ["" if isinstance(item, np.ndarray) and not item.size else item for item in items]
        if not (all(isinstance(i, str) for i in items) or all(isinstance(i, int | float) for i in items)):
            for i, inner in enumerate(items, start=1):
                yield from _leaves(inner, f"{path}({i})")
            return
        value = np.array(items).reshape(np.shape(value))
    array = np.squeeze(value) if type(value) is np.ndarray or np.isscalar(value) else None
    yield path, array if array is not None and array.dtype.kind in "biufU" and array.ndim <= 2 else None


def _load(raw: bytes) -> dict[str, Any]:
    from scipy.io import loadmat

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        variables = loadmat(io.BytesIO(raw), simplify_cells=True)
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def _packed_size(raw: bytes) -> int:
    """The bytes that the variables unpack to, which each states at its start."""
    order = "<" if raw[126:128] == b"IM" else ">"
    position = 128  # The length of the file's header.
    size = 0
    while raw[126:128] in (b"IM", b"MI") and position + 8 <= len(raw):
        kind, length = struct.unpack_from(f"{order}II", raw, position)
        if position + 8 + length > len(raw):
            raise EOFError("it is cut off")
        start = raw[position : position + 8]
        if kind == 15:  # Compressed.
            start = zlib.decompressobj().decompress(raw[position + 8 : position + 1024], 8)
        size += struct.unpack(f"{order}II", start)[1]
        position += 8 + length
    return size


def _hdf5_size(raw: bytes) -> int:
    import h5py

    sizes = []
    with h5py.File(io.BytesIO(raw)) as file:
        file.visititems(lambda _, item: sizes.append(item.nbytes if isinstance(item, h5py.Dataset) else 0))
    return sum(sizes)


def _load_hdf5(raw: bytes) -> dict[str, Any]:
    import h5py

    def load(item: Any, depth: int) -> Any:
        stated = item.attrs.get("MATLAB_class", b"")
        kind = stated.decode() if isinstance(stated, bytes) else str(stated)
        if depth > _MAX_DEPTH or "MATLAB_sparse" in item.attrs:
            return None
        if isinstance(item, h5py.Group):
            # A link to another file is no part of this one.
            own = [n for n in item if n[0] != "#" and isinstance(item.get(n, getlink=True), h5py.HardLink)]
            fields = {name: load(item[name], depth + 1) for name in own}
            # An array of structures is stored as a list for each field.
            if own and all(isinstance(fields[n], list) and "MATLAB_class" not in item[n].attrs for n in own):
                return [dict(zip(own, each, strict=True)) for each in zip(*fields.values(), strict=True)]
            return fields if kind in ("", "struct") else None
        if item.external or item.is_virtual:
            return None
        if item.attrs.get("MATLAB_empty"):
            return np.empty(0)
        values = np.asarray(item[()]).T  # MATLAB stores its arrays by column.
        if h5py.check_ref_dtype(item.dtype):
            return [load(item.file[reference], depth + 1) for reference in values.ravel()]
        if kind == "char":
            rows = [
                row.astype("<u2").tobytes().decode("utf-16-le", "replace") for row in np.atleast_2d(values)
            ]
            return rows[0] if len(rows) == 1 else rows
        if kind and not _NUMERIC.fullmatch(kind):
            return None
        return values.item() if values.size == 1 and values.dtype.kind in "iuf" else values

    with h5py.File(io.BytesIO(raw)) as file:
        return load(file, 0)

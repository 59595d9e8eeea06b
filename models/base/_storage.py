"""A fit as one netCDF file: ArviZ's groups, and a group ``strucbayes`` that rebuilds the model."""

import io
import json
import os
import uuid
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ._codec import decode, encode

# Format 2 adds kinds of label, and time zones by offset. Format 3 adds replaced priors, added terms in words,
# and a checksum of each array. Earlier formats are read as they stand.
FORMAT_VERSION = 3
_GROUP = "strucbayes"


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary path that replaces ``path`` once it is written whole."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex}.tmp")
    try:
        yield temporary
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write(
    path: str | os.PathLike[str], model: str, arguments: Mapping[str, Any], groups: Mapping[str, xr.Dataset]
) -> None:
    """Store a model's class name, its constructor's arguments and the groups of its fit."""
    arrays: dict[str, xr.Variable] = {}
    attrs = {
        "format_version": FORMAT_VERSION,
        "library_version": version("strucbayes"),
        "model": model,
        "arguments": json.dumps({name: encode(value, name, arrays) for name, value in arguments.items()}),
    }
    tree = {}
    labels = {}
    for name, group in groups.items():
        tree[name], odd = _storable(group)
        labels[name] = {
            dim: encode(index, f"labels.{name}.{i}", arrays) for i, (dim, index) in enumerate(odd)
        }
    tree[_GROUP] = xr.Dataset(arrays, attrs=attrs | {"labels": json.dumps(labels)})
    tree[_GROUP].attrs["checksums"] = json.dumps(_checksums(tree))
    # HDF5 can crash the process when a write fails, so it never meets the disk.
    content = io.BytesIO()
    xr.DataTree.from_dict(tree).to_netcdf(content, engine="h5netcdf")
    with replacing(path) as temporary:
        temporary.write_bytes(content.getbuffer())


def read(path: str | os.PathLike[str]) -> tuple[str, dict[str, Any], dict[str, xr.Dataset]]:
    """The three things that :func:`write` stored, with the file closed again."""
    Path(path).open("rb").close()  # A missing or forbidden file keeps its own error.
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            groups = {name: node.to_dataset().load() for name, node in tree.children.items()}
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise ValueError(
            f"{path} is truncated, damaged or not a saved fit. Copy it again, or repeat the fit."
        ) from error
    found = _checksums(groups)
    ours = groups.pop(_GROUP, xr.Dataset())
    if not {"format_version", "model", "arguments"} <= ours.attrs.keys():
        raise ValueError(f"{path} is not a fit saved by strucbayes. Open it with arviz.from_netcdf.")
    if ours.attrs["format_version"] > FORMAT_VERSION:
        raise ValueError(
            f"{path} was saved by a newer strucbayes, in format version {ours.attrs['format_version']}; "
            f"this one reads up to {FORMAT_VERSION}. Upgrade strucbayes."
        )
    for name, checksum in json.loads(ours.attrs.get("checksums", "{}")).items():
        if found.get(name) != checksum:
            raise ValueError(
                f"{path} is damaged: the array {name} does not match its checksum. Copy the file again, or "
                "repeat the fit."
            )
    arguments = {name: decode(spec, ours) for name, spec in json.loads(ours.attrs["arguments"]).items()}
    for name, labels in json.loads(ours.attrs.get("labels", "{}")).items():
        restored = {key: (groups[name][key].dims, decode(spec, ours)) for key, spec in labels.items()}
        groups[name] = groups[name].assign_coords(restored)
    return ours.attrs["model"], arguments, groups


def _checksums(groups: Mapping[str, xr.Dataset]) -> dict[str, int]:
    """A CRC-32 of each array of numbers. HDF5 checks its own structure, but would read zeroed data."""
    return {
        f"{name}/{key}": zlib.crc32(np.nan_to_num(variable.to_numpy(), nan=-1).astype("<f8").tobytes())
        for name, group in groups.items()
        for key, variable in group.variables.items()
        if isinstance(variable.dtype, np.dtype) and variable.dtype.kind in "biuf"
    }


def _storable(group: xr.Dataset) -> tuple[xr.Dataset, list[tuple[str, pd.Index]]]:
    """The group with what netCDF cannot hold turned into text, and the labels that were so turned."""
    odd = [
        (str(name), group.indexes[name] if name in group.indexes else pd.Index(labels.to_numpy()))
        for name, labels in group.coords.items()
        if labels.ndim == 1 and not (isinstance(labels.dtype, np.dtype) and labels.dtype.kind in "biufUSmM")
        if not all(isinstance(label, str) for label in labels.to_numpy())
    ]
    texts = {name: (group[name].dims, [str(label) for label in index]) for name, index in odd}
    attrs = {
        key: json.dumps(value, default=str) if value is None or isinstance(value, dict | bool) else value
        for key, value in group.attrs.items()
    }
    return group.assign_coords(texts).drop_encoding().assign_attrs(attrs), odd

"""A fit as one netCDF file: ArviZ's groups, and a group ``strucbayes`` that rebuilds the model."""

import json
import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

import xarray as xr

from ._codec import decode, encode

FORMAT_VERSION = 1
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
    tree = {name: _storable(group) for name, group in groups.items()} | {
        _GROUP: xr.Dataset(arrays, attrs=attrs)
    }
    with replacing(path) as temporary:
        xr.DataTree.from_dict(tree).to_netcdf(temporary, engine="h5netcdf")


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
    ours = groups.pop(_GROUP, xr.Dataset())
    if not {"format_version", "model", "arguments"} <= ours.attrs.keys():
        raise ValueError(f"{path} is not a fit saved by strucbayes. Open it with arviz.from_netcdf.")
    if ours.attrs["format_version"] > FORMAT_VERSION:
        raise ValueError(
            f"{path} was saved by a newer strucbayes, in format version {ours.attrs['format_version']}; "
            f"this one reads up to {FORMAT_VERSION}. Upgrade strucbayes."
        )
    arguments = {name: decode(spec, ours) for name, spec in json.loads(ours.attrs["arguments"]).items()}
    return ours.attrs["model"], arguments, groups


def _storable(group: xr.Dataset) -> xr.Dataset:
    """The group with attributes that netCDF cannot hold, as some samplers leave, turned into JSON."""
    attrs = {
        key: json.dumps(value, default=str) if value is None or isinstance(value, dict | bool) else value
        for key, value in group.attrs.items()
    }
    return group.drop_encoding().assign_attrs(attrs)

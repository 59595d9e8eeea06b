"""Which files a scan covers, and how a change in one is noticed."""

import glob
import hashlib
import os
import stat
from collections.abc import Iterable
from pathlib import Path
from typing import TypeAlias

from ...datasets.readers.tables import Options

Files: TypeAlias = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


def find_files(files: Files, layout: object = None) -> list[str]:
    """Each file once, in the order given. A folder or a pattern stands for its files, sorted by name.

    What matches nothing is kept, to be reported as missing. The ``layout`` file is no part of the data.
    """
    ignored = os.path.realpath(layout) if isinstance(layout, str | os.PathLike) else None
    found: dict[str, str] = {}
    for given in [files] if isinstance(files, str | os.PathLike) else files:
        for name in _matches(os.path.expanduser(given)):
            found.setdefault(os.path.realpath(name), name)
    names = [name for real, name in found.items() if real != ignored]
    if not names:
        raise ValueError("There are no files to scan.")
    return names


def _matches(name: str) -> list[str]:
    if os.path.isfile(name):
        return [name]
    pattern = os.path.join(glob.escape(name), "*") if os.path.isdir(name) else name
    return sorted(match for match in glob.glob(pattern, recursive=True) if not os.path.isdir(match)) or [name]


def digest(path: Path, reading: Options) -> str:
    """A hash of a file's name and bytes. The name counts, since a layout may take the date from it."""
    facts = path.stat()
    if stat.S_ISDIR(facts.st_mode):
        raise ValueError("This folder has no files directly in it. For subfolders, give a pattern with **.")
    if not stat.S_ISREG(facts.st_mode):
        raise ValueError(
            "It is not a regular file (a pipe, perhaps), and a scan must read each file more than once. "
            "Save the data to a file."
        )
    reading.check_size(facts.st_size)
    with path.open("rb") as file:
        hashed = hashlib.file_digest(file, lambda: hashlib.sha256(os.fsencode(path.name) + b"\0"))
    return hashed.hexdigest()[:32]


def fault(error: BaseException, path: Path | None = None) -> str:
    """What went wrong, in one line and without the file's name."""
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}."
    text = " ".join(str(error).removeprefix(f"{path}: ").splitlines())
    return text if isinstance(error, ValueError) else f"{type(error).__name__}: {text}"

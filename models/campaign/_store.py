"""Finished work on disk: a JSON record for each file, under a hash of the file and of the options.

A changed file or option has another hash, so no old result can be taken for it. ``scan.json`` describes
the latest scan, only so that the next can say what has changed.
"""

import hashlib
import json
import os
from collections.abc import Mapping
from functools import cache
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

from ...datasets.readers.tables import listed
from ..base import replacing

FORMAT_VERSION = 1


@cache
def code_version() -> str:
    """The library's version, and a hash of the source that computes results.

    It is one of a scan's options, so results of other code are not reused even under the same version.
    """
    digest = hashlib.sha256()
    for package in ("datasets", "inference", "models"):
        folder = Path(import_module(f"strucbayes.{package}").__path__[0])
        for file in sorted(folder.rglob("*.py"), key=Path.as_posix):
            # As text, so that a checkout with Windows's line ends counts as the same code.
            digest.update(file.read_text(encoding="utf-8").encode())
    return f"{metadata.version('strucbayes')}+{digest.hexdigest()[:12]}"


class Store:
    """The records in ``folder`` for one set of options. Without a folder it keeps nothing."""

    def __init__(self, folder: str | os.PathLike[str] | None, options: Mapping[str, Any]) -> None:
        self._folder = None if folder is None else Path(os.path.expanduser(folder))
        text = json.dumps(options, sort_keys=True, default=str)
        self._options = json.loads(text)
        self._subfolder = hashlib.sha256(text.encode()).hexdigest()[:16]
        self._latest = self._read("scan.json")

    def begin(self, digests: Mapping[str, str]) -> list[str]:
        """Note a new scan of these files, and return what has changed since the latest, in words."""
        paths = {os.path.abspath(name): found for name, found in digests.items()}
        before = {"options": self._options, "files": {}} | self._latest
        self._write("scan.json", {"options": self._options, "files": before["files"] | paths})
        changes = []
        options = [name for name, now in self._options.items() if before["options"].get(name, now) != now]
        if options:
            changes.append(
                f"The options {listed(options)} have changed, so the last scan's results are not reused."
            )
        files = [
            name for name, now in digests.items() if before["files"].get(os.path.abspath(name), now) != now
        ]
        if files:
            more = f" and {len(files) - 3:,} more" if len(files) > 3 else ""
            changes.append(f"Changed since the last scan: {', '.join(files[:3])}{more}.")
        return changes

    def load(self, digest: str) -> dict[str, Any]:
        """A file's record, which is empty if there is none."""
        return self._read(f"{self._subfolder}/{digest}.json")

    def save(self, digest: str, record: Mapping[str, Any]) -> None:
        """Replace a file's record in one step."""
        self._write(f"{self._subfolder}/{digest}.json", record)

    def _read(self, name: str) -> dict[str, Any]:
        """What was written there. A file damaged by a power cut counts as absent, and is made again."""
        if self._folder is None:
            return {}
        try:
            stored = json.loads((self._folder / name).read_bytes())
            written = int(stored["format_version"])
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return {}
        if written > FORMAT_VERSION:
            raise ValueError(
                f"{self._folder} was written by a newer strucbayes, in format version {written}; this one "
                f"reads up to {FORMAT_VERSION}. Upgrade strucbayes, or scan into another folder."
            )
        return stored["content"] if stored.get("check") == _checksum(stored.get("content")) else {}

    def _write(self, name: str, content: Mapping[str, Any]) -> None:
        if self._folder is not None:
            stored = {"format_version": FORMAT_VERSION, "check": _checksum(content), "content": content}
            with replacing(self._folder / name) as temporary:
                temporary.write_text(json.dumps(stored), encoding="ascii")


def _checksum(content: Any) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:16]

"""Files that other programs use at the same time: the logger's file, and the job's state."""

import os
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pandas as pd
from filelock import FileLock, Timeout

from ....datasets.columns import warn
from ....datasets.readers.tables import Options, read_numbered
from ...base import replacing

# In seconds: how long a run waits for another that has the same state. A night's fits take far less.
_LONGEST_WAIT = 1800
# In seconds. A file that has not changed for this long is finished, even if its last line has no end.
_STILL_WRITING = 600
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".asc", ".log")


def read_finished_rows(path: Path, options: Options) -> pd.DataFrame:
    """A logger's table, without a last line that it is still writing."""
    is_text = path.suffix.lower() in _TEXT_SUFFIXES and path.is_file()
    if not is_text or time.time() - path.stat().st_mtime > _STILL_WRITING:
        return read_numbered(path, options)
    options.check_size(path.stat().st_size)
    content = path.read_bytes()
    finished, _, last_line = content.rpartition(b"\n")
    # Zero bytes mean UTF-16 or a binary format, which cannot be cut at a byte.
    if not last_line.strip() or b"\n" not in finished or b"\0" in finished:
        return read_numbered(path, options)
    warn(f"The last line of {path} is unfinished, and is left for the next run.")
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, path.name)
        copy.write_bytes(finished + b"\n")
        try:
            return read_numbered(copy, options)
        except ValueError as error:
            raise ValueError(str(error).replace(str(copy), str(path))) from None


@contextmanager
def locked(path: str | os.PathLike[str]) -> Iterator[None]:
    """Wait until no other run has this state. The system frees the lock of a run that is killed."""
    path = Path(path).resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(path.with_name(f".{path.name}.lock"), timeout=_LONGEST_WAIT):
            yield
    except Timeout:
        raise ValueError(
            f"Another run has been using {path} for {_LONGEST_WAIT // 60} minutes. Wait for that run or stop "
            "it, and then run again."
        ) from None


@contextmanager
def staged(texts: Mapping[Path, str]) -> Iterator[None]:
    """Write these files beside their places, and move them there if the block ends without an error.

    A full disk then shows before the block replaces a report, and a report that fails leaves the old states.
    """
    with ExitStack() as stack:
        for path, text in texts.items():
            temporary = stack.enter_context(replacing(path.resolve()))
            try:
                with temporary.open("w", encoding="utf-8") as file:
                    file.write(text)
                    file.flush()
                    os.fsync(file.fileno())
            except OSError as error:
                cause = f"{error.strerror}. No state or result was changed"
                raise OSError(error.errno, cause, str(path)) from error
        yield

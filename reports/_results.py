"""The one way in which results reach a folder: checked before the work, and then all files or none."""

import errno
import os
import shutil
import uuid
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..datasets.columns import warn

if TYPE_CHECKING:
    from ..models.base import Findings, Model

FIT_FILES = ("report.html", "fit.nc", "summary.csv")
# Every name that some command writes. One that is found but not replaced belongs to another run.
RESULT_FILES = (
    *FIT_FILES,
    *("damage.html", "life.html", "modes.nc"),
    *("anomalies.csv", "changes.csv", "coverage.csv", "cycles.csv", "damage.csv", "jumps.csv", "modes.csv"),
    *("peaks.csv", "predictions.csv", "problems.csv", "residuals.csv", "checks.csv", "sensors.csv"),
    *("lives.csv", "priors.csv", "repairs.csv", "years.csv"),
)
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class Results:
    """A folder of results that receives all of a run's files or none, and never replaces an input.

    The constructor checks that the folder can be written, so call it before the work. Inside ``with``, write
    to the temporary folder that it yields. If the block ends without an error, the files move into
    ``folder``. A warning then names the files that were replaced, and any that are left from another run.

    Parameters
    ----------
    folder
        Where the results go. It is made if need be.
    names
        The files that will be written. You may write others too, but they are checked only at the end.
    reads
        The run's input files.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> from strucbayes import datasets, reports
    >>> with TemporaryDirectory() as out:
    ...     with Results(out, ["tests.csv"]) as folder:
    ...         reports.write_csv(datasets.astm_e739(), folder / "tests.csv")
    ...     os.listdir(out)
    ['tests.csv']
    """

    def __init__(
        self,
        folder: str | os.PathLike[str],
        names: Iterable[str] = FIT_FILES,
        *,
        reads: Iterable[str | os.PathLike[str]] | str | os.PathLike[str] = (),
    ) -> None:
        self.folder = Path(os.path.expanduser(folder))
        self.staging = self.folder / f".strucbayes-{uuid.uuid4().hex[:12]}"
        self.written: list[Path] = []
        paths = [reads] if isinstance(reads, str | os.PathLike) else reads
        self._reads = {_identity(Path(os.path.expanduser(path))) for path in paths} - {None}
        self._made = [path for path in (self.folder, *self.folder.parents) if not os.path.lexists(path)]
        self._check(names)
        try:
            self.staging.mkdir(parents=True)
            (self.staging / "trial").write_bytes(b"\0")
        except OSError as error:
            blocked = [path for path in (self.folder, *self.folder.parents) if os.path.isfile(path)]
            raise self._refusal(error, f"{blocked[0]} is a file, not a folder" if blocked else "") from error
        finally:
            self.discard()

    def __enter__(self) -> Path:
        self.staging.mkdir(parents=True, exist_ok=True)
        return self.staging

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        if error is not None:
            self.discard(error)
        elif notes := self.commit():
            warn(" ".join(notes))

    def commit(self) -> list[str]:
        """Put the written files in their places, and say what was replaced and what is left over."""
        try:
            names = sorted(path.name for path in self.staging.glob("*"))
            self._check(names)
            replaced = [name for name in names if os.path.lexists(self.folder / name)]
            self._move(names, replaced)
        except BaseException as error:
            self.discard(error)
            raise
        self.written = [self.folder / name for name in names]
        self.discard()
        others = [name for name in RESULT_FILES if names and name not in names]
        left = [name for name in others if _identity(self.folder / name) not in {None, *self._reads}]
        notes = [f"Replaced in {self.folder}: {', '.join(replaced)}."] if replaced else []
        if left:
            notes.append(
                f"Left over in {self.folder} from another run: {', '.join(left)}. These are not results of "
                "this run."
            )
        return notes

    def discard(self, cause: BaseException | None = None) -> None:
        """Remove what is not yet in place. A ``cause`` that lay in the writing is raised in plain words."""
        begun = os.path.exists(self.staging)
        shutil.rmtree(self.staging, ignore_errors=True)
        for path in self._made:
            with suppress(OSError):
                path.rmdir()
        if isinstance(cause, OSError) and (
            self.staging.name in f"{cause.filename} {cause.filename2}" or (begun and cause.errno in _NO_ROOM)
        ):
            raise self._refusal(cause) from cause

    def _check(self, names: Iterable[str]) -> None:
        for path in (self.folder / name for name in names):
            if _identity(path) in self._reads:
                fault = "is an input, and a result would overwrite it"
            elif os.path.isdir(path):
                fault = "is a folder, where a result would go"
            elif os.path.exists(path) and not os.access(path, os.W_OK):
                fault = "is write-protected, and a result would replace it"
            else:
                continue
            raise ValueError(f"{path} {fault}. Give --out another folder.")

    def _move(self, names: list[str], replaced: list[str]) -> None:
        """Old files are set aside first, so that they can come back if one of the moves fails."""
        for name in names:  # A network drive may report a full disk only now.
            with open(self.staging / name, "ab") as file:
                os.fsync(file.fileno())
        aside = self.staging.with_name(f"{self.staging.name}-earlier")
        moves = [(self.folder / name, aside / name) for name in replaced]
        moves += [(self.staging / name, self.folder / name) for name in names]
        begun = []
        try:
            if replaced:
                aside.mkdir()
            for move in moves:
                begun.append(move)
                os.replace(*move)
        except BaseException:
            for source, target in reversed(begun):
                if not os.path.lexists(source):
                    os.replace(target, source)
            with suppress(OSError):
                aside.rmdir()
            raise
        shutil.rmtree(aside, ignore_errors=True)

    def _refusal(self, error: OSError, cause: str = "") -> OSError:
        cause = cause or (os.strerror(error.errno) if error.errno else str(error))
        if error.filename2 and (source := Path(error.filename)).parent == self.folder:
            cause += f" for {source.name}, which another program may have open"
        cure = "Make room, or give" if error.errno in _NO_ROOM else "Give"
        refusal = type(error)(
            f"The results cannot be written to {self.folder}: {cause}. No file there was changed. "
            f"{cure} --out another folder."
        )
        refusal.errno = error.errno
        return refusal


def write_fit(model: "Model", folder: str | os.PathLike[str], **options: Any) -> "Findings":
    """Write report.html, fit.nc and summary.csv. The ``options`` are those of ``write_report``."""
    # A command opens its results before it reads its file, which should not have to share memory with PyMC.
    from ._csv import write_csv
    from ._page import write_report

    report, fit, summary = (Path(folder, name) for name in FIT_FILES)
    findings = write_report(model, report, **options)
    model.save(fit)
    write_csv(model.summary(), summary)
    return findings


def _identity(path: Path) -> tuple[int, int | str] | None:
    """What all the names of one file share, be they links or other spellings."""
    try:
        facts = path.stat()
    except (OSError, ValueError):
        return None
    return facts.st_dev, facts.st_ino or os.path.normcase(os.path.realpath(path))

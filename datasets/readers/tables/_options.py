"""What a user can tell the reader, and the helpers that every format shares."""

import os
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from importlib import import_module
from typing import Any

MAX_SIZE = 2000.0  # MB. Reading needs a few times a file's size, which then still fits a usual computer.
WHITESPACE = " "
_SPELLED = {"tab": "\t", "\\t": "\t", "space": WHITESPACE, "comma": ",", "semicolon": ";", "point": "."}


@dataclass
class Options:
    """The keywords of ``read_table``, checked.

    ``needed`` names the columns in which a stray word is an error, where that is not all of them.
    """

    sheet: str | int | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    dayfirst: bool | None = None
    yearfirst: bool = False
    header_row: int | None = None
    max_size: float = MAX_SIZE
    layout: str | os.PathLike[str] | Mapping[str, Any] | None = None
    text_columns: Collection[str] = ()
    missing_values: Collection[str | float] = ()
    needed: Collection[str] | None = None
    keep_codes: bool = False

    def __post_init__(self) -> None:
        for name in ("separator", "decimal", "thousands"):
            if (mark := getattr(self, name)) is not None:
                setattr(self, name, _SPELLED.get(mark.lower(), mark))
        for name in ("text_columns", "missing_values"):
            given = getattr(self, name)
            setattr(self, name, [given] if isinstance(given, str | int | float) else list(given or ()))
        if self.separator is not None and (len(self.separator) != 1 or self.separator in '"\r\n'):
            raise ValueError(f"--separator must be one character, 'tab' or 'space', not {self.separator!r}.")
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"--decimal must be '.' or ',', not {self.decimal!r}.")
        if self.thousands not in (None, ".", ",", " ", "'"):
            raise ValueError(f"--thousands must be '.', ',', \"'\" or 'space', not {self.thousands!r}.")
        if self.decimal is not None and self.decimal == self.thousands:
            raise ValueError("--decimal and --thousands must differ.")
        if self.yearfirst and self.dayfirst is not None:
            raise ValueError("Give only one of --dayfirst, --monthfirst and --yearfirst.")
        if self.header_row is not None and self.header_row < 0:
            raise ValueError("--header-row counts from 1, and is 0 for a file without a header.")
        if not self.max_size > 0:
            raise ValueError(f"--max-size must be a positive number of megabytes, not {self.max_size}.")
        self.decimal = self.decimal or {".": ",", ",": "."}.get(self.thousands or "")

    @property
    def first(self) -> str | None:
        """The part of a date that comes first, if the user has said."""
        return "year" if self.yearfirst else {None: None, True: "day", False: "month"}[self.dayfirst]

    def refuse_sheet(self) -> None:
        """Refuse ``sheet``, for a file that holds one table."""
        if self.sheet is not None:
            raise ValueError("It has no sheets. Leave out --sheet.")

    def check_size(self, size: float, what: str = "It holds") -> None:
        """Refuse ``size`` bytes if that is past the limit."""
        if size > self.max_size * 1e6:
            raise ValueError(
                f"{what} {size / 1e6:,.6g} MB, past the size limit of {self.max_size:,g} MB. "
                "Raise the limit with --max-size, or split the file."
            )


class ReadingWarning(UserWarning):
    """The reader left out a row, or made a choice that you should check.

    Examples
    --------
    In a script that runs unattended, turn these warnings into errors:

    >>> import warnings
    >>> from strucbayes.datasets import rainflow
    >>> with warnings.catch_warnings(action="error", category=ReadingWarning):
    ...     try:
    ...         rainflow([1.0, 3.0, -9999.0, 2.0, 4.0, 1.0])
    ...     except ReadingWarning as warning:
    ...         print(str(warning).partition(".")[0])
    'record' has -9999 in row 2
    """


notes: ContextVar[list[str]] = ContextVar("notes")


def caution(message: str) -> None:
    """Note a choice. Once the file is read, the entry point warns of it under the file's name."""
    notes.get().append(message)


def tidy(text: object) -> str:
    """A name without stray spaces, and with its accents composed."""
    return " ".join(unicodedata.normalize("NFC", str(text)).replace("\ufeff", "").split())


def key(name: object) -> str:
    """What the spellings of one name have in common."""
    return unicodedata.normalize("NFKC", tidy(name)).casefold().removeprefix("# ")


def listed(names: Iterable[object]) -> str:
    """Names for a message."""
    return ", ".join(map(repr, names))


def distinct(names: Sequence[str]) -> list[str]:
    """The names, with repeated ones numbered so that none can be taken for another."""
    total = Counter(names)
    seen = Counter[str]()
    result = []
    for name in names:
        unique = name
        while total[name] > 1 and unique in total:
            seen[name] += 1
            unique = f"{name} ({seen[name]})"
        result.append(unique)
    return result


def find_part(names: Sequence[str], sheet: str | int, kind: str) -> str:
    """The sheet or group of this name, or of this number counted from 1."""
    if isinstance(sheet, str):
        for name in sorted(names, key=lambda name: name != sheet):
            if key(name) == key(sheet):
                return name
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    raise ValueError(
        f"There is no {kind} {sheet!r}. Give --sheet one of {listed(names)}, or its number counted from 1."
    )


@contextmanager
def failures(name: str) -> Iterator[None]:
    """Other formats' libraries raise all sorts, bare ``Exception`` included, on a damaged file."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        raise ValueError(f"It is a damaged {name} file ({type(error).__name__}: {error}).") from error


def extra(module: str, name: str) -> Any:
    """An optional library, or an error that says how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ValueError(
            f"This needs the package {package}. Install it with: pip install {package} "
            f'(or pip install ".[{name}]" in a checkout of strucbayes).'
        ) from error

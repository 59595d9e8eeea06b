"""What a run tells the terminal."""

import logging
import os
import shlex
import subprocess
import sys
import warnings
from typing import Any, Self


class Invocation:
    """One run of the program: its words, and its warnings, each shown once and kept for the report."""

    def __init__(self, arguments: list[str]) -> None:
        self.arguments = arguments
        self.cautions: list[str] = []
        self._catcher = warnings.catch_warnings()

    def __enter__(self) -> Self:
        self._catcher.__enter__()
        warnings.showwarning = self._show
        for about_code in (DeprecationWarning, FutureWarning, PendingDeprecationWarning):
            warnings.simplefilter("ignore", about_code)
        logging.getLogger("pymc").addFilter(_errors_only)
        logging.getLogger("pymc.sampling.mcmc").addFilter(_errors_only)
        return self

    def __exit__(self, *exception: Any) -> None:
        logging.getLogger("pymc").removeFilter(_errors_only)
        logging.getLogger("pymc.sampling.mcmc").removeFilter(_errors_only)
        self._catcher.__exit__(*exception)

    def command(self, *more: str) -> str:
        """The command line as it can be typed again, with ``more`` words after it."""
        return (subprocess.list2cmdline if os.name == "nt" else shlex.join)(
            ["strucbayes", *self.arguments, *more]
        )

    def say(self, text: str, *, error: bool = False) -> None:
        """Print a line, also where the console's code page has no σ."""
        stream = sys.stderr if error else sys.stdout
        encoding = stream.encoding or "utf-8"
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream)

    def _show(self, message: Warning | str, category: type[Warning], *place: Any, **_: Any) -> None:
        if str(message) not in self.cautions:
            self.cautions.append(str(message))
            self.say(f"Warning: {message}", error=True)


def _errors_only(record: logging.LogRecord) -> bool:
    return record.levelno >= logging.ERROR

"""What a detector has found in a log's new rows, as a page."""

import os
from collections.abc import Iterable

from ..models.base import Findings
from ._page import write_page


def write_news(
    findings: Findings,
    path: str | os.PathLike[str],
    *,
    command: str | None = None,
    cautions: Iterable[str] = (),
) -> None:
    """Write what :meth:`OnlineTrend.follow` gave as one HTML page."""
    write_page(
        path, "Steps and growth in the new readings", findings, command or "detector.follow(log)", cautions
    )

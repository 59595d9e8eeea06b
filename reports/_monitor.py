"""What the nightly job has found in a log's new rows, or at a whole site, as a page."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from ..models.base import Findings
from ..models.monitoring.nightly import News
from ..models.monitoring.site import SiteNight
from ._csv import write_csv
from ._page import with_checks, write_page

_SITE_TABLES = ("sensors", "changes", "problems")
SITE_FILES = ("report.html", *(f"{name}.csv" for name in _SITE_TABLES))


def write_news(
    findings: Findings,
    path: str | os.PathLike[str],
    *,
    command: str | None = None,
    cautions: Iterable[str] = (),
    title: str | None = None,
) -> None:
    """Write the findings that :meth:`OnlineTrend.follow` returned as one HTML page."""
    verdicts = {}
    if isinstance(findings, News) and findings.fit is not None:
        fit = findings.fit
        verdicts = {"verdict": fit.convergence(), "checks": fit.check(), "inputs": fit.describe_inputs()}
        figures = {
            "The recent readings, with their trend and forecast.": fit.plot(findings.limit, findings.horizon)
        }
        # The headline already owns up to a failed check, after the limit, which no check bears on.
        page = with_checks(replace(findings, figures=figures), fit.check())
        findings = replace(page, headline=findings.headline)
    title = title or "Steps and growth in the new readings"
    write_page(path, title, findings, command or "detector.follow(log)", cautions, **verdicts)


def write_site(
    night: SiteNight,
    folder: str | os.PathLike[str],
    *,
    command: str | None = None,
    cautions: Iterable[str] = (),
    title: str | None = None,
) -> Findings:
    """Write sensors.csv, changes.csv, problems.csv and report.html, and return what the page says."""
    for name in _SITE_TABLES:
        write_csv(getattr(night, name), Path(folder, f"{name}.csv"))
    findings = night.findings()
    command = command or "follow_site(files, site, states)"
    inputs = {
        "model": "TrendChangePoints, fitted to each sensor's recent readings",
        "sensors": ", ".join(map(str, night.sensors["sensor"])),
    }
    title = title or "Nightly monitoring of the site"
    write_page(Path(folder, "report.html"), title, findings, command, cautions, inputs=inputs)
    return findings

"""A scanned campaign as three tables and a page."""

import os
from pathlib import Path

from ..models.base import Findings, Verdict
from ..models.scanning import BAYES, Campaign
from ._csv import write_csv
from ._page import write_page

TABLES = ("anomalies", "coverage", "problems")


def write_scan(campaign: Campaign, folder: str | os.PathLike[str], *, command: str | None = None) -> Findings:
    """Write anomalies.csv, coverage.csv, problems.csv and report.html, and return what the page says.

    Parameters
    ----------
    command
        The command line that repeats the scan. Without it the page gives the method's options.
    """
    for name in TABLES:
        write_csv(getattr(campaign, name), Path(folder, f"{name}.csv"))
    findings, trouble = campaign.findings(), campaign.trouble()
    sound = campaign.errors.empty and campaign.converged
    fits = ", and every fit converged" if campaign.settings["method"] == BAYES else ""
    verdict = Verdict(sound, f"Every file was read{fits}." if sound else trouble, float("nan"), float("nan"))
    call = ", ".join(f"{name}={value!r}" for name, value in campaign.settings.items())
    write_page(
        Path(folder, "report.html"),
        "Scan of a monitoring campaign",
        findings,
        command or f"scan(files, {call})",
        [trouble] if sound and trouble else [],
        verdict=verdict,
    )
    return findings

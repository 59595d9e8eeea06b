"""The report: the answer, its inputs and assumptions, the evidence, and last the sampler's diagnostics."""

import os
import warnings
from collections.abc import Iterable
from importlib import resources
from importlib.metadata import version
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from ..models.base import Checks, Findings, Model, crashed, replacing
from ._pictures import pictures

_CHECKS_FIGURE = "The data behind the checks."
_CHECKS_TABLE = "A check fails if the data are unlikely under the model, and the misfit changes the answer."


def write_report(
    model: Model,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    command: str | None = None,
    cautions: Iterable[str] = (),
    **question: Any,
) -> Findings:
    """Write a fitted model as one HTML page, and return what it says.

    Parameters
    ----------
    title
        The heading. By default it is the model's.
    command
        The command line that repeats the run. Without it the page gives the call of ``fit``.
    cautions
        Warnings to show under the answer, in addition to those raised while computing it.
    **question
        Passed to the model's ``findings``, such as ``load`` and ``pof`` for a fatigue curve.
    """
    verdict = model.convergence()
    checks = model.check_answer(**question)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        findings = model.findings(**question)
    raised = {str(w.message): w.category for w in caught if issubclass(w.category, UserWarning)}
    for message, category in raised.items():
        warnings.warn(message, category, stacklevel=2)
    findings = with_checks(findings, checks)
    summary = model.summary()
    summary["r_hat"] = summary["r_hat"].map("{:.3f}".format, na_action="ignore")
    call = ", ".join(f"{name}={value!r}" for name, value in model.settings.items())
    write_page(
        path,
        title or model.title,
        findings,
        command or (f"model.fit({call})" if call else "model.attach(idata)"),
        [caution for caution in (*cautions, *raised) if caution not in verdict.message + checks.message],
        verdict=verdict,
        checks=checks,
        summary=_cells(summary),
        inputs=model.describe_inputs(),
        priors=model.describe_priors(),
        scheme=model.scheme,
    )
    return findings


def with_checks(findings: Findings, checks: Checks) -> Findings:
    """The findings with the checks' table and figure, and a headline that reports a failure."""
    headline = findings.headline
    figures = dict(findings.figures)
    if crashed(checks):
        headline = f"Do not rely on this answer: the checks of the model could not be run. {headline}"
    elif checks.failed:
        reasons = "; ".join(check.name for check in checks.failed)
        headline = f"Do not rely on this answer: the model does not suit the data ({reasons}). {headline}"
    if checks.has_figure:
        figures[_CHECKS_FIGURE] = checks.plot()
    table = checks.table.rename(columns={"p_value": "p", "message": "what was seen"})
    return Findings(headline, findings.notes, findings.tables | {_CHECKS_TABLE: table}, figures)


def write_page(
    path: str | os.PathLike[str],
    title: str,
    findings: Findings,
    command: str,
    cautions: Iterable[str],
    **fit: Any,
) -> None:
    """The page itself, which also serves results that are not a fit. It closes the figures."""
    source = resources.files("strucbayes.reports").joinpath("page.html").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True).from_string(source)
    figures, font_cautions = pictures(findings.figures)
    page = template.render(
        title=title,
        findings=findings,
        cautions=list(dict.fromkeys([*cautions, *font_cautions])),
        tables={caption: _cells(table) for caption, table in findings.tables.items()},
        figures=figures,
        of_checks=(_CHECKS_FIGURE, _CHECKS_TABLE),
        command=command,
        versions={name: version(name) for name in ("strucbayes", "pymc", "arviz")},
        **fit,
    )
    with replacing(path) as temporary:
        temporary.write_text(page, encoding="utf-8")


def _cells(table: pd.DataFrame) -> list[list[str]]:
    """The header and the rows, as text."""
    table = table.reset_index(drop=not any(table.index.names), allow_duplicates=True)
    return [
        [str(name) for name in table.columns],
        *([_text(v) for v in row] for row in table.itertuples(False)),
    ]


def _text(value: Any) -> str:
    if pd.isna(value):
        return "–"
    if isinstance(value, float | np.floating):
        return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.4g}"
    return str(value)

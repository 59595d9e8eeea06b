"""The scan itself."""

import os
from collections.abc import Iterable, Mapping
from typing import Any, Literal

from ....datasets.columns import choice, warn, whole
from ...base import MisfitWarning
from ...campaign import Files, run_campaign
from ..detectors import BAYES, CONTRAST, METHODS
from ._campaign import Campaign
from ._movements import MONITOR, Movements
from ._sequences import Sequences
from ._tables import assemble


def scan(
    files: Files,
    *,
    store: str | os.PathLike[str] | None = None,
    method: str = BAYES,
    columns: str | Iterable[str] | None = None,
    time: str | Literal[False] | None = None,
    reading: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    random_seed: int = 0,
    progress: bool = True,
    covariates: str | Iterable[str] = (),
    **options: Any,
) -> Campaign:
    """Find the anomalous sequences in every sensor of every file, on Dask.

    A file that cannot be read is listed in the result, and the scan continues.
    ``strucbayes.reports.write_scan`` writes the result as the command does. In a script, call this under
    ``if __name__ == "__main__":``, since each new worker imports the script.

    Parameters
    ----------
    files
        Files, folders, or patterns such as ``"bridge/**/*.csv"``.
    store
        A folder in which each result is kept as soon as it is finished. A later scan does only what is
        new, changed or unfinished.
    method
        ``"bayes"`` for :class:`VarianceChangePoints`, or ``"lcp"``, ``"vcp"``, ``"mvcp"`` or ``"cmad"``.
        ``"monitor"`` also follows each sensor across its files, for steps and growth.
    columns
        The sensors. The default is every numeric column but the time and counters.
    time
        The column of times, if it is not found by its type or name. ``False`` takes the rows as equal steps.
    reading
        Keywords of ``read_table``, such as ``{"dayfirst": True}``.
    workers
        The number of local processes, by default one for each core. With 0 this process works alone, without
        Dask.
    scheduler
        The address of a Dask scheduler, or a cluster or client, to use instead. Its workers must see the
        files at the same paths.
    random_seed
        Every fit uses it, so results depend neither on the workers nor on the other files.
    progress
        Whether to show progress on standard error.
    covariates
        Columns such as the temperature, whose effect is taken out of every sensor.
    **options
        A detector's keywords. For ``"bayes"``: the model's ``window``, ``resolution`` and ``priors``; the
        ``threshold``, ``factor``, ``min_length`` and ``usual`` of its ``anomalous`` (``usual`` may be a
        mapping by column); and ``draws``. For ``"monitor"``: a ``limit``, which may be a mapping by column,
        with ``horizon`` and ``below`` as in :meth:`TrendChangePoints.exceedance`; and ``draws``.

    Warns
    -----
    UserWarning
        If anything failed, was skipped or needs a look. :attr:`Campaign.problems` lists it all.
    MisfitWarning
        If a record fails a check, other than a detector's ``contrast`` check. :attr:`Campaign.checks` lists
        them all.
    """
    names = [covariates] if isinstance(covariates, str) else list(covariates or ())
    seed = whole(random_seed, "random_seed", 0)
    choice(method, "method", [*METHODS, MONITOR])
    job = Movements(options, seed, names) if method == MONITOR else Sequences(method, options, seed, names)
    results = run_campaign(
        files,
        job,
        store=store,
        columns=columns,
        time=time,
        reading=reading,
        workers=workers,
        scheduler=scheduler,
        progress=progress,
    )
    settings = {**job.options, **job.question}
    if names:
        settings["covariates"] = names
    campaign = assemble(results, settings)
    if campaign.trouble:
        warn(campaign.trouble)
    checks = campaign.check()
    if any(check.name != CONTRAST for check in checks.failed):  # A detector fails that on every quiet day.
        warn(checks.message, MisfitWarning)
    return campaign

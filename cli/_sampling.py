"""How a command fits a model and writes it out."""

import warnings
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from ._options import Title
from ._output import INTERRUPTED, Invocation

if TYPE_CHECKING:
    from ..models.base import Model


@dataclass(frozen=True)
class Sampling:
    """The options of every command that fits a model."""

    sampler: Annotated[
        str,
        Option(
            metavar="NAME",
            help="auto (the fastest), paper (the paper's scheme) or pymc (PyMC's own). All sample the same "
            "posterior.",
        ),
    ] = "auto"
    draws: Annotated[int | None, Option(help="Draws kept from each chain. The default suits the model.")] = (
        None
    )
    tune: Annotated[
        int | None, Option(help="Tuning (warm-up) draws, which are discarded. The default suits the model.")
    ] = None
    chains: Annotated[int, Option(help="The number of chains.")] = 4
    seed: Annotated[int | None, Option(help="The random seed. Without it, one is drawn and reported.")] = None
    strict: Annotated[bool, Option("--strict", help="Exit with status 4 if the model fails a check.")] = False
    refit_checks: Annotated[
        bool, Option("--refit-checks", help="Also run the checks that need more fits.")
    ] = False
    title: Title = None

    def options(self) -> dict[str, Any]:
        """The keywords of ``fit``."""
        given = {name: value for name, value in asdict(self).items() if value is not None}
        del given["strict"], given["refit_checks"]
        given.pop("title", None)
        return {"random_seed": given.pop("seed", None)} | given

    def fit(self, model: "Model", out: Path | None = None) -> None:
        """Fit the model, unless it has a fit. The verdicts wait for :meth:`report`."""
        from ..models.base import ConvergenceWarning

        if model.idata is None:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", f"(?!{INTERRUPTED})", ConvergenceWarning)
                model.fit(**self.options(), check=False)

    def report(self, model: "Model", out: Path, invocation: Invocation, **question: Any) -> None:
        """Fit if need be, write report.html, fit.nc and summary.csv, and exit as the verdicts say."""
        from ..reports import write_fit

        out = invocation.results(out)
        self.fit(model, out)
        verdict = model.convergence()
        checks = model.check_answer(refit=self.refit_checks and not invocation.interrupted, **question)
        seed = ["--seed", str(model.settings["random_seed"])] if self.seed is None else []
        command = invocation.command(*seed)
        findings = write_fit(
            model, out, title=self.title, command=command, cautions=invocation.cautions, **question
        )
        invocation.finish(findings.headline, verdict.message, checks.message, *findings.notes)
        if invocation.interrupted:
            draws = model.settings["draws"]
            invocation.say(
                f"Interrupted. The results rest on the {draws:,} draws that each chain had made.", error=True
            )
            raise Exit(130)
        if self.strict and not checks:
            raise Exit(4)
        if not verdict:
            raise Exit(3)

"""How a command fits a model and writes it out."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from ._output import Invocation

if TYPE_CHECKING:
    from ..models.base import Model


@dataclass(frozen=True)
class Sampling:
    """The options of every command that fits a model."""

    sampler: Annotated[str, Option(metavar="NAME", help="auto, paper or pymc.")] = "auto"
    draws: Annotated[int | None, Option(help="Draws kept from each chain. The default suits the model.")] = (
        None
    )
    tune: Annotated[int | None, Option(help="Draws discarded first. The default suits the model.")] = None
    chains: Annotated[int, Option(help="The number of chains.")] = 4
    seed: Annotated[int | None, Option(help="The random seed. Without it, one is drawn and reported.")] = None
    strict: Annotated[bool, Option("--strict", help="Exit with 4 if the model fails a check.")] = False
    refit_checks: Annotated[
        bool, Option("--refit-checks", help="Also run the checks that need more fits.")
    ] = False

    def options(self) -> dict[str, Any]:
        """The keywords of ``fit``."""
        given = {name: value for name, value in asdict(self).items() if value is not None}
        del given["strict"], given["refit_checks"]
        return {"random_seed": given.pop("seed", None)} | given

    def fit(self, model: "Model", out: Path) -> None:
        """Fit the model, unless it has a fit, having first made sure that ``out`` can be a folder."""
        out.mkdir(parents=True, exist_ok=True)
        if model.idata is None:
            model.fit(**self.options(), check=False)
        model.check(refit=self.refit_checks)

    def report(self, model: "Model", out: Path, invocation: Invocation, **question: Any) -> None:
        """Fit if need be, write report.html, fit.nc and summary.csv, and exit as the verdicts say."""
        from ..reports import write_csv, write_report

        self.fit(model, out)
        seed = ["--seed", str(model.settings["random_seed"])] if self.seed is None else []
        command = invocation.command(*seed)
        findings = write_report(
            model, out / "report.html", command=command, cautions=invocation.cautions, **question
        )
        model.save(out / "fit.nc")
        write_csv(model.summary(), out / "summary.csv")
        verdict, checks = model.convergence(), model.check()
        for line in (findings.headline, verdict.message, checks.message, *findings.notes):
            invocation.say(line)
        invocation.say(f"Report: {out / 'report.html'}")
        if self.strict and not checks:
            raise Exit(4)
        if not verdict:
            raise Exit(3)

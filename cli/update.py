"""``strucbayes update``."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from ._options import RESULTS, Out
from ._output import Invocation
from ._reading import Reading
from ._sampling import Sampling

if TYPE_CHECKING:
    import xarray as xr

    from ..models.structure import Structure
    from ..models.updating import ModalUpdating


@dataclass(frozen=True)
class Matrices:
    """The options that describe the structure."""

    stiffness: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="A substructure's stiffness as a Matrix Market file. Repeatable."),
    ] = None
    mass: Annotated[Path | None, Option(metavar="FILE", help="The known mass, likewise.")] = None
    fixed_stiffness: Annotated[
        Path | None, Option(metavar="FILE", help="The stiffness of what is not to be updated.")
    ] = None
    mass_parts: Annotated[
        list[Path] | None, Option("--mass-part", metavar="FILE", help="A mass to update. Repeatable.")
    ] = None
    storeys: Annotated[
        list[str] | None,
        Option(
            "--storey",
            metavar="MASS:STIFFNESS",
            help="Instead of files, a storey of a shear frame. Repeat it from the ground up.",
        ),
    ] = None

    def structure(self) -> "Structure":
        from ..models import Structure

        if self.storeys and (self.stiffness or self.mass or self.fixed_stiffness or self.mass_parts):
            raise ValueError("Give the structure either by --storey or by files of matrices, not by both.")
        if self.storeys:
            masses, stiffnesses = zip(*map(_storey, self.storeys), strict=True)
            return Structure.shear_frame(masses, stiffnesses)
        if not (self.stiffness or self.mass_parts):
            raise ValueError(
                "Give the structure by --stiffness and --mass, or by --storey; or a fit by --baseline."
            )
        return Structure(
            self.stiffness, self.mass, fixed_stiffness=self.fixed_stiffness, mass_parts=self.mass_parts
        )


def command(
    invocation: Invocation,
    matrices: Matrices,
    sampling: Sampling,
    reading: Reading,
    file: Annotated[Path, Argument(help="The modes.nc of 'strucbayes modes', or a table of modes.")],
    sensors: Annotated[
        list[str] | None,
        Option(
            "--sensor",
            metavar="NAME=ROW",
            help="A sensor's row in the matrices, counted from 1, and negative if it is reversed. "
            "Repeatable. By default the sensors are the rows in order, or the baseline's.",
        ),
    ] = None,
    baseline: Annotated[
        Path | None,
        Option(metavar="FILE", help="An earlier fit.nc, against which to give the probability of damage."),
    ] = None,
    loss: Annotated[
        float | None,
        Option(metavar="SHARE", help="With --baseline, the loss of stiffness that counts. [default: 0.05]"),
    ] = None,
    priors: Annotated[str | None, Option(metavar="NAME", help="default or paper.")] = None,
    min_mac: Annotated[
        float | None, Option(help="Refuse a mode whose best match has a lower MAC. [default: 0.7]")
    ] = None,
    out: Out = RESULTS,
) -> None:
    """Update a finite-element model from modes, or compare new modes with a baseline."""
    from ..models import ModalUpdating

    modes = _modes(file, reading)
    if baseline is None:
        if loss is not None:
            raise ValueError("--loss needs --baseline, the fit.nc of the undamaged structure.")
        structure, limit = matrices.structure(), {} if min_mac is None else {"min_mac": min_mac}
        if not sensors and modes.sizes["sensor"] != structure.dofs:
            raise ValueError(
                f"The structure has {structure.dofs} DOFs. Give the row of each of the sensors "
                f"{modes['sensor'].to_numpy().tolist()} with --sensor NAME=ROW."
            )
        rows = _rows(sensors, modes, structure.dofs)
        sampling.report(ModalUpdating(structure, modes, rows, priors=priors, **limit), out, invocation)
        return
    if (
        matrices != Matrices()
        or sampling != Sampling(seed=sampling.seed)
        or (priors, min_mac) != (None, None)
    ):
        raise ValueError(
            "The baseline holds its own structure, priors and draws. With --baseline give only --sensor, "
            "--loss, --seed, --out and how to read the file."
        )
    model = _baseline(baseline)
    rows = _rows(sensors, modes, model.structure.dofs)
    question = {"new": modes, "loss": 0.05 if loss is None else loss, "sensors": rows}
    _report_damage(model, out, invocation, **question, random_seed=sampling.seed)


def _modes(path: Path, reading: Reading) -> "xr.Dataset":
    from ..models import load_modes, modes_from_table

    with path.open("rb") as stream:
        saved = path.suffix.lower() == ".nc" or stream.read(4) == b"\x89HDF"
    return load_modes(path) if saved else modes_from_table(reading.table(path))


def _storey(text: str) -> tuple[float, float]:
    try:
        mass, stiffness = map(float, text.split(":"))
    except ValueError as error:
        raise ValueError(f"--storey {text} must be a mass and a stiffness, as in 5.63:20880.") from error
    return mass, stiffness


def _rows(sensors: list[str] | None, modes: "xr.Dataset", dofs: int) -> Any:
    """The sensor × DOF matrix, with −1 for a reversed sensor."""
    from scipy import sparse

    if not sensors:
        return None
    names, rows = [str(name) for name in modes["sensor"].to_numpy()], {}
    for text in sensors:
        if not (parts := re.fullmatch(r"(.+)=\s*([+-]?[0-9]+)\s*", text)):
            raise ValueError(f"--sensor {text} must be a name and a row, as in --sensor '{names[0]}=12'.")
        name, row = parts[1].strip(), int(parts[2])
        if name not in names or name in rows:
            raise ValueError(f"The sensor {name!r} is unknown or given twice. Give each of {names} once.")
        if not 1 <= abs(row) <= dofs:
            raise ValueError(
                f"The sensor {name!r} is at row {row}, outside the model. Count the rows from 1 to {dofs}."
            )
        rows[name] = row
    if absent := [name for name in names if name not in rows]:
        raise ValueError(f"The sensor {absent[0]!r} has no row. Add --sensor '{absent[0]}=ROW'.")
    signs, columns = zip(
        *((rows[name] / abs(rows[name]), abs(rows[name]) - 1) for name in names), strict=True
    )
    return sparse.csr_array((signs, (range(len(names)), columns)), (len(names), dofs))


def _baseline(path: Path) -> "ModalUpdating":
    from ..models import ModalUpdating, load

    if not isinstance(model := load(path), ModalUpdating):
        raise ValueError(f"{path} holds a {type(model).__name__}. Give the fit.nc of 'strucbayes update'.")
    return model


def _report_damage(model: "ModalUpdating", out: Path, invocation: Invocation, **question: Any) -> None:
    """Write damage.html and damage.csv, which leave the baseline's own files alone."""
    from ..models.updating._findings import DAMAGE
    from ..reports import write_csv, write_report

    out.mkdir(parents=True, exist_ok=True)
    page = out / "damage.html"
    findings = write_report(
        model, page, command=invocation.command(), cautions=invocation.cautions, **question
    )
    write_csv(findings.tables[DAMAGE], out / "damage.csv")
    verdict = model.convergence()
    for line in (findings.headline, *findings.notes, verdict.message, f"Report: {page}"):
        invocation.say(line)
    if not verdict:
        raise Exit(3)

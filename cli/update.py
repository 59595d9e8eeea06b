"""``strucbayes update``."""

from collections.abc import Sequence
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

    from ..models.modal.structure import Structure
    from ..models.modal.updating import ModalUpdating


@dataclass(frozen=True)
class Matrices:
    """The options that describe the structure."""

    stiffness: Annotated[
        list[Path] | None,
        Option(
            metavar="FILE", help="A substructure's stiffness matrix, as an FE program exports it. Repeatable."
        ),
    ] = None
    mass: Annotated[
        Path | None, Option(metavar="FILE", help="The mass matrix that is known, and is not updated.")
    ] = None
    fixed_stiffness: Annotated[
        Path | None, Option(metavar="FILE", help="The stiffness matrix of the parts that are not updated.")
    ] = None
    mass_parts: Annotated[
        list[Path] | None, Option("--mass-part", metavar="FILE", help="A mass matrix to update. Repeatable.")
    ] = None
    whole: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Instead of --stiffness: the stiffness matrix of the whole structure as designed.",
        ),
    ] = None
    parts: Annotated[
        list[str] | None,
        Option(
            "--part",
            metavar="[NAME=]FILE",
            help="With --whole: the whole stiffness matrix, exported again with one part's modulus "
            "multiplied by --factor. Repeatable.",
        ),
    ] = None
    factor: Annotated[float | None, Option(help="The factor on the modulus in each --part. [default: 2]")] = (
        None
    )
    dofs: Annotated[
        Path | None, Option(metavar="FILE", help="The node and direction of each row of the matrices.")
    ] = None
    storeys: Annotated[
        list[str] | None,
        Option(
            "--storey",
            metavar="MASS:STIFFNESS",
            help="Instead of files, a storey of a shear frame. Repeat it from the ground up.",
        ),
    ] = None

    def named_parts(self) -> dict[str, str]:
        """The file of each --part, by its name or else its stem."""
        split = [
            text.split("=", 1) if "=" in text and not Path(text).exists() else [Path(text).stem, text]
            for text in self.parts or []
        ]
        named = dict(split)
        if len(named) < len(split):
            raise ValueError("Two of the --part files have the same name. Give each as --part NAME=FILE.")
        return named

    def structure(self) -> "Structure":
        from ..models import Structure

        if self.storeys and self != Matrices(storeys=self.storeys):
            raise ValueError("Give the structure either by --storey or by files of matrices, not by both.")
        if self.storeys:
            masses, stiffnesses = zip(*map(_storey, self.storeys), strict=True)
            return Structure.shear_frame(masses, stiffnesses)
        shared: dict[str, Any] = {"mass_parts": self.mass_parts, "dof_table": self.dofs}
        if self.whole:
            conflicting = self.stiffness or self.fixed_stiffness
        else:
            conflicting = self.parts or self.factor is not None
        if conflicting:
            raise ValueError(
                "These flags do not go together. Use --whole with --part and --factor, or --stiffness with "
                "--fixed-stiffness."
            )
        if self.whole:
            factor = 2.0 if self.factor is None else self.factor
            return Structure.from_exports(
                self.whole, self.mass, self.named_parts() or None, factor=factor, **shared
            )
        if not (self.stiffness or self.mass_parts):
            raise ValueError(
                "Give the structure by --stiffness and --mass, by --whole and --mass, or by --storey. Or "
                "give an earlier fit by --baseline."
            )
        return Structure(self.stiffness, self.mass, fixed_stiffness=self.fixed_stiffness, **shared)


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
            metavar="NAME=PLACE",
            help="Where a sensor is: NODE:DIRECTION, or its row in the matrices. Rows count from 1, and a "
            "negative row means a reversed sensor. Repeatable. By default the sensors are the rows in "
            "order, or as in the baseline.",
        ),
    ] = None,
    sensor_table: Annotated[
        Path | None,
        Option(
            "--sensors", metavar="FILE", help="Instead of --sensor: a table of sensor, node and direction."
        ),
    ] = None,
    baseline: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="The fit.nc of the undamaged structure. Give the probability of damage relative to it.",
        ),
    ] = None,
    loss: Annotated[
        float | None,
        Option(
            metavar="SHARE",
            help="With --baseline: the fraction of stiffness lost that counts as damage. [default: 0.05]",
        ),
    ] = None,
    priors: Annotated[str | None, Option(metavar="NAME", help="default or paper.")] = None,
    min_mac: Annotated[
        float | None,
        Option(
            help="Refuse a measured mode if its best match in the model has a MAC below this. [default: 0.7]"
        ),
    ] = None,
    covariates: Annotated[
        list[str] | None,
        Option(
            "--covariate",
            metavar="COLUMN",
            help="A column that the stiffness depends on, such as the temperature. Repeatable. With "
            "--baseline, the default is the baseline's covariates.",
        ),
    ] = None,
    occasion: Annotated[
        str | None,
        Option(
            metavar="COLUMN",
            help="The column that groups tests made under the same conditions. By default the column "
            "'occasion', or else the day if the table has dates.",
        ),
    ] = None,
    shared_discrepancy: Annotated[
        bool,
        Option(
            "--shared-discrepancy",
            help="Allow for a model error that is the same in every test. It widens the credible intervals.",
        ),
    ] = False,
    out: Out = RESULTS,
) -> None:
    """Update a finite-element model from modes, or compare new modes with a baseline."""
    from ..models import ModalUpdating

    if baseline is None:
        if loss is not None:
            raise ValueError("--loss needs --baseline, the fit.nc of the undamaged structure.")
        out = invocation.results(out, reads=matrices.named_parts().values())
        modes = _read_modes(file, reading, covariates, occasion)
        structure = matrices.structure()
        rows = _sensor_rows(sensors, sensor_table, modes, structure)
        limit = {} if min_mac is None else {"min_mac": min_mac}
        model = ModalUpdating(
            structure, modes, rows, priors=priors, shared_discrepancy=shared_discrepancy, **limit
        )
        sampling.report(model, out, invocation)
        return
    if (
        matrices != Matrices()
        or sampling != Sampling(seed=sampling.seed, strict=sampling.strict, title=sampling.title)
        or (priors, min_mac) != (None, None)
        or shared_discrepancy
    ):
        raise ValueError(
            "The baseline holds its own structure, priors and draws. With --baseline give only --sensor, "
            "--sensors, --covariate, --occasion, --loss, --seed, --strict, --title, --out and the options "
            "for reading the file."
        )
    out = invocation.results(out, "damage.html", "damage.csv", fit=False)
    model = _load_baseline(baseline)
    baseline_covariates = model.modes["covariate"].to_numpy().tolist() if "covariates" in model.modes else []
    modes = _read_modes(file, reading, covariates, occasion, baseline_covariates)
    rows = _sensor_rows(sensors, sensor_table, modes, model.structure)
    question = {"new": modes, "loss": 0.05 if loss is None else loss, "sensors": rows}
    _report_damage(model, out, invocation, sampling, **question, random_seed=sampling.seed)


def _read_modes(
    path: Path,
    reading: Reading,
    covariates: list[str] | None,
    occasion: str | None,
    baseline_covariates: Sequence[str] = (),
) -> "xr.Dataset":
    """Modes from a saved file or a table. A table's covariates are by default those of the baseline."""
    from ..models import load_modes, modes_from_table

    with path.open("rb") as stream:
        saved = path.suffix.lower() == ".nc" or stream.read(4) == b"\x89HDF"
    if saved and (covariates or occasion):
        raise ValueError(
            f"--covariate and --occasion name the columns of a table, but {path} is a saved file that "
            "carries its own covariates and occasions. Give those flags to 'strucbayes modes', or add the "
            "columns to its modes.csv and use that file."
        )
    if saved:
        return load_modes(path)
    table = reading.table(path)
    covariates = covariates or [name for name in baseline_covariates if name in table] or None
    return modes_from_table(table, covariates=covariates, occasion=occasion)


def _storey(text: str) -> tuple[float, float]:
    try:
        mass, stiffness = map(float, text.split(":"))
    except ValueError as error:
        raise ValueError(f"--storey {text} must be a mass and a stiffness, as in 5.63:20880.") from error
    return mass, stiffness


def _sensor_rows(
    sensors: list[str] | None, table: Path | None, modes: "xr.Dataset", structure: "Structure"
) -> Any:
    """The sensor × DOF matrix, if the flags give one."""
    from ..datasets import read_table

    names = [str(name) for name in modes["sensor"].to_numpy()]
    places = {}
    if sensors and table:
        raise ValueError("Give the sensors either by --sensor or by --sensors, not by both.")
    if table:
        frame = read_table(table)
        if not {"sensor", "node", "direction"} <= set(frame):
            raise ValueError(f"{table} must have the columns sensor, node and direction.")
        return structure.sensor_rows(frame, names)
    for text in sensors or []:
        name, _, place = (part.strip() for part in text.rpartition("="))
        if not (name and place):
            raise ValueError(f"--sensor {text} must be a name and a row or node, as in roof=12 or roof=7:z.")
        if name not in names or name in places:
            raise ValueError(f"The sensor {name!r} is unknown or given twice. Give each of {names} once.")
        structure.sensor_rows([place], [name], first=1)  # Report a bad place before a missing sensor.
        places[name] = place
    absent = [name for name in names if name not in places]
    if sensors and absent:
        raise ValueError(f"The sensor {absent[0]!r} has no row. Add --sensor '{absent[0]}=ROW'.")
    return structure.sensor_rows(places, names, first=1) if sensors else None


def _load_baseline(path: Path) -> "ModalUpdating":
    from ..models import ModalUpdating, load

    model = load(path)
    if not isinstance(model, ModalUpdating):
        raise ValueError(f"{path} holds a {type(model).__name__}. Give the fit.nc of 'strucbayes update'.")
    return model


def _report_damage(
    model: "ModalUpdating", out: Path, invocation: Invocation, sampling: Sampling, **question: Any
) -> None:
    """Write damage.html and damage.csv, which leave the baseline's own files alone."""
    from ..models.modal.updating import DAMAGE, UNEXPLAINED
    from ..reports import write_csv, write_report

    findings = write_report(
        model,
        out / "damage.html",
        title=sampling.title,
        command=invocation.command(),
        cautions=invocation.cautions,
        **question,
    )
    write_csv(findings.tables[DAMAGE], out / "damage.csv")
    verdict = model.convergence()
    checks = model.check()
    invocation.finish(findings.headline, verdict.message, checks.message, *findings.notes)
    if sampling.strict and (not checks or UNEXPLAINED in invocation.cautions):
        raise Exit(4)
    if not verdict:
        raise Exit(3)

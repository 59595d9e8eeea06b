"""The files that ``crack-counts`` and ``crack-field`` share: cracks, windows and stresses."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ._reading import Reading

if TYPE_CHECKING:
    import pandas as pd

WINDOWS_HELP = (
    "The observed areas (windows): a table of their corners in order (window, x, y, hole), or of WKT "
    "polygons (window, geometry)."
)


@dataclass(frozen=True)
class Cracks:
    """The options of both initiation commands."""

    stress: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="A table of nodes: x, y and stress, with tension positive. The stress is interpolated by "
            "kriging, and split into compression and tension.",
        ),
    ] = None
    x: Annotated[str, Option(metavar="COLUMN", help="The first coordinate.")] = "x"
    y: Annotated[str, Option(metavar="COLUMN", help="The second coordinate.")] = "y"
    specimen: Annotated[
        str | None,
        Option(metavar="COLUMN", help="The specimens' names. By default the column 'specimen', if any."),
    ] = None
    uncracked: Annotated[
        list[str] | None, Option(metavar="NAME", help="A specimen that has no cracks. Repeatable.")
    ] = None
    tolerance: Annotated[
        float,
        Option(metavar="LENGTH", help="A crack up to this far outside a window is moved to its border."),
    ] = 0.0
    unit: Annotated[
        str | None,
        Option(metavar="NAME", help="The unit of length. A file that states another is converted to it."),
    ] = None
    priors: Annotated[
        str, Option(metavar="NAME", help="The priors: default, or paper, which is for stresses in MPa.")
    ] = "default"


class CrackFiles:
    """Reads a command's files, and brings their lengths to one unit.

    Attributes
    ----------
    unit
        That of ``--unit``, or else the first that a file states. A file that states none is in this one.
    """

    def __init__(self, options: Cracks, reading: Reading) -> None:
        self._options = options
        self._reading = reading
        self.unit = options.unit

    def with_standard_names(
        self, table: "pd.DataFrame", path: Path, needed: Sequence[str], optional: Sequence[str] = ()
    ) -> "pd.DataFrame":
        """The table with these columns under the models' own names, however the file spells them."""
        from ..datasets import find_column

        chosen = {"x": self._options.x, "y": self._options.y, "specimen": self._options.specimen}
        renamed = {}
        for name in (*needed, *optional):
            spelled = chosen.get(name) or name
            # --x and --y may describe only one of the files, so the others can keep the plain names.
            if name in ("x", "y") and not has_column(table, spelled) and has_column(table, name):
                spelled = name
            if name in needed or spelled != name or has_column(table, name):
                try:
                    renamed[find_column(table, _with_any_unit(table, spelled)).name] = name
                except ValueError as error:
                    raise ValueError(f"{path}: {error}") from None
        # A column that already has one of the new names would otherwise be there twice.
        replaced = [name for name in renamed.values() if name in table and name not in renamed]
        standard = table.drop(columns=replaced).rename(columns=renamed)
        units = {new: _unit_of(table, old) for old, new in renamed.items()}
        standard.attrs = {"units": table.attrs.get("units", {}) | units}
        return standard

    def read_first(self, path: Path, needed: Sequence[str], optional: Sequence[str] = ()) -> "pd.DataFrame":
        """The command's own file. Its specimens keep their spelling, whatever their column is called."""
        reading = self._reading
        table = self.with_standard_names(reading.table(path), path, needed, optional)
        if self._options.specimen and table["specimen"].dtype.kind in "iuf":
            as_text = replace(reading, text_columns=[*(reading.text_columns or ()), self._options.specimen])
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # The first reading has given them.
                spelled = self.with_standard_names(as_text.table(path), path, ["specimen"])["specimen"]
            if not spelled.equals(table["specimen"].astype(str)):
                table["specimen"] = spelled
        return self._in_one_unit(table, path)

    def read_other(self, path: Path, needed: Sequence[str], optional: Sequence[str] = ()) -> "pd.DataFrame":
        """A second file, read without the options that describe the first one's layout."""
        reading = replace(self._reading, sheet=None, header_row=None, text_columns=None, layout=None)
        return self._in_one_unit(self.with_standard_names(reading.table(path), path, needed, optional), path)

    def read_cracks(self, path: Path) -> tuple["pd.DataFrame", list[Any]]:
        """The cracks that began under load, and the names of all specimens."""
        from ..datasets import begun_under_load

        table = self.read_first(path, ["x", "y"], ["specimen", "initial_length"])
        return begun_under_load(table, self._options.uncracked or ())

    def read_windows(self, path: Path) -> "pd.DataFrame":
        """The table of the windows' corners or polygons."""
        table = self.read_other(path, [], ["window", "geometry", "hole"])
        if "geometry" in table:
            return table
        return self._in_one_unit(self.with_standard_names(table, path, ["x", "y"]), path)

    def kriged_stress(self) -> Any:
        """Compression and tension as a function of x and y, or ``None`` without ``--stress``."""
        from ..datasets.units import conversion_factor, stated_unit
        from ..models import StressKriging

        path = self._options.stress
        if path is None:
            return None
        nodes = self.read_other(path, ["x", "y", "stress"])
        kriging = StressKriging(nodes["x"], nodes["y"], nodes["stress"])
        kriging.fit(random_seed=0, check=False)
        for check in kriging.check().failed:
            warnings.warn(f"The kriging of {path} failed a check. {check.message}", UserWarning, 2)
        # The default priors are scaled to the stresses, but the thesis's are for MPa.
        unit = stated_unit("stress", nodes.attrs) if self._options.priors == "paper" else None
        factor = conversion_factor(unit or "MPa", "MPa", f"stress in {path}")
        return lambda x, y: factor * kriging.covariates(x, y)

    def _in_one_unit(self, table: "pd.DataFrame", path: Path) -> "pd.DataFrame":
        """The table with its lengths and areas in ``unit``. What states none is in the unit of the rest."""
        import shapely

        from ..datasets.columns import numbers
        from ..datasets.readers.cracks import polygons
        from ..datasets.units import conversion_factor
        from ..models.cracks.lengths import stated_lengths

        stated = stated_lengths(table)
        if not stated:
            return table
        of_file = next(iter(stated.values()))
        self.unit = self.unit or of_file
        units = {name: stated.get(name, of_file) for name in ("x", "y", "area", "geometry") if name in table}
        table = table.copy()
        for name, unit in units.items():
            if unit == self.unit:
                continue
            factor = conversion_factor(unit, self.unit, f"{name} in {path}")
            if name == "geometry":
                shapes = polygons(table[name], "polygon").to_numpy()
                table[name] = shapely.transform(shapes, lambda xy, factor=factor: factor * xy)
            else:
                table[name] = numbers(table[name], name) * factor ** (2 if name == "area" else 1)
        table.attrs = {"units": table.attrs["units"] | dict.fromkeys(units, self.unit)}
        return table


def has_column(table: "pd.DataFrame", name: str) -> bool:
    """Whether a column has this name, whatever its case or stray spaces."""
    return name.strip().casefold() in {str(column).strip().casefold() for column in table.columns}


def _unit_of(table: "pd.DataFrame", column: Any) -> str | None:
    """The unit that a column states. For one such as "area (mm²)" that is the unit of length."""
    from ..datasets.units import stated_unit

    unsquared = re.sub(r"(\^?2|²)(?=[)\]]?$)", "", str(column))
    return stated_unit(column, table.attrs, "length") or stated_unit(unsquared, quantity="length")


def _with_any_unit(table: "pd.DataFrame", name: str) -> str:
    """The name, or if the table lacks it, that of its one column which adds a unit, as "x (mm)" does."""
    pattern = re.compile(rf"\s*{re.escape(name)}(\s*[(\[][^(\[]+|[\s_/][^\s_]+)", re.IGNORECASE)
    found = [column for column in table.columns if pattern.fullmatch(str(column))]
    found = [column for column in found if _unit_of(table, column)]
    return found[0] if len(found) == 1 and not has_column(table, name) else name

"""The table of cracks: its checks, and what it cannot identify."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from ....datasets.columns import within_limit
from ....datasets.units import conversion_factor, parse_unit, stated_unit
from ...base import as_column, choice, numbers, refuse, warn
from ..labels import find_label

COVARIATES = ["compression", "tension"]
REQUIRED = ("length", "initial_length", *COVARIATES)
LABELS = ("specimen", "region")
PLACES = ("x", "y", "x_end", "y_end")
# Fewer cracks than this cannot identify a mean and a variance.
FEW = 5
# The typical pre-crack's length over its initial length. Below this range the columns seem swapped, and
# above it the lengths seem to be in units that differ by a thousand.
_PLAUSIBLE_GROWTH = (0.5, 200)
# Each draw scores every crack, so this many take minutes.
_MAX_CRACKS = 5_000_000


@dataclass(frozen=True)
class Measured:
    """The :func:`checked` table, and its columns as the model reads them.

    Attributes
    ----------
    regions, region
        The regions that have a jump mean of their own, and each crack's position among them. The plain
        model has none, and all its cracks are at 0.
    y
        A load-crack's log length, or a pre-crack's growth in log length.
    load, stress
        Which are load-cracks, and crack × (compression, tension).
    """

    frame: pd.DataFrame
    regions: pd.Index | None
    y: np.ndarray
    load: np.ndarray
    stress: np.ndarray
    region: np.ndarray

    @classmethod
    def of(cls, frame: pd.DataFrame, regions: pd.Index | None = None) -> Self:
        """From a table that has been checked."""
        start = frame["initial_length"].to_numpy()
        load = np.isnan(start)
        region = np.zeros(len(frame)) if regions is None else regions.get_indexer(frame["region"])
        y = np.log(frame["length"].to_numpy()) - np.log(np.where(load, 1.0, start))
        stress = np.array(frame[COVARIATES], dtype=float, order="C")
        return cls(frame, regions, y, load, stress, region.astype(np.int64))


def checked(
    cracks: Any, columns: Mapping[str, Any] | None = None, unit: str = "", measured: bool = True
) -> pd.DataFrame:
    """A copy of the columns that the model uses, under their standard names.

    Lengths are converted to ``unit``, or without one to the first unit that they state. ``attrs`` gives that
    ``unit``, and ``notes`` on the columns. Cracks that are not ``measured`` yet need no ``length``.
    """
    if isinstance(cracks, Mapping):
        cracks = pd.DataFrame(cracks)
    if not isinstance(cracks, pd.DataFrame):
        raise ValueError(f"'cracks' must be a DataFrame with the columns {', '.join(map(repr, REQUIRED))}.")
    within_limit(len(cracks), _MAX_CRACKS, "cracks", "Fit a random subset of them.")
    known = (*REQUIRED, *LABELS, *PLACES)
    renamed = {choice(role, "key of 'columns'", known): name for role, name in (columns or {}).items()}
    wanted = [role for role in known if measured or role != "length"]
    given = {}
    names = {}
    for role in wanted:
        name = renamed[role] if role in renamed else _named_for(role, cracks)
        if name in cracks:
            given[role] = as_column(cracks[name], str(name))
            names[role] = name
        elif role in REQUIRED or role in renamed:
            cure = " Add it, and leave it empty for load-cracks." if name == "initial_length" else ""
            present = ", ".join(map(repr, cracks.columns))
            raise ValueError(f"There is no column {name!r}. The columns are {present}.{cure}")
    if measured and cracks.empty:
        raise ValueError("There are no cracks in the table. Give one row for each.")
    values = {role: _values(role, column) for role, column in given.items()}
    refuse(
        given["compression"],
        (values["compression"] > 0) & (values["tension"] > 0),
        f"and {given['tension'].name!r} are both above zero",
        "A crack is under either compression or tension. Put the size of its stress in one column, and 0 in "
        "the other.",
    )
    lengths = {role: names[role] for role in ("length", "initial_length") if role in names}
    unit, factors = _length_factors(lengths, cracks.attrs, unit)
    frame = pd.DataFrame(
        values | {role: values[role] * factors[role] for role in factors}, index=cracks.index
    )
    frame.attrs = {"unit": unit, "notes": _notes_on_columns(names, cracks)}
    return frame


def _named_for(role: str, cracks: pd.DataFrame) -> Any:
    """The column of that name, or else the only one that adds a unit to it, as "Length (mm)" does."""
    if role in cracks or role not in REQUIRED:
        return role
    pattern = re.compile(role.replace("_", "[ _]") + r"[\s_]*(\S+)", re.IGNORECASE)
    matches = {name: pattern.fullmatch(str(name).strip()) for name in cracks}
    found = [name for name, match in matches.items() if match and parse_unit(match[1])]
    return found[0] if len(found) == 1 else role


def _length_factors(names: Mapping[str, Any], attrs: Any, unit: str) -> tuple[str, dict[str, float]]:
    """The common unit, and by role the factor to it. A column that states no unit has the other's."""
    stated = {role: stated_unit(name, attrs, "length") for role, name in names.items()}
    first = next(filter(None, stated.values()), "")
    unit = unit or first
    factors = {}
    for role, name in names.items():
        own = stated[role] or first
        if own and parse_unit(own):
            conversion_factor(own, "mm", name)  # It refuses a unit of another quantity.
        if own and own != unit:
            factors[role] = conversion_factor(own, unit, name)
            if factors[role] != 1:
                warn(f"{name!r} is stated in {own}, and was converted to {unit}.")
    return unit, factors


def _notes_on_columns(names: Mapping[str, Any], cracks: pd.DataFrame) -> list[str]:
    """What the columns under other names were taken for, and which were left out."""
    taken = [f"{name!r} for {role}" for role, name in names.items() if name != role]
    unused = [repr(name) for name in cracks if name not in names.values()]
    notes = []
    if taken:
        notes.append(f"The columns were taken as follows: {'; '.join(taken)}.")
    if unused:
        notes.append(f"These columns were not used: {', '.join(unused)}.")
    return notes


def _values(role: str, column: pd.Series) -> np.ndarray:
    """One column's validated values. Blank text counts as missing."""
    if column.dtype.kind == "O":
        column = column.mask(np.array([isinstance(v, str) and not v.strip() for v in column], dtype=bool))
    if role in LABELS:
        refuse(column, column.isna(), "is missing", "Fill it in, or leave the whole column out.")
        mixed = pd.api.types.infer_dtype(column.to_numpy()).startswith("mixed")
        return (column.map(str) if mixed else column).to_numpy(copy=True)
    if role == "initial_length":
        values = numbers(column, role, missing=True)
        refuse(column, values <= 0, "is not positive", "It must be above zero, or empty for a load-crack.")
        return values
    values = numbers(column, role, positive=role == "length", missing=role in PLACES)
    if role in COVARIATES:
        refuse(column, values < 0, "is negative", "Give the size of the stress, without its sign.")
    return values


def labels(frame: pd.DataFrame, name: str, purpose: str) -> pd.Index:
    """The sorted values of the column of specimens or regions, which ``purpose`` needs."""
    if name not in frame:
        raise ValueError(f"{purpose} needs the column {name!r}. Add it to the cracks.")
    return pd.Index(frame[name].unique(), name=name).sort_values()


def of_specimen(frame: pd.DataFrame, specimen: Any) -> np.ndarray:
    """Which rows belong to this specimen; all of them for ``None``."""
    if specimen is None:
        return np.ones(len(frame), dtype=bool)
    known = labels(frame, "specimen", "Choosing a specimen").tolist()
    return (frame["specimen"] == find_label(specimen, known, "specimen")).to_numpy()


def all_warnings(data: Measured) -> list[str]:
    """What these cracks cannot identify, and any doubt about their units."""
    return [message for message in (*identifiability_warnings(data), unit_warning(data)) if message]


def identifiability_warnings(data: Measured) -> list[str]:
    """A message for each parameter that these cracks cannot identify."""
    load = data.load
    stress = data.stress
    messages = []
    if load.all():
        messages.append(
            "There are load-cracks only, so the data cannot identify noise_precision apart from "
            "start_precision, and can hardly tell a jump from a long starting length. The prior decides "
            "between them. Add pre-cracks, whose initial_length is known."
        )
    elif (~load).sum() < FEW:
        messages.append(
            f"With only {(~load).sum()} of the cracks being pre-cracks, the data can hardly identify "
            "noise_precision, which depends mostly on its prior."
        )
    if not load.any():
        messages.append(
            "There are pre-cracks only, so the data cannot identify start_mean and start_precision, which "
            "keep their priors. The predicted length of any new crack comes from those priors too."
        )
    elif load.sum() < FEW:
        messages.append(
            f"With only {load.sum()} of the cracks being load-cracks, the data can hardly identify "
            "start_mean and start_precision, which depend mostly on their priors."
        )
    for name, column in zip(COVARIATES, stress.T, strict=True):
        if not column.any():
            messages.append(
                f"No crack is under {name}, so the data cannot identify rate[{name}], which keeps its prior."
            )
    if _rate_confounded_with_start(load, stress):
        messages.append(
            "The load-cracks' stress does not vary, so the data can hardly identify the rate apart from "
            "start_mean. Add cracks under other stresses."
        )
    return messages


def _rate_confounded_with_start(load: np.ndarray, stress: np.ndarray) -> bool:
    """Whether every load-crack is under a constant stress that no pre-crack is under.

    Growth under such a stress shifts the load-cracks just as the mean start does.
    """
    exclusive = [column[load] for column in stress.T if column.any() and not column[~load].any()]
    if not exclusive:
        return False
    covers_all = np.sum(exclusive, axis=0).all()
    return bool(covers_all) and all(np.ptp(column[column > 0]) == 0 for column in exclusive)


def unit_warning(data: Measured) -> str:
    """A message if the two lengths seem to be swapped or in different units, or else an empty string."""
    if data.load.all():
        return ""
    growth = np.exp(np.median(data.y[~data.load]))
    lowest, highest = _PLAUSIBLE_GROWTH
    if lowest < growth < highest:
        return ""
    return (
        f"The typical pre-crack ends at {growth:.3g} times its initial length. Check that the two lengths "
        "have the same unit and are not swapped."
    )

"""The priors in force: a model's table, under the numbers and the distributions that a user gave."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pymc as pm

from ...datasets.columns import choice
from ...inference import compat
from . import _distributions
from ._distributions import PriorInWords, is_distribution, number_in_words
from ._prior_table import Prior, PriorTable

PriorsLike: TypeAlias = str | Mapping[str, Any] | None
"""What ``priors=`` takes: a preset's name, or numbers and distributions by name."""

# Draws of a user's prior, to check its support and to match hyperparameters to it.
_TRIAL_DRAWS = 1000
# How far outside an end a density is probed, as a share of that end's size or of 1.
_JUST_OUTSIDE = 1e-9


@dataclass(frozen=True)
class _Replacement:
    """A user's prior for one variable.

    ``given`` is their own object, and ``variable`` the PyMC variable that it makes. That is ``plain`` if
    it is one distribution, with no hyperpriors or transformations of its own.
    """

    given: Any
    variable: Any = None
    plain: bool = False

    @property
    def words(self) -> str:
        if isinstance(self.given, PriorInWords):
            return self.given.words
        return _distributions.in_words(self.variable) if self.plain else " ".join(str(self.given).split())

    def record(self) -> dict[str, Any]:
        family = _distributions.to_record(self.variable) if self.plain else None
        return {"words": self.words, "distribution": family}


class Priors(dict[str, Any]):
    """A model's hyperparameters by name, with its table and any priors that a user has replaced.

    As a mapping it holds numbers only, which is all that a kernel can take. Handed to a model's
    constructor as ``priors=``, it brings the replaced priors too.

    Attributes
    ----------
    rows
        Each top-level variable's prior under these numbers, by name.
    """

    def __init__(self, table: PriorTable, priors: PriorsLike = None) -> None:
        if isinstance(priors, Priors):
            priors = priors.as_given()
        given = priors if isinstance(priors, Mapping) else {}
        preset = "default" if priors is None or isinstance(priors, Mapping) else priors
        numbers = {name: value for name, value in given.items() if not is_distribution(value)}
        self.table = table
        self._distributions = {name: value for name, value in given.items() if name not in numbers}
        self._numbers = table.preset(preset)
        self._check_names(numbers)
        self._numbers = table.checked(self._numbers | numbers)
        self._set_numbers(self._numbers)
        self._replacements: dict[str, _Replacement] = {}
        # An alias is applied first, so that a variable's own name overrides it.
        for name in sorted(self._distributions, key=self.rows.__contains__):
            for row in self._rows_called(name):
                self._replace(row, self._distributions[name])

    @property
    def replaced(self) -> list[str]:
        """The variables whose priors are the user's own."""
        return [name for name in self.rows if name in self._replacements]

    @property
    def nonstandard(self) -> list[str]:
        """The variables whose priors the hand-written steps do not know: replaced, or with stand-ins."""
        stand_ins = self._stand_ins()
        return [name for name in self.rows if name in self._replacements or name in stand_ins]

    @property
    def lost(self) -> list[str]:
        """The replaced priors of which only the words are left."""
        return [name for name in self.replaced if self._replacements[name].variable is None]

    def family(self, name: str) -> Any:
        """The class of a variable's prior, or ``None`` if a user's prior is not one of PyMC's own."""
        if name not in self._replacements:
            return self.rows[name].family
        replacement = self._replacements[name]
        return _distributions.family_of(replacement.variable) if replacement.plain else None

    def as_given(self) -> dict[str, Any]:
        """The mapping of numbers and distributions that gives these priors again."""
        return deepcopy(self._numbers) | self._distributions

    def standard(self) -> "Priors":
        """The same numbers with no prior replaced, which is what the hand-written steps sample."""
        numbers = dict(self)
        for stand_ins in self._stand_ins().values():
            numbers |= stand_ins
        return Priors(self.table, numbers)

    def allows(self, name: str, value: Any) -> bool:
        """Whether a value, which suits the table's prior, is known to suit the prior in force."""
        replacement = self._replacements.get(name)
        if replacement is None:
            return True
        if not replacement.plain or _distributions.model_parents(replacement.variable):
            return False
        log_density = _distributions.log_density(replacement.variable, value)
        return log_density is not None and bool(np.isfinite(log_density).all())

    def standing_alone(self) -> dict[str, Any]:
        """:meth:`as_given`, with only the words of a prior that depends on an enclosing model's variables."""
        given = deepcopy(self._numbers)
        for name, replacement in self._replacements.items():
            is_bound = replacement.plain and _distributions.model_parents(replacement.variable)
            given[name] = PriorInWords(replacement.words) if is_bound else replacement.given
        return given

    def declare(self, name: str) -> Any:
        """Declare that variable in the open model, and return it. One that is held constant is a number."""
        row = self.rows[name]
        model = pm.modelcontext(None)
        model.add_coords(dict(row.dims))
        dims = tuple(row.dims) or None
        replacement = self._replacements.get(name)
        if replacement is None or replacement.variable is None:
            if row.family is None:
                return np.float64(row.parameters["value"])
            return row.family(name, **row.keywords(model), dims=dims, **row.options)
        if not replacement.plain:
            return replacement.given.create_variable(name)
        for parent in _distributions.model_parents(replacement.variable):
            if parent not in model.root.basic_RVs:
                raise ValueError(
                    f"The prior of {name!r} depends on {parent.name!r}, a variable of another model. Pass "
                    "that prior to embed(), called inside the other model's `with` block."
                )
        variable = _distributions.resized(replacement.variable, row.shape)
        transform = compat.transform_for(variable, row.support.lower, row.support.upper)
        return model.register_rv(variable, name, dims=dims, default_transform=transform)

    def describe(self) -> list[str]:
        """The priors in words, a line each."""
        lines = []
        for name, row in self.rows.items():
            law = f"~ {self._replacements[name].words}" if name in self._replacements else row.in_words()
            lines.append(f"{name} {law}: {row.meaning}.")
        for name, hyperparameter in self.table.hyperparameters.items():
            if hyperparameter.meaning:
                lines.append(f"{name} = {number_in_words(self[name])}: {hyperparameter.meaning}.")
        return lines

    def density(self, name: str, values: np.ndarray) -> np.ndarray | None:
        """The prior density of each element of a variable, as values × the variable's shape.

        It is ``None`` where the prior is improper, multivariate, or depends on other variables.
        """
        distribution = self._marginal(name)
        if distribution is None or _distributions.draw(distribution, 1) is None:
            return None
        grid = np.multiply.outer(values, np.ones(self.rows[name].shape))
        log_density = _distributions.log_density(distribution, grid)
        return None if log_density is None else np.exp(log_density)

    def draw(self, name: str, count: int) -> np.ndarray | None:
        """Draws from a variable's prior, the same on every call. ``None`` where :meth:`density` is."""
        distribution = self._marginal(name)
        return None if distribution is None else _distributions.draw(distribution, count)

    def log_ratio(self, name: str, values: np.ndarray) -> np.ndarray:
        """log(replaced prior / table's prior) of each element, for a prior that :meth:`draw` serves."""
        replaced: Any = _distributions.log_density(self._marginal(name), values)
        return replaced - _distributions.log_density(self.standard()._marginal(name), values)

    def uncovered_ends(self, name: str) -> list[np.ndarray]:
        """The ends of the table's prior for a variable beyond which the user's prior goes on."""
        row = self.rows[name]
        return _open_ends(self._replacements[name].variable, row.shape, *row.ends)

    def to_record(self) -> dict[str, Any]:
        """Numbers, and each replaced prior by its family and numbers or else in words."""
        numbers = {name: value for name, value in self._numbers.items() if name not in self._distributions}
        replaced = {name: self._replacements[name].record() for name in self.replaced}
        return {"numbers": numbers, "replaced": replaced}

    @staticmethod
    def from_record(record: Mapping[str, Any]) -> dict[str, Any]:
        """What to give as ``priors=`` to have the priors of :meth:`to_record` again."""
        given = dict(record["numbers"])
        for name, stored in record["replaced"].items():
            rebuilt = stored["distribution"] and _distributions.from_record(stored["distribution"])
            given[name] = PriorInWords(stored["words"]) if rebuilt is None else rebuilt
        return given

    def __reduce__(self) -> tuple[Any, ...]:
        # A user's distribution need not pickle, but its record does.
        return _unpickled, (self.table, self.to_record())

    def __deepcopy__(self, memo: Any) -> "Priors":
        return Priors(self.table, self)

    def _set_numbers(self, numbers: Mapping[str, Any]) -> None:
        self.update(numbers)
        self.rows = {row.name: row for row in self.table.priors(self)}

    def _stand_ins(self) -> Mapping[str, Mapping[str, Any]]:
        return self.table.stand_ins(self) if self.table.stand_ins else {}

    def _check_names(self, numbers: Mapping[str, Any]) -> None:
        for name in numbers:
            if name not in self._numbers and name in {row.name for row in self.table.priors(self._numbers)}:
                raise ValueError(
                    f"{name!r} is a variable, so its prior must be a distribution such as pm.Normal.dist(). "
                    f"A number can set only the hyperparameters {', '.join(map(repr, self._numbers))}."
                )
            choice(name, "hyperparameter", self._numbers)

    def _rows_called(self, name: str) -> list[Prior]:
        known = dict.fromkeys([*self.rows, *(row.alias for row in self.rows.values() if row.alias)])
        if name not in known:
            raise ValueError(
                f"A distribution replaces the prior of a top-level variable, and {name!r} is not one. "
                f"Choose from {', '.join(map(repr, known))}."
            )
        return [row for row in self.rows.values() if name in (row.name, row.alias)]

    def _replace(self, row: Prior, given: Any) -> None:
        if isinstance(given, PriorInWords):
            self._replacements[row.name] = _Replacement(given)
            return
        variable, plain = _distributions.build(given, row.name, row.dims)
        _check_shape(row, variable, plain)
        if plain:
            variable = _distributions.resized(variable, row.shape)
        draws = _distributions.draw(variable, _TRIAL_DRAWS)
        _check_support(row, variable, draws)
        self._replacements[row.name] = _Replacement(given, variable, plain)
        if row.match is not None and draws is not None:
            self._set_numbers(self.table.checked(dict(self) | dict(row.match(draws))))

    def _marginal(self, name: str) -> Any:
        """A variable's prior, if each of its elements has one that stands alone."""
        row = self.rows[name]
        if name in self._replacements:
            replacement = self._replacements[name]
            if not replacement.plain or _distributions.model_parents(replacement.variable):
                return None
            distribution = replacement.variable
        elif row.family is None or row.is_conditional:
            return None
        else:
            distribution = row.family.dist(**row.keywords({}))
        return distribution if distribution.owner.op.ndim_supp == 0 else None


def same_priors(one: Any, other: Any) -> bool:
    """Whether two sets of priors have the same names, numbers and distributions."""
    if isinstance(one, Mapping) and isinstance(other, Mapping):
        return one.keys() == other.keys() and all(same_priors(one[name], other[name]) for name in one)
    if is_distribution(one) or is_distribution(other):
        return one is other
    return one is other or bool(np.array_equal(np.asarray(one, object), np.asarray(other, object)))


def editable(priors: Any) -> Any:
    """A copy that a user may change in place. Distributions are shared, since they are never changed."""
    if isinstance(priors, Priors):
        return priors.as_given()
    if isinstance(priors, Mapping):
        return {name: value if is_distribution(value) else deepcopy(value) for name, value in priors.items()}
    return deepcopy(priors)


def standing_alone(priors: Any) -> Any:
    """The priors of a block, as the model can have them by itself."""
    return priors.standing_alone() if isinstance(priors, Priors) else editable(priors)


def _unpickled(table: PriorTable, record: Mapping[str, Any]) -> Priors:
    return Priors(table, Priors.from_record(record))


def _check_shape(row: Prior, variable: Any, plain: bool) -> None:
    shape = _distributions.shape_of(variable)
    fits = shape == row.shape
    if plain and len(shape) <= len(row.shape):
        # The distribution is repeated along missing axes, and along its own independent axes of length 1.
        independent = len(shape) - variable.owner.op.ndim_supp
        needed = row.shape[len(row.shape) - len(shape) :]
        fits = all(
            have == need or (have == 1 and axis < independent)
            for axis, (have, need) in enumerate(zip(shape, needed, strict=True))
        )
    if not fits:
        needs = f"has the shape {row.shape}, along {list(row.dims)}" if row.dims else "is one number"
        raise ValueError(f"The prior of {row.name!r} has the shape {shape}, but that variable {needs}.")


def _check_support(row: Prior, variable: Any, draws: np.ndarray | None) -> None:
    support = row.support
    if not variable.dtype.startswith("float"):
        raise ValueError(f"The prior of {row.name!r} is discrete, but that variable is continuous.")
    strays = draws is not None and not support.holds(np.nan_to_num(draws, nan=np.inf), ends=True)
    if not strays and compat.is_random(variable) and not support.simplex:
        strays = bool(_open_ends(variable, row.shape, support.lower, support.upper))
    if strays:
        cure = "Use a Dirichlet." if support.simplex else "Choose another family, or use pm.Truncated.dist()."
        raise ValueError(
            f"The support of the prior of {row.name!r} is too wide: that variable is {row.meaning}, and must "
            f"be {support.words}. {cure}"
        )


def _open_ends(distribution: Any, shape: tuple[int, ...], lower: Any, upper: Any) -> list[np.ndarray]:
    """Those of two ends just beyond which a distribution still has density."""
    found = []
    for end, outwards in ((lower, -1), (upper, 1)):
        end = np.full(shape, end, dtype=float)
        if np.isfinite(end).all():
            beyond = end + outwards * _JUST_OUTSIDE * np.maximum(np.abs(end), 1)
            log_density = _distributions.log_density(distribution, beyond)
            if log_density is not None and np.isfinite(log_density).any():
                found.append(end)
    return found

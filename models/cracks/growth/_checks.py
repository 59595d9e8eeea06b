"""Whether the cracks grow and jump as the model says, under every stress and in every specimen."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import scipy
from scipy.special import ndtri, rel_entr

from ...base import FAILED, PASSED, Check, Priors, credible_band
from ._answers import Fit
from ._data import COVARIATES, FEW, Measured, unit_warning

# Draws that a residual is averaged over. It varies little from one to the next.
_DRAWS = 16
# With fewer cracks, the groups are too small for χ² tests.
_MIN_CRACKS = 20
# Groups of stress for each kind of crack, at most, so that each stays large enough to show a gap.
_MAX_STRESS_GROUPS = 8
# The significance level of each test. Seven of them share a false-alarm rate of about 4 %.
_LEVEL = 0.006
# A group's χ² must pass this, which is two standard errors, before its gap can count.
_MIN_CHI_SQUARE = 4
# A group's mean residual matters from this many sds, which raise a 1 % tail to 1.7 %,
_MEAN_SHIFT = 0.2
# if it is also this much in log length: a smaller error in length changes no decision.
_LOG_LENGTH_SHIFT = 0.03
# A count matters if it is wrong by this factor, since the probability of failure scales with it.
_COUNT_RATIO = 1.5
# An sd matters if it is wrong by this factor, at which a 95 % interval covers 88 %,
_SD_RATIO = 1.25
# and by this much in log length, so that its three-sd point moves by _LOG_LENGTH_SHIFT.
_SD_SHIFT = 0.01
# The least variance that probabilities of a jump are credited with, relative to that of counts. Their own
# variance is unreliable where jumps are hard to see.
_MIN_DISPERSION = 0.4
# The predictive quantiles between which cracks are counted. The tails, which set the risk, get narrow bins.
_BIN_EDGES = np.array([0, 0.002, 0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99, 0.998, 1])
# Cracks expected in a tail bin, at least, for the χ² approximation to hold.
_MIN_EXPECTED = 4
# A rate is limited by a bound if its mean is within this many sds of it.
_BOUND_SDS = 2
# The bound holds it back if the mean is also within this share of the prior's range. A rate that the data
# leave open reaches the bound too, but its mean is in the middle.
_BOUND_SHARE = 0.2
# The probability of a jump is not identified if its 95 % interval covers this much of its range.
_MAX_INTERVAL_WIDTH = 0.5
# Keeps a probability off 0 and 1, so that its normal score is finite.
_EPSILON = 1e-15

_STRESS_ADVICE = (
    "Growth is not proportional to the stress, and the model reads the excess as jumps. The share of jumps "
    "is then wrong, and the probability of failure is too low where cracks are longer than predicted. Fit a "
    "narrower range of stress, or give the stress above a threshold. CrackPropagation fits cracks that are "
    "measured repeatedly."
)
_SPECIMEN_ADVICE = (
    "The specimens differ, so predictions for a new specimen are less certain than the model says, and a "
    "small probability of failure is too low. Fit the unusual specimen alone: see leave_one_specimen_out(). "
    "CrackPropagation lets specimens differ, if each crack is measured repeatedly."
)


def residuals(fit: Fit) -> pd.DataFrame:
    """A row for each crack.

    ``z`` is its quantile residual, which is standard normal under the model. ``chance`` is its probability of
    a jump, ``sd`` its predictive sd without one, ``stress`` is signed, and ``group`` is its group of stress.
    """
    fit = fit.thinned(_DRAWS)
    data = fit.data
    predictive = fit.predictive()
    table = pd.DataFrame(
        {
            "z": _normal_score(predictive.cdf(data.y).mean(axis=0)),
            "chance": fit.chances(),
            "sd": np.sqrt(predictive.variance.mean(axis=0)),
            "load": data.load,
            "stress": data.stress[:, 1] - data.stress[:, 0],
        }
    )
    if "specimen" in data.frame:
        table["specimen"] = data.frame["specimen"].to_numpy()
    table["group"] = _stress_groups(data.load, table["stress"].to_numpy())
    return table


def checks(fit: Fit, table: pd.DataFrame, priors: Priors) -> list[Check]:
    """The checks, from the ``table`` of :func:`residuals`."""
    bounds = _replaced_rate_bounds if "rate" in priors.replaced else _rate_bounds
    general = [_units(fit.data), bounds(fit, priors), _number_of_jumps(fit)]
    if len(table) < _MIN_CRACKS:
        return [
            Check.cannot_tell("residuals", f"{len(table)} cracks are too few to test the model."),
            *general,
        ]
    return [*_by_stress(table), *_by_specimen(table), _shape(table), _outlier(table, fit.data), *general]


def _by_stress(table: pd.DataFrame) -> list[Check]:
    if table.groupby("load")["group"].nunique().max() < 2:
        return [Check.cannot_tell("growth against stress", "Too few cracks differ in their stress.")]
    groups = _Groups.of(table, table["group"], _describe_stress)
    return [
        _growth("growth against stress", groups, _STRESS_ADVICE),
        _jumps("jumps against stress", groups, _STRESS_ADVICE),
        _scatter(groups),
    ]


def _by_specimen(table: pd.DataFrame) -> list[Check]:
    if "specimen" not in table or table["specimen"].nunique() < 2:
        return [Check.cannot_tell("specimens", "It takes two specimens to see whether they differ.")]
    codes = pd.factorize(table["specimen"])[0]
    specimens = _Groups.of(table, codes, _describe_specimen)
    specimens_by_kind = _Groups.of(table, 2 * codes + table["load"], _describe_specimen)
    return [
        _growth("growth by specimen", specimens_by_kind, _SPECIMEN_ADVICE),
        _jumps("jumps by specimen", specimens, _SPECIMEN_ADVICE),
    ]


class _Groups(NamedTuple):
    """The number of cracks in each group, and the group's means of the columns of :func:`residuals`.

    ``chance_variance`` is the variance of ``chance`` among all cracks of the same kind. ``describe`` names
    the group at a position, for a message.
    """

    size: np.ndarray
    z: np.ndarray
    z_squared: np.ndarray
    chance: np.ndarray
    chance_variance: np.ndarray
    sd: np.ndarray
    describe: Callable[[int], str]

    @classmethod
    def of(cls, table: pd.DataFrame, keys: Any, describe_rows: Callable[[pd.DataFrame], str]) -> Self:
        codes = pd.factorize(keys)[0]
        size = np.bincount(codes)

        def mean(values: Any) -> np.ndarray:
            return np.bincount(codes, values) / size

        return cls(
            size=size,
            z=mean(table["z"]),
            z_squared=mean(table["z"] ** 2),
            chance=mean(table["chance"]),
            chance_variance=mean(table.groupby("load")["chance"].transform("var", ddof=0)),
            sd=mean(table["sd"]),
            describe=lambda k: f"the {size[k]:,} {describe_rows(table[codes == k])}",
        )


def _describe_kind(rows: pd.DataFrame) -> str:
    if rows["load"].all():
        return "load-cracks"
    return "cracks" if rows["load"].any() else "pre-cracks"


def _describe_stress(rows: pd.DataFrame) -> str:
    low = rows["stress"].min()
    high = rows["stress"].max()
    if low < 0 < high:
        return f"{_describe_kind(rows)} between a compression of {-low:.3g} and a tension of {high:.3g}"
    smaller, larger = (f"{end:.3g}" for end in sorted(np.abs([low, high])))
    span = smaller if smaller == larger else f"{smaller} to {larger}"
    return f"{_describe_kind(rows)} under a {'compression' if low < 0 else 'tension'} of {span}"


def _describe_specimen(rows: pd.DataFrame) -> str:
    return f"{_describe_kind(rows)} of specimen {rows['specimen'].iloc[0]}"


def _stress_groups(load: np.ndarray, stress: np.ndarray) -> np.ndarray:
    """Labels that split each kind of crack by stress into groups of about equal size. Ties stay together."""
    groups = np.zeros(len(load), dtype=int)
    for kind in np.unique(load):
        values = stress[load == kind]
        # With √(n / 5) groups, both their number and their size grow with the data.
        count = np.clip(np.sqrt(len(values) / 5).astype(int), 1, _MAX_STRESS_GROUPS)
        quantiles = (scipy.stats.rankdata(values) - 0.5) / len(values)
        groups[load == kind] = _MAX_STRESS_GROUPS * kind + (count * quantiles).astype(int)
    return groups


def _normal_score(probability: np.ndarray) -> np.ndarray:
    return ndtri(probability.clip(_EPSILON, 1 - _EPSILON))


def _differ(first: Any, second: Any, factor: float) -> np.ndarray:
    """Whether either is more than ``factor`` times the other."""
    return (first > factor * second) | (second > factor * first)


def _chi_square_check(
    name: str,
    terms: np.ndarray,
    matters: np.ndarray,
    seen: Callable[[int], str],
    advice: str,
    fitted: int = 0,
) -> Check:
    """A χ² test of the sum of the groups' ``terms``, with ``fitted`` degrees of freedom lost.

    The message is about the group with the largest term among those whose gap ``matters``.
    """
    matters = matters & (terms > _MIN_CHI_SQUARE)
    worst = np.lexsort((-terms, ~matters))[0]
    p_value = scipy.stats.chi2.sf(terms.sum(), max(len(terms) - fitted, 1))
    return Check.judge(name, p_value, matters=matters[worst], seen=seen(worst), advice=advice, level=_LEVEL)


def _growth(name: str, groups: _Groups, advice: str) -> Check:
    """Whether each group's mean residual is zero."""
    shift = np.abs(groups.z)

    def seen(k: int) -> str:
        direction = "longer" if groups.z[k] > 0 else "shorter"
        gap = f"{shift[k]:.2f} standard deviations {direction}"
        return f"On average {groups.describe(k)} are {gap} than predicted."

    matters = (shift > _MEAN_SHIFT) & (shift * groups.sd > _LOG_LENGTH_SHIFT)
    return _chi_square_check(name, groups.size * shift**2, matters, seen, advice, fitted=1)


def _jumps(name: str, groups: _Groups, advice: str) -> Check:
    """A quasi-binomial test of equal shares, since probabilities vary less than counts of the same mean."""
    share = groups.chance
    overall = np.clip(np.average(share, weights=groups.size), 1e-12, 1 - 1e-12)
    deviance = 2 * groups.size * (rel_entr(share, overall) + rel_entr(np.maximum(1 - share, 0), 1 - overall))
    dispersion = (groups.chance_variance / (overall * (1 - overall))).clip(_MIN_DISPERSION, 1)

    def seen(k: int) -> str:
        return (
            f"Of {groups.describe(k)}, {100 * share[k]:.3g} % seem to jump, against {100 * overall:.3g} % "
            "of all cracks."
        )

    matters = _differ(share, overall, _COUNT_RATIO)
    return _chi_square_check(name, deviance / dispersion, matters, seen, advice, fitted=1)


def _scatter(groups: _Groups) -> Check:
    """Whether each group's residuals have unit variance."""
    ratio = np.sqrt(groups.z_squared)
    scores = _normal_score(scipy.stats.chi2.cdf(groups.size * groups.z_squared, groups.size))

    def seen(k: int) -> str:
        return f"The residuals of {groups.describe(k)} are {ratio[k]:.2f} times as large as predicted."

    matters = _differ(ratio, 1, _SD_RATIO) & (np.abs(ratio - 1) * groups.sd > _SD_SHIFT)
    advice = (
        "The model has one scatter for all stresses, so the probability of failure is too low where the "
        "scatter is large. Fit a narrower range of stress."
    )
    return _chi_square_check("scatter against stress", scores**2, matters, seen, advice)


def _shape(table: pd.DataFrame) -> Check:
    """A G-test of the counts between quantiles of the predictive distribution, for each kind of crack."""
    bins = []
    for _, rows in table.groupby("load"):
        in_tail = len(rows) * np.minimum(_BIN_EDGES, 1 - _BIN_EDGES)
        edges = _BIN_EDGES[(in_tail >= _MIN_EXPECTED) | (in_tail == 0)]
        counts = np.bincount(np.searchsorted(ndtri(edges[1:-1]), rows["z"]), minlength=len(edges) - 1)
        for low, high, count in zip(edges[:-1], edges[1:], counts, strict=True):
            bins.append((_describe_kind(rows), low, high, count, len(rows) * (high - low)))
    kinds, lows, highs, observed, expected = map(np.array, zip(*bins, strict=True))

    def seen(k: int) -> str:
        return (
            f"{observed[k]:,} {kinds[k]} lie between the {100 * lows[k]:g} % and {100 * highs[k]:g} % "
            f"quantiles of their predicted lengths, where {expected[k]:,.0f} are expected."
        )

    deviance = 2 * (rel_entr(observed, expected) - observed + expected)
    matters = _differ(observed, expected, _COUNT_RATIO)
    advice = (
        "The lengths are not log-normal with log-normal jumps, so the probability of failure may be too "
        "high or too low. Look for cracks of two populations, or for a detection limit."
    )
    return _chi_square_check("shape of the lengths", deviance, matters, seen, advice, fitted=len(set(kinds)))


def _outlier(table: pd.DataFrame, data: Measured) -> Check:
    """The largest residual, with Bonferroni's correction. It has no threshold of size, so a lower level."""
    z = table["z"].to_numpy()
    worst = np.abs(z).argmax()
    return Check.judge(
        "outlying cracks",
        min(2 * len(z) * scipy.stats.norm.sf(abs(z[worst])), 1),
        matters=True,
        seen=f"The crack in row {data.frame.index[worst]}, of length "
        f"{data.frame['length'].iloc[worst]:.6g}, lies furthest from its prediction, with a "
        f"standardised residual of {z[worst]:.1f}.",
        advice="An outlying crack widens the fitted distribution of jumps, on which the probability of "
        "failure depends. Check that crack's lengths and their unit.",
        level=_LEVEL / 3,
    )


def _units(data: Measured) -> Check:
    message = unit_warning(data)
    if message:
        return Check(
            "units of length",
            FAILED,
            message,
            "Until the lengths are corrected, the fitted growth and jumps are meaningless.",
        )
    return Check("units of length", PASSED, "The two lengths appear to be in the same unit.")


def _replaced_rate_bounds(fit: Fit, priors: Priors) -> Check:
    """Whether a user's own prior rules out the rates just above the posterior, which would be unsafe."""
    name = "bounds of the rates"
    rates = fit.theta[:, :2]
    density = priors.density("rate", rates.mean(axis=0) + _BOUND_SDS * rates.std(axis=0))
    if density is None:
        return Check.cannot_tell(
            name, "The rates' prior has no density of its own, so its bounds are unknown."
        )
    for k, covariate in enumerate(COVARIATES):
        if density[k, k] == 0 and fit.data.stress[:, k].any():
            why = f"rate[{covariate}] is close to the upper bound of your prior, which may limit the growth."
            return Check.cannot_tell(name, why)
    return Check(name, PASSED, "Neither rate is close to an upper bound of its prior.")


def _rate_bounds(fit: Fit, priors: Priors) -> Check:
    """Whether a bound of its uniform prior holds a rate back."""
    name = "bounds of the rates"
    bounds = np.column_stack([priors["rate_lower"], priors["rate_upper"]])
    pressing = []
    for k, covariate in enumerate(COVARIATES):
        draws = fit.theta[:, k]
        for key, bound in zip(("rate_lower", "rate_upper"), bounds[k], strict=True):
            gap = abs(draws.mean() - bound)
            # A bound of zero says that stress heals no crack, which is no fault.
            if bound != 0 and fit.data.stress[:, k].any() and gap < _BOUND_SDS * draws.std():
                seen = f"rate[{covariate}] is close to its prior's bound of {bound:.3g}."
                pressing.append(
                    (gap / np.ptp(bounds[k]), seen, f"The prior limits the growth. Widen {key!r}.")
                )
    if not pressing:
        return Check(name, PASSED, "Neither rate is limited by a bound of its prior.")
    relative_gap, seen, advice = min(pressing)
    if relative_gap < _BOUND_SHARE:
        return Check(name, FAILED, seen, advice)
    return Check.cannot_tell(name, f"{seen} {advice}")


def _number_of_jumps(fit: Fit) -> Check:
    """Whether enough cracks jumped to identify the jumps' distribution."""
    name = "number of jumps"
    probability = credible_band(fit.scalars()["jump_probability"])
    jumps = probability.median * len(fit.data.y)
    if probability.upper - probability.lower > _MAX_INTERVAL_WIDTH:
        why = (
            "The data cannot identify which cracks jumped: jump_probability may be anything from "
            f"{probability.lower:.2g} to {probability.upper:.2g}. The predicted jumps, and so the longest "
            "cracks, follow the prior."
        )
    elif jumps < FEW:
        why = (
            f"Fewer than {FEW} cracks seem to have jumped, too few to identify jump_mean and "
            "jump_precision. The predicted jumps, and so the longest cracks, depend on the prior."
        )
    elif fit.data.regions is not None and jumps < len(fit.data.regions):
        why = (
            "There is less than one jump for each region, so the data can hardly identify jump_spread apart "
            "from jump_precision."
        )
    else:
        return Check(name, PASSED, f"About {jumps:,.0f} cracks jumped, enough to describe the jumps.")
    return Check.cannot_tell(name, why)

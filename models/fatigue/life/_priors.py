"""The uncertainties that the record and the curve do not give."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm

from ...base import POSITIVE, Hyperparameter, Prior, Priors, PriorsLike, PriorTable, Support
from ._calendar import Coverage
from ._data import Detail

# The coefficients of variation of the JCSS Probabilistic Model Code, for welded steel.
_MINER_CV = 0.3
_STRESS_CV = 0.1
# The same code's for a stress concentration factor.
_SCF_CV = 0.2
# Under a spectrum, composites and unwelded metals fail at sums from a tenth to over 1. This log-normal has
# 90 % of its mass from 0.09 to 1.4. It is a judgement.
_OTHER_MINER_MEAN = 0.5
_OTHER_MINER_CV = 1.0
_CV = Support("from 0 to 1, as in 0.1 for 10 %", 0, 1, closed=True)
# The normal score at which a prior's most extreme trial draw is put, so that a matched log-normal covers it.
_EXTREME_SCORE = 3


def table(
    *, weld: bool = True, scf: bool = False, unseen_median: float = 1, unseen_sd: float = 0
) -> PriorTable:
    """The priors of a remaining life.

    Parameters
    ----------
    weld, scf
        Whether the welds' Miner sum applies, and whether the stress includes a concentration factor.
    unseen_median, unseen_sd
        The median of the factor for the times that the record did not see, and the sd of its logarithm.
    """
    with_scf = float(np.sqrt((1 + _STRESS_CV**2) * (1 + _SCF_CV**2) - 1))
    hyperparameters = {
        "miner_cv": Hyperparameter(_MINER_CV if weld else _OTHER_MINER_CV, _CV),
        "stress_cv": Hyperparameter(with_scf if scf else _STRESS_CV, _CV),
        "rate_shape": Hyperparameter(0.5),
        "bunching_sd": Hyperparameter(1.0),
        "miner_mean": Hyperparameter(1.0 if weld else _OTHER_MINER_MEAN),
        "unseen_median": Hyperparameter(unseen_median),
        "unseen_sd": Hyperparameter(unseen_sd, Support("from 0 to 2", 0, 2, closed=True)),
    }
    return PriorTable(hyperparameters, _rows)


def resolved(detail: Detail, coverage: Coverage, priors: PriorsLike, **keywords: float | None) -> Priors:
    """The priors for this record and curve, with the hyperparameters that came as keywords."""
    stated = {name: value for name, value in keywords.items() if value is not None}
    named = {*stated, *(priors if isinstance(priors, Mapping) else ())}
    defaults = table(
        weld=detail.may_be_weld or detail.is_constant_amplitude or "miner_cv" in named,
        scf=detail.spectrum.counting.scf != 1,
        unseen_median=coverage.correction,
        unseen_sd=coverage.sd,
    )
    return Priors(defaults, Priors(defaults, priors).as_given() | stated if stated else priors)


def has_own_miner_sum(priors: Priors) -> bool:
    """Whether Miner's sum at failure is the user's: neither the welds' mean, nor the default for the rest."""
    moments = priors["miner_mean"], priors["miner_cv"]
    return "miner" in priors.replaced or (moments[0] != 1 and moments != (_OTHER_MINER_MEAN, _OTHER_MINER_CV))


def factors(priors: Mapping[str, Any]) -> dict[str, tuple[float, float]]:
    """The mean and sd of the logarithm of each log-normal factor, by its variable's name."""
    return {
        "miner": log_normal(priors["miner_cv"], priors["miner_mean"]),
        "stress_factor": log_normal(priors["stress_cv"]),
        "unseen": (float(np.log(priors["unseen_median"])), priors["unseen_sd"]),
    }


def log_normal(cv: float, mean: float = 1) -> tuple[float, float]:
    """The mean and sd of the logarithm of a factor with that coefficient of variation and mean."""
    variance = float(np.log1p(cv**2))
    return float(np.log(mean)) - variance / 2, variance**0.5


def _rows(h: Mapping[str, Any]) -> list[Prior]:
    moments = factors(h)

    def factor(name: str, meaning: str, match: Any) -> Prior:
        mu, sigma = moments[name]
        if not sigma:
            return Prior(name, meaning, None, {"value": np.exp(mu)}, POSITIVE, match=match)
        return Prior(name, meaning, pm.LogNormal, {"mu": mu, "sigma": sigma}, POSITIVE, match=match)

    return [
        Prior(
            "rate",
            "the mean damage rate at times like those recorded, divided by the recorded rate",
            pm.InverseGamma,
            {"alpha": h["rate_shape"], "beta": h["rate_shape"]},
            POSITIVE,
        ),
        Prior(
            "bunching",
            "the overdispersion of damage in time, which is 1 for independent cycles",
            pm.LogNormal,
            {"mu": 0, "sigma": h["bunching_sd"]},
            POSITIVE,
        ),
        factor("miner", "Miner's sum at failure", _match_miner),
        factor("stress_factor", "the true stress divided by the recorded stress", _match_stress),
        factor(
            "unseen", "the factor on the rate for hours, days, seasons and loads not recorded", _match_unseen
        ),
    ]


def _covering_cv(deviations: np.ndarray) -> float:
    """The coefficient of variation of a log-normal that covers these deviations, at most 1."""
    sd = max(np.sqrt(np.mean(deviations**2)), np.abs(deviations).max() / _EXTREME_SCORE)
    return min(float(np.sqrt(np.expm1(min(sd, 1) ** 2))), 1)


def _match_miner(draws: np.ndarray) -> dict[str, float]:
    logs = np.log(draws)
    cv = _covering_cv(logs - logs.mean())
    return {"miner_cv": cv, "miner_mean": float(np.exp(logs.mean()) * np.hypot(1, cv))}


def _match_stress(draws: np.ndarray) -> dict[str, float]:
    """This also sizes the grid of stress factors."""
    return {"stress_cv": _covering_cv(np.log(draws))}


def _match_unseen(draws: np.ndarray) -> dict[str, float]:
    logs = np.log(draws)
    _, sd = log_normal(_covering_cv(logs - logs.mean()))
    return {"unseen_median": float(np.exp(logs.mean())), "unseen_sd": sd}

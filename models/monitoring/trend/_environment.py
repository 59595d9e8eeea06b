"""How a reading follows the weather and the calendar.

Each covariate x has an effect through one lag, which is sampled. The rest of the response is a regression on
fixed columns, whose coefficients the prior shrinks to nothing unless the data need them:

- lag(x, τ) − lag(x, τ₀) for a bank of other lags τ, where τ₀ is a first estimate of the main one. They move
  a part of the effect to a faster or a slower lag, and leave its total alone;
- min(lag(x, τ) − freezing, 0) for all those lags, if x passes the freezing point;
- the square and the cube of lag(x, τ), for τ₀ and the shortest other lag, since few responses are straight;
- exp(−t / τ) for two slow lags, since the weather before the log began still acts on it.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ....datasets.signals.covariates import lagged
from ._cycles import wave_columns
from ._data import TrendData

# The lags of the bank beside the main one. They are 3 to 6 times apart, which matches any lag between two
# of them to a few per cent.
_OTHER_LAGS = 5
# They keep this factor from the first estimate of the main lag, which could otherwise imitate one of them.
_NEAREST_LAG = 4
# In time steps: a lag that is in effect none, and the shortest that is not.
_NO_LAG = 0.1
_SHORTEST_LAG = 1.5
# The slowest lag is this share of the record, beyond which a response cannot be told from the trend, ...
_SLOWEST_SHARE = 1 / 8
# ... and at most this many days, which is that of thick concrete.
_SLOWEST_DAYS = 120
# The start-up's two lags, as shares of the slowest.
_START_UP_SHARES = (0.25, 1.0)

LAG = "lag"
FROST = "frost"
START_UP = "start-up"
POWERS = {"square": 2, "cube": 3}


class Term(NamedTuple):
    """A fixed column of the response: its kind, its covariate's index or −1, and its lag's index."""

    kind: str
    covariate: int
    number: int


def terms(data: TrendData) -> list[Term]:
    """The response's columns, in order."""
    if data.simple or not data.covariates:
        return []
    found = []
    for j, freezing in enumerate(data.freezing):
        found += [Term(LAG, j, number) for number in range(1, _OTHER_LAGS + 1)]
        if data.curved:
            found += [Term(kind, j, number) for kind in POWERS for number in range(2)]
        if not np.isnan(freezing):
            found += [Term(FROST, j, number) for number in range(_OTHER_LAGS + 1)]
    return found + [Term(START_UP, -1, number) for number in range(len(_START_UP_SHARES))]


def term_labels(data: TrendData) -> list[str]:
    """Such as "air frost 2"."""
    names = [*data.names, "the"]
    return [f"{names[j]} {kind} {number}" for kind, j, number in terms(data)]


def lag_bank(data: TrendData, reference: float) -> np.ndarray:
    """The ``reference`` lag, and then the others. It takes the place of the one nearest to it."""
    others = np.append(
        _NO_LAG * data.step, np.geomspace(_SHORTEST_LAG * data.step, _slowest(data), _OTHER_LAGS)
    )
    distances = np.log(others / reference)
    distances = np.delete(distances, np.abs(distances).argmin())
    distances = np.sign(distances) * np.maximum(np.abs(distances), np.log(_NEAREST_LAG))
    return reference * np.exp(np.append(0, distances))


def lagged_covariate(data: TrendData, j: int, lag: float) -> np.ndarray:
    """Covariate ``j`` less its mean, through that lag, at each reading."""
    assert data.covariates
    return lagged(data.covariates.values[:, j] - data.centres[j], data.all_times, lag)[data.rows]


def nonlinear_term(data: TrendData, kind: str, j: int, centred: Any) -> Any:
    """Frost or a power, in the unit of covariate ``j``. It is 0 at the mean, where the trend is given."""
    if kind == FROST:
        freezing = data.freezing[j] - data.centres[j]
        return np.minimum(centred - freezing, 0) - min(-freezing, 0)
    assert data.covariates
    recorded = data.covariates.values[data.rows, j] - data.centres[j]
    # In this unit a power is about as large as the covariate itself, at the ends of its range.
    unit = 2 * recorded.std()
    # Beyond the recorded values it goes on along its tangent, since a polynomial would run away.
    inside = np.clip(centred, recorded.min(), recorded.max())
    power = POWERS[kind]
    return (inside / unit) ** (power - 1) * (inside + power * (centred - inside))


def fixed_columns(data: TrendData, priors: Mapping[str, Any]) -> np.ndarray:
    """The regressors of ``cycle`` and then of ``response``, as column × reading."""
    columns = list(wave_columns(data.waves.values(), data.times))
    for kind, j, number in terms(data):
        if kind == START_UP:
            columns.append(np.exp((data.times[0] - data.times) / (_START_UP_SHARES[number] * _slowest(data))))
            continue
        lags = lag_bank(data, priors["reference_lag"][j])
        felt = lagged_covariate(data, j, lags[number])
        if kind == LAG:
            columns.append(felt - lagged_covariate(data, j, lags[0]))
        else:
            columns.append(nonlinear_term(data, kind, j, felt))
    return np.reshape(columns, (len(columns), data.times.size))


def _slowest(data: TrendData) -> float:
    slowest = min(_SLOWEST_SHARE * data.span, _SLOWEST_DAYS * (data.day or np.inf))
    return max(slowest, 2 * _SHORTEST_LAG * data.step)

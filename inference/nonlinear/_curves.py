"""The distribution of ln life under each S-N curve.

Here x is ln load and y is ln life, both less their central values. A curve is sampled by parameters that
the tests fix well, and evaluated by its *shape*, six numbers that are quick to use:

    LINE, SCATTER         level, slope, σ, growth of ln σ with x, least x, greatest x
    LIMIT                 β₀, −β₁, σ, μ, τ of y = β₀ + β₁ ln(eˣ − γ) + σε with ln γ = μ + τu
    KNEE, COFFIN_MANSON   c, b, d, w, k, s of the median strength c − by + dw·softplus((k − y)/w), with sd s
"""

import math

import numpy as np

from ..kernels import LOG_SQRT_2PI, kernel, normal_log_survival

LINE, SCATTER, LIMIT, KNEE, COFFIN_MANSON = range(5)
DENSITY, SURVIVAL, FAILURE = range(3)
KNEE_WIDTH = 0.1
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_MIDPOINTS, _REACH = 15, 5.5


@kernel(error_model="numpy")
def _softplus(t: float) -> float:
    return max(t, 0.0) + math.log1p(math.exp(-abs(t)))


@kernel(error_model="numpy")
def shape_of(kind: int, theta: np.ndarray, ends: np.ndarray) -> tuple[float, ...]:
    """The shape for unbounded parameters. ``ends`` are the least and greatest x, and then y."""
    level, slope, sigma = theta[0], math.exp(theta[1]), math.exp(theta[2])
    if kind in (LINE, SCATTER):
        growth = -theta[3] / (ends[1] - ends[0]) if kind == SCATTER else 0.0
        return level, slope, sigma, growth, ends[0], ends[1]
    share, extra = 1 / (1 + math.exp(-theta[3])), math.exp(theta[4])
    if kind == LIMIT:
        reference, exponent = ends[1] / 2, slope * (1 - share)
        intercept = level + exponent * (reference - _softplus(theta[3]))
        return intercept, exponent, sigma, reference - _softplus(-theta[3]), extra, 0.0
    if kind == KNEE:
        width, knee = KNEE_WIDTH, ends[2] + share * (ends[3] - ends[2])
        before = 1 / (1 + math.exp(-8 * knee / (ends[3] - ends[2])))
        flat = (1 + extra) ** -before / slope
        gap = flat * extra
    else:
        flat, gap = (1 - share) / slope, share / slope + extra
        width, knee = 1 / gap, math.log(share / slope / extra) / gap
    return level - gap * width * _softplus(knee / width), flat, gap, width, knee, sigma / slope


@kernel(error_model="numpy")
def _log_odds(log_share: float) -> float:
    log_share = min(log_share, -1e-200)
    return log_share - math.log(-math.expm1(log_share))


@kernel(error_model="numpy")
def _limit_term(shape: tuple[float, ...], x: float, y: float, what: int) -> float:
    """Integrate along the pairs (u, ε) that give this life, by v = logit(γ / load).

    Only the stretch near the likeliest pair counts. Its ends have closed forms, and the nodes fill it, so
    the rule holds however small σ or τ is.
    """
    intercept, exponent, sigma, mu, tau, _ = shape
    u_top, e_top, e_rate = (x - mu) / tau, (y - intercept + exponent * x) / sigma, exponent / sigma
    # Along the way u = u_top − softplus(−v)/τ, and ε = e_top − e_rate·softplus(v).
    nearest = np.inf
    for v in (_log_odds(mu - x), -_log_odds(-e_top / e_rate), 0.0):
        plus = _softplus(v)
        nearest = min(nearest, (u_top - (plus - v) / tau) ** 2 + (e_top - e_rate * plus) ** 2)
    reach = math.sqrt(nearest + _REACH**2)
    low = max(_log_odds(mu - x - tau * reach), -_log_odds((reach - e_top) / e_rate))
    high = min(_log_odds(mu - x + tau * reach), -_log_odds((-reach - e_top) / e_rate))
    if what == DENSITY:
        step, peak, total = (high - low) / _MIDPOINTS, -np.inf, 0.0
        odds, ratio = math.exp(low - step / 2), math.exp(step)
        for i in range(_MIDPOINTS):
            v, odds = low + (i + 0.5) * step, odds * ratio
            plus = math.log(1 + odds) if -15 < v < 30 else _softplus(v)
            term = -0.5 * ((u_top - (plus - v) / tau) ** 2 + (e_top - e_rate * plus) ** 2) - plus
            if term > peak:
                total, peak = total * math.exp(peak - term) + 1, term
            else:
                total += math.exp(term - peak)
        return peak + math.log(total * step / (sigma * tau)) - 2 * LOG_SQRT_2PI
    # Find the smaller of the two probabilities: that of the side on which the median specimen is not.
    survives = mu >= x or e_top < e_rate * _softplus(_log_odds(mu - x))
    sign, end = (1.0, low) if survives else (-1.0, high)
    total = 0.5 * math.erfc(-sign * (u_top - _softplus(-end) / tau) / math.sqrt(2))
    for i in range(len(_NODES)):
        v = low + (high - low) * (_NODES[i] + 1) / 2
        plus = _softplus(v)
        height = math.exp(-0.5 * (u_top - (plus - v) / tau) ** 2 - plus - LOG_SQRT_2PI) / tau
        total += (
            _WEIGHTS[i]
            * (high - low)
            / 4
            * height
            * math.erfc(-sign * (e_top - e_rate * plus) / math.sqrt(2))
        )
    return math.log(total) if survives == (what == FAILURE) else math.log1p(-total)


@kernel(error_model="numpy")
def log_term(kind: int, shape: tuple[float, ...], x: float, y: float, what: int) -> float:
    """The log of the density of y, or of the probability of outliving it, or of failing by then."""
    if kind == LIMIT:
        return _limit_term(shape, x, y, what)
    if kind in (LINE, SCATTER):
        level, slope, sigma, growth, least, greatest = shape
        # The scatter is not carried on beyond the tested loads.
        rate = math.exp(-growth * min(max(x, least), greatest)) / sigma
        z = (y - level + slope * x) * rate
    else:
        level, flat, gap, width, knee, sd = shape
        t = (knee - y) / width
        plus = _softplus(t)
        z, rate = (x - level + flat * y - gap * width * plus) / sd, (flat + gap * math.exp(t - plus)) / sd
    if what == DENSITY:
        return math.log(rate) - 0.5 * z * z - LOG_SQRT_2PI
    return normal_log_survival(z if what == SURVIVAL else -z)


@kernel(error_model="numpy")
def shapes_of(kind: int, thetas: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The shape of each draw."""
    shapes = np.empty((len(thetas), 6))
    for i in range(len(thetas)):
        shape = shape_of(kind, thetas[i], ends)
        for j in range(6):
            shapes[i, j] = shape[j]
    return shapes


@kernel(error_model="numpy")
def log_terms(kind: int, shapes: np.ndarray, x: np.ndarray, y: np.ndarray, what: np.ndarray) -> np.ndarray:
    """:func:`log_term` as draws × rows, which is the form of ``y`` too."""
    terms = np.empty(y.shape)
    for i in range(len(shapes)):
        shape = (shapes[i, 0], shapes[i, 1], shapes[i, 2], shapes[i, 3], shapes[i, 4], shapes[i, 5])
        for j in range(len(x)):
            terms[i, j] = log_term(kind, shape, x[j], y[i, j], what[j])
    return terms

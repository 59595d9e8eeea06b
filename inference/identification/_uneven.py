"""One mode in noise that is stronger in some directions than in others.

The tails of neighbouring modes are such noise, as are channels of unequal quality. The paper's ``Sₑ I`` then
takes its level from across the shape and applies it along the shape, which can bias the damping by several
standard deviations. Here the noise has any real covariance, and the likelihood is taken in two factors:

- ``y``, the data along the paper's shape, is one channel with a noise level of its own and the spectrum v.
- ``z``, the data across it, has the mean ``(δ + c / v + d h* / v) y`` given y. The shape turns by δ, c takes
  up the noise that y and z share, and d the tails of modes whose forces are coherent with this one's.

The direction of y is held on purpose. Were it optimised too, it would seek out antiresonances wherever the
modes' forces are coherent, as on a shaking table, and take the frequency with it.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ._likelihood import Point
from ._newton import covariance_root, minimise, on_limit

# The chance that even noise is taken for uneven, which costs only a little precision.
_FALSE_ALARM = 0.01
_LINES_A_CHANNEL = 4


@dataclass(frozen=True)
class Uneven:
    """The optimum under uneven noise.

    Attributes
    ----------
    point, root
        The fit of y, and a root of its covariance.
    shape, shape_cov
        Scaled so that the shape's part along y is one.
    across
        The spectral matrix of the noise in z.
    """

    point: Point
    root: np.ndarray
    shape: np.ndarray
    shape_cov: np.ndarray
    across: np.ndarray


def uneven_fit(even: Point) -> Uneven | None:
    """The optimum near that of the paper's model, if the band has one mode and rejects that model."""
    lines, channels = even.band.data.shape
    if len(even.modes) > 1 or not 1 < channels <= lines / _LINES_A_CHANNEL:
        return None
    point = minimise(replace(even.band, data=even.y), replace(even.modes, shapes=np.ones((1, 1))))
    weighted = even.y / point.m[:, 0]
    design, z = _real(np.hstack([even.y, weighted, weighted * point.h.conj()])), _real(even.z)
    # The coherent term stays in the residual, where it stands for the slope of the tails, which no term has.
    residual = z - design[:, :2] @ np.linalg.lstsq(design[:, :2], z, rcond=None)[0]
    across = residual.T @ residual / lines
    powers = np.linalg.eigvalsh(across).clip(1e-9 * even.modes.noise)
    value = point.value + lines * (1 + np.log(np.pi * powers)).sum()
    if even.value - value < special.gammainccinv((channels * (channels + 1) / 2 - 1) / 2, _FALSE_ALARM):
        return None
    frequency, damping = on_limit(point)
    if frequency.any() or (damping > 0).any() or (root := covariance_root(point)) is None:
        return None
    turn = np.linalg.pinv(design / np.linalg.norm(design, axis=0))[0] / np.linalg.norm(design[:, 0])
    # The divisor is that of Student's distribution, for having estimated the noise.
    turn_cov = turn @ turn * lines * across / (2 * lines - channels - 2)
    shape = even.span[:, 0] + even.across @ (turn @ z)
    return Uneven(point, root, shape, even.across @ turn_cov @ even.across.T, across)


def in_channels(fit: Uneven, alone: dict[str, np.ndarray], scale: float) -> dict[str, np.ndarray]:
    """The estimates for the record, from those for y alone. The noise is the mean over the channels."""
    lines, channels, size = len(fit.point.y), len(fit.shape), np.linalg.norm(fit.shape)
    shape, across = fit.shape / size, scale**2 * fit.across
    tangent = (np.eye(channels) - np.outer(shape, shape)) / size
    noise = (alone["noise_psd"] + np.trace(across)) / channels
    return alone | {
        "shape": shape[None],
        "shape_cov": (tangent @ fit.shape_cov @ tangent)[None],
        "force_psd": size**2 * alone["force_psd"],
        "force_psd_sd": size**2 * alone["force_psd_sd"],
        "noise_psd": noise,
        "noise_psd_sd": np.hypot(alone["noise_psd_sd"], np.linalg.norm(across) / np.sqrt(lines)) / channels,
        "signal_to_noise": alone["signal_to_noise"] * size**2 * alone["noise_psd"] / noise,
        "uneven_noise": np.ones(1),
    }


def _real(values: np.ndarray) -> np.ndarray:
    return np.vstack([np.real(values), np.imag(values)])

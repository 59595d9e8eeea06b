"""The three examples of Sedehi, Papadimitriou and Katafygiotis, with simulated tests."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np
import scipy
import xarray as xr
from numpy.typing import ArrayLike
from scipy import linalg, sparse

from ..published import three_storey_modes
from ._ambient import ambient_record

Seed = int | np.random.Generator | None

# The three-storey frame: its nominal model in kg and N/m, and the hyperparameters of the paper's Table 6.
_FRAME_MASSES = (5.63, 6.03, 4.66)
_FRAME_STIFFNESSES = (20880.0, 22370.0, 24210.0)
_FRAME_MEAN = (0.8247, 1.1499, 1.0334)
_FRAME_SD = (0.0083, 0.0043, 0.0024)
_FRAME_CORRELATION = ((1, -0.7577, 0.3373), (-0.7577, 1, 0.2448), (0.3373, 0.2448, 1))


@dataclass(frozen=True)
class VibrationCase:
    """A structure, simulated measurements of it, and the truth behind them.

    Attributes
    ----------
    matrices
        The arguments of the structure: ``Structure(**case.matrices)``.
    sensors
        The DOF of each channel, counted from 0.
    truth
        ``theta`` of each data set, and the ``mu_theta``, ``sd_theta`` and ``corr_theta`` behind them.
    modes
        The exact modes of each data set at the sensors.
    records, fs, bands
        Accelerations in m/s² as samples × channels, their sampling rate, and a band in Hz round each
        mode: ``identify_modes(case.records, case.fs, case.bands)``. The two-storey frame has none.
    elements
        For drawing the footbridge: the ``position`` in m of each beam's two ends, and the ``dof`` of each
        end's translations, which is −1 at a support.

    Examples
    --------
    >>> case = two_storey_frame()
    >>> case.sensors, case.modes["frequency"].shape
    ([0, 1], (3, 2))
    """

    matrices: dict[str, Any] = field(repr=False)
    sensors: list[int]
    truth: xr.Dataset = field(repr=False)
    modes: xr.Dataset = field(repr=False)
    records: list[np.ndarray] = field(default_factory=list, repr=False)
    fs: float = np.nan
    bands: list[tuple[float, float]] = field(default_factory=list)
    elements: xr.Dataset | None = field(default=None, repr=False)


def two_storey_frame() -> VibrationCase:
    """The paper's first example: three sets of exact modes, with the upper storey at 0.98, 1 and 1.02.

    Each ω² and each entry of a shape is said to be known with a coefficient of variation of 0.001.

    Examples
    --------
    >>> two_storey_frame().modes["frequency"].values[1].round(3)
    array([3.111, 8.143])
    """
    lower, upper = _storeys([1000.0, 1000.0]).values()
    matrices = {"stiffness": {"storey 2": upper}, "mass": np.eye(2), "fixed_stiffness": lower}
    theta = np.array([[0.98], [1.0], [1.02]])
    modes = _exact_modes(matrices, theta, [0, 1], [0, 1])
    shape = modes["shape"].to_numpy()
    tangent_projection = np.eye(2) - shape[..., None] * shape[..., None, :]
    modes["frequency_sd"] = 0.0005 * modes["frequency"]
    modes["shape_cov"] = (
        (*modes["shape"].dims, "sensor_b"),
        tangent_projection * (0.001 * shape[..., None, :]) ** 2 @ tangent_projection,
    )
    truth = _truth(matrices, theta, [1.0], theta.std(axis=0), [[1.0]])
    return VibrationCase(matrices, [0, 1], truth, modes.assign_coords(sensor_b=[0, 1]))


def three_storey_frame(
    datasets: int = 19, *, duration: float = 120.0, loss: ArrayLike = 0.0, random_seed: Seed = 0
) -> VibrationCase:
    """The paper's shaking-table frame, as records simulated from its Tables 3 and 6.

    Parameters
    ----------
    datasets, duration
        The number of records, and the length of each in seconds, at 200 Hz.
    loss
        The share of its mean stiffness that each storey has lost, to simulate damage.
    """
    matrices = _frame_matrices()
    hyper = (_damaged(_FRAME_MEAN, loss), np.array(_FRAME_SD), np.array(_FRAME_CORRELATION))
    ambient = {
        "damping": [0.0150, 0.0126, 0.0065],
        "force_psd": [1.2e-3, 6.6e-5, 5.2e-6],
        "noise_psd": 2e-5,
        "fs": 200.0,
        "duration": duration,
    }
    # The paper's bands, which follow the modes down if the frame is damaged.
    undamaged, damaged = _exact_modes(matrices, np.array([_FRAME_MEAN, hyper[0]]), [0], [0, 1, 2])[
        "frequency"
    ].to_numpy()
    edges = np.array([(3.2, 5.2), (12.0, 14.0), (17.5, 19.5)]) * (damaged / undamaged)[:, None]
    bands = [(low, high) for low, high in edges.round(2).tolist()]
    return _simulate(matrices, [0, 1, 2], [0, 1, 2], hyper, ambient, bands, datasets, random_seed)


def three_storey_tests(datasets: int = 19, *, random_seed: Seed = 0) -> VibrationCase:
    """Tests of the paper's shaking-table frame whose mean modes are the measured ones of its Table 3.

    No set of stiffnesses reproduces those modes, so the case has a realistic model error. Only the scatter
    between the tests is simulated: that of θ from Table 6, and that of the identification from Table 3.
    ``modes`` has these tests with their uncertainties. ``truth`` has the paper's estimates, since the true
    values are not known.
    """
    if datasets < 2:
        raise ValueError(f"'datasets' must be at least 2, but is {datasets}.")
    rng = np.random.default_rng(random_seed)
    table = three_storey_modes()
    matrices = _frame_matrices()
    hyper = (np.array(_FRAME_MEAN), np.array(_FRAME_SD), np.array(_FRAME_CORRELATION))
    theta = _draw_theta(hyper, datasets, rng)
    modes = _exact_modes(matrices, theta, [0, 1, 2], [0, 1, 2])

    frequency = modes["frequency"] * rng.normal(1, table["frequency_cv"], modes["frequency"].shape)
    signs = np.sign((modes["shape"] * table["shape"]).sum("sensor"))
    shape = modes["shape"] * signs + rng.normal(0, table["shape_sd"], modes["shape"].shape)
    modes["frequency"] = frequency / frequency.mean("dataset") * table["frequency"]
    modes["shape"] = shape - shape.mean("dataset") + table["shape"]
    modes["frequency_sd"] = modes["frequency"] * table["frequency_cv"]
    covariance = table["shape_sd"].to_numpy()[..., None] ** 2 * np.eye(3)
    modes["shape_cov"] = (*modes["shape"].dims, "sensor_b"), np.tile(covariance, (datasets, 1, 1, 1))
    truth = _truth(matrices, theta, *hyper)
    return VibrationCase(matrices, [0, 1, 2], truth, modes.assign_coords(sensor_b=[0, 1, 2]))


def footbridge(
    datasets: int = 19, *, duration: float = 300.0, loss: ArrayLike = 0.0, random_seed: Seed = 0
) -> VibrationCase:
    """A cable-stayed footbridge of our own design, with simulated records of six vertical sensors at 100 Hz.

    Its substructures are the steel, the cables and the deck, and its rotations have no mass. The paper's
    own model is not published; the hyperparameters are those of its Table 10.

    Parameters
    ----------
    datasets, duration, loss
        As in :func:`three_storey_frame`.
    """
    from ._footbridge import MEASURED_MODES, assemble

    matrices, sensors, elements = assemble()
    correlation = [[1, -0.3671, 0.4685], [-0.3671, 1, -0.2234], [0.4685, -0.2234, 1]]
    mean = [1.0298, 1.1680, 0.9800]
    hyper = (_damaged(mean, loss), [0.0086, 0.0282, 0.0150], correlation)
    ambient = {"damping": 0.008, "force_psd": 1e-8, "noise_psd": 1e-8, "fs": 100.0, "duration": duration}
    centres = _exact_modes(matrices, hyper[0][None], sensors, MEASURED_MODES)["frequency"].to_numpy()[0]
    bands = [(round(0.93 * float(centre), 2), round(1.07 * float(centre), 2)) for centre in centres]
    case = _simulate(matrices, sensors, MEASURED_MODES, hyper, ambient, bands, datasets, random_seed)
    return replace(case, elements=elements)


def _frame_matrices() -> dict[str, Any]:
    return {"stiffness": _storeys(_FRAME_STIFFNESSES), "mass": np.diag(_FRAME_MASSES)}


def _draw_theta(hyper: tuple[Any, Any, Any], datasets: int, rng: np.random.Generator) -> np.ndarray:
    mu, sd, correlation = hyper
    return mu + sd * (rng.standard_normal((datasets, len(mu))) @ np.linalg.cholesky(correlation).T)


def _storeys(stiffnesses: Sequence[float]) -> dict[str, np.ndarray]:
    drifts = np.eye(len(stiffnesses)) - np.eye(len(stiffnesses), k=-1)
    return {f"storey {i + 1}": k * np.outer(drifts[i], drifts[i]) for i, k in enumerate(stiffnesses)}


def _damaged(mean: Sequence[float], loss: ArrayLike) -> np.ndarray:
    loss = np.asarray(loss, dtype=float)
    if loss.shape not in ((), (len(mean),)) or not (loss <= 0.8).all():
        raise ValueError(
            f"'loss' must be one fraction, or one for each of the {len(mean)} substructures. Each must be "
            "at most 0.8, as in 0.1 for 10 %."
        )
    return (1 - loss) * np.array(mean)


def _exact_modes(
    matrices: dict[str, Any], theta: np.ndarray, sensors: list[int], mode_numbers: list[int]
) -> xr.Dataset:
    *parts, mass = (
        m.toarray() if sparse.issparse(m) else m for m in (*matrices["stiffness"].values(), matrices["mass"])
    )
    frequencies = []
    shapes = []
    highest = (len(mass) - 1 - max(mode_numbers), len(mass) - 1)
    for factors in theta:
        stiffness = np.tensordot(factors, parts, 1) + matrices.get("fixed_stiffness", 0)
        inverse, vectors = linalg.eigh(mass, stiffness, subset_by_index=highest)
        shape = vectors.T[::-1][mode_numbers][:, sensors]
        frequencies.append(inverse[::-1][mode_numbers] ** -0.5 / (2 * np.pi))
        shapes.append(shape * np.copysign(1 / np.linalg.norm(shape, axis=1), shape[:, -1])[:, None])
    return xr.Dataset(
        {"frequency": (("dataset", "mode"), frequencies), "shape": (("dataset", "mode", "sensor"), shapes)},
        {
            "dataset": range(len(theta)),
            "mode": range(1, len(mode_numbers) + 1),
            "sensor": range(len(sensors)),
        },
    )


def _truth(matrices: dict[str, Any], theta: np.ndarray, mu: Any, sd: Any, correlation: Any) -> xr.Dataset:
    names = list(matrices["stiffness"])
    variables = {
        "theta": (("dataset", "parameter"), theta),
        "mu_theta": ("parameter", mu),
        "sd_theta": ("parameter", sd),
        "corr_theta": (("parameter", "parameter_b"), correlation),
    }
    return xr.Dataset(variables, {"dataset": range(len(theta)), "parameter": names, "parameter_b": names})


def _simulate(
    matrices: dict[str, Any],
    sensors: list[int],
    mode_numbers: list[int],
    hyper: tuple[Any, Any, Any],
    ambient: dict[str, Any],
    bands: list[tuple[float, float]],
    datasets: int,
    random_seed: Seed,
) -> VibrationCase:
    if datasets < 1:
        raise ValueError(f"'datasets' must be at least 1, but is {datasets}.")
    rng = np.random.default_rng(random_seed)
    theta = _draw_theta(hyper, datasets, rng)
    modes = _exact_modes(matrices, theta, sensors, mode_numbers)
    records = [
        _record(frequencies, shapes, bands, ambient, rng)
        for frequencies, shapes in zip(modes["frequency"].to_numpy(), modes["shape"].to_numpy(), strict=True)
    ]
    return VibrationCase(
        matrices, sensors, _truth(matrices, theta, *hyper), modes, records, ambient["fs"], bands
    )


def _record(
    frequencies: np.ndarray,
    shapes: np.ndarray,
    bands: list[tuple[float, float]],
    ambient: dict[str, Any],
    rng: np.random.Generator,
) -> np.ndarray:
    """Each mode's force is white up to the top of its band, and fades out before the next band.

    The paper gives a force spectrum band by band. Were the first white throughout, it would drown the rest.
    """
    noiseless: dict[str, Any] = ambient | {"noise_psd": 0.0}
    modal = ambient_record(frequencies, np.eye(len(frequencies)), **noiseless, random_seed=rng)
    hertz = scipy.fft.rfftfreq(len(modal), 1 / ambient["fs"])
    spectra = scipy.fft.rfft(modal, axis=0)
    for i, ((_, top), (bottom, _)) in enumerate(pairwise(bands)):
        spectra[:, i] *= np.cos(np.interp(hertz, [top, max(bottom, 1.1 * top)], [0, np.pi / 2])) ** 2
    noise = rng.normal(0, np.sqrt(ambient["noise_psd"] * ambient["fs"] / 2), (len(modal), shapes.shape[1]))
    return scipy.fft.irfft(spectra, len(modal), axis=0) @ shapes + noise

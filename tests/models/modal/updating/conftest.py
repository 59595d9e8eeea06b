import numpy as np
import pytest

from strucbayes import datasets
from strucbayes.models import ModalUpdating, Structure, identify_modes, modes_from_arrays


@pytest.fixture(scope="session")
def frame():
    return Structure.shear_frame([2.0, 1.5, 1.0], [3000.0, 2000.0, 1500.0])


@pytest.fixture(scope="session")
def measure():
    """Modes at each θ with normal errors, of which ``stated`` is declared and ``hidden`` is not."""

    def measure(
        structure, theta, sensors=None, *, count=None, stated=0.002, hidden=0.0, seed=0, **conditions
    ):
        rng, sd = np.random.default_rng(seed), np.hypot(stated, hidden) * (seed is not None)
        frequency, shape = map(np.array, zip(*(structure.modes(row, count) for row in theta), strict=True))
        shape = shape[..., slice(None) if sensors is None else sensors]
        shape = shape / np.linalg.norm(shape, axis=-1, keepdims=True) + rng.normal(0, sd, shape.shape)
        frequency = frequency / np.sqrt(1 + rng.normal(0, sd, frequency.shape))
        return modes_from_arrays(frequency, shape, frequency_cv=stated / 2, shape_sd=stated, **conditions)

    return measure


@pytest.fixture(scope="session")
def two_storey():
    """A new model of the paper's first example for each call."""
    case = datasets.two_storey_frame()
    return lambda priors="paper": ModalUpdating(Structure(**case.matrices), case.modes, priors=priors)


@pytest.fixture(scope="session")
def three_storey():
    """The simulated case, and a fit to the modes identified in its records."""
    case = datasets.three_storey_frame()
    model = ModalUpdating(Structure(**case.matrices), identify_modes(case.records, case.fs, case.bands))
    model.fit(random_seed=1)  # It goes on until it has converged, whatever the rounding on this machine.
    return case, model

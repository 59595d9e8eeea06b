"""A frame whose modes are tested day after day, in changing weather."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike


def monitored_frame(
    temperatures: ArrayLike,
    *,
    tests_a_day: int = 1,
    day_sd: float = 0.0,
    loss: ArrayLike = 0.0,
    random_seed: int | np.random.Generator | None = 0,
) -> pd.DataFrame:
    """Simulated modes of three storeys of 5,000 kg and 8 MN/m, as a table for ``modes_from_table``.

    The stiffness is nominal at 10 °C and falls by 0.35 % a kelvin. Each storey also varies by 0.4 % from
    test to test. Frequencies are measured to 0.1 %, and each floor's entry of a unit shape to 0.004.

    Parameters
    ----------
    temperatures, tests_a_day
        Each day's temperature in °C, and the number of tests on it.
    day_sd
        The share by which the whole frame varies from day to day, for causes that are not logged.
    loss
        The share of its stiffness that each storey has lost.

    Examples
    --------
    >>> list(monitored_frame([4.0, 21.5]))[:5]
    ['dataset', 'day', 'temperature', 'mode', 'frequency']
    """
    rng = np.random.default_rng(random_seed)
    degrees = np.atleast_1d(np.asarray(temperatures, dtype=float))
    if np.shape(loss) not in ((), (3,)) or not (np.asarray(loss) <= 0.8).all():
        raise ValueError(
            "'loss' must be one fraction, or one for each of the 3 storeys. Each must be at most 0.8, as in "
            "0.1 for 10 %."
        )
    if tests_a_day < 1 or not degrees.size or not (np.abs(degrees) < 100).all():
        raise ValueError("Give at least one day's temperature in °C, and at least one test a day.")
    day = np.repeat(np.arange(len(degrees)), tests_a_day)
    daily = (1 - 0.0035 * (degrees - 10)) * rng.normal(1, day_sd, len(degrees))
    theta = daily[day, None] * (1 - np.asarray(loss)) * rng.normal(1, 0.004, (len(day), 3))
    drifts = np.eye(3) - np.eye(3, k=-1)
    eigenvalues, shapes = np.linalg.eigh(drifts.T * (8e6 / 5e3 * theta[:, None]) @ drifts)
    shapes = rng.normal(shapes.mT.reshape(-1, 3), 0.004)
    test = np.repeat(np.arange(len(day)), 3)
    table = {
        "dataset": test,
        "day": day[test],
        "temperature": degrees[day[test]],
        "mode": np.tile([1, 2, 3], len(day)),
    }
    table["frequency"] = np.sqrt(eigenvalues.ravel()) / (2 * np.pi) * rng.normal(1, 0.001, len(test))
    floors = {f"floor {i}": values for i, values in enumerate(shapes.T, 1)}
    return pd.DataFrame(table | {"frequency_cv": 0.001} | floors | {f"{name}_sd": 0.004 for name in floors})

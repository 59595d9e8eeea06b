"""The examples of Ni and Chen, "Bayesian approach for mixture modelling of stress response data"."""

import numpy as np
import pandas as pd

# Seconds between vehicles. A crossing takes three, so loads never overlap.
_MIN_HEADWAY = 3.5

# Means, variances and weights: Table 1, and Table 3 in the order of its means.
_CASES = {
    **{f"1-{k}": ([1, k], [1, 1], [0.5, 0.5]) for k in range(1, 9)},
    **{f"2-{k}": ([1, 5], [1, k], [0.5, 0.5]) for k in range(1, 7)},
    **{f"3-{k}": ([1, 5], [1, 1], [1 - k / 10, k / 10]) for k in range(1, 6)},
    "tsing-ma": (
        [3.6453, 5.0161, 10.0736, 12.3670, 18.5922],
        [0.9134, 2.1283, 1.1405, 9.8359, 96.7550],
        [0.4647, 0.1451, 0.3363, 0.0497, 0.0041],
    ),
}


def mixture_cases() -> pd.DataFrame:
    """The ``mu``, ``sigma2`` and ``weight`` of Ni and Chen's examples, by case and component.

    The cases are "1-1" to "1-8", "2-1" to "2-6" and "3-1" to "3-5" of their Table 1, and "tsing-ma", the
    estimates of their Table 3 in MPa. Those weights are printed with a sum of 0.9999, and rescaled here.

    Examples
    --------
    >>> mixture_cases().loc["2-4", "sigma2"].tolist()
    [1.0, 4.0]
    """
    tables = {
        case: pd.DataFrame(
            {"mu": mu, "sigma2": sigma2, "weight": np.divide(weight, sum(weight))},
            index=range(1, len(mu) + 1),
            dtype=float,
        )
        for case, (mu, sigma2, weight) in _CASES.items()
    }
    return pd.concat(tables, names=["case", "component"])


def simulate_mixture(
    case: str, size: int | None = None, *, random_seed: int | np.random.Generator | None = None
) -> pd.Series:
    """Simulated values from one of :func:`mixture_cases`: 4,200 for "tsing-ma" and otherwise 1,000."""
    if case not in _CASES:
        raise ValueError(f"Unknown case {case!r}. Choose from {', '.join(map(repr, _CASES))}.")
    name, default_size = (
        ("simulated peak stress (MPa)", 4200) if case == "tsing-ma" else ("simulated value", 1000)
    )
    if size is not None and size < 1:
        raise ValueError(f"'size' must be at least 1, but is {size}.")
    mu, sigma2, weight = mixture_cases().loc[case].to_numpy().T
    rng = np.random.default_rng(random_seed)
    component = rng.choice(len(mu), size or default_size, p=weight)
    return pd.Series(rng.normal(mu[component], np.sqrt(sigma2[component])), name=name)


def simulate_strain_record(
    hours: float = 6, fs: float = 5, *, random_seed: int | np.random.Generator | None = None
) -> pd.DataFrame:
    """A simulated gauge on a steel bridge: ``strain`` in µm/m, and the true ``drift`` in it, by seconds.

    A load passes in four seconds, about three times a minute, with a peak from the Tsing Ma mixture at a
    modulus of 210 GPa. The drift is a daily temperature cycle, and the noise is white, of 0.3 µm/m.
    """
    if not (hours * 3600 >= 20 and fs >= 1):
        raise ValueError("'hours' must cover at least 20 seconds, and 'fs' must be at least 1 Hz.")
    rng = np.random.default_rng(random_seed)
    time = np.arange(round(hours * 3600 * fs)) / fs
    slot = (time // 20).astype(int)  # One load passes at a random time in each 20 s.
    heights = simulate_mixture("tsing-ma", slot[-1] + 1, random_seed=rng).abs().to_numpy() / 0.21
    phase = (time - 20 * slot - rng.uniform(1, 15, len(heights))[slot]) / 4
    load = heights[slot] * np.sin(np.pi * np.clip(phase, 0, 1)) ** 2
    drift = 120 * np.sin(2 * np.pi * time / 86400) + 15 * np.sin(2 * np.pi * time / 21600) - 40
    strain = load + drift + rng.normal(0, 0.3, len(time))
    return pd.DataFrame({"strain": strain, "drift": drift}, index=pd.Index(time, name="time (s)"))


def simulate_traffic(
    hours: float = 4,
    fs: float = 10,
    *,
    headway: float = 45,
    lorry: float = 45,
    random_seed: int | np.random.Generator | None = None,
) -> pd.DataFrame:
    """A simulated detail under road traffic: ``stress`` in MPa, and the true ``load`` in it, by seconds.

    Vehicles cross one at a time in three seconds, ``headway`` seconds apart on average. Three in ten are
    lorries, with log-normal peaks about ``lorry`` MPa (sd 0.18 in the logarithm), and cars give a fifth of
    that. The gauge adds a daily drift of ±6 MPa and white noise of 0.15 MPa.
    """
    if not (hours * 3600 >= 20 and fs >= 2 and headway > _MIN_HEADWAY):
        raise ValueError(
            "'hours' must cover at least 20 seconds, 'fs' must be at least 2 Hz, and 'headway' must be over "
            "3.5 s."
        )
    rng = np.random.default_rng(random_seed)
    size = round(hours * 3600 * fs)
    shape = np.hanning(int(1.5 * fs) * 2 + 1)
    # Twice the expected number of vehicles, and a few more, so that they outlast the record.
    vehicles = int(2 * size / fs / headway) + 9
    headways = _MIN_HEADWAY + rng.exponential(headway - _MIN_HEADWAY, vehicles)
    starts = (fs * np.cumsum(headways)).astype(int)
    starts = starts[starts < size - len(shape)]
    heights = np.where(rng.random(len(starts)) < 0.3, lorry, lorry / 5) * rng.lognormal(0, 0.18, len(starts))
    time = np.arange(size) / fs
    load = np.zeros(size)
    load[starts[:, None] + np.arange(len(shape))] = heights[:, None] * shape
    stress = load + 6 * np.sin(2 * np.pi * time / 86_400) + rng.normal(0, 0.15, size)
    return pd.DataFrame({"stress": stress, "load": load}, index=pd.Index(time, name="time (s)"))

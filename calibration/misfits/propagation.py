"""CrackPropagation, on simulated paths."""

from functools import partial

from strucbayes.datasets import simulate_crack_paths
from strucbayes.models import Checks, CrackPropagation


def fit(specimens: int, seed: int, jump: float = 0, haste: float = 1) -> Checks:
    paths = simulate_crack_paths(specimens, random_seed=seed)
    first = paths.specimen == "S1"
    paths.loc[first & (paths.index >= 4), "length"] += jump
    paths["cycles"] = paths.cycles.mask(first, paths.cycles / haste)
    model = CrackPropagation(paths)
    model.fit(50, tune=50, chains=1, random_seed=seed)
    return model.check()


CASES = {
    "control, 1 crack": partial(fit, 1),
    "control, 4 cracks": partial(fit, 4),
    "control, 40 cracks": partial(fit, 40),
    "one of 12 cracks jumps by 3 mm": partial(fit, 12, jump=3),
    "one of 12 cracks grows three times as fast": partial(fit, 12, haste=3),
}

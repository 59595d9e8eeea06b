"""Draws of a Gamma random field (the thesis's section 5.1.8 and Fig. 5.1)."""

from typing import Any

import numpy as np
import pandas as pd
import shapely

from ....datasets.readers.cracks import polygons
from ....inference.cracks.field import expected_jumps, jumps
from ...base import Hyperparameter, probabilities

# The table of this many atoms takes about 500 MB.
_MAX_ATOMS = 2e7


def gamma_field(
    window: Any,
    shape: float,
    rate: float,
    *,
    truncation: float = 1e-3,
    random_seed: np.random.Generator | int | None = None,
) -> pd.DataFrame:
    """One Gamma random field on a polygon, by the inverse Lévy measure algorithm.

    The mass in any area A is Gamma(``shape`` × A, ``rate``), except that the smallest atoms are left out.
    They hold the share ``truncation`` of the mean mass.

    Returns
    -------
    pandas.DataFrame
        ``x``, ``y`` and ``mass`` of each atom, the largest first.

    Examples
    --------
    >>> atoms = gamma_field(shapely.box(0, 0, 1, 1), 10, 0.5, random_seed=1)
    >>> bool(atoms["mass"].is_monotonic_decreasing)
    True
    """
    outline = shapely.union_all(polygons(window).to_numpy())
    rng = np.random.default_rng(random_seed)
    positive = Hyperparameter(default=None)
    total = positive.checked("shape", shape) * outline.envelope.area
    if expected_jumps(total, float(probabilities(truncation, "truncation"))) > _MAX_ATOMS:
        raise ValueError(
            f"That field has over {_MAX_ATOMS:,.0f} atoms. Lower the shape, or raise the truncation."
        )
    mass = jumps(total, truncation, rng) / positive.checked("rate", rate)
    x, y = rng.uniform(outline.bounds[:2], outline.bounds[2:], (len(mass), 2)).T
    inside = shapely.contains_xy(outline, x, y)
    return pd.DataFrame({"x": x[inside], "y": y[inside], "mass": mass[inside]})

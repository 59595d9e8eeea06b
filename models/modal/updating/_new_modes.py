"""Matching the modes of new data to those of the baseline, by frequency and shape."""

from typing import Any

import numpy as np
import scipy
import xarray as xr

from ...base import warn
from ._answers import Fit
from ._data import Survey, tidy
from ._features import FREQUENCY_FACTOR

# The cost of matching two modes is 1 − MAC, plus the terms below.
_FREQUENCY_COST = 4.0
"""Per squared log ratio of frequencies, after a common shift. A gap of 10 % costs as much as 0.04 of MAC."""

_SHIFT_COST = 0.4
"""Per squared common shift. It is cheap, since damage and temperature move all frequencies together."""

_SHIFTS = np.linspace(-0.2, 0.2, 21)
"""The common shifts of log frequency that are tried."""

_NAME_BONUS = 0.02
"""Taken off if the modes have the same name. It is small, so that it only breaks ties."""

_NO_PAIR = 1e3
"""The cost of a match that is not allowed. It is finite, so that the assignment always has a solution."""

_MOST_NAMED = 5
"""The most unmatched modes that a warning lists."""


def later_survey(fit: Fit, modes: Any, sensors: Any) -> Survey:
    """New data with each mode paired by frequency and shape, and the baseline's sensors unless given."""
    baseline = fit.features.survey
    modes = tidy(modes)
    known = baseline.labels
    if modes.sizes["sensor"] and not known["sensor"]:
        warn("The baseline has frequencies alone, so the shapes of the new data are not used.")
        modes = tidy(modes.drop_vars(["shape", "shape_cov"]))
    if sensors is None:
        places = {str(name): i for i, name in enumerate(known["sensor"])}
        names = modes["sensor"].to_numpy().tolist()
        if unknown := [name for name in names if str(name) not in places]:
            raise ValueError(
                f"The new data have the sensor {unknown[0]!r}, but the baseline has only {known['sensor']}. "
                "Give 'sensors' for the new data, or rename it."
            )
        sensors = baseline.rows[[places[str(name)] for name in names]] if names else None
    later = Survey.checked(baseline.structure, modes, sensors, baseline.min_mac)
    chosen = _partners(fit, later)
    unmatched = [
        f"mode {name!r} of data set {later.labels['dataset'][s]!r} at {modes['frequency'][s, i]:.4g} Hz"
        for s, row in enumerate(chosen)
        for i, name in enumerate(later.labels["mode"])
        if later.present[s, i] and i not in row
    ]
    alone = (chosen < 0).all(axis=1)
    if alone.any():
        raise ValueError(
            f"No mode of data set {later.labels['dataset'][alone.argmax()]!r} is like one of the baseline's. "
            "Check the unit of its frequencies, and its sensors' names and directions."
        )
    if unmatched:
        more = f"; and {len(unmatched) - _MOST_NAMED} more" if len(unmatched) > _MOST_NAMED else ""
        listed = "; ".join(unmatched[:_MOST_NAMED])
        warn(
            f"These new modes have no partner among the baseline's modes, and were left out: {listed}{more}."
        )
    index = xr.DataArray(chosen, dims=("dataset", "partner"))
    paired = {
        name: values.drop_vars("mode").isel(mode=index).where(index >= 0).rename(partner="mode")
        for name, values in modes.data_vars.items()
        if "mode" in values.dims
    }
    modes = modes.drop_dims("mode").assign(paired).assign_coords(mode=known["mode"])
    return Survey(baseline.structure, modes.transpose("dataset", "mode", ...), later.rows, baseline.min_mac)


def _partners(fit: Fit, later: Survey) -> np.ndarray:
    """For each new data set and mode of the baseline, the number of the new mode, or −1."""
    baseline = fit.features.survey
    first = fit.features.survey.present.argmax(axis=0)
    # The updated model's shapes at the new sensors, which may differ from the baseline's.
    vectors = {s: fit.features.reduction.error(fit.theta[s], s)[1] for s in set(first.tolist())}
    expected = (later.rows @ np.array([vectors[s][i] for i, s in enumerate(first)]).T).T
    shapes = later.modes["shape"].to_numpy()
    squared_norms = np.einsum("sjk,ik->sij", ~np.isnan(shapes), expected**2)
    overlap = np.einsum("sjk,ik->sij", np.nan_to_num(shapes), expected) ** 2
    mac = np.divide(overlap, squared_norms, out=np.ones_like(squared_norms), where=squared_norms > 0)
    baseline_frequency = np.nanmedian(baseline.modes["frequency"].to_numpy(), axis=0)
    log_ratio = np.log(later.modes["frequency"].to_numpy()[:, None] / baseline_frequency[:, None])
    names = [np.array([str(name) for name in survey.labels["mode"]]) for survey in (baseline, later)]
    chosen = np.full((len(mac), len(baseline_frequency)), -1)
    for s, present in enumerate(later.present):
        similar = (mac[s] >= baseline.min_mac) & (np.abs(log_ratio[s]) < np.log(FREQUENCY_FACTOR))
        # Names count only where none is new. A mode that damage has changed is then kept by its name.
        same_name = (names[0][:, None] == names[1]) & present & np.isin(names[1][present], names[0]).all()
        best = np.inf
        for shift in _SHIFTS:
            cost = 1 - mac[s] + _FREQUENCY_COST * (log_ratio[s] - shift) ** 2 - _NAME_BONUS * same_name
            cost = np.where(similar, cost, np.where(same_name, _NO_PAIR / 2, _NO_PAIR))
            rows, columns = scipy.optimize.linear_sum_assignment(cost)
            total = cost[rows, columns].sum() + _SHIFT_COST * shift**2
            if total < best:
                best = total
                chosen[s] = -1
                chosen[s, rows] = np.where(cost[rows, columns] < _NO_PAIR, columns, -1)
    return chosen

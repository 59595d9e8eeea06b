"""What a fit keeps of the field, whose draws would fill gigabytes."""

from collections import defaultdict
from typing import Any

import numpy as np
import xarray as xr

from ...inference.initiation._field import masses
from ...inference.initiation._grid import Pattern, exposure_at, width

_LOG_STEP = 0.05


class Recorder:
    """Takes the draws of a fit one by one, and keeps three things.

    They are the latent cracks that each draw expects, evenly thinned fields, and the mean field split
    among kernel widths 5 % apart. Smoothing each part with its own width gives the mean intensity of all
    draws.
    """

    def __init__(self, data: Pattern, chains: int, draws: int, fields: int) -> None:
        self._data, specimens = data, (len(data.start) - 1) // len(data.shape)
        stride = max(1, chains * draws // fields)
        self._slots = {draw: slot for slot, draw in enumerate(range(min(stride, draws) - 1, draws, stride))}
        self._kept = np.zeros((chains, len(self._slots), specimens, data.first[-1]), dtype=np.float32)
        self._expected = np.zeros((chains, draws, specimens, len(data.shape)))
        self._sums: dict[int, np.ndarray] = defaultdict(lambda: np.zeros((specimens, data.first[-1])))
        self._seen = np.zeros(chains, dtype=int)

    def record(self, chain: int, rho: float, log_field: np.ndarray) -> None:
        """Take a chain's next draw."""
        field, sigma = masses(np.ascontiguousarray(log_field)), width(np.log(rho), self._data.cell)
        caused = field * exposure_at(self._data.exposures, sigma)
        self._expected[chain, self._seen[chain]] = np.add.reduceat(caused, self._data.first[:-1], axis=1)
        if (slot := self._slots.get(self._seen[chain])) is not None:
            self._kept[chain, slot] = field
        node, share = divmod(np.log(sigma) / _LOG_STEP, 1)
        self._sums[int(node)] += (1 - share) * field
        self._sums[int(node) + 1] += share * field
        self._seen[chain] += 1

    def results(self, posterior: xr.Dataset, coords: dict[str, Any]) -> tuple[np.ndarray, xr.Dataset]:
        """The expected latent cracks as chain × draw × specimen × window, and the group ``field``.

        An interrupted fit has fewer chains and draws than were planned.
        """
        chains, draws = posterior.sizes["chain"], posterior.sizes["draw"]
        rows = np.sort(np.argsort(-self._seen, kind="stable")[:chains])
        kept, nodes = [draw for draw in self._slots if draw < draws], sorted(self._sums)
        parts = (np.array([self._sums[node] for node in nodes]) / self._seen.sum()).astype(np.float32)
        variables = {
            "field": (("chain", "draw", "specimen", "cell"), self._kept[rows, : len(kept)]),
            "mean_by_width": (("width", "specimen", "cell"), parts),
        }
        widths = self._data.cell * np.exp(_LOG_STEP * np.array(nodes))
        axes = {"chain": posterior["chain"], "draw": posterior["draw"][kept], "width": widths}
        return self._expected[rows, :draws], xr.Dataset(variables, coords | axes)

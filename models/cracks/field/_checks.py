"""Posterior predictive checks of the field model, and whether its grid suits the ρ that was found.

Lengths here are multiples of the cracks' mean spacing, 1 / √density.
"""

from functools import partial

import numpy as np
import scipy

from ...base import FAILED, PASSED, Check
from ..binned_checks import REPLICATES, Bins, View, against_replicates, compared, length_labels
from ..causes import InitiationDraws
from ..latent_check import latent_cause
from ..lengths import length_in_words
from ._answers import NewSpecimens
from ._data import CrackMap

# The side of the tiles whose counts are checked. Each expects about four cracks.
_COUNT_TILE = 2
# The side of the tiles in which clustering is sought, and the widths of the clusters.
_CLUSTER_TILE = 0.7
_CLUSTER_WIDTHS = (0.2, 0.7, 1.4, 2.8, 5.6)
# The radii at which the distribution of nearest-neighbour distances is evaluated.
_RADII = np.geomspace(0.02, 1, 14)
# That distribution is tested where this percentage of replicated cracks have a neighbour: at short range,
# yet with enough cracks for power. A difference matters from this share of it.
_TESTED_PERCENTAGE = 25
_MATERIAL_SHARE = 0.3
# With fewer cracks than this, their distances are too uncertain to judge.
_MIN_CRACKS = 10
# Under the default priors' medians, a latent crack has this many others from its source.
_TYPICAL_SIBLINGS = 3.0
# A typical latent cause makes at least this share of the cracks.
_MIN_LATENT_SHARE = 1 / 3
# The shortest acceptable margin, in ρ. A crack on a window's edge then loses 7 % of its latent intensity.
_MIN_MARGIN = 1.5


def checks(
    data: CrackMap, draws: InitiationDraws, unit: str | None, rng: np.random.Generator
) -> tuple[list[Check], list[View]]:
    """The checks, and the panels of their figure."""
    tiles = _Tiles(data, _COUNT_TILE * data.spacing)
    radii = _RADII * data.spacing
    simulator = NewSpecimens(data)
    resampled = draws.resampled(REPLICATES)
    replicates = []
    distance_cdfs = [_nearest_neighbour_cdf(data, data.xy, data.group, radii)]
    for i in range(REPLICATES):
        xy, group = simulator.positions(resampled.take(i), len(data.specimens), rng)
        replicates.append(tiles.count(xy, group))
        distance_cdfs.append(_nearest_neighbour_cdf(data, xy, group, radii))

    latent, latent_views = _latent_cause(data, draws.beta.mean(axis=0), unit, rng)
    general, views = against_replicates(
        tiles.bins(), np.array(replicates), list(data.specimens), data.names, "tile"
    )
    neighbours, neighbour_views = _neighbours(np.array(distance_cdfs), radii, len(data.cracks), unit)
    return [
        latent,
        *neighbours,
        *general,
        _grid(data, draws.rho, unit),
    ], latent_views + neighbour_views + views


def _latent_cause(
    data: CrackMap, beta: np.ndarray, unit: str | None, rng: np.random.Generator
) -> tuple[Check, list[View]]:
    """A typical latent cause makes the cracks that the covariates do not, with ρ equal to their spacing."""
    spacing = data.spacing
    tiles = _Tiles(data, _CLUSTER_TILE * spacing)
    from_covariates = len(data.specimens) * (data.integrals @ beta).sum()
    share = max(1 - from_covariates / (len(data.cracks) + 1), _MIN_LATENT_SHARE)

    def add_typical_cause(means: np.ndarray) -> np.ndarray:
        masses = rng.gamma(share * means / _TYPICAL_SIBLINGS, _TYPICAL_SIBLINGS)
        deviations = tiles.smooth(spacing, masses - share * means)
        return np.maximum(means + deviations * tiles.area / (2 * np.pi * spacing**2), 0)

    smoothers = {width: partial(tiles.smooth, width) for width in spacing * np.array(_CLUSTER_WIDTHS)}
    return latent_cause(tiles.bins(), dict(smoothers), add_typical_cause, unit, rng)


class _Tiles:
    """Squares of whole pixels, about ``side`` across, over each window's bounding box."""

    def __init__(self, data: CrackMap, side: float) -> None:
        layout = data.layout
        pixels = max(1, round(side / layout.pixel))
        self._data = data
        self._side = pixels * layout.pixel
        self._shapes = []  # Each window's numbers of tiles along x and y.
        self._first = [0]  # The index of each window's first tile.
        tiles = []
        for cover in layout.images(layout.cover):
            i = _tile_along_axis(cover.any(axis=1), pixels)
            j = _tile_along_axis(cover.any(axis=0), pixels)
            tiles.append((self._first[-1] + i[:, None] * (j[-1] + 1) + j).ravel())
            self._shapes.append((i[-1] + 1, j[-1] + 1))
            self._first.append(tiles[-1][-1] + 1)
        self._tile_of_pixel = np.concatenate(tiles)
        self.area = np.bincount(self._tile_of_pixel, layout.cover * layout.pixel**2)

    def count(self, xy: np.ndarray, group: np.ndarray) -> np.ndarray:
        """The number of these cracks in each tile, as specimen × tile."""
        data = self._data
        tiles = len(self.area)
        specimen, window = np.divmod(group, len(data.windows))
        index = specimen * tiles + self._tile_of_pixel[data.layout.pixels_of(xy, window)]
        return np.bincount(index, minlength=len(data.specimens) * tiles).reshape(-1, tiles) * (self.area > 0)

    def bins(self) -> Bins:
        """The observed cracks, counted in the tiles."""
        data = self._data
        counts = self.count(data.xy, data.group)
        integrals = np.zeros((len(self.area), len(data.names)))
        np.add.at(
            integrals, self._tile_of_pixel, data.raster * data.layout.cover[:, None] * data.layout.pixel**2
        )
        return Bins(counts, np.broadcast_to(self.area > 0, counts.shape), self.area, integrals)

    def smooth(self, width: float, values: np.ndarray) -> np.ndarray:
        """Sums over each window's tiles, with Gaussian weights that are 1 at the centre."""

        def weights(size: int) -> np.ndarray:
            z = (np.arange(size) - np.arange(size)[:, None]) * self._side / width
            return np.exp(-0.5 * np.minimum(z**2, 100))

        smoothed = []
        for part, (nx, ny) in zip(np.split(values, self._first[1:-1], axis=-1), self._shapes, strict=True):
            smoothed.append((weights(nx) @ part.reshape(-1, nx, ny) @ weights(ny)).reshape(part.shape))
        return np.concatenate(smoothed, axis=-1)


def _tile_along_axis(in_window: np.ndarray, pixels: int) -> np.ndarray:
    """The tile of each row of pixels. Rows in the margin join the nearest tile."""
    first, last = np.flatnonzero(in_window)[[0, -1]]
    return (np.arange(len(in_window)).clip(first, last) - first) // pixels


def _nearest_neighbour_cdf(
    data: CrackMap, xy: np.ndarray, group: np.ndarray, radii: np.ndarray
) -> np.ndarray:
    """The G function: the percentage of cracks that have another of their group within each radius."""
    # The groups are set side by side, out of each other's range, so that one tree serves them all.
    stride = np.ptp(data.layout.origin[:, 0]) + data.layout.shape.max() * data.layout.cell + 2 * radii[-1]
    shifted = xy + np.outer(group, [stride, 0])
    distances = scipy.spatial.KDTree(shifted, balanced_tree=False).query(
        shifted, k=[2], distance_upper_bound=radii[-1]
    )[0]
    return 100 * (distances < radii).sum(axis=0) / max(len(xy), 1)


def _neighbours(
    cdfs: np.ndarray, radii: np.ndarray, cracks: int, unit: str | None
) -> tuple[list[Check], list[View]]:
    """Whether the cracks have too few close neighbours, or too many. The data's are the first ``cdfs``."""
    if cracks < _MIN_CRACKS:
        why = f"It takes {_MIN_CRACKS} cracks to judge the distances between them."
        return [Check.cannot_tell(name, why) for name in ("spacing", "clustering")], []
    typical = np.median(cdfs[1:], axis=0)
    tested = int(np.argmin(np.abs(typical - _TESTED_PERCENTAGE)))
    material = _MATERIAL_SHARE * typical[tested]
    # The user's unit goes into a format string.
    radius = f"{radii[tested]:.2g} {unit or ''}".strip().replace("{", "{{").replace("}", "}}")
    seen = (
        f"{{:.0f}} % of the cracks have a neighbour within {radius}, against about {{:.0f}} % in "
        "simulations from the model."
    )
    too_few = (
        "The cracks lie further apart than the model allows. Each may relieve the stress around it, or "
        "close cracks may have been recorded as one. No model in this library lets cracks repel each other. "
        "The mean density is still valid, but the probability of a group of close cracks is overstated."
    )
    too_many = (
        "The cracks lie closer together than a single distance ρ can explain, so ρ is likely too short, and "
        "the model predicts too few dense groups. Look for cracks that were recorded twice, or as several "
        "pieces."
    )
    spacing = compared("spacing", cdfs[:, tested], "low", material, seen, too_few)
    clustering = compared("clustering", cdfs[:, tested], "high", material, seen, too_many)
    xlabel = f"Distance ({unit})" if unit else "Distance"
    view = View(
        "Spacing and clustering", xlabel, "Cracks with a neighbour this near (%)", length_labels(radii), cdfs
    )
    return [spacing, clustering], [view]


def _grid(data: CrackMap, rho: np.ndarray, unit: str | None) -> Check:
    """Whether the cells are fine enough for ρ, and the margin wide enough."""
    median = float(np.median(rho))
    cell = data.layout.cell
    margin = data.layout.margin
    words = partial(length_in_words, unit=unit)
    if median < cell:
        seen = (
            f"The cells ({words(cell)}) are too coarse for ρ (about {words(median)}), and blur its estimate."
        )
        return Check("the grid", FAILED, seen, f"Fit again with a cell of {words(median / 2)} or less.")
    if margin < _MIN_MARGIN * median:
        seen = f"The field's margin ({words(margin)}) is too short for ρ (about {words(median)})."
        advice = (
            "The model then expects too few cracks near the windows' edges. "
            f"Fit again with a margin of {words(3 * median)}."
        )
        return Check("the grid", FAILED, seen, advice)
    seen = f"ρ (about {words(median)}) suits cells of {words(cell)} and a margin of {words(margin)}."
    return Check("the grid", PASSED, seen)

"""What a forecast assumes beyond the readings: under another load, and at much greater lengths.

Along a path the readings give the exponent of the *assumed* ΔK. That is the exponent of the load too only if
the geometry factor is right. If Y really falls with depth, as at a weld's toe, the readings give too low an
exponent, and a heavier load too long a life. The sign of that is an exponent far from its prior. The data
cannot tell it from an unusual material, so a forecast under another load carries both explanations.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ...base import PASSED, Check, Priors
from . import _priors
from ._answers import Fit
from ._data import Fleet
from ._geometry import as_spectrum

# The least sd that the prior is credited with. The departure alone can tilt a measured slope by as much.
_MIN_PRIOR_SD = 0.3
# The largest share of paths that put the gap down to the geometry, so that the measured exponent counts too.
_MAX_SHARE = 0.8
# From this many prior sds the gap is reported. One material in twenty is that far out.
_REPORTED_SDS = 2.0
# A stress range within this share of the measured one is the same load.
_SAME_LOAD = 0.01
# Growth beyond this multiple of the longest reading may bring a crack near an edge that they never felt.
_FAR_BEYOND = 1.5
# A limit this many times the longest reading is more likely in another unit.
_OTHER_UNIT = 100


@dataclass(frozen=True)
class Exponent:
    """The exponent that was ``measured`` along the paths, and the ``median`` and ``sd`` of its prior."""

    measured: float
    median: float
    sd: float

    @classmethod
    def of(cls, fit: Fit, priors: Priors) -> Self:
        """From the slope of the law with its departure."""
        median, sd = _priors.median_and_sd(priors, "exponent")
        return cls(float(fit.constants(0.95)["median"]["m"]), median, max(sd, _MIN_PRIOR_SD))

    @property
    def score(self) -> float:
        """The gap, in prior sds."""
        return abs(self.measured - self.median) / self.sd

    @property
    def share_from_prior(self) -> float:
        """The share of simulated paths whose response to the load has an exponent from the prior.

        Beyond one sd, wrong geometries are taken to make up what the prior's density has lost.
        """
        return float(np.clip(-np.expm1((1 - self.score**2) / 2), 0, _MAX_SHARE))

    @property
    def in_words(self) -> str:
        """The gap, in a sentence."""
        return (
            f"The exponent measured along the paths, {self.measured:.2f}, lies {self.score:.1f} prior "
            f"standard deviations from the prior median of {self.median:.3g}."
        )

    def check(self) -> Check:
        """It never fails, since a forecast under the measured load holds whichever explanation is right."""
        name = "the exponent against its prior"
        if self.score < _REPORTED_SDS:
            return Check(name, PASSED, self.in_words)
        return Check.cannot_tell(
            name,
            f"{self.in_words} Either the material is unusual or the geometry is wrong. If the geometry is "
            "wrong, C and m are not the material's constants. At a weld use the geometry 'toe'. If the "
            "exponent is right, state it in the prior.",
        )


def measured_stress(fleet: Fleet, j: int | None) -> float:
    """Crack j's stress range, or for a new crack the geometric mean of them all."""
    paths = fleet.paths if j is None else [fleet.paths[j]]
    return float(np.exp(np.mean(np.log([path.stress for path in paths]))))


def refuse_unbounded(fleet: Fleet, length: float) -> None:
    """Raise if an edge crack with no width is to be carried far beyond its readings.

    Its factor rises by a fifth by a depth of a fifth of the width, which nearly doubles its speed. That of a
    centre crack rises far later, so it gets only a caution.
    """
    longest = fleet.table["length"].max()
    if (
        fleet.geometry.is_infinite_plate
        and fleet.geometry.factor == "edge"
        and length > _FAR_BEYOND * longest
    ):
        raise ValueError(
            f"An edge crack speeds up as it nears the far side, so without the part's width it is forecast "
            f"only to {_FAR_BEYOND * longest:.3g} {fleet.units.length}, {_FAR_BEYOND:g} times the longest "
            "reading. Give the 'width' (--width). For a part that has no far side, give the geometry 1.122."
        )


def cautions(fleet: Fleet, exponent: Exponent, j: int | None, length: float, stress_range: Any) -> list[str]:
    """What a user must know of a forecast to this ``length`` under this load, a message each."""
    messages = []
    longest = fleet.table["length"].max()
    if fleet.geometry.is_infinite_plate and length > _FAR_BEYOND * longest:
        messages.append(
            f"The forecast goes far beyond the longest reading, {longest:.3g}, in a part that is taken as "
            "infinitely wide. A real crack speeds up as it nears the far edge, so the life is too long. Give "
            "the part's 'width'."
        )
    if _OTHER_UNIT * longest < length < np.inf:
        messages.append(
            f"The forecast goes to {length / longest:,.0f} times the longest reading. Check that the limit "
            "and the readings have the same unit."
        )
    if stress_range is not None and exponent.score >= _REPORTED_SDS:
        ranges, _ = as_spectrum(stress_range)
        if not np.allclose(ranges, measured_stress(fleet, j), rtol=_SAME_LOAD):
            messages.append(
                f"{exponent.in_words} A wrong geometry, as at a weld's toe, would cause such a gap. To "
                f"allow for that, {100 * exponent.share_from_prior:.0f} % of the simulated paths scale to "
                "the new load with an exponent from the prior. This widens the forecast."
            )
    return messages

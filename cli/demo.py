"""``strucbayes demo``."""

from ._options import RESULTS, Out
from ._output import Invocation
from ._sampling import Sampling


def command(invocation: Invocation, sampling: Sampling, out: Out = RESULTS) -> None:
    """Fit the ASTM E739 fatigue tests and compare the priors."""
    from ..datasets import astm_e739
    from ..models import FatigueCurve

    tests = astm_e739()
    sampling.report(FatigueCurve(tests["strain"], tests["cycles"]), out, invocation, load=0.002, pof=0.01)

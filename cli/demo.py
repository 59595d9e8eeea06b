"""``strucbayes demo``."""

from ._options import RESULTS, Out
from ._output import Invocation
from ._sampling import Sampling

_SIMULATED = "The record is simulated: a day of road traffic over a welded detail that is 30 years old."


def command(invocation: Invocation, sampling: Sampling, out: Out = RESULTS) -> None:
    """Fit the ASTM E739 fatigue tests, and give the years left to a simulated bridge detail."""
    from ..datasets import astm_e739, simulate_traffic
    from ..models import FatigueCurve, RemainingLife, code_curve
    from ..reports import write_report

    out = invocation.results(out, "life.html")
    record = simulate_traffic(hours=24, fs=10, random_seed=1)["stress"].rename("simulated stress (MPa)")
    life = RemainingLife(record, 10, code_curve("en1993", 71), age=30)
    sampling.fit(life)
    findings = write_report(life, out / "life.html", command=invocation.command(), cautions=[_SIMULATED])
    invocation.say(f"{_SIMULATED} {findings.headline}\n")

    tests = astm_e739()
    sampling.report(FatigueCurve(tests["strain"], tests["cycles"]), out, invocation, load=0.002, pof=0.01)

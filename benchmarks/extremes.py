"""The far tail of 4,000 simulated log-normal peaks, against nutpie. Times are by the wall clock."""

import warnings

import numpy as np
from _measure import against_nutpie, heading, headline, seconds, table

from strucbayes.models import ExtremePeaks

PEAKS = np.random.default_rng(1).lognormal(2.3, 0.5, 4000)

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    heading("Extreme peaks: 4,000 simulated log-normal peaks", "nutpie")
    ours, theirs = against_nutpie(lambda: ExtremePeaks(PEAKS))
    table(["sampler", "least ESS a second"], [["`fit()`, which compiles nothing", ours], ["nutpie", theirs]])
    headline(
        "ExtremePeaks",
        "least ESS a second, 4,000 peaks",
        "nutpie",
        f"{ours / theirs:.2g}×",
        "1×",
        ours >= theirs,
    )
    whole = seconds(lambda: ExtremePeaks(PEAKS).fit(random_seed=1), 5)
    share = whole / seconds(lambda: ExtremePeaks(PEAKS).fit(random_seed=1, check=False), 5) - 1
    headline("ExtremePeaks", "time of the checks", "its fit", f"{share:.2f}×", "at most 0.25×", share <= 0.25)

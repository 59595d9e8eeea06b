"""The first default fit after installing, which compiles the kernels. All data are simulated.

``--released FOLDER`` compares it with a checkout of commit 712bb57. The imports are not timed.
"""

from pathlib import Path

from _measure import QUICK, RELEASED, heading, headline, installed, table

SCRIPT = """
import time, warnings, numpy
from strucbayes import datasets, models
warnings.simplefilter("ignore")
{}
began = time.perf_counter()
models.{}({}).fit(random_seed=1, progressbar=False)
print(time.perf_counter() - began)
"""
CASES = {
    "GaussianMixture": ("rng = numpy.random.default_rng(1)", "rng.normal(rng.choice([5, 10, 20], 4200)), 3"),
    "CrackGrowth": ("cracks = datasets.simulate_crack_growth(3000, random_seed=1)", "cracks"),
    "CrackCounts": ("made = datasets.bone_cement_experiment(random_seed=1)", "made.counts, made.regions"),
}

if __name__ == "__main__":
    heading("The first fit after installing")
    rows = []
    for name, (data, arguments) in list(CASES.items())[: 1 if QUICK else None]:
        script = SCRIPT.format(data, name, arguments)
        rows.append([name, now := float(installed(Path(__file__).resolve().parents[1], "-c", script))])
        if RELEASED:
            then = float(installed(RELEASED, "-c", script))
            found = f"{now:.1f} s against {then:.1f} s"
            headline(name, "the first fit after installing", "commit 712bb57", found, "half", now <= then / 2)
    table(["model", "seconds"], rows)

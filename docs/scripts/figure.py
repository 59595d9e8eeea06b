"""Draw the README's figure."""

from pathlib import Path

from matplotlib import pyplot

from strucbayes import datasets
from strucbayes.models import FatigueCurve, GaussianMixture, plot_style

pyplot.style.use(plot_style())
figure, (left, right) = pyplot.subplots(1, 2, figsize=(12, 4))

tests = datasets.astm_e739()
FatigueCurve(tests.strain, tests.cycles).plot(ax=left)
left.set_title("Design life from nine tests (ASTM E739)")
left.legend(loc="lower left", fontsize="x-small")

spectrum = GaussianMixture(datasets.simulate_mixture("tsing-ma", random_seed=1), 5)
spectrum.fit(random_seed=1)
spectrum.plot(ax=right)
right.set(title="A stress spectrum from 4,200 simulated peaks", xlim=(0, 20))
figure.savefig(Path(__file__).parents[1] / "overview.png", dpi=90)

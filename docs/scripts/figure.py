"""Draw the README's figure."""

from pathlib import Path

from matplotlib import pyplot

from strucbayes import datasets
from strucbayes.models import RemainingLife, code_curve, plot_style

pyplot.style.use(plot_style())
figure, (left, right) = pyplot.subplots(1, 2, figsize=(12, 3.6))

stress = datasets.simulate_traffic(hours=24, fs=10, random_seed=1)["stress"]
left.plot(stress.index / 3600, stress, lw=0.4)
left.set(title="A day of simulated traffic over a welded detail", xlabel="hours", ylabel="stress (MPa)")

model = RemainingLife(stress, 10, code_curve("en1993", 71), age=30)
model.fit(random_seed=1)
model.plot(ax=right)
right.set_title("Its years left, at the age of 30")
figure.savefig(Path(__file__).parents[1] / "overview.png", dpi=90)

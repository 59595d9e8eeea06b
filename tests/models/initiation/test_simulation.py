"""The simulated experiment, regions, and Gamma random fields."""

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import special, stats

from strucbayes import datasets
from strucbayes.inference.initiation._levy import inverse_exp1, jumps
from strucbayes.models import gamma_field, plot_gamma_field

HOLED = shapely.box(0, 0, 12, 12).difference(shapely.Point(6, 6).buffer(3))


def test_the_experiment_is_like_the_thesis(experiment):
    assert experiment.counts.shape == (5, 44)
    assert experiment.regions["window"].value_counts().tolist() == [22, 22]
    assert experiment.counts.to_numpy().sum() == len(experiment.load_cracks)
    assert (experiment.regions["compression"] * experiment.regions["tension"] == 0).all()
    pd.testing.assert_frame_equal(datasets.bone_cement_experiment(random_seed=1).cracks, experiment.cracks)


def test_regions_fill_a_window_with_a_hole():
    regions = datasets.cut_regions({"cup": HOLED}, 2.5)
    assert regions["area"].sum() == pytest.approx(HOLED.area)
    assert shapely.union_all(regions["geometry"].to_numpy()).symmetric_difference(HOLED).area < 1e-9
    assert regions["area"].min() >= 0.25 * 2.4**2
    assert set(regions["window"]) == {"cup"}


def test_cracks_on_a_border_or_at_one_spot_count_once_each():
    cracks = pd.DataFrame({"x": [6, 6, 1, 1, 12], "y": [1, 1, 1, 1, 12], "specimen": "a"})
    counts = datasets.count_cracks(cracks, datasets.cut_regions(HOLED, 6), specimens=["a", "b"])
    assert counts.to_numpy().tolist() == [[4, 0, 0, 1], [0, 0, 0, 0]]


def test_an_unused_category_is_no_specimen():
    cracks = pd.DataFrame({"x": [1], "y": [1], "specimen": pd.Categorical(["b"], ["a", "b"])})
    assert datasets.count_cracks(cracks, [HOLED]).index.tolist() == ["b"]


def test_the_inverse_of_the_exponential_integral():
    x = np.geomspace(1e-200, 600, 20_001)
    np.testing.assert_allclose(inverse_exp1(special.exp1(x)), x, rtol=1e-10)


def test_a_field_has_the_gamma_distribution_in_each_part():
    rng, shape, rate, window = np.random.default_rng(0), 0.05, 0.5, HOLED
    fields = [gamma_field(window, shape, rate, truncation=1e-6, random_seed=rng) for _ in range(600)]
    parts = np.array([np.bincount(f["x"] > 6, f["mass"], minlength=2) for f in fields])
    law = stats.gamma(shape * window.area / 2, scale=1 / rate)
    mean, variance, kurtosis = law.stats("mvk")
    assert abs(parts.mean() - mean) < 3.5 * np.sqrt(variance / parts.size)
    assert abs(parts.var() - variance) < 3.5 * variance * np.sqrt((kurtosis + 2) / parts.size)
    assert abs(np.corrcoef(parts.T)[0, 1]) < 3.5 / np.sqrt(len(parts))
    assert stats.kstest(parts.ravel(), law.cdf).pvalue > 1e-3
    assert plot_gamma_field(fields[0]).axes[0].get_zlabel() == "Mass"


@pytest.mark.parametrize("truncation", [0.01, 0.23])
def test_the_stated_share_of_the_mass_is_left_out(truncation):
    total = 100_000  # The mass has at most this variance.
    kept = jumps(total, truncation, np.random.default_rng(0)).sum()
    assert abs(kept - (1 - truncation) * total) < 3.5 * np.sqrt(total)

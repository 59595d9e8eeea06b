"""The checks of the discrete model, on simulated counts that break one assumption each."""

import numpy as np
import pandas as pd
import pytest

from strucbayes.models import CrackCounts, MisfitWarning

LATENT = "the evidence for a latent cause"


def fitted(counts, regions):
    model = CrackCounts(counts, regions)
    with pytest.warns(MisfitWarning):
        model.fit(150, tune=75, chains=2, random_seed=1)
    return model


@pytest.mark.parametrize("covariates", [[], ["tension"]])
def test_counts_with_no_latent_cause_are_given_no_reach(experiment, covariates):
    regions = experiment.regions[["x", "y", "area", "window", *covariates]]
    means = 8 + 3 * regions[covariates].sum(axis=1)
    model = fitted(np.random.default_rng(1).poisson(means, (8, 44)), regions)
    assert [check.name for check in model.check().failed] == [LATENT]
    assert "No latent cause was found" in (headline := model.findings().headline)
    assert "ρ =" not in headline


def test_a_few_counts_cannot_tell():
    model = CrackCounts([[2, 3, 1, 2]], pd.DataFrame({"x": range(4), "y": 0, "area": 1}))
    model.fit(200, chains=2, random_seed=1)
    assert model.check().status == model.check()[LATENT].status == "cannot tell"
    assert model.findings().headline.startswith("Cannot tell whether there is a latent cause")


def test_even_counts(experiment):
    regions = experiment.regions[["x", "y", "window"]].assign(area=36)
    counts = np.random.default_rng(1).binomial(12, 0.8, (3, 44))
    assert fitted(counts, regions).check()["spacing"].status == "failed"


def test_regions_that_were_not_inspected_but_given_zeros(experiment):
    counts = experiment.counts * (np.random.default_rng(1).random((5, 44)) > 0.3)
    assert fitted(counts, experiment.regions).check()["zeros"].status == "failed"


def test_a_specimen_apart_is_named(experiment):
    counts = experiment.counts.mul([1, 1, 1, 3, 1], axis=0)
    checks = fitted(counts, experiment.regions).check()
    assert checks["residuals by specimen"].status == "failed"
    assert checks["residuals by specimen"].seen.startswith("Specimen 4 ")
    dots = checks.plot().axes[2].lines[0]
    np.testing.assert_array_equal(dots.get_ydata(), counts.sum(axis=1))


def test_a_mistyped_count_is_named(experiment):
    counts = experiment.counts.copy()
    counts.loc[2, 17] = 300
    check = fitted(counts, experiment.regions).check()["outlying counts"]
    assert check.status == "failed"
    assert "300, in region 17 of specimen 2" in check.seen


def test_cracks_that_need_a_threshold_of_stress(experiment):
    extra = np.random.default_rng(1).poisson(15 * (experiment.regions["tension"] - 6).clip(lower=0), (5, 44))
    checks = fitted(experiment.counts + extra, experiment.regions).check()
    assert checks["residuals by covariate"].status == "failed"

"""One simulated experiment, and its fits."""

import warnings

import pytest

from strucbayes import datasets
from strucbayes.models import ConvergenceWarning, CrackCounts, CrackField


@pytest.fixture(autouse=True)
def _short_chains_are_meant():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        yield


@pytest.fixture(scope="session")
def experiment():
    return datasets.bone_cement_experiment(random_seed=1)


@pytest.fixture(scope="session")
def counts_fit(experiment):
    model = CrackCounts(experiment.counts, experiment.regions, unit="mm")
    model.fit(random_seed=1)
    return model


@pytest.fixture(scope="session")
def field_fit(experiment):
    model = CrackField(experiment.load_cracks, experiment.windows, experiment.covariates, unit="mm")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        model.fit(150, tune=60, chains=2, cores=1, random_seed=1, progressbar=False, fields=100)
    return model

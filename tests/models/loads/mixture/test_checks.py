"""The checks on simulated peaks, and what the report sets beside the mixture."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

from strucbayes import datasets
from strucbayes.models import ExtremePeaks, GaussianMixture, MisfitWarning, load

pytestmark = pytest.mark.filterwarnings("ignore::strucbayes.models.ConvergenceWarning")

RNG = np.random.default_rng(1)
TRAFFIC = np.where(RNG.random(2000) < 0.3, RNG.normal(22, 4, 2000), RNG.normal(8, 1.2, 2000))
SKEWED = RNG.lognormal(2.3, 0.5, 4000)
SWAY = np.hypot(*signal.lfilter([6], [1, -0.8], RNG.normal(size=(2, 1000))))


def fitted(y, components="auto"):
    model = GaussianMixture(y, components)
    model.fit(200, tune=100, chains=1, random_seed=1, check=False)
    return model


@pytest.mark.parametrize("y", [TRAFFIC, TRAFFIC[:200], 1e-6 * TRAFFIC - 1e-5, TRAFFIC.round(1)])
def test_peaks_from_a_mixture_pass(y):
    assert fitted(y, 2).check().status == "passed"


@pytest.mark.parametrize(
    ("y", "components", "name", "words"),
    [
        (SKEWED, "auto", "skew", "ExtremePeaks"),
        (1e6 * SKEWED, 4, "skew", "logarithms with 1 normal fits"),
        (RNG.standard_t(4, 2000), 1, "upper tail", "too light"),
        (RNG.random(2000), 1, "upper tail", "too heavy"),
        (SWAY, 2, "dependence between peaks", "too narrow"),
        (TRAFFIC + 4 * (np.arange(2000) >= 1200), 3, "drift", "Up to row 1[12]"),
        (np.minimum(TRAFFIC, 30), 2, "pile-up at a limit", "30, occurs"),
        (np.minimum(TRAFFIC, 27) + RNG.normal(0, 0.03, 2000), 3, "pile-up at a limit", "crowd"),
        (np.append(TRAFFIC, 2500), 3, "stray values", "2500 at row 2000"),
    ],
)
def test_a_misfit_fails_its_check(y, components, name, words):
    table = fitted(y, components).check().table
    assert table.loc[name, "status"] == "failed"
    assert table["message"].str.contains(words)[name]


def test_sorted_or_few_peaks_cannot_tell():
    checks = fitted(np.sort(TRAFFIC), 2).check()
    assert (
        checks["drift"].status == checks["dependence between peaks"].status == checks.status == "cannot tell"
    )
    assert fitted(TRAFFIC[:20], 2).check().status == "cannot tell"


def test_a_clipped_record_fails_also_after_loading(tmp_path):
    stress = datasets.simulate_traffic(2, random_seed=1)["stress"].clip(upper=55)
    record = datasets.prepare_record(stress, fs=10)
    for source in (datasets.extract_peaks(datasets.remove_drift(stress, 10)), record):
        model = GaussianMixture(source, 2)
        with pytest.warns(MisfitWarning, match="lower bounds"):
            model.fit(100, tune=50, chains=1, random_seed=1)
    found = model.findings()
    assert "The record with its drift" in next(iter(found.figures))
    assert any("kind" in table and "clipping" in set(table["kind"]) for table in found.tables.values())
    model.save(tmp_path / "fit.nc")
    assert load(tmp_path / "fit.nc").check()["clipping"].status == "failed"


def test_the_report_gives_the_pareto_tail_for_levels_in_the_tail():
    with pytest.warns(UserWarning, match="above the largest peak"):
        found = fitted(SKEWED, 3).findings([12, 40, 90])
    tail = ExtremePeaks(SKEWED)
    tail.fit(random_seed=1)
    table = found.tables["The probability that one peak exceeds each level."]
    assert table["by the Pareto tail"].isna().tolist() == [True, False, False]
    assert table["by the Pareto tail"][1:].tolist() == pytest.approx(
        tail.exceedance([40, 90])["mean"].tolist()
    )
    assert table.loc["90", "by the Pareto tail"] > 10 * table.loc["90", "probability"]
    assert found.headline.count("by the Pareto tail") == 2


def test_a_pulling_prior_shows_in_the_sensitivity():
    pulled = GaussianMixture(TRAFFIC[:100], 2, priors={"xi": 40, "kappa": 5})
    pulled.fit(500, chains=2, tune=100, random_seed=1, check=False)
    assert pulled.prior_sensitivity().loc["mu[1]", "prior"] > 0.1
    assert fitted(TRAFFIC, 2).prior_sensitivity()["prior"].max() < 0.05


@pytest.mark.parametrize(("file", "column"), [("faithful", "waiting"), ("galaxy", 0)])
def test_the_classic_mixtures_fail_no_check(public_data, file, column):
    table = pd.read_csv(public_data / "mixture" / f"{file}.csv")
    assert fitted(table[column or table.columns[-1]]).check()

"""What is refused, what is accepted, and what draws a warning."""

import numpy as np
import pytest

from strucbayes import datasets
from strucbayes.models import CrackGrowth

pytestmark = pytest.mark.filterwarnings("ignore::strucbayes.models.ConvergenceWarning")

CRACKS = datasets.simulate_crack_growth(150, parameters={"jump_probability": 0.15}, random_seed=1)
LOAD = CRACKS.initial_length.isna()


def changed(**values):
    cracks = CRACKS.astype(dict.fromkeys(values, object))
    cracks.loc[7, list(values)] = list(values.values())
    return cracks


@pytest.mark.parametrize(
    ("cracks", "words"),
    [
        (changed(length=0), "'length' is not positive in row 7"),
        (changed(length=-3), "'length' is not positive in row 7"),
        (changed(length=np.nan), "'length' is missing .* row 7"),
        (changed(length="long"), "'length' is not a number in row 7"),
        (changed(initial_length=0), "'initial_length' is not positive in row 7.*empty for a load-crack"),
        (changed(initial_length="?"), "'initial_length' is not a number in row 7"),
        (changed(compression=1, tension=2), "'compression' and 'tension' are both above zero in row 7"),
        (changed(compression=-1, tension=0), "'compression' is negative in row 7"),
        (changed(tension=np.inf), "'tension' is infinite in row 7"),
        (changed(specimen=None), "'specimen' is missing in row 7"),
        (CRACKS.drop(columns="tension"), "no column 'tension'. The columns are 'specimen'"),
        (CRACKS.drop(columns="initial_length"), "no column 'initial_length'.*leave it empty"),
        (CRACKS[:0], "no cracks"),
        (CRACKS.to_numpy(), "must be a DataFrame"),
    ],
)
def test_bad_cracks_are_refused(cracks, words):
    with pytest.raises(ValueError, match=words):
        CrackGrowth(cracks)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"priors": {"lambda": 1}}, "Unknown hyperparameter 'lambda'.*'jump_probability_a'"),
        ({"priors": {"jump_mean_sd": 0}}, "'jump_mean_sd' must be positive"),
        ({"priors": {"jump_mean_mu": [1, 2]}}, "must be one number"),
        ({"priors": {"rate_lower": 2, "rate_upper": [3, 1]}}, "must be below"),
        ({"columns": {"size": "length"}}, "Unknown key of 'columns' 'size'"),
        ({"columns": {"specimen": "hip"}}, "no column 'hip'"),
        ({"regional": True}, "needs the column 'region'"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(ValueError, match=words):
        CrackGrowth(CRACKS.drop(columns="region"), **options)


def test_stated_units_are_converted_and_the_columns_are_named():
    table = CRACKS.assign(initial_length=CRACKS.initial_length / 1000)
    table = table.rename(columns={"length": "Length (µm)", "initial_length": "initial_length_mm"})
    with pytest.warns(UserWarning, match="'initial_length_mm' is stated in mm, and was converted to µm"):
        model = CrackGrowth(table)
    assert model.unit == "µm"
    assert np.allclose(model.cracks.initial_length, CRACKS.initial_length, equal_nan=True)
    model.fit(50, tune=50, chains=1, random_seed=1, check=False)
    assert "'Length (µm)' for length" in model._notes[0]
    assert "'true_jump'" in model.with_priors({})._notes[1]

    new = {"compression": [0], "tension": [5]}
    with pytest.warns(UserWarning, match="converted to µm"):
        stated = model.failure_probability(300, cracks=new | {"initial_length [mm]": [0.2]}, simulations=50)
    assert stated == model.failure_probability(300, cracks=new | {"initial_length": [200]}, simulations=50)
    with pytest.raises(ValueError, match="a unit of force"):
        CrackGrowth(CRACKS.rename(columns={"length": "length [kN]"}))


def test_errors_use_the_users_own_column_names():
    with pytest.raises(ValueError, match="'L' is not positive"):
        CrackGrowth(changed(length=0).rename(columns={"length": "L"}), columns={"length": "L"})


@pytest.mark.parametrize("sampler", ["auto", "paper"])
@pytest.mark.filterwarnings("error:.*(identify|unit)")
def test_zero_stress_and_a_crack_that_shrank_are_valid(sampler):
    cracks = changed(length=50.0, initial_length=60.0)
    cracks.loc[:30, ["compression", "tension"]] = 0.0
    model = CrackGrowth(cracks)
    model.fit(300, tune=300, chains=1, sampler=sampler, random_seed=1)
    assert np.isfinite(model.log_likelihood()["log_length"]).all()
    assert np.isfinite(model.jumps().to_numpy()).all()
    assert len(model.jumps()) == 150


@pytest.mark.parametrize(
    ("cracks", "words"),
    [
        (CRACKS[LOAD], "load-cracks only.*noise_precision apart from start_precision"),
        (CRACKS[~LOAD], "pre-cracks only"),
        (CRACKS[LOAD | (CRACKS.index < 4)], "of the cracks being pre-cracks"),
        (CRACKS[~LOAD | (CRACKS.index < 4)], "of the cracks being load-cracks"),
        (CRACKS.assign(tension=0), r"cannot identify rate\[tension\]"),
        (CRACKS.assign(tension=3.0 * LOAD, compression=1.0 * ~LOAD), "stress does not vary"),
        (CRACKS.assign(length=CRACKS.length / 1000), "the same unit"),
    ],
)
def test_what_the_data_cannot_identify_is_a_warning(cracks, words):
    with pytest.warns(UserWarning, match=words):
        CrackGrowth(cracks)


@pytest.mark.filterwarnings("ignore:.*identify")
def test_what_the_data_cannot_identify_keeps_its_prior():
    model = CrackGrowth(CRACKS[~LOAD].assign(tension=0), priors={"rate_upper": 2, "start_mean_mu": 7})
    model.fit(500, chains=2, random_seed=1, check=False)
    rows = model.summary().loc[["rate[tension]", "start_mean", "start_precision"]]
    assert (np.abs(rows["mean"] - [1, 7, 10]) < 4 * rows["mcse_mean"]).all()


@pytest.mark.filterwarnings("ignore:.*identify")
@pytest.mark.parametrize("sampler", ["auto", "paper"])
@pytest.mark.parametrize("cracks", [CRACKS[:1], CRACKS[LOAD], CRACKS.assign(initial_length=CRACKS.length)])
def test_degenerate_tables_give_finite_draws(cracks, sampler):
    model = CrackGrowth(cracks)
    model.fit(100, tune=100, chains=1, sampler=sampler, random_seed=1)
    assert np.isfinite(model._fit_draws.theta).all()

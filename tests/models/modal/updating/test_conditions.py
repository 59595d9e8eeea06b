"""Temperature, occasions and frequencies alone: a sound structure must not read as damaged."""

import io
import pickle

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from strucbayes.datasets import monitored_frame
from strucbayes.models import ExtrapolationWarning, ModalUpdating, Structure, load, modes_from_table

FRAME = Structure.shear_frame([5e3] * 3, [8e6] * 3)
YEAR = 10 + 15 * np.sin(np.arange(24) * np.pi / 12)
pytestmark = pytest.mark.filterwarnings("ignore:Not converged")


def read(degrees, covariates=("temperature",), occasion="day", shapes=True, **options):
    table = monitored_frame(degrees, **options)
    table = table if shapes else table.drop(columns=table.filter(like="floor").columns)
    unused = {"temperature", "day"} - {*covariates, occasion}
    return modes_from_table(
        table.drop(columns=list(unused)), covariates=list(covariates) or None, occasion=occasion
    )


def fitted(modes, structure=FRAME, draws=150):
    model = ModalUpdating(structure, modes)
    model.fit(draws, tune=150, chains=2, random_seed=1, check=False)
    return model


def assert_loss(table, truth):
    assert (abs(table["median"] - truth) < 0.9 * (table["upper"] - table["lower"])).all()  # 3.5 sd


@pytest.fixture(scope="module")
def year():
    return fitted(read(YEAR))


@pytest.fixture(scope="module")
def days():
    return fitted(read([2.0, 9, 20, 14, 5, 17], tests_a_day=6, day_sd=0.04))


def test_the_slope_on_temperature_is_found(year):
    slopes = year.summary().filter(like="slope_theta", axis=0)
    assert (abs(slopes["mean"] + 0.0035) < 3.5 * slopes["sd"]).all()
    assert (slopes["sd"] < 0.0003).all()
    assert year.check().status == "passed"
    assert "at temperature 10" in year.findings().headline


@pytest.mark.filterwarnings("error::UserWarning", "ignore:Not converged")
@pytest.mark.parametrize(
    ("degrees", "loss"), [([24.0] * 12, 0.0), ([-4.0] * 12, [0, 0.1, 0]), (YEAR, [0.3, 0, 0])]
)
def test_a_loss_is_the_same_share_at_any_temperature(year, degrees, loss):
    table = year.damage_probability(read(degrees, loss=loss, random_seed=1))
    assert_loss(table, loss)
    assert (table["upper"] - table["lower"] < 0.025).all()


def test_the_unit_of_a_covariate_does_not_matter(year):
    again = fitted(year.modes.assign(covariates=1.8 * year.modes["covariates"] + 32))
    first, second = (model.summary().filter(like="slope_theta", axis=0) for model in (year, again))
    errors = np.hypot(first["mcse_mean"], 1.8 * second["mcse_mean"])
    assert (abs(first["mean"] - 1.8 * second["mean"]) < 3.6 * errors).all()


def test_conditions_that_the_baseline_cannot_allow_for(year, three_storey):
    with pytest.warns(ExtrapolationWarning, match="'temperature' at -15, outside .* -5 to 25"):
        year.damage_probability(read([0.0, -15]))
    with pytest.raises(ValueError, match="allows for 'temperature', which the new data lack"):
        year.damage_probability(read([0.0], covariates=()))
    steady = fitted(read([10.0] * 4), draws=20)
    assert "the same in every test" in steady.findings().notes[0]
    with pytest.warns(ExtrapolationWarning, match="unknown, and not allowed for"):
        steady.damage_probability(read([20.0]))
    with pytest.warns(UserWarning, match="baseline has no 'temperature'"):
        fitted(read([10.0] * 4, covariates=()), draws=20).damage_probability(read([20.0]))


def test_the_tests_of_one_day_do_not_average_out(days):
    new = read([10.0], tests_a_day=24, loss=0.06, random_seed=1)  # A sound day, 1.5 sd softer than usual.
    table = days.damage_probability(new)
    assert (table["probability"] < 0.95).all()
    assert (
        table["upper"] - table["lower"] > 2 * 1.96 * days.summary()["median"].filter(like="sd_occ").min()
    ).all()
    with pytest.warns(UserWarning, match="treated as one occasion"):
        assert days.damage_probability(new.drop_vars("occasion")).equals(table)


def test_a_baseline_of_one_test_a_day_does_not_trust_repeats(year):
    """Its scatter may be all the days', so a day of many tests is worth no more than one."""
    widths = [
        year.damage_probability(read(degrees, tests_a_day=count)).eval("upper - lower").mean()
        for degrees, count in (([10.0] * 24, 1), ([10.0], 24))
    ]
    assert widths[1] > 2 * widths[0]


def test_levels_survive_saving_pickling_and_plotting(days, tmp_path):
    days.save(tmp_path / "fit.nc")
    for again in (load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(days))):
        assert again.summary().equals(days.summary())
        assert again.check().message == days.check().message
    assert {"slope_scale", "occasion_scale"} <= set(again.priors)
    for figure in (again.plot(), again.plot_covariates(), again.check().plot()):
        figure.savefig(io.BytesIO(), dpi=30)


def test_the_declaration_of_the_levels(days):
    draw, model = days.idata["posterior"].isel(chain=[0], draw=[0]), days.pymc_model
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        found = pm.stats.compute_log_prior(
            days.idata.isel(chain=[0], draw=[0]),
            var_names=["theta", "occasion_effect"],
            model=model,
            extend_inferencedata=False,
            progressbar=False,
        )
    one = {name: draw[name].values[0, 0] for name in draw.data_vars}
    degrees, day = days.modes["covariates"].values, days.modes["occasion"].values
    rest = (
        one["theta"]
        - one["mu_theta"]
        - (degrees - degrees.mean()) @ one["slope_theta"]
        - one["occasion_effect"][day]
    )
    for name, level, values in (
        ("theta", "theta", rest),
        ("occasion_effect", "occasion", one["occasion_effect"]),
    ):
        covariance = np.outer(*[one[f"sd_{level}"]] * 2) * one[f"corr_{level}"]
        assert_allclose(found[name].values.ravel(), stats.multivariate_normal(cov=covariance).logpdf(values))


def test_frequencies_alone(tmp_path):
    model = fitted(read(YEAR[::2], shapes=False))
    model.save(tmp_path / "fit.nc")
    model = load(tmp_path / "fit.nc")
    assert model.pairing()["paired_mode"].tolist() == [1, 2, 3] * 12
    assert model.log_likelihood().sizes["feature"] == 36
    assert_loss(
        model.damage_probability(read([-4.0] * 6, shapes=False, loss=[0, 0.1, 0], random_seed=1)), [0, 0.1, 0]
    )
    with pytest.warns(UserWarning, match="shapes of the new data are not used"):
        model.damage_probability(read([0.0]))
    assert "least MAC" not in pd.concat(model.findings().tables.values())
    with pytest.warns(UserWarning, match="covariates and occasions as scatter"):
        assert_allclose(model.optimize()["mu_theta"], 1, atol=0.01)


def test_one_frequency_fixes_one_combination():
    model = fitted(read([10.0] * 5, (), shapes=False).isel(mode=[0]))
    assert "cannot tell apart 'storey 1', 'storey 2'" in model.check()["separation of the parts"].message
    with pytest.warns(UserWarning, match="say little about the loss of stiffness in 'storey 1', 'storey 2'"):
        model.damage_probability(model.modes.isel(dataset=[0]))
    table = model.combinations()
    assert table["fixed"].tolist() == [True, False, False]
    # Its powers are the storeys' shares of the mode's strain energy.
    drifts = np.diff(FRAME.modes(np.median(model._draws("theta"), axis=0).mean(axis=0))[1][0], prepend=0)
    energy = drifts**2 * np.median(model._draws("theta"), axis=0).mean(axis=0)
    assert_allclose(table.iloc[0, 4:].astype(float), energy / energy.sum(), atol=1e-6)

"""Damage, findings, figures and saved fits."""

import io
import re
from pathlib import Path

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from strucbayes import datasets
from strucbayes.models import ModalUpdating, Structure, identify_modes, load, modes_from_arrays
from strucbayes.models.modal.updating import _new_modes

short = pytest.mark.filterwarnings("ignore:Not converged")


def identified(**options):
    case = datasets.three_storey_frame(**options)
    return identify_modes(case.records, case.fs, case.bands)


@short
@pytest.mark.parametrize("priors", [None, {"sd_theta": pm.Gamma.dist(mu=0.08, sigma=0.03)}])
def test_damage_matches_quadrature(priors):
    """For one mass, the new mean given the baseline's sd and τ has a density in one dimension."""

    def modes(squares):
        return modes_from_arrays(np.sqrt(squares)[:, None], np.ones((len(squares), 1, 1)), frequency_cv=0.005)

    model = ModalUpdating(
        Structure([[4 * np.pi**2]], [1.0]), modes([1.16, 1.2, 1.21, 1.25, 1.18]), priors=priors
    )
    model.fit(500, tune=130, chains=2, random_seed=1, check=False)
    new, losses = np.array([1.1, 1.14]), [0.0, 0.05, 0.1]
    mu, sd, tau = (model._draws(name) for name in ("mu_theta", "sd_theta", "frequency_discrepancy"))
    grid = np.linspace(0.7, 1.6, 900)
    density = stats.lognorm.pdf(grid, 0.5, scale=np.median(mu))
    for y in new:
        density = density * stats.norm.pdf(grid / y, 1, np.sqrt((sd / y) ** 2 + 0.01**2 + tau**2))
    exact = np.array(
        [((density * (grid < (1 - x) * mu)).sum(axis=1) / density.sum(axis=1)).mean() for x in losses]
    )
    found = model.damage_probability(modes(new), losses)["probability"]
    assert (abs(found - exact) < 3.6 * np.sqrt(exact * (1 - exact) / 1000)).all()


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("loss", [[0, 0, 0], [0, 0.1, 0], [0.5, 0, 0.08]])
def test_damage_is_found_where_it_is(three_storey, loss):
    table = three_storey[1].damage_probability(identified(datasets=1, loss=loss, random_seed=1))
    assert_allclose(table["probability"], np.array(loss) > 0.05, atol=0.01)
    assert (abs(table["median"] - loss) < 0.9 * (table["upper"] - table["lower"])).all()  # 3.5 sd
    # One test cannot know storey 1 better than it varies from test to test.
    assert table["upper"].iloc[0] - table["lower"].iloc[0] > 2 * 1.96 * 0.0083 / 0.8247


def test_new_data_may_lack_a_mode_or_a_sensor(three_storey):
    new = identified(datasets=1, loss=[0, 0.1, 0], random_seed=1).isel(mode=[0, 2], sensor=[2, 0])
    assert_allclose(three_storey[1].damage_probability(new)["probability"], [0, 1, 0], atol=0.01)


def test_a_change_that_no_substructure_explains_is_reported(three_storey, measure):
    heavier = Structure.shear_frame([5.63, 6.03, 5.4], [20880, 22370, 24210])
    with pytest.warns(UserWarning, match="far worse than the baseline"):
        three_storey[1].damage_probability(measure(heavier, [[0.8247, 1.1499, 1.0334]]))


@short
@pytest.mark.filterwarnings("ignore::strucbayes.models.MisfitWarning")
@pytest.mark.parametrize("model_error", [0, 0.08])
def test_one_mode_that_drops_leads_the_findings(model_error):
    """An error of the model in that mode makes its discrepancy wide enough to hide the drop from the χ²."""
    rng = np.random.default_rng(0)
    whole = Structure([np.diag((2 * np.pi * np.array([2.0, 5.0, 9.0])) ** 2)], np.eye(3))

    def modes(tests, left):
        hertz = np.array([2.0, 5.0 * (1 + model_error), 9.0]) * left * rng.normal(1, 0.004, (tests, 3))
        return modes_from_arrays(hertz, frequency_cv=0.002)

    model = ModalUpdating(whole, modes(20, 1))
    model.fit(100, tune=100, chains=2, random_seed=1)
    headline = model.findings(modes(4, [1, 0.95, 1])).headline
    assert headline.startswith("The structure or its measurement has changed")
    # The best-fitting loss takes up a third of the drop, or nothing if that mode has no weight.
    assert 2.5 < float(re.findall(r"mode 2 is ([\d.]+) % lower", headline)[0]) < 5.5
    for left in (1, 0.95):
        table = model.damage_probability(modes(4, left))
        assert table["explained"].all()
        assert_allclose(table["probability"], left < 1, atol=0.01)


@short
@pytest.mark.filterwarnings("ignore:(There is a single|The baseline is a single|The model fits the new)")
@pytest.mark.parametrize("tests", [1, 3])
def test_a_short_baseline_does_not_hide_a_mode_that_drops(tests):
    """So few tests leave the discrepancies wide enough for the χ² to pass almost anything."""
    hertz = np.array([2.0, 5.0, 9.0])
    whole = Structure([np.diag((2 * np.pi * hertz) ** 2)], np.eye(3))
    model = ModalUpdating(whole, modes_from_arrays([hertz] * tests, frequency_cv=0.001))
    model.fit(50, tune=50, chains=2, random_seed=1, check=False)
    for left, explained in (([1, 0.92, 1], False), ([0.92] * 3, True)):
        table = model.damage_probability(modes_from_arrays([hertz * left], frequency_cv=0.001))
        assert table["explained"].item() == explained


def test_bad_questions(three_storey, two_storey):
    model = three_storey[1]
    for modes, options, message in [
        (model.modes, {"loss": 5}, "as in 0.05 for 5 %"),
        (
            model.modes.assign(frequency=9 * model.modes["frequency"]).assign_coords(mode=[4, 5, 6]),
            {},
            "No mode of",
        ),
        (model.modes.assign_coords(sensor=list("abc"), sensor_b=list("abc")), {}, "Give 'sensors'"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.damage_probability(modes, **options)
    with pytest.raises(ValueError, match="not fitted yet"):
        two_storey().damage_probability(model.modes)


@pytest.mark.parametrize("shapes", [True, False])
@pytest.mark.parametrize(("hertz", "place"), [(2.0, 0), (11.0, 1), (25.0, 3)])
def test_one_more_mode_is_named_and_changes_nothing(three_storey, shapes, hertz, place):
    model, new = three_storey[1], identified(datasets=1, loss=[0, 0.1, 0], random_seed=1).isel(dataset=0)
    arrays = new["frequency"].values, new["shape"].values if shapes else None
    more = (
        np.insert(arrays[0], place, hertz),
        np.insert(arrays[1], place, [1, 1, -0.2], 0) if shapes else None,
    )
    later = _new_modes.later_survey
    with pytest.warns(
        UserWarning, match=f"no partner.*left out: .*mode {place + 1} of data set 0 at {hertz:g} Hz"
    ):
        found = later(model._fit_values, modes_from_arrays(*more), None)
    assert found.modes.equals(later(model._fit_values, modes_from_arrays(*arrays), None).modes)


def test_new_modes_are_paired_whatever_their_names(three_storey):
    new = identified(datasets=1, loss=[0, 0.1, 0], random_seed=1).isel(mode=[2, 0]).assign_coords(mode=[1, 2])
    assert_allclose(three_storey[1].damage_probability(new)["probability"], [0, 1, 0], atol=0.01)


@short
def test_odd_names_survive_plots_and_saving(measure, tmp_path):
    plain = Structure.shear_frame([1, 1], [1000, 1000])
    parts = [plain.stiffness(1 + move) - plain.stiffness() for move in np.eye(2)]
    structure = Structure(dict(zip(["$a_/b^$", "<c>"], parts, strict=True)), [1, 1])
    modes = measure(plain, [[1, 0.9], [1.05, 0.95], [0.97, 0.9]])
    modes = modes.assign_coords(sensor=["$_$", "x/y"], sensor_b=["$_$", "x/y"], mode=["$^$", "b"])
    model = ModalUpdating(structure, modes, priors={"sd_scale": [0.05, 0.1]})
    model.fit(50, chains=2, random_seed=1)
    model.save(tmp_path / "fit.nc")
    again = load(tmp_path / "fit.nc")
    assert again.summary().equals(model.summary())
    assert again.damage_probability(modes).equals(model.damage_probability(modes))
    figures = [again.plot(again.optimize()), again.plot_modes(), again.plot_damage(modes)]
    for figure in [*figures, again.plot_pairs(["mu_theta", "shape_discrepancy"])]:
        figure.savefig(io.BytesIO(), dpi=30)


@short
def test_many_parameters_are_plotted_a_row_each(measure):
    structure = Structure.shear_frame(np.ones(7), np.full(7, 1000))
    model = ModalUpdating(structure, measure(structure, np.random.default_rng(0).normal(1, 0.02, (3, 7))))
    model.fit(20, tune=20, chains=2, random_seed=1)
    assert len(model.plot().axes[0].get_yticks()) == 7
    with pytest.raises(ValueError, match="selects 14 quantities"):
        model.plot_pairs()


@short
def test_the_first_saved_format_opens_and_answers():
    model = load(Path(__file__).parents[3] / "saved" / "format-1-updating.nc")
    assert_allclose(model.optimize()["theta"].values.ravel(), [0.98, 1, 1.02], atol=1e-6)
    frequency, shape = model.structure.modes([0.6])
    assert model.damage_probability(modes_from_arrays(frequency, shape))["probability"].item() > 0.95

"""``strucbayes update``."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import io, sparse

from strucbayes import datasets
from strucbayes.models import Structure, load, load_modes, modes_from_arrays, modes_to_table, save_modes

STOREYS = ["--storey", "2:3000", "--storey", "1.5:2000", "--storey", "1:1500"]
FILES = ["--stiffness", "lower.mtx", "--fixed-stiffness", "rest.mtx", "--mass", "mass.mtx"]
# Too few draws to converge, whatever the seed.
SHORT = ["--draws", 50, "--tune", 60, "--chains", 2, "--seed", 1]
SAVED = Path(__file__).parents[1] / "saved"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A table whose sensor b is reversed, the right modes as netCDF, and the frame's matrices."""
    monkeypatch.chdir(tmp_path)
    frame = Structure.shear_frame([2.0, 1.5, 1.0], [3000.0, 2000.0, 1500.0])
    solved = zip(*(frame.modes([lower, 1, 1]) for lower in (0.78, 0.8, 0.82)), strict=True)
    modes = modes_from_arrays(*map(np.array, solved), frequency_cv=0.001, shape_sd=0.002)
    save_modes(modes, "modes.nc")
    table = modes_to_table(modes, covariances=False)[["dataset", "mode", "frequency"]]
    shapes = pd.DataFrame(modes["shape"].values.reshape(-1, 3) * [1, -1, 1], columns=list("abc"))
    table.join(shapes[list("cab")]).to_csv("modes.csv", sep=";", decimal=",", index=False)
    lower = frame.stiffness([2, 1, 1]) - frame.stiffness()
    matrices = {"lower": lower, "rest": frame.stiffness() - lower, "mass": frame.mass(), "small": np.eye(2)}
    for name, matrix in (matrices | {"skew": np.triu(frame.stiffness())}).items():
        io.mmwrite(f"{name}.mtx", sparse.coo_array(matrix))
    return tmp_path


def test_a_table_with_matrices_and_a_reversed_sensor(run, folder):
    sensors = ["--sensor", "a=1", "--sensor", "b=-2", "--sensor", "c=3"]
    status, out, _ = run("update", "modes.csv", *FILES, *sensors, *SHORT)
    assert status == 3
    assert "From 3 data sets" in out
    assert_allclose(
        np.median(load("results/fit.nc")._draws("theta"), axis=0).ravel(), [0.78, 0.8, 0.82], atol=0.005
    )
    status, _, err = run("update", "modes.csv", "--baseline", "results/fit.nc")
    assert status == 3
    assert "Not converged" in err


def test_a_shared_discrepancy_and_a_change_that_leads_the_report(run, folder):
    run("update", "modes.nc", *FILES, "--shared-discrepancy", *SHORT)
    assert "The discrepancy that all tests share" in Path("results/report.html").read_text(encoding="utf-8")
    modes = load_modes("modes.nc")
    save_modes(modes.assign(frequency=modes["frequency"] * [1, 0.94, 1]), "later.nc")
    status, out, _ = run(
        "update", "later.nc", "--baseline", "results/fit.nc", "--strict", "--title", "Pier 4"
    )
    assert "<h1>Pier 4</h1>" in Path("results/damage.html").read_text(encoding="utf-8")
    assert (status, "The structure or its measurement has changed" in out) == (4, True)
    assert not pd.read_csv("results/damage.csv")["explained"].any()


def test_whole_exports_and_sensors_by_node(run, folder):
    lower, rest = (io.mmread(f"{name}.mtx", spmatrix=False) for name in ("lower", "rest"))
    io.mmwrite("whole.mtx", rest + lower)
    io.mmwrite("tripled.mtx", rest + 3 * lower)
    Path("dofs.csv").write_text("node,direction\n11,x\n12,x\n13,x\n")
    Path("places.csv").write_text("sensor,node,direction\na,11,x\nb,12,-x\nc,13,x\n")
    model = ["--whole", "whole.mtx", "--part", "ground=tripled.mtx", "--factor", 3, "--mass", "mass.mtx"]
    run("update", "modes.csv", *model, "--dofs", "dofs.csv", "--sensors", "places.csv", *SHORT)
    theta = load("results/fit.nc").idata["posterior"]["theta"].sel(parameter="ground")
    assert_allclose(theta.median(("chain", "draw")), [0.78, 0.8, 0.82], atol=0.005)


def test_frequencies_temperature_and_days(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    for name, degrees, left in (("year", 10 + 15 * np.sin(np.arange(20) / 3), 1), ("winter", [-3] * 4, 0.9)):
        theta = left * (1 - 0.004 * (np.repeat(degrees, 2) - 10)) * rng.normal(1, 0.002, 2 * len(degrees))
        table = {"dataset": range(len(theta)), "mode": 1, "frequency": np.sqrt(1000 * theta) / (2 * np.pi)}
        table |= {"visit": np.arange(len(theta)) // 2, "air": np.repeat(degrees, 2)}
        pd.DataFrame(table).to_csv(f"{name}.csv", index=False)
        pd.DataFrame(table).drop(columns=["visit", "air"]).to_csv(f"bare-{name}.csv", index=False)
    fit = ["--storey", "1:1000", "--seed", 1, "--strict"]
    assert run("update", "year.csv", *fit, "--covariate", "air", "--occasion", "visit")[0] == 0
    status, out, _ = run(
        "update", "winter.csv", "--baseline", "results/fit.nc", "--occasion", "visit", "--strict"
    )
    assert (status, "allowing for air" in out) == (0, True)
    assert_allclose(pd.read_csv("results/damage.csv")["median"], 0.1, atol=0.005)
    status, out, err = run("update", "bare-year.csv", *fit, "--out", "bare")
    assert (status, "--covariate" in out + err) == (4, True)


def test_from_records_to_the_probability_of_damage(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sound = datasets.three_storey_frame(6, duration=60)
    damaged = datasets.three_storey_frame(1, duration=60, loss=[0, 0.1, 0], random_seed=1)
    for name, case in {"sound": sound, "damaged": damaged}.items():
        files = [f"{name}-{i}.csv" for i in range(len(case.records))]
        for file, record in zip(files, case.records, strict=True):
            pd.DataFrame(record, columns=["first", "second", "<roof>"]).to_csv(file, index=False)
        bands = [word for low, high in case.bands for word in ("--band", f"{low}:{high}")]
        assert run("modes", *files, "--fs", 200, *bands, "--out", name)[0] == 0

    frame = ["--storey", "5.63:20880", "--storey", "6.03:22370", "--storey", "4.66:24210"]
    assert run("update", "sound/modes.nc", *frame, "--seed", 1)[0] == 0
    summary = pd.read_csv("results/summary.csv", index_col=0).filter(like="mu_theta", axis=0)
    assert (abs(summary["mean"] - sound.truth["mu_theta"].values) < 3.6 * summary["sd"]).all()
    assert "sound-5" in Path("results/report.html").read_text(encoding="utf-8")

    status, out, _ = run("update", "damaged/modes.csv", "--baseline", "results/fit.nc")
    assert status == 0
    assert "storey 2 over 99 %" in out
    assert_allclose(pd.read_csv("results/damage.csv")["probability"], [0, 1, 0], atol=0.05)
    assert "storey 2 over 99 %" in Path("results/damage.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "Give the structure by --stiffness"),
        ([*STOREYS, *FILES], "not by both"),
        (["--storey", "2,3000"], "must be a mass and a stiffness"),
        (["--stiffness", "lower.mtx", "--mass", "small.mtx"], "has 2 rows"),
        (["--stiffness", "skew.mtx", "--mass", "mass.mtx"], "(skew.mtx) is not symmetric"),
        (["--stiffness", "none.mtx", "--mass", "mass.mtx"], "none.mtx: No such file"),
        ([*STOREYS, "--sensor", "0=0"], "outside the model. Count the rows from 1 to 3"),
        ([*STOREYS, "--sensor", "roof=3"], "'roof' is unknown"),
        ([*STOREYS, "--sensor", "0=1"], "'1' has no row"),
        ([*STOREYS, "--sensor", "3"], "must be a name and a row"),
        ([*STOREYS, "--sensor", "0=1", "--sensor", "1=-2", "--sensor", "2=3"], "has no match in the model"),
        ([*STOREYS, "--storey", "1:1000"], "(--sensor)"),
        ([*STOREYS, "--covariate", "air"], "carries its own"),
        ([*FILES, "--part", "lower.mtx"], "Use --whole with --part"),
        ([*STOREYS, "--loss", "0.1"], "--loss needs --baseline"),
        ([*STOREYS, "--baseline", SAVED / "format-1-updating.nc"], "holds its own structure"),
        (["--baseline", SAVED / "format-1-fatigue.nc"], "holds a FatigueCurve"),
        (["--baseline", SAVED / "format-1-updating.nc", "--loss", "5"], "as in 0.05 for 5 %"),
    ],
)
def test_bad_input_is_one_line(run, folder, arguments, message):
    status, _, err = run("update", "modes.nc", *arguments)
    assert (status, len(err.splitlines())) == (2, 1)
    assert message in err

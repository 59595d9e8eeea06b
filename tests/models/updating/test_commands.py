"""``strucbayes update``."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import io, sparse

from strucbayes import datasets
from strucbayes.models import load, modes_to_table, save_modes

STOREYS = ["--storey", "2:3000", "--storey", "1.5:2000", "--storey", "1:1500"]
FILES = ["--stiffness", "lower.mtx", "--fixed-stiffness", "rest.mtx", "--mass", "mass.mtx"]
SAVED = Path(__file__).parents[2] / "saved"


@pytest.fixture
def folder(tmp_path, monkeypatch, frame, measure):
    """A table whose sensor b is reversed, the right modes as netCDF, and the frame's matrices."""
    monkeypatch.chdir(tmp_path)
    modes = measure(frame, [[0.78, 1, 1], [0.8, 1, 1], [0.82, 1, 1]])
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
    status, out, _ = run("update", "modes.csv", *FILES, *sensors, "--draws", 50, "--seed", 1)
    assert status == 3
    assert "From 3 data sets" in out
    assert_allclose(
        np.median(load("results/fit.nc")._draws("theta"), axis=0).ravel(), [0.78, 0.8, 0.82], atol=0.005
    )
    status, _, err = run("update", "modes.csv", "--baseline", "results/fit.nc")
    assert status == 3
    assert "Not converged" in err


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
    assert run("update", "sound/modes.nc", *frame, "--draws", 600, "--seed", 1)[0] == 0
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
        ([*STOREYS, "--storey", "1:1000"], "with --sensor"),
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

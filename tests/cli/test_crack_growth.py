"""``strucbayes crack-growth``."""

import pandas as pd
import pytest

from strucbayes import datasets
from strucbayes.models import load

TRUTH = {"jump_probability": 0.15, "jump_mean": 1.5, "jump_precision": 2.0}
CRACKS = datasets.simulate_crack_growth(200, specimens=2, parameters=TRUTH, random_seed=1)
CRACKS = CRACKS.loc[:, :"initial_length"]


@pytest.fixture
def growth(run, tmp_path):
    def growth(table, *more):
        table.to_csv(tmp_path / "cracks.csv", index=False)
        return run("crack-growth", tmp_path / "cracks.csv", "--out", tmp_path / "out", "--seed", 1, *more)

    return growth


def test_the_report_opens_with_the_probability_of_failure(growth, tmp_path):
    table = CRACKS.rename(columns={"length": "L (µm)", "specimen": "Specimen"})
    options = ["--length", "L (µm)", "--unit", "µm", "--limit", 3000, "--time", 1.5, "--simulations", 200]
    status, out, err = growth(table, *options, "--chains", 2)
    assert status == 0
    model = load(tmp_path / "out" / "fit.nc")
    assert model.cracks["specimen"].tolist() == CRACKS.specimen.tolist()
    with pytest.warns(UserWarning, match="beyond the observed"):
        assert f"{100 * model.failure_probability(3000, 1.5, simulations=200):.3g} % for 3,000 µm" in out
    assert f"{CRACKS.initial_length.isna().sum()} as load-cracks" in out
    assert err.count("beyond the observed duration") == 1
    assert "beyond the observed duration" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    jumps = pd.read_csv(tmp_path / "out" / "jumps.csv")
    assert jumps["row"].tolist() == list(range(2, 202))
    assert jumps["jump_probability"].to_numpy() == pytest.approx(model.jumps()["probability"].to_numpy())


@pytest.mark.slow
def test_the_checks_keep_users_text_as_text_and_say_if_unconverged(growth, tmp_path):
    names = {0: r"<script>$\bad$/", 1: "=1+1"}
    table = CRACKS.assign(specimen=(CRACKS.specimen % 2).map(names), region=(CRACKS.region % 2).map(names))
    options = ["--regional", "--checks", "--draws", 60, "--tune", 60, "--chains", 1, "--unit", r"$\no$"]
    status, out, err = growth(table.drop(columns=["x", "y"]), *options)
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert (status, "Not converged" in out) == (3, True)
    assert "In the fit without specimen =1+1: Not converged" in err
    assert "<script>" not in page
    assert all(words in page for words in ("&lt;script&gt;", "one for all", "held_out"))
    assert "'=1+1" in (tmp_path / "out" / "jumps.csv").read_text(encoding="utf-8")
    assert load(tmp_path / "out" / "fit.nc").jumps_by_region().index.tolist() == sorted(names.values())


@pytest.mark.parametrize(
    ("table", "more", "words"),
    [
        (CRACKS.assign(length=CRACKS.length.mask(CRACKS.index == 2, 0)), [], "not positive in row 4"),
        (CRACKS.assign(tension=1), [], "both above zero"),
        (CRACKS.drop(columns="compression"), [], "no column 'compression'"),
        (CRACKS, ["--specimen", "hip"], "no column 'hip'"),
        (CRACKS, ["--limit", "-1"], "above zero"),
        (CRACKS, ["--time", "0.5"], "need a --limit"),
        (CRACKS, ["--limit", "9", "--criterion", "mean"], "Unknown criterion"),
        (CRACKS, ["--limit", "9", "--initiation", "absent.nc"], "absent.nc"),
    ],
)
def test_bad_input_is_one_line_with_status_2(growth, tmp_path, table, more, words):
    status, _, err = growth(table, *more)
    assert (status, err.count("\n")) == (2, 1)
    assert words in err
    assert not list(tmp_path.glob("out/*"))

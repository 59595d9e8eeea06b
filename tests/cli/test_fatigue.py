"""The commands, their reports and the plots."""

import html
import re
import shlex

import numpy as np
import pandas as pd
import pytest

from strucbayes import datasets
from strucbayes.models import FatigueCurve, SmallSampleRegression, load, plot_design_life
from strucbayes.reports import write_csv, write_report

TESTS = datasets.astm_e739()


@pytest.fixture
def fatigue(run, tmp_path):
    def fatigue(table, *more):
        table.to_csv(tmp_path / "tests.csv", index=False)
        columns = ["--load", table.columns[0], "--cycles", table.columns[1]]
        return run("fatigue", tmp_path / "tests.csv", *columns, "--out", tmp_path / "out", *more)

    return fatigue


def test_the_demo_report_is_in_order_and_repeats(run, tmp_path):
    status, out, _ = run("demo", "--out", tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert status == 0
    assert "2,171 cycles" in out
    places = [
        page.index(part) for part in ("2,171 cycles", "<img", "r=5", "<h2>Priors", "Converged", "<pre>")
    ]
    assert places == sorted(places)
    assert not re.search(r'(src|href)="(?!data:)', page)
    assert load(tmp_path / "fit.nc").life(0.002) == pytest.approx(2171.2, abs=0.05)
    lives = pd.read_csv(tmp_path / "priors.csv", index_col="prior")["answer"]
    assert lives["informed"] < lives["paper"] == pytest.approx(2171.2, abs=0.05)
    assert f"{lives['informed']:,.0f} under an informed prior" in out
    summary = (tmp_path / "summary.csv").read_text()
    assert run(*shlex.split(html.unescape(re.search("<pre>(.*)</pre>", page)[1]))[1:])[0] == 0
    assert (tmp_path / "summary.csv").read_text() == summary


def test_run_outs_are_counted_and_extrapolation_reaches_the_report(fatigue, tmp_path):
    table = TESTS.assign(end=["Failure"] * 8 + ["RunOut"])
    status, out, err = fatigue(table, "--runout", "end", "--at", "0.03", "--errors", "weibull", "--seed", 1)
    assert status == 0
    assert "1 were read as run-outs and 8 as failures" in out
    assert err.count("outside the tested loads") == 1
    assert "outside the tested loads" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_an_unconverged_fit_is_written_with_status_3(fatigue, tmp_path):
    status, out, _ = fatigue(TESTS, "--draws", 20)
    assert status == 3
    assert "Not converged" in out
    assert 'class="box bad"' in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_three_specimens_get_a_report_that_says_what_it_left_out(fatigue):
    status, out, _ = fatigue(TESTS.iloc[[0, 3, 8]], "--seed", 1)
    assert status == 0
    assert "Not compared: r=0, r=1" in out
    assert "not ranked" in out


@pytest.mark.parametrize(
    ("table", "more", "words"),
    [
        (TESTS, ["--runout", "end"], "'strain', 'cycles'"),
        (TESTS.replace(1000, 0), [], "'cycles' is not positive in row 4"),
        (TESTS, ["--pof", "5"], "between 0 and 1"),
        (TESTS, ["--sampler", "best"], "Unknown sampler"),
    ],
)
def test_bad_input_is_one_line_with_status_2(fatigue, tmp_path, table, more, words):
    status, _, err = fatigue(table, *more)
    assert (status, err.count("\n")) == (2, 1)
    assert words in err
    assert not list(tmp_path.glob("out/*"))


def test_a_missing_file_is_named(run, tmp_path):
    status, _, err = run("fatigue", tmp_path / "absent.csv", "--load", "a", "--cycles", "b")
    assert status == 2
    assert "absent.csv" in err


def test_users_text_stays_text(fatigue, tmp_path):
    assert fatigue(TESTS.set_axis([r"<script>$\bad$/", "=1+1"], axis=1), "--seed", 1)[0] == 0
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "<script>" not in page
    assert "&lt;script&gt;" in page
    write_csv(
        pd.DataFrame({"=a": ["@b", "c"], "n": [-1, 2]}, pd.Index([" +d", "e"], name="-f")), tmp_path / "t.csv"
    )
    assert (tmp_path / "t.csv").read_text().splitlines() == ["'-f,'=a,n", "' +d,'@b,-1", "e,c,2"]


@pytest.mark.parametrize("name", ["laminatepanel", "superalloy", "pylife-woehler"])
def test_real_files(run, public_data, tmp_path, name):
    columns, run_outs = {
        "laminatepanel": (["mpa", "kilocycles", "event"], 10),
        "superalloy": (["pstress", "kilocycles", "event"], 4),
        "pylife-woehler": (["Stress S [Mpa]", "Cycles N [-]", "Comment"], 8),
    }[name]
    options = [
        word for pair in zip(["--load", "--cycles", "--runout"], columns, strict=True) for word in pair
    ]
    status, out, _ = run(
        "fatigue", public_data / "fatigue" / f"{name}.csv", *options, "--out", tmp_path, "--seed", 1
    )
    assert status == 0
    assert f" {run_outs} were read as run-outs" in out


@pytest.mark.parametrize("k", [1, 2])
def test_a_plain_regression_has_a_report(tmp_path, k):
    rng = np.random.default_rng(0)
    model = SmallSampleRegression(rng.normal(size=(9, k)), rng.normal(size=9))
    model.fit(random_seed=1)
    assert f"x{k}" in write_report(model, tmp_path / "report.html").headline
    assert "random_seed=1" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_plots_draw_the_design_lives():
    models = {f"r={r}": FatigueCurve(TESTS.strain, TESTS.cycles, r=r) for r in (0, 2)}
    lives, loads = models["r=0"].plot(pof=0.1).axes[0].lines[1].get_data()
    assert np.allclose(lives, models["r=0"].life(loads, 0.1))
    ratios, loads = plot_design_life(models).axes[1].lines[0].get_data()
    assert np.allclose(ratios, models["r=0"].life(loads) / models["r=2"].life(loads))


def test_a_misfit_heads_the_output_and_gives_the_command_that_cures_it(fatigue, run, tmp_path):
    tests = datasets.simulate_fatigue_tests("growing scatter", 60, random_seed=1)
    status, out, _ = fatigue(tests, "--seed", 1, "--r=2")
    assert (status, out[:26]) == (0, "Do not rely on this answer")
    assert fatigue(tests, "--seed", 1, "--strict")[0] == 4
    page = html.unescape((tmp_path / "out" / "report.html").read_text(encoding="utf-8"))
    status, out, _ = run(*shlex.split(re.search("run: strucbayes (.*)</p>", page)[1]))
    assert status == 0
    assert re.search(r"weights: line with growing scatter (0\.[6-9]|1\.0)", out)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        (["--curve", "knee", "--r", "3"], "apply only to --curve line"),
        (["--curve", "bent"], "Unknown curve"),
        (["--for-batch", "A"], "--batch"),
        (["--batch", "batch", "--for-batch", "Z"], "no batch 'Z'"),
    ],
)
def test_flags_that_do_not_go_together_are_refused(fatigue, more, words):
    status, _, err = fatigue(datasets.simulate_fatigue_tests("batches", 24, random_seed=1), *more)
    assert (status, words in err) == (2, True)

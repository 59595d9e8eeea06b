"""``crack-counts`` and ``crack-field``."""

import numpy as np
import pandas as pd
import pytest

from strucbayes.models import load

SHORT = ["--draws", 20, "--tune", 20, "--chains", 1, "--seed", 1]
REGIONS = "Region,X,Y,Area,Tension\n1,0,0,4,0\n2,2,0,4,1\n3,4,0,4,3\n"
LONG = "Specimen,Region,Count\n=A,1,0\n=A,2,3\n=A,3,9\nB,3,7\nB,2,\nB,1,1\n"
CORNERS = "window,x,y,hole\nw,0,0,\nw,8,0,\nw,8,4,\nw,0,4,\nw,5,1,1\nw,6,1,1\nw,6,2,1\nw,5,2,1\n"
CRACKS = "x,y,specimen,initial_length\n1,1,1,\n1.5,1,1,\n7,3,1,\n8.1,2,1,\n3,3,1,40\n2,2,2,55\n"
NODES = "x,y,stress\n0,0,-2\n8,0,3\n8,4,4\n0,4,-1\n4,2,1\n"


@pytest.fixture
def command(run, tmp_path):
    def command(name, table, *more, **files):
        for key, text in {"table": table, **files}.items():
            (tmp_path / f"{key}.csv").write_text(text)
        options = [word for key in files for word in (f"--{key}", tmp_path / f"{key}.csv")]
        return run(name, tmp_path / "table.csv", *options, "--out", tmp_path / "out", *more)

    return command


@pytest.fixture
def built(monkeypatch):
    """The model that a command builds. The run ends there."""
    models = []

    def stop(self, model, out=None):
        models.append(model)
        raise SystemExit(0)

    monkeypatch.setattr("strucbayes.cli._sampling.Sampling.fit", stop)
    return models


def test_counts_to_report(command, tmp_path):
    status, out, _ = command(
        "crack-counts", LONG, "--limit", 1, "--cross-validate", "--seed", 1, regions=REGIONS
    )
    assert status == 0
    assert "20 cracks in 2 specimens of 3 regions, with 1 count missing" in out
    assert "more likely than not above 1 cracks per unit area in 2 of 6 regions" in out
    assert "left out lay within" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    table = pd.read_csv(tmp_path / "out" / "predictions.csv")
    assert table["specimen"][0] == "'=A"
    np.testing.assert_allclose(table["exceedance"], load(tmp_path / "out" / "fit.nc").exceedance(1).stack())


def test_wide_and_long_counts_are_alike(command, built):
    command("crack-counts", LONG, regions=REGIONS)
    command("crack-counts", "specimen,3,2,1\n=A,9,3,0\nB,7,,1\n", "--covariate", "none", regions=REGIONS)
    pd.testing.assert_frame_equal(built[0].counts, built[1].counts)
    assert [model.covariates for model in built] == [["Tension"], []]


def test_remarks_are_no_covariate_but_a_mistyped_number_is_an_error(command, built):
    regions = "Region,X,Y,Area,Tension,Remarks\n1,0,0,4,0,checked\n2,2,0,4,1,\n3,4,0,4,{},again\n"
    _, _, err = command("crack-counts", LONG, regions=regions.format(3))
    assert built[0].covariates == ["Tension"]
    assert "'Remarks' holds text" in err
    status, _, err = command("crack-counts", LONG, regions=regions.format("about 3"))
    assert status == 2
    assert "'Tension' is not a number" in err


def test_cracks_are_counted_and_stresses_kriged(command, built):
    options = ["--size", 4, "--tolerance", 0.2, "--uncracked", "spare"]
    _, _, err = command("crack-counts", CRACKS, *options, windows=CORNERS, stress=NODES)
    assert "2 of 6 cracks have an initial length" in err
    assert built[0].counts.T.to_dict("list") == {"1": [2, 2], "2": [0, 0], "spare": [0, 0]}
    assert built[0].regions["area"].tolist() == [16, 15]
    assert (built[0].regions[["compression", "tension"]] > 0).to_numpy().tolist() == [
        [True, False],
        [False, True],
    ]


def test_cracks_to_report(command, tmp_path):
    status, out, _ = command(
        "crack-field", CRACKS, "--tolerance", 0.2, "--size", 4, *SHORT, windows=CORNERS, stress=NODES
    )
    assert status == 3
    assert "4 cracks in 2 specimens of 1 window. The covariates are: compression, tension" in out
    assert "row 5 lies outside every window" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert pd.read_csv(tmp_path / "out" / "residuals.csv")["observed"].tolist() == [2, 2, 0, 0]
    assert load(tmp_path / "out" / "fit.nc").predict()["observed"].tolist() == [4, 0]


def test_other_column_names_wkt_and_covariates(command, built):
    windows = 'geometry\n"POLYGON ((0 0, 8 0, 8 4, 0 4, 0 0))"\n'
    options = ["--x", "u", "--y", "v", "--specimen", "part"]
    pores = "x,y,pores\n0,0,0\n8,0,8\n8,4,8\n0,4,0\n"
    command("crack-field", "u,v,part,x\n1,2,a,99\n3,1,b,99\n", *options, windows=windows, covariates=pores)
    assert built[0].cracks.to_dict("list") == {"x": [1, 3], "y": [2, 1], "specimen": ["a", "b"]}
    assert built[0]._data.integrals.item() == pytest.approx(32 * 4, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "table", "files", "message"),
    [
        ("crack-counts", LONG, {}, "Give either --regions"),
        ("crack-counts", LONG.replace("3,9", "3,-9"), {"regions": REGIONS}, "is negative in row 4"),
        (
            "crack-counts",
            LONG.replace("B,1,1\n", ""),
            {"regions": REGIONS},
            "no row for the region 1 of the specimen B",
        ),
        ("crack-counts", LONG + "B,1,4\n", {"regions": REGIONS}, "is repeated in row 8"),
        (
            "crack-counts",
            LONG,
            {"regions": REGIONS.replace("Area", "A")},
            "regions.csv: There is no column 'area'",
        ),
        ("crack-counts", LONG, {"regions": REGIONS, "stress": NODES}, "has stresses already"),
        ("crack-field", CRACKS, {"windows": CORNERS}, "row 5 lies outside every window"),
        ("crack-field", CRACKS, {"windows": "x,y\n0,0\n1,1\n"}, "three or more corners"),
        ("crack-field", CRACKS, {"windows": "x,y\n0,0\n9,4\n9,0\n0,4\n"}, "invalid polygon"),
    ],
)
def test_bad_input(command, name, table, files, message):
    status, _, err = command(name, table, **files)
    assert status == 2
    assert message in err.splitlines()[-1]


def test_a_misfit_of_the_kriging_is_passed_on(command, built):
    nodes = pd.DataFrame(np.mgrid[0:9, 0:5].reshape(2, -1).T, columns=["x", "y"]).eval("stress = x - 3")
    nodes.loc[22, "stress"] = 100
    _, _, err = command("crack-field", "x,y\n1,1\n", windows=CORNERS, stress=nodes.to_csv(index=False))
    assert "stress.csv failed a check" in err
    assert "row 24 has 100" in err


def test_an_input_is_never_overwritten(run, tmp_path):
    (tmp_path / "predictions.csv").write_text(LONG)
    (tmp_path / "regions.csv").write_text(REGIONS)
    files = tmp_path / "predictions.csv", "--regions", tmp_path / "regions.csv"
    assert run("crack-counts", *files, "--out", tmp_path)[0] == 2
    assert (tmp_path / "predictions.csv").read_text() == LONG


def test_files_in_different_units_give_one_model(command, built):
    in_mm = "x (mm),y (mm)\n1,1\n7,3\n"
    window = "x_m,y_m\n0,0\n0.008,0\n0.008,0.004\n0,0.004\n"
    command("crack-field", in_mm, windows=window)
    command("crack-field", in_mm, "--unit", "cm", windows=window)
    assert [model.unit for model in built] == ["mm", "cm"]
    assert [model.windows.item().area for model in built] == pytest.approx([32, 0.32])
    assert built[1].cracks["x"].tolist() == pytest.approx([0.1, 0.7])
    status, _, err = command("crack-field", in_mm, windows=window.replace("x_m,y_m", "x [px],y [px]"))
    assert status == 2
    assert "not a known unit of length" in err


def test_an_area_is_converted_with_its_own_unit_or_with_the_coordinates(command, built):
    for heading in ("area (cm²)", "area"):
        regions = REGIONS.replace("X,Y,Area", f"x (mm),y (mm),{heading}")
        command("crack-counts", LONG, "--unit", "m", regions=regions)
    assert [model.regions["area"].iloc[0] for model in built] == pytest.approx([4e-4, 4e-6])


def test_the_thesis_s_priors_get_their_stresses_in_mpa(command, built):
    in_kpa = "x,y,stress (kPa)\n0,0,-2000\n8,0,3000\n8,4,4000\n0,4,-1000\n4,2,1000\n"
    for nodes in (NODES, in_kpa):
        command("crack-counts", "x,y\n1,1\n", "--size", 4, "--priors", "paper", windows=CORNERS, stress=nodes)
    np.testing.assert_allclose(*(model.regions["tension"] for model in built), rtol=1e-6)


@pytest.mark.parametrize(
    ("labels", "expected"),
    [(("1.1", "1.10"), ["1.1", "1.10"]), (("01", "02"), ["01", "02"]), ((2, 10), [2, 10])],
)
@pytest.mark.parametrize("column", ["specimen", "coupon"])
def test_specimens_keep_their_spelling(command, built, column, labels, expected):
    table = f"x,y,{column}\n1,1,{labels[0]}\n2,2,{labels[1]}\n"
    command("crack-field", table, "--specimen", column, windows=CORNERS)
    assert built[0].specimens.tolist() == expected

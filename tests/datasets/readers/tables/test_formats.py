"""Workbooks and instruments' files."""

import io
import json
import re
import sys
import zipfile

import nptdms
import numpy as np
import openpyxl
import pandas as pd
import pytest
import pyuff
from pandas.testing import assert_frame_equal

from strucbayes import datasets
from strucbayes.datasets import ReadingWarning, read_table

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TABLE = pd.DataFrame(
    {
        "time": pd.to_datetime(["2024-03-01 00:00", "2024-03-02 13:30"]).as_unit("us"),
        "load": [1.234, np.nan],
        "cycles": [12000, 15],
        "end": ["Failure", "RunOut"],
        "kept": [True, False],
    }
)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([None if pd.isna(cell) else cell for cell in row])
    book.save(path)
    return path


def test_a_workbook_gives_the_same_table(tmp_path):
    rows = [list(TABLE), [None, "kN", "-"], *TABLE.to_numpy().tolist()]
    path = workbook(
        tmp_path / "a.XLSX", Cover=[["Report"]], Tests=[["Title"], [], *([None, *r] for r in rows)]
    )
    assert_frame_equal(read_table(path), TABLE)
    assert read_table(path).attrs["units"]["load"] == "kN"


def test_sheets_are_chosen_by_name_or_number(tmp_path):
    path = workbook(
        tmp_path / "a.xlsx", One=[["a"], [1], [2]], Two=[["b"], [3], ["4,5"]], Bad=[["c"], [1], ["x"]]
    )
    with pytest.warns(ReadingWarning, match="'One' was read, and not 'Two'.*--sheet"):
        assert list(read_table(path)) == ["a"]
    for sheet in (" two", 2, "2"):
        assert read_table(path, sheet=sheet)["b"].tolist() == [3, 4.5]
    with pytest.raises(ValueError, match="'One', 'Two', 'Bad'"):
        read_table(path, sheet="Three")
    with pytest.raises(ValueError, match="not a number in row 3"):
        read_table(path, sheet="Bad")


@pytest.mark.parametrize("cell", ["#DIV/0!", "=A2*2"])
def test_an_error_or_an_uncalculated_formula_is_no_missing_value(tmp_path, cell):
    rows = [["a", "=1+1"], [1, 1.5], [2, "#N/A"], [3, 2.5]]
    path = workbook(tmp_path / "a.xlsx", Good=rows, Bad=[*rows, [4, cell]])
    assert read_table(path, sheet="Good")["=1+1"].tolist() == pytest.approx([1.5, np.nan, 2.5], nan_ok=True)
    with pytest.raises(ValueError, match=re.escape(f"not a number in row 5 ({cell!r})")):
        read_table(path, sheet="Bad")


def test_a_workbook_that_expands_past_the_limit_is_refused(tmp_path):
    path = workbook(tmp_path / "a.xlsx", One=[["a"], *[[1]] * 3000])
    assert path.stat().st_size < 100_000
    with pytest.raises(ValueError, match=r"expands to.*--max-size"):
        read_table(path, max_size=0.1)
    book = openpyxl.Workbook()
    book.active["A1"], book.active["Z100000"] = "a", 1
    book.save(path)
    with pytest.raises(ValueError, match=r"expands to at least 83\.2 MB"):
        read_table(path, max_size=10)


def test_a_long_text_shared_by_many_cells_counts_each_time(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w") as archive:
        archive.writestr("xl/sharedStrings.xml", f"<sst><si><t>{'x' * 30_000}</t></si></sst>")
        archive.writestr("xl/worksheets/sheet1.xml", '<row><c t="s"><v>0</v></c></row>' * 1000)
    with pytest.raises(ValueError, match="expands to at least 30"):
        read_table(tmp_path / "a.xlsx", max_size=10)


@pytest.mark.parametrize(
    "start", [b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"TDSm", b"PAR1\x15", b"    -1\n    58\n"]
)
def test_a_damaged_file_is_a_value_error(tmp_path, start):
    (tmp_path / "a").write_bytes(start + b"\x01" * 100)
    with pytest.raises(ValueError, match=r"damaged|no complete|no channel"):
        read_table(tmp_path / "a")


def test_parquet(tmp_path, monkeypatch):
    TABLE.set_index("time").to_parquet(tmp_path / "a.parquet")
    assert_frame_equal(read_table(tmp_path / "a.parquet"), TABLE)
    pd.DataFrame({"a": np.zeros(200_000)}).to_parquet(tmp_path / "a.parquet")
    with pytest.raises(ValueError, match=r"expands to 1\.6 MB"):
        read_table(tmp_path / "a.parquet", max_size=1)
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(ValueError, match="pip install pyarrow"):
        read_table(tmp_path / "a.parquet")


def test_toa5(tmp_path):
    lines = ['"TOA5","S","CR1000"', '"TIMESTAMP","RECORD","w"', '"TS","RN","mm"', '"","","Smp"']
    lines += ['"2016-06-01 00:00:00",0,"NAN"', '"2016-06-01 00:00:00.5",1,0.25']
    (tmp_path / "a.dat").write_text("\r\n".join(lines))
    table = read_table(tmp_path / "a.dat")
    assert table["TIMESTAMP"].diff()[1] == pd.Timedelta("500ms")
    assert table["w"].tolist() == pytest.approx([np.nan, 0.25], nan_ok=True)
    assert table.attrs["units"]["w"] == "mm"


def test_tdms_groups_and_a_cut_off_file(tmp_path):
    buffer = io.BytesIO()
    with nptdms.TdmsWriter(buffer) as writer:
        writer.write_segment(
            [
                nptdms.ChannelObject("slow", "t", np.ones(3), {"wf_increment": 2.0}),
                nptdms.ChannelObject("fast", "a", np.arange(9.0), {"wf_increment": 0.01, "unit_string": "g"}),
            ]
        )
    (path := tmp_path / "a.tdms").write_bytes(buffer.getvalue())
    with pytest.raises(ValueError, match=r"--sheet: .*'slow' has 't' \(3 values at 0.5 Hz\)"):
        read_table(path)
    table = read_table(path, sheet="fast")
    assert table["a"].tolist() == list(range(9))
    assert table.attrs == {"units": {"a": "g"}, "sampling_rate": 100}
    path.write_bytes(buffer.getvalue()[:-16])
    with pytest.warns(ReadingWarning, match="a.tdms"):
        assert len(read_table(path, sheet="fast")) < 9


@pytest.mark.parametrize("only_new_names", [False, True])
def test_uff_takes_time_histories_and_not_spectra(tmp_path, monkeypatch, only_new_names):
    def function(node, kind):
        place = {"rsp_node": node, "rsp_dir": 3, "ref_node": 0, "ref_dir": 0, "abscissa_spacing": 1}
        types = {f"{axis}_spec_data_type": 0 for axis in ("abscissa", "ordinate", "orddenom")}
        x = np.arange(8) / 200
        return pyuff.prepare_58(binary=0, func_type=kind, data=node + x, x=x, **place, **types)

    file = pyuff.UFF(str(tmp_path / "a.uff"))
    write = getattr(file, "write_datasets", None) or file.write_sets
    write([function(1, 1), function(2, 1), function(3, 4)], mode="add")
    if only_new_names:  # A stand-in for pyuff 3.
        for old, new in (("read_sets", "read_datasets"), ("get_set_types", "get_dataset_types")):
            method = getattr(pyuff.UFF, new, None) or getattr(pyuff.UFF, old)
            monkeypatch.setattr(pyuff.UFF, new, method, raising=False)
            monkeypatch.delattr(pyuff.UFF, old, raising=False)
    with pytest.warns(ReadingWarning, match="1 of the file's data sets"):
        table = read_table(tmp_path / "a.uff")
    assert table.iloc[1].to_dict() == {"node 1 direction 3": 1.005, "node 2 direction 3": 2.005}
    assert table.attrs["sampling_rate"] == 200


@pytest.mark.parametrize(
    ("name", "shape", "rate", "column", "unit", "first"),
    [
        ("Station_Daily.dat", (None, 24), None, "Batt_Min", "Volts", 13.04),
        ("raw1.tdms", (2000, 7), 50_000, "First Channel", "Volts", -0.18402661214026306),
        ("Sample_UFF58b_bin.uff", (79292, 1), 1 / 1.52588e-5, "Mic 01.0Scalar", "Pa", -0.01475526),
        ("time-history-not-all-columns-filled.uff", (13, 1), 20_000, "1x : m/s²", "m/s²", -3.81956),
    ],
)
def test_files_as_instruments_wrote_them(public_data, name, shape, rate, column, unit, first):
    path = public_data / "loggers" / name
    table = read_table(path)
    assert table.shape == (shape[0] or len(path.read_text().splitlines()) - 4, shape[1])
    assert table.attrs.get("sampling_rate") == pytest.approx(rate)
    assert (table.attrs["units"][column], table[column][0]) == (unit, pytest.approx(first))


LAYOUT = {
    "header_end": "END\r\n",
    "footer_start": "Stopped",
    "sampling_rate": 0.5,
    "start_in_header": "Start %d.%m.%Y %H:%M",
    "missing": -32768,
    "factor": 0.001,
    "channels": ["WON1", {"name": "air", "offset": 100, "factor": 0.5, "unit": "°C"}],
}
HEAD, FOOT = b"Start 05.06.2016 00:00\r\nEND\r\n", b"Stopped."
COUNTS = np.array([[250, 140], [-32768, 90]])


def test_the_raw_logger(tmp_path):
    (path := tmp_path / "20160605.mdt").write_bytes(HEAD + COUNTS.astype("<i2").tobytes() + FOOT)
    times = pd.date_range("2016-06-05", periods=2, freq="2s", unit="us")
    expected = pd.DataFrame({"time": times, "WON1": [0.25, np.nan], "air": [20.0, -5.0]})
    (tmp_path / "layout.json").write_text(json.dumps(LAYOUT))
    table = read_table(path, layout=tmp_path / "layout.json")
    assert_frame_equal(table, expected)
    assert table.attrs == {"units": {"air": "°C"}, "sampling_rate": 0.5}
    path.write_bytes(HEAD + COUNTS.astype(">i2").tobytes() + FOOT)
    (tmp_path / "layout.toml").write_text(
        f'header_bytes = {len(HEAD)}\nfooter_bytes = {len(FOOT)}\nbyte_order = "big"\nsampling_rate = 0.5\n'
        'start_in_name = "%Y%m%d"\nchannels = ["a", "b"]'
    )
    table = read_table(path, layout=tmp_path / "layout.toml")
    assert (table[["a", "b"]] == COUNTS).all(axis=None)
    assert (table["time"] == times).all()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"channels": ["a", "b", "c"]}, "not divide into whole readings of 3 channels"),
        ({"channels": ["a", "a"]}, "a unique name"),
        ({"footer_start": "Done"}, "lacks the footer_start"),
        ({"start_in_header": "Day %Y"}, "Nothing matches"),
        ({"header_bytes": 3}, "only one of"),
        ({"factor": "2"}, "'factor' cannot be '2'"),
        ({"gain": 2}, "unknown key 'gain'"),
    ],
)
def test_a_wrong_layout_is_refused(tmp_path, change, words):
    (tmp_path / "a.mdt").write_bytes(HEAD + COUNTS.astype("<i2").tobytes() + FOOT)
    with pytest.raises(ValueError, match=words):
        read_table(tmp_path / "a.mdt", layout=LAYOUT | change)


def test_a_command_takes_the_options_and_names_the_row_in_the_file(run, tmp_path):
    rows = [["Title"], [], ["Strain", "Cycles"], [], *datasets.astm_e739().to_numpy().tolist(), [0.01, 0]]
    path = workbook(tmp_path / "a.xlsx", Other=[["a"], [1], [2]], Tests=rows)
    status, _, err = run("fatigue", path, "--load", "strain", "--cycles", "CYCLES", "--sheet", "tests")
    assert status == 2
    assert "'Cycles' is not positive in row 14" in err

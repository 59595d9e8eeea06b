"""Units, summaries, cuts, short years and gap codes in ordinary text and workbooks."""

import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest

from strucbayes.datasets import ReadingWarning, read_table
from strucbayes.datasets.signals import timed

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "table.csv").write_bytes(text.encode())
        return read_table(tmp_path / "table.csv", **options)

    return read


UNITS = [
    *("Sec,kgf,segments", "sec.,tonne,reversals", "Sekunden,Newton,Stück", "с,кН,шт", "秒,千牛,次"),
    *("secs,uStrain,DegF", "hh:mm,MPa√m,mm/cycle", "s,1e-6,µε", "TS,RN,mV/V", ",daN,", "s,%RH,#"),
    *("Seconds,Kips,Inches", "ms,N/mm2,m/s2", "d,arcsec,mGal", "<s>,<kN>,<mm>", "in s,in kN,in mm"),
    *("s,micro strain,deg Celsius", "sek,Mp,Upm", "-,dyn,n/a", "S,KN,MM", "min,kg/cm²,mm H2O"),
]


@pytest.mark.parametrize("above", ["", "Bridge 4\n\n"])
@pytest.mark.parametrize("units", UNITS)
@pytest.mark.parametrize("width", [2, 3])
def test_a_row_of_units_is_known_however_it_is_spelt(read, units, width, above):
    rows = ["Time,Force,Count", units, *(f"{i},{i}.5,7" for i in range(6))]
    with warnings.catch_warnings(action="ignore", category=ReadingWarning):
        table = read(above + "".join(",".join(row.split(",")[:width]) + "\n" for row in rows))
    assert list(table) == ["Time", "Force", "Count"][:width]
    assert (len(table), table.attrs["units"]["Force"]) == (6, units.split(",")[1])


def test_one_unit_may_be_of_any_form(read):
    table = read("Time,Force,Count\nsince the start of the test,kgf,segments\n0,1.5,7\n1,2.5,7\n")
    assert table.attrs["units"]["Force"] == "kgf"


@pytest.mark.parametrize(
    "head",
    [
        "Operator,Smith\nfoo,bar",
        "North span,second series\nload,cycles",
        "Kanal A,Kanal B\nSG1,SG2",
        "left,right\ntime (s),gap (mm)",
        "Gauge,Logger\nTime,gap",
        "Site:,pier\nu,v",
    ],
)
def test_names_below_other_words_are_not_units(read, head):
    assert list(read(head + "\n1,2.5\n2,3.5\n")) == head.split("\n")[1].split(",")


@pytest.mark.parametrize("size", [8, 400])
@pytest.mark.parametrize(
    ("before", "after"),
    [("{n};150.1;41.{n}\n", "\n"), ("Probe;{n};\n", ""), ("", "Fmax;;23.{n}\n"), ("", "\n{n};9.5;7.5\n\n")],
)
def test_summaries_between_blocks_are_no_measurements(read, tmp_path, before, after, size):
    rows = "".join(f"{i};{i / 2};20.25\n" for i in range(size))
    text = "".join(f"{before}Index;Zeit;Kraft\n;s;kN\n{rows}{after}".format(n=n) for n in (1, 2, 3))
    book = openpyxl.Workbook()
    for line in text.splitlines():
        book.active.append([cell or None for cell in line.split(";")])
    book.save(tmp_path / "a.xlsx")
    with pytest.warns(ReadingWarning, match="between the blocks|3 blocks of data|Row 2 was taken"):
        tables = [read(text), read(text, header_row=1 + bool(before)), read_table(tmp_path / "a.xlsx")]
    for table in tables:
        assert table["Kraft"].tolist() == [20.25] * 3 * size
        assert table["block"].value_counts().to_dict() == {f"block {n}": size for n in (1, 2, 3)}


@pytest.mark.parametrize("size", [4, 400])
def test_labelled_summaries_among_the_rows(read, size):
    text = "".join(f"{name},1.5\n" * size + "Mean,1.5\nStd. dev.,0\n" for name in "AB")
    with pytest.warns(ReadingWarning, match=rf"Summary rows .* left out: row {size + 2} |footer"):
        assert read("series,load\n" + text)["series"].tolist() == ["A"] * size + ["B"] * size
    assert len(read("end,load\n" + "max,1.5\nmin,0.5\n" * size)) == 2 * size


@pytest.mark.parametrize("size", [30, 400])
@pytest.mark.parametrize(
    ("row", "cut"),
    [
        ("1,0.415", "2,0."),
        ("1,0.415", "2,0.4"),
        ("1,4.15E-01", "2,4.15E-0"),
        ("1,4.15E-01", "2,4.15E"),
        ("2024-03-13 12:00:00,1", "2024-03-13 12:0"),
        ('1,"ok"', '2,"o'),
    ],
)
def test_a_row_that_is_cut_off_is_left_out(read, row, cut, size):
    with pytest.warns(ReadingWarning, match=f"cut off in row {size + 2}"):
        assert len(read("a,b\n" + f"{row}\n" * size + cut)) == size
    assert len(read("a,b\n" + f"{row}\n" * size + row)) == size + 1


def test_a_short_last_value_that_may_have_been_typed_stays(read):
    assert read("load,cycles\n300,1200000\n320,450000\n400,9500")["cycles"].iloc[-1] == 9500
    with pytest.warns(ReadingWarning, match="Check that the file is not cut off"):
        assert read("a,b\n1,1.25\n2,1.75\n3,2")["b"].iloc[-1] == 2


@pytest.mark.parametrize("mark", "/-.")
@pytest.mark.parametrize(("every", "size"), [("12h", 6), ("10min", 500), ("D", 45), ("MS", 30)])
def test_the_reading_of_a_short_year_that_gives_even_steps(read, every, size, mark):
    times = pd.date_range("2024-03-13", periods=size, freq=every, unit="us")
    for order in ("%y/%m/%d", "%d/%m/%y")[: 1 if every == "MS" else 2]:
        cells = times.strftime(order.replace("/", mark) + " %H:%M:%S")
        with warnings.catch_warnings(record=True, action="always") as caught:
            assert read("t,x\n" + "".join(f"{cell},1\n" for cell in cells))["t"].tolist() == times.tolist()
        assert any("start with the year" in str(w.message) for w in caught) == (order[1] == "y")


def test_yearly_readings_are_not_taken_for_daily_ones(read):
    with pytest.warns(ReadingWarning, match="end with the year"):
        table = read("t,x\n" + "".join(f"01.06.{year},1\n" for year in range(10, 24)))
    assert table["t"].dt.year.tolist() == list(range(2010, 2024))


def test_gap_codes_in_a_file(read):
    text = "specimen,crack\n" + "1,0.41\n2,0.42\n" * 20 + "9999,-9999.0\n"
    with pytest.warns(ReadingWarning, match="'crack' has -9999 in row 42.*--keep-codes"):
        assert read(text).iloc[-1].tolist() == pytest.approx([9999, np.nan], nan_ok=True)
    assert timed(read(text, keep_codes=True)["crack"]).series.iloc[-1] == -9999


ROW = "2024-03-13 12:00:00,1.5,2.5"


@pytest.mark.filterwarnings("ignore:.*(fewer values|cut off)")
@pytest.mark.parametrize(
    ("names", "rows"),
    [
        ("t,a,b", [ROW] * 400 + [ROW[:-4], ""]),
        ("t,a,b", [ROW] * 5 + [ROW[:-4], ""] + [ROW] * 400 + [ROW[:19], ROW, ""]),
        ("t,a,b", [ROW[:-4]] + [ROW] * 400 + [ROW[:-1]]),
        ("t,a,b", [f"{ROW},"] * 400),
        ("t,a,b", [ROW] * 400 + [f"{ROW},"] * 9),
        ("t,a,b,", [ROW] * 400),
        ("t,a,b", [ROW] * 400 + ["", "# exported", "End of data", ""]),
        ("t,a,b,at", [f"{ROW},{ROW[:19]}"] * 400 + [ROW, ""]),
        ("t,a,b,spare", [ROW] * 400),
        ("t,a,b,spare", [f"{ROW},"] * 400),
        ("t,a,b,note", [ROW] * 400 + [f"{ROW},lorry", ROW]),
    ],
    ids=lambda value: value if isinstance(value, str) else len(value),
)
def test_small_blemishes_keep_to_the_quick_way_and_change_nothing(read, names, rows, monkeypatch):
    text, found = "\r\n".join([names, *rows]), []
    for unused, stand_in in (("from_rows", None), ("read_regular", lambda *_: None)):
        with monkeypatch.context() as patch, warnings.catch_warnings(record=True, action="always") as caught:
            patch.setattr(f"strucbayes.datasets.readers.tables._text_body.{unused}", stand_in)
            found.append((read(text), [str(warning.message) for warning in caught]))
    pd.testing.assert_frame_equal(found[0][0], found[1][0])
    assert found[0][1] == found[1][1]


def test_a_wide_header_over_narrow_rows_counts_against_the_limit(read):
    with pytest.raises(ValueError, match="expands to"):
        read(",".join(f"c{j}" for j in range(500)) + "\n" + "1,2\n" * 1000, max_size=1)

"""Every spelling of a text table gives the same frame, short (read row by row) or long (read by pandas)."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from strucbayes.datasets import ReadingWarning, find_column, read_table

pytestmark = pytest.mark.filterwarnings("error")

HEADER = "time,Dehnung µ,load,cycles,end\n"
ROWS = (
    "2024-03-01 10:00:00,1234.5,20.25,12000,Failure\n"
    "2024-03-02 13:00:01,-0.75,,1400000,RunOut\n"
    "2024-03-13 00:00:02,2.125,21.5,15,Failure\n"
)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "table.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(tmp_path / "table.csv", **options)

    return read


def german(text):
    return text.replace(",", ";").replace(".", ",")


def dated(form):
    return lambda text: re.sub(r"2024-\S+ [\d:]+", lambda m: pd.Timestamp(m[0]).strftime(form), text)


def below_header(line):
    return lambda text: text.replace("\n", f"\n{line}\n", 1)


SPELLINGS = {
    "clean": lambda text: text,
    **{
        name: lambda text, name=name: text.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "cr cr lf": lambda text: text.replace("\n", "\r\r\n"),
    "no last line end": str.rstrip,
    "padding": lambda text: text + "\n\n\0\0\0\0\0",
    "semicolons": lambda text: text.replace(",", ";"),
    "tabs": lambda text: text.replace(",", "\t"),
    "bars": lambda text: text.replace(",", " | "),
    "spaces round cells": lambda text: text.replace(",", " , "),
    "quotes": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text),
    "decimal comma": german,
    "quoted decimal comma": lambda text: re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', text),
    "thousands points": lambda text: german(text).replace("1234,5", "1.234,5").replace("12000", "12.000"),
    "thousands commas": lambda text: text.replace("12000", '"12,000"').replace("1400000", '"1,400,000"'),
    "thousands spaces": lambda text: german(text).replace("1400000", "1\xa0400\u202f000"),
    "exponents": lambda text: text.replace("12000", "1.2E+04").replace("-0.75", "−7.5e-1"),
    "trailing minus": lambda text: text.replace("-0.75", "0.75-"),
    "sep line": lambda text: "sep=;\n" + german(text),
    "title": lambda text: "Bridge 4, north span\n\n" + text,
    "padded title": lambda text: "Bridge 4,,,,\n,,,,\n" + text,
    "details": lambda text: "Operator,A\nGain,100\nDate,2024-01-01\n" + text,
    "comments": lambda text: '# a, b; 5" bolt\n# 1,2,3,4,5\n' + text + "# end\n",
    "commented header": lambda text: "# exported\n# " + text,
    "groups": lambda text: ",gauge,gauge,result,result\n" + text,
    "units": below_header(",µm/m,kN,-,"),
    "no dimensions": below_header(",-,-,-,"),
    "units in brackets": below_header("[UTC],[a],[b],[c],[d]"),
    "empty row": below_header(",,,,"),
    "blank rows": lambda text: text.replace("RunOut\n", "RunOut\n\n  \n") + ",,,,\n",
    "empty columns": lambda text: "".join(f",{line},,\n" for line in text.splitlines()),
    "joined files": lambda text: text.replace("RunOut\n", "RunOut\n" + HEADER, 1),
    **{
        f"missing as {word}": lambda text, word=word: text.replace(",,", f",{word},")
        for word in ("NaN", "NAN", "n/a", "#N/A", "-", " Null ")
    },
    "iso": dated("%Y-%m-%dT%H:%M:%S.000"),
    "day first": dated("%d/%m/%Y %H:%M:%S"),
    "month first": dated("%m/%d/%y %I:%M:%S %p"),
    "dots": dated("%d.%m.%Y %H:%M:%S"),
    "year first": dated("%Y/%m/%d %H:%M:%S"),
    "month names": dated("%d-%b-%Y %H:%M:%S"),
    "month name first": dated('"%B %d, %Y %H:%M:%S"'),
}


@pytest.mark.parametrize("repeats", [1, 120])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_what_pandas_reads_from_the_clean_file(read, spelling, repeats):
    text = HEADER + ROWS * repeats
    expected = pd.read_csv(io.StringIO(text), parse_dates=["time"]).astype({"time": "M8[us]"})
    assert_frame_equal(read(SPELLINGS[spelling](text)), expected, check_index_type=True)


@pytest.mark.parametrize("repeats", [1, 200])
@pytest.mark.parametrize(
    ("head", "body", "expected"),
    [
        ("x\n", "12,5\n13\n", {"x": [12.5, 13]}),
        ("x\n", "-\n1.5\n-\n", {"x": [np.nan, 1.5, np.nan]}),
        ("a,b\n", "1,Run\xa0out\n", {"a": [1], "b": ["Run out"]}),
        ("x\n", "1 234,5\n2 000\n", {"x": [1234.5, 2000]}),
        ("x, mm\n", "12,5\n13\n", {"x, mm": [12.5, 13]}),
        ("x\nmm\n", '1.5\n""\nNaN\n', {"x": [1.5, np.nan, np.nan]}),
        ("Strain at the bridge\nx\n", "1.5\n2\n", {"x": [1.5, 2]}),
        ("Bridge, day 1\n\nx\n", "1,5\n2,5\n", {"x": [1.5, 2.5]}),
        ("a,b\n", "12,5\n13,7\n", {"a": [12, 13], "b": [5, 7]}),
        ("Operator,A\nGain,5\na,b\n", "1,2\n3,4\n", {"a": [1, 3], "b": [2, 4]}),
        ("a,b\n", "1.5,2\nNaN,NaN\n", {"a": [1.5, np.nan], "b": [2, np.nan]}),
        ("# a b\n", "  1.5   2\n -3.0 \t 4\n", {"a": [1.5, -3], "b": [2, 4]}),
        ("a b\n", "1,5 2,5\n3,5 4,5\n", {"a": [1.5, 3.5], "b": [2.5, 4.5]}),
        ("a,b\n", "1.234,\n2.345,\n", {"a": [1.234, 2.345], "b": [np.nan, np.nan]}),
        ("a;b\n", "1,234;0,5\n2,345;1\n", {"a": [1.234, 2.345], "b": [0.5, 1]}),
        ("a,a\n", "1,2\n3,4\n", {"a (1)": [1, 3], "a (2)": [2, 4]}),
        (",a\n", "0,2\n1,4\n", {"column 1": [0, 1], "a": [2, 4]}),
        ("at,1,2\n", "A,5,6\nB,7,8\n", {"at": ["A", "B"], "1": [5, 7], "2": [6, 8]}),
        ("0,1\n", "0.5,1.5\n2.5,3.5\n", {"0": [0.5, 2.5], "1": [1.5, 3.5]}),
        ("a,b\n", "1,TRUE\n2,false\n", {"a": [1, 2], "b": [True, False]}),
        ("specimen,b\n", "1,5\n2,6\n2a,7\n", {"specimen": ["1", "2", "2a"], "b": [5, 6, 7]}),
        ("#,b\n", "#1,5\n#2,6\n", {"#": ["#1", "#2"], "b": [5, 6]}),
        ("a,b\n", '1,"x;\ny"\n2,"p, q"\n', {"a": [1, 2], "b": ["x;\ny", "p, q"]}),
        ("a,b\n", "x,y\nz,w\n", {"a": ["x", "z"], "b": ["y", "w"]}),
    ],
)
def test_small_shapes(read, head, body, expected, repeats):
    assert_frame_equal(
        read(head + body * repeats), pd.DataFrame({k: v * repeats for k, v in expected.items()})
    )


@pytest.mark.parametrize("repeats", [1, 400])
@pytest.mark.parametrize(
    ("head", "row", "cure", "options", "value"),
    [
        ("a;b", "1,234;5", "--decimal", {"decimal": ","}, 1.234),
        ("a;b", "1,234;5", "--thousands", {"thousands": ","}, 1234),
        ("a;b", "150.000;5", "--thousands", {"thousands": "."}, 150_000),
        ("a;b", "1.234;5", "--decimal", {"decimal": "."}, 1.234),
        ("a,b", '"1,234",5', "--thousands", {"decimal": "."}, 1234),
        ("a", "1,234", "--decimal", {"decimal": ","}, 1.234),
        ("a,b", "01/02/2024,5", "--dayfirst", {"dayfirst": True}, pd.Timestamp("2024-02-01")),
        ("a,b", "16-06-05,5", "--yearfirst", {"yearfirst": True}, pd.Timestamp("2016-06-05")),
        ("a,b", "16-06-05 10:00,5", "--dayfirst", {"dayfirst": True}, pd.Timestamp("2005-06-16 10:00")),
        ("a,b", "01/02/2024,5", "--monthfirst", {"dayfirst": False}, pd.Timestamp("2024-01-02")),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(read, head, row, cure, options, value, repeats):
    text = f"{head}\n" + f"{row}\n" * repeats
    with pytest.raises(ValueError, match=f"'a' is ambiguous.*row 2.*{cure}"):
        read(text)
    assert (read(text, **options)["a"] == value).all()


@pytest.mark.parametrize("place", [0, 1, 350, 399])
@pytest.mark.parametrize("word", ["broken", "12.5x", "#DIV/0!", '"1,5"', '"1,234"', "True"])
@pytest.mark.parametrize("form", ["{}", "{},7", "A,{}", "2024-01-01,{}"])
def test_a_stray_word_is_reported_with_its_row(read, form, word, place):
    rows = [form.format(word if i == place else i + 0.25) for i in range(400)]
    with pytest.raises(ValueError, match=rf"table.csv: 'x' .* row {place + 4}\b"):
        read("\n".join(["# note", "", form.replace("7", "y").replace("2024-01-01", "t").format("x"), *rows]))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "empty"),
        (" \n\n", "empty"),
        (",,\n,,\n", "no rows"),
        ("a,b\n", "no rows"),
        ("a,b\n1,2,3\n4,5,6\n", "Row 2 has more values"),
        ("a,b\n1,5,2,5,3,5\n4,5,6,5,7,5\n", "Row 2 has more values"),
        ("a,b\n" + "1,2\n" * 400 + "1,2,3\n", "Row 402 has more values"),
        ("a b c\n" + "1 2 3\n" * 400 + "1 3\n", "Row 402 has fewer values"),
        ('a,b\n1,"x\n2,y\n3,z\n', "Row 2 opens a quotation"),
        ("a,b\n1,2\n3\0,4\n", "Line 3 holds a NUL"),
        ("a\n(1.5)\n(2.5)\n(3.5)\n4.5\n", r"'a' is not a number in row 2 \('\(1.5\)'\) and 2 more"),
        ("a,b\n" + "".join(f"({i}.5),1\n" for i in range(400)), "'a' is not a number in row 2"),
        ("12,5\n13,5\n", "one number or two"),
        ("t,b\n13/01/2024,1\n01/13/2024,2\n", "day first in row 2.*month first in row 3"),
        ("t,b\n2024-02-28,1\n2024-02-30,2\n", "not a date in row 3"),
        ("t,b\n2024-02-28,1\n2024-02-27,1\n2024-03,2\n", "not a date in row 4"),
        ("t,b\n2024-02-28 10:00Z,1\n2024-02-28 11:00,2\n", "time zone in row 2 but none in row 3"),
        ("é,ü\n1,2\n".encode() + b"3,\xe9\n", "Line 3 is not utf-8"),
        (bytes(range(256)), "--layout"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_faulty_file_is_refused_with_the_cause(read, content, words):
    with pytest.raises(ValueError, match=words):
        read(content)


@pytest.mark.parametrize("repeats", [2, 400])
@pytest.mark.parametrize(
    ("head", "row", "end", "words", "more"),
    [
        ("a,b\n", "A,1.5\n", "Total,3\n", "footer", 0),
        ("a,b\n", "1,1.5\n", "End of data\n", "footer", 0),
        ("a,b\n", "1,1.5\n", "2", "fewer values", 1),
        ("a,b\n", "1,1.5\n", ",\n2,2\n", "To keep a gap", 1),
        ("a\n", "1.5\n", "\n2\n", "To keep a gap", 1),
        ("a,b\nERR,ERR\n", "1,1.5\n", "", "Row 2 .'ERR'. was taken for units", 0),
        ("a\nERR\nERR\nERR\n", "1.5\n", "", "was taken for the header", 0),
        ("t,b\n", "24/03/01,1\n", "", "taken to end with the year.*--yearfirst", 0),
        ("", "1.5,2\n", "", "Row 1 was read as data", 0),
    ],
)
def test_a_doubtful_row_is_never_passed_in_silence(read, head, row, end, words, more, repeats):
    with pytest.warns(ReadingWarning, match=f"table.csv: .*{words}"):
        assert len(read(head + row * repeats + end)) == repeats + more


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Напряжение", "cp1251"), ("Naprężenie łożyska", "cp1250"), ("ひずみ測定", "cp932")],
)
def test_a_guessed_code_page_is_declared_and_can_be_set(read, name, encoding):
    content = f"{name},b\n1,2\n".encode(encoding)
    with pytest.warns(ReadingWarning, match="--encoding"):
        assert read(content).iloc[0].tolist() == [1, 2]
    assert read(content, encoding=encoding).columns[0] == name


def test_a_micro_sign_does_not_make_cyrillic_western(read):
    with pytest.warns(ReadingWarning, match="taken as cp1251, in which one of its words reads 'Бувине'"):
        assert read("w µm,b\n1,Нузу Бувине\n".encode("cp1251"))["b"][0] == "Нузу Бувине"


def test_times_with_zones_fractions_and_serial_numbers(read):
    autumn = read("t,x\n2024-10-27T02:30+02:00,1\n2024-10-27T02:30+01:00,2\n")["t"]
    assert autumn.tolist() == [pd.Timestamp("2024-10-27 00:30Z"), pd.Timestamp("2024-10-27 01:30Z")]
    times = read("t;x\n01.06.2016 24:00;1\n;2\n02.06.2016 0:00:01,25;3\n")["t"]
    assert times.tolist() == [pd.Timestamp("2016-06-02"), pd.NaT, pd.Timestamp("2016-06-02 00:00:01.25")]
    assert read("Date,time\n45352.5,45352.5\n").iloc[0].tolist() == [
        pd.Timestamp("2024-03-01 12:00"),
        45352.5,
    ]


@pytest.mark.parametrize(
    ("row", "expected"),
    [(' 2, "y"', [2, "y"]), (" 2, y", [2, "y"]), (" , y", [np.nan, "y"]), ("2, ", [2, np.nan])],
)
def test_spaces_that_first_come_late_in_a_file(read, row, expected):
    table = read("t,a,b\n" + "2024-01-01,1,x\n" * 20_000 + f" 2024-01-02,{row}\n")
    assert table.iloc[-1].fillna("gap").tolist() == [
        pd.Timestamp("2024-01-02"),
        *pd.Series(expected, dtype=object).fillna("gap"),
    ]


def test_a_long_column_of_labels(read):
    labels = read("a,b\n" + "".join(f"e\u0301{i} ,1\n" for i in range(400)) + "Null,1\n,1\n")["a"]
    assert labels[:400].tolist() == [f"é{i}" for i in range(400)]
    assert labels[400:].isna().tolist() == [True, True]


def test_options_and_stated_facts(read):
    table = read(
        "Sampling rate: 2.5 kHz\na,b\n[kN],µm/m\n007,-9999\n8,OVER\n9,1\n",
        text_columns=["A"],
        missing_values=[-9999, "over"],
    )
    assert table.attrs == {"sampling_rate": 2500, "units": {"a": "kN", "b": "µm/m"}}
    assert_frame_equal(table, pd.DataFrame({"a": ["007", "8", "9"], "b": [np.nan, np.nan, 1]}))
    assert read("1,2\n3,4\n", header_row=0, separator="comma").shape == (2, 2)
    assert list(read("9:9\n101:102\n3:4\n", header_row=2, separator=":")) == ["101", "102"]
    for wrong in ({"encoding": "x"}, {"separator": "ab"}, {"decimal": ";"}, {"header_row": 9}, {"sheet": 1}):
        with pytest.raises(ValueError, match="--" + next(iter(wrong)).replace("_", "-")):
            read("a,b\n1,2\n", **wrong)


def test_names_match_loosely_and_a_wrong_one_lists_the_real_ones(read):
    table = read(" Dehnung  µ ,e,E\n1,2,3\n")
    assert find_column(table, "DEHNUNG μ ").name == "Dehnung µ"
    assert find_column(table, "E").tolist() == [3]
    with pytest.raises(ValueError, match="any of the columns 'e', 'E'"):
        find_column(table, " e")
    with pytest.raises(ValueError, match="'Dehnung µ', 'e', 'E'"):
        find_column(table, "strain")
    assert find_column(read("Initial Length,x\n1,2\n"), "initial_length").name == "Initial Length"


def test_the_size_limit_is_checked_before_reading(read, tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(2_000_000_001)
    with pytest.raises(ValueError, match=r"limit of 2,000 MB.*--max-size"):
        read_table(tmp_path / "huge.csv")
    with pytest.raises(ValueError, match="--max-size"):
        read("a\n" + "1\n" * 1000, max_size=0.002)
    assert len(read("a\n" + "1\n" * 999, max_size=0.002)) == 999


def test_a_path_is_never_a_url(tmp_path):
    (tmp_path / "t.csv").write_text("a\n1\n")
    with pytest.raises(OSError, match="file:"):
        read_table((tmp_path / "t.csv").as_uri())


def test_the_public_tables_read_as_pandas_reads_them(public_data):
    # pandas' defaults read only files that are separated by commas.
    paths = [path for path in sorted(public_data.rglob("*.csv")) if b";" not in path.read_bytes()[:200]]
    assert paths
    for path in paths:
        table, expected = read_table(path), pd.read_csv(path)
        for name in table.select_dtypes("datetime"):
            expected[name] = pd.to_datetime(expected[name], format="ISO8601")
        assert_frame_equal(table, expected, check_dtype=False, check_exact=True)


@pytest.mark.parametrize(
    "spell",
    [
        lambda t: t.strftime("%Y-%m-%d %H:%M:%S.%f"),
        lambda t: t.strftime("%Y-%m-%d %H:%M:%S.%f").str.rstrip("0").str.rstrip("."),
        lambda t: t.strftime("%d.%m.%Y %H:%M:%S,%f"),
        lambda t: t.strftime("%m/%d/%Y %I:%M:%S.%f %p"),
        lambda t: t.strftime("%Y-%m-%d %H:%M:%S.%f").str.replace(" 0", " "),
        lambda t: t.tz_localize("UTC").tz_convert("Europe/Berlin").strftime("%Y-%m-%dT%H:%M:%S.%f%z"),
    ],
)
def test_a_long_column_of_times(read, spell):
    times = pd.date_range("2024-10-20 12:00", periods=17_000, freq="61250ms", unit="us")
    cells = list(spell(times))
    found = read("t;x\n" + "".join(f"{cell};1\n" for cell in cells))["t"]
    assert (found.dt.tz_localize(None) == times).all()
    for wrong in (re.sub(r":\d\d:", ":61:", cells[900]), cells[900][:13], cells[900] + " and then some more"):
        with pytest.raises(ValueError, match="not a date in row 902"):
            read("t;x\n" + "".join(f"{cell};1\n" for cell in [*cells[:900], wrong, *cells[901:1000]]))

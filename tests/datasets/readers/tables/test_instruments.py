"""Instruments' files give each reading its true name, unit and moment, or say why they cannot."""

import io
import struct
import sys
import zipfile

import h5py
import nptdms
import numpy as np
import pandas as pd
import pymseed
import pytest
import pyuff
from scipy.io import savemat

from strucbayes.datasets import ReadingWarning, read_table

pytestmark = pytest.mark.filterwarnings("error")
NOON = np.datetime64("2024-03-13T12:00:00", "us")


@pytest.fixture
def read(tmp_path):
    def read(content, name="record", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode("cp1252"))
        return read_table(tmp_path / name, **options)

    return read


def wave(name, start=0.0, step=0.01, size=100, **more):
    """A TDMS channel whose values are its own times, so that a row out of step shows."""
    stated = {"wf_start_time": NOON + np.timedelta64(round(start * 1e6), "us"), "wf_increment": step}
    return nptdms.ChannelObject("run", name, start + step * np.arange(size), stated | more)


def tdms(*segments):
    with nptdms.TdmsWriter(buffer := io.BytesIO()) as writer:
        for segment in segments:
            writer.write_segment(segment)
    return buffer.getvalue()


def test_channels_that_start_apart_are_aligned(read):
    content = tdms([wave("a"), wave("b", 0.12)])
    with pytest.warns(ReadingWarning, match=r"'b' starts 0.12 s after 'a'.* 88 sample times"):
        table = read(content)
    assert pytest.approx(np.tile(0.12 + np.arange(88) / 100, (2, 1))) == table.to_numpy().T
    assert table.attrs["start_time"] == "2024-03-13T12:00:00.120000+00:00"
    assert len(read(content, sheet="a")) == 100
    with pytest.warns(ReadingWarning, match="lag of 0.4 of a sample"):
        read(tdms([wave("a"), wave("b", wf_start_offset=0.004)]))
    with pytest.raises(ValueError, match=r"--sheet.*'b' \(100 values at 100 Hz from 2024-03-13 12:00:03"):
        read(tdms([wave("a"), wave("b", 3)]))


@pytest.mark.parametrize(
    ("start", "step", "said", "rate"), [(3600, 0.01, "gap of 3599 s", 100), (1, 0.002, "100 to 500 Hz", None)]
)
def test_appended_segments_keep_their_true_times(read, start, step, said, rate):
    with pytest.warns(ReadingWarning, match=f"{said} before row 101"):
        table = read(tdms([wave("a"), wave("b")], [wave("a", start, step), wave("b", start, step)]))
    elapsed = (table["time"] - pd.Timestamp(NOON, tz="UTC")).dt.total_seconds()
    assert elapsed.to_numpy() == pytest.approx(table["b"].to_numpy(), abs=1e-5)
    assert table.attrs.get("sampling_rate") == rate
    assert table.attrs["start_time"] == "2024-03-13T12:00:00+00:00"


def test_segments_that_go_on_are_one_run(read):
    bare = nptdms.ChannelObject("run", "a", np.zeros(100))
    for segments in ([wave("a")], [wave("a", 1)]), ([wave("a")], [wave("a")]), ([bare], [wave("a")]):
        table = read(tdms(*segments, [bare]))
        assert (table.shape, table.attrs["sampling_rate"]) == ((300, 1), 100)
    with pytest.warns(ReadingWarning, match="computer's clock"):
        assert read(tdms([wave("a")], [wave("a", 1.02)], [wave("a", 1.99)])).shape == (300, 1)


@pytest.mark.parametrize("stated", [{"wf_increment": 1.0}, {}])
def test_a_time_channel_overrules_the_default_increment(read, stated):
    clock = nptdms.ChannelObject("run", "Time", np.arange(100) * 10.0, stated | {"unit_string": "ms"})
    table = read(tdms([clock, nptdms.ChannelObject("run", "a", np.ones(100), {"wf_increment": 1.0})]))
    assert (list(table), table.attrs["sampling_rate"]) == (["Time", "a"], 100)


def test_the_default_increment_makes_no_gap_between_segments(read):
    segments = [
        [wave(name, start, wf_increment=1.0, unit_string="s") for name in ("Time", "a")] for start in (0, 1)
    ]
    table = read(tdms(*segments))
    assert (table.shape, table.attrs["sampling_rate"]) == ((200, 2), 100)


def test_a_tdms_file_cut_anywhere_says_so_and_keeps_rows_in_step(read):
    first = [wave("a"), wave("b")]
    content = tdms(first, [wave("a", 1), wave("b", 1)])
    for size in range(len(tdms(first)) + 5, len(content), 131):
        with pytest.warns(ReadingWarning) as caught:
            table = read(content[:size])
        assert "cut off" in str(caught[0].message)
        assert table["a"].tolist() == table["b"].tolist()


@pytest.fixture
def uff(tmp_path):
    def uff(*starts, unit="s", step=0.01):
        types = {f"{axis}_spec_data_type": 0 for axis in ("abscissa", "ordinate", "orddenom")}
        place = {
            "rsp_dir": 3,
            "ref_node": 0,
            "ref_dir": 0,
            "abscissa_spacing": 1,
            "binary": 0,
            "func_type": 1,
        }
        sets = [
            pyuff.prepare_58(data=x, x=x, rsp_node=i, **place, **types) | {"abscissa_axis_units_lab": unit}
            for i, x in enumerate(start + step * np.arange(40.0) for start in starts)
        ]
        file = pyuff.UFF(str(tmp_path / "a.uff"))
        write = getattr(file, "write_datasets", None) or file.write_sets
        write(sets, mode="overwrite")
        return (tmp_path / "a.uff").read_bytes()

    return uff


def test_uff_starts_units_and_cuts(read, uff):
    with pytest.warns(ReadingWarning, match="starts 0.12 s after"):
        table = read(uff(120, 0, unit="msec", step=10))
    assert table.iloc[:, 0].tolist() == table.iloc[:, 1].tolist() == list(range(120, 400, 10))
    assert table.attrs["sampling_rate"] == 100
    assert read(uff(0, unit="usec", step=500)).attrs["sampling_rate"] == 2000
    with pytest.warns(ReadingWarning, match="'rev', which is not a known unit of time"):
        assert "sampling_rate" not in read(uff(0, unit="rev")).attrs
    two = len(uff(0, 0))
    for size in (two + 7, two + 300, two + 1500):
        with pytest.warns(ReadingWarning, match="cut off in the data set after 'node 1"):
            assert read(uff(0, 0, 0)[:size]).shape == (40, 2)


def miniseed(channel, first, size, version):
    record = pymseed.MS3Record()
    record.sourceid, record.samprate = f"FDSN:XX_PIER__H_N_{channel}", 100
    record.reclen, record.formatversion, record.encoding = 256, version, pymseed.DataEncoding.INT32
    record.starttime = pd.Timestamp(NOON).value + first * 10**7
    return b"".join(record.generate(list(range(first, first + size)), "i"))


@pytest.mark.parametrize("version", [2, 3])
def test_miniseed(read, version, monkeypatch):
    up = miniseed("Z", 0, 300, version)
    table = read(up + miniseed("E", 0, 300, version) + up)
    assert table.to_dict("list") == {"XX.PIER..HNZ": [*range(300)], "XX.PIER..HNE": [*range(300)]}
    assert (table.attrs["sampling_rate"], table.attrs["start_time"]) == (100, "2024-03-13T12:00:00+00:00")
    with pytest.warns(ReadingWarning, match="aligned|gap of 1 s"):
        table = read(up + miniseed("E", 200, 150, version) + miniseed("E", 7, 93, version))
    assert (
        table["XX.PIER..HNZ"].tolist() == table["XX.PIER..HNE"].tolist() == [*range(7, 100), *range(200, 300)]
    )
    assert table["time"].iloc[-1] == pd.Timestamp("2024-03-13 12:00:02.99Z")
    with pytest.warns(ReadingWarning, match="cut off"):
        assert 200 < len(read(up[:-10])) < 300
    monkeypatch.setitem(sys.modules, "pymseed", None)
    with pytest.raises(ValueError, match="pip install pymseed"):
        read(up)


def matlab(variables, version):
    """A MAT file. That of version 7.3 is laid out as MATLAB does it: by column, with cells as references."""
    buffer = io.BytesIO()
    if version != "7.3":
        savemat(buffer, variables, do_compression=version == "7")
        return buffer.getvalue()

    def put(group, name, value):
        if isinstance(value, dict):
            item, kind = group.create_group(name), "struct"
            for field, inner in value.items():
                put(item, field, inner)
        elif isinstance(value, str):
            item, kind = group.create_dataset(name, data=np.array([[ord(c)] for c in value], "u2")), "char"
        elif np.asarray(value).dtype == object:
            refs = group.file.require_group("#refs#")
            cells = [[put(refs, str(len(refs)), cell).ref] for cell in value]
            item, kind = group.create_dataset(name, data=cells, dtype=h5py.ref_dtype), "cell"
        else:
            item, kind = group.create_dataset(name, data=np.atleast_2d(value).T, compression="gzip"), "double"
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    with h5py.File(buffer, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + buffer.getvalue()[128:]


@pytest.mark.parametrize("version", ["6", "7", "7.3"])
def test_matlab(read, version):
    values = np.random.default_rng(0).normal(size=(50, 2))
    names, units = np.array(["deck", "pier"], object), np.array(["g", "m/s²"], object)
    for matrix in (values, values.T):
        table = read(matlab({"run": {"acc": matrix, "fs": 200.0, "names": names, "units": units}}, version))
        assert (table[["deck", "pier"]] == values).all(axis=None)
        assert table.attrs == {"units": {"deck": "g", "pier": "m/s²"}, "sampling_rate": 200}
    content = matlab({"acc": values, "time_s": np.arange(50) / 4, "gain": np.ones(3), "site": "A"}, version)
    with pytest.warns(ReadingWarning, match="and not 'gain'"):
        table = read(content)
    assert (list(table), table.attrs["sampling_rate"]) == (["acc 1", "acc 2", "time_s"], 4)
    assert read(content, sheet="gain")["gain"].tolist() == [1, 1, 1]
    with pytest.raises(ValueError, match="damaged MATLAB"):
        read(content[:-40])
    with pytest.raises(ValueError, match="no vector or matrix"):
        read(matlab({"fs": 1.0}, version))
    with pytest.raises(ValueError, match="--max-size"):
        read(matlab({"run": {"a": np.zeros(200_000)}}, version), max_size=1)


TOA5 = '"TOA5","pier","CR1000X","1"\r\n"TIMESTAMP","RECORD","crack"\r\n"TS","RN","mm"\r\n"","","Smp"\r\n'


def logged(first, stop):
    times = pd.date_range("2024-03-13", periods=stop, freq="min")
    return "".join(f'"{times[i]}",{i},{0.4 + i % 9 / 100 + 0.001:.3f}\r\n' for i in range(first, stop))


@pytest.mark.parametrize("size", [5, 400])
def test_toa5_joined_cut_and_coded(read, size):
    with pytest.warns(ReadingWarning, match="2 TOA5 files joined"):
        table = read(TOA5 + logged(0, size) + TOA5 + logged(size, 2 * size))
    pd.testing.assert_frame_equal(table, read(TOA5 + logged(0, 2 * size)))
    whole, last = read(TOA5 + logged(0, size)), logged(size, size + 1).strip()
    for kept in range(1, len(last)):
        with pytest.warns(ReadingWarning, match=f"cut off in row {size + 5}"):
            pd.testing.assert_frame_equal(read(TOA5 + logged(0, size) + last[:kept]), whole)
    with pytest.warns(ReadingWarning, match="cut off|joined"):
        assert len(read(TOA5 + logged(0, size) + last[:-2] + TOA5 + logged(size, size + 3))) == size + 3
    other = TOA5 + logged(0, size) + TOA5.replace("mm", "um") + logged(size, size + 3)
    with pytest.raises(ValueError, match=r"--sheet: 1 has .*'crack mm'; 2 has .*'crack um'"):
        read(other)
    assert read(other, sheet=2)["RECORD"].tolist() == [size, size + 1, size + 2]
    coded = TOA5 + logged(0, size).replace("0.411", "-7999", 1).replace("0.431", '"INF"', 1)
    with pytest.warns(ReadingWarning, match="'crack' has -7999 in row 6|'crack' is INF in row 8"):
        assert np.flatnonzero(read(coded)["crack"].isna()).tolist() == [1, 3]
    with pytest.warns(ReadingWarning, match="INF"):
        assert read(coded, keep_codes=True)["crack"][1] == -7999


def catman(size, steps=("10 ms",) * 3, rows=None):
    lines = ["HBM_CATMAN_DATAFILE_40", "", "13.03.2024", "12:00", "CHANNELS: 3", "SEPARATOR: 9"]
    lines += [f"MAXLINES: {size}", "", "Time  1 - default sample rate\tnorth\tsouth", "s\tµm/m\tkN"]
    lines += ["\t".join(["T0 =24.03.13 12:00:00"] * 3), "\t".join(f"dt ={step}" for step in steps)]
    lines += ['Sensor: None\t"5 inch\tSensor: B', ""]
    rows = rows or [f"{i / 100:.2f}\t{i}.5\t-{i}.25\t" for i in range(size)]
    return "\r\n".join([*lines, *rows, ""])


@pytest.mark.parametrize("size", [12, 400])
def test_catman(read, size):
    head, mark, rest = catman(size).partition("B\r\n")
    for content in (catman(size), head + mark + rest.replace(".", ",")):
        table = read(content)
        assert table["south"].tolist() == [-i - 0.25 for i in range(size)]
        assert (table.attrs["units"]["north"], table.attrs["sampling_rate"]) == ("µm/m", 100)
        assert table.attrs["start_time"] == "2024-03-13T12:00:00"
    with pytest.warns(ReadingWarning, match=f"{size} of the 999 rows"):
        read(catman(size).replace(f"MAXLINES: {size}", "MAXLINES: 999"))
    rows = [f"{i / 100}\t1.5\t{i if i < size // 2 else ''}\t" for i in range(size)]
    two = catman(size, ("10 ms", "10 ms", "20 ms"), rows)
    with pytest.raises(ValueError, match=rf"'south' \({size // 2} values at 50 Hz"):
        read(two)
    assert read(two, sheet="south")["south"].tolist() == list(range(size // 2))


def labview(columns, size, clocks=("12:00:00.5",), step=0.01, stated="0.010000"):
    lines = ["LabVIEW Measurement\t", "Separator\tTab", "Decimal_Separator\t.", "***End_of_Header***\t"]
    gap = "\t\t" if columns == "Multi" else "\t"
    for n, clock in enumerate(clocks):
        settings = {"Date": "2024/03/13", "Time": clock, "Y_Unit_Label": "g", "X0": "0", "Delta_X": stated}
        lines += ["\t", "Channels\t2\t", *(f"{name}\t{v}{gap}{v}\t" for name, v in settings.items())]
        second = "X_Value\t" * (columns == "Multi")
        lines += ["***End_of_Header***\t\t", f"X_Value\tdeck\t{second}pier\tComment"]
        for i in range(n * size, (n + 1) * size):
            x = "" if columns == "No" else f"{i * step:.6f}"
            lines.append(f"{x}\t{i}.500000\t" + f"{x}\t" * (columns == "Multi") + f"-{i}.250000")
    return "\r\n".join([*lines, ""])


@pytest.mark.parametrize("size", [5, 400])
@pytest.mark.parametrize("columns", ["No", "One", "Multi"])
def test_labview(read, columns, size):
    content = labview(columns, size, ["12:00:00.5"] * 2)
    for spelled in (content, content.replace(".", ","), content.replace("\t", ",").replace("Tab", "Comma")):
        table = read(spelled)
        assert list(table) == ["time"] * (columns != "No") + ["deck", "pier"]
        assert table["pier"].tolist() == [-i - 0.25 for i in range(2 * size)]
        assert (table.attrs["units"]["pier"], table.attrs["sampling_rate"]) == ("g", 100)


def test_labview_gaps_comments_and_a_rounded_step(read):
    with pytest.warns(ReadingWarning, match="gap of 59.95 s before row 6"):
        table = read(labview("No", 5, ["12:00:00", "12:01:00"]))
    assert table["time"][5] == pd.Timestamp("2024-03-13 12:01")
    table = read(
        labview("One", 2000, step=1 / 2560, stated="0.000391").replace("-900.250000", "-900.25\tlorry")
    )
    assert table.attrs["sampling_rate"] == pytest.approx(2560, rel=1e-5)
    assert table["Comment"].dropna().to_dict() == {900: "lorry"}


@pytest.mark.parametrize("size", [3, 400])
def test_mts(read, size):
    def block(n, name="Axial Force"):
        head = (
            f"\nBlock\t\t\tTime:\t{n},5\tSec\t14/03/2024 9:40:47\nPoints: \t{size}\nTime\t{name}\nSec\tkgf\n"
        )
        return head + "".join(f"{1000 * n + i / 4}\t-{i}.5\n" for i in range(size)).replace(".", ",")

    table = read("MTS793|MPT|DEU|1|2|,|.|:|49|1|1|A\n" + block(1) + block(2))
    assert table["Axial Force"].tolist() == [-i - 0.5 for i in range(size)] * 2
    assert table.attrs == {"units": {"Time": "Sec", "Axial Force": "kgf"}, "sampling_rate": 4}
    mixed = "MTS793|MPT\n" + block(1) + block(2, "Peak") + block(3)
    with pytest.raises(ValueError, match="2 has 'Time Sec', 'Peak kgf'"):
        read(mixed)
    assert read(mixed, sheet=1)["Time"][size] == 3000


@pytest.mark.parametrize(
    ("name", "shape", "rate", "column", "unit", "last"),
    [
        ("catman-ascii.txt", (1808, 14), 2, "Pressure CH=2", "bar", 0.16),
        ("mts793.dat", (510, 4), 512, "Channel 1 Force", "kgf", -7.3198833),
        ("multi_time_column.lvm", (3, 3), 51_200, "Acceleration", "g", 0.467541),
        ("with_empty_fields.lvm", (7, 4), 1000, "Dev0/Ai0 1", None, -0.020074),
        ("reference-testdata-defaults.mseed2", (499, 1), 40, "XX.TEST..BHZ", "counts", -556_206_270),
    ],
)
def test_real_exports(public_data, name, shape, rate, column, unit, last):
    table = read_table(public_data / "loggers" / name)
    assert (table.shape, table.attrs["sampling_rate"]) == (shape, rate)
    assert (table.attrs["units"].get(column), table[column].iloc[-1]) == (unit, last)


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("content", "name", "said"),
    [
        (b"\x1f\x8b\x08" + bytes(range(99)), "a", "gzip archive. Unpack"),
        (b"%PDF-1.7\n1 0 obj\n", "a", "PDF"),
        (b'"TOB3","pier"\r\n' + bytes(range(99)), "a", "CardConvert"),
        (b"\x89HDF\r\n\x1a\n" + bytes(range(99)), "a", "HDF5"),
        (bytes(range(99)), "a.DXD", "Dewesoft"),
        (zipped({"a.csv": "a\n1\n"}), "a", "zip archive"),
        (zipped({"word/document.xml": ""}), "a", "Word"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_another_binary_file_is_told_what_it_is(read, content, name, said):
    with pytest.raises(ValueError, match=said) as caught:
        read(content, name)
    assert "--layout" not in str(caught.value)


def xls(*cells):
    """A compound file whose one stream holds a sheet with these cells."""
    records = [(0x809, bytes(16)), *((0x203, struct.pack("<3Hd", *cell, 0, 1.0)) for cell in cells)]
    stream = b"".join(struct.pack("<2H", kind, len(body)) + body for kind, body in records).ljust(4096, b"\0")
    head = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + struct.pack(
        "<16x5H10x9i", 62, 3, 0xFFFE, 9, 6, 1, 1, 0, 4096, -2, 0, -2, 0, 0
    )
    chain = struct.pack("<10i", -3, -2, *range(3, 10), -2)

    def entry(name, kind, child, start, size):
        name = f"{name}\0".encode("utf-16-le")
        return struct.pack("<64sH2B3i36xiq", name, len(name), kind, 1, -1, -1, child, start, size)

    folder = entry("Root Entry", 5, 1, -2, 0) + entry("Workbook", 2, -1, 2, 4096)
    return head.ljust(512, b"\xff") + chain.ljust(512, b"\xff") + folder.ljust(512, b"\0") + stream


def ods(rows):
    space = 'xmlns:t="urn:oasis:names:tc:opendocument:xmlns:table:1.0"'
    cells = '<t:table-cell t:number-columns-repeated="255"/><t:table-cell><p/></t:table-cell>'
    filled = f"<t:table-row>{cells}</t:table-row>"
    empty = f'<t:table-row t:number-rows-repeated="{rows - 1}"><t:table-cell/></t:table-row>'
    return zipped({"content.xml": f"<t:table {space}>{empty}{filled}{empty}</t:table>"})


@pytest.mark.parametrize(
    "content",
    [
        xls((0, 0), (65_535, 255)),
        ods(65_536),
        zipped({"xl/worksheets/sheet1.bin": struct.pack("<2BI2BI12x", 0, 4, 65_535, 5, 16, 255)}),
    ],
    ids=["xls", "ods", "xlsb"],
)
def test_a_far_cell_is_refused_before_memory_is_taken(read, content, monkeypatch):
    monkeypatch.setattr("python_calamine.CalamineWorkbook", None)
    with pytest.raises(ValueError, match="too many cells: a sheet spans 65,536 rows and 256 columns"):
        read(content, max_size=100)


def test_running_out_of_memory_is_a_message(read, monkeypatch):
    monkeypatch.setattr(pd, "read_csv", lambda *_, **__: np.empty(2**58))
    with pytest.raises(ValueError, match="record: The computer ran out of memory"):
        read("a,b\n" + "1,2\n" * 400)

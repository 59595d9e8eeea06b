"""Structures from the exports of FE programs, and sensors by node and direction."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

from strucbayes.datasets import read_export
from strucbayes.models import Structure

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
FRAME = Structure.shear_frame([1e3, 1e3, 500], [2e6, 2.1e6, 1.7e6])
K, M = FRAME.stiffness(), FRAME.mass()
DOFS = [(5, "x"), (5, "z"), (9, "x")]


def test_the_abaqus_rotor(public_data):
    files = (public_data / "fe" / f"abaqus-rotor-{name}1.mtx" for name in ("STIF", "MASS"))
    frequencies = Structure(*files).modes(count=8)[0]
    # A repeated pair, as scipy.linalg.eigh(K, M) gives it.
    assert frequencies[6:] == pytest.approx([1046.3701] * 2, abs=0.0005)
    assert frequencies[5] < 0.01


def test_the_calculix_beam(public_data):
    beam = Structure.from_exports(*(public_data / "fe" / f"calculix-beam.{end}" for end in ("sti", "mas")))
    np.testing.assert_allclose(beam.modes(count=3)[0], [39.61875, 46.47635, 249.7625], rtol=1e-6)
    assert beam.sensor_rows({"tip": (36, "z")}, ["tip"]).toarray().argmax() == 95


def test_the_opensees_frame_with_a_part_from_two_exports(public_data):
    whole, mass, doubled = (public_data / "fe" / f"opensees-{n}.txt" for n in ("K", "M", "K-storey1-doubled"))
    frame = Structure.from_exports(whole, mass, {"storey 1": doubled})
    np.testing.assert_allclose(frame.modes(count=3)[0], [1.18898, 3.91048, 6.93481], rtol=4e-4)
    np.testing.assert_allclose(frame.stiffness([2]).toarray(), np.loadtxt(doubled), rtol=1e-12)
    with pytest.raises(ValueError, match="files are not swapped"):
        Structure.from_exports(doubled, mass, whole)


def test_the_nastran_superelement(public_data):
    pytest.importorskip("pyyeti")
    path = public_data / "fe" / "nastran-inboard.op4"
    stiffness, mass = (read_export(path, kind).values.toarray() for kind in ("stiffness", "mass"))
    expected = np.sqrt(1 / linalg.eigvalsh(mass, stiffness + 100 * mass)[::-1][6:9] - 100) / (2 * np.pi)
    frequencies = Structure.from_exports(path).modes(count=9)[0]
    np.testing.assert_allclose(frequencies[6:], expected, rtol=1e-6)
    assert frequencies[5] < 0.01


def test_the_example_that_comes_with_the_ansys_reader(tmp_path):
    path = pytest.importorskip("ansys.mapdl.reader.examples").fullfile
    beam = Structure.from_exports(path)
    np.testing.assert_allclose(beam.modes(count=4)[0], [1283.200, 1283.200, 5781.975, 6919.399], rtol=1e-6)
    assert beam.dof_table["direction"].tolist() == [1, 2, 3] * 300
    with open(path, "rb") as file:
        (tmp_path / "cut.full").write_bytes(file.read(500_000))
    with pytest.raises(ValueError, match="file is truncated"):
        Structure.from_exports(tmp_path / "cut.full")


@pytest.mark.parametrize("factor", [2, 0.5, 1.1])
def test_parts_from_exports_are_the_substructures(factor):
    parts = {name: FRAME.stiffness(np.where(np.arange(3) == i, factor, 1)) for i, name in enumerate("ab")}
    built = Structure.from_exports(K, M, parts, mass_parts=np.diag([1e3, 1e3, 500 * factor]), factor=factor)
    assert (built.parameters, built.springs) == (("a", "b", "mass 1"), 2)
    np.testing.assert_allclose(built.stiffness([0.7, 1.2, 3]).toarray(), FRAME.stiffness([0.7, 1.2, 1]))
    np.testing.assert_allclose(built.mass([0.7, 1.2, 3]).diagonal(), [1e3, 1e3, 1500])


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ([K], "same as the unchanged matrix"),
        ([FRAME.stiffness([2, 1, 1])[::-1, ::-1]], "number the DOFs alike"),
        ([FRAME.stiffness([2, 2, 1]), FRAME.stiffness([1, 2, 1])], "more than the whole"),
        ([FRAME.stiffness([10, 1, 1])], "more than the whole"),
        ([K[:2, :2]], "has 2 rows"),
    ],
)
def test_exports_that_hold_no_part(parts, message):
    with pytest.raises(ValueError, match=message):
        Structure.from_exports(K, M, parts)


def test_too_few_digits_warn():
    stiff = Structure.shear_frame([1, 1, 1], [1234.5678, 3.7654321e6, 2.3456789e6]).stiffness()
    with pytest.warns(UserWarning, match="only 6 digits"):
        Structure.from_exports(np.vectorize(lambda v: float(f"{v:g}"))(stiff), [1, 1, 1])


def test_supports_and_massless_rows_of_an_export_keep_their_places(tmp_path):
    (tmp_path / "k").write_text("1,1,1,1,1e36\n2,1,1,1,-8\n2,1,2,1,12\n3,1,2,1,-4\n3,1,3,1,8\n")
    (tmp_path / "m").write_text("1,1,1,1,5\n2,1,2,1,10\n")
    (tmp_path / "k3").write_text("1 1 1e36\n2 1 -8\n2 2 12\n3 2 -4\n3 3 8\n")
    (tmp_path / "m3").write_text("1 1 5\n2 2 10\n")
    by_node = Structure.from_exports(tmp_path / "k", tmp_path / "m")
    for structure in (
        by_node,
        Structure.restore(by_node.stored()),
        Structure(tmp_path / "k3", tmp_path / "m3"),
    ):
        frequencies, shapes = structure.modes()
        np.testing.assert_allclose(frequencies, [1 / (2 * np.pi)])
        np.testing.assert_allclose(shapes, np.array([[0, 2, 1]]) / 5**0.5, atol=1e-12)
        with pytest.raises(ValueError, match="held still"):
            structure.sensor_rows([0], ["foot"])
    assert Structure.restore(by_node.stored()).sensor_rows(["3:x"], ["a"]).toarray().tolist() == [[0, 0, 1]]


def test_a_stiffness_that_stops_short_of_the_mass_is_refused(tmp_path):
    (tmp_path / "k").write_text("1 1 2\n1 2 -1\n2 2 2\n2 1 -1\n")
    with pytest.raises(ValueError, match="has 2 rows, but the mass matrix has 3"):
        Structure(tmp_path / "k", [1, 1, 1])


@pytest.mark.parametrize(
    ("sensors", "names", "first"),
    [
        ([(9, "x"), (5, "-z")], "ab", 0),
        ([(9, 1), (5, -3)], "ab", 0),
        ({"b": "5:-UZ", "a": "9.1"}, "ab", 0),
        ({"a": "3", "b": "-2"}, "ab", 1),
        ([2, (5, [0, 0, -2])], "ab", 0),
        (pd.DataFrame({"sensor": ["b", "a"], "node": [5, 9], "direction": ["z-", "X"]}), "ab", 0),
        (None, ["9x", "N5-z"], 0),
    ],
)
def test_every_way_to_place_a_sensor(sensors, names, first):
    rows = Structure(K, M, dof_table=DOFS).sensor_rows(sensors, list(names), first)
    assert rows.toarray().tolist() == [[0, 0, 1], [0, -1, 0]]


def test_a_skew_sensor():
    rows = Structure(K, M, dof_table=DOFS).sensor_rows(["5:3,0,4"], ["a"])
    np.testing.assert_allclose(rows.toarray(), [[0.6, 0.8, 0]])


@pytest.mark.parametrize(
    ("place", "table", "message"),
    [
        ((7, "x"), DOFS, "node 7, which is supported or not in the model"),
        ((5, "y"), DOFS, "moves only in x, z"),
        ((5, "up"), DOFS, "unknown direction"),
        (3, DOFS, "from 0 to 2, or give a node"),
        ((5, "x"), None, "without a table of DOFs"),
    ],
)
def test_a_sensor_in_no_place(place, table, message):
    with pytest.raises(ValueError, match=f"The sensor 'a' is at .*{message}"):
        Structure(K, M, dof_table=table).sensor_rows([place], ["a"])

"""Each program's way of writing one small model, and files that are cut or of another kind."""

import gzip

import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse

from strucbayes.datasets import read_dofs, read_export
from strucbayes.datasets.readers.matrices._ansys import _equation_directions

K = 1e6 * np.array([[4.0, -1, 0, -0.5], [-1, 3, -2, 0], [0, -2, 5, -1.5], [-0.5, 0, -1.5, 2.25]])
DOFS = [(3, 1), (3, 6), (12, 1), (12, 2)]
BOTH = [(i, j, K[i, j]) for i, j in np.argwhere(K)]
LOWER, UPPER = [e for e in BOTH if e[0] >= e[1]], [e for e in BOTH if e[0] <= e[1]]


def triplets(entries, first=1, mark=" "):
    return "".join(f"{i + first}{mark}{j + first}{mark} {value:.15e}\n" for i, j, value in entries)


def harwell_boeing(each=1, width=25, rhs=True):
    matrix = sparse.csc_array(np.tril(K))
    values = [f"{v:{width}.{width - 7}E}".replace("E", "D") for v in matrix.data]
    blocks = [[f"{v:14d}" for v in part + 1] for part in (matrix.indptr, matrix.indices)]
    blocks += [["".join(values[i : i + each]) for i in range(0, len(values), each)], ["0.0D+00"] * 4 * rhs]
    counts = [sum(map(len, blocks)), *map(len, blocks)]
    head = [
        "Stiffness matrix",
        "".join(f"{n:14d}" for n in counts),
        f"RSA{4:25d}{4:14d}{matrix.nnz:14d}{0:14d}",
    ]
    head += [f"(I14)           (I14)           (1P,{each}d{width}.15)    (d25.15)", *["F   1   4"] * rhs]
    return "\n".join(head + [line for block in blocks for line in block]) + "\n"


def labelled(line):
    return "".join(line.format(*DOFS[i], *DOFS[j], value) for i, j, value in LOWER)


TEXTS = {
    "abaqus": triplets(BOTH),
    "calculix": triplets(UPPER),
    "lower from 0": triplets(LOWER, 0, ","),
    "fortran": "** a comment\r\n" + triplets(LOWER).replace("e", "D").replace("\n", "\r\n"),
    "abaqus by node": labelled("{},{}, {},{}, {:.15e}\n"),
    "opensees": "\n" + "".join(" ".join(f"{v:g}" for v in row) + " \n" for row in K) + "\n",
    "ansys": harwell_boeing(),
    "touching fields": harwell_boeing(3, 20, rhs=False),
}


@pytest.mark.parametrize("name", TEXTS)
def test_the_content_tells_the_format(name, tmp_path):
    text = TEXTS[name]
    for data in (text.encode(), gzip.compress(text.encode()), text.encode("utf-16")):
        (tmp_path / "k.mtx").write_bytes(data)
        np.testing.assert_allclose(read_export(tmp_path / "k.mtx").values.toarray(), K, rtol=1e-12)


@pytest.mark.parametrize(
    ("suffix", "text"),
    [
        (".dof", "3.1\n3.6\n12.1\n12.2\n"),
        (".mapping", " Matrix Eqn    Node    DOF\n 1  3  UX\n 2  3  ROTZ\n 3  12  UX\n 4  12  UY\n"),
    ],
)
def test_a_table_beside_the_matrix_is_read(suffix, text, tmp_path):
    (tmp_path / "k.sti").write_text(triplets(UPPER))
    (tmp_path / f"k{suffix}").write_text(text)
    assert list(read_export(tmp_path / "k.sti").dofs.itertuples(False)) == DOFS
    (tmp_path / "k.sti").write_text(triplets(e for e in UPPER if e[1] < 3))
    with pytest.raises(ValueError, match=r"has 3 rows, but .* lists 4 DOFs"):
        read_export(tmp_path / "k.sti")


@pytest.mark.parametrize("first", [0, 1])
def test_a_table_may_number_its_rows_from_0_or_1(first, tmp_path):
    table = pd.DataFrame({"Node": [12, 1, 3, 12, 3], "DOF": ["y", "x", "U1", "T1", "rz"]})
    table.assign(Row=[3 + first, -1, first, 2 + first, 1 + first]).to_csv(tmp_path / "a.csv", index=False)
    assert list(read_dofs(tmp_path / "a.csv").itertuples(False)) == DOFS


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ([(1, "x"), (1, "up")], "'direction' is not a direction in row 1"),
        ([(1, "x"), (1, "UX")], "has one direction twice in row 1"),
        (pd.DataFrame({"node": [1, 2], "direction": 1, "row": [1, 3]}), "skips or repeats a number in row 1"),
        (pd.DataFrame({"node": [1]}), "the columns 'node' and 'direction'"),
    ],
)
def test_bad_tables(table, message):
    with pytest.raises(ValueError, match=message):
        read_dofs(table)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXTS["abaqus"][:-2], "in the middle of a number"),
        (TEXTS["abaqus"][:-24], "Line 12 has 2 numbers"),
        (TEXTS["ansys"][:-120], "Harwell-Boeing file is truncated or damaged"),
        (TEXTS["opensees"].rsplit("\n", 3)[0], "3 lines of 4 numbers"),
        ("*USER ELEMENT, NODES=2, LINEAR\n", "MATRIX GENERATE"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 3\n1 1 1\n", "not a readable Matrix Market"),
        ("\0\1\2" * 40, "binary"),
        ("", "empty"),
    ],
)
def test_a_bad_file_is_named(text, message, tmp_path):
    (tmp_path / "k.txt").write_text(text)
    with pytest.raises(ValueError, match=rf"k\.txt: .*{message}"):
        read_export(tmp_path / "k.txt")


def test_a_column_is_a_diagonal(tmp_path):
    io.mmwrite(tmp_path / "m.mtx", np.array([[1.0], [2.0]]))
    (tmp_path / "m.txt").write_text("1\n2\n")
    for name in ("m.mtx", "m.txt"):
        assert read_export(tmp_path / name).values.tolist() == [1, 2]


@pytest.mark.parametrize("binary", [True, False])
def test_an_op4_file_gives_the_matrix_of_that_kind_or_name(binary, tmp_path):
    op4, path = pytest.importorskip("pyyeti.nastran.op4"), tmp_path / "model.dat"
    op4.write(str(path), {"k4xx": 0.1 * K, "kxx": K, "mxx": np.eye(4), "mug1": K[:2]}, binary=binary)
    np.testing.assert_allclose(read_export(path, "stiffness").values.toarray(), K)
    np.testing.assert_allclose(read_export(path, "mass").values.toarray(), np.eye(4))
    np.testing.assert_allclose(read_export(f"{path}:K4XX", "stiffness").values.toarray(), 0.1 * K)
    with pytest.raises(ValueError, match="holds the matrices 'K4XX', 'KXX'"):
        read_export(path)


def test_dmig_entries_are_mirrored_and_keep_their_nodes(tmp_path):
    pytest.importorskip("pyyeti")
    (tmp_path / "k.pch").write_text("DMIG,KAAX,0,6,2,0\n" + labelled("DMIG,KAAX,{2},{3},,{0},{1},{4:.1f}\n"))
    export = read_export(tmp_path / "k.pch", "stiffness")
    np.testing.assert_allclose(export.values.toarray(), K)
    assert list(export.dofs.itertuples(False)) == DOFS


def test_a_real_punch_file_reads_as_pyyeti_reads_it(public_data):
    bulk, path = pytest.importorskip("pyyeti.nastran.bulk"), public_data / "fe" / "nastran-dmig.pch"
    for name, frame in bulk.rddmig(str(path), ["patrn", "ident", "randm"]).items():
        export = read_export(f"{path}:{name}")
        np.testing.assert_array_equal(export.values.toarray(), frame)
        assert list(export.dofs.itertuples(False)) == list(frame.index)
    with pytest.raises(ValueError, match="square and real"):
        read_export(f"{path}:CMPLX")


def test_ansys_directions_are_the_files_own_numbers_and_not_places_in_the_node(tmp_path):
    def record(*words):
        return [len(words), 0, *words, len(words)]

    # A simulated table of DOFs: the second node has only z and the rotation about it, and z is supported.
    np.array([0] * 5 + record(3, 2) + record(1, 2, 3, -3, 6), "<i4").tofile(tmp_path / "a.full")
    header = np.zeros(40, int)
    header[35] = 5
    assert _equation_directions(tmp_path / "a.full", header, 5, [1, 2, 3, 6]).tolist() == [1, 2, 3, 3, 6]
    with pytest.raises(ValueError, match="table of DOFs is damaged"):
        _equation_directions(tmp_path / "a.full", header, 6, [1, 2, 3, 6])

"""A later scan does what is new, changed or unfinished, and nothing else."""

import json
import os
import shutil

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

from strucbayes.models import scan
from strucbayes.models.campaign import _task
from strucbayes.models.monitoring.scan._sequences import Sequences

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
QUICK = {"method": "cmad", "vote_window": 50, "workers": 0}


@pytest.fixture
def again(bridge, tmp_path, analysed):
    """Scan once, and return a function that scans again."""

    def again(files=bridge, **options):
        analysed.clear()
        return scan(files, store=tmp_path / "store", **(QUICK | options))

    again.first = again()
    assert len(analysed) == 6
    return again


def test_nothing_is_redone_even_if_the_files_have_moved(again, analysed, bridge):
    second = again(window=15, reading={"max_size": 5})
    for name in ("anomalies", "coverage", "days"):
        assert_frame_equal(getattr(second, name), getattr(again.first, name), check_exact=True)
    assert (second.reused, analysed) == (6, [])
    assert again(shutil.copytree(bridge, bridge.with_name("copy"), copy_function=shutil.copy)).reused == 6


def test_new_changed_and_removed_files(again, analysed, bridge, day, capsys):
    path, facts = bridge / "2.csv", (bridge / "2.csv").stat()
    path.write_bytes(path.read_bytes().replace(b"north,south", b"south,north"))
    os.utime(path, ns=(facts.st_atime_ns, facts.st_mtime_ns))
    day(4).to_csv(bridge / "4.csv", index=False)
    (bridge / "1.csv").unlink()
    resumed = again()
    assert sorted(analysed) == [(2, "north"), (2, "south"), (4, "north"), (4, "south")]
    assert f"Changed since the last scan: {path}.\n" in capsys.readouterr().err
    assert_frame_equal(resumed.anomalies, scan(bridge, **QUICK).anomalies)


@pytest.mark.parametrize(
    ("change", "name"), [({"window": 20}, "window"), ({"reading": {"missing_values": [0]}}, "missing_values")]
)
def test_changed_options(again, analysed, capsys, change, name):
    assert (again(**change).reused, len(analysed)) == (0, 6)
    assert f"The options '{name}' have changed" in capsys.readouterr().err
    assert again().reused == 6


def test_another_choice_of_columns_keeps_their_results(bridge, tmp_path, analysed):
    scan(bridge, store=tmp_path / "store", columns="south", **QUICK)
    analysed.clear()
    assert len(scan(bridge, store=tmp_path / "store", **QUICK).coverage) == 6
    assert analysed == [(1, "north"), (2, "north"), (3, "north")]


def test_an_edited_layout_is_a_changed_option(tmp_path, day):
    (folder := tmp_path / "raw").mkdir()
    (folder / "20160601.mdt").write_bytes(np.rint(100 * day(1)["south"]).to_numpy("<i2").tobytes())
    starts = []
    for rate in (1, 0.5):
        (folder / "layout.toml").write_text(
            f'channels = ["a"]\nstart_in_name = "%Y%m%d"\nsampling_rate = {rate}'
        )
        found = scan(folder, store=tmp_path / "store", reading={"layout": folder / "layout.toml"}, **QUICK)
        starts.append(found.anomalies["start_time"][0] - day(1)["time"][0])
    assert starts[1] == 2 * starts[0]


def test_a_damaged_record_is_made_again_and_a_newer_format_refused(again, analysed, tmp_path):
    cut, altered, _ = sorted((tmp_path / "store").glob("*/*.json"))
    cut.write_text(cut.read_text()[:100])
    altered.write_text(altered.read_text().replace("1440", "1441"))
    assert_frame_equal(again().coverage, again.first.coverage)
    assert len(analysed) == 4
    manifest = tmp_path / "store" / "scan.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format_version": 2}))
    with pytest.raises(ValueError, match="newer strucbayes, in format version 2"):
        again()


def test_a_failure_is_tried_again(bridge, tmp_path, analysed, monkeypatch):
    analyse = Sequences.analyse

    def failing(job, series, covariates):
        if (series.index[0].day, series.name) == (2, "south"):
            raise MemoryError("no room")
        return analyse(job, series, covariates)

    with monkeypatch.context() as patch:
        patch.setattr(Sequences, "analyse", failing)
        with pytest.warns(UserWarning, match="2.csv: MemoryError: no room"):
            scan(bridge, store=tmp_path / "store", **QUICK)
    analysed.clear()
    assert scan(bridge, store=tmp_path / "store", **QUICK).errors.empty
    assert analysed == [(2, "south")]


def test_a_file_that_changes_during_the_scan_is_not_stored_under_its_old_content(
    bridge, tmp_path, monkeypatch
):
    read, before = _task.read_numbered, (bridge / "2.csv").read_bytes()

    def appending(path, options):
        (bridge / "2.csv").write_bytes(before + b"2016-06-03 00:00:00,1,1\n")
        return read(path, options)

    with monkeypatch.context() as patch:
        patch.setattr(_task, "read_numbered", appending)
        with pytest.warns(UserWarning, match="2.csv: The file changed during the scan"):
            scan(bridge, store=tmp_path / "store", **QUICK)
    (bridge / "2.csv").write_bytes(before)
    assert set(scan(bridge, store=tmp_path / "store", **QUICK).coverage["readings"]) == {1440}

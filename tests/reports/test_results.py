"""A run's files arrive all together or not at all, and never in place of an input."""

import errno
import os

import pytest

from strucbayes.reports import Results

pytestmark = pytest.mark.filterwarnings("error")


def contents(folder):
    return {path.name: path.is_file() and path.read_text() for path in folder.iterdir()}


@pytest.fixture
def earlier(tmp_path):
    for name in ("fit.nc", "report.html", "notes.txt"):
        (tmp_path / name).write_text("old")
    return contents(tmp_path)


def write(folder, *names, error=None, **options):
    with Results(folder, **options) as out:
        for name in names:
            (out / name).write_text("new")
        if error:
            raise error


def test_replaced_and_leftover_files_are_named(tmp_path, earlier):
    with pytest.warns(UserWarning, match=r"Replaced in .*: report.html\. Left over .*: fit.nc\. These"):
        write(tmp_path, "report.html", "anomalies.csv")
    assert contents(tmp_path) == earlier | {"report.html": "new", "anomalies.csv": "new"}
    write(tmp_path / "a" / "b", "report.html")
    assert contents(tmp_path / "a" / "b") == {"report.html": "new"}


@pytest.mark.parametrize("link", [os.link] if os.name == "nt" else [os.symlink, os.link])
def test_an_input_is_known_under_any_name(tmp_path, earlier, link):
    link(tmp_path / "fit.nc", tmp_path / "other")
    with pytest.raises(ValueError, match=r"fit\.nc is an input"):
        Results(tmp_path / ".." / tmp_path.name, reads=[tmp_path / "other"])
    with pytest.raises(ValueError, match=r"notes\.txt is an input"):  # Also one that was not announced.
        write(tmp_path, "report.html", "notes.txt", reads=tmp_path / "notes.txt")
    assert contents(tmp_path) == earlier | {"other": "old"}


def test_the_folder_is_checked_first(tmp_path, earlier):
    with pytest.raises(OSError, match=r"notes\.txt is a file, not a folder"):
        Results(tmp_path / "notes.txt" / "results")
    (tmp_path / "summary.csv").mkdir()
    with pytest.raises(ValueError, match=r"summary\.csv is a folder"):
        Results(tmp_path)
    Results(tmp_path / "a" / "b")
    assert not (tmp_path / "a").exists()


def test_a_failure_while_writing_changes_nothing(tmp_path, earlier):
    with pytest.raises(OSError, match=r"No space left on device\. No file there was changed"):
        write(tmp_path, "report.html", error=OSError(errno.ENOSPC, "a library's own words"))
    with pytest.raises(KeyboardInterrupt):
        write(tmp_path, "report.html", error=KeyboardInterrupt())
    assert contents(tmp_path) == earlier


@pytest.mark.parametrize("failing", range(5))
def test_a_failure_at_any_move_puts_the_old_files_back(tmp_path, earlier, monkeypatch, failing):
    replace, calls = os.replace, iter(range(99))

    def locked(source, target):
        if next(calls) == failing:
            raise PermissionError(errno.EACCES, "", str(source), None, str(target))
        replace(source, target)

    monkeypatch.setattr(os, "replace", locked)
    with pytest.raises(PermissionError, match=r"Permission denied.*No file there was changed"):
        write(tmp_path, "fit.nc", "report.html", "summary.csv")
    assert contents(tmp_path) == earlier

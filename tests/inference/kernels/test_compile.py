"""The cache follows all of a kernel's source."""

import importlib
import logging
import sys

import numpy as np
import pytest

from strucbayes.inference.kernels import _compile, _pipelines, kernel, part

HEAD = "from strucbayes.inference.kernels import kernel, part\n"


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Import anew a kernel that calls one in another file, as a new process would."""
    (tmp_path / "pack").mkdir()
    (tmp_path / "pack" / "outer.py").write_text(
        f"{HEAD}from .inner import g\n@kernel\ndef f():\n    return g()"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def run(value):
        (tmp_path / "pack" / "inner.py").write_text(f"{HEAD}@part\ndef g():\n    return {value}")
        for cached in (_compile._cache_folder, _compile._read, _compile._say_once):
            cached.cache_clear()
        importlib.invalidate_caches()
        f = importlib.import_module("pack.outer").f
        found = f(), bool(f.stats.cache_hits)
        for name in ("pack", "pack.outer", "pack.inner"):
            del sys.modules[name]
        return found

    return run


def test_a_change_in_another_file_is_compiled_anew(run):
    assert [run(1), run(1), run(2)] == [(1, False), (1, True), (2, False)]


def test_without_a_writable_cache_it_compiles_in_memory_and_says_so(run, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(_compile, "_roots", lambda file: [tmp_path / "pack" / "outer.py" / "cache"])
    with caplog.at_level(logging.WARNING):
        assert [run(1), run(1)] == [(1, False), (1, False)]
    assert "in memory" in caplog.text


@part
def _halves(size):
    if size < 0:
        raise ValueError("A size is not negative.")
    return np.full(size, 0.5)


@part(reorder=True)
def _total(size):
    return _halves(size).sum()


def test_parts_allocate_raise_and_serve_several_kernels():
    kernels = [kernel(lambda size: _total(size)), kernel(lambda size: _halves(size).sum() + _total(0))]
    for compiled in kernels:
        assert compiled(6) == _total(6) == 3
        with pytest.raises(ValueError, match="not negative"):
            compiled(-1)


def test_the_private_method_that_parts_replace_is_still_numbas():
    assert hasattr(_pipelines._ForLinking.__base__, "_optimize_final_module")

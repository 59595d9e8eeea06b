"""Imports run one way, and docstring examples run."""

import ast
import doctest
import importlib
import pkgutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
MAY_IMPORT = {
    "cli": {"reports", "models", "inference", "datasets"},
    "reports": {"models", "inference", "datasets"},
    "models": {"inference", "datasets"},
    "inference": set(),
    "datasets": set(),
}


def imported_folders(path):
    package = ["strucbayes", *path.relative_to(ROOT).parts[:-1]]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            start = []
            if isinstance(node, ast.ImportFrom):
                start = package[: len(package) + 1 - node.level] if node.level else []
                start = start + (node.module.split(".") if node.module else [])
            for alias in node.names:
                parts = start + alias.name.split(".")
                if parts[0] == "strucbayes" and len(parts) > 1:
                    yield parts[1]


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_run_one_way(folder):
    found = {name for path in (ROOT / folder).rglob("*.py") for name in imported_folders(path)}
    assert folder in found
    assert found - {folder} <= MAY_IMPORT[folder]


def test_help_imports_nothing_heavy():
    code = "import sys; from strucbayes.cli import main; main(['--help']); print(*sys.modules)"
    words = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "fatigue" in words
    assert not {"numpy", "pandas", "pymc", "numba", "matplotlib"} & set(words)


def test_docstring_examples_run():
    attempted = 0
    for folder in MAY_IMPORT:
        package = importlib.import_module(f"strucbayes.{folder}")
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            result = doctest.testmod(importlib.import_module(module.name))
            assert not result.failed, module.name
            attempted += result.attempted
    assert attempted

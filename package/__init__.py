"""Bayesian models for structural health monitoring and fatigue, on PyMC and ArviZ.

Start from ``strucbayes.models`` and ``strucbayes.datasets``. They load on first use, since importing
PyMC takes seconds.
"""

from importlib import import_module
from typing import Any


def __getattr__(name: str) -> Any:
    if name in ("datasets", "inference", "models", "reports"):
        return import_module(f"{__name__}.{name}")
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

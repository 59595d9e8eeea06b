"""The models: each a PyMC declaration, its priors, the questions that it answers and its plots."""

import gc
from typing import Any

import lazy_loader

# The public names stand in __init__.pyi. Each is imported when it is first used.
_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    # Imports make many objects and little garbage, so the cycle collector would only search them in vain.
    collects = gc.isenabled()
    gc.disable()
    try:
        return _load(name)
    finally:
        if collects:
            gc.enable()

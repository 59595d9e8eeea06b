"""Hierarchical updating of finite-element models from identified modes."""

from ._structure import ModeDerivatives, Structure
from ._updating import ModalUpdating

__all__ = ["ModalUpdating", "ModeDerivatives", "Structure"]

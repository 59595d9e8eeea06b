"""Hierarchical updating of finite-element models from identified modes."""

from ._updating import ModalUpdating

__all__ = ["ModalUpdating"]

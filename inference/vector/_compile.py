"""Options that keep compilation short."""

from functools import partial
from typing import Any

from numba.extending import register_jitable

OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
# Sums may be reordered; the rounding trick of `exp2` may not.
IN_ORDER: dict[str, Any] = OPTIONS | {"fastmath": {"contract"}}
ANY_ORDER: dict[str, Any] = OPTIONS | {"fastmath": {"contract", "reassoc"}}


def inner(function: Any = None, /, **options: Any) -> Any:
    """A part of a kernel. It is compiled with no way in from Python, where it stays a plain function."""
    if function is None:
        return partial(inner, **options)
    return register_jitable(**OPTIONS | {"fastmath": False} | options)(function)

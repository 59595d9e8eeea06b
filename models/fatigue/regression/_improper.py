"""The improper prior σ^−r as two PyMC distributions: a power of σ², and flat coefficients."""

# pyright: reportSelfClsParameterName=false

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor.random.op import RandomVariable

NO_DRAWS = (
    "An improper prior such as σ^−r cannot be sampled. Use priors='weak', which is proper and on the scale "
    "of the data, or give proper distributions for 'coef' and 'sigma2'."
)


class _ImproperRV(RandomVariable):
    """A variable that refuses to be drawn, but lets PyMC plot its model.

    Real draws update their generator in place. ``pm.model_to_graphviz`` draws without that, and only to
    learn the shapes, so it gets infinities.
    """

    dtype = "floatX"

    def rng_fn(self, *arguments: Any) -> Any:  # pyright: ignore[reportIncompatibleMethodOverride]
        if self.inplace:
            raise ValueError(NO_DRAWS)
        size = arguments[-1]
        return np.full(size or (), np.inf)


class _PowerRV(_ImproperRV):
    name = "power"
    signature = "()->()"
    _print_name = ("Power", r"\operatorname{Power}")


class _FlatRV(_ImproperRV):
    name = "flat"
    signature = "->()"
    _print_name = ("Flat", r"\operatorname{Flat}")


class Power(pm.Continuous):
    """The density σ^−r of a variance σ²."""

    rv_op = _PowerRV()

    @classmethod
    def dist(cls, r: Any, **options: Any) -> Any:  # pyright: ignore[reportIncompatibleMethodOverride]
        return super().dist([r], **options)

    def support_point(rv: Any, size: Any, r: Any) -> Any:
        return pt.ones(())

    def logp(sigma2: Any, r: Any) -> Any:
        return pt.switch(sigma2 > 0, -r / 2 * pt.log(sigma2), -np.inf)


class Flat(pm.Flat):
    """PyMC's flat density, with an error that says which prior to draw from instead."""

    rv_op = _FlatRV()

    def support_point(rv: Any, size: Any) -> Any:
        return pt.zeros(size)

    def logp(coef: Any) -> Any:
        return pt.zeros_like(coef)

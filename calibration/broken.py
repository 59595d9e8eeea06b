"""The control, which must fail: the regression, with kernels that count each run-out as a failure."""

from typing import Any
from unittest import mock

import numpy as np
import regression

from strucbayes.inference.regression._problem import Problem
from strucbayes.inference.regression._step import Sweep


def _careless(problem: Problem) -> Sweep:
    return Sweep(
        Problem(problem.design, problem.y, np.zeros_like(problem.censored), problem.prior, problem.extreme)
    )


def replicate(rng: np.random.Generator) -> tuple[dict[str, Any], dict[str, Any]]:
    with mock.patch("strucbayes.models.regression._regression.Sweep", _careless):
        return regression.replicate(rng)

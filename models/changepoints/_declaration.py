"""The change-point model as PyMC sees it, with the path of levels summed out."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from ...inference.changepoints._problem import Problem, simulate


def declare(problem: Problem, shapes: np.ndarray, rows: np.ndarray) -> None:
    """Residuals whose scale is redrawn with probability ``hazard`` at each step, some being outliers."""
    pm.modelcontext(None).add_coords({"reading": rows})
    hazard = pm.Beta("hazard", *shapes[0])
    outlier_share = pm.Beta("outlier_share", *shapes[1])
    pm.CustomDist(
        "residual",
        hazard,
        outlier_share,
        logp=partial(_logp, LogPredictive(problem)),
        random=partial(_random, problem.present, problem.residuals.size, problem.scales, problem.resolution),
        observed=problem.residuals[problem.present],
        dims="reading",
    )


class LogPredictive(Op):
    """log p(residual | those before it) by the forward filter. It has no gradient."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def make_node(self, *inputs: Any) -> Apply:
        inputs = tuple(pt.as_tensor_variable(value) for value in inputs)
        return Apply(self, inputs, [pt.dvector()])

    def perform(self, node: Any, inputs: Any, output_storage: Any) -> None:
        values, hazard, share = inputs
        problem = self.problem
        if not np.array_equal(values, problem.residuals[problem.present]):
            residuals = problem.residuals.copy()
            residuals[problem.present] = values
            problem = Problem(residuals, problem.scales, problem.resolution)
        output_storage[0][0] = problem.log_predictive(hazard.item(), share.item())

    def grad(self, inputs: Any, output_grads: Any) -> list[Any]:
        return [grad_not_implemented(self, i, value) for i, value in enumerate(inputs)]


def _logp(op: LogPredictive, value: Any, hazard: Any, share: Any) -> Any:
    return op(value, hazard, share)


def _random(
    present: np.ndarray,
    steps: int,
    scales: np.ndarray,
    resolution: float,
    hazard: Any,
    share: Any,
    rng: Any = None,
    size: Any = None,
) -> np.ndarray:
    return simulate(steps, scales, resolution, np.ravel(hazard)[0], np.ravel(share)[0], rng)[0][present]

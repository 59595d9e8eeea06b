"""From a declaration and its steps to draws: by our driver where it can, and otherwise by ``pm.sample``."""

from collections.abc import Callable, Collection, Sequence
from typing import Any, TypeAlias

import pymc as pm

from ...inference.compat import InferenceData
from ...inference.steps import Chains, Declaration, KernelStep, quick_trace

Sampler: TypeAlias = Callable[[int], InferenceData]
"""Gives a fit with that many draws a chain. It may be asked again, for more."""

_DRIVER_TAKES = {"draws", "tune", "chains", "random_seed", "cores", "progressbar", "var_names"}


def with_steps(
    declaration: Declaration, steps: Sequence[Any], recorded: Collection[str], options: dict[str, Any]
) -> Sampler:
    """Sample with these steps. ``recorded`` are the variables to keep, beside any that a user added."""
    model, step = declaration.model, steps[0]
    added = [rv.name for rv in model.unobserved_RVs if rv.name not in declaration.names]
    names = list(options.get("var_names") or [*recorded, *added])
    whole = isinstance(step, KernelStep) and set(step.updates) == {rv.name for rv in model.free_RVs}
    if len(steps) == 1 and whole and options.keys() <= _DRIVER_TAKES:
        chains = Chains(model, step, *map(options.get, ("chains", "tune", "random_seed", "cores")))  # pyright: ignore

        def extend(draws: int) -> InferenceData:
            chains.run(draws, bool(options.get("progressbar", True)))
            return chains.result(names)

        return extend
    if "trace" not in options:
        everything = len(set(names)) == len(model.unobserved_RVs)
        options = options | {"var_names": None if everything else names}
        options |= {"trace": quick_trace(model, declaration.default_point)} if everything else {}
    if whole and not {"cores", "mp_ctx"} & options.keys():
        options = options | {"cores": 1}  # Worker processes would each compile, and cost more than they save.
    return with_pymc(model, options | {"step": list(steps)})


def with_pymc(model: Any, options: dict[str, Any]) -> Sampler:
    """Sample by ``pm.sample``, which starts afresh when it is asked for more."""
    return lambda draws: pm.sample(
        model=model, **{"compute_convergence_checks": False} | options | {"draws": draws}
    )


def joined(ours: Sequence[Any], theirs: Any) -> list[Any]:
    """A user's steps, and those of ours whose variables they leave alone."""
    theirs = list(theirs) if isinstance(theirs, list | tuple) else [] if theirs is None else [theirs]
    taken = {variable for step in theirs for variable in step.vars}
    kept = [step for step in ours if not taken or taken.isdisjoint(step.vars)]
    # PyMC refuses a statistic that has two types, and its own steps differ on that of "accepted".
    types = {name: kind for step in theirs for stats in step.stats_dtypes for name, kind in stats.items()}
    for step in kept if types else ():
        step.stats_dtypes = [
            {name: types.get(name, kind) for name, kind in stats.items()} for stats in step.stats_dtypes
        ]
    return kept + theirs

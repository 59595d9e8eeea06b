"""Models of the same data, ranked by how well they predict it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ...inference import compat
from ._model import Model
from ._parameter_plots import Names, chosen, overlay


def compare_priors(
    models: Mapping[str, Model], *, method: str = "stacking", **fit_options: Any
) -> pd.DataFrame:
    """ArviZ's comparison table of leave-one-out scores, the best first.

    Parameters
    ----------
    models
        Two or more models of the same observations, by name. Those without a fit are fitted.
    method
        How ``arviz.compare`` finds the weights.
    **fit_options
        Passed to :meth:`Model.fit`.
    """
    if not isinstance(models, Mapping) or len(models) < 2:
        raise ValueError("Give two or more models by name, as in {'weak': one, 'paper': another}.")
    (first, reference), *others = ((name, model._observations()) for name, model in models.items())
    for name, observed in others:
        if len(observed) != len(reference) or not all(
            np.array_equal(a, b, equal_nan=True) for a, b in zip(observed, reference, strict=True)
        ):
            raise ValueError(
                f"{first!r} and {name!r} have different observations, so their scores do not compare."
            )
    for model in models.values():
        if model.idata is None:
            model.fit(**fit_options)
    return compat.compare({name: model.loo() for name, model in models.items()}, method=method)


def plot_posteriors(models: Mapping[str, Model], var_names: Names = None) -> Figure:
    """The posteriors of several fitted models over each other, to show what their priors do.

    Parameters
    ----------
    models
        Fitted models by name, as for :func:`compare_priors`.
    var_names
        Variables, or rows of the summary such as ``"coef[intercept]"``. By default all variables of at most
        twelve elements. Those that the models do not share are left out.
    """
    if not isinstance(models, Mapping) or not models:
        raise ValueError("Give fitted models by name, as in {'weak': one, 'paper': another}.")
    draws = {name: chosen(model._summarised(), var_names) for name, model in models.items()}
    return overlay(draws, next(iter(models.values()))._symbols)

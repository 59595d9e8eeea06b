"""Models of the same data, ranked by how well they predict it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...inference import compat
from ._model import Model
from ._parameter_plots import Names, overlay
from ._plots import BLUE, literal, panel

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def compare_priors(
    models: Mapping[str, Model],
    *,
    method: str = "stacking",
    answer: Callable[[Any], Any] | None = None,
    **fit_options: Any,
) -> pd.DataFrame:
    """ArviZ's comparison table of leave-one-out scores, the best first.

    Parameters
    ----------
    models
        Two or more models of the same observations, by name. Those without a fit are fitted.
    method
        How ``arviz.compare`` finds the weights.
    answer
        A function of a fitted model, such as ``lambda curve: curve.life(0.002, pof=0.01)``. Its value is the
        column ``answer``. If it returns one row with a ``median``, ``lower`` and ``upper``, then ``answer``
        is the median, and the interval is in ``answer_lower`` and ``answer_upper``. :func:`plot_answers`
        draws them.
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
                f"{first!r} and {name!r} have different observations, so their leave-one-out scores cannot "
                "be compared. Build both models from the same data."
            )
    for model in models.values():
        if model.idata is None:
            model.fit(**fit_options)
    table = compat.compare({name: model.loo() for name, model in models.items()}, method=method)
    if answer is None:
        return table
    answers = [_answer_columns(answer(models[name])) for name in table.index]
    return table.join(pd.DataFrame(answers, index=table.index))


def plot_answers(comparison: pd.DataFrame, label: str = "answer", *, ax: Axes | None = None) -> Figure:
    """The answer under each prior, with its interval if it has one, the best score at the top.

    Parameters
    ----------
    comparison
        The table from ``compare_priors(models, answer=...)``.
    label
        What the answer is, with its unit, for the axis.
    """
    if "answer" not in comparison:
        raise ValueError("This table has no answers. Make it with compare_priors(models, answer=...).")
    figure, ax = panel(ax, size=(7.5, 1.2 + 0.45 * len(comparison)))
    rows = np.arange(len(comparison))
    if "answer_lower" in comparison:
        ax.hlines(rows, comparison["answer_lower"], comparison["answer_upper"], color=BLUE, lw=2)
    ax.plot(comparison["answer"].astype(float), rows, "o", color=BLUE)
    ax.set_yticks(rows, [literal(name) for name in comparison.index])
    ax.set(xlabel=literal(label), ylim=(len(rows) - 0.5, -0.5))
    return figure


def _answer_columns(value: Any) -> dict[str, Any]:
    """One model's answer as a number, with the ends of its interval if it is a band."""
    if isinstance(value, pd.DataFrame) and len(value) == 1:
        value = value.iloc[0]
    fields = value._asdict() if hasattr(value, "_asdict") else value
    if isinstance(fields, pd.Series | Mapping) and "lower" in fields and "upper" in fields:
        centre = next((name for name in ("median", "mean") if name in fields), None)
        if centre is not None:
            return {
                "answer": fields[centre],
                "answer_lower": fields["lower"],
                "answer_upper": fields["upper"],
            }
    if np.size(value) != 1 or isinstance(value, Mapping):
        raise ValueError(
            "'answer' must give one value for a model, or one row with 'median', 'lower' and 'upper'. "
            f"It gave a {type(value).__name__} of the shape {np.shape(value)}."
        )
    return {"answer": np.ravel(value)[0]}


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
    draws = {name: model._chosen(var_names) for name, model in models.items()}
    return overlay(draws, next(iter(models.values()))._symbols)

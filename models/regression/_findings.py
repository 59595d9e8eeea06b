"""What a report says about a fatigue curve."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from ...inference.compat import comparison_scores
from ..base import Findings, compare_priors, percent
from ._plots import plot_design_life

if TYPE_CHECKING:
    from ._fatigue import FatigueCurve

_EXPONENTS = range(6)


def fatigue(model: "FatigueCurve", load: Any, pof: float) -> Findings:
    """The design lives, the curve, and the same under the paper's other priors."""
    load_name, unit = str(model._load.name), str(model._cycles.name)
    loads = _usual_loads(model) if load is None else np.atleast_1d(load)
    lives = model.life(loads, pof)
    asked = [len(loads) // 2] if load is None else range(len(loads))
    answers = [f"{_rounded(lives[i])} {unit} at {load_name} = {loads[i]:g}" for i in asked]
    table = model.predict(loads).set_axis(["median life", "2.5 % fail by", "97.5 % fail by"], axis=1)
    table.insert(0, f"design life, {percent(pof)} fail", lives)
    findings = Findings(
        f"The design life at a {percent(pof)} probability of failure is {'; '.join(answers)}.",
        notes=_notes(model),
        tables={f"Lives of a new specimen, in {unit}.": table.set_axis(pd.Index(loads, name=load_name))},
        figures={"The tests and the fitted curve.": model.plot(pof=pof)},
    )
    _add_other_priors(findings, model, float(loads[asked[0]]), pof)
    return findings


def _usual_loads(model: "FatigueCurve") -> np.ndarray:
    """The tested levels if they are few, or else five loads across them."""
    low, high = model._failed_loads()
    levels = np.unique(model._load[model._load.between(low, high)])
    if len(levels) <= 7:
        return levels
    rounded = [float(f"{load:.3g}") for load in np.geomspace(low, high, 5)[1:-1]]
    return np.unique(np.clip([low, *rounded, high], low, high))


def _notes(model: "FatigueCurve") -> list[str]:
    intercept, slope = np.median(model._draws("coef"), axis=0)
    low, high = np.quantile(model._draws("coef")[:, 1], [0.025, 0.975])
    sigma = np.sqrt(np.median(model._draws("sigma2")))
    if model._problem.conjugate:
        exact, frame = model.exact_posterior(), model._problem.frame
        (intercept, slope), sigma = frame.centre, np.sqrt(exact.sigma2.median())
        low, high = slope + np.linalg.norm(frame.basis[1]) * stats.t.ppf([0.025, 0.975], frame.df)
    run_outs, total = int(model.censored.sum()), len(model.censored)
    scatter = (
        f"Lives are Weibull, with shape {1 / (sigma * np.log(10)):.3g}"
        if model.errors == "weibull"
        else f"Lives are log-normal, with σ = {sigma:.3g} in log10 (posterior median)"
    )
    line = f"{intercept:.5g} {'-' if slope < 0 else '+'} {abs(slope):.5g}".replace("-", "−")
    interval = f"{low:.4g} to {high:.4g}".replace("-", "−")
    notes = [
        f"Of {total} specimens, {run_outs} were read as run-outs and {total - run_outs} as failures.",
        f"{model._y_name} = {line} × {model._names[0]}. The slope's 95 % credible interval is {interval}. "
        f"{scatter}.",
    ]
    if high > 0:
        notes.append("These tests do not show that life falls as the load rises. Check the columns.")
    if run_outs and model._cycles[model.censored].median() < model._cycles[~model.censored].median():
        notes.append(
            "The run-outs are mostly shorter than the failures. Check that their sense is not reversed."
        )
    return notes


def _add_other_priors(findings: Findings, model: "FatigueCurve", load: float, pof: float) -> None:
    """Compare the model with σ^−r for r = 0 … 5, saying which of them these data cannot carry."""
    own = f"r={model._priors['r']:g}" if "r" in model._priors else "Normal-Inverse-Gamma"
    models, left_out = {}, {}
    for r in _EXPONENTS:
        try:
            models[f"r={r}"] = model.restore(model.arguments() | {"priors": {"r": r}})
        except ValueError as error:
            left_out[f"r={r}"] = str(error)
    models[own] = model
    if left_out:
        findings.notes.append(f"Not compared: {', '.join(left_out)}. {next(iter(left_out.values()))}")
    if len(models) < 2:
        return
    for other in models.values():
        if other.idata is None:
            other.fit(**model.settings | {"sampler": "auto"})

    column = f"design life at {load:g}"
    table = pd.DataFrame({column: {name: other.life(load, pof) for name, other in models.items()}})
    caption = f"The design life under each prior σ^−r. This report uses {own}."
    try:
        table = table.join(comparison_scores(compare_priors(models)))
        caption += (
            " elpd is the leave-one-out score, higher being better. A difference (elpd_diff) within"
            " about twice its standard error (dse) does not tell two priors apart."
        )
    except ValueError as error:
        findings.notes.append(f"The priors are not ranked. {error}")
    findings.tables[caption] = table.rename_axis("prior")
    findings.figures["What each prior does to the design life."] = plot_design_life(
        models, pof, reference=own
    )
    least, most = table[column].min(), table[column].max()
    classical = " r = 2 equals classical least squares, as in ASTM E739." if model._problem.conjugate else ""
    findings.notes.append(
        f"Across the priors compared, the design life at {load:g} runs from {_rounded(least)} to "
        f"{_rounded(most)}.{classical} A larger r claims more life from the same tests."
    )


def _rounded(life: float) -> str:
    return f"{life:,.0f}" if 100 <= life < 1e10 else f"{life:.3g}"

"""Loss of stiffness in new data, against a fitted baseline."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from ...inference.updating._damage import new_state
from ...inference.updating._step import pack
from ...inference.updating._sweep import FIXED_H, Sweep
from ..base import ConvergenceWarning, warn
from ._survey import Survey, tidy

if TYPE_CHECKING:
    from ._updating import ModalUpdating

_MOST_DRAWS = 4000
_NEW_SPREAD = 0.5
_WIDE = 0.15


class Losses(NamedTuple):
    """Draws of the share of stiffness lost, as draw × substructure, and the substructures' names."""

    draws: np.ndarray
    names: list[str]

    def table(self, loss: Any) -> pd.DataFrame:
        """The probability of more than each loss, beside the loss's median and 95 % interval."""
        lower, median, upper = np.quantile(self.draws, [0.025, 0.5, 0.975], axis=0)
        rows = [
            (name, share, (self.draws[:, p] > share).mean(), median[p], lower[p], upper[p])
            for p, name in enumerate(self.names)
            for share in thresholds(loss)
        ]
        columns = ["parameter", "loss", "probability", "median", "lower", "upper"]
        return pd.DataFrame(rows, columns=columns).set_index("parameter")


def thresholds(loss: Any) -> np.ndarray:
    """Shares of stiffness, checked."""
    shares = np.ravel(np.asarray(loss, dtype=float))
    if not shares.size or not ((shares >= 0) & (shares < 1)).all():
        raise ValueError(f"'loss' must be at least 0 and below 1, as in 0.05 for 5 %, but is {loss}.")
    return shares


def threshold(loss: Any) -> float:
    """One such share."""
    if len(shares := thresholds(loss)) > 1:
        raise ValueError(f"'loss' must be one share here, but is {loss}.")
    return float(shares[0])


def new_survey(baseline: Survey, modes: Any, sensors: Any) -> Survey:
    """New data under the baseline's mode names, and its sensors unless others are given."""
    modes, known = tidy(modes), baseline.labels
    if not baseline.structure._springs:
        raise ValueError("The structure has no stiffness parameter, so it cannot show a loss of stiffness.")
    for axis in ("mode", "sensor") if sensors is None else ("mode",):
        own = {str(name): name for name in known[axis]}
        if unknown := [name for name in modes[axis].to_numpy().tolist() if str(name) not in own]:
            cure = "Give 'sensors' for the new data" if axis == "sensor" else "Leave it out"
            raise ValueError(
                f"The new data have the {axis} {unknown[0]!r}, but the baseline has only {known[axis]}. "
                f"{cure}, or rename it."
            )
        modes = modes.assign_coords({axis: [own[str(name)] for name in modes[axis].to_numpy()]})
    if sensors is None:
        sensors = baseline.rows[[known["sensor"].index(name) for name in modes["sensor"].to_numpy()]]
    return Survey(baseline.structure, modes.reindex(mode=known["mode"]), sensors, baseline.min_mac)


def losses(model: "ModalUpdating", modes: Any, sensors: Any, random_seed: int | None) -> Losses:
    """1 − μ_new / μ for each stiffness, one draw for each of the baseline's."""
    baseline = {str(name): model._draws(str(name)) for name in model._posterior.data_vars}
    survey = new_survey(model._survey, modes, sensors)
    if not (verdict := model.convergence()):
        warn(verdict.message, ConvergenceWarning)
    if len(model._survey.present) == 1:
        warn("The baseline is a single data set, so the test-to-test variability allowed for is the prior's.")
    rng = np.random.default_rng(model._seed(random_seed))
    keep = slice(None, None, -(-len(baseline["mu_theta"]) // _MOST_DRAWS))
    # The baseline's own prior describes the design, and a narrow one would hide any large loss.
    centre = np.median(baseline["mu_theta"], axis=0)
    prior = model._prior._replace(bounded=False, centre=centre, spread=np.full_like(centre, _NEW_SPREAD))
    moves = Sweep(survey.forward, survey.data, prior, survey.reduction.start, FIXED_H)
    state = new_state(moves, pack(baseline)[keep], rng)
    survey.check_reduction(state.theta)

    springs = model.structure._springs
    found = Losses(
        (1 - state.mu / baseline["mu_theta"][keep])[:, :springs], list(model.structure.parameters[:springs])
    )
    if stats.chi2.sf(state.chi_square, (survey.data.group >= 0).sum()).mean() < 1e-3:
        warn(
            "The model fits the new data far worse than the baseline, whatever its parameters. Something has "
            "changed that the substructures cannot express, such as a support, a mass or a sensor, so the "
            "losses shown may be in the wrong place."
        )
    spreads = np.subtract(*np.quantile(found.draws, [0.84, 0.16], axis=0)) / 2
    if vague := [name for name, spread in zip(found.names, spreads, strict=True) if spread > _WIDE]:
        warn(
            f"The data hardly tell the loss of {', '.join(map(repr, vague))}. "
            "Its probability rests on the prior."
        )
    elif state.reach < 0.3:
        warn(
            "The modes depend on θ so nonlinearly over its range that the draws of the loss mix slowly. "
            "Repeat with another 'random_seed' to see the error, or measure more modes.",
            ConvergenceWarning,
        )
    return found

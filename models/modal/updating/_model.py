"""Hierarchical finite-element updating, after Sedehi, Papadimitriou and Katafygiotis."""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp

from ....inference import compat
from ....inference.compat import InferenceData
from ...base import (
    ConvergenceWarning,
    Findings,
    MisfitWarning,
    PriorsLike,
    choice,
    warn,
)
from ..structure import Structure
from . import _answers, _checks, _damage, _findings, _optimum, _plots, _rivals
from ._answers import Fit
from ._damage import Losses
from ._data import Survey, tidy
from ._sampled_model import SampledUpdating

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LEVELS = ("theta", "occasion_effect", "shared_shape")
"""The variables that have a value for each data set, occasion or sensor."""

_FEWEST_EVIDENCE_DRAWS = 200
"""A fifth of the draws fit the importance sampler's proposal, and fewer would fit it too roughly."""


class ModalUpdating(SampledUpdating):
    """Finite-element model updating: the factors θ on a structure's parts, and how they vary between tests.

    The posterior has ``theta`` (dataset, parameter), with its mean ``mu_theta``, standard deviation (sd)
    ``sd_theta`` and correlation ``corr_theta``. ``vine`` parameterises the correlations. The discrepancy is
    the difference between a measured mode and the model's, beyond the identification error. Its sds for each
    mode are ``frequency_discrepancy``, as a fraction of ω², and ``shape_discrepancy``.

    Modes that carry covariates add ``slope_theta``, the change of θ for a unit of each; ``mu_theta`` is then
    at their mean. Repeated occasions add ``occasion_effect``, ``sd_occasion`` and ``corr_occasion``.

    Parameters
    ----------
    structure
        The finite-element model.
    modes
        A Dataset from ``identify_modes``, ``modes_from_arrays`` or ``modes_from_table``, with or without
        shapes.
    sensors
        Where each sensor measures, as a list in the modes' order or a mapping by name: a DOF counted from 0,
        a node and a direction, or anything else that ``Structure.sensor_rows`` takes.
    priors
        ``"paper"``, or a mapping with any of ``mu_median``, ``mu_spread``, ``sd_scale``,
        ``frequency_scale``, ``shape_scale``, ``occasion_scale``, ``slope_scale`` and ``eta``; or with any of
        the paper's ``mu_lower``, ``mu_upper`` and ``variance_upper``. A distribution replaces the prior of
        ``mu_theta``, ``sd_theta``, ``vine``, ``slope_theta``, ``sd_occasion``, ``vine_occasion``,
        ``frequency_discrepancy`` or ``shape_discrepancy``.
    min_mac
        The lowest modal assurance criterion (MAC) at which a measured mode is paired with a mode of the
        model. A measured mode without such a partner raises an error.
    shared_discrepancy
        Add a discrepancy that is the same in every test, as an error of the finite-element model is. It does
        not average out over the tests, so it widens the credible intervals of ``mu_theta``. The posterior
        gains ``shared_frequency`` and ``shared_shape``, with the sds ``sd_shared_frequency`` and
        ``sd_shared_shape``. Their priors can be replaced, and are log-normal with the medians
        ``shared_frequency_scale`` and ``shared_shape_scale``. The frequencies' mean discrepancy is
        ``shared_common``, whose prior sd is ``shared_common_scale``. The default, ``False``, is the paper's
        model.

    Examples
    --------
    >>> from strucbayes.datasets import two_storey_frame
    >>> from strucbayes.models import Structure
    >>> case = two_storey_frame()
    >>> model = ModalUpdating(Structure(**case.matrices), case.modes, case.sensors)
    >>> model.optimize()["theta"].values.round(2).ravel().tolist()
    [0.98, 1.0, 1.02]
    """

    title = "Finite-element model updating"

    def __init__(
        self,
        structure: Structure,
        modes: xr.Dataset,
        sensors: Any = None,
        *,
        priors: PriorsLike = None,
        min_mac: float = 0.7,
        shared_discrepancy: bool = False,
    ) -> None:
        self._set_up(Survey.checked(structure, tidy(modes), sensors, min_mac, shared_discrepancy), priors)
        found = self._survey.present.any(axis=0)
        if not found.all():
            raise ValueError(
                f"No data set has mode {self._survey.labels['mode'][found.argmin()]!r}. Remove it."
            )
        typical = np.median(self._features.reduction.start, axis=0)
        lower, upper = self._priors.rows["mu_theta"].ends
        outside = (typical < lower) | (typical > upper)
        if outside.any() and "mu_theta" not in self._replaced:
            warn(
                f"The factor of {structure.parameters[outside.argmax()]!r} is near "
                f"{typical[outside][0]:.3g}, outside the range of its uniform prior. Widen 'mu_lower' and "
                "'mu_upper', or use the default priors."
            )
        if len(self._survey.present) == 1:
            warn(_checks.SINGLE)

    def optimize(
        self,
        *,
        identification_uncertainty: bool = True,
        shape_covariance: str = "isotropic",
        weighting: str = "hierarchical",
        tolerance: float = 1e-8,
        iterations: int = 2000,
        start: Any = None,
    ) -> xr.Dataset:
        """The paper's most probable values, by its Algorithms 1 and 2. It needs no fit and uses no priors.

        The Dataset has the posterior's variables, the Laplace ``theta_sd`` and ``theta_cov``, whether each
        parameter is ``identified``, and the paired modes with their weights. Its attributes tell whether it
        ``converged``. Where θ can match a frequency or a shape exactly, the variance of its discrepancy
        collapses to zero, as ``frequency_collapsed`` and ``shape_collapsed`` show. ``theta_sd`` is then too
        small, so take uncertainties from :meth:`fit`.

        Parameters
        ----------
        identification_uncertainty
            False treats the measured modes as exact.
        shape_covariance
            ``"isotropic"`` gives each mode's shape one variance, as in :meth:`fit`. ``"full"`` gives it a
            covariance matrix.
        weighting
            ``"vanik"`` and ``"goller"`` are the alternative models of :meth:`compare_weightings`.
        tolerance, iterations
            Each algorithm stops when the log-likelihood per data point rises by less than ``tolerance``, or
            after ``iterations`` iterations.
        start
            A factor for each parameter, in order or by name, or several rows of them such as :meth:`rivals`.
            The likelihood has many local maxima, and the highest that is reached is returned. ``local_theta``
            and ``local_log_likelihood`` show where each start ended. The default is a least-squares fit.
        """
        self._need_unchanged("optimize()")
        choice(weighting, "weighting", _optimum.WEIGHTINGS)
        full = choice(shape_covariance, "shape_covariance", ("isotropic", "full")) == "full"
        if full and weighting != "hierarchical":
            raise ValueError(
                f"The weighting {weighting!r} has no full shape covariance. Leave out 'shape_covariance'."
            )
        if not (tolerance > 0 and iterations >= 1):
            raise ValueError("'tolerance' must be positive, and 'iterations' at least 1.")
        if self._survey.covariates.size or self._survey.grouped:
            warn(
                "optimize() follows the paper, and treats the effects of covariates and occasions as "
                "scatter. Use fit() to model them."
            )
        stopping = {"tolerance": tolerance, "iterations": iterations}
        starts = None if start is None else _optimum.checked_starts(start, self.structure.parameters)
        result, _ = _optimum.optimize(
            self._features, weighting, full, identification_uncertainty, starts, **stopping
        )
        if not result["identified"].all():
            warn(_findings.unidentified(self.structure.parameters, result["identified"].to_numpy()))
        return result

    def compare_weightings(self, draws: int = 4000, *, random_seed: int | None = None) -> pd.DataFrame:
        """Compare this model with two alternatives by BIC and evidence. Larger is better in both.

        It needs no fit. The alternatives have one θ for all data sets. ``"vanik"`` gives all frequencies and
        shapes one discrepancy variance, and ``"goller"`` has one for frequencies and one for shapes. The
        evidence is by importance sampling.
        """
        self._need_unchanged("compare_weightings()")
        rng = np.random.default_rng(random_seed)
        return _optimum.compare(self._features, self._searched_sampler(), _checked_draws(draws), rng)

    def log_evidence(self, draws: int = 4000, *, random_seed: int | None = None) -> float:
        """The log evidence, from tempering if the fit used that sampler, or else by importance sampling."""
        self._need_unchanged("log_evidence()")
        stats = {} if self.idata is None else compat.groups(self.idata).get("sample_stats", {})
        if "log_evidence" in stats:
            return float(logsumexp(stats["log_evidence"]) - np.log(len(stats["log_evidence"])))
        rng = np.random.default_rng(self._seed(random_seed))
        return _optimum.evidence(self._searched_sampler(), _checked_draws(draws), rng).value

    def rivals(self) -> pd.DataFrame:
        """The local maxima of the posterior, the most probable first. It is empty if only one was found.

        An inexact model cannot match all the frequencies and shapes at once. The posterior then has a local
        maximum for each subset that the model ``matches``. Each row gives the mean factors there, its
        ``share`` of the fit's draws, and its ``log_odds`` against the first row. The log odds are estimated
        during the search, under the standard priors, and are accurate to a few units. The default sampler
        jumps between all the maxima that may matter, so the shares do not depend on that estimate.
        """
        self._guard()
        mu = None if self.idata is None else self._draws("mu_theta")
        return _rivals.table(self._features, self._basins, mu)

    def weights(self) -> pd.DataFrame:
        """The weight of each mode's frequency and shape in the fit, with the two sds that it comes from."""
        return _answers.weights(self._fit_values)

    def pairing(self) -> pd.DataFrame:
        """Each measured mode's partner in the model, with both frequencies and their MAC.

        The model's values are posterior medians. Before a fit they come from a least-squares estimate.
        """
        return _answers.pairing(self._estimate)

    def combinations(self) -> pd.DataFrame:
        """The combinations of the mean factors that the data determine, from the best known to the worst.

        Each is the product of the factors, to the powers in their columns. It has its posterior ``median``
        and 95 % limits, and counts as ``fixed`` if the data alone determine it to within ±20 %.
        """
        return _answers.combinations(self._fit_values)

    def damage_probability(
        self, modes: xr.Dataset, loss: Any = 0.05, *, sensors: Any = None, random_seed: int | None = None
    ) -> pd.DataFrame:
        """The probability that each substructure has lost more than ``loss`` of its stiffness in new data.

        This fit is the baseline. The new data sets share one loss, and vary with their covariates and
        occasions as the baseline's do. The frame also has the ``median``, ``lower`` and ``upper`` 95 %
        limits of the loss. If ``explained`` is false, no loss fits the new data: something else has changed,
        and a low probability does not rule out damage.

        Parameters
        ----------
        modes
            One or more new data sets, whose modes are paired with the baseline's by frequency and shape.
        loss
            A fraction of the stiffness, such as 0.05 for 5 %, or several fractions.
        sensors
            The new sensors' DOFs, if they are not among the baseline's.
        random_seed
            By default the fit's.
        """
        _damage.thresholds(loss)
        return self._losses(modes, sensors, random_seed).table(loss)

    def to_arviz(self, latents: bool = False, *, random_seed: int | None = None) -> InferenceData:
        """As :meth:`Model.to_arviz`, with the measured frequencies and shapes as the observations.

        If the posterior has more quantities than ArviZ will plot, ``theta``, ``occasion_effect`` and
        ``shared_shape`` are left out unless ``latents`` is true.
        """
        groups = compat.groups(super().to_arviz(latents, random_seed=random_seed))
        rows = sum(draws.isel(chain=0, draw=0).size for draws in groups["posterior"].data_vars.values())
        if not latents and rows > (compat.az.rcParams["plot.max_subplots"] or rows):
            for name in groups.keys() & {"posterior", "prior"}:
                groups[name] = groups[name].drop_vars(_LEVELS, errors="ignore")
        return compat.from_groups(groups)

    def plot(self, optimum: xr.Dataset | None = None) -> Figure:
        """θ's test-to-test distribution and each data set's θ (Fig. 7): the fit's, or an optimum's."""
        return _plots.variability(self.structure.parameters, self._fit_values if optimum is None else optimum)

    def plot_pairs(self, var_names: Collection[str] = ("mu_theta", "sd_theta")) -> Figure:
        """Histograms of these variables, and the joint density of each pair (Fig. 3)."""
        return _plots.pairs(self._summarised(), var_names)

    def plot_modes(self) -> Figure:
        """The measured shapes and the updated model's at the sensors (Fig. 6)."""
        return _plots.shapes(self._estimate)

    def plot_covariates(self) -> Figure:
        """Each data set's θ against each covariate, with the fitted lines."""
        return _plots.conditions(self._fit_values)

    def plot_damage(
        self,
        modes: xr.Dataset,
        loss: float = 0.05,
        *,
        sensors: Any = None,
        random_seed: int | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """:meth:`damage_probability` against the share of stiffness lost, with ``loss`` marked."""
        share = _damage.threshold(loss)
        return _plots.damage(self._losses(modes, sensors, random_seed), share, ax)

    def findings(
        self,
        new: xr.Dataset | None = None,
        loss: float = 0.05,
        *,
        sensors: Any = None,
        random_seed: int | None = None,
    ) -> Findings:
        """The updated factors; with ``new`` modes, also :meth:`damage_probability`."""
        share = _damage.threshold(loss)
        losses = None if new is None else self._losses(new, sensors, random_seed)
        rivals = self.rivals() if new is None else None
        return _findings.findings(self._fit_values, self._summarised(), rivals, losses, share)

    def _need_unchanged(self, method: str) -> None:
        """Refuse a method that has the standard model built in."""
        self._guard()
        self._need_papers_model(method)
        if self._is_changed:
            raise ValueError(
                f"{method} is for the standard model, and would ignore this one's own priors, added terms or "
                "attached draws. Use fit() with summary() and loo(), or call it on an unchanged model."
            )

    @property
    def _estimate(self) -> Fit:
        self._guard()
        if self.idata is None:
            return Fit(self._features, {"theta": self._features.reduction.start[None]})
        return self._fit_values

    def _losses(self, modes: xr.Dataset, sensors: Any, random_seed: int | None) -> Losses:
        rng = np.random.default_rng(self._seed(random_seed))
        losses = _damage.losses(self._fit_values, self._target, modes, sensors, rng)
        verdict = self.convergence()
        if not verdict:
            warn(verdict.message, ConvergenceWarning)
        checks = self.check()
        if not checks:
            warn(checks.message, MisfitWarning)
        return losses

    def _seed(self, given: int | None) -> int | None:
        return self.settings.get("random_seed") if given is None and self.idata is not None else given


def _checked_draws(draws: int) -> int:
    if draws < _FEWEST_EVIDENCE_DRAWS:
        raise ValueError(f"The evidence needs at least {_FEWEST_EVIDENCE_DRAWS} 'draws', not {draws}.")
    return draws

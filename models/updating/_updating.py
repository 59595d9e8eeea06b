"""Hierarchical finite-element updating, after Sedehi, Papadimitriou and Katafygiotis."""

from collections.abc import Collection, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import sparse
from scipy.special import logsumexp

from ...inference import compat
from ...inference.compat import InferenceData
from ...inference.updating._forward import evaluate
from ...inference.updating._problem import pointwise
from ...inference.updating._step import SCALES, UpdatingStep, unpack
from ...inference.updating._sweep import ALL, PLAIN, Sweep
from ..base import Findings, Model, Sampler, choice, warn
from ..structure import Structure
from . import _damage, _findings, _optimum, _plots, _priors, _sampling
from ._declaration import declare, pair_names
from ._survey import Survey, tidy


class ModalUpdating(Model):
    """The factors θ of a structure's parts in each data set, and how they vary from test to test.

    The posterior has ``theta`` (dataset, parameter), its mean ``mu_theta``, sd ``sd_theta`` and correlation
    ``corr_theta``, and for each mode the sds ``frequency_discrepancy``, a share of ω², and
    ``shape_discrepancy``. ``vine`` is the free variable behind the correlations.

    Parameters
    ----------
    structure
        The finite-element model.
    modes
        A Dataset from ``identify_modes``, ``modes_from_arrays`` or ``modes_from_table``.
    sensors
        The DOF that each sensor measures, counted from 0: a list in the modes' order, or a mapping by
        name. A sensor × DOF matrix allows reversed and skewed sensors. By default there is one at each DOF.
    priors
        ``"paper"``, or a mapping with any of ``mu_median``, ``mu_spread``, ``sd_scale``,
        ``frequency_scale``, ``shape_scale`` and ``eta``; or with any of the paper's ``mu_lower``,
        ``mu_upper`` and ``variance_upper``.
    min_mac
        A measured mode whose best match has a lower modal assurance criterion is an error.
    """

    title = "Finite-element model updating"

    def __init__(
        self,
        structure: Structure,
        modes: xr.Dataset,
        sensors: Any = None,
        *,
        priors: str | Mapping[str, Any] | None = None,
        min_mac: float = 0.7,
    ) -> None:
        self._set_up(Survey(structure, tidy(modes), sensors, min_mac), priors)
        if not (found := self._survey.present.any(axis=0)).all():
            raise ValueError(
                f"No data set has mode {self._survey.labels['mode'][found.argmin()]!r}. Remove it."
            )
        typical, prior = np.median(self._survey.reduction.start, axis=0), self._prior
        if prior.bounded and (outside := np.abs(typical - prior.centre) > prior.spread).any():
            warn(
                f"The factor of {structure.parameters[outside.argmax()]!r} is near "
                f"{typical[outside][0]:.3g}, outside the range of its uniform prior. Widen 'mu_lower' and "
                "'mu_upper', or use the default priors."
            )
        if len(self._survey.present) == 1:
            warn(_findings.SINGLE)

    @property
    def structure(self) -> Structure:
        """The finite-element model."""
        return self._survey.structure

    @property
    def modes(self) -> xr.Dataset:
        """A copy of the measured frequencies and unit shapes, with their uncertainties."""
        return self._survey.modes.copy(deep=True)

    def optimize(
        self,
        *,
        identification_uncertainty: bool = True,
        shape_covariance: str = "isotropic",
        weighting: str = "hierarchical",
        tolerance: float = 1e-8,
        iterations: int = 2000,
    ) -> xr.Dataset:
        """The paper's most probable values, by its Algorithms 1 and 2. It needs no fit and uses no priors.

        The Dataset has the posterior's variables, the Laplace ``theta_sd`` and ``theta_cov``, whether each
        parameter is ``identified``, and the paired modes with their weights. Its attributes tell whether it
        ``converged``. The variance of a feature that θ can match collapses to zero, as
        ``frequency_collapsed`` and ``shape_collapsed`` show. ``theta_sd`` is then too small, so take
        uncertainties from :meth:`fit`.

        Parameters
        ----------
        identification_uncertainty
            False treats the measured modes as exact.
        shape_covariance
            ``"isotropic"`` is one variance a mode, as in :meth:`fit`. ``"full"`` is a matrix a mode.
        weighting
            ``"vanik"`` and ``"goller"`` are the rivals of :meth:`compare_weightings`.
        tolerance, iterations
            Each algorithm stops when it gains less log-likelihood than this a datum, or after that many.
        """
        choice(weighting, "weighting", _optimum.WEIGHTINGS)
        full = choice(shape_covariance, "shape_covariance", ("isotropic", "full")) == "full"
        if full and weighting != "hierarchical":
            raise ValueError(f"The weighting {weighting!r} has no full shape covariance. Leave that out.")
        if not (tolerance > 0 and iterations >= 1):
            raise ValueError("'tolerance' must be positive, and 'iterations' at least 1.")
        stopping = {"tolerance": tolerance, "iterations": iterations}
        result = _optimum.optimize(self._survey, weighting, full, identification_uncertainty, **stopping)[0]
        if not result["identified"].all():
            warn(_findings.unidentified(self.structure, result["identified"].to_numpy()))
        return result

    def compare_weightings(self, draws: int = 4000, *, random_seed: int | None = None) -> pd.DataFrame:
        """This model against two rivals by BIC and evidence; larger is better in both. It needs no fit.

        The rivals have one θ for all data sets. ``"vanik"`` gives all features one discrepancy variance, and
        ``"goller"`` has one for frequencies and one for shapes. The evidence is by importance sampling.
        """
        return _optimum.compare(self._survey, self._prior, _enough(draws), np.random.default_rng(random_seed))

    def log_evidence(self, draws: int = 4000, *, random_seed: int | None = None) -> float:
        """The log evidence: the tempered sampler's after such a fit, or else by importance sampling."""
        stats = {} if self.idata is None else compat.groups(self.idata).get("sample_stats", {})
        if "log_evidence" in stats:
            return float(logsumexp(stats["log_evidence"]) - np.log(len(stats["log_evidence"])))
        rng = np.random.default_rng(self._seed(random_seed))
        return _optimum.hierarchical_evidence(self._survey, self._prior, _enough(draws), rng).value

    def weights(self) -> pd.DataFrame:
        """The weight of each mode's frequency and shape in the fit, with the two sds that it comes from."""
        return _findings.weights(self)

    def pairing(self) -> pd.DataFrame:
        """Each measured mode's partner in the model, with both frequencies and their MAC.

        It is taken at the posterior median of θ, or before a fit at a least-squares estimate.
        """
        found = self._survey.matches(self._typical()).rename(frequency="model_frequency")
        table = found.assign(frequency=self._survey.modes["frequency"]).to_dataframe(["dataset", "mode"])
        return table.dropna().astype({"paired_mode": int})[
            ["paired_mode", "frequency", "model_frequency", "mac"]
        ]

    def damage_probability(
        self, modes: xr.Dataset, loss: Any = 0.05, *, sensors: Any = None, random_seed: int | None = None
    ) -> pd.DataFrame:
        """The probability that each substructure has lost more than ``loss`` of its stiffness in new data.

        This fit is the baseline. The new data sets share one new mean of θ, and scatter about it as the
        baseline's do. The frame also has the ``median``, ``lower`` and ``upper`` 95 % limits of the loss.

        Parameters
        ----------
        modes
            One or more new data sets, whose modes are named as the baseline's.
        loss
            A share such as 0.05 for 5 %, or several.
        sensors
            The new sensors' DOFs, if they are not among the baseline's.
        random_seed
            By default the fit's.
        """
        _damage.thresholds(loss)
        return _damage.losses(self, modes, sensors, random_seed).table(loss)

    def describe_priors(self) -> list[str]:
        return _priors.describe(self._priors)

    def plot(self, optimum: xr.Dataset | None = None) -> Figure:
        """θ's test-to-test distribution and each data set's θ (Fig. 7): the fit's, or an optimum's."""
        return _plots.variability(self, optimum)

    def plot_pairs(self, var_names: Collection[str] = ("mu_theta", "sd_theta")) -> Figure:
        """Histograms of these variables, and the joint density of each pair (Fig. 3)."""
        return _plots.pairs(self, var_names)

    def plot_modes(self) -> Figure:
        """The measured shapes and the updated model's at the sensors (Fig. 6)."""
        return _plots.shapes(self)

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
        return _plots.damage(_damage.losses(self, modes, sensors, random_seed), share, ax)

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
        losses = None if new is None else _damage.losses(self, new, sensors, random_seed)
        return _findings.findings(self, losses, share)

    def _set_up(self, survey: Survey, priors: Any) -> None:
        sizes = len(survey.structure.parameters), len(survey.labels["mode"])
        self._survey, self._priors = survey, _priors.resolve(priors, *sizes)
        self._prior = _priors.as_prior(self._priors, *sizes)

    def _seed(self, given: int | None) -> int | None:
        return self.settings.get("random_seed") if given is None and self.idata is not None else given

    def _typical(self) -> np.ndarray:
        return self._survey.reduction.start if self.idata is None else np.median(self._draws("theta"), axis=0)

    def _moves(self, moves: int = ALL) -> Sweep:
        return Sweep(
            self._survey.forward, self._survey.data, self._prior, self._survey.reduction.start, moves
        )

    def declare(self) -> None:
        declare(self._survey, self._prior)

    def make_steps(self, sampler: str) -> list[Any]:
        # Tempering is no step, so here "paper" is the plain scheme, without the collapsed moves.
        return [UpdatingStep(self._declaration, self._moves(ALL if sampler == "auto" else PLAIN))]

    def _sample_defaults(self, sampler: str) -> dict[str, Any]:
        if sampler == "pymc":
            return {"init": "adapt_diag", "target_accept": 0.95}
        # A small model's sweep takes less time than handing its result between processes.
        quick = self._survey.reduction.whole and len(self._survey.present) * len(self._prior.centre) < 200
        options = {"cores": 1, "progressbar": False} if quick and sampler == "auto" else {}
        return options | {"tune": 300 if sampler == "auto" else 0}

    def _start(self, rng: np.random.Generator) -> dict[str, Any] | None:
        return unpack(*self._moves().start(rng)[:3])

    def _sampler(self, sampler: str, rng: np.random.Generator, options: dict[str, Any]) -> Sampler:
        if sampler != "paper":
            return super()._sampler(sampler, rng, options)
        if options.get("cores") != 1:  # Compile the kernels once here, not in every worker.
            moves = self._moves()
            moves(moves.start(rng), rng)
        return lambda draws: _sampling.tempered(self.pymc_model, self._moves(), options | {"draws": draws})

    def _finish(self, idata: InferenceData) -> None:
        if "theta" in (posterior := compat.group(idata, "posterior")):
            self._survey.check_reduction(np.concatenate(posterior["theta"].to_numpy()))

    def _parameters(self, posterior: xr.Dataset) -> xr.Dataset:
        first = ["mu_theta", "sd_theta", "corr_theta", *SCALES[1:], "theta"]
        names = dict.fromkeys([*first, *map(str, posterior.data_vars)])
        draws = posterior[[name for name in names if name != "vine" and name in posterior]]
        if "corr_theta" not in draws or len(self.structure.parameters) == 1:
            return draws.drop_vars("corr_theta", errors="ignore")
        # Each correlation once, without the diagonal.
        rows, columns = np.tril_indices(len(self.structure.parameters), -1)
        pairs = (("chain", "draw", "pair"), draws["corr_theta"].to_numpy()[..., rows, columns])
        return draws.assign(corr_theta=pairs).assign_coords(pair=pair_names(self.structure.parameters))

    def _observations(self) -> list[np.ndarray]:
        return [self._survey.modes[name].to_numpy() for name in ("frequency", "shape")]

    def _log_likelihood(self) -> xr.Dataset:
        survey, posterior = self._survey, self._posterior
        features = np.array(
            [evaluate(survey.forward, theta.copy(), False)[0] for theta in self._draws("theta")]
        )
        values = pointwise(survey.data, features, np.hstack([self._draws(name) for name in SCALES[1:]]) ** 2)
        coords = {"chain": posterior["chain"], "draw": posterior["draw"], "feature": survey.feature_names()}
        return xr.Dataset(
            {"features": (tuple(coords), values.reshape([len(c) for c in coords.values()]))}, coords
        )

    def arguments(self) -> dict[str, Any]:
        rows = sparse.coo_array(self._survey.rows)
        return {
            "structure": self.structure.stored(),
            "modes": self._survey.modes,
            "sensors": {"row": rows.row, "column": rows.col, "value": rows.data},
            "priors": self._priors,
            "min_mac": self._survey.min_mac,
        }

    @classmethod
    def restore(cls, arguments: dict[str, Any]) -> Self:
        structure, modes, at = (
            Structure.restore(arguments["structure"]),
            arguments["modes"],
            arguments["sensors"],
        )
        rows = sparse.csr_array(
            (at["value"], (at["row"], at["column"])), (modes.sizes["sensor"], structure.dofs)
        )
        model = cls.__new__(cls)
        model._set_up(Survey(structure, modes, rows, arguments["min_mac"]), arguments["priors"])
        return model


def _enough(draws: int) -> int:
    if draws < 200:
        raise ValueError(f"The evidence needs at least 200 'draws', not {draws}.")
    return draws

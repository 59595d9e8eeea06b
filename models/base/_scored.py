"""A fit's scores and predictive draws: log-likelihoods, replicates, and the result for ArviZ."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from ...inference import compat
from ...inference.compat import InferenceData
from . import _arviz
from ._arviz import Observations
from ._draws import pooled
from ._log_density import prior_draws
from ._replicates import observed_values, replicates
from ._sampled import ATTACHED, Sampled
from ._sensitivity import power_scaling

# Draws from the prior in `to_arviz`, which are enough for a smooth density.
_PRIOR_DRAWS = 500
# Marks the log-likelihood group as ours.
_OURS = {"computed_by": "strucbayes"}


class Scored(Sampled):
    """The part of :class:`Model` that scores and replicates the data, for ArviZ's tools."""

    # Prior draws that were made before a fit, which the fit then gains.
    _prior_groups: Mapping[str, xr.Dataset] = {}

    def prior_sensitivity(self) -> pd.DataFrame:
        """Each parameter's sensitivity to power-scaling of the ``prior`` and of the ``likelihood``.

        It needs no new fit. From 0.05 a parameter counts as sensitive. The column ``diagnosis`` gives the
        result in words.
        """
        return power_scaling(self._summarised(), self._log_prior(), self._total_log_likelihood())

    def sample_prior_predictive(self, draws: int = 1000, *, random_seed: int | None = None) -> InferenceData:
        """Draws of the parameters and data under the prior. They are added to the fit, now or later."""
        self._need_whole("drawn from")
        drawn = self._sample_prior(draws, random_seed)
        groups = compat.groups(drawn)
        self._prior_groups = {name: groups[name] for name in ("prior", "prior_predictive") if name in groups}
        return drawn if self.idata is None else self._extend(drawn, "prior", "prior_predictive")

    def sample_posterior_predictive(self, *, random_seed: int | None = None) -> InferenceData:
        """The fit, with one replicate of the data for each draw as its ``posterior_predictive``."""
        self._guard()
        model = self._declaration.model
        with compat.quietly():
            drawn = pm.sample_posterior_predictive(
                self._fitted, model=model, random_seed=random_seed, progressbar=False
            )
        compat.forget_repeats(model)
        return self._extend(drawn, "posterior_predictive")

    def to_arviz(self, latents: bool = False, *, random_seed: int | None = None) -> InferenceData:
        """The fit with every group that ArviZ's tools need, in the user's units. ``idata`` is left alone.

        The posterior holds the parameters of :meth:`summary`. The observations, the pointwise log-likelihood
        and the posterior predictive replicates are aligned. The attribute ``scored`` of those groups says
        what counts as one observation in leave-one-out. If one of ArviZ's tools is not valid for the model,
        an attribute ``caveat_…`` says why. The draws are thinned if the result would otherwise take more than
        1 GB.

        Parameters
        ----------
        latents
            Also draw the paper's latent variables, from their exact conditionals, into the posterior.
        random_seed
            For the replicates, the prior draws and the latents. By default it comes from the fit's seed.
        """
        seed = self.settings.get("random_seed", 0) if random_seed is None else random_seed
        rng = np.random.default_rng([seed, 4])
        observations = self._observed()
        kept = self._scored_draws(observations)
        posterior = self._posterior.isel(draw=kept)
        groups = self._scored_groups(observations, kept)
        groups["observed_data"] = observations.values.to_dataset().assign_attrs(observations.attrs)
        groups["posterior_predictive"] = observations.by_draw(
            observations.replicate(posterior, rng), posterior
        )
        stats = compat.groups(self.idata).get("sample_stats")
        if stats is not None and stats.sizes.get("draw") == self._posterior.sizes["draw"]:
            groups["sample_stats"] = stats.isel(draw=kept)
        try:
            log_prior = self._log_prior()[:, kept]
            sample = {dim: posterior[dim] for dim in ("chain", "draw")}
            groups["log_prior"] = xr.Dataset({"log_prior": (list(sample), log_prior)}, sample)
        except ValueError as error:
            groups["posterior"].attrs["caveat_psense"] = str(error)
        try:
            groups |= self._arviz_prior(observations, groups["posterior"], rng)
        except (ValueError, NotImplementedError) as error:
            groups["posterior"].attrs["caveat_prior"] = str(error)
        if latents:
            _arviz.need_room_for_latents(posterior, self._latent_size())
            groups["posterior"] = groups["posterior"].assign(self._draw_latents(posterior, rng))
        return compat.from_groups({name: _arviz.without_reserved_dims(each) for name, each in groups.items()})

    def log_likelihood(self) -> xr.Dataset:
        """The pointwise log-likelihood of each draw. It is also added to ``idata`` as a group."""
        self._guard()
        # PyMC's own terms, from `pm.compute_log_likelihood`, need not be those to leave out.
        present = compat.groups(self._fitted).get("log_likelihood")
        if present is None or not _OURS.items() <= present.attrs.items():
            compat.set_group(self.idata, "log_likelihood", self._log_likelihood().assign_attrs(_OURS))
        return compat.group(self.idata, "log_likelihood")

    def loo(self) -> Any:
        """Pointwise leave-one-out scores in ArviZ's type, by Pareto-smoothed importance sampling.

        The scores are log densities of the observations in their own units, as in :meth:`to_arviz`.
        """
        observations = self._observed()
        groups = self._scored_groups(observations, self._scored_draws(observations))
        return compat.az.loo(compat.from_groups(groups), pointwise=True)

    # What one of our own families may replace.

    def _observed(self) -> Observations:
        """The data as the user gave them, with their scores and replicates. By default, PyMC's own."""
        declaration = self._declaration
        observed = observed_values(declaration)
        if not observed:
            raise ValueError("The model has no observed variable.")
        flat = np.concatenate([np.ravel(values) for values in observed.values()])
        name = next(iter(observed)) if len(observed) == 1 else "observed"

        def joined(arrays: Mapping[str, np.ndarray]) -> np.ndarray:
            return np.hstack([arrays[key].reshape(len(arrays[key]), -1) for key in observed])

        def log_likelihood(posterior: xr.Dataset) -> np.ndarray:
            terms = self._pymc_log_likelihood(posterior)
            found = joined({key: pooled(terms[key]) for key in observed})
            if found.shape[1] != flat.size:
                raise ValueError(
                    "A multivariate observation has one joint density, so its values cannot be left out one "
                    "at a time."
                )
            return found

        return Observations(
            xr.DataArray(flat, {"observation": np.arange(flat.size)}, name=name),
            f"each value of {', '.join(observed)}, given the parameters",
            log_likelihood,
            lambda posterior, rng: joined(replicates(declaration, posterior, rng)),
        )

    def _scored_draws(self, observations: Observations) -> np.ndarray:
        """The positions in each chain of the draws that :meth:`to_arviz` and :meth:`loo` use."""
        return _arviz.draws_to_keep(self._posterior, observations.values.size)

    def _latent_size(self) -> int:
        """How many numbers :meth:`_draw_latents` makes for each draw."""
        return 0

    def _draw_latents(self, posterior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        """The variables that the declaration sums out, given each of these draws."""
        return xr.Dataset()

    def _log_likelihood(self) -> xr.Dataset:
        """The group that :meth:`log_likelihood` adds to ``idata``."""
        return self._pymc_log_likelihood(self._posterior)

    def _total_log_likelihood(self) -> np.ndarray:
        """The log-likelihood of all the data, as chain × draw."""
        terms = [term.transpose("chain", "draw", ...).to_numpy() for term in self.log_likelihood().values()]
        return np.sum([term.reshape(*term.shape[:2], -1).sum(axis=-1) for term in terms], axis=0)

    def _sample_prior(self, draws: int, random_seed: int | None) -> InferenceData:
        with compat.quietly():
            return pm.sample_prior_predictive(draws, model=self._declaration.model, random_seed=random_seed)

    def _drawn_from_prior(self) -> list[str]:
        """The variables of :meth:`_draw_prior`, which must be enough for ``_parameters``."""
        return self._recorded()

    def _draw_prior(self, draws: int, rng: np.random.Generator) -> xr.Dataset:
        """Draws of the recorded variables under the prior, as one chain. It raises if that is improper."""
        model = self._declaration.model
        names = [*self._drawn_from_prior(), *(rv.name for rv in model.free_RVs if rv.name in self._additions)]
        return prior_draws(model, names, draws, int(rng.integers(2**31)))

    # Groups for ArviZ.

    def _scored_groups(self, observations: Observations, draws: np.ndarray) -> dict[str, xr.Dataset]:
        """The groups ``posterior`` and ``log_likelihood``, at these positions in each chain."""
        posterior = self._posterior.isel(draw=draws)
        return {
            "posterior": self._summarised().isel(draw=draws).assign_attrs(posterior.attrs),
            "log_likelihood": observations.by_draw(observations.log_likelihood(posterior), posterior),
        }

    def _arviz_prior(
        self, observations: Observations, parameters: xr.Dataset, rng: np.random.Generator
    ) -> dict[str, xr.Dataset]:
        """The groups ``prior`` and, where replicates do not depend on the data, ``prior_predictive``."""
        if self._lost or self._posterior.attrs.get(ATTACHED):
            raise ValueError(
                "There are no prior draws, because the priors of this fit belong to a larger model or were "
                "kept only as a description."
            )
        if self._declaration.posterior_changes:
            raise ValueError(
                "There are no prior draws, because the added terms are a part of the prior and cannot be "
                "drawn from."
            )
        drawn = self._draw_prior(min(_PRIOR_DRAWS, parameters.sizes["draw"] * parameters.sizes["chain"]), rng)
        shown = self._parameters(drawn)
        groups = {"prior": shown[[name for name in parameters.data_vars if name in shown]]}
        if not observations.conditional:
            with np.errstate(all="ignore"):
                groups["prior_predictive"] = observations.by_draw(observations.replicate(drawn, rng), drawn)
        return groups

    def _pymc_log_likelihood(self, posterior: xr.Dataset) -> xr.Dataset:
        """PyMC's pointwise log density of the model's own data. Added observations count as prior."""
        with compat.quietly():
            return pm.compute_log_likelihood(
                compat.from_groups({"posterior": posterior}),
                var_names=list(observed_values(self._declaration)),
                model=self._declaration.model,
                extend_inferencedata=False,
                progressbar=False,
            )

    def _extend(self, drawn: InferenceData, *names: str) -> InferenceData:
        for name, group in compat.groups(drawn).items():
            if name in names:
                compat.set_group(self.idata, name, group)
        return self.idata

    def _transient(self) -> dict[str, Any]:
        return super()._transient() | {"_prior_groups": {}}

"""About 40 simulated clusters over a known threshold, among 400 peaks."""

from typing import Any

import numpy as np
from scipy import stats

from strucbayes.models import ExtremePeaks

PRIORS = {"scale_median": 2.0, "scale_sd": 0.7, "shape_mu": 0.0, "shape_sd": 0.3}
PRIORS |= {
    "cluster_rate_a": 40.0,
    "cluster_rate_b": 360.0,
    "extremal_index_a": 30.0,
    "extremal_index_b": 10.0,
}
SIZE = 400


def replicate(rng: np.random.Generator) -> tuple[dict[str, Any], dict[str, Any]]:
    truth = {"scale": rng.lognormal(np.log(2), 0.7), "shape": rng.normal(0, 0.3)}
    truth |= {"cluster_rate": rng.beta(40, 360), "extremal_index": rng.beta(30, 10)}
    count = rng.binomial(SIZE, truth["cluster_rate"])
    excess = stats.genpareto.rvs(truth["shape"], 0, truth["scale"], count, random_state=rng)
    sizes = rng.geometric(truth["extremal_index"], count)
    peaks = np.concatenate(
        [[top, *[top / 2] * (size - 1), -1] for top, size in zip(excess, sizes, strict=True)]
    )

    model = ExtremePeaks(np.append(peaks, [-1] * (SIZE - len(peaks))), threshold=0, run=1, priors=PRIORS)
    posterior = model.fit(300, chains=1, random_seed=rng, check=False)["posterior"]

    def quantities(values: dict[str, Any]) -> dict[str, Any]:
        tail = stats.genpareto(values["shape"], 0, values["scale"])
        likelihood = tail.logpdf(excess.reshape(-1, *[1] * np.ndim(values["shape"]))).sum(axis=0)
        return values | {"level": tail.isf(1e-4 / values["cluster_rate"]), "log-likelihood": likelihood}

    return quantities(truth), quantities({name: posterior[name].to_numpy()[0] for name in truth})

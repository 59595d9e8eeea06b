"""The tables of docs/regression.md: coverage on simulated samples of six, and the evidence of each r."""

import numpy as np
import pandas as pd
from scipy import stats

from strucbayes import datasets
from strucbayes.models import FatigueCurve, SmallSampleRegression

EXPONENTS = range(6)
TRIALS = 20_000


def table(header: list[str], rows: list[list[object]]) -> None:
    print(pd.DataFrame(rows, columns=header).to_string(index=False), end="\n\n")


def coverage() -> None:
    """How often a seventh simulated point falls in the 95 % interval, and below the 1 % quantile."""
    rng, x, rows = np.random.default_rng(1), np.arange(6.0), []
    samples = 1 + 2 * np.append(x, 3.5) + rng.normal(size=(TRIALS, 7))
    for r in EXPONENTS:
        shares = np.array(
            [SmallSampleRegression(x, y[:6], r).exact_predictive(3.5).cdf(y[6]) for y in samples]
        )
        theory = 2 * stats.t.cdf(stats.t.ppf(0.975, r + 2) * np.sqrt(4 / (r + 2)), 4) - 1
        found = np.mean(np.abs(shares - 0.5) < 0.475), theory, np.mean(shares < 0.01)
        rows.append([r, *(f"{100 * share:.2f} %" for share in found)])
    table(["r", "95 % interval covers", "in theory", "below the 1 % quantile"], rows)


def evidence() -> None:
    """The log evidence of the ASTM E739 tests."""
    tests = datasets.astm_e739()
    models = [FatigueCurve(tests.strain, tests.cycles, r=r) for r in EXPONENTS]
    scores = {
        f"fitting, σ from {low} to {high}, {method}": [
            m.log_evidence(method=method, sigma_range=(low, high)) for m in models
        ]
        for low, high, method in [
            (0.01, 1, "exact"),
            (0.01, 1, "laplace"),
            (0.001, 0.2, "exact"),
            (0.05, 10, "exact"),
        ]
    }
    for i in (1, 4):
        rest, one = tests.drop(index=i), (tests.strain[i], tests.cycles[i])
        fits = [FatigueCurve(rest.strain, rest.cycles, r=r) for r in EXPONENTS]
        scores[f"predictive, test {i + 1} held out"] = [
            m.log_evidence("predictive", held_out=one) for m in fits
        ]
    scores["leave-one-out"] = [m.loo().elpd for m in models]
    rows = [[name, *(f"{score:.2f}" for score in row), int(np.argmax(row))] for name, row in scores.items()]
    table(["log evidence", *(f"r = {r}" for r in EXPONENTS), "best r"], rows)


if __name__ == "__main__":
    coverage()
    evidence()

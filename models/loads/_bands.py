"""The table in which both models answer: a posterior mean and median, and a credible interval."""

from typing import Any

import numpy as np
import pandas as pd

from ..base import credible_band
from ._sample import Sample

BAND_COLUMNS = ["mean", "lower", "upper", "median"]
# The probability of a report's credible intervals, and the headings of their ends.
REPORT_PROB = 0.95
REPORT_BOUNDS = {"lower": "2.5 %", "upper": "97.5 %"}
MEANS_NOTE = (
    "In the table of exceedances, the probabilities to the left of 'peaks seen above' are posterior means, "
    "which apply to a new peak. The columns to its right are posterior medians with their credible "
    "intervals."
)


def summarise(draws: np.ndarray, prob: float) -> np.ndarray:
    """Replace the second axis, which runs over draws, by the ``BAND_COLUMNS``."""
    band = credible_band(draws, prob, axis=1)
    return np.stack([draws.mean(axis=1), band.lower, band.upper, band.median], axis=1)


def as_frame(summaries: np.ndarray, index: np.ndarray, name: Any, predictive: Any = None) -> pd.DataFrame:
    """Rows from :func:`summarise` as a table. Any ``predictive`` levels are its fourth column."""
    table = pd.DataFrame(summaries, pd.Index(index, name=name), BAND_COLUMNS)
    if predictive is not None:
        table.insert(3, "predictive", predictive)
    return table


def level_in_words(row: pd.Series, sample: Sample) -> str:
    """A level's posterior median and interval. Its mean and its predictive level can lie outside that."""
    interval = f"{sample.number(row['lower'])} to {sample.number(row['upper'])}"
    return f"{sample.amount(row['median'])} (posterior median; 95 % credible interval {interval})"


def level_table(table: pd.DataFrame, sample: Sample) -> pd.DataFrame:
    """The posterior medians of levels and their credible intervals, as text."""
    headings = {"median": "level"} | REPORT_BOUNDS
    return table[list(headings)].rename(columns=headings).map(sample.number)


def probability_in_words(row: pd.Series) -> str:
    """A probability's posterior mean, which holds for a new peak, and its interval."""
    interval = f"95 % credible interval {row['lower']:.3g} to {row['upper']:.3g}"
    if row["lower"] <= row["mean"] <= row["upper"]:
        return f"{row['mean']:.3g} (posterior mean; {interval})"
    return (
        f"{row['mean']:.3g}, a posterior mean that is dominated by a few draws with heavy tails. The "
        f"posterior median is {row['median']:.3g} ({interval})"
    )


def exceedance_sentence(level: Any, row: pd.Series, sample: Sample) -> str:
    """The probability that one peak exceeds a level."""
    return f"A peak exceeds {sample.with_unit(f'{level:.12g}')} with probability {probability_in_words(row)}."


def exceedance_table(table: pd.DataFrame, means: pd.DataFrame, sample: Sample) -> pd.DataFrame:
    """Posterior ``means`` by level, and then, apart from those, the ``table``'s medians and intervals."""
    bands = table[["median", *REPORT_BOUNDS]].rename(columns={"median": "posterior median"} | REPORT_BOUNDS)
    shown = means.assign(**{"peaks seen above": sample.above(table.index.to_numpy())})
    shown[bands.columns] = bands.to_numpy()
    return shown.rename(index="{:.12g}".format)

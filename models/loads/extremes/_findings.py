"""What a report says about the far tail."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from ....datasets.units import YEAR
from ...base import PASSED, Findings, credible_band, percent
from .. import MEANS_NOTE, REPORT_PROB, exceedance_sentence, exceedance_table, level_in_words, level_table
from . import _answers, _plots
from ._answers import TailDraws
from ._data import MAXIMUM

# A level is loose if the top of its interval is this many times as far above the median peak as the level is.
_LOOSE_RATIO = 2
# The shorter periods or counts that are tried for one that is not loose, as shares of the one asked for.
_SHORTER = 10.0 ** -np.arange(0.5, 8, 0.5)


def findings(draws: TailDraws, levels: np.ndarray | None, years: np.ndarray | None) -> Findings:
    """The far quantiles, with any return levels and the exceedance of any levels."""
    tail = draws.tail
    sample = tail.sample
    # Powers of ten, up to at most a hundred times the peaks that were seen.
    one_in = 10.0 ** np.arange(2, np.floor(np.log10(len(sample))) + 3)
    quantiles = _answers.quantile(draws, 1 - 1 / one_in, REPORT_PROB)
    quantiles.index = pd.Index([f"{count:,.0f}" for count in one_in], name="exceeded by one peak in")
    tables = _level_tables(draws, quantiles, "The extreme levels")
    figures = {"The peaks and the fitted tail.": _plots.exceedance(draws, REPORT_PROB, None)}

    if years is None:
        row = quantiles.iloc[-2]
        sentences = _looseness(draws, one_in[-2], lambda peaks: f"one peak in {float(f'{peaks:.1g}'):,.0f}")
        sentences.append(f"One peak in {row.name} exceeds {level_in_words(row, sample)}.")
        predictive = [sample.amount(row["predictive"])]
    else:
        table = _answers.return_level(draws, years, REPORT_PROB).rename(index="{:g}".format)
        a_year = tail.peaks_a_year
        sentences = _looseness(draws, years.max() * a_year, lambda peaks: _period(peaks / a_year))
        for period, row in table.iterrows():
            sentences.append(f"The {period}-year level is {level_in_words(row, sample)}.")
        predictive = [
            f"{sample.amount(level)} at {period} yr" for period, level in table["predictive"].items()
        ]
        caption = "The return level, which is exceeded on average once in the given number of years"
        tables = _level_tables(draws, table, caption) | tables
        figures["Return levels."] = _plots.return_levels(draws, years.max(), REPORT_PROB, None)
    largest = sample.amount(sample.levels[-1])
    sentences.append(f"Of the {len(sample):,} values of {sample.y.name}, the largest is {largest}.")
    sentences += [check.seen for check in sample.checks if check.name == MAXIMUM and check.status != PASSED]
    sentences.append(
        "The predictive level, which includes the uncertainty of the fitted tail, is "
        f"{' and '.join(predictive)}."
    )
    notes = _notes(draws)
    if levels is not None:
        notes.append(MEANS_NOTE)
        table = _answers.exceedance(draws, levels, None, REPORT_PROB)
        sentences += [exceedance_sentence(level, row, sample) for level, row in table.iterrows()]
        caption = f"The probability that one peak exceeds each level{sample.in_unit}."
        tables = {caption: _exceedance_table(draws, table)} | tables
    return Findings(" ".join(sentences), notes, tables, figures)


def _looseness(draws: TailDraws, peaks: float, in_words: Callable[[float], str]) -> list[str]:
    """Sentences to open with, if the data hardly bound the level that comes once in so many ``peaks``."""
    tail = draws.tail
    typical = np.median(tail.sample.values)

    def is_loose(count: float) -> bool:
        band = credible_band(draws.level(np.log(count * draws.cluster_rate)), REPORT_PROB)
        return band.upper - typical > _LOOSE_RATIO * (band.median - typical)

    peaks_per_cluster = len(tail.sample) / len(tail.heads)
    if peaks < peaks_per_cluster or not is_loose(peaks):
        return []
    shape = credible_band(draws.shape, REPORT_PROB)
    sentences = [
        f"These data do not determine the level for {in_words(peaks)}. With {len(tail.heads):,} clusters of "
        f"high peaks, the tail's shape parameter may be anywhere from {shape.lower:.2f} to "
        f"{shape.upper:.2f} (95 % credible interval), so its prior matters."
    ]
    settled = [count for count in peaks * _SHORTER if count >= peaks_per_cluster and not is_loose(count)]
    if settled:
        sentences.append(f"The data support levels up to about {in_words(settled[0])}.")
    return [*sentences, "Record for longer, or give the shape a prior from similar structures."]


def _period(years: float) -> str:
    return _plots.span(years * YEAR, digits=2)


def _level_tables(draws: TailDraws, table: pd.DataFrame, caption: str) -> dict[str, pd.DataFrame]:
    """The predictive levels stand apart, since the credible intervals are not theirs."""
    sample = draws.tail.sample
    predictive = table[["predictive"]].map(sample.number)
    return {
        f"{caption}{sample.in_unit}: posterior medians.": level_table(table, sample),
        f"{caption}{sample.in_unit}: predictive levels.": predictive,
    }


def _exceedance_table(draws: TailDraws, exceedances: pd.DataFrame) -> pd.DataFrame:
    tail = draws.tail
    levels = exceedances.index.to_numpy()
    means = exceedances["mean"].to_frame("for one peak")
    if tail.duration is not None:
        yearly = draws.exceedance_within(levels, 1).mean(axis=1)
        means["in a year"] = np.where(levels < tail.threshold, np.nan, yearly)
    return exceedance_table(exceedances, means, tail.sample)


def _notes(draws: TailDraws) -> list[str]:
    tail = draws.tail
    over = draws.tail.sizes.sum()
    shape = credible_band(draws.shape, REPORT_PROB)
    clusters = (
        f"They form {len(tail.heads):,} clusters, and each cluster counts once. A cluster ends after "
        f"{tail.run:,} successive peaks below the threshold."
        if tail.run
        else "Each counts as a cluster of its own."
    )
    recorded = "" if tail.duration is None else f" in {_plots.span(tail.duration)}"
    seasons = ""
    if tail.duration is not None and tail.duration < YEAR:
        seasons = " A record of less than a year cannot show the seasons."
    return [
        f"{over:,} peaks ({percent(round(over / len(tail.sample), 3))}) exceed the threshold, "
        f"{tail.sample.amount(tail.threshold)}. {clusters}",
        f"The tail's shape parameter is {shape.median:.2f} (95 % credible interval {shape.lower:.2f} to "
        f"{shape.upper:.2f}). A negative shape means that the peaks have an upper bound. A positive shape "
        "means a tail heavier than an exponential.",
        "The posterior median is as likely too high as too low. For a given chance of exceedance, design "
        "for the predictive level. That level is governed by the heaviest tails that the data allow, so it "
        "lies above the median. Far beyond the data, it can even lie above the credible interval.",
        f"The answer holds for loading like that recorded{recorded}. It cannot foresee a kind of load that "
        f"did not occur in the record.{seasons}",
    ]

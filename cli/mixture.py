"""``strucbayes mixture``."""

from typing import Annotated

from typer import Option

from ._options import RESULTS, Out
from ._output import Invocation
from ._peaks import Column, Extraction, File, Levels
from ._reading import Reading
from ._sampling import Sampling


def command(
    invocation: Invocation,
    sampling: Sampling,
    reading: Reading,
    extraction: Extraction,
    file: File,
    column: Column,
    components: Annotated[
        str, Option(metavar="N", help="The number of components, or auto for the best BIC.")
    ] = "auto",
    at: Levels = None,
    priors: Annotated[str, Option(metavar="NAME", help="default or paper.")] = "default",
    out: Out = RESULTS,
) -> None:
    """Fit a Gaussian mixture to stress peaks and give their spectrum."""
    from ..models import GaussianMixture, select_components
    from ..reports import write_csv

    out = invocation.results(out, "peaks.csv")
    source = extraction.read(reading, file, column)
    model = GaussianMixture(
        source.data, int(components) if components.isdecimal() else components, priors=priors
    )
    peaks = model.peaks
    invocation.say(f"Fitting {len(peaks):,} peaks…", error=True)
    sampling.fit(model)
    if model.selection is not None and len(model.selection) > 1 and not invocation.interrupted:
        invocation.say("Scoring each number of components…", error=True)
        model.selection = select_components(peaks, priors=priors, random_seed=model.settings["random_seed"])
    membership = model.membership().add_prefix("probability of component ")
    membership.insert(0, str(peaks.name), peaks.to_numpy(), allow_duplicates=True)
    write_csv(source.with_rows(membership, peaks), out / "peaks.csv")
    sampling.report(model, out, invocation, levels=at or None)

"""Every model refuses data beyond its limit of size, and the manual states that limit."""

from importlib import import_module
from pathlib import Path

import pytest

from strucbayes.cli.compile import _examples

MANUAL = (Path(__file__).parents[3] / "docs" / "models.md").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("model", "module", "limit"),
    [
        ("FatigueCurve", "fatigue._data", "_MAX_SPECIMENS"),
        ("NonlinearFatigueCurve", "fatigue.curves._data", "_MAX_DISTINCT"),
        ("GaussianMixture", "loads._sample", "_MAX_PEAKS"),
        ("ExtremePeaks", "loads._sample", "_MAX_PEAKS"),
        ("CrackCounts", "cracks.counts._data", "_MAX_REGIONS"),
        ("CrackCounts", "cracks.counts._data", "_MAX_COUNTS"),
        ("CrackField", "cracks.field._data", "_MAX_CRACKS"),
        ("CrackGrowth", "cracks.growth._data", "_MAX_CRACKS"),
        ("CrackPropagation", "cracks.propagation._data", "_MAX_READINGS"),
        ("ModalUpdating", "modal.updating._data", "_MAX_DATA_SETS"),
        ("ModalUpdating", "modal.updating._data", "_MAX_PARAMETERS"),
        ("VarianceChangePoints", "monitoring.variance._data", "_MAX_ROWS"),
        ("TrendChangePoints", "monitoring.trend._data", "_MOST_ROWS"),
    ],
)
def test_a_model_refuses_more_than_the_manual_says(monkeypatch, model, module, limit):
    module = import_module(f"strucbayes.models.{module}")
    (row,) = [line for line in MANUAL.splitlines() if line.startswith("| `") and f"`{model}`" in line]
    assert f" {getattr(module, limit):,} " in row
    monkeypatch.setattr(module, limit, 2)
    with pytest.raises(ValueError, match=r"above the limit of 2\. [A-Z]"):
        _examples()[model]()

"""``strucbayes extremes``."""

import numpy as np
import pandas as pd
import pytest

from strucbayes import datasets
from strucbayes.models import load

PEAKS = pd.DataFrame({"stress": np.random.default_rng(1).lognormal(2.3, 0.5, 2000)})


@pytest.fixture
def extremes(run, tmp_path):
    def extremes(table, *more):
        table.to_csv(tmp_path / "in.csv", index=False)
        return run(
            "extremes", tmp_path / "in.csv", "--column", "stress", "--out", tmp_path, "--seed", 1, *more
        )

    return extremes


def test_the_report_opens_with_the_return_level(extremes, tmp_path):
    status, out, _ = extremes(PEAKS, "--duration", "1 year", "--years", 50, "--at", 60, "--at", 5, "--strict")
    model, clusters = load(tmp_path / "fit.nc"), pd.read_csv(tmp_path / "peaks.csv")
    assert status == 0
    assert f"The 50-year level is {model.return_level(50)['median'].item():.3g} (posterior median" in out
    assert f"with probability {model.exceedance(60)['mean'].item():.3g}" in out
    assert clusters["peak"].tolist() == pytest.approx(PEAKS["stress"][clusters["row"] - 2].tolist())


def test_a_column_of_dates_gives_the_time_observed_and_a_strain_its_unit(extremes, tmp_path):
    dated = PEAKS.assign(date=pd.date_range("2010-01-01", periods=2000)).drop(range(500, 1500))
    status, out, _ = extremes(pd.concat([dated, dated[-100:]]), "--years", 1, "--modulus", 200)
    clusters = pd.read_csv(tmp_path / "peaks.csv")
    assert status == 0
    assert load(tmp_path / "fit.nc").duration == pytest.approx(1000 * 86_400)
    assert " MPa (posterior median" in out
    given = dated.iloc[clusters["row"] - 2]
    assert clusters["peak"].tolist() == pytest.approx((0.2 * given["stress"]).tolist())
    assert pd.to_datetime(clusters["date"]).tolist() == given["date"].tolist()


def test_a_clipped_record_is_not_to_be_relied_on(extremes):
    record = datasets.simulate_traffic(2, fs=4, headway=20, random_seed=1)[["stress"]].clip(upper=62)
    status, out, _ = extremes(record, "--peaks", "--fs", 4, "--strict")
    assert status == 4
    assert out.startswith("Do not rely on this answer")
    assert "lower bounds" in out


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (["--years", 50], "--duration"),
        (["--duration", 1], "is in seconds"),
        (["--threshold", 900], "Lower the threshold"),
    ],
)
def test_bad_input_is_one_line_with_status_2(extremes, tmp_path, more, message):
    status, _, err = extremes(PEAKS, *more)
    assert status == 2
    assert message in err.splitlines()[-1]
    assert not (tmp_path / "peaks.csv").exists()

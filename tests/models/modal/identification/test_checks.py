"""Traffic, tones, passing sources and clocks: what is left out, what is mended, and what fails a check."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

from strucbayes.datasets import ambient_record
from strucbayes.inference.modal.identification import find_tone, fourier
from strucbayes.models import (
    IdentificationWarning,
    MisfitWarning,
    ModalIdentification,
    identify_modes,
    load_modes,
    singular_values,
    suggest_bands,
)
from strucbayes.reports import write_modes

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
FS, HERTZ, SECONDS = 40, [3.2, 8.9, 12.8], np.arange(12_000) / 40
SHAPES = np.array([[1, 2, 2], [2, 1, -2], [2, -2, 1]]) / 3
BURSTS = 0.1 + 8 * np.exp(-0.5 * (SECONDS[:, None] - [55, 120, 235]) ** 2).sum(1)


def frame(seed=0, **options):
    return ambient_record(HERTZ, SHAPES, 0.01, FS, 300, **{"noise_psd": 0.1, "random_seed": seed} | options)


def tone(hertz=6.0, wander=0.005, size=15):
    slow = signal.lfilter([1], [1, -0.995], np.random.default_rng(1).normal(size=len(SECONDS)))
    phase = 2 * np.pi * np.cumsum(hertz * (1 + wander * slow / slow.std())) / FS
    return size * np.outer(np.sin(phase), [0.9, 0.1, -0.6])


def passing():
    source = ambient_record([6], [[0.9, 0.1, -0.6]], 0.01, FS, 300, force_psd=0.1, random_seed=9)
    return source * (np.abs(SECONDS - 150) < 40)[:, None]


def doubted(record, bands=None, match=""):
    with pytest.warns(IdentificationWarning, match=match or None):
        return ModalIdentification(record, FS, bands)


def failed(found):
    return [check.name for check in found.check().failed]


def assert_the_frame(found):
    modes = found.modes.isel(dataset=0)
    assert modes.sizes["mode"] == 3
    assert (abs(modes["frequency"] - HERTZ) < 4 * modes["frequency_sd"]).all()
    assert ((modes["shape"].values * SHAPES).sum(1) ** 2 > 0.995).all()


def test_a_steady_record_passes_and_is_not_widened():
    found = ModalIdentification(frame(), FS)
    assert_the_frame(found)
    assert found.check().status == "passed"
    assert found.left_out.empty
    assert (found.modes["widening"] == 1).all()
    assert "failed_checks" not in found.modes.attrs


def test_bursts_give_the_same_modes_with_wider_intervals():
    found = doubted(frame(envelope=BURSTS), match="not steady")
    assert_the_frame(found)
    assert failed(found) == ["steady force"]
    assert (found.modes["widening"] > 2).all()


def test_only_loud_stretches_are_turned_down():
    def ratio(record):
        return (singular_values(record, FS, weighted=True) / singular_values(record, FS)).sel(rank=1).median()

    assert ratio(frame()) == pytest.approx(1, abs=0.01)
    assert ratio(frame(envelope=BURSTS)) < 0.1


@pytest.mark.parametrize(
    ("source", "hertz", "kind", "check"),
    [
        (tone(), 6, "tone", "tones"),
        (tone(6.013, wander=0, size=2), 6.013, "tone", "tones"),
        (tone() * (SECONDS < 170)[:, None], 6, "tone", "tones"),
        (passing(), 6, "does not repeat", "repetition"),
    ],
    ids=["wandering", "pure", "switched off", "passing"],
)
def test_what_is_no_mode_is_left_out_or_fails_if_asked_for(source, hertz, kind, check):
    found = doubted(frame() + source, match="left out, since")
    assert_the_frame(found)
    assert found.check()
    assert found.left_out["kind"].tolist() == [kind]
    assert found.left_out["frequency"].item() == pytest.approx(hertz, abs=0.1)
    assert check in failed(doubted(frame() + source, [(5.6, 6.4)]))


def test_a_tone_beside_a_mode_is_kept_out_of_its_band():
    with pytest.warns(IdentificationWarning, match=r"peak at 8\.\d+ Hz is left out"):
        bands = suggest_bands(frame() + tone(8.3), FS)
    assert len(bands) == 3
    assert 8.4 < bands[1][0] < 8.75


def test_a_weak_tone_on_a_mode_does_not_make_it_a_tone():
    record = ambient_record([3.2], [[1.0]], 0.01, 20, 3600, noise_psd=0.1, random_seed=0)
    sinusoid = record.std() * np.sin(2 * np.pi * 3.2 * np.arange(len(record)) / 20)[:, None]
    assert find_tone(*fourier(record + 0.5 * sinusoid, 20), 3.2, 0.032) is None
    assert find_tone(*fourier(record + 10 * sinusoid, 20), 3.2, 0.032).centre == pytest.approx(3.2)


@pytest.mark.parametrize("channels", [[0], [0, 1, 2]])
def test_a_saturated_channel_is_named_and_makes_no_mode_a_tone(channels):
    record = ambient_record([3.2], SHAPES[:1], 0.01, FS, 300, noise_psd=1e-3, random_seed=0)[:, channels]
    record[:, 0] = record[:, 0].clip(*np.quantile(record[:, 0], [0.3, 0.7]))
    assert find_tone(*fourier(record[:, :1], FS), 3.2, 0.032)
    found = doubted(record)
    assert "channel 0 is saturated in 60 % of its samples" in found.check()["channels"].seen
    assert found.summary()["frequency"].iloc[0] == pytest.approx(3.2, abs=0.03)
    assert "channels" in failed(found)
    assert "tones" not in failed(found)


def test_a_record_of_a_tone_alone_says_so():
    with pytest.raises(ValueError, match=r"No band could be suggested.*machine's tone"):
        ModalIdentification(tone() + np.random.default_rng(0).normal(size=(12_000, 3)), FS)


@pytest.mark.parametrize(
    ("channel", "first", "last", "said"),
    [(2, 0.025, 0.025, r"2\d(\.\d)? ms late"), (0, -1.0, -1.0, "ms early"), (1, 0, 0.04, "drifting")],
)
def test_a_clock_that_differs_is_named_and_doubles_no_mode(channel, first, last, said):
    record = frame()
    fine, times = signal.resample(record[:, channel], 16 * 12_000), np.arange(16 * 12_000) / (16 * FS)
    record[:, channel] = np.interp(SECONDS - np.linspace(first, last, 12_000), times, fine)
    found = doubted(record, match=f"clock of channel {channel} differs.*{said}")
    assert_the_frame(found)
    assert failed(found) == ["clocks"]


@pytest.mark.slow
def test_a_velocity_among_accelerations_is_not_taken_for_a_clock():
    record = np.column_stack([frame()[:, :2], 50 * frame(quantity="velocity", noise_psd=1e-4)[:, 2]])
    found = doubted(record, match="channel 2 and the other channels are a quarter period apart at every peak")
    assert found.modes.sizes["mode"] == 3
    assert "lag was removed" not in found.check().message


def test_a_failure_is_a_misfit_and_reaches_the_files(tmp_path):
    with pytest.warns(MisfitWarning) as caught:
        found = ModalIdentification(frame() + tone(), FS, [(2.9, 3.5), (5.6, 6.4)])
    findings = write_modes(found, tmp_path, cautions=[str(warning.message) for warning in caught])
    assert findings.headline.startswith("Do not rely on this answer")
    assert 'class="box caution"' not in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "machine's tone" in load_modes(tmp_path / "modes.nc").attrs["failed_checks"]


@pytest.mark.slow
def test_the_munich_bridge_under_traffic(public_data):
    record = pd.read_csv(public_data / "modal" / "munich-bridge-traffic.csv")["ACC01_z [g]"]
    with pytest.warns(IdentificationWarning):
        found = ModalIdentification(record, 100, max_frequency=30)
    assert "steady force" in failed(found)
    assert found.left_out.query("kind == 'tone'")["frequency"].tolist() == [pytest.approx(25, abs=0.05)]
    with pytest.warns(IdentificationWarning):
        halves = identify_modes([record[:36_000], record[36_000:]], 100, found.bands[:4])
    gap = halves["frequency"].diff("dataset") / np.sqrt((halves["frequency_sd"] ** 2).sum("dataset"))
    assert (abs(gap) < 3).all()

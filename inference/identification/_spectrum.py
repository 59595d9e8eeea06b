"""The singular values of a record's spectral matrix."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

# Complex numbers held at a time, which bounds the memory for long records of many channels.
_BATCH = 2**21
_MOST_RANKS = 6


def welch_singular_values(record: np.ndarray, fs: float, length: int) -> tuple[np.ndarray, np.ndarray, int]:
    """The frequencies, the largest singular values as line × rank, and the number of segments.

    This is Welch's one-sided estimate, from Hann windows of ``length`` samples that overlap by half.
    """
    segments = sliding_window_view(record, length, axis=0)[:: length // 2]
    count, channels, _ = segments.shape
    window, lines = np.sin(np.pi * np.arange(length) / length) ** 2, slice(1, (length + 1) // 2)
    transforms = np.empty(((length - 1) // 2, channels, count), complex)
    for i, segment in enumerate(segments):
        level = segment @ window / window.sum()
        transforms[..., i] = fft.rfft((segment - level[:, None]) * window)[:, lines].T
    batches = np.array_split(transforms, 1 + transforms.size // _BATCH)
    values = np.concatenate([np.linalg.svd(b, compute_uv=False)[:, :_MOST_RANKS] for b in batches])
    return fft.rfftfreq(length, 1 / fs)[lines], 2 * values**2 / (fs * count * window @ window), count

"""The compiled four-point rainflow count."""

from typing import Any

import numba
import numpy as np


def _compiled(function: Any) -> Any:
    try:
        return numba.njit(cache=True, nogil=True)(function)
    except RuntimeError:  # No cache folder can be written.
        return numba.njit(nogil=True)(function)


@_compiled
def close_cycles(
    values: np.ndarray, offset: int, open_values: np.ndarray, open_places: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Carry a residue through more readings, of which the first is at ``offset``.

    It returns the closed cycles (rows of range and mean, rows of start and end) and the new residue (values,
    places). A residue's last point is the latest reading, and may yet move on.
    """
    # The turning points first, without a branch that noise would make unpredictable.
    turns, count, rising = np.zeros(len(values) + 1, np.int64), 0, 0
    for i in range(1, len(values)):
        if values[i] != values[i - 1]:
            direction = 1 if values[i] > values[i - 1] else -1
            count += direction != rising
            turns[count], rising = i, direction
    count += len(values) > 0

    size, closed = len(open_values), 0
    stack, places = np.empty(size + count), np.empty(size + count, np.int64)
    for i in range(size):
        stack[i], places[i] = open_values[i], open_places[i]
    sizes, ends = np.empty((2, (size + count) // 2)), np.empty((2, (size + count) // 2), np.int64)
    for turn in range(count):
        value = values[turns[turn]]
        if turn < 2 and size > 0:  # Only at the seam can a point repeat or go on in the same direction.
            if value == stack[size - 1]:
                continue
            if size > 1 and (value > stack[size - 1]) == (stack[size - 1] > stack[size - 2]):
                size -= 1
        while size > 2:
            a, b, c = stack[size - 3], stack[size - 2], stack[size - 1]
            if not ((c >= a and value >= b) if b > c else (c <= a and value <= b)):
                break
            sizes[0, closed], sizes[1, closed] = abs(b - c), (b + c) / 2
            ends[0, closed], ends[1, closed] = places[size - 2], places[size - 1]
            closed, size = closed + 1, size - 2
        stack[size], places[size] = value, offset + turns[turn]
        size += 1
    return sizes[:, :closed], ends[:, :closed], stack[:size].copy(), places[:size].copy()

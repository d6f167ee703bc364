"""The knapsack by a table over capacity, which is fastest while that table is small."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba
import numpy as np

from edgetwin.arrays import Floats, Ints

_Function = TypeVar("_Function", bound=Callable[..., object])


def _compiled(function: _Function) -> _Function:
    try:
        return cast(_Function, numba.njit(cache=True, nogil=True)(function))
    except RuntimeError:  # nowhere to write a cache, as in a read-only container
        return cast(_Function, numba.njit(nogil=True)(function))


@_compiled
def pack_by_table(values: Floats, sizes: Ints, capacity: int) -> Ints:
    """The best rows, ascending. Takes a byte for each item and unit of capacity."""
    count = len(values)
    taken = np.empty((count, capacity + 1), dtype=np.bool_)
    best, following = np.empty(capacity + 1), np.empty(capacity + 1)
    for room in range(capacity + 1):
        best[room] = 0.0
    for item in range(count):
        value, size = values[item], sizes[item]
        if not (value > 0 and size <= capacity):
            continue
        for room in range(size):
            following[room] = best[room]
        # Slices that start at zero let the compiler turn this loop into vector instructions.
        without, result, marks = best[size:], following[size:], taken[item, size:]
        for room in range(capacity + 1 - size):
            with_item, left_out = best[room] + value, without[room]
            marks[room] = with_item > left_out
            result[room] = max(with_item, left_out)
        best, following = following, best

    rows = np.empty(count, dtype=np.int64)
    first = count
    for item in range(count - 1, -1, -1):
        if values[item] > 0 and sizes[item] <= capacity and taken[item, capacity]:
            first -= 1
            rows[first] = item
            capacity -= sizes[item]
    return rows[first:]

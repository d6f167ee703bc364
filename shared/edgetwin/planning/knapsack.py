"""The 0-1 knapsack problem, solved exactly."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from edgetwin.arrays import Floats, Ints


class Packing(NamedTuple):
    rows: Ints  # the chosen items, ascending
    gap: float  # the share of the optimum that may be missing; 0 when proven best


def pack(
    values: Floats, sizes: Ints, capacity: int, expired: Callable[[], bool] | None = None
) -> Packing:
    """The most valuable items that fit. Items of no positive value are never chosen."""
    items = np.flatnonzero((values > 0) & (sizes <= capacity))
    best = np.zeros(capacity + 1)
    taken = np.zeros((len(items), capacity + 1), dtype=bool)
    for index, item in enumerate(items):
        size = sizes[item]
        with_item = best[: capacity + 1 - size] + values[item]
        taken[index, size:] = with_item > best[size:]
        best[size:] = np.maximum(best[size:], with_item)
    chosen = []
    for index in reversed(range(len(items))):
        if taken[index, capacity]:
            chosen.append(items[index])
            capacity -= int(sizes[items[index]])
    return Packing(np.array(chosen[::-1], dtype=np.int64), 0.0)

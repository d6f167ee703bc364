"""Adds up the rows that agree in some columns."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from edgetwin.arrays import Ints


def summed(columns: Sequence[Ints], weights: Sequence[Ints] = ()) -> tuple[list[Ints], list[Ints]]:
    """The distinct rows of `columns` in order, and each weight's sums. No weights: row counts."""
    if not len(columns[0]):
        return list(columns), list(weights) or [columns[0]]
    lows = [int(column.min()) for column in columns]
    bits = [
        (int(column.max()) - low).bit_length() for column, low in zip(columns, lows, strict=True)
    ]
    if sum(bits) > 63:
        return _summed_wide(columns, weights or [np.ones_like(columns[0])])
    # One number a row sorts several times faster than a row of numbers.
    packed = columns[0] - lows[0]
    for column, low, width in zip(columns[1:], lows[1:], bits[1:], strict=True):
        if width:
            packed <<= width
            packed += column - low
    if weights:
        order = _order(packed, sum(bits))
        packed = packed[order]
    else:
        packed = _sorted(packed)
    starts = np.flatnonzero(np.concatenate([[True], packed[1:] != packed[:-1]]))
    sums = [np.add.reduceat(weight[order], starts) for weight in weights]
    sums = sums or [np.diff(starts, append=len(packed))]
    packed, distinct = packed[starts], []
    for low, width in zip(lows[::-1], bits[::-1], strict=True):
        distinct.append((packed & ((1 << width) - 1)) + low)
        packed >>= width
    return distinct[::-1], sums


def _sorted(values: Ints) -> Ints:
    return pl.Series(values).sort().to_numpy()  # on all cores, unlike NumPy


def _order(packed: Ints, bits: int) -> Ints:
    spare = len(packed).bit_length()
    if bits + spare > 63:
        return packed.argsort()
    # Values sort much faster than indices do, so the index rides in the low bits.
    return _sorted((packed << spare) | np.arange(len(packed))) & ((1 << spare) - 1)


def _summed_wide(columns: Sequence[Ints], weights: Sequence[Ints]) -> tuple[list[Ints], list[Ints]]:
    order = np.lexsort(columns[::-1])
    rows = np.stack(columns)[:, order]
    starts = np.flatnonzero(np.concatenate([[True], (rows[:, 1:] != rows[:, :-1]).any(axis=0)]))
    return list(rows[:, starts]), [np.add.reduceat(weight[order], starts) for weight in weights]

"""Adds up the rows that agree in some columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from edgetwin.arrays import Ints

_Whole = NDArray[np.signedinteger[Any]]


def summed(
    columns: Sequence[_Whole], weights: Sequence[Ints] = ()
) -> tuple[list[Ints], list[Ints]]:
    """The distinct rows of `columns` in order, and each weight's sums. No weights: row counts."""
    if not len(columns[0]):
        return [np.empty(0, np.int64)] * len(columns), list(weights) or [np.empty(0, np.int64)]
    fields = [*columns, *weights]
    lows = [int(field.min()) for field in fields]
    widths = [
        (int(field.max()) - low).bit_length() for field, low in zip(fields, lows, strict=True)
    ]
    if sum(widths) > 63:
        return _summed_wide(columns, weights)
    # A row packed into one number, weights and all, sorts several times faster. The work is done
    # in place, because fresh memory costs more than the arithmetic.
    packed = np.zeros(len(columns[0]), np.int64)
    for field, low, width in zip(fields, lows, widths, strict=True):
        if width:
            packed <<= width
            packed += field
            packed -= low
    packed = pl.Series(packed).sort().to_numpy(writable=True)  # on all cores, unlike NumPy

    def unpacked(packed: Ints, count: int) -> list[Ints]:
        """Take the last `count` fields off `packed`."""
        taken = []
        for _ in range(count):
            taken.append(packed & ((1 << widths[-1]) - 1))
            taken[-1] += lows.pop()
            packed >>= widths.pop()
        return taken[::-1]

    weights = unpacked(packed, len(weights))
    starts = np.flatnonzero(np.concatenate([[True], packed[1:] != packed[:-1]]))
    sums = [np.add.reduceat(weight, starts) for weight in weights]
    return unpacked(packed[starts], len(columns)), sums or [np.diff(starts, append=len(packed))]


def _summed_wide(
    columns: Sequence[_Whole], weights: Sequence[Ints]
) -> tuple[list[Ints], list[Ints]]:
    table = pl.DataFrame(
        [*columns, *(weights or [np.ones(len(columns[0]), np.int64)])], orient="col"
    )
    keys = table.columns[: len(columns)]
    fields = [column.cast(pl.Int64).to_numpy() for column in table.group_by(keys).sum().sort(keys)]
    return fields[: len(columns)], fields[len(columns) :]

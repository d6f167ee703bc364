"""Contents and the requests for them, as columns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edgetwin.arrays import Bools, Floats, Ints, Texts


class Content(NamedTuple):
    id: str
    born: int
    size: int
    price: float


@dataclass(frozen=True, slots=True)
class Contents:
    """One row a content, by ascending `key`.

    A key stands for the id inside one run, so that hot loops compare numbers. Keys rise with
    (born, id), which makes the simulator and the live twin break ties alike.
    """

    key: Ints
    id: Texts
    born: Ints
    size: Ints
    price: Floats

    @staticmethod
    def of(rows: Sequence[Content], first_key: int = 0) -> "Contents":
        """Columns for `rows`, put in (born, id) order and keyed from `first_key`."""
        rows = sorted(rows, key=lambda content: (content.born, content.id))
        return Contents(
            np.arange(first_key, first_key + len(rows)),
            np.array([content.id for content in rows], dtype=object),
            np.array([content.born for content in rows], dtype=np.int64),
            np.array([content.size for content in rows], dtype=np.int64),
            np.array([content.price for content in rows], dtype=np.float64),
        )

    @staticmethod
    def joined(parts: Sequence["Contents"]) -> "Contents":
        return Contents(*map(np.concatenate, zip(*(p.columns for p in parts), strict=True)))

    @property
    def columns(self) -> tuple[Ints, Texts, Ints, Ints, Floats]:
        return self.key, self.id, self.born, self.size, self.price

    def take(self, rows: Ints | Bools | slice) -> "Contents":
        return Contents(
            self.key[rows], self.id[rows], self.born[rows], self.size[rows], self.price[rows]
        )

    def row(self, row: int) -> Content:
        return Content(self.id[row], self.born.item(row), self.size.item(row), self.price.item(row))

    def __len__(self) -> int:
        return len(self.key)

    def __iter__(self) -> Iterator[Content]:
        return map(Content, *(column.tolist() for column in self.columns[1:]))


@dataclass(frozen=True, slots=True)
class Requests:
    """One row for each (slot, content, edge) that had requests, by ascending slot.

    The key -1 stands for contents that have been forgotten: they count only towards totals.
    """

    slot: Ints
    key: Ints
    edge: Ints
    count: Ints

    @staticmethod
    def of(rows: Sequence[tuple[int, int, int, int]]) -> "Requests":
        """Columns for (slot, key, edge, count) rows."""
        return Requests(*np.array(sorted(rows), dtype=np.int64).reshape(-1, 4).T.copy())

    @staticmethod
    def joined(parts: Sequence["Requests"]) -> "Requests":
        return Requests(*map(np.concatenate, zip(*(p.columns for p in parts), strict=True)))

    @property
    def columns(self) -> tuple[Ints, Ints, Ints, Ints]:
        return self.slot, self.key, self.edge, self.count

    def take(self, rows: Ints | Bools | slice) -> "Requests":
        return Requests(self.slot[rows], self.key[rows], self.edge[rows], self.count[rows])

    def between(self, start: int, stop: int) -> "Requests":
        """The rows of slots start <= slot < stop."""
        return self.take(slice(*self.slot.searchsorted((start, stop))))

    def __len__(self) -> int:
        return len(self.slot)

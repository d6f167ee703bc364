"""The recent requests for the contents that still matter."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edgetwin.arrays import Floats, Ints, frozen
from edgetwin.market import rules
from edgetwin.market.contents import Content, Contents, Requests
from edgetwin.market.parameters import Parameters

SITE_SLOTS = 1024


@dataclass(frozen=True)
class Demand:
    """The world at the start of `slot`: the contents born and the requests made before it.

    It never changes, so a stale twin is simply one that holds an earlier `Demand`. What is
    neither purchasable nor held is forgotten, which keeps memory flat on an endless run.
    """

    slot: int
    contents: Contents
    counts: Floats  # [edge, content, past slot]; the last column is `slot` - 1
    site: Floats  # [edge, past slot]: all requests, those for forgotten contents too

    @staticmethod
    def empty(slot: int, edges: int, memory: int) -> "Demand":
        """No contents yet, and room for `memory` slots of history."""
        return Demand(
            slot, Contents.of([]), np.zeros((edges, 0, memory)), np.zeros((edges, SITE_SLOTS))
        )

    @cached_property
    def _row_of(self) -> dict[str, int]:
        return dict(zip(self.contents.id.tolist(), range(len(self.contents)), strict=True))

    def __contains__(self, content_id: str) -> bool:
        return content_id in self._row_of

    def rows(self, ids: Iterable[str]) -> Ints:
        return np.array([self._row_of[content_id] for content_id in ids], dtype=np.int64)

    def find(self, content_id: str) -> Content | None:
        row = self._row_of.get(content_id)
        return None if row is None else self.contents.row(row)

    def advanced(
        self, stop: int, births: Contents, requests: Requests, held: Iterable[str], freshness: int
    ) -> "Demand":
        """The world at the start of `stop`, given what happened from `slot` until then."""
        edges, _, memory = self.counts.shape
        span = stop - self.slot
        matters = self.contents.born >= stop - freshness
        matters[self.rows(held)] = True
        kept = matters.nonzero()[0]
        contents = Contents.joined([self.contents.take(kept), births])
        for column in contents.columns:
            column.setflags(write=False)

        counts = np.zeros((edges, len(contents), memory))
        counts[:, : len(kept), : max(memory - span, 0)] = self.counts[:, kept, span:]
        back = requests.slot - stop  # negative: a column counted from the end
        if len(contents):
            rows = contents.key.searchsorted(requests.key)
            known = contents.key.take(rows, mode="clip") == requests.key
            known = (known & (back >= -memory) if span > memory else known).nonzero()[0]
            counts[requests.edge[known], rows[known], back[known]] = requests.count[known]

        totals = np.bincount(requests.edge * span + back + span, requests.count, edges * span)
        site = np.concatenate([self.site, totals.reshape(edges, span)], axis=1)[:, -SITE_SLOTS:]
        return Demand(stop, contents, frozen(counts), frozen(site.astype(np.float64, copy=False)))

    def fees(self, rows: Ints, start: int, parameters: Parameters) -> Floats:
        """The fees of `rows` in the period from `start`, from the demand at every edge."""
        end = self.counts.shape[2] - (self.slot - start)
        before = self.counts[:, rows, end - parameters.period : end].sum(axis=0)
        return rules.period_fees(self.contents.born[rows], before, start, parameters)

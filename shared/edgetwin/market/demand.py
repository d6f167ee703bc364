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

    @cached_property
    def _fees(self) -> dict[tuple[float, ...], Floats]:
        return {}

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

        if span > memory:  # only the site's totals go that far back
            whole = requests.table(contents.key[:0], self.slot, stop, edges)
            recent = requests.between(stop - memory, stop).table(
                contents.key, stop - memory, stop, edges
            )
        else:
            whole = recent = requests.table(contents.key, self.slot, stop, edges)
        older = max(memory - span, 0)
        counts = np.zeros((edges, len(contents), memory))
        counts[:, : len(kept), :older] = self.counts[:, kept, span:]
        counts[:, :, older:] = recent[:, :-1]
        totals = np.ones(whole.shape[1]) @ whole  # much faster than a sum over that axis
        site = np.concatenate([self.site, totals], axis=1)[:, -SITE_SLOTS:]
        return Demand(stop, contents, frozen(counts), frozen(site))

    def fees(self, rows: Ints, start: int, parameters: Parameters) -> Floats:
        """The fees of `rows` in the period from `start`, from the demand at every edge."""
        # Every edge's view and the market ask, and each answer needs the demand at all edges.
        terms = start, parameters.period, parameters.max_fee, parameters.aoi_weight
        if terms not in self._fees:
            end = self.counts.shape[2] - (self.slot - start)
            counts = self.counts[:, :, end - parameters.period : end]
            before = counts[0] if len(counts) == 1 else counts.sum(axis=0)
            self._fees[terms] = rules.period_fees(self.contents.born, before, start, parameters)
        return self._fees[terms][rows]

"""Announces each period's fees, which follow from the demand at every edge."""

import numpy as np
from pydantic import TypeAdapter

from edgetwin_services.common import keys
from edgetwin_services.common.messages import PeriodCounted
from edgetwin_services.common.node import Node
from edgetwin_services.common.streams import Tail, append
from edgetwin_services.common.waiting import Signal
from edgetwin_services.ensp.entries import PeriodOpened
from edgetwin_services.ensp.journal import Journal

_PEER_DEADLINE = 0.2  # of a slot: after it the fees leave out an edge that has not spoken


class Pricing:
    def __init__(self, node: Node, journal: Journal) -> None:
        self._node, self._journal = node, journal
        self.peers = [name for name in node.run.ensps if name != node.name]
        self._counted: dict[str, PeriodCounted] = {}
        self._heard = Signal()

    async def follow(self, peer: str) -> None:
        tail = Tail(self._node.store, keys.of(peer, "periods-counted"), TypeAdapter(PeriodCounted))
        async for _, counted in tail.follow():
            self._counted[peer] = counted
            self._heard.notify()

    async def open_period(self) -> None:
        node, journal, books = self._node, self._journal, self._journal.books
        start = books.state.slot
        if self.peers and start:
            await self._exchange(start)
        others = [counted.demand for counted in self._counted.values() if counted.stop == start]
        async with journal.turn:
            demand = books.demand(others)
            fees = demand.fees(np.arange(len(demand.contents)), start, node.parameters)
            entry = PeriodOpened(
                slot=start,
                fees=dict(zip(demand.contents.id.tolist(), fees.tolist(), strict=True)),
                capacity=books.edge.parameters.capacity,
                holdings=books.holdings(),
            )
            await journal.commit(entry)

    async def _exchange(self, start: int) -> None:
        node, counts = self._node, self._journal.books.state.counts
        slots = range(start - node.parameters.period, start)
        counted = PeriodCounted(stop=start, demand={t: counts[t] for t in slots if t in counts})
        command = append(keys.of(node.name, "periods-counted"), counted, keep=2)
        await node.store.redis.execute_command(*command)
        awaited = [peer for peer in self.peers if node.settings.lockstep or node.is_up(peer)]
        await self._heard.until(
            lambda: all(p in self._counted and self._counted[p].stop >= start for p in awaited),
            node.clock.seconds_until(start + _PEER_DEADLINE),
        )

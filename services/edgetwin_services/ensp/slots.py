"""An ENSP's round: open the slot, settle the cache, serve, close the slot, tell the twin."""

import asyncio

from edgetwin_services.common import keys, limits
from edgetwin_services.common.messages import CacheState, EdgeReported
from edgetwin_services.common.node import Node
from edgetwin_services.common.store import AWAY, Command
from edgetwin_services.common.streams import append
from edgetwin_services.ensp.buyer import Buyer
from edgetwin_services.ensp.cache import Cache
from edgetwin_services.ensp.entries import SlotsClosed
from edgetwin_services.ensp.journal import Journal
from edgetwin_services.ensp.pricing import Pricing
from edgetwin_services.ensp.till import Till

_SNAPSHOT_EVERY = 10  # slots at the least; a snapshot is taken in a period's first slot


class Slots:
    def __init__(
        self, node: Node, journal: Journal, till: Till, cache: Cache, buyer: Buyer, pricing: Pricing
    ) -> None:
        self._node, self._journal, self._state = node, journal, journal.books.state
        self._till, self._cache, self._buyer, self._pricing = till, cache, buyer, pricing
        self._saved = self._marked = self._state.slot
        self._reported = keys.of(node.name, "reported")  # later than the snapshot knows
        self.reports = 0

    async def run(self) -> None:
        store, state = self._node.store, self._state
        reported = int(await store.persist(lambda: store.redis.get(self._reported)) or 0)
        state.reported = max(state.reported, min(reported, state.slot))
        await self._node.started()
        while True:
            await self._journal.changed.until(lambda: self._journal.available)
            try:
                if not await self._round():
                    return
            except AWAY:  # the round starts again, from wherever the books then stand
                await asyncio.sleep(0.05)

    async def _round(self) -> bool:
        """Says whether there is another."""
        node, clock, journal, state = self._node, self._node.clock, self._journal, self._state
        slot = state.slot
        await self._report()
        if not state.priced:
            if slot >= self._marked + _SNAPSHOT_EVERY:
                state.marks.append((slot, state.position))
                self._marked = slot
            await self._pricing.open_period()
        await clock.mark(f"{node.name}:open", slot)
        if node.end is not None and slot >= node.end:
            await self._save()
            return False

        await self._buyer.settle(slot)
        await self._save()  # only now, since a large catalogue would hold up the purchases
        if node.settings.lockstep:
            providers = node.settings.provider_names
            await journal.changed.until(
                lambda: all(state.announced.get(name, 0) > slot for name in providers)
            )
            await self._cache.restore()
            await clock.mark(f"{node.name}:ready", slot)
            await clock.after(["users:done"] if node.settings.has_users else [], slot)
        else:
            await clock.start_of(slot + 1)

        async with journal.turn:
            await self._till.flush()
            await journal.commit(SlotsClosed(slot=slot, stop=self._stop(slot)))
        return True

    async def _save(self) -> None:
        if self._saved < self._marked:
            async with self._journal.turn:
                await self._journal.save()
            self._saved = self._marked

    def _stop(self, slot: int) -> int:
        """Normally the next slot. After an absence: the period's end, whole periods, the rest."""
        node, parameters = self._node, self._node.parameters
        now = max(node.clock.now(), slot + 1)
        now = now if node.end is None else min(now, node.end)
        period_end = parameters.period_start(slot) + parameters.period
        if now <= period_end:
            return now
        return period_end if slot % parameters.period else parameters.period_start(now)

    async def _report(self) -> None:
        """At the twin's updates, send it the types of data that it collects."""
        node, books, state = self._node, self._journal.books, self._state
        await node.control.refresh()
        if not node.control.report_due(state.reported, state.slot):
            return
        collect = node.control.at(state.slot).collect
        report = EdgeReported(through=state.slot)
        if "demand" in collect:
            slots = (t for t in state.counts if state.reported <= t < state.slot)
            report.demand = {t: state.counts[t] for t in slots}
        if "cache" in collect:
            report.cache = CacheState(
                capacity=books.edge.parameters.capacity,
                holdings=books.holdings(),
                totals=books.edge.ledger.total(),
                periods=[period for period in state.periods if period.stop > state.reported],
                late_plans=state.late_plans,
                fallback_plans=state.fallback_plans,
                unbilled=state.unbilled,
            )
        commands: list[Command] = [
            append(keys.of(node.name, "reports"), report, limits.KEPT_SLOTS),
            ["SET", self._reported, report.through],
        ]
        await node.store.atomically(self._reported, commands)
        state.reported = report.through
        self.reports += 1

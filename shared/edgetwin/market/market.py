"""The physical world, moved on a span of slots at a time."""

from collections.abc import Callable, Sequence

import numpy as np

from edgetwin.errors import RuleError
from edgetwin.market import rules
from edgetwin.market.contents import Contents, Requests
from edgetwin.market.demand import Demand
from edgetwin.market.edge import Edge, Stay
from edgetwin.market.ledger import Totals
from edgetwin.market.parameters import Parameters
from edgetwin.market.plan import Plan


class Market:
    """The edges and the demand that they serve. `on_stay` gets each finished stay and its edge."""

    def __init__(
        self,
        parameters: Parameters,
        demand: Demand,
        on_stay: Callable[[int, Stay], None] | None = None,
    ) -> None:
        self.parameters = parameters
        self.demand = demand
        self.edges = [Edge(parameters) for _ in demand.counts]
        self._on_stay = on_stay

    def carry_out(self, plans: Sequence[Plan]) -> None:
        """Carry out one plan for each edge, or none of them if any breaks a rule."""
        pairs = list(zip(self.edges, plans, strict=True))
        added = [edge.check(plan, self.demand.find) for edge, plan in pairs]
        for plan in plans:
            if plan.slot != self.demand.slot:
                raise RuleError(f"a plan for slot {plan.slot} came in slot {self.demand.slot}")
            for content_id, source in plan.copies.items():
                origin = plans[source] if 0 <= source < len(plans) else plan
                if content_id not in origin.holds or content_id in origin.copies:
                    raise RuleError(
                        f"the plan for slot {plan.slot} copies {content_id!r} "
                        "from an edge that neither keeps nor buys it"
                    )
        for index, (edge, plan) in enumerate(pairs):
            self._ended(index, edge.keep(plan.slot, plan.holds))
            for content in added[index]:
                copied = content.id in plan.copies
                edge.admit(content, plan.slot, plan.holds[content.id], copied=copied)

    def serve(self, stop: int, births: Contents, requests: Requests) -> Totals | None:
        """Run until `stop`, within one period. Returns the period's totals if that ends it."""
        start, parameters = self.demand.slot, self.parameters
        anywhere: dict[str, int] = {}  # the slot from which no edge holds a content
        for index, edge in enumerate(self.edges):
            self._ended(index, edge.expire(start))
            for content_id, stay in edge.held.items():
                anywhere[content_id] = max(stay.released, anywhere.get(content_id, 0))
        self.demand = self.demand.advanced(stop, births, requests, anywhere, parameters.freshness)

        for index, edge in enumerate(self.edges):
            edge.ledger.book_requests(int(self.demand.site[index, start - stop :].sum()))
            here = edge.holds()
            self._sell(index, start, here)
            if parameters.cooperate:
                self._sell(index, start, anywhere, after=here)
            edge.charge(start, stop)
            # What is held in the last slot stays until a plan for `stop` has had its say.
            self._ended(index, edge.expire(stop - 1))
        if stop % parameters.period:
            return None
        return sum([edge.ledger.close_period() for edge in self.edges], Totals())

    def _sell(
        self, index: int, start: int, until: dict[str, int], after: dict[str, int] | None = None
    ) -> None:
        """Book an edge's hits. With `after`, its own holds, they are those that peers served."""
        if not until:
            return
        demand, parameters = self.demand, self.parameters
        rows = demand.rows(until)
        slots = np.arange(start, demand.slot)
        served = slots < np.array(list(until.values()))[:, None]
        if after is not None:
            served &= slots >= np.array([after.get(content_id, 0) for content_id in until])[:, None]
        hits = demand.counts[index, rows, start - demand.slot :] * served
        aoi = rules.delivered_aoi(demand.contents.born[rows, None], slots)
        sales = zip(
            demand.fees(rows, parameters.period_start(start), parameters).tolist(),
            demand.contents.size[rows].tolist(),
            hits.sum(axis=1).tolist(),
            (hits * aoi).sum(axis=1).tolist(),
            strict=True,
        )
        ledger = self.edges[index].ledger
        for fee, size, count, aoi_sum in sales:
            if count:
                ledger.book_sales(fee, size, int(count), int(aoi_sum), from_peer=after is not None)

    def close(self) -> None:
        """End the run: release everything."""
        for index, edge in enumerate(self.edges):
            self._ended(index, edge.keep(self.demand.slot, {}))

    def total(self) -> Totals:
        return sum([edge.ledger.total() for edge in self.edges], Totals())

    def _ended(self, index: int, stays: list[Stay]) -> None:
        if self._on_stay:
            for stay in stays:
                self._on_stay(index, stay)

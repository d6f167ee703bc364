"""Cooperation for a policy that plans one edge at a time: what two edges want is bought once."""

from collections.abc import Sequence
from dataclasses import replace

from edgetwin.market.plan import Plan
from edgetwin.mirror.twin import Strategy
from edgetwin.mirror.view import View


class Sharing(Strategy):
    def plans(self, views: Sequence[View]) -> list[Plan]:
        return with_copies(views, super().plans(views))


def with_copies(views: Sequence[View], plans: Sequence[Plan]) -> list[Plan]:
    """`plans`, with each content copied from an edge that keeps it, or from the first to buy it."""
    held = [set(view.id[view.held].tolist()) for view in views]
    source: dict[str, int] = {}
    for view, plan, kept in zip(views, plans, held, strict=True):
        source.update(dict.fromkeys(kept.intersection(plan.holds), view.edge))
    shared = []
    for view, plan, kept in zip(views, plans, held, strict=True):
        added = (content_id for content_id in plan.holds if content_id not in kept)
        sources = {content_id: source.setdefault(content_id, view.edge) for content_id in added}
        copies = {content_id: edge for content_id, edge in sources.items() if edge != view.edge}
        shared.append(replace(plan, copies=copies))
    return shared

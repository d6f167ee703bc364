"""DT-OCA for cooperating edges: forecast each edge's demand, and place the contents jointly."""

from collections.abc import Sequence

import numpy as np

from edgetwin.arrays import Floats, Ints
from edgetwin.market import rules
from edgetwin.market.plan import Plan
from edgetwin.mirror.twin import Strategy
from edgetwin.mirror.view import View
from edgetwin.planning.placement import Stakes, place
from edgetwin.planning.valuation import best_stay
from edgetwin.policies.sharing import with_copies


class Joint(Strategy):
    def plans(self, views: Sequence[View]) -> list[Plan]:
        if not views:
            return []
        requests = np.stack([view.forecast(view.until_period) for view in views])
        return joint_plans(views, *split_earnings(views[0], requests))


def split_earnings(view: View, requests: Floats) -> tuple[Floats, Floats]:
    """What each slot earns, given `requests` as [edge, content, slot], in two parts.

    While any edge holds a content, all requests earn what a peer's hit does: [content, slot].
    Each holder also saves moving it to its own users, and pays to hold it: [edge, content, slot].
    """
    parameters, size, fee = view.parameters, view.size[:, None], view.fee[:, None]
    moving = rules.copy_cost(size, parameters)
    common = requests.sum(axis=0) * (fee + rules.hit_saving(size, parameters) - moving)
    return common, requests * moving - rules.holding_cost(size, parameters)


def joint_plans(views: Sequence[View], common: Floats, own: Floats) -> list[Plan]:
    """The plans that make the most of `split_earnings`. The views list the same contents."""
    stakes, local_stay, lead_stay = stakes_of(views, common, own)
    _, holders, gains = place(stakes, views[0].expired)
    leader = np.where(holders, stakes.lead, -np.inf).argmax(axis=0)
    longest = lead_stay[leader, np.arange(len(leader))]
    plans = []
    for index, view in enumerate(views):
        stay = np.where(leader == index, longest, np.minimum(local_stay[index], longest))
        rows = holders[index].nonzero()[0]
        plans.append(view.hold(rows, stay[rows], scores=gains[index]))
    return with_copies(views, plans)


def stakes_of(views: Sequence[View], common: Floats, own: Floats) -> tuple[Stakes, Ints, Ints]:
    """The placement problem, then each copy's best stay as a spare and as the one for all edges."""
    view, parameters = views[0], views[0].parameters
    held = np.stack([each.held for each in views])
    local, local_stay = _best_stays(own)
    alone, lead_stay = _best_stays(own + common)
    copy = rules.copy_cost(view.size, parameters)
    purchase = rules.purchase_cost(view.price, view.size, parameters)
    stakes = Stakes(
        local=local - copy * ~held,
        lead=alone - local,
        entry=np.where(view.purchasable, purchase - copy, np.inf),
        held=held,
        allowed=held | view.can_buy,
        size=view.size,
        capacity=parameters.capacity,
    )
    return stakes, local_stay, lead_stay


def _best_stays(per_slot: Floats) -> tuple[Floats, Ints]:
    value, slots = best_stay(per_slot.cumsum(axis=2).reshape(-1, per_slot.shape[2]))
    return value.reshape(per_slot.shape[:2]), slots.reshape(per_slot.shape[:2])

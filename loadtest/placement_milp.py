"""One period's joint placement as an exact MILP, to check the heuristic against.

It is written from the market's rules, slot by slot, and shares no valuation with the heuristic.
"""

import highspy
import numpy as np

from edgetwin import Parameters, View
from edgetwin.lab.perfect import Perfect
from edgetwin.market.market import Market
from edgetwin.mirror.twin import Twin
from edgetwin.policies.registry import load_strategy
from edgetwin.traces.trace import Workload


def earned_and_best(
    workload: Workload, parameters: Parameters, start: int, stop: int
) -> list[tuple[float, float]]:
    """For each period: what `dt-oca-pp` booked, and the most possible from the same caches."""
    edges, period = len(workload.edges), parameters.period
    strategy = load_strategy("dt-oca-pp", parameters, edges)
    twin = Twin(parameters, strategy, Perfect(workload, stop), edges)
    market, pairs = Market(parameters, twin.mirror), []
    for slot in range(0, stop, period):
        twin.update(market.demand)
        views = twin.views(slot, dict(enumerate(edge.holds() for edge in market.edges)))
        if slot >= start:
            market.carry_out(strategy.plans(views))
        span = slot, slot + period
        booked = market.serve(slot + period, workload.births(*span), workload.requests(*span))
        if slot >= start and booked:
            pairs.append((booked.utility, best_utility(views)))
    return pairs


def best_utility(views: list[View]) -> float:
    first, parameters = views[0], views[0].parameters
    if not len(first):
        return 0.0
    requests = np.stack([view.forecast(parameters.period) for view in views])
    highs = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, "mip_rel_gap": 0.0}.items():
        highs.setOptionValue(name, value)
    used = [highs.expr() for _ in views]
    for row, size in enumerate(first.size.tolist()):
        moving, held = size * parameters.peer_cost, [view.held[row] for view in views]
        local_hit = first.fee[row] + size * parameters.transfer_cost
        own = requests[:, row] * moving - size * parameters.caching_cost  # [edge, slot]
        own[:, 0] -= np.where(held, 0, moving)
        holds = [[highs.addBinary(obj=gain) for gain in gains] for gains in own]
        for slot, count in enumerate(requests[:, row].sum(axis=0)):
            anywhere = highs.addBinary(obj=count * (local_hit - moving))
            highs.addConstr(anywhere <= sum(stay[slot] for stay in holds))
            for stay in holds:
                highs.addConstr(anywhere >= stay[slot])
                if slot:
                    highs.addConstr(stay[slot] <= stay[slot - 1])
        # One of the new holders buys instead of copying, unless an old holder keeps it.
        purchase = first.price[row] + size * parameters.transfer_cost
        bought = highs.addIntegral(ub=int(first.purchasable[row]), obj=moving - purchase)
        old = sum((stay[0] for stay, had in zip(holds, held, strict=True) if had), highs.expr())
        new = sum((stay[0] for stay, had in zip(holds, held, strict=True) if not had), highs.expr())
        highs.addConstr(bought <= new)
        for edge, stay in enumerate(holds):
            used[edge] += size * stay[0]
            if not held[edge]:
                highs.addConstr(stay[0] <= old + bought)
    for total in used:
        highs.addConstr(total <= parameters.capacity)
    highs.setMaximize()
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        raise RuntimeError(f"HiGHS ended with {highs.getModelStatus()}")
    return float(highs.getObjectiveValue())

"""The market's rules written a second time, plainly, to check a run from its stays alone."""

from collections import Counter
from typing import NamedTuple

from edgetwin import simulate


class Stay(NamedTuple):
    edge: int
    id: str
    bought: int
    released: int


def run(trace, policy, parameters, **options):
    """A result and its stays."""
    stays = []
    options.setdefault("forecaster", "recent")

    def note(edge, stay):
        stays.append(Stay(edge, stay.content.id, stay.bought, stay.released))

    return simulate(trace, policy, parameters, on_stay=note, **options), sorted(stays)


def requests_of(trace):
    """{(slot, id, edge): count}"""
    ids = dict(zip(trace.contents.key.tolist(), trace.contents.id, strict=True))
    rows = zip(*(column.tolist() for column in trace.log.columns), strict=True)
    return {(slot, ids[key], edge): count for slot, key, edge, count in rows}


def fee(content, slot, demand, market):
    start = slot // market.period * market.period
    if content.born >= start:
        return market.max_fee
    slots = range(max(start - market.period, content.born), start)
    ages = [t + 1 - content.born for t in slots for _ in range(demand[t, content.id])]
    ages = ages or [t + 1 - content.born for t in slots]
    return market.max_fee - market.aoi_weight * sum(ages) / len(ages)


def audit(trace, market, stays, from_slot=0):
    """Assert that the stays keep every rule, and return the metrics that follow from them."""
    contents = {content.id: content for content in trace.contents}
    edges, slots = range(len(trace.edges)), range(from_slot, trace.slots)
    held = Counter((t, s.id, s.edge) for s in stays for t in range(s.bought, s.released))
    assert set(held.values()) <= {1}, "an edge holds a content twice"
    used = Counter()
    for slot, content_id, edge in held:
        used[slot, edge] += contents[content_id].size
    assert max(used.values(), default=0) <= market.capacity

    utility, paid = -market.caching_cost * used.total(), set()
    for stay in stays:
        content = contents[stay.id]
        assert from_slot <= stay.bought < stay.released <= trace.slots
        assert stay.bought % market.purchase_every == 0
        kept = any(s.id == stay.id and s.bought < stay.bought < s.released for s in stays)
        if market.cooperate and (kept or (stay.id, stay.bought) in paid):
            utility -= content.size * market.peer_cost
        else:
            assert 0 < stay.bought - content.born <= market.freshness
            utility -= content.price + content.size * market.transfer_cost
            paid.add((stay.id, stay.bought))

    requests, demand = requests_of(trace), Counter()
    for (slot, content_id, _), count in requests.items():
        demand[slot, content_id] += count
    total = hits = aoi = 0
    for (slot, content_id, edge), count in requests.items():
        content = contents[content_id]
        total += count * (slot in slots)
        if held[slot, content_id, edge]:
            saving = market.transfer_cost
        elif market.cooperate and any(held[slot, content_id, peer] for peer in edges):
            saving = market.transfer_cost - market.peer_cost
        else:
            continue
        utility += count * (fee(content, slot, demand, market) + content.size * saving)
        hits += count
        aoi += count * (slot + 1 - content.born)
    return {
        "utility": utility,
        "requests": total,
        "hits": hits,
        "average_aoi": aoi / hits if hits else 0,
        "occupancy": used.total() / (market.capacity * len(slots) * len(edges)),
    }

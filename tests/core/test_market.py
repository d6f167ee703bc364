from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgetwin import InputError, Parameters, Plan, preset
from edgetwin.errors import RuleError
from edgetwin.market.demand import Demand
from edgetwin.market.market import Market
from edgetwin.traces.trace import Trace
from tests.core.audit import requests_of
from tests.support import small_traces


def market_at(slot, trace, parameters):
    demand = Demand.empty(0, 2, 64)
    return Market(
        parameters, demand.advanced(slot, trace.births(0, slot), trace.log.between(0, slot), (), 9)
    )


@pytest.mark.parametrize(
    ("plan", "cooperate", "message"),
    [
        (Plan(3, {"a": 6, "b": 6, "c": 6}), False, "10 size units in a cache of 7"),
        (Plan(3, {"d": 6}), False, "not on offer"),
        (Plan(3, {"a": 3}), False, "not a later one"),
        (Plan(4, {"b": 6}), False, "purchases are every 3 slots"),
        (Plan(6, {"c": 9}), False, "at age 4, outside 1 to 3"),
        (Plan(3, {"a": 6}, {"a": 0}), False, "do not cooperate"),
        (Plan(3, {"a": 6}, {"a": 0}), True, "neither keeps nor buys"),
        (Plan(3, {"a": 6}, {"a": 1}), True, "neither keeps nor buys"),
        (Plan(3, {"a": 6}, {"a": 2}), True, "neither keeps nor buys"),
        (Plan(3, {"b": 6}, {"b": -2}), True, "neither keeps nor buys"),
    ],
)
def test_a_plan_that_breaks_a_rule_changes_no_edge(tiny, tiny_parameters, plan, cooperate, message):
    market = market_at(plan.slot, tiny, tiny_parameters.changed({"cooperate": cooperate}))
    with pytest.raises(RuleError, match=message):
        market.carry_out([Plan(plan.slot, {"b": 6} if plan.slot == 3 else {}), plan])
    assert [edge.held for edge in market.edges] == [{}, {}]
    assert market.total().purchases == 0


def test_carrying_out_a_plan_twice_pays_once(tiny, tiny_parameters):
    market = market_at(3, tiny, tiny_parameters.changed({"cooperate": True}))
    for _ in range(2):
        market.carry_out([Plan(3, {"a": 6}), Plan(3, {"a": 6}, {"a": 0})])
    assert market.total().purchases == 24 + 4 * 0.2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"perod": 5}, "did you mean period"),
        ({"period": 0}, "period must be a whole number from 1"),
        ({"capacity": "2.5"}, "capacity must be a whole number"),
        ({"max_fee": "nan"}, "max_fee must be a number"),
        ({"caching_cost": -1}, "caching_cost must be a number from 0"),
        ({"cooperate": "perhaps"}, "true or false"),
        ({"purchase_every": 3}, r"must divide period \(10\)"),
        ({"purchase_every": 2, "update_budget": 4}, "must be from 5"),
        ({"update_budget": 11}, "to 10"),
    ],
)
def test_a_wrong_parameter_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        preset(**changes)


def test_presets_and_changes():
    assert preset() == Parameters()
    assert preset(period="4", H=2) == Parameters(period=4, purchase_every=4, blocks=2)
    assert preset("fast-market", period=4).market_rule == "faster market (purchase_every=1)"
    with pytest.raises(InputError, match="choose from paper"):
        preset("papers")


@given(small_traces(edges=2), st.integers(1, 14), st.integers(1, 6), st.sampled_from([1, 10**9]))
def test_demand_holds_the_last_requests_however_it_was_stepped(trace, step, memory, spacing):
    spaced = Trace(
        replace(trace.contents, key=trace.contents.key * spacing),
        replace(trace.log, key=trace.log.key * spacing),
    )
    demand, requests = Demand.empty(0, 2, memory), requests_of(trace)
    for start in range(0, 14, step):
        span = start, min(start + step, 14)
        demand = demand.advanced(span[1], spaced.births(*span), spaced.requests(*span), (), 5)
    assert {c.id for c in trace.contents if c.born >= 9} <= set(demand.contents.id)
    for edge in (0, 1):
        for content_id, counts in zip(demand.contents.id, demand.counts[edge], strict=True):
            slots = range(14 - memory, 14)
            assert counts.tolist() == [requests.get((t, content_id, edge), 0) for t in slots]
        totals = [sum(requests.get((t, c.id, edge), 0) for c in trace.contents) for t in range(14)]
        assert demand.site[edge, -14:].tolist() == totals

import itertools
import json
import time
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgetwin import InputError, Plan, Policy, Synthetic, preset, read_trace, simulate
from edgetwin.child import Child
from edgetwin.lab.offline import optimum
from edgetwin_services.cli.main import main
from tests.lab.processes import interrupt
from tests.support import TINY, TINY_FLAGS, make_trace, small_markets, small_traces


@pytest.fixture(scope="module")
def solver():
    with Child() as child:
        yield child


def replayed(workload, parameters, stays, **span):
    """What the market pays for a schedule, having checked it against every rule."""

    class Script(Policy):
        def plan(self, view):
            held = [stay for stay in stays[view.edge] if stay.bought <= view.slot < stay.released]
            return Plan(view.slot, {stay.content.id: stay.released for stay in held})

    return simulate(workload, Script, parameters, forecaster="recent", **span).utility


def brute_force(trace, market, from_slot=0, edge=0):
    """The best over every cache in every slot, with the rules written out anew."""
    contents = list(trace.contents)
    asked = np.zeros((len(trace.edges), len(contents), trace.slots))
    asked[trace.log.edge, trace.log.key, trace.log.slot] = trace.log.count

    @cache
    def earns(n, slot):
        start, (_, born, size, _) = slot - slot % market.period, contents[n]
        before = np.arange(max(start - market.period, born), start)
        weights = asked[:, n, before].sum(axis=0)
        ages = before + 1 - born
        aoi = np.average(ages, weights=weights if weights.any() else None) if len(ages) else 0
        hit = market.max_fee - market.aoi_weight * aoi + size * market.transfer_cost
        return asked[edge, n, slot] * hit - size * market.caching_cost

    caches = [
        frozenset(held)
        for count in range(len(contents) + 1)
        for held in itertools.combinations(range(len(contents)), count)
        if sum(contents[n].size for n in held) <= market.capacity
    ]
    best = {frozenset(): 0.0}
    for slot in range(from_slot, trace.slots):
        cost = {
            n: price + size * market.transfer_cost
            for n, (_, born, size, price) in enumerate(contents)
            if slot % market.purchase_every == 0 and 0 < slot - born <= market.freshness
        }
        reached = {}
        for (held, utility), wanted in itertools.product(best.items(), caches):
            if wanted - held <= cost.keys():
                utility += sum(earns(n, slot) - (0 if n in held else cost[n]) for n in wanted)
                reached[wanted] = max(utility, reached.get(wanted, -np.inf))
        best = reached
    return max(best.values())


def crowded(seed, slots=18):
    """A case in which capacity binds, so that the LP relaxation is seldom whole."""
    rng = np.random.default_rng(seed)
    contents = [
        (f"c{n}", int(rng.integers(3)), int(rng.integers(2, 8)), int(rng.integers(40)))
        for n in range(6)
    ]
    requests = {(t, c[0]): int(rng.integers(7)) for c in contents for t in range(c[1], slots)}
    market = preset(period=2, purchase_every=1 + seed % 2, freshness=9, capacity=12, max_fee=20)
    return make_trace(contents, requests | {(slots - 1, "c0"): 1}), market


def test_the_optimum_of_the_worked_example_buys_c_in_place_of_b(tiny, tiny_parameters, solver):
    found = optimum(tiny, tiny_parameters, solver)
    assert (found.utility, found.bound, found.exact) == (208, 208, True)
    assert {stay.content.id for stay in found.stays[0]} == {"a", "c", "d"}


def test_the_command_prints_the_ratio_and_the_terms_of_the_theorem(capsys):
    assert main(["optimum", str(TINY), *TINY_FLAGS, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["utility"], found["bound"], found["exact"]) == (208, 208, True)
    assert found["ratio"] == pytest.approx(208 / 150.1)
    # c costs 63 and earns 6.75 + 3 a hit; d costs 7, takes 2 units and has 3 hits.
    assert [found[term] for term in ("alpha", "beta", "R")] == pytest.approx([9.75 / 63, 3 / 7, 3])
    assert found["theorem_bound"] is None
    main(["optimum", str(TINY), *TINY_FLAGS])
    assert "Theorem 1 gives no bound here: αR − β − 1 is" in capsys.readouterr().out


@settings(max_examples=40)
@given(small_traces(max_contents=5, slots=11), small_markets(stale=False), st.integers(0, 1))
def test_the_optimum_equals_brute_force(solver, trace, market, periods):
    from_slot = periods * market.period
    found = optimum(trace, market, solver, from_slot=from_slot)
    assert found.exact
    assert found.utility == pytest.approx(brute_force(trace, market, from_slot))
    assert replayed(trace, market, found.stays, from_slot=from_slot) == pytest.approx(found.utility)


def test_branching_closes_the_gap_that_the_relaxation_leaves(solver):
    improved = 0
    for trace, market in map(crowded, range(7, 14)):
        found, rounded = (optimum(trace, market, solver, branch=b) for b in (True, False))
        assert found.exact
        assert found.utility == pytest.approx(brute_force(trace, market))
        assert rounded.perfect <= rounded.utility <= found.utility + 1e-9 <= rounded.bound + 1e-6
        improved += rounded.utility < found.utility - 1e-6 < found.lp_bound - 1e-3
    assert improved


def test_sizes_in_bytes_give_the_same_optimum(solver):
    trace, market = crowded(3)
    market = market.changed({"transfer_cost": 0, "caching_cost": 0})
    expected = brute_force(trace, market)
    trace.contents.size[:] *= 10**9
    found = optimum(trace, market.changed({"capacity": market.capacity * 10**9}), solver)
    assert (found.utility, found.exact) == (pytest.approx(expected), True)


@settings(max_examples=15)
@given(small_traces(max_contents=4, slots=9, edges=2), small_markets(stale=False))
def test_independent_edges_share_only_their_fees(solver, trace, market):
    found = optimum(trace, market, solver)
    assert found.utility == pytest.approx(sum(brute_force(trace, market, edge=e) for e in (0, 1)))
    assert replayed(trace, market, found.stays) == pytest.approx(found.utility)


def test_cooperating_edges_are_refused_with_the_reason(solver):
    with pytest.raises(InputError, match="independent edges"):
        optimum(Synthetic(edges=2), preset(cooperate=True), solver)


@pytest.mark.parametrize("seconds", [0, 0.5])
def test_out_of_time_it_gives_a_real_schedule_and_a_bound(solver, seconds):
    started = time.monotonic()
    found = optimum(Synthetic(), preset(), solver, slots=400, seconds=seconds)
    assert time.monotonic() - started < 30
    assert found.perfect <= found.utility < found.bound < 1.02 * found.utility
    assert not found.exact
    assert replayed(Synthetic(), preset(), found.stays, slots=400) == pytest.approx(found.utility)


def test_a_trace_with_nothing_worth_buying_has_no_ratio(solver):
    found = optimum(make_trace([("a", 0, 1, 900)], {(12, "a"): 1}), preset(), solver).as_dict()
    assert (found["utility"], found["exact"], found["ratio"], found["R"]) == (0, True, None, None)


@pytest.mark.parametrize(
    ("change", "bound"),
    [({}, 1 + 1 / (10 * 8 / 5 - 1)), ({"purchase_every": 1}, None), ({"update_every": 3}, None)],
)
def test_the_theorem_bounds_only_the_market_that_it_is_about(solver, change, bound):
    trace = make_trace([("a", 1, 1, 5)], {(slot, "a"): 4 for slot in range(2, 6)})
    market = preset(period=2, max_fee=10, aoi_weight=0, transfer_cost=0, caching_cost=0, **change)
    assert optimum(trace, market, solver).theorem.bound == pytest.approx(bound)


def test_the_theorem_can_fail_when_a_content_outlives_its_freshness(solver):
    requests = {(1, "early"): 11, (1, "late"): 10, (2, "late"): 1_000}
    trace = make_trace([("early", 0, 1, 1), ("late", 0, 1, 1)], requests)
    found = optimum(trace, preset(period=1, freshness=1, capacity=1), solver).as_dict()
    assert found["theorem_bound"] < 1.01 < 50 < found["ratio"]


@pytest.mark.parametrize(
    ("name", "from_slot", "bound"),
    [
        ("globo-news", 0, 45_755_516),
        ("globo-news", 700, 14_078_775),
        ("memetracker", 0, 3_205_894),
        ("memetracker", 2_000, 917_551),
    ],
)
def test_lp_bounds_of_the_real_traces(datasets, solver, name, from_slot, bound):
    trace, market = read_trace(datasets / "traces" / name), preset("memetracker")
    found = optimum(trace, market, solver, from_slot=from_slot, branch=False)
    assert found.lp_bound == pytest.approx(bound, abs=1)
    assert found.perfect < 0.99 * bound < found.utility


def test_ctrl_c_stops_the_solver():
    status, errors = interrupt("optimum", "--slots=1000", "--time-limit=600")
    assert (status, "Traceback" in errors) == (130, False)

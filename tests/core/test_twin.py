import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgetwin import InputError, Policy, Synthetic, preset, simulate
from edgetwin.mirror.schedule import is_update
from edgetwin.traces.trace import Trace
from tests.core.audit import requests_of, run
from tests.support import make_trace, small_markets, small_traces


def views_of(trace, market):
    views = {}

    class Looking(Policy):
        def plan(self, view):
            views[view.slot] = view
            return view.hold([])

    run(trace, Looking, market)
    return views


def test_a_stale_twin_forecasts_what_it_has_not_seen():
    contents = [("aged", 0, 1, 1), ("known", 2, 1, 1), ("unseen", 4, 1, 1)]
    requests = {(3, "known"): 6, (4, "known"): 50, (5, "unseen"): 9, (7, "known"): 1}
    market = preset(period=3, update_every=4, freshness=5, max_fee=10)
    view = views_of(make_trace(contents, requests), market)[6]
    assert view.id.tolist() == ["known"]
    assert view.seen.stop == 4
    assert view.history(3).tolist() == [[6, 2, 2]]
    assert view.fee.tolist() == [10 - (6 * 2 + 2 * 3 + 2 * 4) / 10]


@settings(max_examples=25)
@given(small_traces(), small_markets(), st.integers(3, 6))
def test_no_decision_uses_what_happened_since_the_last_update(trace, market, every):
    market = market.changed({"update_every": every})
    known = [content for content in trace.contents if content.born < every]
    requests = {row: count for row, count in requests_of(trace).items() if row[0] < every}
    burst = {(slot, "burst"): 99 for slot in range(every, trace.slots)}
    changed = make_trace([*known, ("burst", every, 1, 0)], requests | burst)
    for policy in ("dt-oca", "dt-oca-plus", "ftpl", "density"):
        first, second = (run(each, policy, market, slots=2 * every)[1] for each in (trace, changed))
        assert first == second, policy


@pytest.mark.parametrize(
    ("changes", "updates"),
    [
        ({"update_budget": 1}, [10]),
        ({"update_budget": 2}, [10, 15]),
        ({"update_budget": 3, "purchase_every": 5}, [10, 12, 15]),
        ({"update_every": 4}, [12, 16]),
    ],
)
def test_a_budget_puts_an_update_before_each_purchase(changes, updates):
    assert [slot for slot in range(10, 20) if is_update(slot, preset(**changes))] == updates


def test_two_timely_updates_a_period_earn_more_than_one_every_four_slots():
    trace = Trace.of(Synthetic(), 600)
    budgeted, regular = (
        simulate(trace, "dt-oca", preset(**changes)).utility
        for changes in ({"update_budget": 2}, {"update_every": 4})
    )
    assert budgeted > 1.01 * regular


def test_a_view_is_read_only_and_says_what_it_cannot_know(tiny, tiny_parameters):
    view = views_of(tiny, tiny_parameters)[3]
    for column in (view.size, view.price, view.fee, view.held):
        with pytest.raises(ValueError, match="read-only"):
            column[0] = 0
    view.history(2)[:] = -1
    assert view.history(2).min() == 0
    with pytest.raises(InputError, match="set `history = 65`"):
        view.history(65)
    with pytest.raises(InputError, match="no period from slot 6"):
        view.period_fee(6)

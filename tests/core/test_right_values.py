"""Values that were worked out by hand, or by another implementation."""

import numpy as np
import pytest

from edgetwin import preset, read_trace, simulate
from edgetwin.planning.valuation import earnings, entry_cost
from edgetwin.policies.dt_oca import DtOcaPerfect
from tests.core.audit import Stay, run

# (period's first slot, content): fee, earnings when held 1, 2 and 3 slots, purchase
TINY_ROWS = {
    (3, "a"): (7.5, 67, 99.5, 97.5, 24),
    (3, "b"): (8.5, 21.5, 20, 53, 13),
    (3, "c"): (9, 10.5, 21, 43.5, 63),
    (6, "b"): (5.8, 7.3, 14.6, 13.1, 0),
    (6, "d"): (8, 19, 18, 27, 7),
}


def valuations(trace, parameters):
    rows = {}

    class Noting(DtOcaPerfect):
        def plan(self, view):
            earned = earnings(view.forecast(3), view.fee, view.size, parameters)
            table = np.column_stack([view.fee, earned, entry_cost(view)])
            rows.update(zip([(view.slot, each) for each in view.id], table.tolist(), strict=True))
            return super().plan(view)

    simulate(trace, Noting, parameters, forecaster="perfect")
    return rows


def test_tiny_is_valued_row_by_row(tiny, tiny_parameters):
    rows = valuations(tiny, tiny_parameters)
    assert rows == {key: pytest.approx(row) for key, row in TINY_ROWS.items()}
    # At slot 6, c is one slot too old to be listed.
    rows = valuations(tiny, tiny_parameters.changed({"freshness": 4}))
    assert rows[6, "c"] == pytest.approx((6.75, 47.25, 94.5, 132, 63))


def test_perfect_prediction_on_tiny(tiny, tiny_parameters):
    result, stays = run(tiny, "dt-oca-pp", tiny_parameters)
    assert stays == [Stay(0, "a", 3, 5), Stay(0, "b", 3, 8), Stay(0, "d", 6, 9)]
    totals = result.totals
    assert (totals.hits, totals.requests) == (19, 43)
    assert (totals.utility, totals.average_aoi) == pytest.approx((150.1, 84 / 19))


@pytest.mark.parametrize(
    ("name", "from_slot", "utility", "hit_rate"),
    [
        ("globo-news", 0, 44_600_173, 0.2490),
        ("globo-news", 700, 13_720_698, 0.2024),
        ("memetracker", 0, 3_095_335, 0.2133),
        ("memetracker", 2_000, 878_814, 0.2043),
    ],
)
def test_perfect_prediction_on_real_traces(datasets, name, from_slot, utility, hit_rate):
    trace = read_trace(datasets / "traces" / name)
    totals = simulate(trace, "dt-oca-pp", preset("memetracker"), from_slot=from_slot).totals
    assert totals.utility == pytest.approx(utility, rel=1e-3)
    assert totals.hit_rate == pytest.approx(hit_rate, abs=5e-4)

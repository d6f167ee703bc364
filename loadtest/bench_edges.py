"""Many edges: what cooperation earns, how good the placement is, and what an edge costs."""

import argparse
import os
import time
from pathlib import Path

import numpy as np

from edgetwin import Forecaster, Parameters, Synthetic, preset, read_trace, simulate
from edgetwin.forecast.registry import load_forecaster
from edgetwin.market.demand import Demand
from edgetwin.mirror.twin import history_needed
from edgetwin.traces.trace import Trace
from loadtest.placement_milp import earned_and_best

WARM, SLOTS = 40, 80  # costs are measured between these slots, once the live contents level off


def cooperation(model: Path | None) -> None:
    folder = os.environ.get("EDGETWIN_DATASETS")
    if not folder:
        print("globo-regions was skipped: EDGETWIN_DATASETS is not set")
        return
    trace = read_trace(Path(folder) / "traces" / "globo-regions")
    forecaster = load_forecaster(model=model)
    print(f"globo-regions from slot 700, with {model.name if model else 'the shipped model'}")
    print(f"{'policy':12} {'independent':>12} {'cooperating':>12} {'ratio':>6}")
    for policy in ("dt-oca", "dt-oca-plus", "dt-oca-pp", "density"):
        markets = (preset("memetracker", cooperate=flag) for flag in (False, True))
        apart, together = (
            simulate(trace, policy, market, forecaster=forecaster, from_slot=700).utility
            for market in markets
        )
        verdict = f"target 1.3: {'met' if together >= 1.3 * apart else 'MISSED'}"
        row = f"{policy:12} {apart:12,.0f} {together:12,.0f} {together / apart:6.3f}"
        print(row, verdict * (policy == "dt-oca"), flush=True)


def placement() -> None:
    print("the placement's gap to an exact MILP, over 20 periods of 3 slots with 30 candidates")
    print(f"{'edges':>5} {'capacity':>8} {'peer_cost':>9} {'exact':>6} {'mean':>7} {'worst':>7}")
    for edges, capacity, peer_cost in [(2, 60, 0.2), (3, 60, 0.2), (4, 40, 0.2), (3, 100, 1.5)]:
        market = preset(
            period=3, freshness=3, capacity=capacity, cooperate=True, peer_cost=peer_cost
        )
        earned, best = np.transpose(earned_and_best(Synthetic(1, edges=edges), market, 12, 72))
        gaps = 1 - earned / best
        print(
            f"{edges:5} {capacity:8} {peer_cost:9} {np.mean(gaps < 1e-9):6.0%} "
            f"{gaps.mean():7.2%} {gaps.max():7.2%}",
            flush=True,
        )


def _slot_cost(trace: Trace, market: Parameters, forecaster: Forecaster) -> tuple[float, float]:
    """Seconds a slot, and utility for each edge and slot."""
    times = {}
    result = simulate(
        trace,
        "dt-oca",
        market,
        forecaster=forecaster,
        from_slot=WARM,
        progress=lambda slot, _: times.update({slot: time.perf_counter()}),
    )
    slots = SLOTS - WARM
    return (times[SLOTS] - times[WARM]) / slots, result.utility / slots / len(trace.edges)


def costs(model: Path | None) -> None:
    print("dt-oca on the synthetic workload, updating every slot")
    print(
        f"{'edges':>5} {'live':>6} {'forecaster':12} {'cooperate':9} {'ms/slot':>8} "
        f"{'ms/edge':>8} {'us/content':>10} {'mirror MB':>9} {'utility/edge/slot':>17}"
    )
    forecasters = {"recent": load_forecaster("recent"), "transformer": load_forecaster(model=model)}
    for forecaster in forecasters.values():
        simulate(Synthetic(), forecaster=forecaster, slots=20)
    for edges in (1, 10, 100, 1_000):
        trace = Trace.of(Synthetic(edges=edges), SLOTS)
        live = len(trace.births(SLOTS - preset().freshness, SLOTS))
        past = trace.births(0, SLOTS).take(slice(-live, None)), trace.requests(0, 0)
        mirror = Demand.empty(0, edges, history_needed(preset())).advanced(1, *past, (), 1)
        megabytes = (mirror.counts.nbytes + mirror.site.nbytes) / 1e6
        for name in forecasters if edges <= 100 else ["recent"]:
            for cooperate in (False, True) if edges > 1 else (False,):
                seconds, utility = _slot_cost(trace, preset(cooperate=cooperate), forecasters[name])
                print(
                    f"{edges:5} {live:6} {name:12} {cooperate!s:9} {seconds * 1e3:8.2f} "
                    f"{seconds * 1e3 / edges:8.2f} {seconds * 1e6 / edges / live:10.2f} "
                    f"{megabytes:9.1f} {utility:17,.0f}",
                    flush=True,
                )


def main() -> None:
    parts = ("cooperation", "placement", "costs")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--model", type=Path, help="by default the shipped Transformer")
    options = parser.parse_args()
    if options.only in (None, "cooperation"):
        cooperation(options.model)
    if options.only in (None, "placement"):
        placement()
    if options.only in (None, "costs"):
        costs(options.model)


if __name__ == "__main__":
    main()

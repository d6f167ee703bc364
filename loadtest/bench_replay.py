"""Requests replayed a second, against libCacheSim's LRU in its native loop on the same requests.

libCacheSim works request by request and edgetwin by slot, so the ratio grows with demand. Neither
is timed while the trace is made: edgetwin reads arrays, and libCacheSim a file in the page cache.
"""

import argparse
import tempfile
import time
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from edgetwin import Synthetic, simulate
from edgetwin.traces.trace import Trace

POLICIES = ("dt-oca-pp", "w-lfu", "fifo", "ftpl", "random", "density")
RECORD = np.dtype([("time", "<u4"), ("id", "<u8"), ("size", "<u4"), ("next", "<i8")])


def write_requests(trace: Trace, path: Path) -> None:
    """One record a request, in libCacheSim's binary format, shuffled within each slot."""
    rng = np.random.default_rng(0)
    with path.open("wb") as file:
        for start in range(0, trace.slots, 500):
            log = trace.requests(start, start + 500)
            slots, keys = log.slot.repeat(log.count), log.key.repeat(log.count)
            keys = keys[(slots + rng.random(len(slots))).argsort()]
            records = np.empty(len(keys), RECORD)
            records["time"], records["id"], records["next"] = slots, keys, -1
            records["size"] = trace.contents.size[trace.contents.key.searchsorted(keys)]
            records.tofile(file)


def lru_seconds(path: Path, **options: int) -> float:
    import libcachesim

    reader = libcachesim.TraceReader(str(path), libcachesim.TraceType.ORACLE_GENERAL_TRACE)
    cache = libcachesim.LRU(300, **options)
    started = time.perf_counter()
    miss_ratio, _ = cache.process_trace(reader)
    assert 0 < miss_ratio < 1
    return time.perf_counter() - started


def our_seconds(trace: Trace, policy: str) -> float:
    started = time.perf_counter()
    simulate(trace, policy, forecaster="recent")
    return time.perf_counter() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slots", type=int, default=30_000)
    slots = parser.parse_args().slots
    if not find_spec("libcachesim"):
        print("skipped: pip install 'edgetwin[libcachesim]'")
        return
    trace = Trace.of(Synthetic(), slots)
    millions = trace.log.count.sum() / 1e6
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "requests.oracleGeneral.bin"
        write_requests(trace, path)
        runs = {
            "LRU, defaults": partial(lru_seconds, path),
            "LRU, small table": partial(lru_seconds, path, hashpower=12),
            **{policy: partial(our_seconds, trace, policy) for policy in POLICIES},
        }
        # In turns, so that a slow spell of the machine does not fall on one of them.
        rounds = [{name: run() for name, run in runs.items()} for _ in range(3)]
    best = {name: min(times[name] for times in rounds) for name in runs}
    lru = min(best["LRU, defaults"], best["LRU, small table"])
    print(f"{slots:,} slots, {len(trace.contents):,} contents, {millions:.1f} million requests")
    print(
        f"{'policy':16} {'seconds':>8} {'million/s':>10} {'ratio':>6}  target 1, to the faster LRU"
    )
    for name, seconds in best.items():
        verdict = ("met" if seconds <= lru else "MISSED") if name in POLICIES else ""
        print(
            f"{name:16} {seconds:8.2f} {millions / seconds:10.1f} {lru / seconds:6.2f}  {verdict}"
        )


if __name__ == "__main__":
    main()

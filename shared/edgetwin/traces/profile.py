"""The figures that describe a trace."""

from typing import Any

import numpy as np

from edgetwin.arrays import Floats, Ints
from edgetwin.market.parameters import Parameters
from edgetwin.traces.trace import Trace


def content_rows(trace: Trace, keys: Ints) -> Ints:
    """Where `keys` are among the contents. In a trace that was read, a key is its own row."""
    own = trace.contents.key
    return keys if len(own) and own[-1] == len(own) - 1 else own.searchsorted(keys)


def request_totals(trace: Trace) -> Ints:
    """[content]: all its requests."""
    totals = np.zeros(len(trace.contents), np.int64)
    np.add.at(totals, content_rows(trace, trace.log.key), trace.log.count)
    return totals


def headline(trace: Trace) -> dict[str, Any]:
    return {
        "slots": trace.slots,
        "slot_seconds": trace.slot_seconds,
        "start": trace.start,
        "contents": len(trace.contents),
        "requests": int(trace.log.count.sum()),
        "edges": list(trace.edges),
    }


def demand_by_age(trace: Trace) -> Floats:
    """[age]: the requests made at each age in slots."""
    age = trace.log.slot - trace.contents.born[content_rows(trace, trace.log.key)]
    return np.bincount(age, trace.log.count, 1).astype(np.float64)


def profile(trace: Trace, parameters: Parameters) -> dict[str, Any]:
    """How demand is spread over contents and ages. Shares are of all requests."""
    contents = trace.contents
    totals = np.sort(request_totals(trace))[::-1]
    requests = max(float(totals.sum()), 1)
    by_age = demand_by_age(trace)
    return {
        **headline(trace),
        "origin": trace.origin,
        "requested_once": int((totals == 1).sum()),
        "never_requested": int((totals == 0).sum()),
        "top_percent_share": float(totals[: -(-len(totals) // 100)].sum()) / requests,
        "median_age": int(by_age.cumsum().searchsorted(by_age.sum() / 2)),
        "fresh_share": float(by_age[1 : parameters.freshness + 1].sum()) / requests,
        "size": _spread(contents.size.astype(np.float64)),
        "price": _spread(contents.price),
    }


def _spread(values: Floats) -> dict[str, float]:
    points = np.quantile(values, (0, 0.5, 1)).tolist() if len(values) else [0, 0, 0]
    return dict(zip(("least", "median", "greatest"), points, strict=True))

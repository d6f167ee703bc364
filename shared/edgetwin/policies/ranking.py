"""What the baselines share: rank the contents, then fill the cache in rank order."""

import numpy as np

from edgetwin.arrays import Bools, Floats, Ints
from edgetwin.market.plan import Plan
from edgetwin.mirror.view import View


def hold_best(view: View, scores: Floats, among: Bools | None = None) -> Plan:
    """Hold the highest `scores` until the next purchase slot, passing over what does not fit.

    A tie goes to what is held, since that saves a purchase, and then to the newest.
    """
    rows = (view.held | view.purchasable if among is None else among).nonzero()[0]
    ranked = rows[np.lexsort((view.held[rows], scores[rows]))[::-1]]
    return view.hold(fill(ranked, view.size, view.parameters.capacity), scores=scores)


def fill(ranked: Ints, sizes: Ints, capacity: int) -> Ints:
    """The rows of `ranked` that fit when each is offered the room left by those before it."""
    parts = [ranked[:0]]
    while len(ranked := ranked[sizes[ranked] <= capacity]):
        used = sizes[ranked].cumsum()
        fitting = used.searchsorted(capacity, side="right")
        parts.append(ranked[:fitting])
        capacity -= int(used[fitting - 1])
        ranked = ranked[fitting:]
    return np.concatenate(parts)

"""What a policy learns from its own decisions about how far ahead to look, and at what price."""

from collections import deque
from statistics import fmean

import numpy as np

from edgetwin.arrays import Floats
from edgetwin.market import rules
from edgetwin.mirror.view import View
from edgetwin.planning.lookahead import coming_fees, keeping_values, marginal_rate

_MEMORY = 32  # purchase slots that each estimate averages over


class Outlook:
    """Three running estimates: the rent of room, the length of a stay, and the forecasts' doubt."""

    def __init__(self) -> None:
        self._rents: deque[float] = deque(maxlen=_MEMORY)
        self._turnover: deque[tuple[int, int]] = deque(maxlen=_MEMORY)  # held, of which new
        self._revisions: deque[tuple[float, float]] = deque(maxlen=_MEMORY)  # chi-squared, requests
        self._expected: dict[str, float] = {}  # requests in `_span` slots from the next purchase
        self._span = 0

    def horizon(self, view: View) -> int:
        """Slots to forecast: a mean stay, by Little's law, and no less than a period.

        Where a content seldom outlasts one period, that is DT-OCA's horizon.
        """
        every = view.parameters.purchase_every
        held, new = map(sum, zip((1, 1), *self._turnover, strict=True))
        slots = min(max(held // new * every, view.parameters.period), len(view.seen))
        return view.until_purchase + (slots // every - 1) * every

    def keeping(self, view: View, so_far: Floats, requests: Floats, capacity: int) -> Floats:
        """`keeping_values`, given this period's requests `so_far` and `horizon` slots to come."""
        first = view.until_purchase
        saving = rules.hit_saving(view.size, view.parameters)[:, None]
        income = requests * (coming_fees(view, so_far, requests) + saving)
        if view.can_buy:
            self._compare(view, requests)
        error, volume = map(sum, zip((0.0, 0.0), *self._revisions, strict=True))
        rents = self._rents or [marginal_rate(income[:, :first].sum(axis=1), view.size, capacity)]
        return keeping_values(view, income[:, first:], fmean(rents), error / (volume or 1))

    def record(self, rent: float, held: int, new: int) -> None:
        """Note a purchase slot's marginal rate, its contents, and how many it added."""
        self._rents.append(rent)
        self._turnover.append((held, new))

    def _compare(self, view: View, requests: Floats) -> None:
        """Note how far the forecast has moved since the last purchase slot, for the same slots."""
        ids = view.id.tolist()
        before = np.array([self._expected.get(content_id, np.nan) for content_id in ids])
        now = requests[:, : self._span].sum(axis=1)
        known = before + now > 0
        mean = (before + now)[known] / 2
        if self._span <= requests.shape[1]:
            self._revisions.append((((before - now)[known] ** 2 / mean).sum(), mean.sum()))
        later = requests[:, view.until_purchase :][:, : view.parameters.period]
        self._expected = dict(zip(ids, later.sum(axis=1).tolist(), strict=True))
        self._span = later.shape[1]

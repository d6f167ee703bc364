"""Perfect prediction, which only the simulator can hand out."""

import numpy as np

from edgetwin.arrays import Floats
from edgetwin.mirror.roles import Forecaster, Past
from edgetwin.traces.trace import Workload


class Perfect(Forecaster):
    """Reads the true future of `workload`, in which nothing is requested from slot `end` on."""

    def __init__(self, workload: Workload, end: int) -> None:
        self._workload = workload
        self._end = end

    def forecast(self, past: Past, horizon: int) -> Floats:
        future = self._workload.requests(past.slot, min(past.slot + horizon, self._end))
        order = past.key.argsort(kind="stable")
        rows = order.take(past.key[order].searchsorted(future.key), mode="clip")
        asked = ((past.key[rows] == future.key) & (future.edge == past.edge)).nonzero()[0]
        expected = np.zeros((len(past.key), horizon))
        expected[rows[asked], future.slot[asked] - past.slot] = future.count[asked]
        return expected

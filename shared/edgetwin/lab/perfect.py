"""Perfect prediction, which only the simulator can hand out."""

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
        if len(self._workload.edges) > 1:
            future = future.take(future.edge == past.edge)
        return future.table(past.key, past.slot, past.slot + horizon, edges=1)[0, :-1]

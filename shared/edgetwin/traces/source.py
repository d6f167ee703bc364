"""Chooses between a trace and the synthetic workload."""

from pathlib import Path

from edgetwin.errors import InputError
from edgetwin.market.parameters import Parameters
from edgetwin.traces.synthetic import Synthetic
from edgetwin.traces.trace import Workload


def open_workload(
    trace: Path | None, parameters: Parameters, seed: int = 0, edges: int | None = None
) -> Workload:
    if trace is None:
        return Synthetic(seed, demand=parameters.demand, edges=edges or 1)
    from edgetwin.traces.folder import read_trace  # Polars is slow to import

    workload = read_trace(trace)
    if edges not in (None, len(workload.edges)):
        raise InputError(
            f"--edges is for the synthetic workload; {trace} has {len(workload.edges)}, "
            "as its edge column says"
        )
    return workload

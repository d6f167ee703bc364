"""One run of an experiment, described so that any process can carry it out."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal

from edgetwin.child import Child
from edgetwin.market.edge import Stay
from edgetwin.market.parameters import Parameters
from edgetwin.traces.source import open_workload
from edgetwin.traces.trace import Workload

Figures = dict[str, Any]  # what a cell measured, as JSON can hold it


@dataclass(frozen=True, slots=True, kw_only=True)
class Cell:
    parameters: Parameters
    policy: str = "dt-oca"
    forecaster: str | None = None
    model: str | None = None
    trace: str | None = None  # a folder; None is the synthetic workload
    edges: int | None = None
    seed: int = 0
    from_slot: int = 0
    slots: int
    # `stays` adds what was held to the metrics. `optimum` is P1's LP bound and its rounding.
    measure: Literal["metrics", "stays", "optimum"] = "metrics"

    @property
    def paths(self) -> list[str]:
        """The files and folders that it reads."""
        named = [self.trace, self.model, _plugin_file(self.policy), _plugin_file(self.forecaster)]
        return [path for path in named if path]

    def relocated(self, moved: Mapping[str, str]) -> "Cell":
        """The same cell with each of `paths` replaced."""

        def plugin(name: str) -> str:
            file = _plugin_file(name)
            return moved[file] + name[len(file) :] if file else name

        return replace(
            self,
            policy=plugin(self.policy),
            forecaster=self.forecaster and plugin(self.forecaster),
            model=self.model and moved[self.model],
            trace=self.trace and moved[self.trace],
        )

    @property
    def effort(self) -> float:
        """A guess at its seconds on one core, which a progress line corrects as cells end."""
        parameters = self.parameters
        purchases = (self.slots - self.from_slot) * (self.edges or 1) / parameters.purchase_every
        if self.measure == "optimum":
            return purchases * 0.008
        forecasts = self.forecaster != "recent" and self.policy != "dt-oca-pp"
        return purchases * (0.012 if forecasts else 0.0012)


def _plugin_file(name: str | None) -> str | None:
    file = (name or "").rpartition(":")[0]
    return file if file.endswith(".py") else None


def run_cell(cell: Cell) -> Figures:
    # Imported here, since the process that hands out cells needs neither.
    from edgetwin.lab.offline import optimum
    from edgetwin.lab.simulator import simulate

    parameters = cell.parameters
    if cell.trace:
        workload = _trace(cell.trace, cell.edges)
    else:
        workload = open_workload(None, parameters, cell.seed, cell.edges)
    if cell.measure == "optimum":
        # No time limit and no branching, so that the answer is the same on any machine.
        with Child() as solver:
            return optimum(
                workload,
                parameters,
                solver,
                from_slot=cell.from_slot,
                slots=cell.slots,
                branch=False,
            ).as_dict()

    stays = []
    used = 0  # size units × purchase slots

    def on_stay(edge: int, stay: Stay) -> None:
        nonlocal used
        used += stay.content.size * _purchase_slots(stay.bought, stay.released, parameters)
        if cell.measure == "stays":
            stays.append(
                stay.content._asdict() | {"bought": stay.bought, "released": stay.released}
            )

    result = simulate(
        workload,
        cell.policy,
        parameters,
        forecaster=cell.forecaster,
        model=cell.model,
        from_slot=cell.from_slot,
        slots=cell.slots,
        seed=cell.seed,
        on_stay=on_stay,
    )
    room = parameters.capacity * len(workload.edges)
    room *= _purchase_slots(cell.from_slot, cell.slots, parameters)
    figures: Figures = {**result.totals.figures(), "occupancy_at_purchase": used / room}
    return figures | {"stays": stays} if cell.measure == "stays" else figures


def _purchase_slots(start: int, stop: int, parameters: Parameters) -> int:
    return len(range(start, stop, parameters.purchase_every))


@lru_cache(maxsize=1)
def _trace(folder: str, edges: int | None) -> Workload:
    return open_workload(Path(folder), Parameters(), edges=edges)

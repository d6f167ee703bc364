"""Telling the twin what to do, and asking it what if."""

from typing import Annotated

from fastapi import APIRouter, Path, Query, Response

from edgetwin_services.common.control import ControlChange
from edgetwin_services.common.node import Node
from edgetwin_services.common.problems import Problem, documented
from edgetwin_services.common.web import NEEDS_TOKEN
from edgetwin_services.twin import control
from edgetwin_services.twin.control import ControlState
from edgetwin_services.twin.strategy import Strategy
from edgetwin_services.twin.what_if import Job, Question, WhatIf


def routes(node: Node, strategy: Strategy, what_if: WhatIf) -> APIRouter:
    router = APIRouter(tags=["control"])

    @router.get("/v1/control")
    async def read_control() -> ControlState:
        """The orders that the services follow."""
        return control.current(node)

    @router.put("/v1/control", dependencies=NEEDS_TOKEN, responses=documented(413, 503))
    async def change_control(wanted: ControlChange) -> ControlState:
        """Change the updates in two slots, or the policy or capacity at a period's start."""
        if not node.redis_answers:
            raise Problem(503, "Redis is away")
        async with strategy.planning:  # in lockstep no slot can then pass while this is written
            await control.change(node, wanted)
        return control.current(node)

    @router.post(
        "/v1/what-if",
        status_code=202,
        dependencies=NEEDS_TOKEN,
        responses={200: {"model": Job, "description": "Ended."}, **documented(409, 413)},
    )
    async def ask(
        response: Response,
        question: Question | None = None,
        wait: Annotated[float, Query(ge=0, le=120, description="Seconds to wait for it.")] = 0,
    ) -> Job:
        """Replay the recent traffic under other parameters or policies. Nothing live changes."""
        job = what_if.ask(question or Question())
        await what_if.wait(wait)
        response.headers["Location"] = f"/v1/what-if/{job.id}"
        response.status_code = 202 if job.status == "running" else 200
        return job

    @router.get("/v1/what-if/{id}", responses=documented(404))
    async def read_job(id: Annotated[str, Path(max_length=64)]) -> Job:
        """A what-if's progress and results. The last 20 are kept."""
        if id not in what_if.jobs:
            raise Problem(404, f"there is no what-if {id!r}")
        return what_if.jobs[id]

    return router

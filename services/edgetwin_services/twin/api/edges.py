"""The `edge` parameter that several routes take."""

from typing import Annotated

from fastapi import Query

from edgetwin_services.common.node import Node
from edgetwin_services.common.problems import Problem

EdgeName = Annotated[str | None, Query(max_length=1_000, description="By default the first.")]


def edge_index(node: Node, name: str | None) -> int:
    if name is None:
        return 0
    if name not in node.run.edges:
        raise Problem(404, f"there is no edge {name!r}")
    return node.run.edges.index(name)

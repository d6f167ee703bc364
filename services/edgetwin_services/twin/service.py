"""Wires the twin together."""

import hmac
from functools import partial

from edgetwin.planning.knapsack import warm_up
from edgetwin_services.common.access import Gate
from edgetwin_services.common.node import Node
from edgetwin_services.common.process import Loop, Service
from edgetwin_services.common.settings import Settings
from edgetwin_services.common.web import application
from edgetwin_services.twin.api import contents, mirror, orders, overview
from edgetwin_services.twin.checks import check_live
from edgetwin_services.twin.collection import Collection
from edgetwin_services.twin.dashboard import routes as dashboard
from edgetwin_services.twin.prediction import Prediction
from edgetwin_services.twin.strategy import Strategy
from edgetwin_services.twin.what_if import WhatIf


async def build(settings: Settings, number: int) -> Service:
    check_live(settings)
    node = await Node.join("twin", settings)
    warm_up()
    collection = Collection(node)
    strategy = Strategy(node, collection, Prediction(node))
    await node.store.persist(strategy.rebuild)
    what_if = WhatIf(node, strategy)

    read_metrics = partial(overview.read_metrics, node, collection, strategy)
    app = application(node, "twin", "Mirrors the edges, forecasts and plans.", read_metrics)
    app.include_router(overview.routes(node, collection, strategy))
    app.include_router(mirror.routes(node, strategy.formation))
    app.include_router(contents.routes(node, strategy))
    app.include_router(orders.routes(node, strategy, what_if))
    dashboard_pass = hmac.new(node.token.encode(), b"dashboard", "sha256").hexdigest()
    dashboard.install(app, node, dashboard_pass)

    async def close() -> None:
        await what_if.close()
        await strategy.close()

    loops: list[Loop] = [
        strategy.run,
        *(partial(collection.follow, source) for source in collection.sources),
    ]
    return Service(node, Gate(app, [node.token, dashboard_pass], settings.private), loops, close)

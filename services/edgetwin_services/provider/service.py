"""Wires a provider together."""

from functools import partial

from edgetwin.errors import InputError
from edgetwin.traces.source import open_workload
from edgetwin_services.common.node import Node
from edgetwin_services.common.process import Service
from edgetwin_services.common.settings import Settings
from edgetwin_services.provider.api import create_app
from edgetwin_services.provider.files import Files
from edgetwin_services.provider.generated import Generator
from edgetwin_services.provider.shelf import Shelf
from edgetwin_services.provider.watcher import watch


async def build(settings: Settings, number: int) -> Service:
    name = f"provider-{number}"
    if name not in settings.provider_names:
        raise InputError(f"there is no {name}: the run has {settings.providers} providers")
    if settings.data is None:
        raise InputError("a provider keeps published files in a folder: give --data DIR")
    workload = open_workload(settings.trace, settings.parameters, settings.seed, settings.edges)
    node = await Node.join(name, settings, workload)
    shelf = Shelf(node, Generator(workload, settings, name), Files(settings.data / name))
    await node.store.persist(shelf.load)
    watching = (
        [partial(watch, node, shelf, settings.watch)] if settings.watch and number == 1 else []
    )
    return Service(node, create_app(node, shelf), [shelf.run, *watching])

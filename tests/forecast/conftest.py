import pytest

from edgetwin import Past, Synthetic
from edgetwin.market.demand import Demand
from edgetwin_services.cli.main import main


@pytest.fixture(scope="session")
def past():
    """About 400 synthetic contents, from 1 to 40 slots old."""
    world, demand = Synthetic(5), Demand.empty(0, 1, 64)
    for stop in (159, 160):
        start = demand.slot
        demand = demand.advanced(
            stop, world.births(start, stop), world.requests(start, stop), (), 40
        )
    return Past.of(demand, slice(None))


@pytest.fixture
def cli(capsys):
    """Runs the command line in this process, and returns (status, stdout, stderr)."""

    def run(*arguments):
        return main([str(argument) for argument in arguments]), *capsys.readouterr()

    return run

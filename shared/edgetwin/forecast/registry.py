"""The forecasters by name."""

from pathlib import Path

from edgetwin import plugins
from edgetwin.mirror.roles import Forecaster

FORECASTERS = {
    "recent": "edgetwin.forecast.recent:Recent",
}


def load_forecaster(name: str | None = None, model: Path | None = None) -> Forecaster:
    """The forecaster `name`; by default the kind in `model`, or else the shipped Transformer."""
    forecaster: Forecaster = plugins.load("forecaster", name or "recent", FORECASTERS, Forecaster)()
    return forecaster

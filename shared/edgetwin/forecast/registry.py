"""The forecasters by name."""

from pathlib import Path

from edgetwin import plugins
from edgetwin.errors import InputError
from edgetwin.forecast.model_file import read_model
from edgetwin.forecast.neural import forecaster_of
from edgetwin.mirror.roles import Forecaster

FORECASTERS = {
    "transformer": "edgetwin.forecast.neural:TransformerForecaster",
    "lstm": "edgetwin.forecast.neural:LstmForecaster",
    "recent": "edgetwin.forecast.recent:Recent",
}


def load_forecaster(name: str | None = None, model: str | Path | None = None) -> Forecaster:
    """The forecaster `name`; by default the kind in `model`, or else the shipped Transformer."""
    if model is None:
        make = plugins.load("forecaster", name or "transformer", FORECASTERS, Forecaster)
        forecaster: Forecaster = make()
        return forecaster
    trained = forecaster_of(read_model(Path(model)))
    if name not in (None, trained.kind):
        raise InputError(f"{model} is a model for the forecaster {trained.kind}, not for {name}")
    return trained

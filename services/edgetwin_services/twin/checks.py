"""Refuses a twin that could not run, before anything is started."""

from edgetwin.errors import InputError
from edgetwin.forecast.registry import load_forecaster
from edgetwin.policies.registry import OFFLINE, load_policy
from edgetwin_services.common.settings import Settings


def check_live(settings: Settings) -> None:
    if settings.policy in OFFLINE or settings.forecaster == "perfect":
        raise InputError("perfect prediction needs the future, so it runs only in the simulator")
    if settings.learn and settings.workers:
        raise InputError("--learn does not go with --workers, which would keep the first model")
    load_policy(settings.policy)
    load_forecaster(settings.forecaster, settings.model)

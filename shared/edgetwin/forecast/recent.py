"""The naive forecast that others are scored against: the mean of the last three slots."""

import numpy as np

from edgetwin.arrays import Floats
from edgetwin.mirror.roles import Forecaster, Past

_SLOTS = 3


class Recent(Forecaster):
    def forecast(self, past: Past, horizon: int) -> Floats:
        level = past.counts[:, -_SLOTS:].sum(axis=1) / _SLOTS
        return np.repeat(level[:, None], horizon, axis=1)

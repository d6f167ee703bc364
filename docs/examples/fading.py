"""A forecaster that expects recent demand to fade."""

import numpy as np

from edgetwin import Forecaster, Past


class Fading(Forecaster):
    def forecast(self, past: Past, horizon: int) -> np.ndarray:
        level = past.counts[:, -2:].mean(axis=1)
        return level[:, None] * 0.9 ** np.arange(1, horizon + 1)

"""Forecast intervals, from a negative binomial distribution around the expected requests.

A count with mean m and dispersion d has the variance m + d × m²; at d = 0 it is Poisson.
"""

from statistics import NormalDist

import numpy as np

from edgetwin.arrays import Floats
from edgetwin.errors import InputError
from edgetwin.mirror.roles import Forecaster, Past
from edgetwin.mirror.view import checked_forecast

_EXACT = 256  # quantiles below this count are exact
_DISPERSIONS = (1e-6, 1e3)
_STEPS = 16  # past slots from which a content's volatility is estimated


class Dispersed(Forecaster):
    """A forecaster that also knows how far off it may be."""

    def distribution(self, past: Past, horizon: int) -> tuple[Floats, Floats]:
        """The expected requests and their dispersion, each [content, slot]."""
        raise NotImplementedError

    def forecast(self, past: Past, horizon: int) -> Floats:
        return self.distribution(past, horizon)[0]


def distribution(forecaster: Forecaster, past: Past, horizon: int) -> tuple[Floats, Floats]:
    """Any forecaster's expected requests, and their dispersion: its own, or else an estimate."""
    if isinstance(forecaster, Dispersed):
        return forecaster.distribution(past, horizon)
    return checked_forecast(forecaster, past, horizon), _volatility(past, horizon)


def interval(
    forecaster: Forecaster, past: Past, horizon: int, level: float = 0.8
) -> tuple[Floats, Floats]:
    """(low, high), each [content, slot]: whole counts that enclose the requests, ends included,
    with a probability of at least `level`. For sparse demand the mean can lie outside them.
    """
    return bounds(*distribution(forecaster, past, horizon), level)


def bounds(mean: Floats, dispersion: Floats, level: float) -> tuple[Floats, Floats]:
    if not 0 < level < 1:
        raise InputError(f"an interval's level must be between 0 and 1, not {level}")
    return quantile(mean, dispersion, (1 - level) / 2), quantile(mean, dispersion, (1 + level) / 2)


def quantile(mean: Floats, dispersion: Floats, share: float) -> Floats:
    """The least count that is not exceeded with a probability of `share`."""
    shape = mean.shape
    mean, dispersion = np.maximum(mean, 0).ravel(), dispersion.clip(*_DISPERSIONS).ravel()
    # Wilson and Hilferty's approximation to the gamma distribution of the same mean and variance.
    spread = (1 / np.maximum(mean, 1e-9) + dispersion) / 9
    cube = np.maximum(1 - spread + NormalDist().inv_cdf(share) * np.sqrt(spread), 0) ** 3
    counts: Floats = np.maximum(np.rint(mean * cube), _EXACT)

    rows = np.arange(len(mean))
    size, odds = 1 / dispersion, mean * dispersion
    mass, ratio = np.exp(-size * np.log1p(odds)), odds / (1 + odds)
    below = mass
    for count in range(_EXACT):
        short = below < share
        counts[rows[~short]] = count
        rows, size, ratio = rows[short], size[short], ratio[short]
        if not len(rows):
            break
        mass = mass[short] * ratio * (count + size) / (count + 1)
        below = below[short] + mass
    return counts.reshape(shape)


def _volatility(past: Past, horizon: int) -> Floats:
    """The dispersion if each content's rate goes on drifting as fast as it lately has."""
    counts = past.counts[:, -_STEPS - 1 :]
    middle = (counts[:, 1:] + counts[:, :-1]) / 2
    beyond_poisson = np.maximum((np.diff(counts) ** 2 - 2 * middle).sum(axis=1), 0)
    drift = (beyond_poisson + 1) / ((middle**2).sum(axis=1) + 10)
    # The forecast itself rests on few requests when demand is sparse.
    doubt = 1 / (counts[:, -3:].sum(axis=1) + 1)
    dispersion: Floats = doubt[:, None] + drift[:, None] * np.arange(1, horizon + 1)
    return dispersion

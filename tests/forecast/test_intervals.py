import numpy as np
import pytest

from edgetwin import InputError, Synthetic
from edgetwin.forecast.intervals import interval, quantile
from edgetwin.forecast.registry import FORECASTERS, load_forecaster
from edgetwin.lab.perfect import Perfect


@pytest.mark.parametrize("mean", [0, 0.05, 3, 40, 250, 5_000])
@pytest.mark.parametrize("dispersion", [1e-9, 0.05, 1])
def test_quantiles_are_those_of_the_negative_binomial(mean, dispersion):
    rng = np.random.default_rng(0)
    draws = rng.poisson(rng.gamma(1 / dispersion, mean * dispersion, 50_000))
    for share in (0.1, 0.5, 0.9):
        found = quantile(np.array([float(mean)]), np.array([dispersion]), share)[0]
        assert (draws <= found).mean() > share - 0.01
        assert (draws < found).mean() < share + 0.01


@pytest.mark.parametrize("name", FORECASTERS)
def test_intervals_cover_about_their_level_and_widen_with_it(name, past):
    forecaster, truth = load_forecaster(name), Perfect(Synthetic(5), 1_000).forecast(past, 10)
    low, high = interval(forecaster, past, 10)
    covered, busy = (low <= truth) & (truth <= high), past.counts[:, -3:].sum(axis=1) >= 10
    assert covered.mean() > 0.8
    assert (0.6 if name == "recent" else 0.75) < covered[busy].mean() < 0.95
    lower, higher = interval(forecaster, past, 10, level=0.99)
    assert (lower <= low).all() and (low <= high).all() and (high <= higher).all()
    assert higher.sum() > high.sum()


@pytest.mark.parametrize("level", [0, 1, 80, float("nan")])
def test_a_level_is_a_probability(level, past):
    with pytest.raises(InputError, match="between 0 and 1"):
        interval(load_forecaster("recent"), past, 1, level)

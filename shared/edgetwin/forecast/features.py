"""What the networks read. A content's row depends on its own past and the site's, nothing else.

A row is `TOKENS` patches of history, oldest first, and then the context that all patches share.
Older patches are coarser, so three tokens cover 60 slots. Counts are logarithms relative to the
content's recent level, which makes one network fit sparse and heavy demand.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgetwin.arrays import Floats
from edgetwin.forecast.season import usual_demand
from edgetwin.mirror.roles import Past

Singles = NDArray[np.float32]

HISTORY = 60  # slots
TOKENS = 3
_BINS = 6  # in a patch
_BIN_SLOTS = np.repeat([6, 3, 1], _BINS)
_MEMORIES = np.array([1.5, 4.0, 12.0, 1e9])  # slots, of the decaying means; the first is the level
_AHEAD = np.array([1, 2, 3, 4, 10])  # slots in each bin of the site's usual future
_FLOOR = 0.2  # requests a slot, added before a logarithm

PATCH = 3 * _BINS
CONTEXT = 2 * len(_MEMORIES) + len(_AHEAD) + 13
FEATURES = TOKENS * PATCH + CONTEXT


def _bin_means(slots: NDArray[np.int64]) -> Floats:
    """[slot, bin]: the matrix that averages consecutive runs of `slots`."""
    means: Floats = np.repeat(np.diag(1 / slots), slots, axis=0)
    return means


_LAG = np.arange(HISTORY, 0, -1)  # of each column; 1 is the last slot
_DECAYS = np.exp(-_LAG[:, None] / _MEMORIES)
_MEANS = np.hstack([_bin_means(_BIN_SLOTS), _DECAYS / _DECAYS.sum(axis=0)])
_FUTURE_MEANS = _bin_means(_AHEAD)
_PATCHED = TOKENS * _BINS
# [age, column]: whether the content was born by then, and how much of each mean that is.
_ALIVE = np.arange(HISTORY + 1)[:, None] >= _LAG
_LIVED = _ALIVE @ _MEANS
_PER_LIVED = np.divide(1, _LIVED, out=np.zeros_like(_LIVED), where=_LIVED > 0)
# [age, column]: how far through the remembered life that slot was, from 0 to 1.
_PROGRESS = np.where(_ALIVE, 1 - (_LAG - 0.5) / np.maximum(np.arange(HISTORY + 1), 1)[:, None], 1.0)
_LOG_PROGRESS = np.log(_PROGRESS)


class Inputs(NamedTuple):
    features: Singles  # [content, FEATURES]
    level: Singles  # [content]: recent requests a slot, above 0; forecasts are multiples of it


def describe(past: Past) -> Inputs:
    counts = past.counts[:, -HISTORY:]
    age = np.maximum(past.age, 1)
    lived = np.minimum(age, HISTORY)
    coverage = _LIVED[lived]
    means = counts @ _MEANS * _PER_LIVED[lived]
    logs = np.log(means + _FLOOR)
    log_level = logs[:, _PATCHED]
    relative = (logs - log_level[:, None]) * (coverage > 0)
    site, site_level, outlook = _site(past)

    rows = len(age)
    features = np.empty((rows, FEATURES), dtype=np.float32)
    patches = features[:, : TOKENS * PATCH].reshape(rows, TOKENS, 3, _BINS)
    patches[:, :, 0] = relative[:, :_PATCHED].reshape(rows, TOKENS, _BINS)
    patches[:, :, 1] = coverage[:, :_PATCHED].reshape(rows, TOKENS, _BINS)
    patches[:, :, 2] = site[:_PATCHED].reshape(TOKENS, _BINS)

    total = counts.sum(axis=1) + 1
    log_age = np.log(np.minimum(age, 1_000))
    steps = np.diff(np.sqrt(counts[:, -13:]))
    features[:, TOKENS * PATCH :] = np.column_stack(
        [
            logs[:, _PATCHED:] / 2,
            relative[:, _PATCHED + 1 :],
            relative[:, _PATCHED - 2 : _PATCHED],
            np.broadcast_to(outlook, (rows, len(outlook))),
            log_age - 2,
            2 / age,
            np.log(total) / 2 - 1.5,
            (log_level - site_level) / 2 + 2,
            # When in its life the requests came, which tells a rising content from a fading one.
            4 * ((counts * _PROGRESS[lived]).sum(axis=1) + 0.5) / total - 2,
            2 * ((counts * _LOG_PROGRESS[lived]).sum(axis=1) - 1) / total + 2,
            np.log(counts.max(axis=1) + _FLOOR) - log_level - 1,
            np.log((steps * steps).sum(axis=1) / np.minimum(age, 12) + 0.1) / 2,
        ]
    )
    return Inputs(features, (means[:, _PATCHED] + _FLOOR).astype(np.float32))


def _site(past: Past) -> tuple[Floats, float, Floats]:
    """The site's means relative to its level, the log of that level, and what usually follows."""
    logs = np.log(past.site[-HISTORY:] @ _MEANS + 1)
    level = logs[_PATCHED]
    relative = np.clip(logs - level, -2, 2)
    outlook = np.zeros(len(_AHEAD) + 4)
    outlook[0] = relative[_PATCHED + 1]
    usual = usual_demand(past.site, past.slot, range(-HISTORY, len(_FUTURE_MEANS)))
    if usual is not None:
        before = np.log(usual[:HISTORY] @ _MEANS[:, _PATCHED : _PATCHED + 3] + 1)
        ahead = np.log(usual[HISTORY:] @ _FUTURE_MEANS + 1)
        outlook[1] = 1
        outlook[2:] = 2 * np.clip(np.concatenate([before[1:], ahead]) - before[0], -2, 2)
    return relative, level, outlook

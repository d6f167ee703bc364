"""The shape of what the networks read.

A content's row is `TOKENS` patches of its history, oldest first, and then its context.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgetwin.arrays import Bools

Singles = NDArray[np.float32]

TOKENS = 3
BINS = 6  # in a patch
PATCH = 3 * BINS  # for each bin: its requests, the share of it lived, the site's requests
PATCHES = TOKENS * PATCH
OUTLOOK = 11  # the end of the context, which describes the site
CONTEXT = 33 + OUTLOOK
FEATURES = PATCHES + CONTEXT


class Inputs(NamedTuple):
    features: Singles  # [content, FEATURES]
    level: Singles  # [content]: recent requests a slot, above 0; forecasts are multiples of it


def of_site() -> Bools:
    """[FEATURES]: which features are the same for all contents in a slot."""
    shared = np.zeros(FEATURES, dtype=bool)
    shared[:PATCHES].reshape(TOKENS, BINS, 3)[:, :, 2] = True
    shared[-OUTLOOK:] = True
    return shared

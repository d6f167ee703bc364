"""The synthetic workload. Its distributions are fixed, so that nobody tunes them to a policy."""

from functools import lru_cache

import numpy as np

from edgetwin.arrays import Floats
from edgetwin.errors import InputError
from edgetwin.market.contents import Contents, Requests
from edgetwin.traces.trace import MAX_EDGES, edge_names

LIFE = 80  # slots in which a content can be requested
# Slots of births that share one seed. Any process can derive any block without the others, and
# since a block is as long as a life, a slot's requests come from its own block and the one before.
_BLOCK = LIFE
_KEYS_PER_BLOCK = 1_500  # a block has 800 births, give or take 30


class Synthetic:
    """An endless world: 10 births and about 600 × `demand` requests a slot at each edge."""

    slots = None

    def __init__(self, seed: int = 0, *, demand: float = 1.0, edges: int = 1) -> None:
        if seed < 0:
            raise InputError(f"the seed must be 0 or more, not {seed}")
        if not 1 <= edges <= MAX_EDGES:
            raise InputError(f"there must be 1 to {MAX_EDGES} edges, not {edges}")
        self.seed = seed
        self.demand = demand
        self.edges = edge_names(edges)
        self._cohort = lru_cache(maxsize=3)(self._draw_cohort)
        self._log = lru_cache(maxsize=2)(self._gather_log)

    def __reduce__(self) -> tuple[object, ...]:
        return _rebuild, (self.seed, self.demand, len(self.edges))

    def births(self, start: int, stop: int) -> Contents:
        cohorts = (self._cohort(block)[0] for block in _blocks(start, stop))
        return Contents.joined(
            [c.take(slice(*c.born.searchsorted((start, stop)))) for c in cohorts]
        )

    def requests(self, start: int, stop: int) -> Requests:
        parts = [self._log(block).between(start, stop) for block in _blocks(start, stop)]
        return parts[0] if len(parts) == 1 else Requests.joined(parts)

    def _draw_cohort(self, block: int) -> tuple[Contents, Requests]:
        """The contents born in a block, and all requests that will ever be made for them."""
        rng = np.random.default_rng([self.seed, block])
        births = rng.poisson(10, _BLOCK)
        born = np.repeat(np.arange(block * _BLOCK, (block + 1) * _BLOCK), births)
        count = len(born)
        serial = np.arange(count) - np.repeat(births.cumsum() - births, births)
        ids = [f"c{slot}-{n:02}" for slot, n in zip(born.tolist(), serial.tolist(), strict=True)]
        contents = Contents(
            key=block * _KEYS_PER_BLOCK + np.arange(count),
            id=np.array(ids, dtype=object),
            born=born,
            size=rng.integers(2, 50, count, endpoint=True),
            price=rng.integers(20, 200, count, endpoint=True).astype(np.float64),
        )
        volume = np.minimum(20 * (1 + rng.pareto(1.5, count)), 20_000) * self.demand
        expected = volume[:, None] * _profiles(rng.uniform(2, 4, count), rng.uniform(4, 12, count))
        counts = rng.poisson(expected, (len(self.edges), count, LIFE))
        edge, row, age = counts.nonzero()
        # Offsets within two blocks fit a byte, which NumPy sorts in linear time.
        order = (born[row] % _BLOCK + age).astype(np.uint8).argsort(kind="stable")
        edge, row, age = edge[order], row[order], age[order]
        return contents, Requests(born[row] + age, contents.key[row], edge, counts[edge, row, age])

    def _gather_log(self, block: int) -> Requests:
        start = block * _BLOCK
        cohorts = range(max(block - 1, 0), block + 1)
        log = Requests.joined([self._cohort(c)[1].between(start, start + _BLOCK) for c in cohorts])
        return log.take((log.slot - start).astype(np.uint8).argsort(kind="stable"))


def _rebuild(seed: int, demand: float, edges: int) -> Synthetic:
    return Synthetic(seed, demand=demand, edges=edges)


def _blocks(start: int, stop: int) -> range:
    return range(start // _BLOCK, max(stop - 1, start) // _BLOCK + 1)


def _profiles(shape: Floats, mode: Floats) -> Floats:
    """[content, age]: the mass of a gamma density in each slot of life, by Simpson's rule."""
    ages = np.arange(1, 2 * LIFE + 1) / 2
    density = np.zeros((len(shape), 2 * LIFE + 1))
    density[:, 1:] = np.exp((shape[:, None] - 1) * (np.log(ages) - ages / mode[:, None]))
    mass = density[:, :-1:2] + 4 * density[:, 1::2] + density[:, 2::2]
    shares: Floats = mass / mass.sum(axis=1, keepdims=True)
    return shares

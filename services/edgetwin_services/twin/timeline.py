"""One cache over time, as stays."""

from collections import deque
from collections.abc import Iterable, Iterator

from edgetwin.market.edge import Stay

_MOST_STAYS = 100_000


class Timeline:
    def __init__(self) -> None:
        self._ended: deque[Stay] = deque(maxlen=_MOST_STAYS)
        self._open: dict[str, Stay] = {}
        self.slot = -1  # the last one observed

    def observe(self, slot: int, stays: Iterable[Stay]) -> None:
        """The cache held `stays` in `slot`. One that was already open keeps its first slot."""
        before, self._open = self._open, {}
        for stay in stays:
            known = before.get(stay.content.id)
            if known and known.content == stay.content and known.released >= stay.bought:
                del before[stay.content.id]
                stay = Stay(stay.content, known.bought, stay.released)
            self._open[stay.content.id] = stay
        self._ended += (Stay(s.content, s.bought, min(s.released, slot)) for s in before.values())
        self.slot = slot

    def between(self, start: int, stop: int) -> Iterator[Stay]:
        """The stays that have a slot start <= t < stop."""
        stays = (*self._ended, *self._open.values())
        return (stay for stay in stays if stay.bought < stop and stay.released > start)

    def forget(self, before: int) -> None:
        while self._ended and self._ended[0].released <= before:
            self._ended.popleft()

"""Time in slots: by the wall clock, or in lockstep."""

import asyncio
import time
from collections.abc import Sequence

from pydantic import TypeAdapter

from edgetwin_services.common import keys
from edgetwin_services.common.messages import Message, Slot
from edgetwin_services.common.store import Command, Store
from edgetwin_services.common.streams import Tail, append
from edgetwin_services.common.waiting import Signal


class WallClock:
    """A slot lasts `slot_seconds` from an epoch kept in Redis. Nobody waits for anybody."""

    def __init__(self, slot_seconds: float) -> None:
        self.epoch: float | None = None
        self._slot_seconds = slot_seconds

    def now(self) -> int:
        if self.epoch is None:
            return 0
        return max(int((time.time() - self.epoch) / self._slot_seconds), 0)

    def seconds_until(self, slot: float) -> float | None:
        """The time left until `slot`, which may have a fraction. None means no deadline."""
        assert self.epoch is not None
        return max(self.epoch + slot * self._slot_seconds - time.time(), 0.0)

    async def start_of(self, slot: float) -> None:
        while left := self.seconds_until(slot):
            await asyncio.sleep(min(left + 0.0005, 1.0))  # timers may fire a little early

    async def mark(self, step: str, slot: int) -> None:
        """Only lockstep has steps."""

    async def after(self, steps: Sequence[str], slot: int) -> None:
        """Only lockstep has steps."""

    async def run(self) -> None:
        """The wall clock needs no upkeep."""


class StepTaken(Message):
    step: str
    slot: Slot


class LockstepClock:
    """A slot ends when every service has finished it.

    Each ENSP marks `NAME:open` on starting a slot, and `NAME:ready` once it has the slot's plan and
    new contents. The users then send their requests and mark `users:done`, which ends the slot.
    """

    def __init__(self, store: Store, ensps: Sequence[str]) -> None:
        self.epoch: float | None = None
        self._store = store
        self._opened = [f"{name}:open" for name in ensps]
        self._latest: dict[str, int] = {}
        self._moved = Signal()

    def now(self) -> int:
        return min(self._latest.get(step, 0) for step in self._opened)

    def seconds_until(self, slot: float) -> float | None:
        return None

    async def start_of(self, slot: float) -> None:
        await self.after(self._opened, int(slot))

    async def mark(self, step: str, slot: int) -> None:
        commands: list[Command] = [
            append(keys.STEPS, StepTaken(step=step, slot=slot), keep=10_000),
            ["HSET", keys.LATEST_STEPS, step, slot],
        ]
        await self._store.persist(lambda: self._store.atomically(keys.STEPS, commands))

    async def after(self, steps: Sequence[str], slot: int) -> None:
        await self._moved.until(lambda: all(self._latest.get(s, -1) >= slot for s in steps))

    async def load(self) -> None:
        stored = await self._store.redis.hgetall(keys.LATEST_STEPS)
        self._latest = {step.decode(): int(slot) for step, slot in stored.items()}

    async def run(self) -> None:
        async for _, taken in Tail(self._store, keys.STEPS, TypeAdapter(StepTaken)).follow():
            self._latest[taken.step] = max(taken.slot, self._latest.get(taken.step, 0))
            self._moved.notify()


Clock = WallClock | LockstepClock

"""The engine thread, and the loop that feeds it: take, estimate, commit, acknowledge."""

import asyncio
import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar, TypeVarTuple

from monitord.service.core import Core
from monitord.service.mqtt.inbox import Inbox

Result = TypeVar("Result")
Arguments = TypeVarTuple("Arguments")

_TURN = 0.1  # seconds; messages gather for this long, so that one turn serves many
_BURST = 0.02  # after a quiet spell, the first message waits this long for those sent with it
_LONGEST_REST = 1.0
_STORE_RETRY = 1.0
_STUCK = 60.0


class Worker:
    def __init__(self, core: Core) -> None:
        self.core = core
        self._woken = asyncio.Event()
        self.inbox = Inbox(self._woken.set)
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="engine")
        self._stopping = self._called = False
        self._taken = 0  # messages
        self.turned_at = time.monotonic()

    @property
    def healthy(self) -> bool:
        return time.monotonic() - self.turned_at < _STUCK

    async def call(
        self, function: Callable[[*Arguments], Result], *arguments: *Arguments
    ) -> Result:
        """Run something in the engine thread, the only one that may touch the engine or store."""
        try:
            return await self._in_thread(function, *arguments)
        finally:
            self._called = True  # it may have left work to do
            self._woken.set()

    async def catch_up(self) -> None:
        """Wait until the messages that have arrived are taken, so that no call overtakes them."""
        for _ in range(2):  # taking the first lets a socket that was left unread be read
            await asyncio.sleep(_BURST)
            arrived = self._taken + self.inbox.count
            while self._taken < arrived:
                if self._stopping or self.core.snapshot.store_trouble:
                    return
                await asyncio.sleep(_BURST)

    async def _in_thread(
        self, function: Callable[[*Arguments], Result], *arguments: *Arguments
    ) -> Result:
        loop = asyncio.get_running_loop()
        result = await loop.run_in_executor(self._thread, function, *arguments)
        if self.core.committed == self._taken:
            self.inbox.acknowledge()
        return result

    async def run(self, after_turn: Callable[[], None]) -> None:
        """Returns after `stop`, once what had arrived is committed and acknowledged."""
        while not self._stopping:
            started, self._called = time.monotonic(), False
            self.inbox.commit_interval = self.core.config.store.commit_interval
            self.inbox.may_gather = self.core.finest_timing >= 10 * _TURN
            await self._ingest(after_turn)
            # A flood of messages must leave some time for estimates.
            share = (time.monotonic() - started) / 4
            busy = await self._in_thread(self.core.work, self._pressed, min(share, _TURN))
            self.turned_at = time.monotonic()
            after_turn()
            if not busy:
                await self._rest()
        await self._ingest(after_turn)

    async def _rest(self) -> None:
        """Until there is something to do, and for a whole turn unless it is pressing."""
        rested_at = time.monotonic()
        until = min(self.core.work_at, rested_at + _LONGEST_REST)
        while not (self._stopping or self._pressed()):
            now = time.monotonic()
            until = min(until, now + _BURST if self.inbox.count or self._called else math.inf)
            if (left := min(max(until, rested_at + _TURN), self.inbox.due_at) - now) <= 0:
                return
            self._woken.clear()
            timer = asyncio.get_running_loop().call_later(left, self._woken.set)
            await self._woken.wait()
            timer.cancel()

    def _pressed(self) -> bool:
        return self.inbox.pressing

    async def _ingest(self, after_turn: Callable[[], None]) -> None:
        at_once = self._stopping or time.monotonic() >= self.inbox.due_at
        batches = self.inbox.take()
        self._taken += sum(map(len, batches))
        if not (batches or at_once or self.core.snapshot.store_trouble):
            return
        while not await self._in_thread(self.core.ingest, batches, at_once):
            if self._stopping:
                return
            batches = []
            await self._in_thread(self.core.work, lambda: False, 0.0)  # withdraws old forecasts
            self.turned_at = time.monotonic()  # a restart would not free the disk
            after_turn()
            await asyncio.sleep(_STORE_RETRY)
        after_turn()

    def stop(self) -> None:
        self._stopping = True
        self._woken.set()

    async def close(self) -> None:
        await self._in_thread(self.core.close)
        self._thread.shutdown()

"""The engine thread, and the loop that feeds it: commit, acknowledge, estimate, and again."""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar, TypeVarTuple

from monitord.service.core import Core
from monitord.service.mqtt.inbox import Inbox

Result = TypeVar("Result")
Arguments = TypeVarTuple("Arguments")

_IDLE = 0.1  # seconds; messages gather for this long, so that one commit serves many
_STORE_RETRY = 1.0
_STUCK = 60.0


class Worker:
    def __init__(self, core: Core) -> None:
        self.core = core
        self._woken = asyncio.Event()
        self.inbox = Inbox(self._woken.set)
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="engine")
        self._stopping = False
        self.turned_at = time.monotonic()

    @property
    def healthy(self) -> bool:
        return time.monotonic() - self.turned_at < _STUCK

    async def call(
        self, function: Callable[[*Arguments], Result], *arguments: *Arguments
    ) -> Result:
        """Run something in the engine thread, the only one that may touch the engine or store."""
        return await asyncio.get_running_loop().run_in_executor(self._thread, function, *arguments)

    async def run(self, after_turn: Callable[[], None]) -> None:
        """Returns after `stop`, once what had arrived is committed and acknowledged."""
        while not self._stopping:
            started = time.monotonic()
            await self._ingest(after_turn)
            after_turn()
            # A flood of messages must leave some time for estimates.
            share = (time.monotonic() - started) / 4
            busy = await self.call(self.core.work, self._pressed, min(share, _IDLE))
            self.turned_at = time.monotonic()
            after_turn()
            if not (busy or self._pressed() or self._stopping):
                self._woken.clear()
                timer = asyncio.get_running_loop().call_later(_IDLE, self._woken.set)
                await self._woken.wait()
                timer.cancel()
        await self._ingest(after_turn)
        after_turn()

    def _pressed(self) -> bool:
        return self.inbox.pressing

    async def _ingest(self, after_turn: Callable[[], None]) -> None:
        taken = self.inbox.take()
        if not taken and self.core.snapshot.store_trouble is None:
            return
        batches = list(taken.values())
        while not await self.call(self.core.ingest, batches):
            if self._stopping:
                return
            batches = []
            await self.call(
                self.core.work, lambda: False, 0.0
            )  # so that old forecasts are withdrawn
            self.turned_at = time.monotonic()  # a restart would not free the disk
            after_turn()
            await asyncio.sleep(_STORE_RETRY)
        for connection, messages in taken.items():
            connection.acknowledge(messages)

    def stop(self) -> None:
        self._stopping = True
        self._woken.set()

    async def close(self) -> None:
        await self.call(self.core.close)
        self._thread.shutdown()

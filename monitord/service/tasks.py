"""Ending background tasks for certain."""

import asyncio
from collections.abc import Iterable


async def end(tasks: Iterable["asyncio.Task[None]"]) -> None:
    """Cancels until they stop. On Python 3.11, aiomqtt's waits swallow a cancellation that comes
    together with their answer."""
    running = set(tasks)
    while running:
        for task in running:
            task.cancel()
        _, running = await asyncio.wait(running, timeout=1)

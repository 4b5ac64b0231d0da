"""Messages between their arrival and their commit. When it is full, the socket is left unread."""

import asyncio
from collections.abc import Callable

from monitord.service.mqtt.connection import Connection
from monitord.service.mqtt.frames import Message

_MOST_MESSAGES = 10_000
_MOST_BYTES = 16 * 2**20
GROUP = 20
"""A broker that allows only so many in flight, as mosquitto does on 3.1.1, now waits for us."""


class Inbox:
    def __init__(self, wake: Callable[[], None]) -> None:
        self.room = asyncio.Event()
        self.room.set()
        self.count = 0
        self._wake = wake
        self._bytes = 0
        self._waiting: dict[Connection, list[Message]] = {}

    def deliver(self, connection: Connection, messages: list[Message], size: int) -> None:
        self._waiting.setdefault(connection, []).extend(messages)
        self.count += len(messages)
        self._bytes += max(size, len(messages[0][3]))  # the first may span many blocks
        if self.count >= GROUP:
            self._wake()
        if self.count >= _MOST_MESSAGES or self._bytes >= _MOST_BYTES:
            self.room.clear()
            connection.pause()

    def take(self) -> dict[Connection, list[Message]]:
        """Everything that is waiting, by the connection on which to acknowledge it."""
        taken, self._waiting, self.count, self._bytes = self._waiting, {}, 0, 0
        if not self.room.is_set():
            self.room.set()
            for connection in taken:
                connection.resume()
        return taken

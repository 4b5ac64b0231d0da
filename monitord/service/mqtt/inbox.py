"""Messages between their arrival and their commit. When it is full, the socket is left unread."""

import asyncio
from collections.abc import Callable

from monitord.service.mqtt.connection import Connection
from monitord.service.mqtt.frames import Message

_MOST_MESSAGES = 10_000
_MOST_BYTES = 16 * 2**20
_SMALLEST_GROUP, _LARGEST_GROUP = 20, 1000  # on MQTT 3.1.1, mosquitto allows 20 in flight


class Inbox:
    def __init__(self, wake: Callable[[], None]) -> None:
        self.room = asyncio.Event()
        self.room.set()
        self.count = 0
        self._group = _SMALLEST_GROUP
        self._wake = wake
        self._bytes = 0
        self._waiting: dict[Connection, list[Message]] = {}

    @property
    def pressing(self) -> bool:
        """The broker may be waiting for acknowledgements before it sends more."""
        return self.count >= self._group

    def deliver(self, connection: Connection, messages: list[Message], size: int) -> None:
        self._waiting.setdefault(connection, []).extend(messages)
        self.count += len(messages)
        self._bytes += max(size, len(messages[0][3]))  # the first may span many blocks
        if self.pressing:
            self._wake()
        if self.count >= _MOST_MESSAGES or self._bytes >= _MOST_BYTES:
            self.room.clear()
            connection.pause()

    def take(self) -> dict[Connection, list[Message]]:
        """Everything that is waiting, by the connection on which to acknowledge it."""
        taken, self._waiting, self.count, self._bytes = self._waiting, {}, 0, 0
        for connection, messages in taken.items():
            # Brokers do not tell how many they allow in flight, but they show it. Each commit
            # waits for the disk, so the groups are as large as that permits.
            if connection.most_in_flight < min(len(messages), _LARGEST_GROUP):
                in_flight = sum(1 for message in messages if message[0])
                connection.most_in_flight = max(connection.most_in_flight, in_flight)
            self._group = min(max(connection.most_in_flight, _SMALLEST_GROUP), _LARGEST_GROUP)
        if not self.room.is_set():
            self.room.set()
            for connection in taken:
                connection.resume()
        return taken

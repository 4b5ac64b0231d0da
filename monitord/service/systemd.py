"""systemd's notification protocol: datagrams to $NOTIFY_SOCKET. Without one, it does nothing."""

import logging
import math
import os
import socket
import time

log = logging.getLogger(__name__)


def notify(message: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        try:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.setblocking(False)
                abstract = address.startswith("@")
                channel.sendto(message.encode(), "\0" + address[1:] if abstract else address)
        except OSError as error:
            log.debug("systemd could not be told %s: %s", message, error)


class Watchdog:
    """It has no timer of its own: only a turn of the work loop feeds it."""

    def __init__(self) -> None:
        microseconds = os.environ.get("WATCHDOG_USEC", "")
        ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self._period = int(microseconds) / 4e6 if ours and microseconds.isdigit() else math.inf
        self._fed_at = -1e9

    def feed(self) -> None:
        if time.monotonic() - self._fed_at >= self._period:
            self._fed_at = time.monotonic()
            notify("WATCHDOG=1")

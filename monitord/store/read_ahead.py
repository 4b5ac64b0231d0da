"""Brings what a start is about to read into the system's cache, on a second core.

After a reboot, a large store's start would otherwise wait for the disk once for each series.
"""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from threading import Event, Thread

from monitord.store.database import connect_to_read
from monitord.store.readings import CHUNK

# Each checkpoint, and the chunks since. Only reading a blob's last byte fetches all its pages.
_QUERY = """
SELECT count(substr(data, -1)), sum((
    SELECT count(substr(chunks.data, -1)) FROM chunks
    WHERE chunks.series = checkpoints.series AND chunks.ordinal > checkpoints.ordinal - ?
)) FROM checkpoints
"""
_BETWEEN_LOOKS = 20_000  # of SQLite's instructions, for whether to stop


@contextmanager
def reading_ahead(path: Path) -> Iterator[None]:
    """The lock must be held. On leaving, the thread has ended and its connection is closed."""
    stop = Event()
    thread = Thread(target=_read, args=(path, stop), name="read-ahead")
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def _read(path: Path, stop: Event) -> None:
    """Any damage is reported by the start itself, when it gets there."""
    with suppress(sqlite3.Error), closing(connect_to_read(path, alone=True)) as database:
        database.set_progress_handler(stop.is_set, _BETWEEN_LOOKS)
        database.execute(_QUERY, (CHUNK,))

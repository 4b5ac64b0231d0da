"""One transaction for all that has changed, so that readings, models and alerts stay in step."""

import json
import secrets
import sqlite3
from collections.abc import Container, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, Self

from monitord.config import service as settings
from monitord.config.parameter import Parameter
from monitord.errors import StoreError
from monitord.forecast.contract import Run
from monitord.store import database
from monitord.store.alarms import Alarms
from monitord.store.alerts import AlertLog
from monitord.store.codec import DamagedBlobError
from monitord.store.probabilities import Probabilities
from monitord.store.read_ahead import reading_ahead
from monitord.store.receipts import Receipts
from monitord.store.runs import Runs
from monitord.store.series import SeriesStore


class Store:
    """For one thread at a time. It opens read-only, so that a store that proves damaged while
    it is being loaded has not been touched; `start_writing` follows the load."""

    def __init__(self, path: Path, connection: sqlite3.Connection, held: ExitStack) -> None:
        self.path, self._database, self._held = path, connection, held
        self._loading = ExitStack()
        with self.reading():
            self.series = SeriesStore(connection)
            self.alarms = Alarms(connection)
            self.alerts = AlertLog(connection)
            self.probabilities = Probabilities(self.series.logs)
            self.runs = Runs(connection)
            self.receipts = Receipts(connection)
            rows = connection.execute("SELECT * FROM meta")
            self._meta = {key: json.loads(value) for key, value in rows if value != "null"}
        self._new_meta: dict[str, Any] = {}
        if "instance" not in self._meta:
            self.remember("instance", secrets.token_hex(6))

    @classmethod
    def open(cls, folder: Path) -> Self:
        """For the daemon: takes the lock, and creates the store if there is none."""
        path = folder / database.FILE_NAME
        with ExitStack() as held:
            held.enter_context(database.lock(folder))
            while (connection := database.open_to_read(path, alone=True)) is None:
                database.create(path)
            held.callback(connection.close)
            loading = held.enter_context(ExitStack())
            loading.enter_context(reading_ahead(path))
            store = cls(path, connection, held)
            store._held, store._loading = held.pop_all(), loading
        return store

    @classmethod
    def peek(cls, folder: Path) -> Self | None:
        """For reading beside a daemon that may be running."""
        path = folder / database.FILE_NAME
        if (connection := database.open_to_read(path, alone=False)) is None:
            return None
        return cls(path, connection, ExitStack())

    @contextmanager
    def reading(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, DamagedBlobError, json.JSONDecodeError) as error:
            raise database.damaged(self.path, error) from None

    def start_writing(self) -> None:
        self._loading.close()
        self._database.close()
        database.drop_from_cache(self.path)
        self._database = database.open_to_write(self.path)
        self.series.logs.database = self.alerts.database = self._database
        self.receipts.database = self.runs.database = self.alarms.database = self._database
        self.series.states.database = self._database

    def close(self) -> None:
        self._database.close()
        self._held.close()

    @property
    def instance(self) -> str:
        """Names this store, and with it the MQTT session and the alerts' numbers."""
        return str(self._meta["instance"])

    def recall(self, key: str) -> Any:
        return self._meta.get(key)

    def recall_all(self, prefix: str) -> dict[str, Any]:
        return {key: value for key, value in self._meta.items() if key.startswith(prefix)}

    def remember(self, key: str, value: object) -> None:
        """With the next commit. None deletes the key."""
        if self._meta.get(key) != value:
            self._meta[key] = self._new_meta[key] = value
            if value is None:
                del self._meta[key]

    def remember_now(self, key: str, value: object) -> None:
        """In a commit of its own, which writes a single page; or failing that, with the next."""
        self.remember(key, value)
        if key in self._new_meta:
            with suppress(sqlite3.Error):
                self._write_meta(key)
                del self._new_meta[key]

    def _write_meta(self, key: str) -> None:
        if (value := self._new_meta[key]) is None:
            self._database.execute("DELETE FROM meta WHERE key = ?", (key,))
        else:
            self._database.execute("REPLACE INTO meta VALUES (?, ?)", (key, json.dumps(value)))

    def keep_only(self, prefix: str, names: Container[str]) -> None:
        """Forget what is remembered under the prefix for any other name."""
        for key in self.recall_all(prefix):
            if key.removeprefix(prefix) not in names:
                self.remember(key, None)

    def finished(self, parameter: Parameter) -> list[Run]:
        with self.reading():
            return self.runs.of(parameter)

    @property
    def dirty(self) -> bool:
        waiting = (
            self.alerts.unwritten or self.alarms.unwritten or self._new_meta or self.runs.unwritten
        )
        return bool(waiting or self.series.dirty or self.receipts.dirty)

    def commit(self, now: float, keep: settings.Store) -> None:
        """All or nothing. After a StoreError everything is still here for the next attempt."""
        execute = self._database.execute
        try:
            execute("BEGIN IMMEDIATE")
            self.series.write(now, keep.readings)
            self.alerts.write(keep.alerts)
            self.alarms.write()
            self.receipts.write()
            for key in self._new_meta:
                self._write_meta(key)
            self.runs.write(keep.runs)
            execute("COMMIT")
        except (sqlite3.Error, DamagedBlobError) as error:
            with suppress(sqlite3.Error):
                self._database.rollback()
            with suppress(sqlite3.Error):  # on a full disk, the write-ahead log is room to be had
                execute("PRAGMA wal_checkpoint(TRUNCATE)")
            raise StoreError(f"cannot write to {self.path}: {error}") from None
        self.series.written()
        self.alerts.written()
        self.receipts.written()
        self.alarms.written()
        self._new_meta, self.runs.unwritten = {}, []

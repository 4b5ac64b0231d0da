"""Opens the database: the lock, the checks that come before any write, and the schema."""

import fcntl
import os
import sqlite3
from contextlib import closing, suppress
from pathlib import Path
from typing import IO

from monitord.errors import StoreError

FILE_NAME = "monitord.db"
FORMAT_VERSION = 2
CHECKED_WHOLE = 256 * 2**20
_APPLICATION_ID = int.from_bytes(b"MOND")

_FORMAT_1 = f"""
BEGIN;
CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;
CREATE TABLE series (
    id INTEGER PRIMARY KEY, asset TEXT NOT NULL, parameter TEXT NOT NULL, shape TEXT NOT NULL,
    width INTEGER NOT NULL, arrived REAL NOT NULL, filed INTEGER NOT NULL,
    filed_through INTEGER NOT NULL, dropped_through REAL
);
CREATE TABLE journal (id INTEGER PRIMARY KEY, arrived REAL NOT NULL, data BLOB NOT NULL);
CREATE TABLE chunks (
    series INTEGER NOT NULL, ordinal INTEGER NOT NULL, count INTEGER NOT NULL,
    earliest REAL NOT NULL, latest REAL NOT NULL, data BLOB NOT NULL,
    PRIMARY KEY (series, ordinal)
);
CREATE TABLE checkpoints (series INTEGER PRIMARY KEY, ordinal INTEGER NOT NULL, data BLOB NOT NULL);
CREATE TABLE runs (
    id INTEGER PRIMARY KEY, asset TEXT NOT NULL, parameter TEXT NOT NULL, shape TEXT NOT NULL,
    failed INTEGER NOT NULL, data BLOB NOT NULL
);
CREATE TABLE ended (
    id INTEGER PRIMARY KEY, asset TEXT NOT NULL, parameter TEXT NOT NULL, UNIQUE (asset, parameter)
);
CREATE TABLE alerts (id INTEGER PRIMARY KEY, subject TEXT NOT NULL, alert TEXT NOT NULL);
CREATE INDEX alerts_by_subject ON alerts (subject, id);
CREATE TABLE firing (subject TEXT PRIMARY KEY, id INTEGER NOT NULL, alert TEXT NOT NULL);
CREATE TABLE receipts (through INTEGER PRIMARY KEY, data BLOB NOT NULL);
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = 1;
COMMIT;
"""
_ADDED_IN_FORMAT_2 = (
    "states (id INTEGER PRIMARY KEY, series BLOB NOT NULL, data BLOB NOT NULL)",
    "signals (series INTEGER PRIMARY KEY, names TEXT NOT NULL)",
    "alarms (id INTEGER PRIMARY KEY, changes BLOB NOT NULL)",
)
_OLDEST_SQLITE = (3, 33)  # for sqlite_schema, and quick_check of one table


def damaged(path: Path, cause: object) -> StoreError:
    return StoreError(
        f"{path} is damaged ({cause}). It was left untouched: restore it from a backup, "
        "or move the directory aside to start afresh."
    )


def lock(folder: Path) -> IO[bytes]:
    """Held until the file is closed or the process ends, however it ends."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        file = (folder / "lock").open("ab")
    except OSError as error:
        raise StoreError(f"cannot use state_dir {folder}: {error.strerror}") from None
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        file.close()
        raise StoreError(
            f"state_dir {folder} is locked: another monitord is using it. Give each its own."
        ) from None
    return file


def open_to_read(path: Path, *, alone: bool) -> sqlite3.Connection | None:
    """A connection that changes nothing, on one consistent view; None if nothing is stored.

    With the lock held (`alone`), the file's pages are checked as well.
    """
    if sqlite3.sqlite_version_info < _OLDEST_SQLITE:
        raise StoreError(
            f"monitord needs SQLite 3.33 or later, and this Python has {sqlite3.sqlite_version}"
        )
    if not path.exists() or path.stat().st_size == 0:
        return None
    try:
        database = connect_to_read(path, alone=alone)
    except sqlite3.Error as error:
        raise StoreError(f"cannot open {path}: {error}") from None
    try:
        database.execute("BEGIN")
        if _check(database, path, thorough=alone):
            return database
    except BaseException:
        database.close()
        raise
    database.close()
    return None


def connect_to_read(path: Path, *, alone: bool) -> sqlite3.Connection:
    # Even a read-only connection would leave an empty write-ahead log behind, where none was.
    idle = alone and not path.with_name(path.name + "-wal").exists()
    uri = f"{path.absolute().as_uri()}?{'immutable=1' if idle else 'mode=ro'}"
    return sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False)


def _check(database: sqlite3.Connection, path: Path, *, thorough: bool) -> bool:
    """Whether it holds a store; raises if it holds anything but a sound one that we can read."""
    try:
        database.execute("PRAGMA temp_store = MEMORY")
        (owner,) = database.execute("PRAGMA application_id").fetchone()
        (version,) = database.execute("PRAGMA user_version").fetchone()
        (tables,) = database.execute("SELECT count(*) FROM sqlite_schema").fetchone()
        if (owner, version, tables) == (0, 0, 0):
            return False
        if owner != _APPLICATION_ID or version < 1:
            raise damaged(path, "it is not a monitord store")
        if version > FORMAT_VERSION:
            raise StoreError(
                f"{path} has format version {version}, from a newer monitord; this one reads up "
                f"to {FORMAT_VERSION}. It was left untouched: upgrade monitord."
            )
        for part in _parts_to_check(database, path) if thorough else ():
            if (found := database.execute(f"PRAGMA quick_check({part})").fetchone()[0]) != "ok":
                raise damaged(path, " ".join(found.split()))
        for table in _ADDED_IN_FORMAT_2 if version == 1 else ():
            database.execute(f"CREATE TEMP TABLE {table}")  # so that it reads as if migrated
    except sqlite3.OperationalError as error:
        raise StoreError(f"cannot read {path}: {error}") from None
    except (sqlite3.Error, UnicodeDecodeError) as error:
        raise damaged(path, error) from None
    return True


def _parts_to_check(database: sqlite3.Connection, path: Path) -> list[str]:
    """Arguments of `quick_check`: the whole, or else all but the bulk of a large file.

    Reading gigabytes after a reboot would leave the plant unwatched for minutes. Checkpoints and
    chunks carry checksums, which are checked when they are read.
    """
    if path.stat().st_size <= CHECKED_WHOLE:
        return ["1"]
    query = "SELECT name FROM sqlite_schema WHERE type = 'table'"
    tables = {name for (name,) in database.execute(query)} - {"chunks", "checkpoints"}
    return ["sqlite_schema", *(f'"{name}"' for name in sorted(tables))]


def create(path: Path) -> None:
    """In format 1, so that there is one way to each later format."""
    with closing(_connect_to_write(path)) as database:
        try:
            database.executescript(_FORMAT_1)
        except sqlite3.Error as error:
            raise StoreError(f"cannot create {path}: {error}") from None


def drop_from_cache(path: Path) -> None:
    """What a start has read is not needed again. This process must have no connection open.

    Linux reads ahead into pieces of up to 2 MB, and marks a whole piece dirty for one page.
    """
    with suppress(OSError, AttributeError), path.open("rb") as file:  # macOS lacks the call
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def open_to_write(path: Path) -> sqlite3.Connection:
    """It migrates an older format, in one transaction."""
    database = _connect_to_write(path)
    try:
        if database.execute("PRAGMA user_version").fetchone()[0] == 1:
            tables = "".join(f"CREATE TABLE {table};" for table in _ADDED_IN_FORMAT_2)
            database.executescript(f"BEGIN IMMEDIATE; {tables} PRAGMA user_version = 2; COMMIT;")
    except sqlite3.Error as error:
        database.close()
        raise StoreError(f"cannot write to {path}: {error}") from None
    return database


def _connect_to_write(path: Path) -> sqlite3.Connection:
    try:
        database = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
        database.execute("PRAGMA journal_mode = WAL")
        # A commit is followed by acknowledgements, so it has to survive a power cut too.
        database.execute("PRAGMA synchronous = FULL")
        # A page that changes many times within the log is copied to the file once.
        database.execute("PRAGMA wal_autocheckpoint = 4000")
        database.execute(f"PRAGMA journal_size_limit = {24 * 2**20}")
        database.execute("PRAGMA secure_delete = OFF")
    except sqlite3.Error as error:
        raise StoreError(f"cannot write to {path}: {error}") from None
    return database

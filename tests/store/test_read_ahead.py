import threading
from contextlib import closing

import pytest

from monitord.store import Store, database, read_ahead
from tests.store.test_formats import unpack


@pytest.mark.parametrize("version", [1, 2])
def test_it_reads_every_checkpoint_of_each_format(tmp_path, version):
    unpack(version, tmp_path)
    with closing(database.connect_to_read(tmp_path / "monitord.db", alone=True)) as opened:
        read, _ = opened.execute(read_ahead._QUERY, (256,)).fetchone()
        assert read == opened.execute("SELECT count(*) FROM checkpoints").fetchone()[0] > 0


@pytest.mark.parametrize("ending", ["start_writing", "close"])
def test_it_ends_with_the_load_however_much_is_left(tmp_path, monkeypatch, ending):
    endless = "WITH RECURSIVE n(i) AS (SELECT ? UNION ALL SELECT i FROM n) SELECT count(*) FROM n"
    monkeypatch.setattr(read_ahead, "_QUERY", endless)
    unpack(2, tmp_path)
    with closing(Store.open(tmp_path)) as store:
        (thread,) = (one for one in threading.enumerate() if one.name == "read-ahead")
        getattr(store, ending)()
        assert not thread.is_alive()

"""Notices with a time or an id."""

import json
import time
from unittest.mock import Mock

import pytest

from monitord.service import maintenance
from tests.daemon import fetch


@pytest.mark.parametrize(
    "written",
    [1773477000, 1773477000000, "1773477000", "2026-03-14T09:30:00+01:00", "2026-03-14 08:30"],
)
def test_a_time_is_read_in_its_usual_forms(written):
    payload = json.dumps({"event": "failed", "time": written}).encode()
    assert maintenance.from_message("a", payload).at == 1773477000


@pytest.mark.parametrize("written", ["soon", "01/02/2026", True, -1, [], "nan"])
def test_a_bad_time_fails_a_request_but_does_not_lose_a_message(written):
    payload = json.dumps({"asset": "a", "event": "failed", "time": written}).encode()
    with pytest.raises(ValueError, match="Unix time or an ISO 8601 date"):
        maintenance.from_request(payload)
    assert maintenance.from_message("a", payload)[:4] == ("a", None, "failed", None)


def test_utf_16_is_read_and_broken_json_is_named():
    assert maintenance.from_message("a", '{"event": "failed"}'.encode("utf-16")).event == "failed"
    with pytest.raises(ValueError, match="not valid JSON"):
        maintenance.from_message("a", b'{"event": "failed",}')


def engine_of(*assets):
    return Mock(series={(asset, "oil") for asset in assets}, maintain=Mock(return_value=True))


@pytest.mark.parametrize(
    ("packet_id", "resent", "resumed_at", "now", "repeated"),
    [
        (7, False, 1100, 1101, True),  # mosquitto, after a crash
        (7, True, 1100, 1101, True),
        (3, True, 1100, 1101, True),  # RabbitMQ
        (3, False, 1100, 1101, False),
        (7, False, 1100, 1400, False),  # long after the backlog, under an id that is free again
        (7, True, 900, 1001, False),  # on the connection that brought the first
        (7, True, 5000, 5001, False),
    ],
)
def test_a_bare_notice_is_a_repeat_only_in_a_backlog(packet_id, resent, resumed_at, now, repeated):
    store = Mock(recall=lambda key: None, receipts=())
    notices, notice = maintenance.Notices(store), maintenance.from_message("a/oil", b"replaced")
    notices.apply(notice, engine_of("a"), 1000, 7 << 32)
    notices.resumed_at = resumed_at
    assert notices.looks_repeated(notice, packet_id << 32, now, resent=resent) == repeated
    store.receipts = [7 << 32]  # the ids have only risen since, so a repeat would have the same
    assert not notices.looks_repeated(notice, 8 << 32, now, resent=resent)


def test_one_work_order_may_cover_several_units():
    notices, engine = maintenance.Notices(Mock(recall=lambda key: None)), engine_of("a", "b")
    for levels in ("a/oil", "b/oil", "a/oil"):
        notices.apply(maintenance.from_message(levels, b'{"event": "failed", "id": 1}'), engine, 0)
    assert [call.args[0][0] for call in engine.maintain.call_args_list] == ["a", "b"]


def test_a_notice_is_applied_once_and_never_to_a_later_unit(daemon, client):
    def ends_the_alert(**keys):
        client.publish("plant/t1/oil", {"ts": (now := time.time()), "temp": 90})
        running.record("t1", alert="critical", time=now)
        body = json.dumps({"asset": "t1", "event": "replaced", **keys}).encode()
        assert fetch(running.url + "/api/v1/maintenance", body, running.headers)[0] == 200
        return running.json("/api/v1/alerts") == []

    running = daemon(http='token = "t"')
    running.headers = {"Authorization": "Bearer t"}
    assert ends_the_alert(id=1)
    running.kill()
    running.start().ready()
    assert not ends_the_alert(id=1)
    assert not ends_the_alert(time=time.time() - 3600)
    assert ends_the_alert(id=2)
    assert ends_the_alert(time=time.time() + 3600)  # by a fast clock
    assert ends_the_alert(time=time.time())
    assert ends_the_alert()


def test_a_notice_over_http_does_not_overtake_the_readings_before_it(daemon, client):
    running = daemon(http='token = "t"')
    running.headers = {"Authorization": "Bearer t"}
    body = json.dumps({"asset": "t1", "event": "retired"}).encode()
    client.oil("t1", [60])
    client.publish("elsewhere", "by the answer to this, the broker has passed the reading on")
    assert fetch(running.url + "/api/v1/maintenance", body, running.headers)[0] == 200
    assert running.json("/api/v1/series") == []

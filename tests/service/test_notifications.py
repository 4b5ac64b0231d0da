"""Alertmanager and the webhook, and running more than one daemon."""

import contextlib
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.daemon import OIL, fetch
from tests.servers import Server, free_port, need, wait_for

OWN = 'labels = { team = "power" }\nrunbook = "https://wiki.example/oil"\n'


class Alertmanager(Server):
    def __init__(self, folder):
        port, config = free_port(), folder / "alertmanager.yml"
        config.write_text("route: {receiver: nobody}\nreceivers: [{name: nobody}]\n")
        flags = [f"--config.file={config}", f"--storage.path={folder / str(port)}"]
        flags += [f"--web.listen-address=127.0.0.1:{port}", "--cluster.listen-address="]
        super().__init__([need("prometheus-alertmanager"), *flags], port, folder / f"{port}.log")
        self.url = f"http://127.0.0.1:{port}"

    def active(self):
        return json.loads(fetch(self.url + "/api/v2/alerts")[1])

    def comes_to(self, *expected):
        """Wait until the active alerts are these (asset, severity) pairs."""

        def current():
            return sorted((a["labels"]["asset"], a["labels"]["severity"]) for a in self.active())

        wait_for(lambda: current() == list(expected), f"Alertmanager to have {expected}")
        return self.active()


@pytest.fixture
def replicas(tmp_path):
    with Alertmanager(tmp_path) as first, Alertmanager(tmp_path) as second:
        yield first, second


def receivers(*replicas, resend="1s"):
    urls = json.dumps([replica.url for replica in replicas])
    return f'[alertmanager]\nurls = {urls}\nresend = "{resend}"\n'


def test_every_replica_sees_an_alert_fire_escalate_and_resolve(daemon, client, replicas):
    first, second = replicas
    running = daemon(OIL + OWN + 'stale_after = "1s"\n' + receivers(*replicas, resend="1h"))
    client.oil("t1", [60])
    first.comes_to(("t1", "warning"))
    second.stop()
    client.oil("t1", [90], first=1)
    (alert,) = first.comes_to(("t1", "critical"))
    assert alert["labels"]["team"] == "power"
    assert alert["annotations"]["runbook_url"] == "https://wiki.example/oil"
    assert "t1/oil" in fetch(alert["generatorURL"])[1]
    dead = f"alertmanager {second.url}"
    wait_for(lambda: running.metric("monitord_notification_failures_total", receiver=dead))
    second.start().comes_to(("t1", "critical"))

    assert running.reload(OIL + OWN.replace("power", "grid") + receivers(*replicas, resend="1h"))
    client.oil("t1", [60] * 5, first=2)
    first.comes_to()
    second.comes_to()


def test_an_identical_pair_merges_its_alerts_and_survives_losing_one(daemon, client, replicas):
    manager = replicas[0]
    one, other = (daemon(OIL + receivers(manager), name=name) for name in ("one", "other"))
    client.oil("t1", [60, 90])
    for member in (one, other):
        receiver = f"alertmanager {manager.url}"
        wait_for(lambda m=member, r=receiver: m.metric("monitord_notifications_total", receiver=r))
    manager.comes_to(("t1", "critical"))
    one.kill()
    manager.kill()  # it forgets its alerts, so only the survivor's resending can restore them
    other.metric_reaches(1, "monitord_notification_backlog", receiver=receiver)
    manager.start().comes_to(("t1", "critical"))
    client.oil("t2", [60, 90])
    client.oil("t1", [60] * 5, first=2)
    manager.comes_to(("t2", "critical"))
    assert one.start().record("t1", readings=7, alert="ok")


@contextlib.contextmanager
def webhook(port, answer):
    """Yields the (headers, body) pairs for which `answer()` gave 200."""
    taken = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            status = answer()
            if status == 200:
                taken.append((self.headers, body))
            self.send_response(status)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", port), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,)).start()
        try:
            yield taken
        finally:
            server.shutdown()


def test_a_dead_webhook_gets_everything_in_order_after_a_restart(daemon, client):
    port = free_port()
    running = daemon(f'{OIL}[webhook]\nurl = "http://127.0.0.1:{port}/hush"\ntoken = "t0ken"')
    client.oil("t1", [60, 90, 60, 60, 60, 60])
    client.alert("t1/oil", level="ok")
    running.metric_reaches(2, "monitord_notification_backlog", receiver="webhook")
    running.kill()
    answers = iter([503, 200, 200, 400, 200])
    with webhook(port, lambda: next(answers)) as taken:
        running.start().metric_reaches(0, "monitord_notification_backlog", receiver="webhook")
        assert [body for _, body in taken] == client.alerts("t1/oil")[-2:]
        assert taken[0][0]["Authorization"] == "Bearer t0ken"
        for asset in ("refused", "next"):
            client.oil(asset, [90])
        wait_for(lambda: taken[-1][1]["asset"] == "next")
    assert running.metric("monitord_notifications_dropped_total", receiver="webhook") == 1
    assert "hush" not in running.log + running.get("/metrics")[1]


def test_a_hanging_webhook_holds_up_nothing(daemon, client):
    port, released = free_port(), threading.Event()
    with webhook(port, lambda: released.wait(60) and 200) as taken:
        try:
            running = daemon(f'{OIL}[webhook]\nurl = "http://127.0.0.1:{port}"')
            for asset in ("t1", "t2"):
                client.oil(asset, [90])
                client.alert(f"{asset}/oil", level="critical")
            assert running.metric("monitord_notification_backlog", receiver="webhook") == 2
        finally:
            released.set()
        wait_for(lambda: len(taken) >= 2)

"""TLS, passwords and the token."""

import base64
import ssl
import subprocess

import pytest

from tests.daemon import OIL, Client, fetch
from tests.servers import Mosquitto, need, wait_for

NOTICE = b'{"asset": "t1", "event": "replaced"}'


def certificate(folder, name):
    """A self-signed one for 127.0.0.1, which is its own authority."""
    cert, key = folder / f"{name}.pem", folder / f"{name}.key"
    options = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2"
    names = ["-subj", f"/CN={name}", "-addext", "subjectAltName=IP:127.0.0.1"]
    command = [need("openssl"), *options.split(), *names, "-out", cert, "-keyout", key]
    subprocess.run(command, check=True, capture_output=True)
    return cert, key


def test_mqtt_with_tls_a_client_certificate_and_a_password(daemon, tmp_path):
    (server, server_key), (own, own_key) = (certificate(tmp_path, n) for n in ("broker", "own"))
    users, password = tmp_path / "users", tmp_path / "password"
    subprocess.run([need("mosquitto_passwd"), "-c", "-b", users, "plant", "s3cret!"], check=True)
    settings = f"cafile {own}\ncertfile {server}\nkeyfile {server_key}\nrequire_certificate true\n"
    keys = f'cert_file = "{own}"\nkey_file = "{own_key}"\n'
    keys += f'username = "plant"\npassword_file = "{password}"\n'

    def prepare(client):
        client.tls_set(server, own, own_key)
        client.username_pw_set("plant", "s3cret!")

    with Mosquitto(tmp_path, f"{settings}password_file {users}") as broker:
        password.write_text("wr0ng!\n")
        url = broker.url.replace("mqtt:", "mqtts:")
        running = daemon(url=url, mqtt=keys, wait=False)
        wait_for(lambda: "certificate verify failed" in running.log)
        assert running.reload(OIL, mqtt=f'{keys}ca_file = "{server}"')
        wait_for(lambda: "Not authorized" in running.log)
        password.write_text("s3cret!\n")
        running.ready()
        with Client(broker.port, prepare) as client:
            client.oil("t1", [60] * 800 + [90])
            client.alert("t1/oil", cause="limit")
        assert running.record("t1", state="breached")["readings"] == 801
        for text in (running.log, running.get("/")[1], running.get("/metrics")[1]):
            assert "s3cret" not in text
            assert "wr0ng" not in text


def test_without_a_token_nothing_can_be_changed(daemon, client, mosquitto):
    running = daemon(url=mosquitto.url.replace("//", "//anyone:hunter2@"))
    client.oil("t1", [60])
    running.record("t1")
    for headers in ({}, {"Authorization": "Bearer "}, {"Authorization": "Bearer None"}):
        assert fetch(running.url + "/api/v1/maintenance", NOTICE, headers)[0] == 403
    assert running.record("t1")["value"] == 60
    assert "hunter2" not in running.log + running.get("/")[1]


def test_the_token_guards_all_but_health(daemon):
    running = daemon(env={"MONITORD_HTTP__TOKEN": "t0ken"})
    bearer = {"Authorization": "Bearer t0ken"}
    password = {"Authorization": "Basic " + base64.b64encode(b"any:t0ken").decode()}
    for path in ("/", "/metrics", "/api/v1/series", "/api/v1/systems", "/api/v1/alerts"):
        for wrong in ("", "Bearer t0ke", "Bearer é", "Basic !", "Token t0ken"):
            assert fetch(running.url + path, headers={"Authorization": wrong})[0] == 401
        for right in (bearer, password):
            assert fetch(running.url + path, headers=right)[0] == 200
    assert running.get("/-/healthy")[0] == 200
    change = running.url + "/api/v1/maintenance"
    assert fetch(change, NOTICE, password)[0] == 401
    assert fetch(change, NOTICE, bearer)[0] == 404
    for bad in (b"{", b"[]", b'{"asset": 1, "event": "failed"}', b'{"asset": "t1"}'):
        assert fetch(change, bad, bearer)[0] == 400
    assert "t0ken" not in running.log


def test_https_takes_up_a_renewed_certificate_at_a_reload(daemon, tmp_path):
    cert, key = certificate(tmp_path, "web")
    keys = f'cert_file = "{cert}"\nkey_file = "{key}"'
    running = daemon(http=keys, wait=False)
    url, old = (
        f"https://127.0.0.1:{running.port}/-/healthy",
        ssl.create_default_context(cafile=cert),
    )
    assert fetch(url, context=old)[0] == 200
    certificate(tmp_path, "web")
    assert running.reload(OIL, http=keys)
    assert fetch(url, context=ssl.create_default_context(cafile=cert))[0] == 200
    with pytest.raises(OSError, match="certificate verify failed"):
        fetch(url, context=old)

"""The daemon's main job, through a real mosquitto."""

import json
import subprocess
import time

import pytest

from tests.daemon import MONITORD, OIL, START, Client, calm, heating
from tests.servers import wait_for


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_a_heating_part_is_learned_forecast_and_alerted_before_its_limit(daemon, client, protocol):
    running = daemon(mqtt=f'protocol = "{protocol}"')
    assert f"(MQTT {protocol})" in running.log
    assert running.metric("monitord_mqtt_connected") == 1

    values = calm(800)
    client.oil("t1", values[:5])
    learning = running.record("t1", readings=5)
    assert (learning["state"], learning["failsafe"]) == ("learning", [])
    assert learning["residual_life"] is None
    assert running.metric("monitord_failsafe_probability") is None

    client.oil("t1", values[5:], first=5)
    record = running.record("t1", readings=800, state="forecasting", alert="ok")
    assert (record["time"], record["value"]) == (START + 799 * 60, values[-1])
    assert running.metric("monitord_failsafe_probability", asset="t1", horizon="10m") > 0.99
    assert running.metric("monitord_expected_value", horizon="10m") == pytest.approx(60, abs=2)
    assert running.metric("monitord_readings_total", parameter="oil") == 800

    client.oil("t1", heating(), first=800)
    alert = client.alert("t1/oil", level="critical", cause="probability")
    assert alert["value"] < 85
    assert "chance of reaching its upper limit of 85 within 10 minutes" in alert["message"]
    assert alert["message"] in running.log
    assert running.metric("monitord_alert_level", asset="t1") == 2
    assert [firing["asset"] for firing in running.json("/api/v1/alerts")] == ["t1"]

    client.oil("t1", [86], first=840)
    client.alert("t1/oil", level="critical", cause="limit")
    assert running.record("t1", state="breached")["failsafe"][0]["probability"] == 0

    client.oil("t1", calm(300, seed=1), first=841)
    client.alert("t1/oil", level="ok")
    assert running.stop() == 0


def test_the_daemon_and_the_forecast_command_give_the_same_numbers(daemon, client, tmp_path):
    running = daemon(OIL.replace("85", "63"))
    values = [*calm(600), 61.0]
    for first in range(0, len(values), 100):  # so that it estimates along the way
        client.oil("t1", values[first : first + 100], first)
        live = running.record("t1", readings=min(first + 100, len(values)))
    table = tmp_path / "readings.csv"
    rows = [f"t1,{START + 60 * n},{value}\n" for n, value in enumerate(values)]
    table.write_text("asset,time,oil\n" + "".join(rows))
    command = [*MONITORD, "forecast", "--config", running.config, table, "--json"]
    offline = json.loads(subprocess.check_output(command))
    assert 0 < offline["failsafe"][0]["probability"] < 1
    for key in ("time", "value", "method", "failsafe", "residual_life"):
        assert live[key] == offline[key]


def test_a_silent_series_loses_its_gauges_and_says_so(daemon, client):
    running = daemon(OIL + 'stale_after = "2s"')
    client.oil("t1", calm(600))
    client.alert("t1/oil", level="warning", cause="stale")
    record = running.record("t1", state="stale")
    assert (record["failsafe"], record["residual_life"]) == ([], None)
    assert running.metric("monitord_failsafe_probability") is None
    assert running.metric("monitord_stale", asset="t1") == 1
    client.oil("t1", [60], first=600)
    wait_for(lambda: [alert["level"] for alert in client.alerts("t1/oil")][:2] == ["warning", "ok"])


def test_one_message_feeds_several_parameters_and_rejections_are_counted(daemon, client):
    second = OIL.replace('"oil"', '"level"').replace('"temp"', '"tank.level"')
    running = daemon(OIL + second + "[limits]\npayload_bytes = 1000\nseries = 2")
    client.publish(
        "plant/t1/oil",
        {"ts": START, "temp": 60, "tank": {"level": 3}},
        {"ts": START + 60, "temp": "unavailable", "tank": {"level": 4}},
        {"ts": START + 60, "temp": None, "tank": {"level": 4}},
        "x" * 3_000_000,
        {"ts": time.time() + 86400, "temp": 60},
    )
    client.oil("t2", [60])
    client.oil("t1", [61], first=5)
    running.record("t1", readings=2, value=61)
    running.record("t1", "level", readings=2, value=4)
    for parameter, reason, count in [
        ("oil", "unavailable", 2),
        ("level", "duplicate", 1),
        ("oil", "too_large", 1),
        ("oil", "future", 1),
        ("oil", "too_many_series", 1),
    ]:
        assert (
            running.metric("monitord_rejected_total", parameter=parameter, reason=reason) == count
        )
    assert running.log.count("(unavailable)") == 1


def test_undated_readings_are_distinct_but_a_retained_one_is_not_fresh(daemon, client):
    client.publish("plant/old/oil", "70", retain=True)
    running = daemon(OIL.replace('value = "temp"\ntime = "ts"\n', ""))
    client.publish("plant/t1/oil", *["60"] * 200)
    client.publish("plant/t1/oil", *["60"] * 200, qos=0)
    running.record("t1", readings=400)
    assert len(running.json("/api/v1/series")) == 1
    assert running.metric("monitord_rejected_total", reason="retained") == 1


def test_names_stay_text_and_alerts_are_retained_and_never_read_back(daemon, client, mosquitto):
    running = daemon(OIL.replace("plant/{asset}/oil", "{site}/{asset}/#"))
    name = "a\"b\\ <script>é%'); DROP TABLE series;--"
    client.publish(f"north/{name}/oil", {"ts": START, "temp": 90})
    subject = f"north%2F{name.replace('%', '%25')}/oil"
    alert = client.alert(subject, level="critical", asset=f"north/{name}")
    assert running.metric("monitord_value", asset=f"north/{name}") == 90
    for path in ("/", alert["url"].removeprefix(running.url)):
        status, page = running.get(path)
        assert (status, "&lt;script&gt;é" in page, "<script>é" in page) == (200, True, False)
    running.metric_reaches(2, "monitord_messages_total")
    assert running.metric("monitord_rejected_total") is None
    with Client(mosquitto.port) as latecomer:
        assert latecomer.alert(subject) == alert


def test_redundant_pumps_are_quiet_when_one_degrades_and_alert_when_both_do(daemon, client):
    system = '[[system]]\nname = "cooling"\nneeds = "any"\nparts = ["a/oil", "b/oil"]\n'
    running = daemon(OIL + system + 'horizons = ["10m"]\nhold = "0s"')

    def cooling():
        return next(iter(running.json("/api/v1/systems")), None)

    assert wait_for(cooling)["failsafe"] == [
        {"horizon": 600, "probability": None, "low": 0, "high": 1}
    ]
    for seed, pump in enumerate("ab"):
        client.oil(pump, calm(800, seed))
        running.record(pump, readings=800)
    client.oil("a", heating(), first=800)
    client.alert("a/oil", level="critical")
    running.record("a", readings=840)
    wait_for(lambda: min(part["probability"] or 0 for part in cooling()["ranking"]) < 0.8)
    assert running.metric("monitord_system_failsafe_probability", horizon="10m") > 0.98
    assert client.alerts("cooling") == []

    client.oil("b", heating(seed=1), first=800)
    assert "System cooling" in client.alert("cooling", level="critical")["message"]
    assert running.metric("monitord_system_alert_level", system="cooling") == 2
    running.record("b", readings=840)
    command = [*MONITORD, "assess", "--config", running.config, "--json"]
    (assessed,) = json.loads(subprocess.check_output(command))["systems"]
    assert assessed["failsafe"][0]["probability"] < 0.8
    wait_for(lambda: cooling()["failsafe"] == assessed["failsafe"], "assess to agree")


def test_an_excursion_within_the_reserve_is_counted_but_is_no_failure(daemon, client):
    running = daemon(OIL + 'reserve = "5m"')
    client.oil("t1", [60, 90, 90, 60, 60, 90, 90, 90, 90, 60])
    excursions = running.record("t1", readings=10, alert="ok")["excursions"]
    assert (excursions["count"], excursions["mean"], excursions["variance"]) == (2, 180, 3600)
    # Cantelli's inequality, for a reserve two standard deviations above the mean.
    assert excursions["bounds"]["failure_chance"]["high"] == pytest.approx(0.2)
    client.oil("t1", [90] * 6, first=10)
    assert "5 minutes of reserve" in client.alert("t1/oil", cause="limit")["message"]

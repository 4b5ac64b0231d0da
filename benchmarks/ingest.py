"""CPU for one QoS 1 JSON message over 1,000 warmed-up series, beside two that store nothing."""

import argparse
import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.fleet import Fleet
from benchmarks.load import BROKER, Devices, cpu_seconds, daemon_of, sample
from tests.daemon import fetch
from tests.servers import Mosquitto, Server, free_port, wait_for

_SERIES = 1000
_LOADS = {"flood": (260, 1e9, 500), "2,000 a second": (20, 2000, 1)}  # turns, rate, group
_TURNS = sum(turns for turns, _, _ in _LOADS.values())


def _settled(pid: int) -> float:
    """The process's CPU time, once it has worked off its backlog."""
    before, now = -1.0, cpu_seconds(pid)
    while now - before > 0.03:
        time.sleep(0.5)
        before, now = now, cpu_seconds(pid)
    return now


def _costs(pid: int, port: int, fleet: Fleet) -> list[float]:
    devices, first, costs = Devices(port), 0, []
    for turns, rate, group in _LOADS.values():
        messages = [fleet.message(n, first + turn) for turn in range(turns) for n in range(_SERIES)]
        before, first = _settled(pid), first + turns
        devices.pace(messages, rate, group)
        costs.append((_settled(pid) - before) / len(messages) * 1e6)
    return costs


def _monitord(folder: Path, broker: Mosquitto, fleet: Fleet) -> list[float]:
    daemon = daemon_of(folder / "monitord", broker.url, "1h")  # estimates are measured apart
    fleet.store_in(daemon, range(_SERIES))
    with daemon:
        before = sample(daemon.ready().get("/metrics")[1], "monitord_readings_total")
        costs = _costs(daemon.process.pid, broker.port, fleet)
        taken = sample(daemon.get("/metrics")[1], "monitord_readings_total") - before
    assert taken == _TURNS * _SERIES, taken
    return costs


def _bare(folder: Path, broker: Mosquitto, fleet: Fleet) -> list[float]:
    command = [sys.executable, "-m", "benchmarks.bare_loop", str(broker.port)]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as loop:
        try:
            assert loop.stdout
            assert loop.stdout.readline()
            return _costs(loop.pid, broker.port, fleet)
        finally:
            loop.kill()


def _exporter(folder: Path, broker: Mosquitto, fleet: Fleet) -> list[float]:
    port, config = free_port(), folder / "exporter.yaml"
    mqtt = {"server": f"tcp://127.0.0.1:{broker.port}", "topic_path": "plant/+", "qos": 1}
    metric = {"prom_name": "temp", "mqtt_name": "temp", "help": "temp", "type": "gauge"}
    config.write_text(json.dumps({"mqtt": mqtt, "metrics": [metric]}))
    flags = ["-config", str(config), "-listen-address", "127.0.0.1", "-listen-port", str(port)]
    with Server(["prometheus-mqtt-exporter", *flags], port, folder / "exporter.log") as exporter:
        wait_for(lambda: "Will subscribe" in exporter.log)
        costs = _costs(exporter.process.pid, broker.port, fleet)
        assert fetch(f"http://127.0.0.1:{port}/metrics")[1].count("\ntemp{") == _SERIES
    return costs


def run(folder: Path, options: argparse.Namespace) -> None:
    fleet, runners = Fleet(_TURNS), {"monitord": _monitord, "bare aiomqtt": _bare}
    if shutil.which("prometheus-mqtt-exporter"):
        runners["mqtt2prometheus"] = _exporter
    else:
        print("mqtt2prometheus is left out: install Debian's prometheus-mqtt-exporter")
    costs = {}
    for name, runner in runners.items():
        with Mosquitto(folder, BROKER) as broker:
            costs[name] = runner(folder, broker, fleet)
    for column, load in enumerate(_LOADS):
        ours = costs["monitord"][column]
        told = (
            f"{name} {own[column]:.1f} us ({ours / own[column]:.2f})" for name, own in costs.items()
        )
        print(f"{load}, with monitord's ratio to each: {'; '.join(told)}")

"""Many warmed-up series, each with a reading every 10 s, while it is scraped and probed."""

import argparse
import shutil
import threading
import time
from pathlib import Path

from benchmarks.load import (
    BROKER,
    STEP,
    Devices,
    Fleet,
    cpu_seconds,
    daemon_of,
    disk_megabytes,
    megabytes,
    sample,
)
from tests.daemon import Daemon
from tests.servers import Mosquitto, wait_for

_TURNS = 9
_SCRAPE_EVERY = 7.0  # out of step with the readings, so that it sees every phase of the lag


def _timed(daemon: Daemon, path: str) -> tuple[float, str]:
    start = time.monotonic()
    status, text = daemon.get(path)
    assert status == 200, text
    return time.monotonic() - start, text


def _measure(folder: Path, broker: Mosquitto, size: int) -> str:
    daemon, fleet = daemon_of(folder, broker.url, "10s"), Fleet(size, _TURNS)
    fleet.store_in(daemon)
    messages = [fleet.message(n, turn) for turn in range(_TURNS) for n in range(size)]
    started = time.monotonic()
    with daemon:
        pid = daemon.ready().process.pid
        ready = time.monotonic() - started
        wait_for(lambda: sample(daemon.get("/metrics")[1], "monitord_estimates_total") >= size)
        time.sleep(STEP)
        flow = threading.Thread(
            target=Devices(broker.port).pace, args=(messages, size / STEP, max(1, size // 1000))
        )
        probes, scrapes, lags = [], [], []

        def probe() -> None:
            while flow.is_alive():
                probes.append(_timed(daemon, "/-/healthy")[0])
                time.sleep(0.1)

        cpu, started = cpu_seconds(pid), time.monotonic()
        flow.start()
        threading.Thread(target=probe).start()
        while flow.is_alive():
            flow.join(_SCRAPE_EVERY)
            took, text = _timed(daemon, "/metrics")
            scrapes.append(took)
            lags.append(sample(text, "monitord_estimate_lag_seconds"))
        cores = (cpu_seconds(pid) - cpu) / (time.monotonic() - started)
        time.sleep(3)
        text, page = daemon.get("/metrics")[1], _timed(daemon, "/")[0]
        estimated = (sample(text, "monitord_estimates_total") - size) / len(messages)
        assert sample(text, "monitord_faults_total") == 0
        assert sample(text, "monitord_messages_total") == len(messages)
        return (
            f"{size:,} series: {cores:.2f} cores, {megabytes(pid, 'VmHWM'):,.0f} MB, "
            f"{disk_megabytes(daemon):,.0f} MB on disk; {estimated:.1%} of readings estimated, "
            f"worst lag {max(lags):.2f} s, scrape {max(scrapes):.2f} s, "
            f"health {max(probes) * 1e3:.0f} ms; overview {page:.2f} s; ready in {ready:.1f} s"
        )


def run(folder: Path, options: argparse.Namespace) -> None:
    for size in options.series:
        with Mosquitto(folder, BROKER) as broker:
            print(_measure(folder / "daemon", broker, size), flush=True)
        shutil.rmtree(folder / "daemon")

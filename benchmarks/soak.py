"""A week of simulated readings in minutes: memory, disk and CPU should level off."""

import argparse
from pathlib import Path

from benchmarks.load import (
    BROKER,
    STEP,
    Devices,
    cpu_seconds,
    daemon_of,
    disk_megabytes,
    megabytes,
    sample,
    signal,
)
from tests.daemon import START
from tests.servers import Mosquitto, wait_for

_SERIES, _DAYS, _DAY = 50, 7, 86400 // STEP


def run(folder: Path, options: argparse.Namespace) -> None:
    values = [signal(series, _DAYS * _DAY) for series in range(_SERIES)]
    # Retention of readings is the default; that of alerts is cut, to be reached in a week.
    with (
        Mosquitto(folder, BROKER) as broker,
        daemon_of(folder / "daemon", broker.url, "1s", "[store]\nalerts = 500") as daemon,
    ):
        pid, devices = daemon.ready().process.pid, Devices(broker.port)
        for day in range(1, _DAYS + 1):
            messages = [
                (f"plant/a{series}", b'{"ts":%d,"temp":%r}' % (START + n * STEP, own[n]))
                for n in range((day - 1) * _DAY, day * _DAY)
                for series, own in enumerate(values)
            ]
            cpu, total = cpu_seconds(pid), day * len(messages)
            devices.pace(messages, 15_000, 250)
            wait_for(
                lambda total=total: (
                    sample(daemon.get("/metrics")[1], "monitord_readings_total") == total
                ),
                seconds=300,
            )
            print(
                f"day {day}: {total:,} readings, {megabytes(pid):.0f} MB, "
                f"{disk_megabytes(daemon):.0f} MB on disk, {cpu_seconds(pid) - cpu:.1f} s of CPU",
                flush=True,
            )

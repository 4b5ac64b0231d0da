"""Runs the broker, the plant and the daemon together, all on loopback."""

import asyncio
import logging
import socket
import time
from importlib.resources import files
from pathlib import Path

from amqtt.broker import Broker

from monitord.config import Config, load_config
from monitord.demo.plant import Plant
from monitord.service.broker import make_client
from monitord.service.daemon import serve
from monitord.service.logs import configure_logging
from monitord.service.tasks import end

log = logging.getLogger(__name__)


def _port(preferred: int) -> int:
    """That port if it is free, and otherwise any."""
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", preferred))
        except OSError:
            probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


async def run_demo(folder: Path, http_port: int) -> None:
    address, path = f"127.0.0.1:{_port(0)}", folder / "demo.toml"
    path.write_text(
        (files("monitord.demo") / "demo.toml").read_text("utf-8")
        + f'[mqtt]\nurl = "mqtt://{address}"\nprotocol = "3.1.1"\n'
        + f'[http]\nlisten = "127.0.0.1:{_port(http_port)}"\n'
    )
    config, plant = load_config(path), Plant(int(time.time()))
    plant.write_history(folder)
    configure_logging(config.log)
    for name in ("amqtt", "transitions"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    broker = Broker(
        {
            "listeners": {"default": {"type": "tcp", "bind": address}},
            "plugins": {
                "amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}
            },
        }
    )
    await broker.start()
    log.info("this plant is simulated; the first alert comes within a minute; Ctrl-C stops it")
    devices = asyncio.create_task(_publish(config, plant, broker))
    try:
        await serve(config, lambda: load_config(path))
    finally:
        await end([devices])
        await broker.shutdown()


async def _publish(config: Config, plant: Plant, broker: Broker) -> None:
    while len(broker.subscriptions) <= len(config.parameter):  # maintenance is the last one
        await asyncio.sleep(0.1)
    async with make_client(config.mqtt, identifier="plant") as client:
        began = time.monotonic()
        for tick, publications in enumerate(plant.ticks(), 1):
            for topic, payload in publications:
                await client.publish(topic, payload, qos=1)
            await asyncio.sleep(began + tick - time.monotonic())

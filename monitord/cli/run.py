"""`monitord run`: the daemon."""

import asyncio
import signal
from functools import partial
from pathlib import Path

import click

from monitord.cli.options import config_path_option
from monitord.config import load_config
from monitord.service.logs import configure_logging


@click.command()
@config_path_option
def run(path: Path) -> None:
    """Watch the configured parameters, publish gauges and raise alerts.

    SIGHUP reloads the configuration, and SIGTERM stops cleanly.

    \b
    Examples:
      monitord run --config config.toml
      MONITORD_MQTT__URL=mqtts://broker:8883 monitord run --config config.toml
      MONITORD_LOG__FORMAT=json monitord run --config config.toml
    """
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # it would kill us during the slow import
    from monitord.service.daemon import serve

    config = load_config(path)
    configure_logging(config.log)
    asyncio.run(serve(config, partial(load_config, path)))

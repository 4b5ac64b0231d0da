"""`monitord demo`: the daemon, an embedded broker and a simulated plant."""

import asyncio
import os
import tempfile
from importlib.util import find_spec
from pathlib import Path

import click

from monitord.errors import UnavailableError


@click.command()
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=9863,
    show_default=True,
    help="The status page's port on 127.0.0.1. If it is taken, another is chosen.",
)
def demo(port: int) -> None:
    """Watch a simulated plant; there is nothing to configure.

    Two pumps overheat, three bearings wear out, and a cooling system depends on the pumps.
    Everything stays on loopback, and nothing is kept afterwards.

    \b
    Examples:
      monitord demo
      monitord demo --port 8000
    """
    if find_spec("amqtt") is None:
        raise UnavailableError(
            'the demo needs its embedded broker: in the checkout, run pip install ".[demo]"'
        )
    from monitord.compiled import load_all
    from monitord.demo.stage import run_demo

    load_all()  # or the plant's first fault would be over by the first forecast
    # Settings meant for a real daemon must not point this one at a real store or a real pager.
    for name in list(os.environ):
        if name.upper().startswith("MONITORD_") or name == "STATE_DIRECTORY":
            del os.environ[name]
    with tempfile.TemporaryDirectory(prefix="monitord-demo-") as folder:
        asyncio.run(run_demo(Path(folder), port))

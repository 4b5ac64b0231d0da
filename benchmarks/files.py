"""`forecast` and `backtest` on a simulated file, and on one ten times as long."""

import argparse
import os
import subprocess
from pathlib import Path

from benchmarks.load import PARAMETER, STEP, signal
from tests.daemon import MONITORD, START

_ROWS = 17_000


def run(folder: Path, options: argparse.Namespace) -> None:
    config, table = folder / "config.toml", folder / "readings.csv"
    config.write_text(PARAMETER)
    for command in ("forecast", "backtest"):
        costs = []
        for count in (_ROWS, 10 * _ROWS):
            rows = (f"{START + n * STEP},{value}\n" for n, value in enumerate(signal(0, count)))
            table.write_text("time,oil\n" + "".join(rows))
            before = sum(os.times()[2:4])
            call = [
                *MONITORD,
                command,
                "--config",
                str(config),
                str(table),
                "--json",
                "--every",
                "6",
            ]
            subprocess.run(call, check=True, stdout=subprocess.DEVNULL)
            costs.append(sum(os.times()[2:4]) - before)
        print(
            f"{command}: {costs[0]:.1f} s for {_ROWS:,} rows, {costs[1]:.1f} s for ten times "
            f"as many; ratio {costs[1] / costs[0]:.1f}",
            flush=True,
        )

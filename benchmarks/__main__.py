import argparse
import importlib
import os
import platform
import tempfile
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # as in the daemon, and the same for the peers

SUITES = ("numerics", "ingest", "scale", "soak", "files", "accuracy")

parser = argparse.ArgumentParser(prog="./start bench", description="Measure monitord, on Linux.")
parser.add_argument("suites", nargs="*", help=f"any of {', '.join(SUITES)}; by default all")
parser.add_argument("--data", type=Path, help="the folder of recordings, for accuracy")
parser.add_argument("--series", type=int, nargs="+", default=[1000, 3000, 10_000], help="for scale")
parser.add_argument(
    "--shards", type=int, default=1, help="for scale: daemons that split the series"
)
options = parser.parse_args()
if unknown := set(options.suites) - set(SUITES):
    parser.error(f"there is no suite {', '.join(sorted(unknown))}")

print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
for suite in options.suites or SUITES:
    print(f"\n== {suite}", flush=True)
    with tempfile.TemporaryDirectory(prefix="monitord-bench-") as folder:
        importlib.import_module(f"benchmarks.{suite}").run(Path(folder), options)

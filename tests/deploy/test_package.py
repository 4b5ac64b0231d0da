"""The built wheel, away from the checkout."""

import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

from hatchling.builders.wheel import WheelBuilder

from tests.daemon import MONITORD, fetch
from tests.servers import Server, free_port, wait_for

ROOT = Path(__file__).parents[2]


def test_the_demo_runs_from_the_wheel_and_alerts(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
    away = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}}
    where = [sys.executable, "-c", "import monitord; print(monitord.__file__)"]
    assert subprocess.check_output(where, text=True, **away).startswith(str(tmp_path))

    port = free_port()
    url = f"http://127.0.0.1:{port}"
    with Server([*MONITORD, "demo", "--port", str(port)], port, tmp_path / "log", **away) as demo:
        wait_for(lambda: "the chance of reaching" in demo.log, "an alert", seconds=90)
        records = json.loads(fetch(url + "/api/v1/series")[1])
        assert {record["parameter"] for record in records} == {"temperature", "vibration"}
        assert {record["state"] for record in records} == {"forecasting"}
        for page in ("/", "/series?asset=fan-1&parameter=vibration", "/system?name=cooling"):
            assert fetch(url + page)[0] == 200
        assert demo.stop() == 0
        assert "Traceback" not in demo.log

"""Compiled code is kept for the next start, and a cache that is of no use does no harm."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import monitord
from monitord.forecast.fluctuating import features
from monitord.forecast.fluctuating.scales import UNSCALED

PROGRAM = """
from monitord.forecast.sample import scaled
print(scaled(2.0), sum(scaled._compiled.stats.cache_hits.values()))
"""
SAMPLE = """
from monitord.compiled import kernel
from monitord.forecast.priors import FACTOR

@kernel
def scaled(value: float) -> float:
    return FACTOR * value
"""


@pytest.fixture
def start(tmp_path):
    """Runs a package of one kernel, and gives its result and how often the cache served."""
    (forecast := tmp_path / "monitord" / "forecast").mkdir(parents=True)
    shutil.copy(Path(monitord.__file__).with_name("compiled.py"), forecast.parent)
    (forecast.parent / "__init__.py").touch()
    (forecast / "sample.py").write_text(SAMPLE)

    def run(factor=3):
        (forecast / "priors.py").write_text(f"FACTOR = {factor}")
        env = os.environ | {"NUMBA_CACHE_DIR": "", "CACHE_DIRECTORY": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", PROGRAM]
        return subprocess.check_output(command, cwd=tmp_path, env=env, text=True).split()

    return run


def test_code_is_kept_until_a_prior_changes_or_a_power_cut_empties_its_files(start, tmp_path):
    assert [start(), start(), start(factor=5)] == [["6.0", "0"], ["6.0", "1"], ["10.0", "0"]]
    (file,) = (tmp_path / "cache").rglob("*.nbc")
    file.write_bytes(b"")
    assert start(factor=5) == ["10.0", "0"]
    assert not file.exists()


def test_no_code_is_kept_where_others_can_write(start, tmp_path):
    (shared := tmp_path / "cache" / "monitord").mkdir(parents=True)
    shared.chmod(0o777)
    assert start() == ["6.0", "0"]
    assert not list(shared.iterdir())
    assert list((tmp_path / "monitord" / "__pycache__").rglob("*.nbc"))


def test_a_wrong_index_is_an_error_and_no_crash():
    signals = UNSCALED, np.zeros((1, 9)), np.zeros((1, 9)), np.ones(1)
    with pytest.raises(IndexError):
        features.terms(8, 2, *features.memories(8), *signals, np.empty((0, 1, 2)), np.array([99]))

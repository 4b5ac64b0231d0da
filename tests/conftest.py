import os
from importlib import import_module

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests run side by side

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")

pytest_plugins = ["tests.servers", "tests.daemon"]


def pytest_configure():
    """Compile before the workers start, so that it is done once and no test waits for it."""
    compiled = import_module("monitord.compiled")
    compiled.CHECK_TYPES = True
    if "PYTEST_XDIST_WORKER" not in os.environ:
        compiled.load_all()


@pytest.fixture
def rig(tmp_path_factory):
    """Makes rigs, each with a store of its own."""
    from tests.engine.rig import Rig

    made = []

    def make(**keys):
        made.append(Rig(tmp_path_factory.mktemp("state"), **keys))
        return made[-1]

    yield make
    for one in made:
        one.store.close()

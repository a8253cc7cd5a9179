import itertools
import os
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

from mizzle_post import Run

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    slow = tuple(Path(__file__).with_name("slow.txt").read_text().splitlines())
    for item in items:
        if item.nodeid.removeprefix("tests/").startswith(slow):
            item.add_marker("slow")


@pytest.fixture
def make(tmp_path):
    """make(sample, **changes): a fresh run directory. The folders in setups/ count as samples."""
    numbers, own = itertools.count(), {path.name: path for path in Path(__file__).with_name("setups").iterdir()}
    return lambda source, **changes: Run.copy(own.get(source, source), tmp_path / f"run{next(numbers)}", **changes)


@pytest.fixture
def grow(make):
    """grow(sample, **changes): run it, and read its growth times."""
    return lambda source, **changes: make(source, **changes).run().growth()

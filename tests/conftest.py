import os

# Before NumPy loads: the tests already run on every core
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

from relframe.design.task import DESIGN_METHODS
from relframe.optimizers.search import OPTIMIZERS
from relframe.reliability import METHODS

# The same examples on every run, and no timing
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _registries_restored():
    before = [(registry, dict(registry)) for registry in (METHODS, OPTIMIZERS, DESIGN_METHODS)]
    yield
    for registry, entries in before:
        registry.clear()
        registry.update(entries)

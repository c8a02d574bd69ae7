import gc
import os
from importlib.metadata import version
from pathlib import Path

import pytest
from support import DESIGN, TYPE2

import bayespred as bp
from bayespred.kernels.native import library

os.environ.setdefault("MPLBACKEND", "Agg")
gc.set_threshold(100_000)  # each full collection looks through every program that JAX has kept
# Most of the tests' time is compilation, which this halves. Newer versions do not know the flag.
if tuple(map(int, version("jaxlib").split(".")[:2])) <= (0, 10):
    os.environ["XLA_FLAGS"] = f"--xla_cpu_use_fusion_emitters=false {os.getenv('XLA_FLAGS', '')}"


@pytest.fixture(scope="session")
def real_data():
    """The folder of public feeding trials that may not be redistributed with the project."""
    folder = os.environ.get("BAYESPRED_TEST_DATA")
    if not folder:
        pytest.skip("BAYESPRED_TEST_DATA is not set")
    return Path(folder)


@pytest.fixture(scope="session")
def trials():
    return bp.Model("type2").simulate(DESIGN, TYPE2, seed=5)


@pytest.fixture(scope="session")
def posterior(trials):
    return bp.fit(bp.Model("type2"), trials, seed=1, progress=False)


@pytest.fixture(scope="session")
def native():
    lanes, reason = library.load()
    if not lanes:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"No native kernels: {reason}")

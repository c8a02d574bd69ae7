import os
from pathlib import Path

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session")
def real_data():
    """The folder of public feeding trials that may not be redistributed with the project."""
    folder = os.environ.get("BAYESPRED_TEST_DATA")
    if not folder:
        pytest.skip("BAYESPRED_TEST_DATA is not set")
    return Path(folder)

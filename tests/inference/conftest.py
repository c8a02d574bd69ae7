import pytest
from support import DESIGN, TYPE2

import bayespred as bp


@pytest.fixture(scope="session")
def trials():
    return bp.Model("type2").simulate(DESIGN, TYPE2, seed=5)


@pytest.fixture(scope="session")
def posterior(trials):
    return bp.fit(bp.Model("type2"), trials, seed=1, progress=False)

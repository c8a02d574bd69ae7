"""One small fit to each kind of trials."""

import numpy as np
import pandas as pd
import pytest
from support import DESIGN, TYPE2, ml

import bayespred as bp


@pytest.fixture(scope="session")
def choice():
    offered = {"fly": [4, 12, 4, 12, 8, 0] * 5, "moth": [4, 4, 10, 10, 0, 8] * 5}
    params = {"a": [1.2, 0.5], "h": [0.08, 0.15]}
    return ml(bp.Model("type2"), bp.Model("type2").simulate({"offered": offered}, params, seed=1))


@pytest.fixture(scope="session")
def causes():
    model = bp.Model("type2", mortality="constant")
    design = {"offered": DESIGN, "predators": [0, 1, 1, 1, 1, 1, 1] * 4, "killed": 0, "died": 0}
    return ml(model, model.simulate(design, TYPE2 | {"phi": 0.2}, seed=2))


@pytest.fixture(scope="session")
def table(trials):
    groups = trials.frame.groupby("offered")["lost"]
    frame = pd.DataFrame({"lost": groups.mean(), "sd": groups.std(), "replicates": groups.size()})
    return bp.Trials(frame.reset_index(), summarised=True)


@pytest.fixture(scope="session")
def means(table):
    return ml(bp.Model("type2"), table)


@pytest.fixture(scope="session")
def sized():
    design = {"offered": DESIGN, "arena_size": np.resize([1, 1, 4], len(DESIGN))}
    return ml(bp.Model("type1"), bp.Model("type1").simulate(design, {"a": 0.8}, seed=3))

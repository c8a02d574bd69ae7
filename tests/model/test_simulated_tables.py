import numpy as np
import pandas as pd
import pytest

import bayespred as bp

MODEL, PARAMS = bp.Model("type1"), {"a": 0.7}
OFFERED, REAL = np.array([10, 20, 30]), np.array([0, 1, 2])


def simulated(design):
    trials = MODEL.simulate(design, PARAMS, seed=1)
    assert trials.frame["lost"].min() > 2
    return trials, trials.frame["lost"].to_numpy()


@pytest.mark.parametrize("kind", [dict, pd.DataFrame])
@pytest.mark.parametrize("eaten", [REAL, 0, np.nan])
def test_a_designs_own_counts_become_the_simulated_ones(kind, eaten):
    design = {"offered": OFFERED, "eaten": eaten, "No. alive": 7, "jar": [0, 0, 0], "start": 10}
    trials, lost = simulated(kind(design))
    frame = trials.frame
    np.testing.assert_array_equal(frame[["eaten", "No. alive"]].T, [lost, OFFERED - lost])
    assert frame["jar"].tolist() == [0, 0, 0] and frame["start"].tolist() == [10] * 3
    np.testing.assert_array_equal(lost, simulated(OFFERED)[1])


@pytest.mark.parametrize("wrap", [lambda frame: frame, bp.Trials])
def test_copies_and_shares_follow_and_what_cannot_be_computed_is_left_out(wrap):
    columns = {"offered": OFFERED, "lost": REAL, "y": REAL, "p": REAL / OFFERED, "mass": [1, 1, 2]}
    stale = {"dead": [0, 1, 0], "aphids_eaten": [0, 0, 2], "% eaten": [0, 5, 7]}
    trials, lost = simulated(wrap(pd.DataFrame(columns | stale)))
    frame = trials.frame
    np.testing.assert_allclose(frame[["y", "p", "mass"]].T, [lost, lost / OFFERED, [1, 1, 2]])
    assert not set(stale) & set(frame) and '"dead", "aphids_eaten", "% eaten"' in trials.notes[-1]


def test_trials_in_which_nothing_was_eaten_leave_nothing_behind():
    table = pd.DataFrame({"n": OFFERED, "eaten": 0, "z": 0, "jar": 0})
    trials, lost = simulated(bp.read_trials(table, offered="n", lost="z"))
    frame = trials.frame
    assert frame["eaten"].tolist() == lost.tolist() and "z" not in frame
    assert frame["n"].tolist() == OFFERED.tolist() and frame["jar"].tolist() == [0, 0, 0]


def test_a_running_total_follows():
    frame = pd.DataFrame({"arena": 1, "offered": [90, 89, 87], "lost": [1, 2, 3], "sum": [1, 3, 6]})
    trials, lost = simulated(bp.Trials(frame, series=True))
    np.testing.assert_array_equal(trials.frame["sum"], lost.cumsum())


def test_units_are_kept():
    design = bp.Trials(pd.DataFrame({"offered": OFFERED, "lost": REAL}), time_unit="h")
    assert simulated(design)[0].time_unit == "h"

import numpy as np
import pandas as pd
import pytest
from support import TYPE2

import bayespred as bp
from bayespred.model.designs import as_design

TWO = {"a": [1.2, 0.5], "h": [0.1, 0.05]}
OFFERED = {"fly": [5, 20, 0], "moth": 10}


def test_several_types_come_as_a_dict_or_as_columns():
    model = bp.Model("type2")
    trials = model.simulate({"offered": OFFERED}, TWO, seed=1)
    frame = trials.frame
    assert trials.prey == ("fly", "moth") and frame["offered"].tolist() == [15, 30, 10]
    assert frame["lost_fly"][2] == 0 < frame["lost_fly"][1] and frame["lost_moth"].sum() > 0
    labelled = {"a[fly]": 1.2, "a[moth]": 0.5, "h": TWO["h"]}
    for design in (frame, frame[["offered_fly", "offered_moth"]], trials):
        assert model.simulate(design, labelled, seed=1) == trials


def test_columns_that_only_look_special_keep_their_meaning():
    design = {"offered": 9, "offered_on": 1, "offered_by": 2, "arena_size": "big", "killed": 0}
    plain = as_design({"offered": 9})[0]._keywords()
    assert as_design(design)[0]._keywords() == plain
    model = bp.Model("type1", formulas={"a": "arena_size + (1|replicates)"})
    design = {"offered": 9, "arena_size": [1, 2], "replicates": [1, 2]}
    assert as_design(design, covariates=model._covariates)[0]._keywords() == plain


def test_a_series_of_several_types_is_restocked_by_type():
    design = {"arena": 1, "offered": {"fly": 20, "moth": 10}, "added_moth": [0, 4, 0]}
    trials = bp.Model("type2").simulate(design | {"duration": 0.3}, TWO, seed=2)
    frame = trials.frame
    for name, added in (("fly", 0), ("moth", [4, 0])):
        offered, lost = frame[[f"offered_{name}", f"lost_{name}"]].to_numpy().T
        np.testing.assert_array_equal(offered[1:], (offered - lost)[:-1] + added)
    assert trials.series and frame["lost"].sum() > 0
    with pytest.raises(bp.DataError, match="added_fly"):
        as_design(design | {"added": 1})


def test_kills_and_deaths_are_simulated_apart():
    design = {"offered": 40, "predators": [0, 1], "killed": np.nan, "died": np.nan}
    trials = bp.Model("type2", mortality="constant").simulate(design, TYPE2 | {"phi": 0.3})
    frame = trials.frame
    assert trials.causes and frame["killed"][0] == 0 < frame["killed"][1] and frame["died"].all()


def test_a_table_of_means_summarises_the_arenas_that_the_seed_gives():
    model = bp.Model("type2")
    table = model.simulate({"offered": [5, 20], "replicates": [1, 6]}, TYPE2, seed=3)
    lost = model.simulate([5] + [20] * 6, TYPE2, seed=3).frame["lost"]
    expected = [[lost[0], np.nan], [lost[1:].mean(), lost[1:].std()]]
    np.testing.assert_allclose(table.frame[["lost", "sd"]], expected)
    with pytest.raises(bp.ModelError, match="one row for each arena"):
        model.simulate_events(table, TYPE2)
    with pytest.raises(bp.ModelError, match="table of means"):
        model.simulated_log_likelihood(table, TYPE2)


def test_an_arena_size_divides_the_attack_rate():
    model = bp.Model("type2")
    sized = model.simulate({"offered": [20] * 9, "arena_size": 4}, TYPE2 | {"a": 4.8})
    assert sized.sized and sized.frame["lost"].equals(model.simulate([20] * 9, TYPE2).frame["lost"])


def test_copies_of_each_types_losses_follow():
    columns = {"offered_fly": 20, "offered_moth": 30, "lost_fly": [1, 0], "lost_moth": [0, 2]}
    real = bp.Trials(pd.DataFrame(columns | {"y": [0, 2], "z": [19, 20]}), prey=["fly", "moth"])
    frame = bp.Model("type2").simulate(real, TWO).frame
    np.testing.assert_array_equal(frame[["y", "z"]].T, [frame["lost_moth"], 20 - frame["lost_fly"]])

import numpy as np
import pandas as pd
import pytest
from support import trials_of

import bayespred as bp
from bayespred.report.shortlist import choose, pooling_notes, short_list


@pytest.mark.parametrize(
    ("deaths", "heterogeneity", "mortality", "cautioned"),
    [
        ([], "rate", "none", False),
        ([0, 0, 0], "rate", "none", False),
        ([3, 4, 5, 4], "rate", "constant", False),
        ([3, 4, 5, 4], None, "constant", False),
        ([0, 12, 1, 11], "rate", "constant", True),
        ([0, 12, 1, 11], None, "beta", False),
    ],
)
def test_mortality_follows_the_controls(deaths, heterogeneity, mortality, cautioned):
    trials = trials_of(offered=20, lost=[9, *deaths], predators=[1] + [0] * len(deaths))
    candidates, _ = short_list(trials, {} if heterogeneity else {"heterogeneity": None})
    models = [bp.Model(**keywords) for keywords in candidates.values()]
    first = bp.Model("type2", mortality=mortality, heterogeneity=heterogeneity)
    assert models == [first, first.replace(response="generalized")]
    # Pearson's statistic is 122 / (6 * 0.7), on 3 degrees of freedom.
    assert ["vary 9.7 times" in note for note in pooling_notes(trials, first, [])] == [
        True
    ] * cautioned


def test_flags_change_both_candidates():
    keywords = {"process": "beta_binomial", "formulas": {"a": "diet"}}
    candidates, _ = short_list(trials_of(offered=5, lost=1), keywords)
    expected = bp.Model("generalized", process="beta_binomial", formulas={"b": "diet"})
    assert bp.Model(**candidates["generalized"]) == expected


@pytest.mark.parametrize(
    ("columns", "chosen"),
    [
        ({"difference": [0, 1.9]}, "simple"),
        ({"difference": [0, 2.1]}, "complex"),
        ({"elpd": 0, "difference": [0, 9], "difference_se": [0, 5]}, "simple"),
        ({"elpd": 0, "difference": [0, 3], "difference_se": [0, 1]}, "simple"),
        ({"elpd": 0, "difference": [0, 9], "difference_se": [0, 4]}, "complex"),
    ],
)
def test_the_simpler_model_wins_within_noise(columns, chosen):
    name, why = choose(pd.DataFrame(columns, ["complex", "simple"]), {"complex": 4, "simple": 3})
    assert name == chosen
    assert ("within noise" in why) == (chosen == "simple")


def test_pooled_treatments_are_named_and_bookkeeping_is_not():
    offered, lost = np.array([5, 5, 10, 10]), np.array([1, 2, 4, 7])
    trials = trials_of(
        offered=offered,
        lost=lost,
        predators=[1, 2, 1, 2],
        diet=list("abab"),
        alive=offered - lost,
        tank=[1, 2, 3, 4],
        level=["low", "low", "high", "high"],
    )
    columns, predators = pooling_notes(trials, bp.Model("type2"), [])
    assert 'differ in "diet" (2 values).' in columns
    assert "1 to 2 predators" in predators
    full = bp.Model("type2", interference="beddington", formulas={"h": "diet"})
    assert pooling_notes(trials, full, []) == []
    assert pooling_notes(trials, bp.Model("type2"), ["diet", "predators"]) == []


def test_the_columns_of_counts_are_not_treatments():
    table = pd.DataFrame({"N0": [5, 5, 9, 9], "NE": [1, 2, 2, 4], "Time": [1, 2, 1, 2]})
    assert pooling_notes(bp.read_trials(table), bp.Model("type2"), []) == []

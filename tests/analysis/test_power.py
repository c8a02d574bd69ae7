import numpy as np
import pytest
from scipy import special, stats
from support import TYPE2

import bayespred as bp

OFFERED = [2, 5, 10, 20, 30]


def test_a_treatment_effect_has_the_power_of_two_binomials():
    model, design = bp.Model("type1", formulas={"a": "kind"}), {"offered": 10, "kind": ["x", "y"]}
    table = bp.power(
        model, {"log_a": [-1, 0.6]}, design, against=bp.Model("type1"), replicates=[3, 8]
    )
    assert table.attrs == {"null": "chi-square(1)", "failed": {3: 0, 8: 0}}
    for copies, found, se in table.to_numpy():
        n = 10 * int(copies)
        x, y = np.indices((n + 1, n + 1))

        def best(lost, total):
            return special.xlogy(lost, lost / total) + special.xlogy(total - lost, 1 - lost / total)

        rejects = 2 * (best(x, n) + best(y, n) - best(x + y, 2 * n)) > stats.chi2.ppf(0.95, 1)
        first, second = -np.expm1(-np.exp([-1, -0.4]))
        exact = np.sum(rejects * stats.binom.pmf(x, n, first) * stats.binom.pmf(y, n, second))
        assert found == pytest.approx(exact, abs=3.5 * se)


@pytest.mark.parametrize(
    ("model", "params", "against", "null"),
    [
        ("generalized", {"b": 1.2, "q": 0, "h": 0.1}, "type2", "chi-square(1)"),
        ("type2", {"a": 0.7, "h": 0}, "type1", "equal mixture of chi-square(0) and chi-square(1)"),
        pytest.param(
            "juliano",
            {"b": 0, "c": 0, "d": 1.2, "h": 0.1},
            "type2",
            "simulated",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_the_size_is_nominal_where_the_reduced_model_is_true(model, params, against, null):
    count = 200 if null == "simulated" else 1000
    options = {"against": bp.Model(against), "replicates": 12, "simulations": count}
    table = bp.power(bp.Model(model), params, OFFERED, **options)
    assert table.attrs["null"] == null
    error = np.sqrt(0.05 * 0.95 / count * (1 + (null == "simulated")))
    assert table["power"][0] == pytest.approx(0.05, abs=3 * error)


def test_type_three_is_tested_within_the_generalized_response():
    options = {"against": bp.Model("type2"), "replicates": 3, "simulations": 100}
    params = {"b": 0.25, "h": 0.1}
    table = bp.power(bp.Model("type3"), params, OFFERED, **options)
    assert table.equals(bp.power(bp.Model("generalized"), params | {"q": 1}, OFFERED, **options))
    assert table["power"][0] > 0.2


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"against": "type1"}, "must each be a Model"),
        ({"against": bp.Model("generalized")}, "more parameters"),
        ({"replicates": [2.5]}, "whole numbers"),
        ({"alpha": 0.95}, "size of the test"),
        ({"simulations": 5}, "19 or more"),
        ({"design": {"offered": OFFERED, "replicates": 3}}, "counted once"),
    ],
)
def test_bad_arguments(changes, words):
    arguments = {"design": OFFERED, "against": bp.Model("type1")} | changes
    with pytest.raises(bp.ModelError, match=words):
        bp.power(bp.Model("type2"), TYPE2, **arguments)

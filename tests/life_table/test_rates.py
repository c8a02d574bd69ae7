import mpmath
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from bayespred.errors import DataError, DataWarning, ModelError
from bayespred.life_table.marginal_rates import abbott, competition_coefficient, marginal_rates

EXAMPLE = {"A": 0.6, "B": 0.3}
EXACT = [
    {"method": "hazards"},
    {"method": "carey"},
    {"method": "sequential"},
    *({"method": "competition", "c": c} for c in (0, 1e-13, 0.3, 0.5, 1, 1.5)),
]
EVERY = [*EXACT, {"method": "actuarial"}]


def rates(*deaths, **options):
    return marginal_rates(dict(enumerate(deaths)), **options)["marginal"].to_numpy()


def assert_within_sampling_error(found, expected, n):
    # The inversions below magnify the binomial error of a proportion, at most 0.5 / sqrt(n), by
    # less than 2. Allow four such errors.
    assert_allclose(found, expected, atol=4 / np.sqrt(n), rtol=0)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [0.785, 0.536]),
        ({"method": "competition", "c": 0.5}, [0.8, 0.5]),
        ({"method": "competition"}, [0.8, 0.5]),
        ({"method": "competition", "c": 1}, [0.6, 0.75]),
        ({"method": "competition", "preference": 1}, [0.6, 0.75]),
        ({"method": "competition", "c": 0}, [0.857, 0.3]),
        ({"method": "actuarial"}, [0.706, 0.429]),
        ({"method": "sequential"}, [0.6, 0.75]),
    ],
)
def test_the_papers_example(options, expected):
    result = marginal_rates(EXAMPLE, **options)
    assert list(result) == ["marginal", "k"]
    assert list(result.index) == ["A", "B"]
    assert_allclose(result["marginal"], expected, atol=5e-4)
    assert_allclose(result["k"], -np.log10(1 - result["marginal"]))


def test_sequence_follows_the_order_given():
    result = marginal_rates(pd.Series({"B": 0.3, "A": 0.6}), method="sequential")
    assert_allclose(result.loc[["A", "B"], "marginal"], [6 / 7, 0.3])
    assert_allclose(rates(0.5, 0.25, 0.125, method="sequential"), 0.5)


@pytest.mark.parametrize("options", EXACT)
def test_k_values_add_up(options):
    for a, b, alive in np.random.default_rng(1).dirichlet([1, 1, 1], 50):
        total = marginal_rates({"A": a, "B": b}, **options)["k"].sum()
        assert total == pytest.approx(-np.log10(alive), rel=1e-10)


@pytest.mark.parametrize("c", [0, 1e-12, 0.2, 0.5, 1, 1 + 1e-12, 1.7, 40])
def test_competition_inverts_equations_5(c):
    for a in np.array([1e-9, 0.1, 0.6, 0.99]) / max(c, 1):
        for b in (1e-9, 0.2, 0.7, 0.999):
            found = rates(a - (1 - c) * a * b, b - c * a * b, method="competition", c=c)
            assert_allclose(found, [a, b], rtol=1e-9)


def test_carey_keeps_the_ratio_of_deaths_and_implies_equation_11():
    a, b = rates(0.6, 0.3, method="carey")
    assert a / b == pytest.approx(2)
    assert_allclose(rates(0.6, 0.3, method="competition", c=b / (a + b)), [a, b])


@pytest.mark.parametrize("method", ["competition", "carey", "actuarial", "hazards"])
def test_each_of_many_causes_faces_the_rest(method):
    deaths = [0.3, 0.1, 0.25, 0.05]
    pairs = [rates(d, sum(deaths) - d, method=method)[0] for d in deaths]
    assert_allclose(rates(*deaths, method=method), pairs)


def test_hazards_recover_simulated_competing_risks():
    n, truth = 400_000, np.array([0.5, 0.2, 0.35, 0.05])
    # Weibull times of one shape have hazards that are proportional but not constant.
    times = np.random.default_rng(2).weibull(2.5, (n, 4)) / (-np.log1p(-truth)) ** (1 / 2.5)
    deaths = np.bincount(times.argmin(1)[times.min(1) < 1]) / n
    assert_within_sampling_error(rates(*deaths), truth, n)


@pytest.mark.parametrize("preference", [0, 0.4, 1, 2.2])
def test_preference_recovers_a_simulated_predator_and_parasitoid(preference):
    n = 400_000
    appetite, attack, order = np.random.default_rng(3).random((3, n))
    parasitised = attack < 0.5
    eaten = appetite < 0.4 * np.where(parasitised & (order < 0.5), preference, 1)
    deaths = eaten.mean(), (parasitised & ~eaten).mean()
    found = rates(*deaths, method="competition", preference=preference)
    assert_within_sampling_error(found, [0.4, 0.5], n)


@pytest.mark.parametrize(
    "deaths", [(0.6, 0.3), (1e-14, 0.5), (0.5, 1e-14), (1e-12, 1e-12), (0.9, 0.0999)]
)
def test_coefficient_is_equation_8(deaths):
    with mpmath.workdps(80):
        a, b = map(mpmath.mpf, deaths)
        ma, mb = (1 - (1 - a - b) ** (d / (a + b)) for d in (a, b))
        expected = float((mb - b) / (ma * mb))
    c = competition_coefficient(dict(enumerate(deaths)))
    assert c == pytest.approx(expected, rel=1e-10)
    assert_allclose(rates(*deaths, method="competition", c=c), rates(*deaths), rtol=1e-9)


def test_coefficient_in_the_example_and_at_the_limits():
    assert competition_coefficient(EXAMPLE) == pytest.approx(0.561, abs=5e-4)
    assert competition_coefficient({"A": 0, "B": 0}) == pytest.approx(0.5)
    assert competition_coefficient({"A": 0.7, "B": 0.3}) == 0.7
    assert competition_coefficient({"A": 0, "B": 0.5}) == pytest.approx(1 / np.log(2) - 1)
    with pytest.raises(DataError, match="two causes"):
        competition_coefficient({"A": 0.1})


@pytest.mark.parametrize("options", EVERY)
def test_causes_that_killed_none(options):
    assert_allclose(rates(0, 0, **options), 0)
    assert_allclose(rates(0.4, 0, **options), [0.4, 0])
    assert_allclose(rates(0, 0.4, **options), [0, 0.4])
    assert_allclose(rates(0, 1, **options), [0, 1])
    assert_allclose(rates(0.4, **options), [0.4])
    if options.get("c", 0) <= 1:
        assert_allclose(rates(1, 0, **options), [1, 0])


@pytest.mark.parametrize("options", EXACT[1:])
@pytest.mark.parametrize("a", [0.1, 0.3, 0.5, 0.8])
def test_no_survivors_is_the_limit_of_few(options, a):
    result = marginal_rates({"A": a, "B": 1 - a}, **options)
    assert_allclose(result["marginal"], rates(a, 1 - a - 1e-11, **options), atol=1e-5)
    assert result["k"].sum() == np.inf


@pytest.mark.parametrize("deaths", [(0.01, 0.29, 0.7), (0.1, 0.2, 0.7 + 1e-15), (1 / 49,) * 49])
def test_rounding_leaves_no_survivors(deaths):
    assert (rates(*deaths) == 1).all()


@pytest.mark.parametrize(
    ("deaths", "message"),
    [
        ({"A": 0.7, "B": 0.31}, "sum to 1.01"),
        ({"A": 60, "B": 30}, "life_table_from_counts"),
        ({"A": -0.1}, "'A' is -0.1"),
        ({"A": np.nan}, "'A' is nan"),
        ({"A": "0.1"}, "Give a number"),
        ({}, "must map"),
        ([0.1, 0.2], "must map"),
        (pd.Series([0.1, 0.2], ["A", "A"]), "twice"),
    ],
)
def test_impossible_deaths(deaths, message):
    with pytest.raises(DataError, match=message):
        marginal_rates(deaths)


@pytest.mark.parametrize(
    ("deaths", "options", "message"),
    [
        ((0.6, 0.3), {"method": "varley"}, "Choose from"),
        ((0.6, 0.3), {"method": "hazards", "c": 0.5}, "does not use c"),
        ((0.6, 0.3), {"c": 1, "preference": 1}, "only one"),
        ((0.6, 0.3), {"c": -0.1}, "no solution"),
        ((0.6, 0.3), {"c": np.inf}, "no solution"),
        ((0.6, 0.1), {"preference": 3}, "more than all"),
        ((0.6, 0.0), {"c": 2}, "no single solution"),
        ((0.2, 0.2, 0.2), {"c": 1}, "two causes"),
        ((0.2, 0.2, 0.2), {"preference": 0}, "two causes"),
    ],
)
def test_options_without_a_solution(deaths, options, message):
    with pytest.raises(ModelError, match=message):
        rates(*deaths, **{"method": "competition", **options})


def test_abbott():
    assert abbott(0.6, 0.2) == pytest.approx(0.5)
    assert_allclose(abbott([0.2, 0.6, 1], 0.2), [0, 0.5, 1])
    with pytest.warns(DataWarning, match="negative"):
        assert abbott(0.1, 0.2) == pytest.approx(-0.125)
    for treated, control in [(60, 20), (1, 1), (np.nan, 0.1), ([0.5] * 2, [0.1] * 3), ("a", 0)]:
        with pytest.raises(DataError):
            abbott(treated, control)

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from bayespred.errors import DataError
from bayespred.life_table.cohort import life_table_from_counts
from bayespred.life_table.density_tests import density_dependence
from bayespred.life_table.marginal_rates import marginal_rates


def figure_2(generated, method, order="AB"):
    """A attacks half at every density, while B falls from 0.9 to 0.1."""
    frames = []
    for density, b in zip(np.geomspace(10, 1000, 9), np.linspace(0.9, 0.1, 9), strict=True):
        dead = 1 - 0.5 * (1 - b)
        by_a = dead * np.log(0.5) / np.log(1 - dead) if generated == "hazards" else 0.5 - b / 4
        deaths = {"A": by_a, "B": dead - by_a}
        rates = marginal_rates({cause: deaths[cause] for cause in order}, method=method)
        frames.append(rates.assign(density=density))
    return density_dependence(pd.concat(frames))


@pytest.mark.parametrize("generated", ["hazards", "competition"])
def test_figure_2(generated):
    right = figure_2(generated, generated)
    assert_allclose(right.points.query("cause == 'A'")["marginal"], 0.5, rtol=1e-12)
    assert list(right.slopes.loc["A", ["slope", "p"]]) == [0, 1]
    assert right.slopes.loc["B", "upper"] < 0
    assert figure_2(generated, "sequential", "AB").slopes.loc["A", "lower"] > 0
    assert figure_2(generated, "sequential", "BA").slopes.loc["A", "upper"] < 0


def test_regression_against_refits_without_each_point():
    x, k = np.random.default_rng(7).random((2, 8))
    result = density_dependence(pd.DataFrame({"cause": "A", "density": 10**x, "k": k}), level=0.9)
    fit, line = result.slopes.loc["A"], stats.linregress(x, k)
    assert_allclose(fit[["slope", "intercept"]], [line.slope, line.intercept])
    # HC3 is the sum of squared changes in the slope as each point is left out.
    refits = [stats.linregress(np.delete(x, i), np.delete(k, i)).slope for i in range(8)]
    se = np.linalg.norm(np.array(refits) - line.slope)
    assert_allclose(fit[["lower", "upper"]], stats.t.interval(0.9, 6, line.slope, se))
    assert fit["p"] == pytest.approx(stats.f.sf((line.slope / se) ** 2, 1, 6))
    assert "90%" in repr(result)


def test_false_positives_when_small_populations_are_noisier():
    tests, sizes = 1500, np.geomspace(20, 1000, 10).astype(int)
    survivors = np.random.default_rng(8).binomial(sizes, 0.5, (tests, 10))
    frame = pd.DataFrame(
        {
            "cause": np.repeat(np.arange(tests), 10),
            "density": np.tile(sizes, tests),
            "k": np.log10(sizes / survivors).ravel(),
        }
    )
    rejected = (density_dependence(frame).slopes["p"] < 0.05).mean()
    assert rejected == pytest.approx(0.05, abs=4 * np.sqrt(0.05 * 0.95 / tests))


@pytest.fixture
def counts():
    return pd.DataFrame(
        {
            "population": list("xyzxyz"),
            "stage": ["egg"] * 3 + ["larva"] * 3,
            "density": [1, 10, 100, 1, 100, 10_000],
            "entering": [1000, 1000, 1000, 1000, 100, 10],
            "A": [0, 900, 990, 500, 50, 5],
        }
    )


def test_from_a_life_table(counts):
    table = life_table_from_counts(counts)
    for stage, slope, intercept, most in [
        ("egg", 1, 0, 100),
        ("larva", 0, np.log10(2), 10_000),
        (None, 1, np.log10(2), 100),
    ]:
        result = density_dependence(table, stage=stage)
        fit = result.slopes.loc["A", ["slope", "intercept"]]
        assert_allclose(fit, [slope, intercept], atol=1e-12)
        assert result.points["density"].max() == most


@pytest.mark.parametrize(
    ("change", "stage", "message"),
    [
        (lambda t: t.drop(columns="density"), None, "densities"),
        (lambda t: t, "pupa", "no stage 'pupa'"),
        (lambda t: t.iloc[:5], None, "same stages"),
        (lambda t: t.iloc[:5], "larva", "too few"),
        (lambda t: t.assign(density=[1, 1, 2] * 2), None, "too few"),
        (lambda t: t.assign(density=[1, np.nan, 2, 1, 1, 1]), None, "population y"),
        (lambda t: t.assign(A=[0, 900, 990, 500, 50, 10]), None, "none survived, for population z"),
        (lambda t: t.assign(A=[0, 900, 990, 500, 50, None], B=0), None, "same stages"),
        (lambda t: t.assign(A=[0, 900, 990, 500, 50, None], B=0), "larva", "Write 0"),
    ],
)
def test_tables_that_cannot_be_tested(counts, change, stage, message):
    table = life_table_from_counts(change(counts))
    with pytest.raises(DataError, match=message):
        density_dependence(table, stage=stage)


def test_counts_are_not_k_values(counts):
    with pytest.raises(DataError, match="life_table_from_counts"):
        density_dependence(counts)

import inspect
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from bayespred.errors import DataError, DataWarning, FitWarning, ModelError
from bayespred.life_table.cohort import life_table_from_counts

COHORT = """Stage,Entering,bird,wasp,virus
egg,400,,200,
larva,200,50,,50
pupa,100,60,30,
adult,10,,,
"""


def read(text, **options):
    return life_table_from_counts(io.StringIO(text), **options)


def test_estimates_and_totals():
    table = read(COHORT)
    half = 1 - np.sqrt(0.5)
    assert_allclose(table.rates["marginal"], [0.5, half, half, 0.785, 0.536], atol=5e-4)
    assert_allclose(table.rates["apparent"], [0.5, 0.25, 0.25, 0.6, 0.3])
    assert_allclose(table.stages["mortality"], [0.5, 0.5, 0.9])
    for part in (table.rates, table.stages, table.causes, table.totals):
        assert part["k"].sum() == pytest.approx(np.log10(400 / 10))
        assert ((part["k_lower"] < part["k"]) & (part["k"] < part["k_upper"])).all()
    wasp = table.causes.set_index("cause").loc["wasp"]
    assert wasp["marginal"] == pytest.approx(1 - 0.5 * 0.1 ** (1 / 3))
    for shown in (repr(table), table._repr_html_()):
        assert "Dirichlet(0.5)" in shown
        assert "Row 5 has no rates" in shown


def test_seed():
    assert read(COHORT, seed=4).rates.equals(read(COHORT, seed=4).rates)
    assert not read(COHORT, seed=4).rates.equals(read(COHORT, seed=5).rates)


def test_spreadsheet_with_other_headings(tmp_path):
    frame = pd.read_csv(io.StringIO(COHORT)).rename(columns={"Stage": "instar", "Entering": "n"})
    frame.assign(remarks="wet").to_excel(tmp_path / "a.xlsx", sheet_name="counts", index=False)
    table = life_table_from_counts(
        tmp_path / "a.xlsx",
        sheet="counts",
        stage="instar",
        entering="n",
        causes=["bird", "wasp", "virus"],
    )
    pd.testing.assert_frame_equal(table.rates, read(COHORT).rates)


@pytest.mark.parametrize("prior", [0.5, 2])
def test_limits_match_the_beta_distributions_of_a_sequence(prior):
    draws = 100_000
    table = read("entering,A,B\n30,9,6", method="sequential", prior=prior, level=0.9, draws=draws)
    for row, name, a, b in [
        (table.rates.iloc[0], "marginal", 9 + prior, 21 + 2 * prior),
        (table.rates.iloc[1], "marginal", 6 + prior, 15 + prior),
        (table.rates.iloc[1], "apparent", 6 + prior, 24 + 2 * prior),
        (table.totals.iloc[0], "mortality", 15 + prior, 15 + prior),
    ]:
        tails = stats.beta.cdf([row[f"{name}_lower"], row[f"{name}_upper"]], a, b)
        assert_allclose(tails, [0.05, 0.95], atol=4 * np.sqrt(0.05 * 0.95 / draws))


@pytest.mark.parametrize("method", ["hazards", "competition"])
def test_intervals_cover_the_rates_of_simulated_cohorts(method):
    rng = np.random.default_rng(5)
    cohorts, truth, rows = 600, np.array([[0.3, 0.15], [0.6, 0.4]]), []
    for population in range(cohorts):
        alive = 150
        for stage, marginal in enumerate(truth):
            # Attacks spread evenly in time give c = 0.5; exponential ones, proportional hazards.
            u = rng.random((alive, 2))
            times = np.log1p(-u) / np.log1p(-marginal) if method == "hazards" else u / marginal
            deaths = np.bincount(times.argmin(1)[times.min(1) < 1], minlength=2)
            rows.append((population, stage, alive, *deaths))
            alive -= deaths.sum()
    frame = pd.DataFrame(rows, columns=["population", "stage", "entering", "A", "B"])
    table = life_table_from_counts(frame, method=method, draws=1000, level=0.9)

    k = -np.log10(1 - truth)
    for part, true in [
        (table.rates, k.ravel()),
        (table.stages, k.sum(1)),
        (table.causes, k.sum(0)),
        (table.totals, k.sum()),
    ]:
        lower, upper = (part[end].to_numpy().reshape(cohorts, -1) for end in ("k_lower", "k_upper"))
        coverage = ((lower <= true) & (true <= upper)).mean(0)
        assert_allclose(coverage, 0.9, atol=4 * np.sqrt(0.9 * 0.1 / cohorts))


def test_the_prior_does_not_pile_up_over_many_intervals():
    deaths = np.zeros((30, 2), dtype=int)
    deaths[[3, 11, 20], 0] = 2
    entering = 1000 - np.r_[0, deaths.sum(1).cumsum()[:-1]]
    frame = pd.DataFrame(deaths, columns=["A", "B"]).assign(stage=range(30), entering=entering)
    table = life_table_from_counts(frame)
    # So few die that daily counts say what one count at the end would: Jeffreys' interval.
    for row, name, dead in [
        (table.totals.iloc[0], "mortality", 6),
        (table.causes.iloc[0], "marginal", 6),
        (table.causes.iloc[1], "marginal", 0),
    ]:
        tail = stats.beta.sf(row[f"{name}_upper"], dead + 0.5, 1000.5 - dead)
        assert tail == pytest.approx(0.025, abs=4 * np.sqrt(0.025 * 0.975 / 20_000))


@pytest.mark.parametrize("prior", [0.5, 1e-4])
@pytest.mark.parametrize("method", ["hazards", "competition", "carey", "sequential", "actuarial"])
def test_no_deaths_then_no_survivors(method, prior):
    table = read("stage,entering,A,B\n1,20,0,0\n2,20,15,5\n3,0,0,0", method=method, prior=prior)
    assert (table.rates.loc[:1, ["marginal", "marginal_lower", "k", "k_lower"]] == 0).all().all()
    total = table.totals.iloc[0]
    assert total["k"] == total["k_upper"] == np.inf
    assert total["mortality"] == total["mortality_upper"] == 1
    for part in (table.rates, table.stages, table.causes):
        assert part.notna().all().all()
    assert "Row 3 has no survivors" in repr(table)
    assert "none entered" in repr(table)


def test_european_numbers():
    table = read("stage;entering;A;B;density\negg;2.000;1.500;-;2,5\nlarva;500;100;NA;0,5")
    assert list(table.rates["deaths"]) == [1500, 100]
    assert list(table.stages["density"]) == [2.5, 0.5]


def test_an_empty_cell_is_not_a_zero():
    assert list(read("entering,A,B\n20,5,").rates["cause"]) == ["A"]
    assert read("entering,A,B\n20,5,0").rates["marginal_upper"].iloc[1] > 0.05


def test_draws_without_a_solution_are_reported():
    with pytest.warns(FitWarning, match=r"no solution.*row 2 \(\d+%\)"):
        table = read("entering,A,B\n40,24,10", method="competition", preference=2)
    assert table.rates["marginal_upper"].iloc[0] <= 0.5
    a, b, _ = np.random.default_rng(6).dirichlet([24.25, 10.25, 6.5], 20_000).T
    linear = 1.5 * (a + b) + 1 - b
    expected = np.mean((linear - np.sqrt(linear**2 - 6 * a)) / 3 > 0.5)
    assert table.stages["unsolved"].iloc[0] == pytest.approx(expected, abs=4 * np.sqrt(0.5 / 2e4))
    assert "no solution" in repr(table)


def test_options_by_stage():
    table = read(COHORT, method={"pupa": "competition"}, c={"pupa": 1})
    assert_allclose(table.rates["marginal"][2:], [1 - np.sqrt(0.5), 0.6, 0.75])
    assert "c = 1 for bird against wasp" in repr(table)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "competition", "c": 1}, "cannot describe both"),
        ({"method": {"pupae": "carey"}}, "No stage 'pupae'"),
        ({"method": {"pupa": "competition"}, "c": 1}, "Stage 'egg'"),
        ({"method": "competition", "preference": {"pupa": 9}}, "Row 4: There is no solution"),
        ({"level": 95}, "level"),
        ({"prior": 0}, "prior"),
        ({"draws": 10}, "draws"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ModelError, match=message):
        read(COHORT, **options)


def test_a_break_in_the_cohort():
    text = "stage,entering,A\negg,100,10\nlarva,50,5"
    with pytest.warns(DataWarning, match="row 3: 50 entered, but 90 survived row 2"):
        read(text)
    assert read(text, cohort=False).totals["mortality"].iloc[0] == pytest.approx(0.19)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("stage,entering,A\na,9,-1\nb,9,1\nc,8,2.5", r"(?s)row 2: 'A' is -1.*row 4: 'A' is 2.5"),
        ("stage,entering,A\na,9,1\nb,8,some", "row 3: 'A' is 'some'"),
        ("stage,entering,A\na,9,1\n\nb,8,9", "row 4: 9 died"),
        ("stage,entering,A\na,9,1\nb,,1", "row 3: 'entering' is empty"),
        ("stage,entering,A\na,9,1\na,8,1", "row 3: it has the same population and stage as row 2"),
        ("stage,entering,A\na,9,1\nb,0,0", "row 3: none entered"),
        ("entering,A,surviving\n9,1,7", "row 2: the deaths leave 8"),
        ("entering,A,density\n9,1,-7", "row 2: 'density'"),
        ("entering,A,B,total_dead\n90,1,2,3", "'total_dead' does not look like"),
        ("entering,A,Survivors\n9,1,8", "'Survivors' does not look like"),
        ("entering,A,B\n9,1,?", r"row 2: 'B' is '\?'"),
        ("n,A\n9,1", "entering="),
        ("stage,entering\na,9", "no causes"),
    ],
)
def test_bad_counts(text, message):
    with pytest.raises(DataError, match=message):
        read(text)


@pytest.mark.parametrize("causes", [["bird", "bird"], ["Entering"], ["fox"], []])
def test_bad_causes(causes):
    with pytest.raises(DataError):
        read(COHORT, causes=causes)


INPUTS = Path(__file__).parents[1] / "inputs"


def test_the_survivors_show_what_is_no_cause():
    path = INPUTS / "life_table_extra_column.csv"
    with pytest.warns(DataWarning, match="without 'rainfall'.*causes="):
        table = life_table_from_counts(path)
    assert table.rates.equals(life_table_from_counts(path, causes=["wasp", "bird"]).rates)
    assert_allclose(table.stages["k"], np.log10([2, 4, 1]))


def test_several_columns_that_are_no_cause_beside_a_miscount():
    rows = [f"{site},egg,90,{9 + site},20,12.5,{site},{61 - site}" for site in range(1, 6)]
    text = "\n".join(["population,stage,entering,A,B,heat,plot,surviving", *rows])
    with pytest.warns(DataWarning, match="'heat', 'plot'"):
        assert set(read(text).rates["cause"]) == {"A", "B"}
    with pytest.warns(DataWarning), pytest.raises(DataError, match="row 6: the deaths leave 56"):
        read(text.replace(",56", ",55"))
    with pytest.raises(DataError, match="could be left out"):
        read("entering,A,B,surviving\n9,2,2,7")


def test_survivors_alone_give_a_k_for_each_stage():
    table = life_table_from_counts(INPUTS / "life_table_survivors.csv")
    assert table.stages["stage"].tolist() == ["egg", "larva", "pupa"]
    assert_allclose(table.stages["k"], np.log10([2, 4, 1.25]))
    assert table.totals["k"].item() == pytest.approx(1)
    two = read("population,stage,lx\na,egg,10\nb,egg,20\na,pupa,5\nb,pupa,2", entering="lx")
    assert_allclose(two.totals["k"], np.log10([2, 10]))
    assert read("entering,surviving\n10,1").totals["k"].item() == pytest.approx(1)
    with pytest.raises(DataError, match="row 2: 2 more"):
        read("stage,entering\negg,10\npupa,12")


def test_remarks_and_a_line_above_the_header():
    table = read("Details,Counts,More\nstage,entering,remarks\negg,10,wet\npupa,1,")
    assert table.totals["k"].item() == pytest.approx(1)


@pytest.mark.parametrize("keyword", inspect.signature(life_table_from_counts).parameters)
def test_no_wrong_type_is_a_bare_error(keyword):
    for value in (object(), [["x"]], {"egg": []}):
        with pytest.raises((DataError, ModelError)):
            life_table_from_counts(**{"source": io.StringIO(COHORT), keyword: value})

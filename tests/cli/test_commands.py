import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import DESIGN, TYPE2

import bayespred as bp
from bayespred.cli.console import in_flags
from bayespred.cli.inputs import parameter_values
from bayespred.report.results_folder import as_json

TYPE2_FLAGS = "--response type2 --params a=1.2,h=0.1"


def test_check_reads_with_flags_and_can_be_repeated(run):
    Path("a.csv").write_text("N0;NE;arm\n10;4;fed\n10;6;fed\n10;1;control\n10;12;fed\n")
    assert '--controls "arm=control"' in run("check a.csv", status=1).stderr
    line = "check a.csv --controls arm=control --duration 24"
    refusal = run(line, status=1).stderr
    assert "--replaced" in refusal
    assert "--invalid drop" in refusal
    result = run(f"{line} --invalid drop --json")
    assert "row 5" in result.stderr
    fed, controls = result.record["summary"]
    assert (fed["mean"], fed["variance"], fed["duration"], fed["variance_ratio"]) == (5, 2, 24, 0.8)
    assert (controls["predators"], controls["variance"]) == (0, None)
    assert "variance_ratio" in run(f"{line} --invalid drop").stdout
    assert Path("a-check/trials.png").read_bytes().startswith(b"\x89PNG")


def test_a_sheet_named_by_a_number_is_not_a_position(run):
    with pd.ExcelWriter("a.xlsx") as book:
        for name, lost in (("1", 3), ("May", 4)):
            table = pd.DataFrame({"offered": [9, 9], "lost": lost})
            table.to_excel(book, sheet_name=name, index=False)
    assert run("check a.xlsx --sheet 1 --json").record["summary"][0]["mean"] == 3


def test_simulate_writes_what_the_library_draws(run):
    text = run(f"simulate {TYPE2_FLAGS} --offered 2,5,10,20 --arenas 7 --seed 3").stdout
    expected = bp.Model("type2").simulate(DESIGN, TYPE2, seed=3)
    assert bp.read_trials(io.StringIO(text)) == expected
    pd.DataFrame({"offered": DESIGN}).to_csv("plan.csv", index=False)
    run(f"simulate {TYPE2_FLAGS} --design plan.csv --seed 3 --out a.csv")
    assert Path("a.csv").read_text() == text


def test_design_matches_the_binomial_variance(run):
    # Type I prey die independently at the rate a, so var(a) = (exp(a T) - 1) / (N T^2).
    line = "design --response type1 --params a=0.5 --duration 2 --arenas 3 --json"
    table = run(f"{line} --designs few=5 --designs many=10,20 --out plan").record["table"]
    assert [row["a"] for row in table] == pytest.approx(np.expm1(1) / 4 / np.array([15, 90]))
    assert pd.read_csv("plan/variances.csv")["design"].tolist() == ["few", "many"]
    often, once = run(f"{line} --offered 5 --intervals 1,2").record["table"]
    assert once["a"] == pytest.approx(table[0]["a"])
    assert often["a"] == pytest.approx(np.expm1(0.5) / 15 / (1 + np.exp(-0.5)))


def test_life_table_with_a_method_for_one_stage(run):
    Path("c.csv").write_text("stage,entering,bird,wasp\negg,400,,200\npupa,200,120,60\n")
    record = run("life-table c.csv --method pupa=competition --c pupa=1 --out t --json").record
    rates = {(row["stage"], row["cause"]): row["marginal"] for row in record["rates"]}
    assert (rates["pupa", "bird"], rates["pupa", "wasp"]) == pytest.approx((0.6, 0.75))
    assert pd.read_csv("t/totals.csv")["mortality"][0] == pytest.approx(0.95)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("check absent.csv", "absent.csv"),
        ("predict absent.nc", "no file absent.nc"),
        ("compare one.nc", "two fits"),
        (f"simulate {TYPE2_FLAGS}", "--offered"),
        (f"simulate {TYPE2_FLAGS} --offered 5,x", "--offered takes numbers"),
        ("simulate --offered 5", "--response"),
        ("simulate --response type2 --offered 5 --params a=1", "--params has no 'h'"),
        (f"design {TYPE2_FLAGS} --offered 5,9 --duration 2 --intervals 1", "one value each"),
    ],
)
def test_mistakes(run, line, message):
    assert message in run(line, status=1).stderr


@pytest.mark.parametrize(
    ("python", "flags"),
    [
        ('Use mortality="beta" or "mixture".', 'Use --mortality beta or "mixture".'),
        ("Try target_accept=0.99, or cohort=False.", "Try --target-accept 0.99, or --no-cohort."),
        (
            'Use labels=["a b", "c"] or heterogeneity=None.',
            'Use --labels "a b" --labels "c" or --heterogeneity none.',
        ),
        ("Name them with lost=.", "Name them with --lost."),
        ("use controls={'arm': ['c 1', 'c 2']}.", 'use --controls "arm=c 1" --controls "arm=c 2".'),
        ('Column "seed=3" has pH=7.', 'Column "seed=3" has pH=7.'),
    ],
)
def test_advice_is_given_as_flags(python, flags):
    assert in_flags(python) == flags


def test_parameter_lists():
    found = parameter_values(["a=1,phi=0.1,3e-1", "log_h[diet[b]]=-2"], "--params")
    assert found == {"a": 1, "phi": [0.1, 0.3], "log_h[diet[b]]": -2}


def test_json_tells_unbounded_from_missing():
    assert json.loads(as_json({"x": np.array([np.inf, np.nan, 1])})) == {"x": ["Infinity", None, 1]}


@pytest.mark.slow
def test_demo(run):
    Path("bayespred-demo").mkdir()
    Path("bayespred-demo/results.json").write_text('{"command": "demo"}')  # as if run before
    text = run("demo --chains 1 --draws 40 --warmup 60").stdout
    assert all(part in text for part in ("classical: ", "univariate: ", "By LOO", "By WAIC"))
    assert bp.load("bayespred-demo/bivariate.nc").summary()["mean"]["phi"] == pytest.approx(
        0.17, 0.2
    )
    scores = [pd.read_csv(f"bayespred-demo/{ic}.csv")["elpd"] for ic in ("loo", "waic")]
    assert scores[0].to_numpy() == pytest.approx(scores[1].to_numpy(), abs=2)
    assert len(list(Path("bayespred-demo").glob("figure[12].p*"))) == 4

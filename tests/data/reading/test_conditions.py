import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayespred import DataError, DataWarning, read_trials

FRAME = pd.DataFrame(
    {
        "offered": 9,
        "lost": range(8),
        "tank": [1, 2, 3, 4, 1, 2, 3, 4],
        "body mass": [0.5, np.nan, 2, -1, 3, 2, np.nan, 1],
        "stage": ["adult", "egg", None, "adult", "pupa", "egg", "adult", "egg"],
        "fed": [True, False] * 4,
    }
)
FIXED = settings(max_examples=60, derandomize=True, database=None, deadline=None)


def kept(where, frame=FRAME, **options):
    return read_trials(frame, where=where, **options).frame["lost"].tolist()


columns = st.sampled_from(["tank", "`body mass`", "lost"])
values = st.sampled_from(["-1", "0.5", "2", "3", "1e0"])
signs = st.sampled_from(["==", "!=", "<", "<=", ">", ">="])
stages = st.sampled_from(["'adult'", '"egg"', "'pupa'"])
comparisons = st.one_of(
    st.builds("{} {} {}".format, columns, signs, values | columns),
    st.builds("{} {} {} {} {}".format, values, signs, columns, signs, values),
    st.builds("stage {} {}".format, st.sampled_from(["==", "!="]), stages),
    st.builds("stage {} [{}, {}]".format, st.sampled_from(["in", "not in"]), stages, stages),
    st.builds("{} in ({}, {})".format, columns, values, values),
    st.sampled_from(["fed", "fed == False"]),
)
conditions = st.recursive(
    comparisons,
    lambda inner: (
        st.builds("{} {} {}".format, inner, st.sampled_from(["and", "or"]), inner)
        | st.builds("not {}".format, inner)
        | st.builds("({})".format, inner)
    ),
    max_leaves=5,
)


@FIXED
@given(conditions)
def test_conditions_keep_the_rows_that_pandas_does(where):
    if expected := FRAME.query(where, engine="python")["lost"].tolist():
        assert kept(where) == expected
    else:
        with pytest.raises(DataError, match="No row meets"):
            kept(where)


PIECES = "tank stage fed `x` 1 1e999 'egg' '' == < > in not and or ( ) [ ] , - . ` ' = & ! True"


@FIXED
@given(st.lists(st.sampled_from(PIECES.split()), max_size=7).map(" ".join) | st.text(max_size=12))
def test_any_text_selects_rows_or_is_refused(where):
    try:
        assert set(kept(where)) <= set(range(8))
    except DataError as error:
        assert "where=" in str(error)


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("tank = 1", 'making sense at "= 1"'),
        ("stage == adult", '"adult" is not a column. Put a label in quotes'),
        ("len(stage) > 1", "out of place"),
        ("tank + 1 > 2", "making sense"),
        ("stage < 3", "cannot compare it with a number"),
        ("tank < '3'", "holds numbers"),
        ("tank", "true or false"),
        ("(" * 99 + "fed" + ")" * 99, "nested too deeply"),
    ],
)
def test_refusals(where, message):
    with pytest.raises(DataError, match=message):
        kept(where)


def test_spellings_from_r_and_missing_cells():
    assert kept("tank > 2 & !fed | stage %in% ['pupa']") == [3, 4, 7]
    assert kept("`body mass` == ''") == [1, 6]
    assert kept("n.x >= 4", FRAME.rename(columns={"tank": "n.x"})) == [3, 7]


def test_a_slip_in_a_label_and_text_among_numbers_are_reported():
    with pytest.warns(DataWarning, match='"adlut".*has "adult"'):
        assert len(kept("stage != 'adlut'")) == 8
    with pytest.warns(DataWarning, match='">5", in row 2'):
        assert kept("tank > 3", FRAME.assign(tank=[">5", *FRAME["tank"][1:]])) == [3, 7]


def test_rows_go_before_anything_is_checked():
    frame = pd.DataFrame(
        {
            "offered": [9, "1.200", 9],
            "lost": [3, "lots", 4],
            "site": ["a", "A", "a"],
            "ok": [1, 0, 1],
        }
    )
    assert kept("ok", frame) == [3, 4]


def test_labels_are_compared_as_written():
    frame = FRAME.assign(plot=["1.1", "1.10"] * 4)
    assert kept("plot == 1.10 and lost < 4", frame, labels="plot") == [1, 3]
    trials = read_trials(frame, labels="plot", controls="plot=1.1")
    assert trials.frame["predators"].tolist() == [0, 1] * 4


def test_controls_by_condition():
    def controls(given, **options):
        return read_trials(FRAME, controls=given, **options).frame.query("predators == 0")["lost"]

    assert controls("tank >= 4").tolist() == controls("tank=4").tolist() == [3, 7]
    assert controls(["tank == 4", "stage=pupa"]).tolist() == [3, 4, 7]
    assert controls("stage in ['pupa']").tolist() == [4]
    assert controls("tank == 4", where="tank < 4").empty
    with pytest.raises(DataError, match="No row meets controls="):
        controls("tank > 4")

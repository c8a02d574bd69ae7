import io

import pytest

from bayespred import DataError, DataWarning, read_trials


def series(rows, header="tank,time,offered,lost", **options):
    text = "\n".join([header, *rows.split()])
    return read_trials(io.StringIO(text), **{"arena": "tank", "cumulative": True} | options)


def intervals(trials):
    return list(trials.frame[["arena", "duration", "offered", "lost"]].itertuples(False, None))


def test_only_arena_makes_a_series():
    assert not series("a,1,9,1", "arena,time,offered,lost", arena=None, cumulative=False).series
    assert series("a,1,9,1").series


def test_totals_become_intervals():
    trials = series("a,6,25,12 b,1,3,3 a,0,20, a,2,20,5 b,4,3,3")
    assert intervals(trials) == [("a", 2, 20, 5), ("a", 4, 20, 7), ("b", 1, 3, 3), ("b", 3, 0, 0)]


def test_survivors_with_restocking():
    trials = series("a,2,20,15 a,6,25,13", "tank,time,offered,alive")
    assert intervals(trials) == [("a", 2, 20, 5), ("a", 4, 20, 7)]


def test_replaced_prey_stay_at_their_level():
    assert intervals(series("a,1,5,4 a,3,5,11", replaced=True)) == [("a", 1, 5, 4), ("a", 2, 5, 7)]


@pytest.mark.parametrize("middle", ["a,2,20,NA", "a,2,,", "a,2,20,99", "a,2,20,x", "a,,20,3"])
def test_a_lost_count_merges_two_intervals(middle):
    with pytest.warns(DataWarning, match="row 3"):
        trials = series(f"a,1,20,2 {middle} a,4,20,9", invalid="drop")
    assert intervals(trials) == [("a", 1, 20, 2), ("a", 3, 18, 7)]


def test_restocking_before_the_gap_still_merges():
    with pytest.warns(DataWarning):
        trials = series("a,1,20,2 a,2,30, a,4,30,9")
    assert intervals(trials) == [("a", 1, 20, 2), ("a", 3, 28, 7)]


@pytest.mark.parametrize(
    ("rows", "cumulative"),
    [
        ("a,1,20,2,1 a,2,20,,1 a,4,30,9,1", True),
        ("a,1,20,2,1 a,2,,,1 a,4,30,9,1", True),
        ("a,1,20,2,1 a,2,20,,1 a,4,20,9,2", True),
        ("a,1,20,2,1 a,1,18,,1 a,1,15,1,1", False),
    ],
)
def test_an_arena_ends_at_a_gap_that_cannot_be_bridged(rows, cumulative):
    with pytest.warns(DataWarning) as caught:
        trials = series(rows + " b,1,5,1,1", "tank,time,offered,lost,P0", cumulative=cumulative)
    assert intervals(trials) == [("a", 1, 20, 2), ("b", 1, 5, 1)]
    assert "Also left out row 4" in str(caught[-1].message)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,1,20,5 a,2,20,4", "lost falls from 5 in row 2 to 4 in row 3"),
        ("a,1,20,5 a,2,15,6", "offered falls"),
        ("a,1,20,5 a,1,20,6", "twice at time 1, in rows 2, 3"),
        ("a,0,20,1 a,1,20,6", "at time 0"),
        ("a,1,20,5 ,2,20,6", "empty in row 3"),
        ("a,1,20,5 a,,20,6 a,3,30,7", "no usable time in row 3"),
    ],
)
def test_broken_series(rows, message):
    with pytest.raises(DataError, match=message):
        series(rows, invalid="drop")


def test_doubtful_intervals_are_reported():
    with pytest.warns(DataWarning, match="use cumulative=True"):
        series("a,1,20,2 a,2,20,5", cumulative=False)
    with pytest.warns(DataWarning, match="Fewer prey are offered.*row 3"):
        series("a,1,20,2 a,1,10,1", cumulative=False)


def test_arena_labels_that_are_equal_as_numbers():
    assert intervals(series("1.1,1,9,2 1.10,2,9,3")) == [("1.1", 1, 9, 2), ("1.10", 2, 9, 3)]

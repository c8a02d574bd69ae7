"""Several prey types, causes of death, means, sizes, units and hosts."""

import io

import numpy as np
import pytest

from bayespred import DataError, DataWarning, read_trials


def read(text, **options):
    return read_trials(io.StringIO(text.replace("|", "\n")), **options)


def rows(trials, names):
    return trials.frame[names.split()].to_numpy().tolist()


TYPES = "offered_fly lost_fly offered_moth lost_moth"
MIXTURES = [[5, 2, 8, 1], [0, 0, 6, 3]]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("offered_fly,lost_fly,offered_moth,lost_moth|5,2,8,1|0,0,6,3", {}),
        ("fly density,moth density,fly eaten,moth eaten|5,8,2,1|,6,,3", {}),
        ("N0 (fly),NE (fly),N0 (moth),NE (moth)|5,2,8,1|0,NA,6,3", {}),
        ("flyOffered,flyAlive,mothOffered,mothAlive|5,3,8,7|0,0,6,3", {}),
        ("eaten.fly,alive.fly,eaten.moth,alive.moth|2,3,1,7|0,0,3,3", {}),
        (
            "a,b,c,d|5,2,8,7|0,0,6,3",
            {
                "offered": {"fly": "a", "moth": "c"},
                "lost": {"fly": "b"},
                "surviving": {"moth": "d"},
            },
        ),
        ("a,lost_fly,c,lost_moth|5,2,8,1|0,0,6,3", {"offered": {"fly": "a", "moth": "c"}}),
        ("jar,sp,N0,NE|1,fly,5,2|2,moth,6,3|1,moth,8,1", {"prey": "sp", "arena": "jar"}),
        (
            "run,jar,sp,N0,left|1,1,fly,5,3|1,1,moth,8,7|2,1,fly,0,|2,1,moth,6,3",
            {"prey": "sp", "arena": ["run", "jar"]},
        ),
    ],
)
def test_wide_and_long_files(text, options):
    trials = read(text, **options)
    assert (trials.prey, trials.series) == (("fly", "moth"), False)
    assert rows(trials, TYPES) == MIXTURES and rows(trials, "offered lost") == [[13, 3], [6, 3]]


def test_a_plain_pair_comes_first():
    trials = read(f"offered,lost,{TYPES.replace(' ', ',')}|13,3,5,2,8,1")
    assert not trials.prey and any("offered={'fly': " in note for note in trials.notes)
    with pytest.raises(DataError, match="recognised"):
        read("offered_day1,eaten_day1,offered_day2,eaten_day2|5,2,8,1")


def test_a_long_file_keeps_what_describes_the_arena():
    text = "jar,sp,N0,NE,heat,mass|1,fly,5,2,20,1|1,moth,8,1,20,4|2,fly,5,,25,1|2,moth,6,3,25,4"
    with pytest.warns(DataWarning) as caught:
        trials = read(text, prey="sp", arena="jar")
    assert "Also left out row 5" in str(caught[-1].message)
    assert list(trials.frame)[8:] == ["jar", "heat"] and len(trials) == 1


def test_running_totals_of_types_and_of_causes():
    series = {"arena": "jar", "cumulative": True}
    wide = read(f"jar,time,{TYPES.replace(' ', ',')}|a,2,5,2,8,1|a,5,5,3,8,4", **series)
    long = "jar,time,sp,N0,NE|a,2,fly,5,2|a,2,moth,8,1|a,5,fly,5,3|a,5,moth,8,4"
    for trials in (wide, read(long, prey="sp", **series)):
        assert rows(trials, f"duration {TYPES}") == [[2, 5, 2, 8, 1], [3, 3, 1, 7, 3]]
    text = "jar,time,N0,k,d|a,0,9,,|a,2,9,2,1|a,5,9,3,4"
    trials = read(text, killed="k", died="d", **series)
    assert rows(trials, "offered killed died lost") == [[9, 2, 1, 3], [6, 1, 3, 4]]
    with pytest.raises(DataError, match="total killed falls"):
        read(text + "|a,6,9,2,6", killed="k", died="d", **series)


def test_causes_of_death():
    trials = read("eaten,dead,alive,P0|3,1,5,1|,2,7,0", killed="eaten", died="dead")
    assert rows(trials, "offered lost killed died") == [[9, 4, 3, 1], [9, 2, 0, 2]]


def test_both_kinds_of_column_lead_to_the_causes():
    advice = 'killed="eaten" and died="dead'
    with pytest.raises(DataError, match=advice):
        read("N0,eaten,dead|9,3,1")
    with pytest.warns(DataWarning, match=advice):
        assert rows(read("N0,eaten,dead_uneaten|9,3,1"), "lost") == [[3]]
    named = read("N0,eaten,dead|9,3,1", lost="eaten")
    assert not named.causes and advice in " ".join(named.notes)


@pytest.mark.parametrize(
    ("header", "options", "sd"),
    [
        ("density,mean eaten,SD,n", {}, 0.5),
        ("density,Eaten (mean),Eaten (S.E.),reps", {}, 1),
        ("density,mean,Std. Error,sample size", {}, 1),
        ("density,avg_killed,stdev_killed,N", {}, 0.5),
        ("aphid density,mean aphids eaten,SEM,n", {}, 1),
        ("density,mean eaten,Standard error of the mean,n", {}, 1),
        ("density,eaten,eaten_sd,k", {"mean": "eaten", "replicates": "k"}, 0.5),
        ("density,y,error,k", {"mean": "y", "se": "error", "replicates": 4}, 1),
        ("density,mean,error,n", {"se": "none"}, np.nan),
        ("density,mean eaten,length_sd,n", {}, np.nan),
    ],
)
def test_means(header, options, sd):
    trials = read(f"{header}|10,1.250,0.5,4|20,7,,4", **options)
    expected = [[10, 1.25, 4, sd], [20, 7, 4, np.nan]]
    np.testing.assert_array_equal(rows(trials, "offered lost replicates sd"), expected)


def test_a_bare_spread_belongs_to_the_mean_before_it():
    trials = read("N0,mean length,sd,mean eaten,sd,n|10,31,7,2.5,0.5,4")
    assert rows(trials, "lost sd") == [[2.5, 0.5]]


def test_doubtful_spreads_are_reported():
    with pytest.warns(DataWarning, match="spread so widely, in row 2"):
        read("N0,mean,se,n|10,5,3,25")
    with pytest.warns(DataWarning, match="times the root"):
        assert rows(read("N0,mean,sd,se,n|10,5,2,2,4"), "sd se") == [[2, 1]]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("N0,mean,±,n|10,2.5,1,4", {}, 'se="±" or sd="±"'),
        ("N0,mean eaten,se|10,2.5,1", {}, "replicates="),
        ("N0,mean,se,n|10,2.5,1,1", {}, "lost is not a whole number"),
        ("N0,a,b,c|9,1,2,3", {"mean": "a", "se": "b", "sd": "c"}, "Keep one"),
        ("N0,a,b|9,1,2", {"killed": "a"}, "go together"),
        ("N0,a,b,P0|9,1,2,0", {"killed": "a", "died": "b"}, "no predators"),
        ("N0,a,b|9,1,2", {"lost": {"x": "a", "y": "b"}, "offered": 9}, "a value for each"),
        ("N0,a,b|9,1,2", {"lost": {"x": "a", "y": "b"}}, 'prey offered of type "x"'),
        ("N0,a,b|9,1,2", {"lost": {"x": "a"}}, "two or more"),
        ("sp,N0,NE|a,9,1", {"prey": "sp"}, "needs arena="),
        ("j,sp,N0,NE|1,a,9,1|1,b,9,1|1,a,9,2", {"prey": "sp", "arena": "j"}, "twice in rows 2, 4"),
        ("j,sp,N0,NE,P0|1,a,9,1,1|1,b,9,1,2", {"prey": "sp", "arena": "j"}, "differ in predators"),
        ("N0,NE,V|9,1,0", {"arena_size": "V"}, "arena_size is zero"),
    ],
)
def test_refusals(text, options, message):
    with pytest.raises(DataError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("header", "cell", "unit"),
    [
        ("Time (h)", 2, "h"),
        ("time_min", 2, "min"),
        ("ElapsedHrs", 2, "h"),
        ("days", 2, "d"),
        ("time", "2 min", "min"),
        ("Time", 2, None),
    ],
)
def test_units_of_time(header, cell, unit):
    trials = read(f"N0,NE,{header}|9,1,{cell}")
    assert trials.time_unit == unit and rows(trials, "duration") == [[2]]


def test_named_units_and_sizes():
    text = "N0,NE,Time (h),Volume (L)|9,1,2,0.5"
    trials = read(text, arena_size="volume", time_unit="hours")
    assert (trials.time_unit, trials.size_unit, trials.sized) == ("hours", "L", True)
    assert rows(trials, "arena_size") == [[0.5]]
    assert read_trials(read(text).frame) == read(text)
    with pytest.warns(DataWarning, match="converts nothing"):
        read(text, time_unit="d")


@pytest.mark.parametrize(
    ("header", "hosts"),
    [
        ("hosts,parasitized", True),
        ("Host density,No. parasitised", True),
        ("aphids offered,mummies", True),
        ("n_hosts,hosts_attacked", True),
        ("density,eaten", False),
    ],
)
def test_hosts(header, hosts):
    trials = read(f"{header},host plant|9,2,bean")
    assert trials.hosts == hosts and rows(trials, "offered lost") == [[9, 2]]

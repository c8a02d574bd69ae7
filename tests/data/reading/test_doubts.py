"""Files that could be misread without a word, and like ones that must pass without one."""

import inspect
import io
import warnings

import numpy as np
import pandas as pd
import pytest

from bayespred import DataError, DataWarning, Trials, read_trials


def read(text, **options):
    return read_trials(io.StringIO(text.replace("|", "\n")), **options)


def counted(label, kind, seed=0):
    """Five arenas at each of four densities and four times, with `label` for their column."""
    rng, records = np.random.default_rng(seed), []
    for offered in (10, 20, 40, 80):
        for number in range(5):
            deaths = rng.exponential(30, offered)
            for time in (4, 8, 12, 16):
                if kind != "totals":
                    deaths = rng.exponential(30, offered)
                lost = (deaths < (4 if kind == "stamps" else time)).sum()
                records.append({label: number, "hours": time, "offered": offered, "eaten": lost})
    return pd.DataFrame(records)


@pytest.mark.parametrize("label", ["jar", "rep", None])
def test_running_totals_with_a_few_miscounts(label):
    frame = counted(label, "totals").drop(columns=[None], errors="ignore")
    frame.loc[[30, 62], "eaten"] = 0
    with pytest.warns(DataWarning, match="cumulative=True"):
        read_trials(frame.sample(frac=1, random_state=1) if label else frame)
    assert len(read_trials(frame, cumulative=False)) == 80


@pytest.mark.parametrize("seed", range(4))
def test_separate_trials_of_several_lengths_pass(seed):
    frame = counted("rep", "separate", seed)
    assert len(read_trials(frame)) == len(read_trials(frame.assign(jar=range(80)))) == 80


@pytest.mark.parametrize("label", ["jar", "rep"])
def test_times_of_counting(label):
    frame = counted(label, "stamps")
    for options in ({}, {"arena": [label, "offered"]}):
        with pytest.warns(DataWarning, match="duration=4"):
            read_trials(frame, **options)
    assert read_trials(frame, duration="hours").frame["duration"].max() == 16


def test_both_sides_of_a_fall_go_until_the_rest_rise():
    text = "jar,time,N0,NE|" + "|".join(
        f"a,{t},20,{x}" for t, x in enumerate([5, 9, 10, 4, 6, 12], 1)
    )
    with pytest.warns(DataWarning, match="from 9 in row 3 to 6 in row 6"):
        frame = read(text, arena="jar", cumulative=True, invalid="drop").frame
    assert frame[["duration", "lost"]].to_numpy().tolist() == [[1, 5], [5, 7]]


@pytest.mark.parametrize(
    ("text", "options", "advice"),
    [
        ("N0,NE|5,1.5|10,4|20,6.2|40,9", {}, "mean="),
        ("N0,NE|0.5,0|1,1|2.5,1|4,2", {}, "replaced=True"),
        ("N0,NE|1,2|2,4|4,6|8,7", {}, "replaced=True"),
        ("N0,NE,time|9,0,0|9,2,4|9,0,0|9,3,4", {}, "cumulative=True"),
        ("N0,NE,at|9,1,09:30|9,2,10:30", {"duration": "at"}, "start="),
    ],
)
def test_dropping_is_not_advised_for_a_misread_column(text, options, advice):
    with pytest.raises(DataError, match=advice) as caught:
        read(text, **options)
    assert "drop" not in str(caught.value)


def test_dropping_is_advised_for_a_few_rows():
    with pytest.raises(DataError, match='invalid="drop"'):
        read("N0,NE" + "|9,1" * 30 + "|9,12|9,-1")


def test_a_flag_is_no_count_even_if_a_row_adds_up():
    text = "N0,left,dead|9,9,0|9,4,0|9,2,0|9,7,1"
    with pytest.raises(DataError, match='surviving="left"'):
        read(text)
    assert read(text, surviving="left").frame["lost"].tolist() == [0, 5, 7, 2]


@pytest.mark.parametrize("header", ["N0,eaten,n", "N0,eaten,SE", "N0,eaten,eaten_sd"])
def test_whole_means(header):
    with pytest.warns(DataWarning, match="mean="):
        read(f"{header}|10,4,3|20,7,3")
    assert not read(f"{header}|10,4,3|20,7,3", replicates=1).summarised


@pytest.mark.parametrize(
    "text",
    [
        "N0,eaten,n|10,4,1|10,7,2",
        "N0,eaten,mean length,sd|10,4,3,1|20,7,3,1",
        "N0,eaten,mass|10,4,2.5|20,7,2.50",
        "N0,eaten,x|10,4,2|20,7,2.0|20,7,2.5",
        "N0,eaten,date,at|10,4,2024-05-01,09:30",
        "N0,,eaten,alive|10,,4,6",
        "N0,eaten,fish_died|10,4,0|10,2,1",
    ],
)
def test_ordinary_files_pass(text):
    assert read(text).frame["lost"][0] == 4


@pytest.mark.parametrize(
    ("header", "offered", "lost"),
    [
        ("FishDensity,MidgeDensity,midges_consumed", 9, 3),
        ("initial_mass,initial daphnia,daphnia left", 9, 6),
        ("biomass eaten,snails given,snails killed", 9, 3),
    ],
)
def test_headers_that_name_the_prey(header, offered, lost):
    frame = read(f"{header}|2,9,3").frame
    assert (frame["offered"][0], frame["lost"][0]) == (offered, lost)


@pytest.mark.parametrize(
    ("start", "end", "hours"),
    [
        ("9:00 AM", "1:30 pm", 4.5),
        ("9h15", "10h", None),
        ("23:59:30", "00:00:06", 0.01),
        ("2024-02-28 09:00", "2024-03-01T10:30:00", 49.5),
        ("31/05/2024 09:00", "01/06/2024 09:00", 24),
        ("05/31/24 09:00", "06/01/24 09:00", 24),
        ("45442.375", "2024-05-30 11:30", 2.5),
        ("3-May-2024", "5-May-2024", 48),
        ("2024-03-30 12:00+01:00", "2024-03-31 12:00+02:00", 23),
        ("01/05/2024 09:00", "02/05/2024 09:00", None),
        ("09:00", "2024-05-01 10:00", None),
        ("09:00", "09:00", None),
        ("9.30", "10.15", None),
    ],
)
def test_clock_times(start, end, hours):
    text = f"N0,NE,a,b|9,1,{start},{end}"
    if hours is None:
        with pytest.raises(DataError, match="start="):
            read(text, start="a", end="b")
    else:
        trials = read(text, start="a", end="b")
        assert (trials.frame["duration"][0], trials.time_unit) == (pytest.approx(hours), "h")


def test_dates_in_columns_of_their_own():
    text = "N0,NE,day,a,b|9,1,2024-05-01,09:00,11:00"
    assert read(text, start=["day", "a"], end=["day", "b"]).frame["duration"][0] == 2


def test_missing_words_and_numbers():
    with pytest.warns(DataWarning, match="missing in rows 3, 4"):
        frame = read("N0,NE,x|9,1,xx|9,XX,1|9,-999.0,2|9,2,3", missing=["XX", -999]).frame
    np.testing.assert_array_equal(frame[["lost", "x"]], [[1, np.nan], [2, 3]])


@pytest.mark.parametrize("keyword", inspect.signature(read_trials).parameters)
def test_no_wrong_type_is_a_bare_error(keyword):
    frame = pd.DataFrame({"offered": [9, 9], "lost": [1, 2], "x": [1, 2]})
    wrong = [
        object(),
        2.5,
        True,
        b"x",
        [],
        [["x"]],
        {"a": {}, "b": []},
        {(1,): 2},
        frame,
        np.array(1),
    ]
    for value in wrong:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                assert isinstance(read_trials(**{"source": frame, keyword: value}), Trials)
            except DataError as error:
                assert keyword in str(error) or keyword == "source", value


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("N0,eaten_whole,part_eaten|9,3,1", "To add them up"),
        ("FishDensity,midges_consumed|9,3", "offered="),
    ],
)
def test_loose_headers_are_not_guessed_at(text, message):
    with pytest.raises(DataError, match=message):
        read(text)

import io
import warnings

import pandas as pd
import pytest

from bayespred import DataError, DataWarning, datasets, read_trials


def read(text, **options):
    return read_trials(io.StringIO(text.replace("|", "\n")), **options)


def core(trials):
    return trials.frame.iloc[:, :4].to_numpy().tolist()


@pytest.mark.parametrize(
    "header",
    [
        "N0,NE,Time,P0",
        " DENSITY ,No. eaten,Duration (h),Number of predators",
        "Nprey,Nconsumed,time_min,Npredator",
        "Initial prey [n],prey.killed,hours,predator_density",
    ],
)
def test_usual_headers(header):
    trials = read(f"{header}|10,3,24,2.5")
    assert core(trials) == [[10, 3, 24, 2.5]]
    assert all(name.strip() in trials.notes[0] for name in header.split(","))


def test_survivors_stand_in_for_losses():
    trials = read("initial,left|10,3", duration="24")
    assert core(trials) == [[10, 7, 24, 1]]
    assert 'lost = "initial" minus "left"' in trials.notes[0]
    assert any("No predators column" in note for note in trials.notes)


def test_labels_under_usual_headers_are_not_numbers():
    trials = read("density,eaten,Time,predators|10,3,morning,Katydid")
    assert core(trials) == [[10, 3, 1, 1]]
    assert trials.frame["predators_original"].tolist() == ["Katydid"]


def test_durations_with_a_unit():
    assert core(read("N0,NE,time|5,1,24 h|5,2,1.5h")) == [[5, 1, 24, 1], [5, 2, 1.5, 1]]


def test_a_clashing_column_is_kept_and_the_frame_reads_back():
    trials = read("density,eaten,lost,time|10,3,1,5", lost="eaten", duration=2)
    assert list(trials.frame)[4:] == ["density", "eaten", "lost_original", "time"]
    assert any('kept as "lost_original"' in note for note in trials.notes)
    assert read_trials(trials.frame) == trials


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("N0,eaten,dead|9,3,1", {}, '"eaten", "dead". Name one with lost='),
        ("N0,eaten,eaten|9,3,1", {}, "More than one column could be lost"),
        ("N0,eaten (%)|50,30", {}, "Name it with lost="),
        ("N0,eaten|n,%|50,30", {}, "Name it with lost="),
        ("x,eaten|9,3", {}, 'offered=. Candidates: "x"'),
        ("N0,NE,T|9,3,20", {}, 'duration="T"'),
        ("N0,NE,predator|9,3,2", {}, 'predators="predator"'),
        ("N0,NE,n (predators)|9,3,2", {}, "whether .* gives predators"),
        ("N0,eaten|n,mg|50,30", {}, "Name it with lost="),
        ("N0,NE,time|9,3,10:30", {}, 'holds "10:30"'),
        ("N0,NE,time|9,3,2 h|9,3,30 min", {}, "plain numbers"),
        ("N0,NE|9,3", {"lost": "dead"}, 'lost="dead" is not a column'),
        ("N0,NE|9,3", {"offered": "NE", "lost": "NE"}, "both name"),
        ("N0,NE|9,3", {"duration": 0}, "above 0"),
        ("N0,NE|9,3", {"invalid": "skip"}, "invalid="),
        ("N0,NE|9,3", {"cumulative": True}, "needs arena="),
        ("N0,alive|9,3", {"replaced": True}, "lost="),
        ("N0,alive|9,12", {}, "more prey survive than were offered in row 2"),
        ("N0,NE|9,3||9,12", {}, "offered in row 4.*replaced=True"),
        ("N0,NE|9,3|9,2.5|9,-1", {}, "negative in row 4.*not a whole number in row 3"),
        ("N0,NE|9,3|9,>5|9,1", {}, r'not a number \(">5"\) in row 3'),
        ("N0,NE|2000000,3", {}, "1,000,000 prey in row 2"),
        ("id,N0,NE|a,9,3|b,9,1|Total,18,4", {}, "total or average.* in row 4"),
        ("N0,NE|9,12", {"invalid": "drop"}, "No usable rows"),
    ],
)
def test_stops(text, options, message):
    with pytest.raises(DataError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("text", "message", "lost"),
    [
        ("N0,NE|9,3|9,NA|9,1", '"NE" is missing in row 3', [3, 1]),
        ("N0,NE|9,3|9,12|9,1", "impossible.* in row 3", [3, 1]),
        ("N0,NE,time|9,3,2|9,4,0", "duration is zero in row 3", [3]),
        ("N0,NE,alive|9,3,6|9,1,7", 'add up to "N0" in row 3', [3, 1]),
        ("N0,NE|2,1|2,1|2,1|6,3", "Row 5 is the sum", [1, 1, 1, 3]),
        ("density (ind/L),NE|9,3", "concentration", [3]),
    ],
)
def test_warns_and_notes(text, message, lost):
    with pytest.warns(DataWarning, match=message) as caught:
        trials = read(text, invalid="drop")
    assert trials.frame["lost"].tolist() == lost
    assert str(caught[0].message) in trials.notes
    assert caught[0].filename == __file__


def test_a_dropped_row_leaves_no_trace():
    with pytest.warns(DataWarning):
        trials = read("N0,NE,mass|9,3,2|9,lots,heavy|9,1,4", invalid="drop")
    pd.testing.assert_frame_equal(trials.frame, read("N0,NE,mass|9,3,2|9,1,4").frame)


def test_replaced_prey_may_exceed_those_offered():
    assert core(read("N0,NE|9,12", replaced=True)) == [[9, 12, 1, 1]]


ARMS = "N0,NE,time,arm|9,3,2,fish|9,1,,Control"


@pytest.mark.parametrize(
    "controls", ["arm=control", ["ARM = Control"], {"arm": "Control"}, {"arm": ["control"]}]
)
def test_controls_by_label(controls):
    assert core(read(ARMS, controls=controls)) == [[9, 3, 2, 1], [9, 1, 2, 0]]


def test_controls_in_the_predators_column():
    trials = read("N0,NE,predators|9,3,2|9,1,none", controls="predators=none")
    assert trials.frame["predators"].tolist() == [2, 0]


@pytest.mark.parametrize(
    ("column", "labels"),
    [("arm", "fish,ctrl_2"), ("predator", "fish,none"), ("control", "0,1"), ("x", "a,no predator")],
)
def test_unmarked_controls_stop_the_read(column, labels):
    trial, control = labels.split(",")
    text = f"N0,NE,{column}|9,3,{trial}|9,1,{control}"
    with pytest.raises(DataError, match=f'row 3.*controls="{column}={control}"'):
        read(text)
    assert read(text, controls=f"{column}={control}").frame["predators"].tolist() == [1, 0]
    for denial in ("none", False, f"{column}=", {column: []}):
        assert read(text, controls=denial).frame["predators"].tolist() == [1, 1]


def test_control_mistakes():
    with pytest.raises(DataError, match='"contrl", which is not in column'):
        read(ARMS, controls="arm=contrl")
    with pytest.raises(DataError, match="column=label"):
        read(ARMS, controls="control")
    with pytest.raises(DataError, match="controls in row 3 have no duration"):
        read(ARMS + "|9,3,4,fish", controls="arm=control")
    with pytest.warns(DataWarning, match='"control 2" in row 4'):
        read(ARMS + "|9,0,2,control 2", controls="arm=control")


# Options; the columns of prey offered and lost; rows; controls; the warning expected.
REAL = {
    "archer": ({}, "N0", "NE", 580, 147, None),
    "bythotrephes": ({"duration": 12}, "density", "eaten", 72, 0, None),
    "critter": ({}, "n_initial", "n_eaten", 297, 0, None),
    "davidson": ({}, "N0", "NE", 91, 0, None),
    "gammarus": ({"duration": 40}, "density", "eaten", 224, 0, None),
    "goby": ({"controls": "replicate=control 1"}, "density", "num.killed", 126, 42, "row 20"),
    "katydid": ({"duration": 24}, "eggs_start", "eggs_eaten", 24, 0, None),
    "lang": ({}, "Nprey", "Nconsumed", 181, 0, None),
    "mertz": ({}, "Nprey", "Nconsumed", 120, 0, None),
    "papanikolaou": ({}, "N0", "NE", 563, 0, None),
    "prokopenko": ({"replaced": True}, "Nprey", "Nconsumed", 80, 0, None),
    "schroeder": (
        {"lost": "Feeding", "duration": 2, "invalid": "drop"},
        *("Density", "Feeding", 683, 0, "rows 60, 104, 464"),
    ),
    "spider_mites": ({}, "offered", "lost", 119, 25, None),
}


@pytest.mark.parametrize("name", REAL)
def test_real_files(real_data, name):
    options, offered, lost, rows, controls, warning = REAL[name]
    path = real_data / f"{name}.csv"
    with pytest.warns(DataWarning, match=warning) if warning else warnings.catch_warnings():
        frame = read_trials(path, **options).frame
    raw = pd.read_csv(path)
    raw = raw[raw[lost] <= raw[offered]] if "invalid" in options else raw
    assert (len(frame), (frame["predators"] == 0).sum()) == (rows, controls)
    assert frame["offered"].tolist() == raw[offered].tolist()
    assert frame["lost"].tolist() == raw[lost].tolist()
    if name == "schroeder":
        assert frame["Size"][0] == 21.5


def test_bundled_data_read_without_options():
    trials = datasets.spider_mites()
    assert read(trials.frame.drop(columns="duration").to_csv(index=False)) == trials

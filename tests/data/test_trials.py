import json
import pickle

import numpy as np
import pandas as pd
import pytest

from bayespred import DataError, Trials, datasets


def frame(**columns):
    return pd.DataFrame({"offered": [5, 10], "lost": [1, 2], "site": ["a", None]} | columns)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"lost": [1, 2.5]}, "lost is not a whole number in row 1"),
        ({"lost": [6, 2]}, "offered in row 0.*replaced=True"),
        ({"lost": [1, np.nan]}, "lost is missing"),
        ({"lost": ["a", "b"]}, "plain numbers"),
        ({"offered": [5, np.inf]}, "over the limit"),
        ({"duration": [0, 1]}, "duration is zero"),
        ({"duration": pd.to_timedelta([1, 2], unit="h")}, "plain numbers"),
        ({"predators": [-1, 1]}, "predators is negative"),
    ],
)
def test_impossible_trials(columns, message):
    with pytest.raises(DataError, match=message):
        Trials(frame(**columns))


def test_standard_form():
    result = Trials(frame(lost=[7, 2.9999999999999], predators=[0.5, 0]), replaced=True).frame
    assert list(result) == ["offered", "lost", "duration", "predators", "site"]
    assert [dtype.kind for dtype in result.dtypes[:4]] == ["i", "i", "f", "f"]
    assert result["lost"].tolist() == [7, 3]


def test_immutable():
    source = frame(duration=[1.0, 1.0])
    trials = Trials(source)
    for table in (source, trials.frame):
        table.loc[0, ["lost", "duration", "site"]] = [0, 9.0, "z"]
    assert trials == Trials(frame())
    with pytest.raises(AttributeError):
        trials._replaced = True


def test_equality_and_pickling():
    trials = Trials(frame(arena=1), series=True, replaced=True, notes=["A note."])
    copy = pickle.loads(pickle.dumps(trials))
    assert (copy, copy.notes, hash(copy)) == (trials, ("A note.",), hash(trials))
    assert Trials(frame(), notes=["Other."]) == Trials(frame().astype({"site": object}))
    assert Trials(frame()) != Trials(frame(), replaced=True)
    assert Trials(frame()) != Trials(frame(site=["a", "b"]))


def test_subset():
    trials = Trials(frame(arena=1), series=True, notes=["A note."])
    first = trials.subset(x for x in [True, False])
    assert (len(first), first.series) == (1, True)
    assert first.notes == ("A note.", "A subset of 1 of the 2 rows was taken.")
    with pytest.raises(DataError, match="skips intervals"):
        trials.subset([False, True])
    with pytest.raises(DataError, match="True or False"):
        trials.subset([0, 1])


def test_display_shows_mapping_and_notes_as_text():
    trials = Trials(frame(**{"<i>": "<b>"}), notes=["<script>"])
    assert "Columns: offered" in repr(trials) and "<script>" in repr(trials)
    page = trials._repr_html_()
    assert "Columns: offered" in page and "&lt;script&gt;" in page
    assert not any(tag in page for tag in ("<script>", "<b>", "<i>"))


def test_summary_is_table_1_of_faddy():
    table = datasets.spider_mites().summary()
    assert table["offered"].tolist() == [2, 5, 10, 20, 40, 40]
    assert table["n"].tolist() == [19, 20, 23, 16, 16, 25]
    assert table["mean"].round(1).tolist() == [1.8, 3.6, 6.3, 10.1, 11.9, 6.9]
    assert table["variance"].round(1).tolist() == [0.2, 1.7, 3.8, 15.4, 22.1, 17.8]
    assert table["proportion"].round(2).tolist() == [0.89, 0.72, 0.63, 0.50, 0.30, 0.17]
    assert table["variance_ratio"].round(1).tolist() == [0.9, 1.7, 1.6, 3.1, 2.6, 3.1]


def test_summary_without_a_binomial_variance():
    assert Trials(frame(offered=0, lost=0)).summary()["variance_ratio"].isna().all()
    row = Trials(frame(offered=2, lost=[2, 6]), replaced=True).summary().iloc[0]
    assert row["variance_ratio"] == 2 and np.isnan(row["proportion"])


CHOICE = {"offered_fly": [5, 0], "lost_fly": [2, 0], "offered_moth": [3, 8], "lost_moth": [1, 4]}
MEANS = {"offered": [10, 10], "lost": [2.5, 4], "replicates": [4, 1], "se": [0.35, 0]}
CAUSES = {"offered": [9, 9], "killed": [3, 0], "died": [1, 2], "predators": [1, 0]}
KINDS = [
    (CHOICE, {"prey": ("fly", "moth")}),
    (MEANS, {"summarised": True}),
    (CAUSES, {"causes": True, "hosts": True}),
    ({"offered": [0.5, 3e6], "lost": [1, 2]}, {"replaced": True, "time_unit": "h"}),
    (
        {"offered": [5, 6], "lost": [1, 2], "arena_size": [0.5, 2]},
        {"sized": True, "size_unit": "L"},
    ),
]


@pytest.mark.parametrize(("columns", "options"), KINDS)
def test_every_kind_is_rebuilt_from_its_keywords(columns, options):
    trials = Trials(pd.DataFrame(columns), **options)
    assert {name: getattr(trials, name) for name in options} == options
    assert tuple(trials.frame) == trials._count_columns
    rebuilt = Trials(trials.frame, **json.loads(json.dumps(trials._keywords())))
    assert rebuilt == trials == pickle.loads(pickle.dumps(trials))
    assert trials.subset([True, False])._keywords() == trials._keywords()
    assert len(trials.summary()) and "2 rows" in repr(trials)


def test_totals_and_spreads_are_completed():
    choice, means, causes, levels, _ = (Trials(pd.DataFrame(c), **o).frame for c, o in KINDS)
    assert choice[["offered", "lost"]].to_numpy().tolist() == [[8, 3], [8, 4]]
    assert causes["lost"].tolist() == [4, 2]
    np.testing.assert_array_equal(means[["sd", "se"]], [[0.7, 0.35], [np.nan, np.nan]])
    assert levels["offered"].tolist() == [0.5, 3e6]


def test_columns_have_no_meaning_without_their_option():
    trials = Trials(frame(killed=["yes", "no"], sd=-1, arena_size="big"))
    assert trials._count_columns == ("offered", "lost", "duration", "predators")


@pytest.mark.parametrize(
    ("kind", "columns", "options", "message"),
    [
        (0, {"lost": [3, 5]}, {}, r"lost is not lost_fly \+ lost_moth in row 1"),
        (0, {"lost_fly": [2, 1]}, {}, r'than were offered \("fly"\) in row 1'),
        (0, {}, {"prey": "fly"}, "two or more"),
        (1, {"lost": [2.5, 4.5]}, {}, "not a whole number in row 1"),
        (1, {"lost": [10.5, 4]}, {}, "more prey are lost"),
        (1, {"sd": [0.35, 0]}, {}, "sd is not se times"),
        (1, {"replicates": [0, 1]}, {}, "replicates is zero"),
        (1, {"arena": 1}, {"series": True}, "through time"),
        (2, {"killed": [3, 1]}, {}, "no predators in row 1"),
        (2, {"died": [7, 2]}, {}, "more prey are lost"),
        (3, {}, {"replaced": False}, "concentration.*replaced=True"),
        (3, {}, {"time_unit": 24}, "takes a name"),
        (4, {"arena_size": [0, 1]}, {}, "arena_size is zero"),
    ],
)
def test_impossible_trials_of_each_kind(kind, columns, options, message):
    with pytest.raises(DataError, match=message):
        Trials(pd.DataFrame(KINDS[kind][0] | columns), **KINDS[kind][1] | options)


def test_a_mean_a_hair_too_high_is_kept_and_noted():
    trials = Trials(pd.DataFrame(MEANS | {"lost": [10.02, 4], "se": 0}), summarised=True)
    assert trials.frame["lost"][0] == 10.02 and "rounding" in trials.notes[0]


def test_summary_of_means_is_that_of_their_arenas():
    raw = datasets.spider_mites()
    groups = raw.frame.groupby(["offered", "predators", np.arange(len(raw)) % 15])["lost"]
    means = groups.agg(lost="mean", sd="std", replicates="size").reset_index()
    pd.testing.assert_frame_equal(Trials(means, summarised=True).summary(), raw.summary())


def test_summary_has_a_row_for_each_type_on_offer():
    table = Trials(pd.DataFrame(CHOICE), prey=["fly", "moth"]).summary()
    assert table["prey"].tolist() == ["fly", "moth", "moth"]
    assert table["proportion"].tolist() == [2 / 5, 4 / 8, 1 / 3]

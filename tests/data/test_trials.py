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

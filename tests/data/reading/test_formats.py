"""Compressed files, R files, tables side by side, and properties that hold of every format."""

import bz2
import contextlib
import gzip
import io
import lzma
import struct
import warnings
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import rdata
from hypothesis import given, settings
from hypothesis import strategies as st

from bayespred import DataError, DataWarning, Trials, read_trials

FIXED = settings(derandomize=True, database=None, deadline=None)
INPUTS = Path(__file__).parents[2] / "inputs"
PACKERS = [bytes, gzip.compress, bz2.compress, lzma.compress]
FRAME = pd.DataFrame({"offered": [9, 20], "lost": [1, 2]})


def read(content, **options):
    content = content.replace("|", "\n").encode() if isinstance(content, str) else content
    return read_trials(io.BytesIO(content), **options)


def r_bytes(data, kind="rds", form="xdr"):
    built = rdata.conversion.convert_python_to_r_data(data, file_type=kind)
    return rdata.unparser.unparse_data(built, file_format=form, file_type=kind)


def book_bytes(sheets, engine="openpyxl"):
    with pd.ExcelWriter(stream := io.BytesIO(), engine=engine) as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, index=False)
    return stream.getvalue()


@st.composite
def frames(draw):
    offered = draw(st.lists(st.integers(1, 5000), min_size=1, max_size=3))
    size = {"min_size": len(offered), "max_size": len(offered)}
    names = st.sampled_from(["Löwen", "site 1", "a,b", "x;y", 'the "big" one', "é"])
    return pd.DataFrame(
        {
            "density": offered,
            "eaten": [draw(st.integers(0, n)) for n in offered],
            "body mass": [n / 4 for n in draw(st.lists(st.integers(-99, 9999), **size))],
            "site": pd.Series(draw(st.lists(names, **size)), dtype=object),
        }
    )


@st.composite
def writers(draw):
    kind = draw(st.sampled_from(["text"] * 6 + ["rds", "rda", "openpyxl", "odf"]))
    if kind in ("openpyxl", "odf"):
        return lambda frame: book_bytes({"a": frame}, kind)
    if kind != "text":
        return lambda frame: r_bytes({"a": frame} if kind == "rda" else frame, kind)
    options = {
        "sep": draw(st.sampled_from(",;\t ")),
        "decimal": draw(st.sampled_from(".,")),
        "lineterminator": draw(st.sampled_from(["\n", "\r\n", "\r"])),
        "quoting": draw(st.integers(0, 1)),
        "index": draw(st.booleans()),
    }
    options["index"] &= options["sep"] != " "
    title = draw(st.sampled_from(["", "Trials\n\n"]))
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return lambda frame: (title + frame.to_csv(**options)).encode(encoding)


@settings(FIXED, max_examples=60)
@given(frames(), writers(), st.sampled_from(PACKERS))
def test_a_table_written_in_any_way_reads_back_the_same(frame, write, pack):
    expected = Trials(frame.assign(offered=frame["density"], lost=frame["eaten"]))
    assert read(pack(write(frame))) == expected


def plain(path):
    data = path.read_bytes()
    return gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data


SAMPLES = [plain(path) for path in sorted(INPUTS.iterdir()) if path.suffix != ".json"]
SAMPLES += [(INPUTS / "from_r.rda").read_bytes()]
EDITS = st.lists(
    st.tuples(st.integers(0, 400), st.integers(0, 9), st.binary(max_size=3)), max_size=3
)
WORDS = 'offered eaten alive time mean n sd 0 1 7 -1 2.5 1e999 1,200 NA " , , ; 09:30 Total'
CELLS = st.sampled_from(WORDS.split() + ["\n"] * 4)


@st.composite
def damaged(draw):
    data = draw(st.sampled_from(SAMPLES))
    for place, length, insert in draw(EDITS):
        place %= len(data) + 1
        data = data[:place] + insert + data[place + length :]
    return data


@pytest.mark.slow
@settings(FIXED, max_examples=400)
@given(damaged() | st.binary(max_size=60) | st.lists(CELLS).map(",".join).map(str.encode))
def test_any_bytes_give_trials_or_a_data_error(data):
    with warnings.catch_warnings(), contextlib.suppress(DataError):
        warnings.simplefilter("ignore", DataWarning)
        assert len(read(data, invalid="drop")) > 0


@pytest.mark.parametrize("pack", PACKERS[1:])
def test_limits_apply_once_unpacked(pack, monkeypatch):
    with pytest.raises(DataError, match="damaged"):
        read(pack(b"offered,lost\n9,1\n")[:-6])
    monkeypatch.setattr("bayespred.data.reading.files.compression.MAX_BYTES", 1000)
    with pytest.raises(DataError, match="unpacks to over"):
        read(pack(b"RDX3\n" + bytes(1000)))


@pytest.mark.parametrize("form", ["xdr", "ascii"])
def test_choosing_among_the_frames_of_an_r_file(form):
    data = r_bytes({"x": np.ones(3), "may": FRAME, "all": {"june": FRAME[:1]}}, "rda", form)
    with pytest.raises(DataError, match=r'sheet= from "may", "all\$june"'):
        read(data)
    assert [len(read(data, sheet=sheet)) for sheet in ("may", 1)] == [2, 1]
    with pytest.raises(DataError, match="no data frame"):
        read(r_bytes(np.ones(3)))


def test_r_factors_and_missing_values():
    frame = FRAME.assign(
        dose=pd.Categorical(["low", "high"], ["low", "high"]),
        age=pd.array([None, 3], "Int32"),
        site=pd.array(["Löwen", None], "string"),
    )
    result = read(r_bytes(frame)).frame
    assert result["dose"].cat.categories.tolist() == ["low", "high"]
    assert result[["age", "site"]].fillna({"age": -1, "site": "?"}).to_dict("list") == {
        "age": [-1, 3],
        "site": ["Löwen", "?"],
    }


def test_a_long_r_sequence_is_not_expanded():
    def with_length(n):
        data = r_bytes(FRAME.set_axis(pd.RangeIndex(5, 7)))  # the row names are a sequence
        stored = struct.pack(">3d", 2, 5, 1)
        assert stored in data
        return data.replace(stored, struct.pack(">3d", n, 5, 1))

    assert read(with_length(2e9)) == Trials(FRAME)


@pytest.mark.parametrize("engine", ["openpyxl", "odf"])
def test_an_oversized_sheet_does_not_block_another(engine):
    data = book_bytes({"big": FRAME.assign(far="far"), "small": FRAME}, engine)
    if engine == "openpyxl":
        book = openpyxl.load_workbook(io.BytesIO(data))
        book["big"]["XFD1000000"] = 1
        book.save(changed := io.BytesIO())
    else:
        repeat = b'<table:table-row table:number-rows-repeated="900000"'
        changed = io.BytesIO()
        with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(changed, "w") as new:
            for name in old.namelist():
                new.writestr(name, old.read(name).replace(b"<table:table-row", repeat, 1))
    assert read(changed.getvalue(), sheet="small") == Trials(FRAME)
    with pytest.raises(DataError, match="over the limit"):
        read(changed.getvalue(), sheet="big")


@pytest.mark.parametrize(
    "text",
    [
        "N0,NE,,sex,NE,N0|5,1,,f,3,7|6,2,,m,4,8",
        "N0,NE,N0,NE,sex|5,1,7,3,f|6,2,8,4,m",
        "Trials of May,,,,,,,,|,,,,,,Females,,|Males,,,N0,mean,,N0,NE,sex|N0,NE,,5,1.5,,7,3,f"
        "|5,1,,6,2.5,,8,4,m|6,2,,,,,,,",
    ],
)
def test_tables_side_by_side(text):
    with pytest.raises((DataError, DataWarning), match="tables="):
        read(text)
    frame = read(text, tables="stack").frame
    assert frame[["offered", "lost"]].to_numpy().tolist() == [[5, 1], [6, 2], [7, 3], [8, 4]]
    assert frame["sex"].fillna("").tolist() == ["", "", "f", "m"]
    assert frame["table"].nunique() == 2
    assert read(text, tables=1).frame["lost"].tolist() == [3, 4]
    with pytest.raises(DataError, match="2 tables of trials"):
        read(text, tables=2)


def test_stacked_rows_keep_their_numbers_and_frames_stack_too():
    text = "N0,NE,,N0,NE|5,1,,7,3|6,2,,8,9"
    frame = pd.read_csv(io.StringIO(text.replace("|", "\n")))
    for source in (io.StringIO(text.replace("|", "\n")), frame):
        with pytest.raises(DataError, match="row 3 of table 1"):
            read_trials(source, tables="stack")


def test_each_stacked_table_may_end_in_a_total():
    text = "id,N0,NE,,N0,NE|a,5,1,,7,3|b,6,2,,8,4|Total,11,3,,9,1|,,,,24,8"
    with pytest.warns(DataWarning) as caught:
        read(text, tables="stack", invalid="drop")
    assert "instead of a trial in row 4 of table 0" in str(caught[0].message)
    assert "Row 5 of table 1 is the sum" in str(caught[1].message)

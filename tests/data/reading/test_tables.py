import datetime
import io
import re
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt

from bayespred import DataError, DataWarning, read_trials
from bayespred.data import limits
from bayespred.data.reading.tables import read_table

ROWS = [
    ["density", "eaten", "mass", "site"],
    [10, 3, 21.5, "Löwen"],
    [1200, 0, None, "Gent"],
    [20, 7, 3.25, "Gent"],
]
CLEAN = "density,eaten,mass,site\n10,3,21.5,Löwen\n1200,0,,Gent\n20,7,3.25,Gent\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
EXPECTED = pd.DataFrame(ROWS[1:], columns=ROWS[0])


def table(content, **options):
    return read_table(io.BytesIO(content.encode()), **options)


def workbook(path, sheets):
    if path.suffix == ".xls":
        book = xlwt.Workbook()
        for name, rows in sheets.items():
            sheet = book.add_sheet(name)
            for i, row in enumerate(rows):
                for j, value in enumerate(row):
                    sheet.write(i, j, value)
        book.save(path)
    else:
        with pd.ExcelWriter(path, engine="odf" if path.suffix == ".ods" else "openpyxl") as writer:
            for name, rows in sheets.items():
                pd.DataFrame(rows).to_excel(writer, sheet_name=name, header=False, index=False)
    return path


SAVED = {
    **{
        code: CLEAN.encode(code)
        for code in ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
    },
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",,", ",NA,").replace(",", "   "),
    "semicolons": SEMICOLONS,
    "declared separator": "sep=;\n" + SEMICOLONS,
    "thousands point": SEMICOLONS.replace("1200", "1.200"),
    "thousands space": SEMICOLONS.replace("1200", "1\xa0200"),
    "thousands comma": CLEAN.replace("1200", '"1,200"'),
    "quoted decimal comma": CLEAN.replace("21.5", '"21,5"').replace("3.25", '"3,25"'),
    "whole floats": CLEAN.replace("10,3", "10.0,3.0"),
    "title": "Feeding trials, spring\nOperator,Ann,Lab,North\nTemperature,20\n\n" + CLEAN,
    "group names": "Prey,Prey,Predator,Predator\n" + CLEAN,
    "units": CLEAN.replace("site\n", "site\n(n),(n),mg,\n"),
    "repeated header": CLEAN.replace("20,7", "density,eaten,mass,site\n20,7"),
    "blank rows": CLEAN.replace("\n", "\n,,,\n  \n"),
    "empty columns": CLEAN.replace("\n", ",,\n"),
    "row numbers": EXPECTED.to_csv(),
    "R row names": '"density" "eaten" "mass" "site"\n"1" 10 3 21.5 "Löwen"\n"2" 1200 0 NA "Gent"\n'
    '"3" 20 7 3.25 "Gent"\n',
    "stray spaces": CLEAN.replace(",", " , "),
    "decomposed accent": CLEAN.replace("ö", "o\u0308"),
    **{gap: CLEAN.replace(",,", f",{gap},") for gap in ["NA", "n/a", "NaN", "-", ".", "#DIV/0!"]},
}


@pytest.mark.parametrize("way", SAVED)
def test_text_as_people_save_it(way):
    content = SAVED[way] if isinstance(SAVED[way], bytes) else SAVED[way].encode()
    trials = read_trials(io.BytesIO(content))
    pd.testing.assert_frame_equal(trials.frame.iloc[:, 4:], EXPECTED)
    assert trials.frame["offered"].tolist() == [10, 1200, 20]
    assert trials == read_trials(EXPECTED)


@pytest.mark.parametrize("suffix", ["xlsx", "xls", "ods"])
def test_workbooks_keep_their_row_numbers(tmp_path, suffix):
    rows = [[None] * 5, ["Trials", *[None] * 4], *([None, *row] for row in ROWS)]
    path = workbook(tmp_path / f"a.{suffix}", {"Notes": [["By Ann"]], "Data": rows})
    frame = read_table(path).frame
    assert frame.index.tolist() == [4, 5, 6]
    pd.testing.assert_frame_equal(frame.reset_index(drop=True), EXPECTED)


def test_several_sheets_need_a_choice(tmp_path):
    path = workbook(tmp_path / "a.xlsx", {"May": ROWS, "June": ROWS[:2]})
    for sheet in (None, "July", 2):
        with pytest.raises(DataError, match='sheet= from "May", "June"'):
            read_table(path, sheet=sheet)
    assert [len(read_table(path, sheet=sheet).frame) for sheet in ("june", 0)] == [1, 3]


def test_dates_are_text_in_every_format(tmp_path):
    rows = [["n", "x", "date"], [1, 2, datetime.datetime(2020, 5, 1)]]
    for source in (
        workbook(tmp_path / "a.xlsx", {"a": rows}),
        pd.DataFrame(rows[1:], columns=rows[0]),
    ):
        assert read_table(source).frame["date"].tolist() == ["2020-05-01"]


def test_merged_cells_are_reported(tmp_path):
    path = workbook(tmp_path / "a.xlsx", {"a": ROWS})
    book = openpyxl.load_workbook(path)
    book.active.merge_cells("D3:D4")
    book.save(path)
    with pytest.warns(DataWarning, match="merged downwards from row 3"):
        read_table(path)


def test_a_frame_keeps_its_factors_and_named_index():
    frame = EXPECTED.assign(dose=pd.Categorical([2, 1, 2], categories=[2, 1])).set_index("site")
    result = read_table(frame).frame
    assert result["dose"].cat.categories.tolist() == [2, 1]
    assert result["site"].tolist() == ["Löwen", "Gent", "Gent"]


def test_no_header():
    text = "10,\n20,7\n30,9\n"
    with pytest.raises(DataError, match=r"no header.*names="):
        read_trials(io.StringIO(text))
    frame = table(text, names="offered, lost").frame
    np.testing.assert_array_equal(frame[["offered", "lost"]], [[10, np.nan], [20, 7], [30, 9]])
    with pytest.raises(DataError, match="3 names, for a table of 2"):
        table(text, names=["a", "b", "c"])


def test_a_doubtful_mark_needs_decimal():
    text = "n;mass\n1;1.250\n2;2.500\n"
    with pytest.raises(DataError, match=r'"1.250" in row 2 of column "mass".*decimal='):
        table(text)
    assert table(text, decimal=".").frame["mass"].tolist() == [1.25, 2.5]
    assert table(text, decimal=",").frame["mass"].tolist() == [1250, 2500]


def test_a_count_is_not_shrunk_by_another_columns_decimal_mark():
    with pytest.raises(DataError, match="decimal="):
        read_trials(io.StringIO('density,eaten,size\n"2,000",1,"21,5"\n10,1,"3,5"\n'))


def test_other_encodings_need_naming():
    content = "n,x,site\n1,2,北京大学\n".encode("gbk")
    with pytest.raises(DataError, match=r"Line 2.*encoding="):
        read_table(io.BytesIO(content))
    assert read_table(io.BytesIO(content), encoding="gbk").frame["site"][2] == "北京大学"


def test_labels_stay_labels():
    text = "n,x,sign,id\n1,2,+,90071992547409931\n2,3,-,90071992547409932\n"
    frame = table(text).frame
    assert frame["sign"].tolist() == ["+", "-"]
    assert frame["id"].nunique() == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("3.25,Gent", "3.25,gent"), '"Gent" and "gent"'),
        (CLEAN.replace("0,,Gent", "0"), "fewer cells than columns in row 3"),
        ("10,few\n20,5\n30,4\n", "Skipped row 1"),
        (CLEAN + "Counted by Ann\n", "Left out row 5"),
    ],
)
def test_oddities_are_reported(text, message):
    with pytest.warns(DataWarning, match=message):
        assert re.search(message, " ".join(table(text).notes))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("density,eaten\n", "No rows of numbers"),
        ("<html><table>", "not a table"),
        ("PK\x03\x04 cut short", "cannot be opened"),
        (CLEAN.replace("1200", "1,200"), "more cells in row 3"),
        (CLEAN.replace("Löwen", '"Löwen'), "quotation mark.*row 2"),
        ("n x y\n1 2 3\n4 6\n7 8 9\n", "not in row 3"),
        (CLEAN + "eaten,density,mass,site\n1,5,2,Gent\n", "Row 5 starts a second table"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(DataError, match=message):
        table(text)


def test_missing_file(tmp_path):
    with pytest.raises(DataError, match=r"Cannot read.*absent.csv"):
        read_table(tmp_path / "absent.csv")


def test_size_limits():
    with pytest.raises(DataError, match="50 MB"):
        read_table(io.BytesIO(bytes(limits.MAX_BYTES + 1)))
    with pytest.raises(DataError, match="200,000 rows"):
        table("n,x\n" + "1,2\n" * 300_000)
    with pytest.raises(DataError, match="200,000 rows"):
        read_table(pd.DataFrame({"n": np.ones(200_001)}))


def test_a_stray_far_cell_is_refused_before_the_sheet_is_built(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["ZZ900000"] = 1
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(DataError, match="over the limit"):
        read_table(tmp_path / "a.xlsx")


def test_limits_apply_to_the_unpacked_workbook(tmp_path, monkeypatch):
    small = workbook(tmp_path / "a.ods", {"a": ROWS})
    repeat = b'<table:table-row table:number-rows-repeated="900000"'
    with zipfile.ZipFile(small) as old, zipfile.ZipFile(tmp_path / "b.ods", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"<table:table-row", repeat))
    with pytest.raises(DataError, match="200,000 rows"):
        read_table(tmp_path / "b.ods")
    monkeypatch.setattr("bayespred.data.reading.files.workbooks.MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(DataError, match="unpacks to over"):
        read_table(small)


def test_reading_does_not_import_jax():
    code = "import sys, bayespred.data.reading.reader; sys.exit('jax' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)

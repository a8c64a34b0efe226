"""A file as people save it reads like the clean one, or the message says what is unclear."""

import contextlib
import datetime
import re
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import truesize as ts
from truesize._input.data import single_sample

CLEAN = "firm,year,sales\nNestlé,1990,1234.5\nNestlé,1991,-2.25\nFord,1990,30\nFord,1991,4.125\n"
COLUMNS = {
    "firm": ["Nestlé", "Nestlé", "Ford", "Ford"],
    "year": [1990, 1991, 1990, 1991],
    "sales": [1234.5, -2.25, 30, 4.125],
}
ROWS = [list(COLUMNS), *zip(*COLUMNS.values(), strict=True)]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return ts.read(path, **options)

    return write_and_read


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


ORDINARY = {
    "clean": CLEAN,
    **{codec: CLEAN.encode(codec) for codec in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "   "),
    "stray spaces": CLEAN.replace(",", " , "),
    "declared separator": "sep=;\n" + EUROPEAN,
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1234", "1.234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "thousands spaces": EUROPEAN.replace("1234", "1\xa0234"),
    "typeset minus": CLEAN.replace("-", "\u2212"),
    "all quoted": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "empty rows": "\n" + CLEAN.replace("\n", "\n,,\n\n"),
    "empty columns": CLEAN.replace("\n", ",,\n"),
    "split accents": CLEAN.replace("é", "e\u0301"),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("content", ORDINARY.values(), ids=ORDINARY)
def test_ordinary_files(read, content):
    assert read(content).to_dict("list") == COLUMNS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Sales by firm\nSource: annual reports, 1992\n\n" + CLEAN, "above the header"),
        ("Sales by firm,,\n" + CLEAN, "above the header"),
        (CLEAN + "\nSource: annual reports\n", "below the data"),
        (CLEAN.replace("sales\n", "sales\nname,date,dollars\n"), "second header row"),
        (CLEAN + "Total,,1266.375\n", "totals the rows above"),
        (CLEAN.encode("cp1252"), "Western European"),
    ],
)
def test_what_is_skipped_or_assumed_is_reported(read, content, message):
    with pytest.warns(ts.TruesizeWarning, match=message):
        assert read(content).to_dict("list") == COLUMNS


@pytest.mark.parametrize("mark", ["", "NA", ".", "#N/A", "n/a", "NaN", "NULL", "..", "-"])
def test_missing_marks(read, mark):
    assert_array_equal(read(CLEAN.replace("-2.25", mark)).sales, [1234.5, np.nan, 30, 4.125])


@pytest.mark.parametrize("bad", ["2.2.5", "#DIV/0!", "3O", "<5"])
def test_one_bad_cell_is_named_and_never_makes_categories(read, bad):
    with pytest.warns(ts.TruesizeWarning, match=f"line 3 of data.csv holds '{bad}'"):
        data = read(CLEAN.replace("-2.25", bad))
    with pytest.raises(ts.TruesizeError, match=f"'sales' looks numeric.*'{bad}'"):
        single_sample("year ~ sales", data)


def test_a_doubtful_decimal_mark_needs_the_option(read):
    content = "a;b\n1,234;1\n5,678;2\n"
    with pytest.raises(ts.TruesizeError, match=r"line 2 of data\.csv holds '1,234'"):
        read(content)
    assert list(read(content, decimal=",").a) == [1.234, 5.678]
    assert list(read(content, decimal=".").a) == [1234, 5678]


def test_other_code_pages_need_the_option(read):
    content = CLEAN.replace("Nestlé", "Газпром").encode("cp1251")
    with pytest.raises(ts.TruesizeError, match="Give the encoding"):
        read(content)
    assert read(content, encoding="cp1251").firm[0] == "Газпром"


@pytest.mark.parametrize("style", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%Y"])
def test_date_spellings(read, style):
    days = pd.date_range("2024-01-10", periods=5)
    assert list(read("day,x\n" + "".join(f"{day:{style}},1\n" for day in days)).day) == list(days)


def test_doubtful_dates_stay_text_until_the_order_is_given(read):
    content = "day,x\n01/02/2024,1\n03/04/2024,2\n02/11/2024,3\n"
    assert read(content).day[0] == "01/02/2024"
    assert read(content, dayfirst=True).day[0] == datetime.datetime(2024, 2, 1)
    assert read(content, dayfirst=False).day[0] == datetime.datetime(2024, 1, 2)


def test_namibia_is_not_missing(read):
    with pytest.warns(ts.TruesizeWarning, match="NA is read as a code"):
        assert list(read("country,x\nUS,1\nNA,2\nZA,3\n").country) == ["US", "NA", "ZA"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "nothing in"),
        ("a,b\n", "no rows of data"),
        (CLEAN.partition("\n")[2], "header of data.csv is missing"),
        (CLEAN.replace("1234.5", "1,234.5"), "line 2 has 4 fields"),
        (CLEAN.replace(",-2.25", ""), "line 3 has 2 fields"),
        (CLEAN.replace("Ford", '"Ford', 1), "quotation mark in line 4"),
        (b"PK\x03\x04 cut short", "not a readable xlsx"),
        (b"PAR1\0 cut short", "not a readable Parquet"),
        (b"<stata_dta> cut short", "not a readable Stata"),
        (b"\xd0\xcf\x11\xe0", "old or password-protected"),
    ],
)
def test_broken_files(read, content, message):
    with pytest.raises(ts.TruesizeError, match=message):
        read(content)


def test_wrong_paths_and_options(read, tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path, 3):
        with pytest.raises(ts.TruesizeError):
            ts.read(path)
    for options in ({"sheet": 0}, {"encoding": "ansi-9"}, {"decimal": ";"}, {"dayfirst": "yes"}):
        with pytest.raises(ts.TruesizeError):
            read(CLEAN, **options)


def test_workbooks(tmp_path):
    path = workbook(tmp_path, Notes=[["Read me"]], Data=[["Sales"], [], *ROWS])
    with pytest.warns(ts.TruesizeWarning, match="row 1"):
        assert ts.read(path).to_dict("list") == COLUMNS
    path = workbook(tmp_path, Old=ROWS[:-1], New=ROWS)
    with pytest.raises(ts.TruesizeError, match="'Old', 'New'"):
        ts.read(path)
    assert ts.read(path, sheet="new").to_dict("list") == COLUMNS
    assert len(ts.read(path, sheet=0)) == 3


def test_stata_and_parquet(tmp_path):
    frame = pd.DataFrame(COLUMNS).astype({"firm": "category"})
    frame.to_parquet(tmp_path / "data.parquet")
    frame.to_stata(tmp_path / "old.dta", write_index=False, version=114)
    frame.to_stata(tmp_path / "new.dta", write_index=False, version=118)
    for name in ("data.parquet", "old.dta", "new.dta"):
        assert ts.read(tmp_path / name).to_dict("list") == COLUMNS


def test_a_partly_labelled_stata_variable_stays_numeric(tmp_path):
    labels = {"year": {1990: "base year"}}
    pd.DataFrame(COLUMNS).to_stata(tmp_path / "a.dta", write_index=False, value_labels=labels)
    assert list(ts.read(tmp_path / "a.dta").year) == COLUMNS["year"]


def test_numbers_keep_every_digit(read):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(50, 3)) * [1e-9, 1, 1e9])
    content = frame.add_prefix("x").to_csv(index=False, sep=";", decimal=",")
    assert_array_equal(read(content), frame)


PIECES = [*'ab12,,;\t\n\n\r". -', "NA", "1,234", "1e999", "Total", "01/02/2024", "é", "\0", "true"]


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(st.lists(st.sampled_from(PIECES), max_size=40).map("".join).map(str.encode) | st.binary())
def test_any_content_gives_a_frame_or_a_clear_error(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_bytes(content)
    with warnings.catch_warnings(), contextlib.suppress(ts.TruesizeError):
        warnings.simplefilter("ignore", ts.TruesizeWarning)
        assert len(ts.read(path)) > 0

"""Compressed files, other programs' files, and what only a workbook or a typed file can hold."""

import bz2
import gzip
import io
import lzma
import re
import tempfile
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from pyarrow import parquet

import truesize as ts
from truesize._input.data import single_sample
from truesize._input.files import kinds

FRAME = pd.DataFrame({"farm": list("aaabbb"), "y": [1.5, 2, 4, 3, 7, 5], "x": [2, 1, 4, 8, 3, 6]})
CSV = FRAME.to_csv(index=False).encode()
pytestmark = pytest.mark.filterwarnings("error")


def read(content, **options):
    return ts.read(io.BytesIO(content), **options)


def saved(write, **options):
    write(buffer := io.BytesIO(), **options)
    return buffer.getvalue()


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(frame, merged=(), edits=()):
    book = openpyxl.Workbook()
    for row in (frame.columns, *frame.itertuples(index=False)):
        book.active.append(list(row))
    for cells in merged:
        book.active.merge_cells(cells)
    with zipfile.ZipFile(io.BytesIO(saved(book.save))) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    for old, new in edits:
        parts = {name: re.sub(old, new, part) for name, part in parts.items()}
    return zipped(parts)


PACKERS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lambda content: lzma.compress(content, preset=0),
    "zip": lambda content: zipped({"d/": b"", "d/a": content, "__MACOSX/d/._a": b"\0"}),
}
FORMS = {
    "csv": CSV,
    "xlsx": workbook(FRAME),
    "parquet": saved(FRAME.to_parquet),
    **{v: saved(FRAME.to_stata, write_index=False, version=v) for v in (114, 117, 118)},
}


@pytest.mark.parametrize("pack", [bytes, *PACKERS.values()], ids=["plain", *PACKERS])
@pytest.mark.parametrize("content", FORMS.values(), ids=FORMS)
def test_every_format_is_told_from_its_content_however_it_is_packed(content, pack):
    assert read(pack(content)).to_dict("list") == FRAME.to_dict("list")


@pytest.mark.parametrize("pack", PACKERS.values(), ids=PACKERS)
def test_unpacking_has_limits(pack, monkeypatch):
    with pytest.raises(ts.TruesizeError, match="compressed twice"):
        read(pack(gzip.compress(CSV)))
    with pytest.raises(ts.TruesizeError, match="not a readable"):
        read(pack(CSV)[:-30])
    monkeypatch.setattr(kinds, "_ANY_RATIO_BELOW", 100_000)
    with pytest.raises(ts.TruesizeError, match=r"unpacks to more than [\d,]+ bytes"):
        read(pack(CSV + b"\n" * 500_000))


def test_workbooks_and_parquet_have_the_same_limit(monkeypatch):
    monkeypatch.setattr(kinds, "MAX_UNPACKED", 10_000)
    for content in (FORMS["xlsx"], saved(pd.DataFrame({"x": np.zeros(20_000)}).to_parquet)):
        with pytest.raises(ts.TruesizeError, match="unpacks to more than 10,000 bytes"):
            read(content)


EXCEL_XML = '<?xml version="1.0"?>\n<Workbook xmlns="urn:schemas-microsoft-com:office:spreadsheet">'
FOREIGN = [
    (bytes(12) + bytes.fromhex("c2ea8160") + bytes(99), "SAS"),
    (b"HEADER RECORD*******LIBRARY HEADER RECORD!!!!!!!", "SAS"),
    (gzip.compress(b"X\n\0\0\0\3\0\4\3\1"), "data file of R"),
    (lzma.compress(b"RDX3\nX\n\0\0\0\3"), "data file of R"),
    (b"$FL3@(#) IBM", "SPSS"),
    (gzip.compress(b'<?xml version="1.0"?>\n<!DOCTYPE gretldata>\n<gretldata/>'), "gretl"),
    (EXCEL_XML.encode(), "Excel's XML"),
    (EXCEL_XML.encode("utf-16"), "Excel's XML"),
    (FRAME.to_html().encode(), "web page"),
    (FRAME.to_json().encode(), "JSON"),
    (FRAME.to_json(orient="records").encode(), "JSON"),
    (saved(FRAME.to_feather), "Feather"),
    (saved(FRAME.to_pickle), "pickle"),
    (saved(FRAME.to_csv, compression={"method": "tar", "archive_name": "a"}), "tar archive"),
    (b"\x28\xb5\x2f\xfd\0", "Zstandard"),
    (zipped({"mimetype": b"", "content.xml": b""}), "OpenDocument"),
    (zipped({"a.csv": CSV, "b.csv": CSV}), r"2 files \(a.csv, b.csv\)"),
]


@pytest.mark.parametrize(("content", "kind"), FOREIGN, ids=[kind for _, kind in FOREIGN])
def test_other_files_are_named_for_what_they_are(content, kind):
    with pytest.raises(ts.TruesizeError, match=kind):
        read(content)


def test_anything_that_reads_bytes_is_a_file():
    for file in (tempfile.NamedTemporaryFile(), tempfile.SpooledTemporaryFile()):  # noqa: SIM115
        with file:
            file.write(CSV)
            file.seek(0)
            assert_array_equal(ts.read(file).y, FRAME.y)
    with pytest.raises(ts.TruesizeError, match="closed file"):
        ts.read(file)
    with pytest.raises(ts.TruesizeError, match="binary mode"):
        ts.read(io.StringIO("a\n1"))


def test_a_merged_cell_belongs_to_all_its_rows():
    frame = FRAME.assign(year=[1990, 1990, 1991, 1991, 1992, 1993])
    content = workbook(frame, merged=["A2:A4", "A5:A7", "D2:D3", "D4:D5"])
    assert read(content).to_dict("list") == frame.to_dict("list")


FORMULAS = FRAME.assign(x=[2, 1, 4, 8, "=B6*2", "=B7*2"])
EMPTY_VALUE = rb"<v ?/>|<v></v>"


@pytest.mark.parametrize("stored", [b"<v/>", b"", b"<v>0</v>"])
def test_formulas_that_were_never_calculated_are_missing(stored):
    with pytest.warns(ts.TruesizeWarning, match="formulas in C6, C7 were never calculated"):
        frame = read(workbook(FORMULAS, edits=[(EMPTY_VALUE, stored)]))
    assert_array_equal(frame.x, [2, 1, 4, 8, np.nan, np.nan])


def test_calculated_formulas_are_read():
    zeros = [(EMPTY_VALUE, b"<v>0</v>"), (b'fullCalcOnLoad="1"', b"")]
    assert list(read(workbook(FORMULAS, edits=zeros)).x) == [2, 1, 4, 8, 0, 0]
    assert list(read(workbook(FORMULAS, edits=[(EMPTY_VALUE, b"<v>9</v>")])).x[4:]) == [9, 9]


def test_codes_stored_as_text_stay_apart():
    codes = ["4.1", "4.10", "4.2", "4.3", "4.4", "4.5"]
    with pytest.warns(ts.TruesizeWarning, match="kept as text"):
        assert list(read(workbook(FRAME.assign(code=codes))).code) == codes


def test_durations_in_a_workbook_never_make_dummies():
    frame = read(workbook(FRAME.assign(wait=pd.to_timedelta(FRAME.x, unit="h"))))
    with pytest.raises(ts.TruesizeError, match="'wait' holds durations"):
        single_sample("y ~ wait", frame)


def test_long_identifiers_in_parquet_survive_a_missing_one():
    ids = [None, 2**60, 2**60 + 1]
    content = saved(lambda file: parquet.write_table(pa.table({"id": ids}), file))
    assert list(read(content).id[1:]) == ids[1:]


def test_stata_labels_that_hide_a_quantity_are_reported():
    def labelled(values):
        labels = {"x": dict(zip(values, ["low", "mid", "high"], strict=True))}
        return saved(FRAME.assign(x=values * 2).to_stata, write_index=False, value_labels=labels)

    assert list(read(labelled([1, 2, 3])).x[:3]) == ["low", "mid", "high"]
    with pytest.warns(ts.TruesizeWarning, match=r"values of 'x' \(6, 9, 13\) are replaced"):
        assert list(read(labelled([6, 9, 13])).x[:3]) == ["low", "mid", "high"]


@pytest.mark.parametrize("write", ["to_parquet", "to_stata"])
def test_typed_files_lose_their_totals_too(write):
    frame = pd.concat([FRAME, pd.DataFrame([["Total", 22.5, 24]], columns=FRAME.columns)])
    options = {"index" if write == "to_parquet" else "write_index": False}
    with pytest.warns(ts.TruesizeWarning, match=r"row 7 \('Total'\)"):
        assert read(saved(getattr(frame, write), **options)).equals(
            read(saved(getattr(FRAME, write), **options))
        )

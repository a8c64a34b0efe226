"""Text files with more in them than one table, and cells that are not what they seem."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import truesize as ts
from truesize._input.data import single_sample

FIGURES = np.random.default_rng(3).uniform(10, 90, (12, 2)).round(1)
FARMS = pd.DataFrame(
    {"farm": np.repeat(["Birch", "Larch", "Yew"], 4), "year": [*range(2011, 2015)] * 3}
)
FARMS[["y", "x"]] = FIGURES
HEADER, *LINES = FARMS.to_csv(index=False, lineterminator="\n").splitlines(keepends=True)
BODY = "".join(LINES)
pytestmark = pytest.mark.filterwarnings("error")


def read(text, **options):
    return ts.read(io.BytesIO(text.encode()), **options)


def summary(label, rows=FIGURES, statistic=np.sum, decimals=1):
    return f"{label},{','.join(map(str, statistic(rows, axis=0).round(decimals)))}\n"


def by_farm(label, above=False, **options):
    blocks = []
    for start in (0, 4, 8):
        row = summary(label.format(FARMS.farm[start]), FIGURES[start : start + 4], **options)
        blocks += [row, *LINES[start : start + 4]] if above else [*LINES[start : start + 4], row]
    return "".join(blocks)


SUMMARIES = {
    **{label: by_farm(label) for label in ("Subtotal,", "Sub-total,", "{} Total,", "Total,")},
    **{label: by_farm(label) for label in ("Total for {},", "{},Total", "{} Summe,", ",", "小计,")},
    "above their groups": by_farm("{} total,", above=True),
    "unknown labels": by_farm("{} yhteensä,"),
    "means": by_farm("{} average,", statistic=np.mean),
    "two levels": by_farm("{} Total,") + summary("Grand Total,"),
    "first": summary("TOTAL,") + BODY,
    "all": BODY + summary("All farms,"),
    "no label": BODY + summary(","),
    "unknown label": BODY + summary("Yhteensä,"),
    "rounded mean": BODY + "\n" + summary("Mean,", statistic=np.mean, decimals=0),
    "several statistics": BODY
    + "".join(summary(f"{f.__name__},", statistic=f) for f in (np.sum, np.mean, np.median, np.min)),
}


@pytest.mark.parametrize("body", SUMMARIES.values(), ids=SUMMARIES)
def test_summary_rows_are_skipped_and_reported(body):
    with pytest.warns(ts.TruesizeWarning, match="Skipped what totals"):
        pd.testing.assert_frame_equal(read(HEADER + body), FARMS)


@pytest.mark.parametrize("name", ["Total", "Max", "Total Energy", "Mean Machines"])
def test_a_unit_with_the_name_of_a_statistic_is_data(name):
    assert read(HEADER + BODY.replace("Larch", name)).equals(FARMS.replace("Larch", name))


def test_totals_that_may_be_wanted_or_do_not_add_up_are_kept_with_a_warning():
    sexes = "".join(f"{t},men,{t}\n{t},women,{t + 3}\n{t},Total,{2 * t + 3}\n" for t in (5, 8, 9))
    for text, count in (
        (HEADER + BODY + "Total,,7,9\n", 13),
        (HEADER + summary("World,2010") + BODY, 13),
        ("t,sex,n\n" + sexes, 9),
    ):
        with pytest.warns(ts.TruesizeWarning, match="looks like a total or a mean is read as data"):
            assert len(read(text)) == count


def test_totals_near_the_largest_float_raise_no_numpy_warning():
    with pytest.warns(ts.TruesizeWarning, match="read as data"):
        assert len(read("g,x\na,1e308\nb,1e308\nc,1e308\nSum,1e308\n")) == 4


ALIGNED = FARMS.to_string(index=False) + "\n"
SURROUNDED = {
    "comments like a header": '# fields: a, b, c, d, e\n# one, "two, three, four\n' + HEADER + BODY,
    "a comment among the data": HEADER + LINES[0] + "# checked, twice\n" + "".join(LINES[1:]),
    "numbered notes": HEADER + BODY + "\nNotes:\n1,At prices of 2005\n2,Revised\n",
    "a source with commas": HEADER + BODY + "Source: a survey, wave two, 2015, 12\n",
    "prose with commas": HEADER + BODY + "Figures are rounded, and may not add up\n",
    "padded notes": HEADER + BODY + ",,,\na,b,Not yet final,\n",
    "repeated header": HEADER + "".join(LINES[:5]) + HEADER + "".join(LINES[5:]),
    "a code fence": "```csv\n" + HEADER + BODY + "```\n",
    "keys above aligned columns": "Title: Yields\nUnits: Tons, dry\nNotes: One, two, three\n"
    "  and so on at some length for 12 rows\n\n" + ALIGNED,
    "names in two rows": "farm,year,Harvest,\n,,y,x\n" + BODY,
    "three rows of names": "Price,,y,x\nTicker,,A,A\nfarm,year,,\n" + BODY,
}


@pytest.mark.parametrize("text", SURROUNDED.values(), ids=SURROUNDED)
def test_what_surrounds_a_table_is_skipped_and_reported(text):
    with pytest.warns(ts.TruesizeWarning, match="Skipped"):
        frame = read(text)
    assert_array_equal(frame, FARMS)
    assert list(frame.columns[1:]) == ["year", "y", "x"]


def test_the_row_of_the_index_names_the_dates_and_equal_names_are_told_apart():
    text = "Price,Close,Close,Open\nTicker,A,B,A\nDate,,,\n2024-01-08,1,2,3\n2024-01-09,4,5,7\n"
    with pytest.warns(ts.TruesizeWarning, match="second header row"):
        assert list(read(text).columns) == ["Date", "Close A", "Close B", "Open"]


@pytest.mark.parametrize("header", [",,y,x", ",,,x", "#,year,y,x", "# farm,year,y,x"])
def test_headers_with_blank_names_or_a_hash(header):
    assert_array_equal(read(f"{header}\n{BODY}").x, FARMS.x)


@pytest.mark.parametrize("separator", [" ", ","])
def test_a_header_written_as_a_comment_names_its_columns(separator):
    np.savetxt(file := io.StringIO(), FIGURES, delimiter=separator, header=f"y{separator}x")
    assert_array_equal(single_sample("y ~ x", read(file.getvalue())).equations[0].y, FARMS.y)


@pytest.mark.parametrize("separator", [" ", "\t", ","])
def test_row_names_without_a_header_field(separator):
    text = FARMS.rename(str).to_csv(sep=separator, index_label=False, quoting=2)
    with pytest.warns(ts.TruesizeWarning, match="one field short"):
        assert read(text).iloc[:, 1:].equals(FARMS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{HEADER}{BODY}\nLast year\n{HEADER}{BODY}", "more than one table.*line 16"),
        (f"{HEADER}{BODY}\nplot,size,rent,tax\n{BODY}", "more than one table.*line 15"),
        (f"{HEADER}{BODY}\nsize,rent\n1,2\n3,4\n5,6\n", "more than one table.*line 15"),
        ("farm,y\na,1,5\nb,2,5\nc,3,5\n", "line 2 has 3 fields"),
        (f"{HEADER}{BODY}Yew,2015,3\n", "line 14 has 3 fields"),
        (f"a,b\n1,2\n3,{'x' * 140_000}\n", "line 3 .* longer than the limit of 131,072"),
        ('a,b\n1,"2\n' + "3,4\n" * 40_000, "line 2 .* close its quotation mark"),
    ],
    ids=range(7),
)
def test_unclear_layouts_are_refused(text, message):
    with pytest.raises(ts.TruesizeError, match=message):
        read(text)


def column(cells):
    return read("y;x\n" + "".join(f"{i}.5;{cell}\n" for i, cell in enumerate(cells)))


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.5-", "20-", "3", "$4.25-"], [-1.5, -20, 3, -4.25]),
        (["1.234,5-", "2,5"], [-1234.5, 2.5]),
        (["1.5D+00", "2.5d-01", "-4.0D2", "0.125D03"], [1.5, 0.25, -400, 125]),
        ([":", ": c", ":bu", "2.5"], [np.nan, np.nan, np.nan, 2.5]),
        (["01", "02", "10", "01"], [1, 2, 10, 1]),
        (["1.5", "1.50", "2", "2.0", "7"], [1.5, 1.5, 2, 2, 7]),
    ],
)
def test_spellings_of_numbers(cells, values):
    assert_array_equal(column(cells).x, values)


@pytest.mark.parametrize(
    "cells",
    [
        ["01", "001", "1", "2"],
        ["7.1", "7.10", "7.2"] * 2,
        ["250.0", "250.00"] * 2,
        [str(10**18 + i) for i in range(3)],
        [str(10**25 + i) for i in range(3)],
        ["US", "NA", "EU27", "ZA", "OECD", "BW"],
    ],
)
@pytest.mark.parametrize("gap", [[], [""]])
def test_distinct_codes_stay_distinct(cells, gap):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ts.TruesizeWarning)
        terms = single_sample("y ~ C(x) - 1", column(cells + gap)).equations[0].terms
    assert set(terms) == {f"C(x)[{cell}]" for cell in cells}


def test_na_among_words_is_missing():
    assert list(column(["north", "NA", "south", "UK"]).x.isna()) == [False, True, False, False]


@pytest.mark.parametrize(
    "cells",
    [
        *(
            [f"{x}{flag}" for x in (1.5, 2.5, 4.25)]
            for flag in (" p", "e", "*", " (r)", "[1]", " kg")
        ),
        *([f"{x}{flag}" for x in (15, 25, 40)] for flag in (" p", "**", " CR")),
        ["1.5 p", "2.5 e", "3"],
        ["15 x", "25 x", "3"],
        ["<0.5", ">9.5", "~2.5"],
        ["USD 1.50", "USD 2.50", "USD 4.00"],
        [f"{x} kg" for x in range(40)],
    ],
)
def test_flagged_numbers_never_make_dummies(cells):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ts.TruesizeWarning)
        frames = [column(cells), {"y": range(len(cells)), "x": cells}]
    for frame in frames:
        with pytest.raises(ts.TruesizeError, match="'x' looks numeric"):
            single_sample("y ~ x", frame)


@pytest.mark.parametrize(
    "cells", [["1st", "2nd", "3rd"], ["18-24", "25-34", "65+"], ["1a", "1b", "2a"]]
)
def test_names_with_digits_are_categories(cells):
    assert len(single_sample("y ~ x", column(cells)).equations[0].terms) == 3


def test_subtotals_of_one_row_and_of_rounded_figures():
    groups = [["a,1.2,3.4", "b,5.6,7.8", "Subtotal,6.8,11.3"], ["c,2.5,3.5", "Subtotal,2.5,3.5"]]
    groups.append(["d,9.1,4.4", "e,7.7,6.2", "Subtotal,16.9,10.7"])
    with pytest.warns(ts.TruesizeWarning, match="Skipped what totals"):
        assert list(read("\n".join(["plot,y,x", *np.concatenate(groups)])).iloc[:, 0]) == [*"abcde"]

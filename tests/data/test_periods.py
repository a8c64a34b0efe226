"""Rows are aligned by label, and a gap in time is never closed silently."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import truesize as ts
from truesize._input.data import single_sample, system_sample

GRUNFELD = ts.datasets.grunfeld().query("firm in ['Chrysler', 'IBM', 'Westinghouse']")
MONTHS = pd.date_range("1998-09-01", periods=30, freq="MS")
QUARTERS = pd.period_range("1990Q1", periods=30, freq="Q")
YEAR_FORMS = (
    "{0}-{3:02}",
    "{0}/{1}",
    "FY {0}\u2013{3:02}",
    "{2:02}/{3:02}",
    "FY{2:02}",
    "YR{0}",
    "{0} [YR{0}]",
)
CALENDARS = {
    "years": np.arange(1990, 2020),
    "every fifth year": np.arange(1850, 2000, 5),
    "years as text": [str(year) for year in range(985, 1015)],
    "year ends": pd.date_range("1990-12-31", periods=30, freq="YE"),
    "1990Q1": QUARTERS.astype(str),
    "Q1 1990": QUARTERS.strftime("Q%q %Y"),
    **{f: QUARTERS.strftime(f) for f in ("FY%YQ%q", "%qQ%Y", "Q%q '%y")},
    "1998年9月": [f"{month.year}年{month.month}月" for month in MONTHS],
    "1990:1": QUARTERS.strftime("%Y:%q"),
    "19901": QUARTERS.year * 10 + QUARTERS.quarter,
    "1990.25": 1990 + np.arange(30) / 4,
    "1990.083": np.round(1990 + np.arange(30) / 12, 3),
    "quarterly periods": QUARTERS,
    "month starts": MONTHS,
    "month ends": pd.date_range("1999-01-31", periods=30, freq="ME"),
    "199809": MONTHS.year * 100 + MONTHS.month,
    **{f: MONTHS.strftime(f) for f in ("%Y-%m", "%Ym%m", "%b %Y", "%b-%y", "%d %B %Y")},
    **{
        form: [form.format(t, t + 1, t % 100, (t + 1) % 100) for t in range(1985, 2015)]
        for form in YEAR_FORMS
    },
    "spans of years": [f"{t}-{t + 4}" for t in range(1850, 2000, 5)],
    "numbered waves": [f"wave {t}" for t in range(30)],
    "1990.1": QUARTERS.year + QUARTERS.quarter / 10,
    "1998.09": MONTHS.year + MONTHS.month / 100,
    "1998.9 as text": [f"{month.year}.{month.month}" for month in MONTHS],
    **{f: MONTHS.strftime(f) for f in ("%Y.%m", "%m.%Y")},
    "weeks as spans": pd.period_range("2020-10-05", periods=30, freq="W").astype(str),
    "202053": pd.date_range("2020-10-05", periods=30, freq="W").strftime("%G%V").astype(int),
    "2020w52": [f"{2020 + w // 52}w{w % 52 + 1}" for w in range(40, 70)],
    "Stata's weeks": [
        pd.Timestamp(2020 + w // 52, 1, 1) + pd.Timedelta(weeks=w % 52) for w in range(40, 70)
    ],
    "offsets as text": pd.date_range("2020-10-24 12:00", periods=30, freq="h", tz="CET").astype(
        str
    ),
    "weeks": pd.date_range("2020-01-06", periods=30, freq="W"),
    "business days": pd.bdate_range("2020-01-06", periods=30),
    "day first": pd.bdate_range("2020-01-06", periods=30).strftime("%d/%m/%Y"),
    "days over a clock change": pd.date_range("2020-03-15", periods=30, tz="Europe/Paris"),
    "hours over a clock change": pd.date_range("2020-03-29", periods=30, freq="h", tz="CET"),
}


def series(periods):
    count = len(periods)
    return pd.DataFrame({"t": periods, "y": np.arange(count, dtype=float), "x": np.ones(count)})


def panel(data, formula="invest ~ value + capital", **options):
    return system_sample(formula, data, unit="firm", time="year", **options)


@pytest.mark.parametrize("periods", CALENDARS.values(), ids=CALENDARS)
def test_calendars_are_ordered_and_regular_and_show_their_gaps(periods):
    data = series(periods).sample(frac=1, random_state=0)
    sample = single_sample("y ~ x", data, time="t", serial=True)
    assert_array_equal(sample.equations[0].y, np.arange(30))
    with pytest.raises(ts.TruesizeError, match="gap between"):
        single_sample("y ~ x", data.drop(7), time="t", serial=True)


def test_a_gap_is_named_and_can_be_closed_on_request():
    data = series([0, 1, 2, 5, 6, 7])
    with pytest.raises(ts.TruesizeError, match=r"between 2 and 5.*consecutive=True"):
        single_sample("y ~ x", data, time="t", serial=True)
    sample = single_sample("y ~ x", data, time="t", serial=True, consecutive=True)
    assert "treated as consecutive" in sample.notes[0]


@pytest.mark.parametrize("time", ["t", None])
def test_a_dropped_row_makes_a_gap(time):
    data = series(range(6)).assign(x=[1, 1, np.nan, 1, 1, 1])
    with pytest.warns(ts.TruesizeWarning), pytest.raises(ts.TruesizeError, match="gap between"):
        single_sample("y ~ x", data, time=time, serial=True)


def test_a_date_index_stands_in_for_time():
    with pytest.raises(ts.TruesizeError, match="gap between"):
        single_sample("y ~ x", series(MONTHS).drop(7).set_index("t"), serial=True)


def test_lags_cross_neither_a_gap_nor_a_unit():
    with pytest.warns(ts.TruesizeWarning, match=r"lag\(y\) is missing in 5"):
        sample = single_sample("y ~ lag(y)", series([0, 1, 2, 5, 6, 7]), time="t")
    assert_array_equal(sample.rows, [1, 2, 6, 7])
    assert_array_equal(sample.equations[0].X[:, 1], [0, 1, 3, 4])
    for equation in panel(GRUNFELD, "invest ~ lag(value, 2)").equations:
        assert_array_equal(equation.X[:, 1], GRUNFELD.value[GRUNFELD.firm == equation.name][:-2])


def test_shuffled_long_data_and_wide_data_agree():
    long = panel(GRUNFELD.sample(frac=1, random_state=0), serial=True)
    wide = GRUNFELD.pivot(index="year", columns="firm")
    wide.columns = wide.columns.map("_".join)
    formulas = {f: f"invest_{f} ~ value_{f} + capital_{f}" for f in sorted(set(GRUNFELD.firm))}
    pairs = zip(long.equations, system_sample(formulas, wide, time="year").equations, strict=True)
    for one, other in pairs:
        assert one.name == other.name
        assert_array_equal(np.c_[one.y, one.X], np.c_[other.y, other.X])


def test_units_with_different_periods_report_their_losses():
    data = GRUNFELD.query("not (firm == 'IBM' and year < 1937)")
    with pytest.warns(ts.TruesizeWarning, match="IBM has no row for 1935, 1936.*Chrysler 2, West"):
        sample = panel(data, serial=True)
    assert_array_equal(sample.rows, np.arange(1937, 1955))
    assert_array_equal(sample.equations[0].y, data.query("firm == 'Chrysler'").invest[2:])
    with pytest.raises(ts.TruesizeError, match="Give time="):
        system_sample("invest ~ value", data, unit="firm")


def test_repeated_pairs_are_shown():
    with pytest.raises(ts.TruesizeError, match=r"\(Chrysler, 1935\), \(Chrysler, 1936\)"):
        panel(pd.concat([GRUNFELD, GRUNFELD[:2]]))
    with pytest.raises(ts.TruesizeError, match="give unit="):
        single_sample("invest ~ value", GRUNFELD, time="year")


@pytest.mark.parametrize(
    ("periods", "message"),
    [
        (["01/02/2024", "03/04/2024", "02/11/2024"], "day or the month first"),
        (["1990Q1", "1990Q2", "1990Q5"], "'1990Q5', which is not a period"),
        (["spring", "summer", "autumn"], "order of the periods"),
        ([1.0, 2.0, np.inf], "infinity"),
    ],
)
def test_unclear_periods(periods, message):
    with pytest.raises(ts.TruesizeError, match=message):
        single_sample("y ~ x", series(periods), time="t", serial=True)

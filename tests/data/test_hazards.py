"""Frames whose types, index or codes could change a result without a word."""

import datetime
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from every_family import FAMILIES, ROWS, sample_data
from numpy.testing import assert_array_equal

import truesize as ts
from truesize._input.data import single_sample

DATA = sample_data()
LIBRARIES = {
    "pandas": lambda frame: frame,
    "pandas Arrow": lambda frame: pa.table(frame).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": pl.from_pandas,
    "Arrow": pa.table,
    "objects": lambda frame: frame.astype(object),
    "lists": lambda frame: pa.table(frame).to_pydict(),
}
everywhere = pytest.mark.parametrize("convert", LIBRARIES.values(), ids=LIBRARIES)
pytestmark = pytest.mark.filterwarnings("error")


def equation(formula, data, **options):
    return single_sample(formula, data, **options).equations[0]


@everywhere
@pytest.mark.parametrize("step", ["h", "D"])
def test_times_over_a_change_of_the_clocks_are_consecutive(convert, step):
    times = pd.date_range("2022-11-05", periods=ROWS, freq=step, tz="America/New_York")
    data = convert(DATA.assign(t=times)[::-1].reset_index(drop=True))
    assert_array_equal(equation("y ~ x", data, time="t", serial=True).y, DATA.y)


@pytest.mark.parametrize("spell", [pd.Timestamp.isoformat, str, pd.Timestamp.to_pydatetime])
def test_offsets_are_matched_by_instant(spell):
    hours = pd.date_range("2022-01-03", periods=16, freq="h", tz="UTC")
    zones = ["UTC", "Asia/Kolkata", "America/Lima"]
    keys = zip(DATA.period, DATA.unit, strict=True)
    data = DATA.assign(t=[spell(hours[t].tz_convert(zones[unit])) for t, unit in keys])
    fits = (ts.sur("y ~ x", data, unit="unit", time=time) for time in ("t", "period"))
    assert_array_equal(*(fit.coef for fit in fits))


def test_times_with_and_without_a_zone_are_refused():
    times = [
        datetime.datetime(2020, 1, 1),
        datetime.datetime(2020, 1, 2, tzinfo=datetime.timezone.utc),
    ]
    with pytest.raises(ts.TruesizeError, match="with and without a time zone"):
        equation("y ~ 1", {"y": [1, 2], "t": times}, time="t")


@everywhere
def test_durations_are_refused(convert):
    with pytest.raises(ts.TruesizeError, match="'wait' holds durations"):
        equation("y ~ wait", convert(DATA.assign(wait=pd.to_timedelta(DATA.unit, unit="D"))))


@pytest.mark.parametrize("library", ["pandas", "pandas Arrow", "Arrow"])
def test_ordered_categories_keep_their_order(library):
    levels = ["small", "medium", "large"]
    data = DATA.assign(g=pd.Categorical(levels[::-1] * 16, levels, ordered=True))
    assert equation("y ~ g", LIBRARIES[library](data)).terms[1:] == ("g[T.medium]", "g[T.large]")


def test_polars_enums_and_wide_integers():
    levels = ["z ", " a", "m"]
    data = pl.from_pandas(DATA).with_columns(
        g=pl.Series(levels * 16, dtype=pl.Enum(levels)), t=pl.col("t").cast(pl.Int128)
    )
    built = equation("y ~ t + g", data)
    assert built.terms[2:] == ("g[T.a]", "g[T.m]")
    assert_array_equal(built.X[:, 1], DATA.t)
    assert_array_equal(equation((data["y"], data["t"]), None).X[:, 0], DATA.t)


@everywhere
def test_long_identifiers_survive_a_missing_one(convert):
    ids = pd.array([None, *(2**60 + DATA.unit[1:])], dtype="Int64")
    data = convert(DATA.assign(id=ids))
    with pytest.warns(ts.TruesizeWarning, match="1 of 48 rows"):
        assert equation("y ~ C(id)", data).terms[1:] == tuple(
            f"C(id)[T.{2**60 + i}]" for i in (1, 2)
        )
        assert equation("y ~ id", data).terms == ("Intercept", "id")


@pytest.mark.parametrize(
    ("labels", "message"),
    [([1e17, 2e17, 3e17], "may have merged"), (["a", "b", "Total"], "'Total'")],
)
def test_doubtful_labels_are_reported(labels, message):
    with pytest.warns(ts.TruesizeWarning, match=message):
        equation("y ~ C(g)", DATA.assign(g=labels * 16))


@pytest.mark.parametrize("code", [-9, -99, -999, -9999, -99.99, -999.9, 99, 999, 99999, -888])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_codes_for_missing_values_are_kept_and_reported(code, dtype):
    x = np.r_[code, code, DATA.x[2:].abs()].astype(dtype)
    with pytest.warns(ts.TruesizeWarning, match=f"'x' holds {code} in 2 rows"):
        assert_array_equal(equation("y ~ x", DATA.assign(x=x)).X[:, 1], x)


def test_an_ordinary_extreme_is_no_code():
    assert equation("y ~ x", DATA.assign(x=[99, 99, *range(50, 96)])).X[0, 1] == 99


@pytest.mark.parametrize("family", FAMILIES)
def test_every_model_reports_a_code_for_missing(family):
    with pytest.warns(ts.TruesizeWarning) as caught:
        FAMILIES[family](DATA.assign(z=[-999, -999, *DATA.z[2:]]))
    assert any("holds -999" in str(warning.message) for warning in caught)


PANEL = DATA.sort_values(["unit", "period"]).assign(
    firm=lambda d: d.unit.map("firm {}".format),
    year=lambda d: d.period + 2000,
    date=lambda d: pd.to_datetime(d.year.astype(str)),
)
IN_ROW_ORDER = {
    "ols lag": lambda data, **o: ts.ols("y ~ lag(x)", data, **o),
    "ols ewc": lambda data, **o: ts.ols("y ~ x", data, cov="ewc", **o),
    "gls": lambda data, **o: ts.gls("y ~ x", data, ar1=True, **o),
    "sur": lambda data, **o: ts.sur(["y ~ x", "y2 ~ w"], data, ar1=True, **o),
    "independence": lambda d, **o: ts.independence(["y ~ x", "y2 ~ w"], d, ar1=True, draws=9, **o),
    "simultaneous": lambda data, **o: ts.simultaneous(["y ~ lag(x)"], data, **o),
}
every_model = pytest.mark.parametrize("fit", IN_ROW_ORDER.values(), ids=IN_ROW_ORDER)


@every_model
@pytest.mark.parametrize("keys", [["firm", "date"], ["unit", "year"], ["year", "unit"]], ids=str)
def test_a_panel_in_the_index_is_never_one_series(fit, keys):
    with pytest.raises(ts.TruesizeError, match="unit="):
        fit(PANEL.set_index(keys))


def test_an_index_of_several_levels_that_is_understood():
    expected = equation("y ~ lag(x)", PANEL, unit="firm", time="date").X
    shuffled = PANEL.set_index(["firm", "date"]).sample(frac=1, random_state=0)
    assert_array_equal(equation("y ~ lag(x)", shuffled, unit="firm").X, expected)
    assert_array_equal(equation("y ~ lag(x)", shuffled.loc[["firm 0"]]).X, expected[:15])
    quarters = DATA.assign(year=2000 + DATA.t // 4, quarter=1 + DATA.t % 4)
    assert len(equation("y ~ lag(x)", quarters.set_index(["year", "quarter"])).X) == ROWS - 1
    assert len(equation("y ~ x", shuffled).X) == ROWS
    assert len(equation("y ~ lag(x)", PANEL[:16].set_index("date", append=True)).X) == 15
    with pytest.warns(ts.TruesizeWarning, match="index goes from 20011 to 20013"):
        equation("y ~ lag(x)", quarters.drop(5).set_index(["year", "quarter"]))


@every_model
def test_every_model_reports_a_gap_in_an_index_of_years(fit):
    data = DATA.set_axis(DATA.t.to_numpy() + 1950).drop(1960)
    with pytest.warns(ts.TruesizeWarning, match="index goes from 1959 to 1961"):
        fit(data)
    fit(data, consecutive=True)


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(1, ROWS + 1, name="period"),
        pd.period_range("1990Q1", periods=ROWS, freq="Q").astype(str),
        pd.Index(pd.date_range("2020", periods=ROWS).date),
    ],
)
def test_other_indexes_of_periods(index):
    data = DATA.set_axis(index)
    equation("y ~ x", data, serial=True)
    for broken in (data.drop(index[5]), data[::-1], pd.concat([data, data])):
        with pytest.warns(ts.TruesizeWarning, match="index goes from"):
            assert_array_equal(equation("y ~ x", broken, serial=True).y, broken.y)


def test_what_is_left_of_row_numbers_is_no_calendar():
    assert len(equation("y ~ x", DATA.drop(5), serial=True).X) == ROWS - 1


@pytest.mark.parametrize("family", [name for name in FAMILIES if "pcse" not in name])
def test_values_labelled_by_periods_that_name_other_rows_are_reported(family):
    data = DATA.assign(t=DATA.t + 1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ts.TruesizeWarning)
        shifted, indexed = FAMILIES[family](data), FAMILIES[family](data.set_index("t"))
    assert list(indexed.resid.index) == list(data.t)
    for values in (lambda: shifted.resid, shifted.predict):
        with pytest.warns(ts.TruesizeWarning, match="align it with the wrong rows"):
            assert list(values().index) == list(data.t)


@pytest.mark.parametrize("family", [name for name in FAMILIES if name != "fiml"])
def test_a_prediction_that_overflows_is_refused(family):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ts.TruesizeWarning)
        fit = FAMILIES[family](DATA.assign(y=DATA.y * 1e6))
    with pytest.raises(ts.TruesizeError, match="row 0 overflows"):
        fit.predict(DATA.assign(z=1e308))


@pytest.mark.parametrize("sigma", ["rl", "ig", "ml"])
@pytest.mark.parametrize(
    "imposed",
    [{"restrict": "[a]z = [b]x"}, {"common": "x"}, {"restrict": "[a]z = [b]x", "ar1": True}],
)
def test_shares_that_sum_to_one_are_named_under_restrictions(sigma, imposed):
    data = DATA.assign(a=0.3 + DATA.y / 50, b=0.3 + DATA.y2 / 50).eval("c = 1 - a - b")
    with pytest.raises(ts.TruesizeError, match="sum to one"):
        ts.sur([f"{share} ~ x + z" for share in "abc"], data, sigma=sigma, **imposed)

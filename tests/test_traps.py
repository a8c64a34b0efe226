"""Inputs that trip neighbouring programs, in every model family where they can occur."""

import csv
import io
import json
import multiprocessing
import pickle
import re
import warnings
from xml.etree import ElementTree

import maketables
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from every_family import ESTIMATORS, FAMILIES, ROWS, named, sample_data
from memory import added_memory
from numpy.testing import assert_allclose, assert_array_equal

import truesize as ts

pytestmark = pytest.mark.filterwarnings("ignore::truesize.TruesizeWarning")
DATA = sample_data()
SERIAL = ["sur ar1", "gls ar1", "ols ewc"]
QUICK = {"draws": 39}


def among(*names, of=FAMILIES):
    return pytest.mark.parametrize("model", [of[n] for n in names or of], ids=[*(names or of)])


def outcome(fit, term="x"):
    test = fit.test(f"{named(fit, term)} = 0", **QUICK)
    return test.statistic, test.pvalue


def shares():
    first, second = 0.3 + 0.02 * DATA.y, 0.3 + 0.02 * DATA.y2
    return DATA.assign(food=first, rent=second, rest=1 - first - second)


@pytest.mark.parametrize("entry", ["sur", "independence"])
def test_dependent_equations_are_named(entry):
    fit = getattr(ts, entry)
    with pytest.raises(ts.TruesizeError, match=r"(?is)(?=.*food)(?=.*rest).*(drop|leave out)"):
        fit(["food ~ x", "rent ~ x", "rest ~ x"], shares())
    with pytest.raises(ts.TruesizeError, match=r"(?s)(?=.*once)(?=.*twice)"):
        fit({"once": "y ~ x", "twice": "y ~ x", "other": "y2 ~ w"}, DATA)


def test_iterated_shares_do_not_depend_on_the_one_dropped():
    options = {"sigma": "ml", "data": shares()}
    one = ts.sur(["food ~ x", "rent ~ x"], restrict="[food]x = [rent]x", **options)
    other = ts.sur(["food ~ x", "rest ~ x"], restrict="2*[food]x = -[rest]x", **options)
    assert_allclose(one.coef[:2], other.coef[:2], rtol=1e-6)


def test_more_equations_than_periods():
    x, y = np.random.default_rng(0).normal(size=(2, 960))
    panel = {"y": y, "x": x, "u": np.arange(960) // 20, "t": np.arange(960) % 20}
    with pytest.raises(ts.TruesizeError, match=r"(?s)(?=.*48)(?=.*20)(?=.*pcse)(?=.*independence)"):
        ts.sur("y ~ x", panel, unit="u", time="t")
    assert 0 < outcome(ts.ols("y ~ x", panel, cov="pcse", unit="u", time="t"))[1] <= 1
    assert 0 < ts.independence("y ~ x", panel, unit="u", time="t", **QUICK).pvalues["LM"] <= 1


@among()
def test_a_repeated_period_is_shown(model):
    with pytest.raises(ts.TruesizeError, match=r"more than one row: (33|\(0, 11\))"):
        model(pd.concat([DATA, DATA[33:34]]))


@among()
def test_missing_values_are_reported(model):
    data = DATA.assign(z=DATA.z.where(DATA.t > 2))
    with pytest.warns(ts.TruesizeWarning, match="3 of 48 rows"):
        fit = model(data)
    assert outcome(fit) == outcome(model(DATA[3:]))
    assert "3 of 48 rows" in " ".join(fit.summary(method="uncorrected").notes)


@among(*SERIAL)
@pytest.mark.parametrize("data", [DATA.drop([3, 4]), DATA.assign(x=DATA.x.drop([3, 4]))])
def test_gaps_are_refused_unless_closed_on_request(model, data):
    with pytest.raises(ts.TruesizeError, match="gap between 2 and 5"):
        model(data)
    closed = DATA.drop([3, 4]).assign(t=range(ROWS - 2))
    assert outcome(model(data, consecutive=True)) == outcome(model(closed))


@among("sur", "gls linear", "ols hc3", "fiml")
def test_lags_do_not_cross_a_gap(model):
    fit = model(DATA.drop([3, 4]), "x + lag(z)")
    assert list(fit.resid.index[:4]) == [1, 2, 6, 7]


@among(*SERIAL)
def test_calendars_are_regular_at_their_own_frequency(model):
    expected = outcome(model(DATA))
    for periods in (
        pd.period_range("1990Q1", periods=ROWS, freq="Q").astype(str),
        pd.date_range("1950-01-01", periods=ROWS, freq="YS"),
        pd.date_range("1990-01-31", periods=ROWS, freq="ME"),
        pd.bdate_range("2020-01-06", periods=ROWS),
    ):
        assert outcome(model(DATA.assign(t=periods))) == expected


@among()
def test_shuffled_rows_and_other_frames_give_identical_results(model):
    clean = DATA.assign(x=DATA.x.astype("float32").astype(float), z=(DATA.z > 0).astype(float))
    typed = clean.astype({"x": "float32", "z": bool}).sample(frac=1, random_state=0)
    frames = (
        typed,
        typed.convert_dtypes().set_axis([f"r{i}" for i in range(ROWS)]),
        pl.from_pandas(typed),
        pa.Table.from_pandas(typed),
        {name: np.repeat(column.to_numpy(), 2)[::2] for name, column in typed.items()},
    )
    fits = [model(data) for data in (clean, *frames)]
    tests = [fit.test(f"{named(fit, 'x')} = 0", method="bootstrap", **QUICK) for fit in fits]
    assert len({(test.statistic, test.pvalue) for test in tests}) == 1


@among()
def test_infinity_names_the_cell(model):
    with pytest.raises(ts.TruesizeError, match="'x' is infinite in row 5"):
        model(DATA.assign(x=DATA.x.where(DATA.t != 5, np.inf)))


@among("sur ar1", "gls ar1")
def test_explosive_levels_bound_rho_with_a_warning(model):
    with pytest.warns(ts.TruesizeWarning, match="rho"):
        fit = model(DATA.assign(y=DATA.y + 100 * 1.1**DATA.t), "1", rho="pw")
    assert np.ravel(fit.rho)[0] < 1 <= np.ravel(fit.rho_raw)[0]


@among(of=ESTIMATORS)
def test_units_change_neither_statistic_nor_p_value(model):
    scaled = DATA.assign(y=DATA.y * 1e4, x=DATA.x * 1e-6, z=DATA.z * 1e9, w=DATA.w * 1e9)
    assert_allclose(outcome(model(scaled)), outcome(model(DATA)), rtol=1e-5)


@among(of=ESTIMATORS)
def test_a_calendar_year_and_its_square(model):
    terms = "x + z + year + I(year**2)"
    calendar, centred = (model(DATA.assign(year=DATA.t + start), terms) for start in (1970, -24))
    assert_allclose(outcome(calendar), outcome(centred), rtol=1e-5)


@among()
def test_collinear_columns_are_named_and_empty_levels_dropped(model):
    with pytest.raises(ts.TruesizeError, match=r"(?s)(?=.*total)(?=.*\bz\b)"):
        model(DATA.assign(total=DATA.x + DATA.z), "x + z + total")
    kind = pd.Categorical(np.where(DATA.z > 0, "b", "a"), categories=["a", "unused", "b"])
    assert not any("unused" in label for label in model(DATA.assign(g=kind), "x + g").coef.index)


@among()
def test_a_dummy_for_one_row_leaves_the_other_tests(model):
    fit = model(DATA.assign(strike=DATA.t == 17), "x + z + strike")
    assert 0 < outcome(fit)[1] <= 1
    assert fit.tidy(**QUICK).query("term != 'strike'").p_value.notna().all()


def test_a_robust_test_of_that_dummy_names_the_row():
    fit = FAMILIES["ols hc3"](DATA.assign(strike=DATA.t == 17), "x + z + strike")
    with pytest.raises(ts.TruesizeError, match="17"):
        fit.test("strike = 0")


@among()
def test_ways_to_write_restrictions(model):
    fit = model(DATA)
    a, b, c = (named(fit, term) for term in ("x", "z", "Intercept"))

    def test(text):
        return fit.test(text, method="uncorrected")

    assert test(f"{a} = -1").statistic == pytest.approx(test(f"{a} + 1 = 0").statistic)
    assert test(f"{a} = 1e-3").statistic == pytest.approx(test(f"{a} = 0.001").statistic)
    chained, listed = test(f"{a} = {b} = 1 - {c}"), test(f"{a} = {b}, {b} + {c} = 1")
    assert chained.restrictions == 2 and chained.statistic == pytest.approx(listed.statistic)
    redundant = test(f"{a} = 0, {b} = 0, {a} + {b} = 0")
    assert redundant.restrictions == 2 and "redundant" in " ".join(redundant.notes)
    with pytest.raises(ts.TruesizeError, match="contradicts"):
        test(f"{a} = 0, {a} = 1")


@among()
def test_awkward_and_misspelt_names(model):
    expected = outcome(model(DATA))
    for name in ("GDP growth", "U.K.", "año", "lambda"):
        fit = model(DATA.rename(columns={"x": name}), f"`{name}` + z")
        assert outcome(fit, f"`{name}`") == expected
    with pytest.raises(ts.TruesizeError, match=r"Did you mean .*lambda"):
        outcome(fit, "lamda")
    with pytest.raises(ts.TruesizeError, match="Did you mean 'period'"):
        model(DATA, "x + peroid")


@among()
def test_a_huge_statistic_has_a_tiny_p_value_under_every_method(model):
    fit = model(DATA)
    x, z = named(fit, "x"), named(fit, "z")
    for hypothesis in (f"{x} = 1000", f"{x} = {z} = 1000"):
        table = fit.test(hypothesis, draws=199).compare()
        assert len(table) >= 3 and (table.p_value <= 0.02).all(), table


@pytest.mark.parametrize("cov", ["hc2", "hc3"])
def test_many_rows_need_no_square_matrix(cov):
    y, *columns = np.random.default_rng(0).normal(size=(4, 100_000))
    with added_memory() as added:
        test = ts.ols((y, np.column_stack(columns)), cov=cov).test("x0 = 0")
    assert 0 < test.pvalue <= 1 and added.peak < 100e6


@among()
def test_a_pickled_fit_tests_and_predicts(model):
    fit = model(DATA, "x + exp(z) + C(unit)")
    loaded = pickle.loads(pickle.dumps(fit))
    assert outcome(loaded) == outcome(fit)
    assert_array_equal(loaded.predict(DATA[5:7]), fit.predict(DATA[5:7]))


def test_a_pickled_fit_keeps_its_restrictions():
    fit = FAMILIES["sur ar1"](DATA, restrict="[y]z = [y2]w")
    assert outcome(pickle.loads(pickle.dumps(fit))) == outcome(fit)


def threaded_pvalue(name):
    fit = FAMILIES[name](DATA)
    return fit.test(f"{named(fit, 'x')} = 0", method="bootstrap", threads=2).pvalue


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_forked_workers_do_not_hang():
    expected = list(map(threaded_pvalue, FAMILIES))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with multiprocessing.get_context("fork").Pool(2) as pool:
            assert pool.map_async(threaded_pvalue, FAMILIES).get(timeout=300) == expected


@among()
def test_exports_keep_names_as_text(model):
    name = "=R&D_<50%"
    summary = model(DATA.rename(columns={"x": name}), f"`{name}` + z").summary(**QUICK)
    assert max(map(len, str(summary).splitlines())) <= 100
    assert r"=R\&D\_\textless{}50\%" in summary.to_latex()
    assert name in {cell.text for cell in ElementTree.fromstring(summary.to_html()).iter()}
    assert f"'{name}" in {row["term"] for row in csv.DictReader(io.StringIO(summary.to_csv()))}
    document = json.loads(summary.to_json(), parse_constant=pytest.fail)
    assert name in {row["term"] for row in document["coefficients"]}


@among()
def test_maketables_reads_a_fit(model):
    fit = model(DATA)
    table = maketables.ETable([fit], coef_fmt="b:.3f (se:.3f) [p:.3f]").df.to_string()
    row = fit.tidy().query("term == 'x'").iloc[0]
    assert f"{row.estimate:.3f} ({row.std_error:.3f}) [{row.p_value:.3f}]" in table
    assert str(ROWS) in table.split()


@among()
def test_the_summary_states_its_conventions(model):
    fit = model(DATA)
    description = " ".join(fit.summary(method="uncorrected").description)
    assert re.search(r"\bt\(\d+\)|\bt and F\b|chi-square|normal", description)
    assert not hasattr(fit, "sigma") or re.search("divis|divide", description)

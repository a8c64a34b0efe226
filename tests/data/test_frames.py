"""Every kind of frame, column and array gives the sample that clean float64 gives."""

import pickle
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

import truesize as ts
from truesize import _storage
from truesize._input.data import new_regressors, single_sample, system_sample

Y = [1.0, 3.0, 2.0, 5.0, 4.0, 8.0]
X = [0.0, 1.0, 1.0, 0.0, 1.0, 0.0]
G = list("abcabc")
FRAMES = {
    "dict of lists": dict,
    "dict of arrays": lambda columns: {k: np.array(v) for k, v in columns.items()},
    "pandas": pd.DataFrame,
    "pandas, text index": lambda columns: pd.DataFrame(columns, index=list("uvwxyz")),
    "pandas, repeated index": lambda columns: pd.DataFrame(columns, index=[7] * 6),
    "pandas nullable": lambda columns: pd.DataFrame(columns).convert_dtypes(),
    "pandas Arrow": lambda c: pd.DataFrame(c).convert_dtypes(dtype_backend="pyarrow"),
    "polars": pl.DataFrame,
    "Arrow": pa.table,
    "records": lambda columns: pd.DataFrame(columns).to_records(index=False),
}


def equation(formula, data, **options):
    return single_sample(formula, data, **options).equations[0]


@pytest.mark.parametrize("make", FRAMES.values(), ids=FRAMES)
def test_frames_agree(make):
    built = equation("y ~ x + g", make({"y": Y, "x": X, "g": G}))
    assert built.terms == ("Intercept", "x", "g[T.b]", "g[T.c]")
    assert_array_equal(built.y, Y)
    assert_array_equal(built.X, np.c_[np.ones(6), X, [0, 1, 0] * 2, [0, 0, 1] * 2])


@pytest.mark.parametrize("make", FRAMES.values(), ids=FRAMES)
@pytest.mark.parametrize("missing", [None, np.nan])
def test_missing_values_are_reported_in_every_frame(make, missing):
    with pytest.warns(ts.TruesizeWarning, match="1 of 6 rows is left out: x is missing in row"):
        built = equation("y ~ x", make({"y": Y, "x": [*X[:5], missing]}))
    assert_array_equal(built.y, Y[:5])


@pytest.mark.parametrize(
    "column",
    [
        np.array(X, dtype=bool),
        np.array(X, dtype=np.uint8),
        np.array(X, dtype=np.float32),
        np.array(X, dtype=">f8"),
        np.array(X, dtype=object),
        np.repeat(X, 2)[::2],
        np.broadcast_to(np.array(X), (6,)),
        np.ma.array(X),
        pd.array(X, dtype="Int64"),
        pd.array(np.array(X, dtype=bool), dtype="boolean"),
        pl.Series(X).cast(pl.Boolean),
        pa.array(X, pa.float32()),
        [Decimal(x) for x in X],
    ],
)
def test_column_types(column):
    expected = np.c_[np.ones(6), X]
    assert_array_equal(equation("y ~ x", {"y": Y, "x": column}).X, expected)
    assert_array_equal(equation((Y, column), None).X, expected[:, 1:])


def test_samples_do_not_share_memory_with_the_input():
    y, x = np.array(Y), np.array(X)
    for built in (equation("y ~ x - 1", {"y": y, "x": x}), equation((y, x), None)):
        assert not np.shares_memory(built.y, y) and not np.shares_memory(built.X, x)
        assert built.X.flags.c_contiguous


def test_infinity_names_the_cell():
    x = [*X[:2], np.inf, *X[3:]]
    with pytest.raises(ts.TruesizeError, match=r"'x' is infinite in row w"):
        equation("y ~ x", pd.DataFrame({"y": Y, "x": x}, index=list("uvwxyz")))
    with pytest.raises(ts.TruesizeError, match="x0 is infinite in row 2"):
        equation((Y, x), None)


@pytest.mark.parametrize("bad", ["1.2.3", "7 (est)", "oops", "NA"])
def test_one_bad_cell_never_makes_categories(bad):
    with pytest.raises(ts.TruesizeError, match="looks numeric, but row 4 holds"):
        equation("y ~ x", {"y": Y, "x": ["1", "2.5", "3", "4", bad, "6"]})


def test_unused_levels_are_dropped_and_declared_order_is_kept():
    g = pd.Categorical(G, categories=["none", "c", "b", "a"])
    assert equation("y ~ g", {"y": Y, "g": g}).terms == ("Intercept", "g[T.b]", "g[T.a]")


def test_labels_that_differ_by_case_are_flagged():
    with pytest.warns(ts.TruesizeWarning, match="both 'A' and 'a'"):
        equation("y ~ g", {"y": Y, "g": list("abAaba")})


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (None, "needs data"),
        ("file.csv", r"Use read\("),
        (np.ones((6, 2)), "must be a pandas or polars frame"),
        (pl.LazyFrame({"y": Y, "x": X}), "Collect it"),
        ({"y": Y, "x": X[:3]}, "has 6 values and column 'x' has 3"),
        ({"y": Y, "x": 1.0}, "must be a list or an array"),
        ({"y": [], "x": []}, "no rows"),
        ({"y": Y, "x": [[1]] * 6}, "nested"),
        ({"y": Y, "x": np.ones(6, dtype=complex)}, "real numbers"),
        ({"y": G, "x": X}, "y needs numbers"),
        ({"y": Y, "x": [np.nan] * 6}, "No row is complete"),
        ({"y": Y, "x": pd.date_range("2020", periods=6)}, "holds dates"),
        ({"y": pd.Series(Y), "x": pd.Series(X, index=range(1, 7))}, "different indexes"),
        (pd.DataFrame(np.c_[Y, X, X], columns=["y", "x", "x"]), "More than one column"),
    ],
)
def test_unusable_data(data, message):
    with pytest.raises(ts.TruesizeError, match=message):
        equation("y ~ x", data)


@pytest.mark.parametrize(
    "pair",
    [(Y, X[:3]), (Y, np.ones((6, 0))), (Y, np.ones((6, 2, 2))), (Y, G), (Y, None), (1.0, X)],
)
def test_unusable_arrays(pair):
    with pytest.raises(ts.TruesizeError):
        equation(pair, None)


def test_limits_refuse_before_building():
    with pytest.raises(ts.TruesizeError, match="501 equations; the limit is 500"):
        system_sample([(Y, X)] * 501)
    many = {"y": np.zeros(100_000), "id": np.arange(100_000)}
    with pytest.raises(ts.TruesizeError, match="100,000 levels"):
        equation("y ~ C(id)", many)
    with pytest.raises(ts.TruesizeError, match="one per id"):
        system_sample("y ~ 1", many, unit="id")
    with pytest.raises(ts.TruesizeError, match="coefficients; the limit"):
        equation("y ~ C(id % 1000):C(id % 999)", many)


def test_a_stored_sample_rebuilds_its_regressors():
    data = {"y": Y, "x": X, "g": G}
    sample = single_sample("y ~ log(x + 1) * g", data)
    restore, stored = pickle.loads(pickle.dumps(_storage.reduce(sample)))
    fewer = {name: values[1:3] for name, values in data.items()}
    assert_array_equal(new_regressors(restore(*stored), fewer).X[0], sample.equations[0].X[1:3])


@pytest.mark.parametrize(
    ("new", "message"),
    [({"x": [1], "g": ["d"]}, "has not seen"), ({"x": [None], "g": ["a"]}, "x is missing")],
)
def test_unusable_new_data(new, message):
    with pytest.raises(ts.TruesizeError, match=message):
        new_regressors(single_sample("y ~ x + g", {"y": Y, "x": X, "g": G}), new)


def test_extras_and_groups_share_their_rows():
    data = {"y": Y, "x": X, "z": [np.nan, *Y[1:]], "g": G}
    with pytest.warns(ts.TruesizeWarning, match="z is missing"):
        sample = single_sample("y ~ x", data, extras={"variance": "z"}, groups="g")
    assert_array_equal(sample.extras["variance"].X[:, 1], sample.equations[0].y)
    assert_array_equal(sample.extras["groups"].X[:, 0], [1, 2, 0, 1, 2])


def test_formulas_on_a_dict_import_no_frame_library():
    script = (
        "import sys; from truesize._input.data import single_sample\n"
        "single_sample('y ~ log(x)', {'y': [1., 2.], 'x': [1., 3.]})\n"
        "print({'pandas', 'formulaic', 'narwhals'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"

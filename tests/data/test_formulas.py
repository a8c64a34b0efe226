"""Formulas mean what they mean in formulaic, and never run code."""

import contextlib
import warnings

import formulaic
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import truesize as ts
from truesize._input.data import single_sample

RANDOM = np.random.default_rng(1)
DATA = pd.DataFrame(RANDOM.uniform(1, 2, (24, 4)), columns=list("yabc")).assign(
    g=list("pqr") * 8, h=list("uuvv") * 6, n=[1, 2, 3, 4] * 6
)
seeded = settings(max_examples=300, derandomize=True, deadline=None, database=None)


def equation(formula, data=DATA):
    return single_sample(formula, data).equations[0]


@pytest.mark.parametrize(
    "right",
    [
        *("1", "a + b", "a - 1", "0 + a", "-1 + a", "a * b", "a:b + c", "a / b", "a + b - b"),
        *("(a + b + c)**2", "g", "g - 1", "g * h", "g:h", "a:g", "a * g", "g / a", "0 + g + h"),
        *("0 + a:g + h", "C(n)", "np.log(a) + exp(b)", "I(a**2) + {a / b}", "g * h * a"),
    ],
)
def test_agrees_with_formulaic(right):
    built, expected = equation(f"y ~ {right}"), formulaic.model_matrix(right, DATA)
    assert built.terms == tuple(expected.columns)
    assert_allclose(built.X, expected.to_numpy(dtype=float), rtol=1e-14)


def test_transforms():
    built = equation("log(y) ~ 0 + I(a^2) + I((a > 1.5) & (g == 'p')) + where(a < b, a, b)")
    a, b = DATA.a, DATA.b
    assert_allclose(built.y, np.log(DATA.y))
    assert_allclose(built.X, np.c_[a**2, (a > 1.5) & (DATA.g == "p"), np.minimum(a, b)])
    assert equation("y ~ C(g, Treatment('q'))").terms[1].endswith("[T.p]")


@pytest.mark.parametrize("name", ["GDP growth", "U.K.", "año", "lambda", "2nd", "a+b", "it's", "C"])
def test_backticks_always_work(name):
    built = equation(f"y ~ `{name}` + log(`{name}`)", DATA[["y"]].assign(**{name: DATA.a}))
    assert built.terms[1] == name
    assert_array_equal(built.X[:, 1:], np.c_[DATA.a, np.log(DATA.a)])


@pytest.mark.parametrize(
    ("column", "typed"),
    [(" GDP ", "gdp"), ("Real GDP", "real_gdp"), ("an\u0303o", "año"), ("in", "in")],
)
def test_spaces_case_and_accents_in_names(column, typed):
    assert_array_equal(equation(f"y ~ {typed}", {"y": DATA.y, column: DATA.a}).X[:, 1], DATA.a)


def test_misspelt_and_ambiguous_names():
    with pytest.raises(ts.TruesizeError, match=r"Did you mean 'capital'\?"):
        equation("invest ~ captial", ts.datasets.grunfeld())
    with pytest.raises(ts.TruesizeError, match="could mean any"):
        equation("y ~ Gdp", DATA.assign(GDP=1, gdp=2))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y = a", "out of place"),
        ("a + b", "exactly one ~"),
        ("y + a ~ b", "left side"),
        ("y ~ a b", "operator is missing"),
        ("y ~ a +", "missing at the end"),
        ("y ~ a**2", r"Write I\(x\*\*2\)"),
        ("y ~ 2 * a", "not a term"),
        ("y ~ (a", "brackets"),
        ("y ~ 0", "no regressors"),
        ("y ~ lgo(a)", "not a function"),
        ("y ~ log(a - 1.5)", r"undefined in row \d+, where a is 1\."),
        ("y ~ lag(a, -1)", "count of periods"),
        ("y ~ " + "(" * 60 + "a" + ")" * 60, "limit is 50"),
        ("y ~ I(" + "-" * 5000 + "a)", "Cannot read"),
        ("y ~ " + "a + " * 60_000 + "b", "limit is 200,000"),
        ("y ~ " + " * ".join(f"x{i}" for i in range(40)), "too many terms"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(formula, message):
    with pytest.raises(ts.TruesizeError, match=message):
        equation(formula)


def test_no_formula_name_or_cell_is_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = "open('ran', 'w').close()"
    for formula in (f"y ~ {code}", f"y ~ I(a + {code})", f"y ~ {{{code}}}", "y ~ I(a.sum())"):
        with pytest.raises(ts.TruesizeError):
            equation(formula)
    data = DATA.assign(**{code: DATA.a, "g": [code, "q", f"{{{code}}}"] * 8})
    built = equation(f"y ~ 0 + `{code}`:g + log(`{code}`) * h", data)
    assert f"{code}:g[{code}]" in built.terms
    assert list(tmp_path.iterdir()) == []


PIECES = [*"abgn+-*/:^~(){}`'\",.=<&|%[]012 ", "**", "log(", "I(", "C(", "lag(", "1e9", "_0_", "é"]


@seeded
@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join) | st.text(max_size=12))
def test_any_text_gives_a_sample_or_a_clear_error(text):
    for formula in (text, f"y ~ {text}", f"y ~ I({text})", f"y ~ a + {text} b"):
        with warnings.catch_warnings(), contextlib.suppress(ts.TruesizeError):
            warnings.simplefilter("ignore", ts.TruesizeWarning)
            built = equation(formula)
            assert np.isfinite(built.X).all() and built.X.shape[1] == len(set(built.terms))


@settings(seeded, max_examples=30)
@given(
    st.recursive(
        st.sampled_from("abgh"),
        lambda inner: st.tuples(inner, st.sampled_from("+*:"), inner).map(
            "({0[0]}{0[1]}{0[2]})".format
        ),
        max_leaves=5,
    ),
    st.sampled_from(["", " - 1"]),
)
def test_random_formulas_agree_with_formulaic(right, intercept):
    built = equation(f"y ~ {right}{intercept}")
    expected = formulaic.model_matrix(right + intercept, DATA)
    assert built.terms == tuple(expected.columns)
    assert_allclose(built.X, expected.to_numpy(dtype=float), rtol=1e-14)

"""Systems that cannot be estimated, warnings, limits and malformed input."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from textbook_fiml import EQUATIONS, IDENTITIES, MARKET, klein, market

import truesize as ts

KLEIN, DATA = ts.datasets.klein(), ts.datasets.kmenta()
FIT = market()
NAMES = ["c", "i", "w1", "x", "p", "k"]
WITH_DUMMY = DATA.assign(war=DATA.trend == 20), {**MARKET, "supply": "q ~ p + f + war"}


def with_supply(supply, data=DATA, **options):
    return market(data, {**MARKET, "supply": supply}, **options)


def with_identity(identity, **options):
    return klein(None, EQUATIONS, [identity, *IDENTITIES[1:]], **options)


def three_equations(*right_sides):
    equations = [f"{y} ~ {side}" for y, side in zip(("c", "i", "w1"), right_sides, strict=True)]
    return ts.simultaneous(equations, KLEIN)


REFUSALS = {
    r"3 equation.* 2 identities for 6 endogenous": lambda: klein(
        None, EQUATIONS, IDENTITIES[:2], endogenous=NAMES
    ),
    r"'x = c \+ i' fails in row 0.* 20 more": lambda: with_identity("x = c + i"),
    r"identity 'x = c \+ i \+ b\*g' holds the coefficient 'b'": lambda: klein(
        None,
        ["c = a + b*p", *EQUATIONS[1:]],
        ["x = c + i + b*g", *IDENTITIES[1:]],
        start={"a": 0, "b": 0},
    ),
    r"'b' is no column.*cannot hold an unknown coefficient": lambda: with_identity(
        "x = c + i + b*g"
    ),
    r"'x - g = c \+ i' determines no variable": lambda: klein(
        None, EQUATIONS, [IDENTITIES[0], "x - g = c + i", IDENTITIES[2]], endogenous=NAMES
    ),
    r"'supply' is not identified.* 4 coefficients.* order": lambda: with_supply("q ~ p + d + f"),
    r"'c'.* is not identified \(the rank condition\)": lambda: three_equations(
        "i + w1 + g", "c + g", "c + tax + w2"
    ),
    r"\[supply\]f, \[supply\]I\(2 \* f\) are collinear": lambda: with_supply("q ~ p + f + I(2*f)"),
    r"9 usable rows.* need at least 11": lambda: klein(KLEIN[:9]),
    r"'x' fits exactly.*identities=": lambda: klein(
        None, [*EQUATIONS, "x ~ c + i + g - 1"], IDENTITIES[1:]
    ),
    r"'demand', 'supply' are linearly dependent": lambda: with_supply(MARKET["demand"]),
    r"endogenous 'q', 'p' and the predetermined variables are linearly dependent": lambda: market(
        DATA.assign(p=DATA.q + DATA.d + DATA.f)
    ),
    r"cov='opg' needs more than 18 rows": lambda: klein(KLEIN[:18], cov="opg"),
    r"cov='opg_concentrated' needs more than 12 rows": lambda: klein(
        KLEIN[:12], cov="opg_concentrated"
    ),
    r"12 restrictions is singular on 12 rows": lambda: klein(KLEIN[:12]).test(
        (np.eye(12), 0), statistic="wald", cov="sandwich"
    ),
    r"cov='hc3' does not exist: row 19 has leverage 1": lambda: market(*WITH_DUMMY, cov="hc3"),
    r"is singular \(row 19 has leverage 1": lambda: ts.simultaneous(
        "q ~ d + war", WITH_DUMMY[0]
    ).test((np.eye(3), [80, 0.2, 0]), statistic="wald", cov="sandwich"),
    r"defined for linear systems": lambda: with_supply("log(q) ~ p + f", cov="hc2"),
    r"do not name one endogenous variable each": lambda: ts.simultaneous(MARKET, DATA),
    r"no column named 'ff'. Did you mean 'f'": lambda: with_supply("q ~ p + ff"),
    r"'a' is no column.*start=": lambda: with_supply("q = a*p"),
    r"start names 'z'": lambda: market(start={"z": 1}),
    r"'f' is both a coefficient": lambda: market(
        DATA, {"d": "q = f*p", "s": "q ~ p + f"}, start={"f": 1}
    ),
    r"'year' appears unlagged in no equation": lambda: market(endogenous=["q", "year"]),
    r"'supply' or its derivative is undefined in row 0": lambda: with_supply(
        "q = a + log(b*p) + c*f", start={"a": 0, "b": -1, "c": 0}
    ),
    r"log\(p - 100\) is undefined in row": lambda: with_supply("q ~ log(p - 100) + f"),
    r"abs\(p\) cannot be used": lambda: with_supply("q ~ abs(p) + f"),
    r"linear in coefficients of their own": lambda: with_supply(
        "q = a + p**b + c*f", start={"a": 0, "b": 1, "c": 0}, estimator="2sls"
    ),
    r"apply to FIML": lambda: market(estimator="2sls", cov="sandwich"),
    r"'q' is infinite in row 3": lambda: market(
        DATA.assign(q=DATA.q.mask(DATA.index == 3, np.inf))
    ),
    r"occur in more than one row": lambda: market(DATA.assign(year=DATA.year // 2), time="year"),
    r"Add statistic='wald'": lambda: FIT.test("d = 0", cov="hc3"),
    r"scaled likelihood ratio": lambda: FIT.test("d = 0", statistic="lm", method="analytic"),
    r"fitted under it": lambda: FIT.test("[demand]p = [supply]p", draws=39),
    r"positive definite": lambda: FIT.true_size("d = 0", truth={"sigma": np.ones((2, 2))}),
    r"characters in the equation": lambda: with_supply("q = " + "p + " * 60_000 + "p"),
    r"levels of brackets": lambda: with_supply("q = " + "(" * 51 + "p" + ")" * 51),
    r"too long": lambda: with_supply("q = " + "p + " * 300 + "p"),
    r"1,004 coefficients; the limit is 1,000": lambda: with_supply(
        "q ~ " + " + ".join(f"I(f + {j})" for j in range(1000))
    ),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals_name_their_cause(message):
    with pytest.raises(ts.TruesizeError, match=message):
        REFUSALS[message]()


def test_the_default_test_survives_a_one_period_dummy():
    table = market(*WITH_DUMMY).tidy(draws=39)
    assert table["p_value"].between(0, 1).all()


def test_warnings_about_the_sandwich():
    with pytest.warns(ts.TruesizeWarning, match=r"miss up to 70%.*leverage reaches 0.81.*kurtosis"):
        fit = klein(cov="sandwich")
    with pytest.warns(ts.TruesizeWarning) as caught:
        fit.test("p = 0", statistic="wald", method="asymptotic")
    assert any("joint robust Wald" in str(warning.message) for warning in caught)


def test_warnings_about_several_solutions():
    with pytest.warns(ts.TruesizeWarning, match="changes sign away from the data"):
        klein(None, ["log(c) ~ log(p) + log(p_lag) + log(w1 + w2)", *EQUATIONS[1:]])
    with pytest.warns(ts.TruesizeWarning, match="changes sign between periods"):
        ts.simultaneous("I((p - 100.5)**2) ~ d", DATA)


@pytest.mark.filterwarnings("ignore:A fit for the test", "ignore:A test found")
def test_a_fit_without_a_maximum_says_so():
    # The slope on d is positive, so -exp(b) can only approach zero.
    with pytest.warns(ts.TruesizeWarning, match="did not converge"):
        fit = ts.simultaneous("q = a - exp(b)*d + c*trend", DATA, start={"a": 100, "b": -3, "c": 0})
    assert not fit.converged and np.isfinite(fit.loglik)
    for refused in (lambda: fit.se, lambda: fit.cov, lambda: fit.test("c = 0", statistic="wald")):
        with pytest.raises(ts.TruesizeError, match="converge"):
            refused()
    assert "did not converge" in repr(fit.summary(method="asymptotic"))


def test_text_is_never_run(tmp_path):
    for text in (f"q = a + open('{tmp_path}/x', 'w')", "q = __import__('os')", "q = a*p.real"):
        with pytest.raises(ts.TruesizeError):
            with_supply(text, start={"a": 0})
    assert not list(tmp_path.iterdir())


PIECES = "q p d f a b lag( log( exp( sqrt( I( C( ( ) + - * / ** ^ = == ~ , : 0 1 2 -1 1e308 .5"
PIECES += " ` ' [ ] [demand] é"
TEXTS = st.lists(st.sampled_from(PIECES.split()), max_size=9).map(" ".join)
EXPRESSIONS = st.recursive(
    st.sampled_from(["q", "p", "f", "a", "b", "0", "2", "1e300"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from(["+", "-", "*", "/", "**"]), inner)
        | st.builds("{}({})".format, st.sampled_from(["log", "exp", "sqrt", "lag", "-"]), inner)
    ),
    max_leaves=5,
)
quiet = pytest.mark.filterwarnings("ignore::truesize.TruesizeWarning", "error::RuntimeWarning")


@contextlib.contextmanager
def result_or_refusal():
    try:
        yield
    except ts.TruesizeError as error:
        assert "internal check" not in str(error)


def use(fit):
    assert np.isfinite(fit.coef).all()
    fit.predict()
    assert 0 <= fit.test((np.eye(len(fit.coef))[-1], 0.1), draws=3).pvalue <= 1


@quiet
@settings(max_examples=200)
@given(TEXTS | EXPRESSIONS, st.sampled_from(["{}", "q ~ {}", "q = a*f + b*p + {}", "q = a + b*{}"]))
def test_any_equation(text, frame):
    with result_or_refusal():
        use(with_supply(frame.format(text), start={"a": 1, "b": 0.5} if "=" in frame else None))


@quiet
@settings(max_examples=100)
@given(TEXTS | EXPRESSIONS)
def test_any_identity_or_hypothesis(text):
    with result_or_refusal():
        use(market(identities=f"year = {text}", endogenous=["q", "p", "year"]))
    hypothesis = text.replace("q", "[demand]p").replace("a", "d").replace("b", "trend")
    with result_or_refusal():
        assert 0 <= FIT.test(hypothesis, draws=3).pvalue <= 1


@quiet
@settings(max_examples=100)
@given(
    st.sampled_from("qpdf"),
    st.sampled_from([0.0, 1.0, 1e-300, 1e-160, 1e160, 1e300, np.nan]),
    st.sampled_from(["all", "one", "times"]),
    st.sampled_from([0, 1, 5, 6, 20]),
    st.sampled_from(["fiml", "2sls", "3sls", "liml"]),
)
def test_degenerate_data(column, value, where, rows, estimator):
    changed = {
        "all": value,
        "one": DATA[column].mask(DATA.index == 2, value),
        "times": DATA[column] * value,
    }
    with result_or_refusal():
        use(market(DATA.assign(**{column: changed[where]})[:rows], estimator=estimator))


@pytest.mark.parametrize(
    "option", ["equations", "data", "endogenous", "identities", "start", "time", "cov"]
)
@pytest.mark.parametrize("value", [3, "?", [], [None], {1: 2}, np.ones((2, 2))])
def test_options_of_the_wrong_kind(option, value):
    if (option, str(value)) != ("identities", "[]"):
        with pytest.raises(ts.TruesizeError):
            ts.simultaneous(
                **{"equations": MARKET, "data": DATA, "endogenous": ["q", "p"], option: value}
            )

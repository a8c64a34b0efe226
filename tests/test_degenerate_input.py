"""Whatever the input, the outcome is a usable result or a TruesizeError."""

import contextlib
import inspect
import json
import warnings
from functools import cache

import numpy as np
import pytest
from every_family import FAMILIES, named, sample_data
from hypothesis import given, settings
from hypothesis import strategies as st
from memory import added_memory

import truesize as ts

DATA = sample_data()
QUICK = {"draws": 19}
WRONG_VALUES = (
    *(None, True, -1, 0, 2.5, 1e308, np.nan, np.inf, 10**30, 1j, "", "nonsense", b"x", object()),
    *([], [None], ["x", 1], [[1, 2], [3]], {}, {"x": "y"}, np.zeros((2, 2)), np.zeros(0)),
)


@contextlib.contextmanager
def result_or_refusal(label=""):
    """NumPy's warnings count as faults, since they are how a silent NaN starts."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("ignore", ts.TruesizeWarning)
        try:
            yield
        except ts.TruesizeError as error:
            assert len(str(error)) > 20
        except Exception as error:
            raise AssertionError(f"{label}: {error!r}") from error


def check(result):
    """Use a fit or a test as a user would."""
    if hasattr(result, "pvalue"):
        assert 0 <= result.pvalue <= 1 and repr(result)
        return
    assert np.isfinite(result.coef).all()
    document = json.loads(result.summary(**QUICK).to_json())
    pvalues = [row["p_value"] for row in document["coefficients"]]
    assert all(0 <= p <= 1 for p in pvalues if p is not None)
    assert None not in pvalues or document["notes"]


@cache
def fitted(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ts.TruesizeWarning)
        return FAMILIES[name](DATA)


DAMAGE = {
    "zero": np.zeros_like,
    "constant": np.ones_like,
    "huge": lambda v: v * 1e300,
    "large": lambda v: v * 1e150,
    "small": lambda v: v * 1e-150,
    "tiny": lambda v: v * 1e-310,
    "far from zero": lambda v: v + 1e15,
    "one huge": lambda v: np.where(np.arange(len(v)) == 1, 1e200, v),
    "one nonzero": lambda v: (np.arange(len(v)) == 1) * 1.0,
    "alternating": lambda v: (-1.0) ** np.arange(len(v)),
    "all NaN": lambda v: v * np.nan,
    "mostly NaN": lambda v: np.where(np.arange(len(v)) < 4, v, np.nan),
    "infinite": lambda v: np.full_like(v, -np.inf),
    "copy of z": lambda v: DATA.z.to_numpy()[: len(v)],
}
ARRAY_CALLS = {
    "sur": lambda y, X, z: ts.sur([(y, X), (z, X)]),
    "sur ar1": lambda y, X, z: ts.sur([(y, X), (z, X)], ar1=True, rho="ml", sigma="ml"),
    "independence": lambda y, X, z: ts.independence([(y, X), (z, X)], **QUICK),
    "gls": lambda y, X, z: ts.gls((y, X), variance=X, link="exp"),
    "gls amemiya": lambda y, X, z: ts.gls((y, X), variance=X, estimator="amemiya"),
    "gls groups": lambda y, X, z: ts.gls((y, X), groups=z > 0),
    "gls ar1": lambda y, X, z: ts.gls((y, X), ar1=True),
    "ols": lambda y, X, z: ts.ols((y, X)),
    "ols newey-west": lambda y, X, z: ts.ols((y, X), cov="newey-west"),
    "simultaneous": lambda y, X, z: ts.simultaneous([(y, X), (z, X)]),
}


@pytest.mark.parametrize("name", FAMILIES)
def test_damaged_columns_and_few_rows(name):
    for column in ("y", "x", "w"):
        for kind, damage in DAMAGE.items():
            with result_or_refusal(f"{column} {kind}"):
                check(FAMILIES[name](DATA.assign(**{column: damage(DATA[column].to_numpy())})))
    for rows in range(10):
        with result_or_refusal(f"{rows} rows"):
            check(FAMILIES[name](DATA[:rows]))


@pytest.mark.parametrize("call", ARRAY_CALLS.values(), ids=ARRAY_CALLS)
@settings(max_examples=25)
@given(
    rows=st.sampled_from([20, 8, 5, 4, 3, 2, 1, 0]),
    columns=st.sampled_from([2, 3, 1, 0]),
    damages=st.dictionaries(st.integers(0, 4), st.sampled_from(list(DAMAGE)), max_size=2),
    reshape=st.sampled_from([np.asarray] * 8 + [np.transpose, np.ravel, np.atleast_3d, np.diff]),
)
def test_degenerate_arrays(call, rows, columns, damages, reshape):
    y, z, *regressors = block = np.random.default_rng(rows).normal(size=(5, rows))
    regressors[0][:] = 1
    for position, kind in damages.items():
        block[position] = DAMAGE[kind](block[position])
    X = reshape(np.column_stack(regressors)[:, :columns])
    with result_or_refusal():
        check(call(y, X, z))


def keywords(function):
    parameters = inspect.signature(function).parameters.values()
    return [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]


@pytest.mark.parametrize("name", FAMILIES)
def test_wrong_model_options(name):
    entry = getattr(ts, name.replace("fiml", "simultaneous").split()[0])
    for value in WRONG_VALUES:
        for option in keywords(entry):
            with result_or_refusal(f"{option}={value!r}"):
                assert np.isfinite(FAMILIES[name](DATA, **{option: value}).coef).all()
        with result_or_refusal(f"data={value!r}"):
            check(FAMILIES[name](value))
        with result_or_refusal(f"model={value!r}"):
            check(entry(value, DATA))


def test_wrong_independence_and_replication_options():
    for value in WRONG_VALUES:
        for option in keywords(ts.independence):
            with result_or_refusal(f"{option}={value!r}"):
                check(ts.independence(["y ~ x", "y2 ~ w"], DATA, **{**QUICK, option: value}))
        with pytest.raises(ts.TruesizeError):
            ts.replicate(value)


@pytest.mark.parametrize("name", FAMILIES)
def test_wrong_arguments_of_a_fit(name):
    fit = fitted(name)
    text, study = f"{named(fit, 'x')} = 0", {"reps": 2, **QUICK}
    for value in WRONG_VALUES:
        for option in keywords(fit.test):
            with result_or_refusal(f"test {option}={value!r}"):
                check(fit.test(text, **{**QUICK, option: value}))
        for option in set(keywords(fit.true_size)) - {"checkpoint"}:
            with result_or_refusal(f"true_size {option}={value!r}"):
                assert repr(fit.true_size(text, **{**study, option: value}))
        uses = {
            "hypothesis": lambda v: fit.test(v, **QUICK),
            "H": lambda v: fit.test((v, 0), **QUICK),
            "h": lambda v: fit.test((np.eye(len(fit.coef))[1], v), **QUICK),
            "level": lambda v: fit.confint(v, **QUICK),
            "tests": lambda v: fit.summary(tests=v, **QUICK),
            "new data": fit.predict,
            "effects": lambda v: fit.power(text, v, **study),
        }
        for label, use in uses.items():
            with result_or_refusal(f"{label}={value!r}"):
                assert repr(use(value))


PIECES = [
    *"xzyw+-*/=,()[]`'.:^~<;012 ",
    *(
        "[y]",
        "[y2]",
        "**",
        " = 0",
        " = ",
        "1e308",
        "1e-320",
        "exp(",
        "log(",
        "lag(",
        "a",
        "é",
        "\n",
    ),
]
TEXTS = st.lists(st.sampled_from(PIECES), max_size=10).map("".join) | st.text(max_size=10)


@pytest.mark.parametrize("name", ["sur", "gls linear", "ols hc3", "fiml"])
@settings(max_examples=100)
@given(text=TEXTS)
def test_malformed_hypotheses(name, text):
    for hypothesis in (text, f"x = {text}", f"x {text} z = 1"):
        with result_or_refusal():
            check(fitted(name).test(hypothesis, method="uncorrected"))


@settings(max_examples=100)
@given(text=TEXTS)
def test_malformed_equations_and_identities(text):
    options = {"endogenous": ["y", "y2"], "time": "t"}
    for first in (text, f"y ~ y2 + x {text}", f"y = a * y2 + x {text}"):
        with result_or_refusal():
            start = {"a": 0.1} if "=" in first else None
            fit = ts.simultaneous([first, "y2 ~ y + w"], DATA, start=start, **options)
            assert np.isfinite(fit.coef).all()
    with result_or_refusal():
        ts.simultaneous(["y ~ y2 + x"], DATA, identities=[f"y2 = y + {text}"], **options)


@pytest.mark.parametrize(
    "call",
    [
        lambda: ts.sur(["y ~ x"] * 100_000, DATA),
        lambda: ts.independence(["y ~ x"] * 100_000, DATA),
        lambda: ts.simultaneous(["y ~ x"] * 100_000, DATA, endogenous=["y"]),
        lambda: ts.ols((np.ones(2), np.ones((2, 5_001)))),
        lambda: ts.gls("y ~ " + "*".join(f"log(x + {i})" for i in range(60)), DATA, ar1=True),
        lambda: ts.independence(["y ~ x", "y2 ~ w"], DATA, draws=10**9),
        lambda: ts.simultaneous(["y = a*" + "(" * 9_000 + "x" + ")" * 9_000], DATA, start={"a": 1}),
        lambda: ts.simultaneous(["y = a" + " + x" * 100_000], DATA, start={"a": 1}),
        lambda: fitted("sur").test("x = 0", draws=10**9),
        lambda: fitted("sur").true_size("x = 0", reps=10**13),
        lambda: fitted("sur").test("(" * 9_000 + "x" + ")" * 9_000 + " = 0"),
        lambda: fitted("fiml").test("(" * 9_000 + "x" + ")" * 9_000 + " = 0"),
        lambda: fitted("sur").test("x = " * 100_000 + "0"),
    ],
)
def test_input_past_a_limit_is_refused_before_any_large_allocation(call):
    with (
        added_memory() as added,
        pytest.raises(ts.TruesizeError, match=r"limit|nest more|whole number from"),
    ):
        call()
    assert added.peak < 20e6

"""What must hold on any data."""

import contextlib
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

import truesize as ts
from truesize._models.gls.laws import GLS_METHODS

pytestmark = pytest.mark.filterwarnings("ignore::truesize.TruesizeWarning")

seeds = st.integers(0, 10**6)
kinds = st.sampled_from(
    [
        *({"estimator": name} for name in ("preml", "gq", "amemiya", "iterated")),
        *({"estimator": name, "link": "exp"} for name in ("preml", "ml", "twostep")),
    ]
)


def sample(seed, rows=24):
    random = np.random.default_rng(seed)
    X = np.column_stack([np.ones(rows), random.normal(size=(rows, 2))])
    Z = np.column_stack([np.ones(rows), random.uniform(size=rows)])
    return np.sqrt(Z @ [1, 3]) * random.normal(size=rows), X, Z


def pvalues(fit, hypothesis, methods=GLS_METHODS):
    return [fit.test(hypothesis, method=method, draws=49).pvalue for method in methods]


@settings(max_examples=12)
@given(seeds, kinds, st.sampled_from([1e-40, 1e4, 1e40]))
def test_units_and_origins_change_no_test(seed, kind, unit):
    y, X, Z = sample(seed)
    fit = ts.gls((y, X), variance=Z, **kind)
    moved = ts.gls(
        ((y + 1e3) * unit, X * [1, 1e-6, 1e9]), variance=Z @ [[1, 2e9], [0, 1e6]], **kind
    )
    for hypothesis in ("x1 = 0", "x1 + x2 = 0, x1 - x2 = 0"):
        assert_allclose(pvalues(moved, hypothesis), pvalues(fit, hypothesis), rtol=1e-6)


@settings(max_examples=12)
@given(seeds, kinds)
def test_row_order_changes_no_analytic_test(seed, kind):
    y, X, Z = sample(seed)
    order = np.random.default_rng(seed).permutation(len(y))
    fits = [ts.gls((y[o], X[o]), variance=Z[o], **kind) for o in (slice(None), order)]
    assert_allclose(*(pvalues(fit, "x1 = 0", ["edgeworth", "scaled"]) for fit in fits), rtol=1e-8)


@settings(max_examples=10)
@given(seeds, kinds)
def test_pvalues_fall_as_the_statistic_grows(seed, kind):
    y, X, Z = sample(seed)
    fit = ts.gls((y, X), variance=Z, **kind)
    for H in (np.eye(3)[1:2], np.eye(3)[1:]):
        distances = [0.1, 0.5, 2, 10, 1e3, 1e9]
        table = np.array([pvalues(fit, (H, H @ fit.coef + far)) for far in distances])
        is_analytic = np.array(GLS_METHODS) != "bootstrap"
        assert (np.diff(table[:, is_analytic], axis=0) <= 0).all()
        assert (table[-1] <= np.where(is_analytic, 1e-9, 1 / 50)).all()


@settings(max_examples=25)
@given(seeds, kinds, st.sampled_from([*GLS_METHODS, *["auto"] * 6]))
def test_the_interval_ends_where_the_test_starts_to_reject(seed, kind, method):
    y, X, Z = sample(seed)
    fit, options = ts.gls((y, X[:, :2]), variance=Z, **kind), {"method": method, "draws": 99}
    low, high = fit.confint(0.9, **options)[1]
    step = 1e-3 * (high - low)
    for value, is_inside in ((low - step, 0), (low + step, 1), (high - step, 1), (high + step, 0)):
        assert (fit.test(([0, 1], value), **options).pvalue > 0.1) == is_inside


@settings(max_examples=10)
@given(seeds, kinds)
def test_a_pickled_fit_gives_the_same_bits(seed, kind):
    y, X, Z = sample(seed)
    fit = ts.gls((y, X), variance=Z, **kind)
    expected = pvalues(fit, "x1 = 0")
    assert_array_equal(pvalues(pickle.loads(pickle.dumps(fit)), "x1 = 0"), expected)


cells = st.sampled_from([0.0, 1.0, -1.0, 2.5, 1e-300, 1e300, 1e-9, 1e9, np.nan]) | st.floats(-3, 3)


@settings(max_examples=120)
@given(st.data(), st.integers(0, 9), kinds | st.just({"estimator": "ml"}), st.booleans())
def test_degenerate_arrays_give_a_result_or_a_clear_error(data, rows, kind, by_group):
    y, x, z = (data.draw(arrays(float, rows, elements=cells, fill=st.nothing())) for _ in range(3))
    ones = np.ones(rows)
    errors = {"groups": z > 0} if by_group else {"variance": np.column_stack([ones, z])}
    with contextlib.suppress(ts.TruesizeError):
        fit = ts.gls((y, np.column_stack([ones, x])), **errors, **kind)
        assert np.isfinite([*fit.coef, *fit.se, *fit.gamma, *fit.gamma_se]).all()
        assert all(0 <= p <= 1 for p in pvalues(fit, "x1 = 0", ["analytic", "bootstrap"]))
        assert not np.isnan(fit.confint(draws=19)).any()

"""Against dense formulas and a general optimiser, and lanes against single fits."""

from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import truesize as ts
from truesize._base.engine import NORMAL, ErrorProcess, Question, Resampling, Run
from truesize._core.engine import draw_errors, instruction_sets

pytestmark = pytest.mark.filterwarnings("ignore::truesize.TruesizeWarning")

LINEAR = [("linear", name) for name in ("gq", "amemiya", "iterated", "ml", "preml")]
KINDS = [*LINEAR, ("exp", "twostep"), ("exp", "ml"), ("exp", "preml")]


def sample(seed, rows=61, n=6, k=5):
    random = np.random.default_rng(seed)
    X = np.column_stack([np.ones(rows), random.normal(size=(rows, n - 1))])
    Z = np.column_stack([np.ones(rows), random.uniform(size=(rows, k - 1))])
    return X.sum(1) + np.sqrt(Z.sum(1)) * random.normal(size=rows), X, Z, random


def weighted(y, X, s):
    C = np.linalg.inv(X.T @ np.diag(1 / s) @ X)
    beta = C @ X.T @ (y / s)
    return beta, C, y - X @ beta


def variances(Z, gamma, link):
    return np.exp(Z @ gamma) if link == "exp" else Z @ gamma


def textbook_gamma(y, X, Z, link, name):
    squares = weighted(y, X, np.ones(len(y)))[2] ** 2
    m, (rows, k) = squares.mean(), Z.shape
    if name == "twostep":
        return np.linalg.lstsq(Z, np.log(squares) + np.euler_gamma + np.log(2), rcond=None)[0]
    if name in ("ml", "preml"):

        def objective(gamma):
            s = variances(Z, gamma, link)
            if s.min() <= 0:
                return 1e10
            _, C, u = weighted(y, X, s)
            penalty = 2 * (k - 1) * (np.log(s).mean() + np.log((1 / s).mean()))
            extra = penalty - np.linalg.slogdet(C)[1]
            return np.log(s).sum() + u @ (u / s) + extra * (name == "preml")

        start = np.eye(k)[0] * (np.log(m) if link == "exp" else m)
        return optimize.minimize(objective, start, method="BFGS", jac="3-point", tol=1e-7).x
    s = np.ones(rows)
    for stage in range({"gq": 1, "amemiya": 2, "iterated": 3}[name]):
        gamma = weighted(squares if stage < 2 else weighted(y, X, s)[2] ** 2, Z, s**2)[0]
        kept = min(1, 0.8 * m / (m - (Z @ gamma).min()))
        gamma = kept * gamma + (1 - kept) * m * np.eye(k)[0]
        s = Z @ gamma
    return gamma


@pytest.mark.parametrize(("link", "name"), KINDS)
def test_estimates_and_wald_statistic(link, name):
    y, X, Z, random = sample(1, rows=203 if name == "ml" else 61)
    fit = ts.gls((y, X), variance=Z, link=link, estimator=name)
    assert_allclose(fit.gamma, textbook_gamma(y, X, Z, link, name), atol=1e-4)
    s = variances(Z, fit.gamma, link)
    beta, C, u = weighted(y, X, s)
    covariance = C * (u @ (u / s)) / (len(y) - X.shape[1])
    assert_allclose(fit.coef, beta, rtol=1e-10)
    assert_allclose(fit.cov, covariance, atol=1e-12)
    assert_allclose(fit.resid, u, atol=1e-10)
    assert_allclose(fit.loglik, stats.norm.logpdf(u, scale=np.sqrt(s)).sum())
    H, h = random.normal(size=(5, 6)), random.normal(size=5)
    F = (H @ beta - h) @ np.linalg.solve(H @ covariance @ H.T, H @ beta - h) / 5
    assert_allclose(fit.test((H, h), method="uncorrected").statistic, F)


@pytest.mark.parametrize(("link", "name"), KINDS)
@pytest.mark.parametrize("r", [1, 5])
def test_terms_against_the_derivatives_that_define_them(link, name, r):
    """(4.3), (4.4) and (4.6), with T by T matrices."""
    y, X, Z, random = sample(1, rows=203 if name == "ml" else 61)
    fit, H = ts.gls((y, X), variance=Z, link=link, estimator=name), random.normal(size=(r, 6))
    s, moments = fit.variances, fit._core.moments()
    d, bend = (Z, 1) if link == "exp" else (Z / s[:, None], 2)
    G = weighted(y, X, s)[1]
    P = G @ H.T @ np.linalg.inv(H @ G @ H.T) @ H @ G
    A = [X.T @ np.diag(-column / s) @ X for column in d.T]
    c = np.array([np.trace(a @ P) for a in A])
    C, D = np.empty((2, 5, 5))
    for i, j in np.ndindex(5, 5):
        first = X.T @ np.diag(d[:, i] * d[:, j] / s) @ X
        C[i, j] = np.trace((first - 2 * A[i] @ G @ A[j] + bend * first / 2) @ P)
        D[i, j] = np.trace(A[i] @ P @ A[j] @ P) / 2
    L, mu, shared, variance, bias = vars(moments).values()
    h1 = np.trace(L @ (C + D)) - c @ L @ c / 4 + c @ mu
    h1 += r * (c @ shared / 2 - bias - (r - 2) * variance / 4)
    h2 = np.trace(L @ D) + (c @ L @ c - (r + 2) * (2 * c @ shared - r * variance)) / 4
    details = fit.test((H, 0), method="edgeworth").details
    assert_allclose([details["h1"], details["h2"]], [h1, h2], rtol=1e-8)


@pytest.mark.parametrize(("link", "name"), KINDS)
@pytest.mark.parametrize("rows", [61, 300])
def test_groups_are_their_dummies(link, name, rows):
    y, X, _, _ = sample(2, rows)
    groups, floor = (
        np.arange(rows) % 3,
        {"floor": 0} if name in ("gq", "amemiya", "iterated") else {},
    )
    fits = [
        ts.gls((y, X), link=link, estimator=name, **options)
        for options in ({"groups": groups}, {"variance": np.eye(3)[groups], **floor})
    ]
    assert_allclose(fits[0].gamma, fits[1].gamma, rtol=1e-8)
    for method in ("edgeworth", "bootstrap"):
        pvalues = [fit.test("x1 = x2 = 1", method=method, draws=99).pvalue for fit in fits]
        assert_allclose(*pvalues, rtol=1e-7)


@pytest.mark.parametrize(("link", "name"), KINDS)
def test_one_variance_parameter_gives_the_classical_test(link, name):
    y, X, Z, _ = sample(3, rows=12, n=3, k=1)
    fit = ts.gls((y, X), variance=Z, link=link, estimator=name)
    beta, C, u = weighted(y, X, np.ones(12))
    exact = 2 * stats.t.sf(abs(beta[1]) / np.sqrt(C[1, 1] * (u @ u) / 9), 9)
    for method in ("auto", "bootstrap", "analytic", "edgeworth", "cornish-fisher", "scaled"):
        result = fit.test("x1 = 0", method=method, resample="normal")
        assert_allclose(result.pvalue, exact, rtol=1e-10)
        assert_allclose([result.details["q1"], result.details["q2"]], 0, atol=1e-10)


@pytest.mark.parametrize(("link", "name"), KINDS)
@pytest.mark.parametrize("rows", [257, 20_000])
def test_it_does_not_matter_which_rows_share_a_block(link, name, rows):
    y, X, Z, random = sample(5, rows)
    found = []
    for order in (np.arange(rows), random.permutation(rows)):
        fit = ts.gls((y[order], X[order]), variance=Z[order], link=link, estimator=name)
        details = fit.test("x1 = x2 = 1", method="edgeworth").details
        found.append([*fit.coef, *fit.gamma, *fit.gamma_se, details["h1"], details["h2"]])
    assert_allclose(*found, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("gap", [1e-2, 3e-4, 1e-7])
def test_an_exact_fit_is_seen_on_many_nearly_collinear_rows(gap):
    a, b, c = np.random.default_rng(0).normal(size=(3, 40_000))
    X = np.column_stack([np.ones_like(a), a, a + gap * b, b + 0.3 * c])
    with pytest.raises(ts.TruesizeError, match="exactly"):
        ts.gls((X @ [1, 2, 3, 4], X), variance=X[:, :1])


class Truth(NamedTuple):
    H: np.ndarray
    variances: np.ndarray
    effect: np.ndarray

    def rows(self, model, run, nested=None):
        tested, process = (self.H, self.effect), ErrorProcess(scales=np.sqrt(self.variances))
        found = model.design.study(tested, process, model.estimator, True, nested, run)
        return np.column_stack(list(vars(found).values()))


@pytest.mark.parametrize(("link", "name"), KINDS)
@pytest.mark.parametrize("r", [1, 3])
@pytest.mark.parametrize("periods", [45, 270])
def test_every_instruction_set_and_the_single_fit_agree(link, name, r, periods):
    _, X, Z, _ = sample(4, rows=periods, n=3, k=2)
    model = ts.gls((None, X), variance=Z, link=link, estimator=name)._model
    truth = Truth(np.eye(3)[:r], Z.sum(1), np.full(r, 0.3))
    nested = Resampling("normal", "two-sided", 19)
    runs = [Run(5, 19, isa=isa) for isa in instruction_sets()]
    rows = truth.rows(model, runs[0])
    drawn = truth.rows(model, runs[0], nested)
    for run in runs[1:]:
        assert_array_equal(truth.rows(model, run), rows)
        again = truth.rows(model, run, nested)
        assert_array_equal(again, drawn)
    for errors, row in zip(draw_errors(NORMAL, 1, periods, runs[0]), rows, strict=True):
        y = X[:, :r] @ truth.effect + np.sqrt(truth.variances) * errors
        if np.isnan(row[0]):
            with pytest.raises(ts.TruesizeError, match="no maximum"):
                ts.gls((y, X), variance=Z, link=link, estimator=name)
            continue
        fit = ts.gls((y, X), variance=Z, link=link, estimator=name)
        test = fit.test((truth.H, 0), method="edgeworth")
        single = [test.statistic, fit.sigma2, test.details["h1"], test.details["h2"]]
        assert_allclose(row[:4], single, rtol=1e-3 if "ml" in name else 1e-10, atol=1e-6)


@pytest.mark.parametrize(("link", "name"), KINDS)
def test_rothenbergs_terms(link, name):
    y, X, Z, _ = sample(1, rows=203)
    fit = ts.gls((y, X), variance=Z, link=link, estimator=name)
    s, moments = fit.variances, fit._core.moments()
    C, precision = weighted(y, X, s)[1], np.diag(1 / s)
    d = precision @ X @ C[1]
    D = precision - precision @ X @ C @ X.T @ precision
    moved = (Z * s[:, None] if link == "exp" else Z) * d[:, None]
    g, L = d @ moved / C[1, 1], moments.covariance
    function = fit.approximate_power("x1 = 0")
    assert_allclose(function.std_error, np.sqrt(C[1, 1]))
    assert_allclose(function.terms["V_Z"], np.sum(L * (moved.T @ D @ moved)) / C[1, 1])
    # The estimate of sigma^2 is part of the estimated variance.
    assert_allclose(
        function.terms["V_S"], g @ L @ g + 2 * g @ moments.with_sigma2 + moments.sigma2_variance
    )
    if name == "preml":
        bent = np.sum(L * (moved.T @ (Z * d[:, None]))) / C[1, 1] / 2 * (link == "exp")
        assert_allclose(function.terms["m"], moments.bias @ g + bent - function.terms["V_Z"])


@pytest.mark.parametrize("link", ["linear", "exp"])
@pytest.mark.parametrize("r", [1, 4])
def test_draws_on_condensed_groups_are_those_on_all_rows(link, r):
    y, X, _, _ = sample(2, n=4)
    groups = np.minimum(np.arange(61) // 29, 2)
    X[:, 3] = groups == 1
    drawn = []
    for options in ({"groups": groups}, {"variance": np.eye(3)[groups]}):
        model = ts.gls((y, X), link=link, **options)._model
        truth = Truth(np.eye(4)[:r], 1.0 + 9 * groups, np.ones(r))
        asked = Question(Resampling("normal", "two-sided", 40), Run(0, 40), shocks=NORMAL)
        null = (truth.H, truth.effect, model.estimator)
        scores = model.design.bootstrap(y, *null, (0, 1), asked)[0].statistics
        wald = truth.rows(model, Run(0, 40))
        drawn.append(np.column_stack([scores, wald]))
    assert_allclose(*drawn, rtol=1e-7, atol=1e-9)

"""The structured computations against the dense formulas."""

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import toeplitz

import truesize as ts
from truesize._base.engine import NORMAL, Errors, Question, Resampling, Run
from truesize._core.engine import draw_errors, instruction_sets
from truesize._study import Request

pytestmark = pytest.mark.filterwarnings("ignore::truesize.TruesizeWarning")

ESTIMATORS = [
    ("classical", None),
    ("hc0", None),
    ("hc1", None),
    ("hc2", None),
    ("hc3", None),
    ("newey-west", 0),
    ("newey-west", 4),
    ("newey-west", 39),
    ("ewc", 6),
    ("all-lags", None),
    ("all-lags", 5),
]


def sample(n, seed=0):
    rng = np.random.default_rng(seed)
    X = np.column_stack([np.ones(n), rng.normal(size=n), np.exp(rng.normal(size=n))])
    return rng.normal(size=n), X


def residual_maker(X):
    return np.eye(len(X)) - X @ np.linalg.pinv(X)


def form(cov, lags, X, u, v):
    """G, such that e'Ge estimates the covariance of u'y and v'y."""
    n, k = X.shape
    room, lag = residual_maker(X).diagonal(), np.arange(n)
    taper = 1 if lags is None else np.maximum(0, 1 - lag / (lags + 1))
    if cov == "classical":
        return np.eye(n) * (u @ v) / (n - k)
    if cov == "newey-west":
        return toeplitz(taper) * np.outer(u, v)
    if cov == "ewc":
        cosines = np.cos(np.pi * np.outer(lag + 0.5, np.arange(1, lags + 1)) / n)
        return 2 / lags * cosines @ cosines.T * np.outer(u, v)
    if cov == "all-lags":
        products = np.correlate(u, v, "full")
        return toeplitz((products + products[::-1])[n - 1 :] / 2 * taper / (n - lag))
    return np.diag(u * v * {"hc0": 1, "hc1": n / (n - k), "hc2": 1 / room, "hc3": room**-2}[cov])


def covariance(cov, lags, y, X):
    e, rows = residual_maker(X) @ y, np.linalg.pinv(X)
    return np.array([[e @ form(cov, lags, X, u, v) @ e for u in rows] for v in rows])


def wald(cov, lags, y, X, H, h):
    gap = H @ np.linalg.pinv(X) @ y - h
    return gap @ np.linalg.solve(H @ covariance(cov, lags, y, X) @ H.T, gap) / len(H)


def terms(cov, lags, X, sigma):
    n, v, M = len(X), np.linalg.pinv(X)[1], residual_maker(X)
    G, V, f = form(cov, lags, X, v, v), v @ sigma @ v, M @ sigma @ v
    P = G @ M @ sigma @ M / V
    return {"a": n * f @ G @ f / V**2, "b": n * (P.trace() - 1), "V_W": 2 * n * np.sum(P * P.T)}


def check_terms(cov, lags, X, sd, rho):
    function = ts.ols((None, X), cov=cov, lags=lags).approximate_power(
        "x1 = 0", truth={"variances": sd**2, "rho": rho}
    )
    sigma = np.outer(sd, sd) * toeplitz(rho ** np.arange(len(X)))
    assert function.terms == pytest.approx(terms(cov, lags, X, sigma), rel=1e-9, abs=1e-10)


@pytest.mark.parametrize(("cov", "lags"), ESTIMATORS)
def test_covariance_and_joint_statistic(cov, lags):
    y, X = sample(40)
    fit, H, h = ts.ols((y, X), cov=cov, lags=lags), np.array([[0, 1, 2.0], [0, 1, -1]]), [0.1, 0]
    assert fit.coef == pytest.approx(np.linalg.pinv(X) @ y)
    assert fit.resid == pytest.approx(residual_maker(X) @ y)
    assert fit.leverage == pytest.approx(1 - residual_maker(X).diagonal())
    assert fit.cov[1:, 1:] == pytest.approx(covariance(cov, lags, y, X)[1:, 1:], rel=1e-10)
    assert fit.test((H, h)).statistic == pytest.approx(wald(cov, lags, y, X, H, h), rel=1e-10)


@pytest.mark.parametrize(("cov", "lags"), ESTIMATORS)
@pytest.mark.parametrize("rho", [-0.6, 0.0, 0.8])
def test_terms_under_a_known_covariance(cov, lags, rho):
    X = sample(40)[1]
    check_terms(cov, lags, X, np.full(40, 3.0), rho)
    check_terms(cov, lags, X, np.linspace(1, 2, 40), rho)


@pytest.mark.parametrize(("cov", "lags"), [("ewc", 70), ("ewc", 580), ("all-lags", None)])
def test_long_series_take_the_fourier_path(cov, lags):
    y, X = sample(701)
    found = ts.ols((y, X[:, :2]), cov=cov, lags=lags).se[1] ** 2
    assert found == pytest.approx(covariance(cov, lags, y, X[:, :2])[1, 1], rel=1e-10)
    for rho in (-0.9, 0.5):
        check_terms(cov, lags, X, np.ones(701), rho)


@pytest.mark.parametrize(
    ("cov", "lags", "n"), [("newey-west", 5, 401), ("ewc", 401, 32_000), ("hc3", None, 401)]
)
def test_matched_moments_are_close_to_the_exact_law_where_they_take_over(cov, lags, n):
    contrast = ts.ols(sample(n), cov=cov, lags=lags)._model.design.contrast(np.eye(3)[1:2])
    exact, matched = (contrast.law(np.ones(n), 0.8 * bool(lags), limit) for limit in (401, 0))
    assert (exact.is_exact(), matched.is_exact()) == (True, False)
    assert exact.tail(matched.critical(0.05)) == pytest.approx(0.05, abs=5e-4)


def test_degrees_of_freedom_keep_their_digits_at_leverage_near_one():
    y, X = sample(30)
    X[0, 1] = 2e4
    M = np.linalg.qr(X, mode="complete")[0][:, 3:]
    M, v = M @ M.T, np.linalg.pinv(X)[1]
    g = v**2 / M.diagonal()
    assert M[0, 0] < 1e-7
    df = ts.ols((y, X)).test("x1 = 0").details["df"]
    assert df == pytest.approx((v @ v) ** 2 / (g @ M**2 @ g), rel=1e-6)


def test_joint_degrees_of_freedom():
    y, X = sample(40)
    M, W = residual_maker(X), np.linalg.qr(np.linalg.pinv(X)[1:].T)[0]
    weights = [u * v / M.diagonal() for u in W.T for v in W.T]
    df = 3 / sum(g @ M**2 @ g for g in weights)
    result = ts.ols((y, X)).test("x1 = x2 = 0", method="analytic")
    assert result.pvalue == pytest.approx(stats.f.sf(result.statistic * (df - 1) / df, 2, df - 1))


def test_classical_tests_are_student_and_fisher():
    fit = ts.ols(sample(20), cov="classical")
    single, joint = fit.test("x1 = 0"), fit.test("x1 = x2 = 0")
    assert single.pvalue == pytest.approx(2 * stats.t.sf(abs(single.statistic), 17))
    assert joint.pvalue == pytest.approx(stats.f.sf(joint.statistic, 2, 17))
    assert fit.approximate_power("x1 = 0").deficiency() == pytest.approx(
        1.96**2 / 2 * 20 / 17, 1e-4
    )


def test_exact_law_of_a_mean_is_students_far_into_the_tail():
    fit = ts.ols((sample(12)[0], np.ones(12)), cov="hc2")
    for null in (0.1, 1, 30, 1e4):
        result = fit.test(([1], null), method="exact")
        assert result.pvalue == pytest.approx(2 * stats.t.sf(abs(result.statistic), 11), 1e-9, 0)


@pytest.mark.parametrize("cov", ["hc3", "newey-west"])
def test_joint_bootstrap(cov):
    (y, X), H, h = sample(20), np.eye(3)[1:], np.array([0.3, -0.1])
    fit = ts.ols((y, X), cov=cov)
    draws = draw_errors(NORMAL, 1, 20, Run(1, 99))
    if cov == "hc3":
        draws, restricted = np.sign(draws), residual_maker(X[:, :1])
        errors = draws * (restricted @ (y - X[:, 1:] @ h) / restricted.diagonal())
    else:
        errors = draws @ np.linalg.cholesky(toeplitz(fit.rho ** np.arange(20))).T
    observed = wald(cov, fit.lags, y, X, H, h)
    count = sum(wald(cov, fit.lags, u, X, H, 0) >= observed for u in errors)
    contrast = fit._model.design.contrast(H)
    assert 0 < count < 99
    asked = Question(Resampling("normal", "two-sided", 99), Run(0, 99), shocks=Errors(given=draws))
    found = contrast.bootstrap(fit._model.solved, h, asked)[0]
    assert (found.pvalue, found.failed) == ((1 + count) / 100, 0)


@pytest.mark.parametrize(("cov", "lags"), ESTIMATORS)
def test_a_study_gives_each_sample_the_pvalue_of_its_own_fit(cov, lags):
    X, sd, rho = sample(40)[1], np.linspace(1, 2, 40), 0.5
    planned = ts.ols((None, X), cov=cov, lags=lags)
    methods = tuple(m for m in ("edgeworth", "exact", "analytic") if m in planned._methods)
    request = Request("x1 = 0", methods, {"variances": sd**2, "rho": rho})
    experiment = planned._experiment(request)
    runs = [experiment.run(np.array([0.3]), Run(4, 5, isa=isa)) for isa in instruction_sets()]
    for other in runs[1:]:
        np.testing.assert_array_equal(other.scores, runs[0].scores)
    factor = sd[:, None] * np.linalg.cholesky(toeplitz(rho ** np.arange(40)))
    for i, draws in enumerate(draw_errors(NORMAL, 1, 40, Run(4, 5))):
        fit = ts.ols((0.3 * X[:, 1] + factor @ draws, X), cov=cov, lags=lags)
        assert runs[0].statistic[i] == pytest.approx(fit.test("x1 = 0").statistic)
        for method, scores in zip(methods, runs[0].scores, strict=True):
            if experiment.sampler.fixed_law(method) is None:
                assert -scores[i] == pytest.approx(fit.test("x1 = 0", method=method).pvalue, 4e-3)

"""The bootstrap with signs, the sandwich and the exact test, against dense versions."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize, stats

import truesize as ts
from truesize._base.engine import Errors, Question, Resampling, Run
from truesize._core.engine import draw_errors, instruction_sets

pytestmark = pytest.mark.filterwarnings("ignore::truesize.TruesizeWarning")
PANEL = {"unit": "unit", "time": "t"}


def panel(units=3, periods=22, shared=False, seed=1):
    random = np.random.default_rng(seed)
    x, z, e = random.normal(size=(3, units, periods)).cumsum(2) * [[[1]], [[1]], [[0.3]]]
    x, z = (np.tile(v[0], (units, 1)) if shared else v for v in (x, z))
    y = 1 + 0.2 * x + e + random.normal(size=x.shape) * np.linspace(1, 3, periods)
    unit, t = np.divmod(np.arange(units * periods), periods)
    columns = {"y": y.ravel(), "x": x.ravel(), "z": z.ravel()}
    return pd.DataFrame({**columns, "unit": [f"u{i}" for i in unit], "t": t})


def prais(rho, periods):
    Q = np.eye(periods) - rho * np.eye(periods, k=-1)
    Q[0, 0] = np.sqrt(1 - rho**2)
    return Q


def restricted(X, y, R, r):
    b, N = np.linalg.lstsq(R, r, rcond=None)[0], linalg.null_space(R)
    if not len(R):
        b, N = np.zeros(X.shape[1]), np.eye(X.shape[1])
    return b + N @ np.linalg.lstsq(X @ N, y - X @ b, rcond=None)[0]


def reml(parts, roots):
    """One rho for `parts`: each a residual and free columns, a row per series, and its scales."""

    def deviance(rho):
        total = 0.0
        for u, free, scales in parts:
            A = np.kron(np.diag(scales), roots[:, None] * prais(rho, len(roots)))
            Z, v = A @ free, A @ u
            left = v - Z @ np.linalg.lstsq(Z, v, rcond=None)[0]
            total += (len(v) - Z.shape[1]) * np.log(left @ left) + np.linalg.slogdet(Z.T @ Z)[1]
            total -= len(scales) * np.log(1 - rho**2)
        return total

    start = min(np.linspace(-0.98, 0.98, 99), key=deviance)
    bounds = (max(start - 0.02, -0.98), min(start + 0.02, 0.98))
    return optimize.minimize_scalar(deviance, bounds=bounds, options={"xatol": 1e-8}).x


def null_fit(X, y, H, h, imposed, rho, refit_rho, is_gls):
    """The weighted fit under the hypothesis, on stacked matrices: rho and the innovations."""
    M = len(rho)
    T, roots = len(y) // M, np.ones(len(y) // M)
    for is_last in (False, False, True):
        Q = linalg.block_diag(*(prais(own, T) for own in rho))
        W = np.tile(roots, M)[:, None] * Q
        r = (W @ (y - X @ restricted(W @ X, W @ y, imposed, np.zeros(len(imposed))))).reshape(M, T)
        S = np.kron(np.linalg.inv(np.linalg.cholesky(r @ r.T)) if is_gls else np.eye(M), np.eye(T))
        R, values = np.vstack([H, imposed]), np.r_[h, np.zeros(len(imposed))]
        u = y - X @ restricted(S @ W @ X, S @ W @ y, R, values)
        if is_last:
            return rho, (Q @ u).reshape(M, T)
        r = r / roots
        K = np.exp(-50 * (np.subtract.outer(range(T), range(T)) / T) ** 2)
        v = K @ (r**2 / (r**2).mean(1, keepdims=True)).mean(0) / K.sum(1)
        roots = np.sqrt(np.minimum(v.mean() / v, 1e4))
        rho = refit_rho(u, R, roots) if refit_rho else rho


def draws_of(fit, hypothesis, count=6, **run):
    question = Question(Resampling("signs", "two-sided", count), Run(3, count, **run))
    options = fit.test(hypothesis, method="uncorrected")._source[2]
    plan = fit._plan(fit._hypothesis(hypothesis), options)
    return plan.resample(question._replace(shocks=Errors("signs")))


def check_draws(make, data, hypothesis, rho, e, tolerance):
    found, H = draws_of(make(data), hypothesis), make(data)._hypothesis(hypothesis).H
    assert_allclose(found.rho, rho, atol=tolerance / 10)
    signs = draw_errors(Errors("signs"), 1, e.shape[1], Run(3, 6))
    assert set(signs.ravel()) == {-1, 1}
    for statistic, s in zip(found.statistics, signs, strict=True):
        u = [np.linalg.solve(prais(own, len(s)), s * row) for own, row in zip(rho, e, strict=True)]
        again = make(data.assign(y=np.ravel(u))).test((H, 0), method="uncorrected")
        assert statistic == pytest.approx(again.statistic, rel=tolerance, abs=tolerance)
    for isa in instruction_sets():
        assert (draws_of(make(data), hypothesis, isa=isa).statistics == found.statistics).all()


@pytest.mark.parametrize(
    ("options", "hypothesis", "shared"),
    [
        ({}, "[u0]x = 0.5", False),
        ({}, "x = 0, [u1]z = 1", False),
        ({"rho": 0.4}, "[u0]x = [u2]x", False),
        ({"ar1": True}, "[u0]x = 0.5", False),
        ({"ar1": True}, "[u0]x = [u2]x", False),
        ({"ar1": True, "common_rho": True}, "x = 0", False),
        ({"ar1": True, "common": "x"}, "[u0]x = 0", False),
        ({}, "[u1]x - 2*[u1]z = 0.5", True),
        ({}, "[u0]x = [u1]x = [u2]x", True),
        ({}, "Intercept = 1", True),
        ({}, "x = 0.1, z = 0", True),
        ({}, "[u0]x = 0, [u1]z = 0", True),
    ],
    ids=str,
)
def test_a_system_draws_what_the_dense_null_fit_gives(options, hypothesis, shared):
    def make(data):
        return ts.sur("y ~ x + z", data, **PANEL, **options)

    data = panel(shared=shared)
    fit = make(data)
    Xs, parsed = [e.X for e in fit._sample.equations], fit._hypothesis(hypothesis)
    imposed = fit._system.restrictions.H if "common" in options else np.empty((0, 9))

    def refit_rho(u, R, roots):
        free = [X @ linalg.null_space(R[:, 3 * i : 3 * i + 3]) for i, X in enumerate(Xs)]
        parts = [(own, columns, [1]) for own, columns in zip(u.reshape(3, -1), free, strict=True)]
        if "common_rho" in options:
            return [reml(parts, roots)] * 3
        return [reml([part], roots) for part in parts]

    is_estimated, X = "ar1" in options, linalg.block_diag(*Xs)
    start = (imposed, list(fit.rho), is_estimated and refit_rho, True)
    rho, e = null_fit(X, data.y.to_numpy(), parsed.H, parsed.h, *start)
    if not len(draws_of(fit, hypothesis).rho):
        assert not any(rho)
        return check_shared(make, data, hypothesis, e)
    check_draws(make, data, hypothesis, rho, e, 5e-3 if is_estimated else 1e-8)


def check_shared(make, data, hypothesis, e):
    """The draws on shared regressors never form the other equations' errors."""
    found, H = draws_of(make(data), hypothesis), make(data)._hypothesis(hypothesis).H
    signs = draw_errors(Errors("signs"), 1, e.shape[1], Run(3, 6))
    refits = (make(data.assign(y=np.ravel(s * e))) for s in signs)
    expected = [fit.test((H, 0), method="uncorrected").statistic for fit in refits]
    assert_allclose(abs(found.statistics), np.abs(expected), rtol=1e-8)


@pytest.mark.parametrize("options", [{}, {"rho": 0.3}, {"ar1": True}], ids=str)
def test_a_panel_draws_what_the_dense_null_fit_gives(options):
    def make(data):
        return ts.ols("y ~ x + z", data, **PANEL, cov="pcse", **options)

    data = panel(4)
    fit, y = make(data), data.y.to_numpy()
    X, start = fit._model.X, np.broadcast_to(fit.rho, 4)
    squares = (fit._error_model.innovations(fit._residuals).reshape(4, -1) ** 2).sum(1)
    scales = (squares + np.sort(squares)[2] / 23) ** -0.5

    def refit_rho(u, R, roots):
        return [reml([(u, X @ linalg.null_space(R), scales)], roots)] * 4

    estimated = "ar1" in options and refit_rho
    rho, e = null_fit(X, y, np.eye(3)[1:2], [0.5], np.empty((0, 3)), start, estimated, False)
    check_draws(make, data, "x = 0.5", rho, e, 5e-3 if estimated else 1e-8)


def test_few_periods_use_every_pattern_once():
    data = panel(2, 9)
    fit = ts.sur("y ~ x", data, **PANEL)
    X, H = linalg.block_diag(*(e.X for e in fit._sample.equations)), np.eye(4)[1:2]
    e = null_fit(X, data.y.to_numpy(), H, [0.0], np.empty((0, 4)), [0, 0], None, True)[1]
    refits = (
        ts.sur(
            list(zip(np.multiply(signs, e), (eq.X for eq in fit._sample.equations), strict=True))
        )
        for signs in itertools.product((1, -1), repeat=9)
    )
    sizes = np.abs([own.test((H, 0), method="uncorrected").statistic for own in refits])
    for seed in (0, 1):
        test = fit.test("[u0]x = 0", resample="signs", seed=seed)
        assert test.pvalue == np.mean(sizes >= abs(test.statistic) * (1 - 1e-9))
        assert test.details["draws"] == 512
    assert fit.test("[u0]x = 0", resample="signs", draws=499).details["draws"] == 499
    low, high = fit.confint(resample="signs").loc["[u0]x"]
    for value, accepts in ((low - 1e-4, False), (low + 1e-4, True), (high + 1e-4, False)):
        assert (fit.test(f"[u0]x = {value}", resample="signs").pvalue > 0.05) == accepts


def dense_sandwich(X, precision, sigma, e, gap, H, blocks):
    """From transformed regressors and residuals; `blocks` is each row's period."""
    weights = H @ np.linalg.solve(X.T @ precision @ X, X.T @ precision)
    members = [blocks == t for t in np.unique(blocks)]
    scores = np.array([weights[:, rows] @ e[rows] for rows in members])
    parts = [weights[:, rows] @ sigma[np.ix_(rows, rows)] @ weights[:, rows].T for rows in members]
    shares = [np.linalg.solve(sum(parts), part) for part in parts]
    effective = len(H) / sum(np.trace(share @ share) for share in shares)
    F = gap @ np.linalg.solve(scores.T @ scores, gap) / len(H)
    return F, effective, stats.f.sf(F, len(H), effective)


def models(data):
    T, eye = 22, np.eye(66)
    fit = ts.sur("y ~ x + z", data, **PANEL, ar1=True)
    Q, sigma = linalg.block_diag(*(prais(rho, T) for rho in fit.rho)), np.kron(fit.sigma, np.eye(T))
    X = Q @ linalg.block_diag(*(e.X for e in fit._sample.equations))
    yield fit, X, np.linalg.inv(sigma), sigma, Q @ fit._residuals.T.ravel(), data.t
    fit = ts.ols("y ~ x + z", data, **PANEL, cov="pcse", ar1=True)
    Q = np.kron(np.eye(3), prais(fit.rho, T))
    yield fit, Q @ fit._model.X, eye, np.kron(fit.sigma, np.eye(T)), Q @ fit._residuals, data.t
    fit = ts.gls("y ~ x + z", data, variance="t", link="exp")
    variances = np.asarray(fit.variances)
    yield fit, fit._model.mean.X, eye / variances, eye * variances, fit._residuals, np.arange(66)
    market, kmenta = {"d": "q ~ p + d", "s": "q ~ p + f + trend"}, ts.datasets.kmenta()
    Z = np.c_[np.ones(20), kmenta[["d", "f", "trend"]]]
    p = Z @ np.linalg.lstsq(Z, kmenta.p, rcond=None)[0]
    X = linalg.block_diag(np.c_[Z[:, 0], p, Z[:, 1]], np.c_[Z[:, 0], p, Z[:, 2:]])
    for estimator in ("fiml", "2sls"):
        fit = ts.simultaneous(market, kmenta, endogenous=["q", "p"], estimator=estimator)
        sigma = np.kron(fit.sigma, np.eye(20))
        precision = np.linalg.inv(sigma) if estimator == "fiml" else np.eye(40)
        yield fit, X, precision, sigma, fit._residuals.T.ravel(), np.tile(range(20), 2)


@pytest.mark.parametrize("rows", [[1], [1, -1]])
def test_the_sandwich_and_the_effective_blocks(rows):
    for fit, *dense, blocks in models(panel()):
        H = np.eye(len(fit.coef))[rows]
        gap = H @ fit.coef - 0.1
        F, effective, pvalue = dense_sandwich(*dense, gap, H, np.asarray(blocks))
        test = fit.test((H, 0.1), method="sandwich")
        found = (test.statistic ** (3 - len(H)), test.details["effective_blocks"], test.pvalue)
        assert_allclose(found, (F, effective, pvalue), rtol=1e-6)
        assert fit.test((H, 0.1), draws=19).details["effective_blocks"] == pytest.approx(effective)
        if len(H) == 1:
            assert np.sign(test.statistic) == np.sign(gap[0])
            end = fit.confint(method="sandwich").iloc[1, 1]
            assert fit.test((H, end), method="sandwich").pvalue == pytest.approx(0.05)


@pytest.mark.parametrize("options", [{}, {"dof": "geomean"}, {"sigma": "ml", "dof": "none"}])
def test_the_exact_test_is_gibbons_ross_and_shankens(options):
    data = panel(7, 15, shared=True)
    fit = ts.sur("y ~ x", data, **PANEL, **options)
    Y, f, (T, N) = data.y.to_numpy().reshape(7, 15).T, data.x[:15].to_numpy(), (15, 7)
    X = np.c_[np.ones(T), f]
    B = np.linalg.lstsq(X, Y, rcond=None)[0]
    sigma = (Y - X @ B).T @ (Y - X @ B) / T
    grs = (T - N - 1) / N * (B[0] @ np.linalg.solve(sigma, B[0])) / (1 + f.mean() ** 2 / f.var())
    test = fit.test("Intercept = 0", method="exact")
    assert test.pvalue == pytest.approx(stats.f.sf(grs, N, T - N - 1))
    assert "exact" in test.compare().method.tolist()
    usual = ts.ols((Y[:, 2], X), cov="classical").test((np.eye(2), 0.1)).pvalue
    assert fit.test("[u2]Intercept = [u2]x = 0.1", method="exact").pvalue == pytest.approx(usual)
    with pytest.warns(ts.TruesizeWarning, match="method='exact'"):
        fit.test("Intercept = 0", method="analytic")
    for other, hypothesis in ((fit, "Intercept = x = 0"), (ts.sur("y ~ x", panel(), **PANEL), "x")):
        with pytest.raises(ts.TruesizeError, match="same regressors"):
            other.test(hypothesis, method="exact")

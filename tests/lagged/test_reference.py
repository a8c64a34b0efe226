"""Fits under the hypothesis, one fixed draw, p-values and intervals, against reference values."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from textbook_lagged import of_fit

import truesize as ts
from truesize._base.engine import Errors, Question, Resampling, Run

CASES = json.loads(Path(__file__).with_name("reference.json").read_text())["cases"]
DATA = ts.datasets.grunfeld().assign(trend=lambda data: data.year - 1936)
PANEL, MODEL = {"unit": "firm", "time": "year"}, "invest ~ lag(invest) + value"
OWN = {1: (1, None)}


def firms(*names):
    return DATA[DATA.firm.isin(names)]


def fitted(case):
    """The fit, its dense version, and how its coefficients give the reference's."""
    if case == 0:
        fit = ts.ols(MODEL, firms("General Electric"), time="year")
        return fit, of_fit(fit, "hc3", OWN, [0]), lambda b: b[[1, 2, 0]]
    if case == 1:
        fit = ts.ols(
            "invest ~ lag(invest, 1:2) + value + trend", firms("Westinghouse"), time="year"
        )
        return fit, of_fit(fit, "hc3", {**OWN, 2: (2, None)}, [0, 1]), lambda b: b[[1, 2, 3, 0, 4]]
    if case == 2:
        fit = ts.sur(MODEL, firms("Chrysler", "IBM", "Westinghouse"), **PANEL)
        dense = of_fit(fit, "sur", dict.fromkeys((1, 4, 7), (1, None)))
        return fit, dense, lambda b: b.reshape(3, 3)[:, [1, 2, 0]].ravel()
    fit = ts.ols(f"{MODEL} | firm", DATA, **PANEL, cov="pcse")
    order = np.argsort(np.argsort(DATA.firm.unique()))
    return fit, of_fit(fit, "pcse", {0: (1, None)}, [0]), lambda b: np.r_[b[:2], b[2:][order]]


TESTS = [(case, text) for case in range(4) for text in CASES[case]["tests"]]


@pytest.mark.parametrize(("case", "text"), TESTS)
def test_null_fit_and_one_draw(case, text):
    (fit, dense, ordered), wanted = fitted(case), CASES[case]["tests"][text]
    hypothesis = fit._hypothesis(text)
    H, h = hypothesis.H, hypothesis.h
    null = fit._lagged.null_fit(H, h)
    b = np.linalg.lstsq(dense.Z, dense.y - null.residuals, rcond=None)[0]
    assert_allclose(ordered(b), wanted["null_fit"], rtol=1e-5, atol=1e-7)
    assert_allclose(null.gamma, b[list(dense.lags)], atol=1e-9)
    assert_allclose(null.roots[: dense.T] ** 2, wanted["weights"], rtol=1e-5)

    signs = np.where(np.arange(1, dense.T + 1) % 3, 1.0, -1.0)
    padded = np.pad(H, ((0, 0), (0, len(b) - H.shape[1])))
    b, _, to_errors = dense.null_fit(padded, h)
    y, Z = dense.draw(b, to_errors @ signs[dense.period])
    assert_allclose(
        sorted(y[dense.period == dense.T - 1]), sorted(wanted["draw_last_period"]), rtol=1e-5
    )
    statistic = fit.test(text, draws=39).statistic
    if len(h) > 1:
        drawn, V = dense.fit(y, Z)
        wald = (H @ drawn - h) @ np.linalg.solve(H @ V @ H.T, H @ drawn - h)
        assert_allclose(
            [statistic * len(h), wald], [wanted["wald"], wanted["draw_wald"]], rtol=1e-5
        )
    else:
        asked = Question(Resampling("signs", "two-sided", 1), Run(0, 1), None, Errors(given=signs))
        drawn = fit._lagged.bootstrap(H, h, asked)[0].statistics[0]
        assert_allclose([statistic, drawn], [wanted["t"], wanted["draw_t"]], rtol=1e-5)


@pytest.mark.parametrize(("case", "text"), TESTS)
def test_pvalues(case, text):
    fit, wanted, draws = fitted(case)[0], CASES[case]["tests"][text], 19_999
    margin = 4 * wanted["pvalue_se"] * np.sqrt(1 + 99_999 / draws)
    assert fit.test(text, draws=draws).pvalue == pytest.approx(wanted["pvalue"], abs=margin)
    if "less" in wanted:
        less = fit.test(text, draws=draws, alternative="less").pvalue
        assert less == pytest.approx(wanted["less"], abs=margin + 0.0005)


@pytest.mark.parametrize("case", [0, 3])
def test_interval_and_median_unbiased_estimate(case):
    fit, wanted = fitted(case)[0], CASES[case]["inverted"]["lag(invest)"]
    assert_allclose(fit.confint(terms="lag(invest)", draws=9_999), [wanted["interval"]], atol=0.03)
    assert fit.median_unbiased["lag(invest)"] == pytest.approx(wanted["median_unbiased"], abs=0.03)

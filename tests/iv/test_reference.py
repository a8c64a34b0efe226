"""Figures from linearmodels, ivmodels and dense NumPy, each with its source."""

import json
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from textbook_iv import Textbook

import truesize as ts

CASES = json.loads(Path(__file__).with_name("reference.json").read_text())["cases"]
SLIVER = -0.1012
"""A value of Klein's p_lag that the default accepts, in a piece of width 0.001."""
each_case = pytest.mark.parametrize("case", CASES, ids=lambda case: case["formula"])
close = partial(np.testing.assert_allclose, rtol=1e-6, atol=1e-8)
pytestmark = pytest.mark.filterwarnings("ignore::truesize.TruesizeWarning")


def fitted(case, cov="hc3", **options):
    data = getattr(ts.datasets, case["data"])()
    if case["cluster"] and cov != "classical":
        cov, options["cluster"] = cov.replace("hc", "cr"), (data.year - 1921) // 2
    return ts.iv(case["formula"], data, cov=cov, **options)


@each_case
def test_estimates(case):
    for estimator, errors in case["se"].items():
        for cov, expected in errors.items():
            fit = fitted(case, cov, estimator=estimator)
            assert (fit.nobs, list(fit.coef.index)) == (case["n"], case["names"])
            close(fit.coef, case["coef"][estimator])
            close(fit.kappa, case["kappa"][estimator])
            close(fit.se, expected)


@each_case
def test_tests_and_sets(case):
    for term, by_cov in case["tests"].items():
        for cov, expected in by_cov.items():
            fit = fitted(case, cov)
            details = fit.test(f"{term} = 0").details
            found = [*(details[name] for name in "KJr"), details["df"]]
            close(found, [expected[name] for name in ("K", "J", "r", "eta")])
            close(details.get("score_df", details["df"]), expected["nu"])
            close(
                fit.test(f"{term} = 0", method="asymptotic").pvalue, expected["asymptotic_pvalue"]
            )
            for method, prefix in (("auto", ""), ("ar", "ar_")):
                row = fit.tidy(terms=term, method=method).iloc[0]
                close(row.p_value, expected[f"{prefix}pvalue"])
                pieces = [p for p in row.conf_set if not p[0] < SLIVER < p[1] < p[0] + 0.002]
                close(pieces, np.array(expected[f"{prefix}set"], dtype=float))


def test_a_piece_that_the_grid_of_the_reference_steps_over():
    data, fit = ts.datasets.klein().assign(one=1.0), fitted(CASES[2])
    parts = (["c"], ["p_lag", "p", "w"], ["one"], ["p_lag", "g", "tax", "k_lag"])
    book = Textbook(*(data[names].to_numpy() for names in parts))
    _, (low, high), _ = fit.tidy(terms="p_lag").conf_set[0]
    assert low < SLIVER < high and book.pvalue(SLIVER) > 0.053
    close([book.pvalue(low), book.pvalue(high)], 0.05)


@each_case
def test_diagnostics(case):
    columns = ["F", "effective_F", "critical_value", "conditional_F"]
    for regressor, by_cov in case["first_stage"].items():
        for cov, expected in by_cov.items():
            close(fitted(case, cov).first_stage().loc[regressor, columns], list(expected.values()))
    if expected := case.get("overidentification"):
        for cov, prefix in (("hc3", ""), ("classical", "classical_")):
            found = fitted(case, cov).overidentification()
            close(found.statistic, expected[f"{prefix}J"])
            close(found.pvalue, expected[f"{prefix}pvalue"])

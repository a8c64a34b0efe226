"""Work that a table shares gives what each row would find alone."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import truesize as ts

GRUNFELD = ts.datasets.grunfeld()
PANEL = {"unit": "firm", "time": "year"}


@pytest.mark.parametrize(("rows", "columns"), [(700, 40), (30_000, 6)])
def test_degrees_of_freedom_found_together_are_those_of_single_tests(rows, columns):
    rng = np.random.default_rng(0)
    X = rng.standard_t(4, size=(rows, columns)) * 10.0 ** rng.integers(-3, 4, columns)
    fit = ts.ols((rng.normal(size=rows), X))
    alone = [fit.test((row[None], 0)) for row in np.eye(columns)]
    assert_allclose(fit._model.degrees_of_freedom, [t.details["df"] for t in alone], rtol=1e-9)
    assert_allclose(fit.tidy().p_value, [t.pvalue for t in alone], rtol=1e-9)


@pytest.mark.parametrize("ar1", [False, True, "unit"])
@pytest.mark.parametrize("term", ["value", "Intercept", "C(firm)[T.IBM]"])
def test_dummies_kept_within_their_units_change_no_result(ar1, term):
    data = GRUNFELD.drop(index=[0, 1, 39, 60])
    options = {"cov": "pcse", "ar1": bool(ar1)} | ({"rho": ar1} if ar1 == "unit" else {})
    fit = ts.ols("invest ~ value + capital + C(firm)", data, **PANEL, **options)
    # The same span, in columns that are spread over all units.
    X, (rows, k) = fit._sample.equations[0].X, fit._sample.equations[0].X.shape
    mixing = (
        np.linalg.qr(np.random.default_rng(0).normal(size=(k, k)))[0] / X.std(0).clip(1)[:, None]
    )
    mixed = pd.DataFrame(X @ mixing, columns=[f"x{j}" for j in range(k)])
    ordered = data.sort_values(["firm", "year"]).reset_index(drop=True)
    assert (
        len(ordered) == rows and (ordered.value == X[:, list(fit.coef.index).index("value")]).all()
    )
    formula = f"invest ~ 0 + {' + '.join(mixed)}"
    dense = ts.ols(formula, ordered.join(mixed), **PANEL, **options)
    assert_allclose(mixing @ dense.coef, fit.coef, rtol=1e-8)
    assert_allclose(mixing @ dense.cov.to_numpy() @ mixing.T, fit.cov, rtol=1e-6, atol=1e-9)
    row, value = (fit.coef.index == term)[None] * 1.0, fit.coef[term] + fit.se[term]
    ours, theirs = (f.test((H, value), draws=199) for f, H in [(fit, row), (dense, row @ mixing)])
    assert ours.pvalue == theirs.pvalue
    assert ours.details["rho"] == pytest.approx(theirs.details["rho"], abs=1e-7)


def test_a_common_coefficient_is_searched_for_once():
    firms = GRUNFELD[GRUNFELD.firm.isin(["Chrysler", "IBM", "Westinghouse"])]
    fit = ts.sur("invest ~ value + capital", firms, **PANEL, common=["value", "capital"])
    core, calls = fit._solved.core, []

    class Counted:
        def __getattr__(self, name):
            calls.append(name)
            return getattr(core, name)

    vars(fit)["_solved"] = fit._solved._replace(core=Counted())
    fit.tidy(draws=39)
    assert calls.count("bootstrap") == 5


def test_each_end_of_a_table_is_where_the_test_on_all_draws_turns():
    firms = GRUNFELD[GRUNFELD.firm.isin(["Chrysler", "IBM", "Westinghouse", "Goodyear"])]
    fit = ts.sur("invest ~ value + capital", firms, **PANEL, ar1=True)
    for row, estimate, ends in zip(np.eye(12), fit.coef, fit.confint().to_numpy(), strict=True):
        for end in ends:
            step = 3e-5 * (end - estimate)
            outside, inside = (fit.test((row[None], end + s)).pvalue for s in (step, -step))
            assert outside <= 0.05 < inside

"""Restricted systems: demand shares and pooled Parks."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import truesize as ts

GRUNFELD = ts.datasets.grunfeld()
FIRMS = GRUNFELD[GRUNFELD.firm.isin(["Chrysler", "IBM", "Westinghouse"])]


def firms(formula="invest ~ value + capital", data=FIRMS, **options):
    return ts.sur(formula, data, unit="firm", time="year", **options)


@pytest.fixture
def shares():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(30, 3)), columns=["pa", "pb", "pc"])
    errors = 0.02 * rng.normal(size=(30, 2))
    data["a"] = 0.3 + 0.05 * data.pa - 0.02 * data.pb - 0.03 * data.pc + errors[:, 0]
    data["b"] = 0.4 - 0.02 * data.pa + 0.03 * data.pb - 0.01 * data.pc + errors.sum(1)
    return data.assign(c=1 - data.a - data.b)


def test_an_iterated_share_system_ignores_which_equation_is_dropped(shares):
    found = []
    for i, j in ("ab", "ac", "bc"):
        restrict = f"pa + pb + pc = 0, [{i}]p{j} = [{j}]p{i}"
        fit = ts.sur([f"{s} ~ pa + pb + pc" for s in (i, j)], shares, sigma="ml", restrict=restrict)
        rows = dict(zip((i, j), fit.coef.to_numpy().reshape(2, 4), strict=True))
        dropped = np.array([1, 0, 0, 0]) - rows[i] - rows[j]
        found.append([*np.ravel([rows.get(name, dropped) for name in "abc"]), fit.loglik])
    assert_allclose(found[1:], [found[0]] * 2, rtol=1e-8)


@pytest.mark.parametrize("options", [{}, {"ar1": True}, {"restrict": "pa + pb + pc = 0"}], ids=str)
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_shares_that_sum_to_one_are_named(shares, options, dtype):
    data = shares.assign(other=np.arange(30.0) ** 2).astype(dtype)
    with pytest.raises(ts.TruesizeError, match=r"equations 'a', 'b', 'c' are .* drop one"):
        ts.sur([f"{name} ~ pa + pb + pc" for name in ("a", "other", "b", "c")], data, **options)


def test_common_terms_equal_the_same_restrictions_written_out():
    common = firms(common=["value"], restrict="[IBM]capital = 0.1", ar1=True)
    written = firms(restrict="value = [IBM]value, [IBM]capital = 0.1", ar1=True)
    assert_allclose(common.coef, written.coef, rtol=1e-10)
    assert_allclose(common.cov, written.cov, rtol=1e-9)
    assert common.df_resid == 54


def test_a_fixed_coefficient_has_no_test_and_the_others_do():
    fit = firms(restrict="[IBM]capital = 0.1", ar1=True)
    with pytest.warns(ts.TruesizeWarning, match="cannot be tested"):
        table = fit.tidy(draws=99)
    assert table.p_value.isna().tolist() == [label == "[IBM]capital" for label in fit.coef.index]
    assert table.loc[5, ["estimate", "std_error"]].tolist() == pytest.approx([0.1, 0])


def test_what_the_restrictions_settle_cannot_be_tested():
    fit = firms(common="all")
    with pytest.raises(ts.TruesizeError, match="already settle"):
        fit.test("[IBM]value = [Chrysler]value")
    with pytest.raises(ts.TruesizeError, match="imposed on the fit"):
        fit.test("[IBM]value = [Chrysler]value + 1")
    bare, named = fit.test("value = 0.03"), fit.test("[IBM]value = 0.03")
    assert (bare.statistic, bare.pvalue) == pytest.approx((named.statistic, named.pvalue))


def test_pooling_identifies_a_regressor_that_is_constant_within_units():
    data = FIRMS.assign(size=FIRMS.groupby("firm").value.transform("mean"))
    assert firms("invest ~ size", data, common="all", ar1=True).tidy(draws=99).p_value.notna().all()
    with pytest.raises(ts.TruesizeError, match=r"\[IBM\]size.* collinear"):
        firms("invest ~ size", data, common="size")


def test_pooled_parks_holds_its_level():
    rng = np.random.default_rng(0)
    pairs = [(None, np.column_stack([np.ones(20), x])) for x in rng.normal(size=(10, 20))]
    study = ts.sur(pairs, ar1=True, common="all").true_size(
        "x1 = 0",
        reps=1500,
        methods=["uncorrected", "auto"],
        truth={"rho": 0.5, "sigma": 0.5 + 0.5 * np.eye(10)},
        levels=0.05,
        draws=39,
    )
    usual, default = study.rejections.rate
    assert usual > 0.2
    assert 0.03 < default < 0.07


def test_a_pooled_table_is_printed_once():
    text = repr(firms(common="all").summary(method="analytic"))
    assert "All 3 equations" in text
    assert text.count("  capital ") == 1

"""The standard errors and p-values that docs/matching.md promises, against the programs' own."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import truesize as ts

KMENTA = ts.datasets.kmenta()
THREE = ts.datasets.grunfeld().query("firm in ['Chrysler', 'IBM', 'Westinghouse']")
RAGGED = THREE.query("not (firm == 'IBM' and year < 1939)")
INVEST = "invest ~ value + capital"
pytestmark = pytest.mark.filterwarnings("ignore::truesize.TruesizeWarning")


def printed():
    """Standard errors and p-values, by a script's name for them or by gretl's command."""
    found = {}
    texts = (Path(__file__).with_name(name).read_text() for name in ("r.txt", "python.txt"))
    for line in (line for text in texts for line in text.splitlines()[1:]):
        name, values = line.split(": ")
        found.setdefault(name.rpartition(" ")[0], []).append(np.array(values.split(), float))
    for table in Path(__file__).with_name("gretl.txt").read_text().split("? ")[1:]:
        command, *rows = table.splitlines()
        found[command] = np.array([row.split()[2:5:2] for row in rows], float).T
    return found


def table(fit, method="uncorrected", **options):
    frame = fit.tidy(method=method, **options)
    return frame.std_error, frame.p_value


def sur(method="uncorrected", **options):
    return table(ts.sur({"a": "q ~ d + f + trend", "b": "p ~ d"}, KMENTA, **options), method)


def market(estimator, **options):
    equations = {"demand": "q ~ p + d", "supply": "q ~ p + f + trend"}
    return ts.simultaneous(equations, KMENTA, endogenous=["q", "p"], estimator=estimator, **options)


def normal(fit):
    return table(fit, "asymptotic", statistic="wald")


def student(fit, df, scale=1.0):
    se = fit.se * scale
    return se, 2 * stats.t.sf(abs(fit.coef / se), df)


OWN = {"residual_df": "equation"}
SHARED = {"restrict": "[a]d = [b]d"}
MARKET_DF = 20 - np.repeat([3, 4], [3, 4])
OURS = {
    ("lm", "estimate plain method=ols"): lambda: sur(diagonal=True, dof="geomean", **OWN),
    ("systemfit geomean", "estimate plain method=sur --geomean"): lambda: sur(dof="geomean", **OWN),
    ("systemfit noDfCor", "estimate plain method=sur"): lambda: sur(dof="none", **OWN),
    ("systemfit iterated",): lambda: sur(dof="none", sigma="ml", **OWN),
    ("systemfit restricted geomean",): lambda: sur(dof="geomean", **SHARED),
    ("systemfit restricted noDfCor",): lambda: sur(dof="none", **SHARED),
    ("systemfit free",): lambda: sur(dof="none", first_stage="free", **SHARED),
    ("ar1 q const p d --pwe",): lambda: table(
        ts.sur("q ~ p + d", KMENTA, ar1=True, rho="regress-iterated")
    ),
    ("nlme ar1",): lambda: table(ts.sur(INVEST, THREE.query("firm == 'IBM'"), ar1=True, rho="ml")),
    ("nlme groups",): lambda: table(ts.gls(INVEST, THREE, groups="firm", estimator="ml")),
    ("nlme exp",): lambda: table(
        ts.gls(INVEST, THREE, variance="log(value)", link="exp", estimator="ml")
    ),
    ("linearmodels",): lambda: sur("asymptotic", dof="none"),
    ("linearmodels debiased",): lambda: sur(dof="geomean"),
    ("statsmodels",): lambda: table(ts.ols("q ~ p + d", KMENTA), "asymptotic"),
    ("hc1",): lambda: table(ts.ols("q ~ p + d", KMENTA, cov="hc1")),
    ("newey",): lambda: student(
        ts.ols("q ~ p + d", KMENTA, cov="newey-west", lags=2), 17, (20 / 17) ** 0.5
    ),
    ("plm",): lambda: table(ts.ols(INVEST, RAGGED, cov="pcse", unit="firm", time="year")),
    ("systemfit 2sls", "estimate market method=tsls"): lambda: student(
        market("2sls"), MARKET_DF, (20 / MARKET_DF) ** 0.5
    ),
    ("systemfit 3sls",): lambda: student(market("3sls"), MARKET_DF),
    ("estimate market method=tsls --no-df-corr",): lambda: normal(market("2sls")),
    ("estimate market method=3sls",): lambda: normal(market("3sls")),
    ("estimate market method=liml",): lambda: normal(market("liml")),
    ("estimate market method=fiml",): lambda: normal(market("fiml", cov="gls")),
}
PRINTED = printed()


@pytest.mark.parametrize(("name", "ours"), [(n, f) for names, f in OURS.items() for n in names])
def test_standard_errors_and_pvalues(name, ours):
    (se, p), (their_se, their_p) = ours(), PRINTED[name]
    if name.startswith(("estimate", "ar1")):
        # gretl prints four decimals of a p-value, or three digits of a small one.
        assert_allclose(se, their_se, rtol=1e-4)
        assert (abs(p - their_p) <= np.where(their_p < 1e-4, 0.01 * their_p, 6e-5)).all()
    else:
        # nlme stops short of the maximum, and systemfit's least p-values have few digits.
        assert_allclose(se, their_se, rtol=1e-4 if name.startswith("nlme") else 1e-7)
        assert_allclose(p, their_p, rtol=1e-2 if name.startswith("nlme") else 1e-5, atol=1e-14)


def test_every_printed_table_is_compared():
    assert {name for names in OURS for name in names} == set(PRINTED)


def test_only_uncorrected_tests_within_one_equation_take_its_degrees_of_freedom():
    own, usual = (ts.sur(["q ~ d + f", "p ~ d"], KMENTA, **options) for options in (OWN, {}))
    for hypothesis, method in [("[q]d = [p]d", "uncorrected"), ("[q]d = 0", "analytic")]:
        assert (
            own.test(hypothesis, method=method).pvalue
            == usual.test(hypothesis, method=method).pvalue
        )
    joint = own.test("[q]d = [q]f = 0", method="uncorrected")
    assert joint.pvalue == pytest.approx(stats.f.sf(joint.statistic, 2, 17))
    studies = (fit.true_size("[q]d = 0", methods="uncorrected", reps=2000) for fit in (own, usual))
    assert np.less(*(study.rejections.rate.sum() for study in studies))


def test_an_unbalanced_panel_differs_from_the_casewise_rule():
    """Covariances use each pair's common periods; R's pcse by default only the complete ones."""
    fit = ts.ols(INVEST, RAGGED, cov="pcse", unit="firm", time="year")
    resid, X = fit.resid.unstack(0), RAGGED.assign(one=1.0).pivot(index="year", columns="firm")
    X = np.stack([X[name].astype(float).fillna(0) for name in ("one", "value", "capital")], axis=2)
    bread = np.linalg.inv(np.einsum("tia,tib->ab", X, X))

    def errors(e):
        values, present = e.fillna(0).to_numpy(), e.notna().to_numpy(float)
        sigma = values.T @ values / (present.T @ present)
        return np.diag(bread @ np.einsum("tia,ij,tjb->ab", X, sigma, X) @ bread) ** 0.5

    assert_allclose(fit.se, errors(resid))
    assert not np.allclose(fit.se, errors(resid.dropna()), rtol=0.01)

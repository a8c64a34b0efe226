"""Bad input names its cause, and doubtful input warns."""

import numpy as np
import pytest
import textbook_sur as textbook

import truesize as ts

GRUNFELD = ts.datasets.grunfeld()
FIRMS = GRUNFELD[GRUNFELD.firm.isin(["Chrysler", "IBM", "Westinghouse"])]


def firms(data=FIRMS, formula="invest ~ value + capital", **options):
    return ts.sur(formula, data, unit="firm", time="year", **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": GRUNFELD[GRUNFELD.year < 1945]}, r"11 equations and only 10 periods.*pcse.*LM"),
        ({"data": GRUNFELD[GRUNFELD.year < 1946]}, "11 periods are too few"),
        ({"data": FIRMS[FIRMS.year < 1938]}, "at least 4 periods"),
        ({"data": GRUNFELD, "sigma": "ul"}, "sigma='ul' needs"),
        ({"data": GRUNFELD, "sigma": "ml"}, "no maximum"),
        ({"data": FIRMS[FIRMS.year != 1940], "ar1": True}, "1939"),
        ({"data": FIRMS.iloc[[0, *range(60)]]}, "1935"),
        ({"formula": "invest ~ value + capital + I(2*value)"}, r"'value', 'I\(2 \* value\)'"),
        ({"formula": "I(2*value) ~ value"}, "exactly"),
        ({"formula": "I(1e200*invest) ~ value"}, "Rescale"),
        ({"formula": "invest ~ I(1e200*value)"}, "Rescale"),
        ({"rho": 1.0}, "first differences"),
        ({"rho": [0.1, 0.2]}, "shape"),
        ({"rho": {"IBM": 0.1}}, "no value for Chrysler"),
        ({"rho": "dw"}, "ar1=True"),
        ({"ar1": True, "rho": "rml"}, "Did you mean"),
        ({"steps": 3}, "sigma='ig'"),
        ({"common": "valeu"}, "Did you mean 'value'"),
        ({"restrict": "Intercept = value = capital = 0"}, "every coefficient"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(options, message):
    with pytest.raises(ts.TruesizeError, match=message):
        firms(**options)


def test_a_diagonal_sigma_allows_more_equations_than_periods():
    fit = firms(GRUNFELD[GRUNFELD.year < 1945], diagonal=True, common="all")
    assert 0 < fit.test("value = 0").pvalue < 0.05


def test_rho_beyond_one_is_bounded_kept_and_warned_of():
    growth = 1.5 ** np.arange(20.0)
    with pytest.warns(ts.TruesizeWarning, match="unit root"):
        fit = ts.sur([(growth, np.ones((20, 1)))], ar1=True, rho="regress")
    assert fit.rho[0] == 0.999 < 1 < fit.rho_raw[0]
    assert "unit root" in repr(fit)


def test_failed_replications_are_counted():
    pairs = [(None, X) for X in textbook.random_system(1, T=8, widths=(3, 3, 3))[1]]
    study = ts.sur(pairs, sigma="ml").true_size(
        "x1", reps=50, truth={"sigma": 1}, methods="analytic"
    )
    assert study.rejections.failed.iloc[0] > 0


def test_a_fit_is_immutable_and_regressors_alone_serve_only_studies():
    fit = firms()
    coef = fit.coef
    coef.iloc[0] = 0
    assert fit.coef.iloc[0] != 0
    with pytest.raises(AttributeError):
        fit.coef = coef
    with pytest.raises(ts.TruesizeError, match="no response"):
        firms(formula="~ value").test("value = 0")
    with pytest.raises(ts.TruesizeError, match="positive definite"):
        fit.true_size("value = 0", truth={"sigma": np.ones((3, 3))})
    with pytest.raises(ts.TruesizeError, match="one restriction"):
        fit.test("value = 0", alternative="less")


def test_a_slightly_asymmetric_true_sigma_is_refused():
    X = np.random.default_rng(0).normal(size=(2, 20, 2))
    plan, truth = ts.sur([(None, x) for x in X]), {"sigma": [[1, 0.5], [0.500001, 1]]}
    with pytest.raises(ts.TruesizeError, match="symmetric"):
        plan.true_size((np.eye(4)[[1]], [0.0]), truth=truth, reps=10)

"""Absorbed effects beside panel-corrected errors, against the same model with dummies."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from textbook_cluster import panel

import truesize as ts

pytestmark = pytest.mark.filterwarnings("ignore::truesize.TruesizeWarning")
PANEL = {"unit": "unit", "time": "year", "cov": "pcse"}
EFFECTS = {
    "unit": "C(unit)",
    "year": "C(year)",
    "unit + year": "C(unit) + C(year)",
    "unit + state:year": "C(unit) + C(late)",
}


def ragged():
    data = panel(8, 12, 2, kept=1)
    data = data[data.year >= 2000 + (data.unit == data.unit.iloc[0]) * 3]
    cell = data.state.astype(str) + data.year.astype(str)
    return data.assign(late=cell.where(data.year > 2000, "0"))


@pytest.mark.parametrize("effects", EFFECTS)
@pytest.mark.parametrize(
    "options",
    [{}, {"ar1": True}, {"ar1": True, "rho": "unit", "weights": "w"}, {"rho": 0.5, "weights": "w"}],
    ids=str,
)
def test_every_result_is_that_of_the_dummies(effects, options):
    data, options = ragged(), PANEL | options
    absorbed = ts.ols(f"y ~ x + z | {effects}", data, **options)
    explicit = ts.ols(f"y ~ x + z + {EFFECTS[effects]}", data, **options)
    assert_allclose(absorbed.cov, explicit.cov.loc[["x", "z"], ["x", "z"]], rtol=1e-7)
    assert_allclose(absorbed.resid, explicit.resid, atol=1e-8)
    assert_allclose(absorbed.predict(data), explicit.predict(data), atol=1e-8)
    for asked in ({"resample": "signs"}, {"resample": "normal"}, {"method": "uncorrected"}):
        for text in ("x = 0.4", "x = 0.3, z = 0"):
            ours, theirs = (fit.test(text, draws=99, **asked) for fit in (absorbed, explicit))
            assert ours.pvalue == pytest.approx(theirs.pvalue)
            assert ours.details.get("rho", 0) == pytest.approx(
                theirs.details.get("rho", 0), abs=1e-6
            )
    ours, theirs = (fit.check(draws=99).tidy().set_index("check") for fit in (absorbed, explicit))
    same = [name for name in ours.index if "erial" in name or "units" in name]
    assert len(same) == 3
    assert_allclose(ours.statistic[same], theirs.statistic[same], rtol=1e-5)


def test_more_units_than_a_model_may_have_coefficients():
    random, (unit, year) = np.random.default_rng(0), np.divmod(np.arange(6_000 * 9), 9)
    x, u = random.normal(size=(2, len(unit)))
    data = {
        "y": x + u + 50 * np.sin(unit) + year,
        "x": x + np.cos(unit),
        "unit": unit,
        "year": year,
    }
    fit = ts.ols("y ~ x | unit + year", data, **PANEL, ar1=True)
    assert fit.coef["x"] == pytest.approx(1, abs=0.02)
    assert fit.test("x = 0.9", draws=19).pvalue == 0.05


@pytest.mark.parametrize("ar1", [False, True])
@pytest.mark.parametrize("effects", ["| unit + year", "+ C(unit) + C(year)"])
def test_a_hypothesis_that_the_residuals_cannot_see_is_refused(effects, ar1):
    data = panel(8, 12, 2, kept=1)
    data["since"] = (data.year - 2000) * (data.state == data.state.iloc[0])
    fit = ts.ols(f"y ~ C(since) {effects}", data, **PANEL, ar1=ar1)
    assert fit._model.visible_share(fit._hypothesis("C(since)[T.5] = 0").H) < 0.01
    # Rounding decides whether the variance is seen to be zero first.
    with pytest.raises(ts.TruesizeError, match=r"almost no trace|not positive definite"):
        fit.test("C(since)[T.5] = 0")

"""Input that would be misread silently if its labels or its commas were ignored."""

import numpy as np
import pandas as pd
import pytest

import truesize as ts

GRUNFELD = ts.datasets.grunfeld()
FIRMS = GRUNFELD[GRUNFELD.firm.isin(["Chrysler", "IBM", "Westinghouse"])]
PANEL = {"unit": "firm", "time": "year"}
FIT = ts.sur("invest ~ value + capital", FIRMS, **PANEL)
MARKET = {"demand": "q ~ p + d", "supply": "q ~ p + f + trend"}


def test_a_labelled_hypothesis_is_matched_by_label():
    H = pd.DataFrame(0.0, index=[0], columns=FIT.coef.index[::-1])
    H["[Chrysler]value"] = 1.0
    expected = FIT.test("[Chrysler]value").statistic
    assert FIT.test((H, [0])).statistic == FIT.test((H.iloc[0], 0)).statistic == expected
    assert FIT.summary(tests=(H, [0]), method="analytic").tests[0]["statistic"] == expected
    with pytest.raises(ts.TruesizeError, match="labelled"):
        FIT.test((H.rename(columns=str.upper), [0]))


@pytest.mark.parametrize("family", ["sur", "pcse", "simultaneous", "independence"])
def test_a_labelled_true_sigma_is_matched_by_label(family):
    fit, hypothesis, sigma = FIT, ["value = 0"], FIT.sigma
    settings = {"methods": "uncorrected"}
    if family == "pcse":
        fit = ts.ols("invest ~ value", FIRMS, cov="pcse", **PANEL)
    elif family == "simultaneous":
        fit = ts.simultaneous(MARKET, ts.datasets.kmenta(), endogenous=["q", "p"])
        hypothesis, sigma = ["[demand]p = -0.2"], fit.sigma
    elif family == "independence":
        fit, hypothesis, settings = FIT.independence(draws=9), [], {"methods": "LM", "draws": 9}
    plain, turned = (
        fit.power(
            *hypothesis, [0.1], truth={"sigma": given}, reps=20, keep_statistics=True, **settings
        )
        for given in (sigma.to_numpy(), sigma.iloc[::-1, ::-1])
    )
    assert np.array_equal(plain.statistics, turned.statistics)


@pytest.mark.parametrize("number", ["2,000", "0,5", "1e308"])
def test_a_number_with_a_comma_or_too_large_is_refused(number):
    with pytest.raises(ts.TruesizeError, match=r"comma|overflows"):
        FIT.test(f"[IBM]value = {number}")


@pytest.mark.parametrize(
    ("entry", "options"),
    [(ts.sur, {}), (ts.ols, {}), (ts.ols, {"cov": "pcse"}), (ts.gls, {"groups": "firm"})],
)
def test_a_lagged_response_is_pointed_out(entry, options):
    model = ("invest ~ lag(invest) + value", FIRMS)
    summary = entry(*model, **PANEL, **options).summary(resample="normal", draws=39)
    assert sum("lagged response" in note for note in summary.notes) == 1
    if entry is ts.sur or "cov" in options:
        with pytest.warns(ts.TruesizeWarning, match="inconsistent"):
            entry(*model, **PANEL, **options, ar1=True)

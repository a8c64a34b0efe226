"""Every family's studies, through the public interface."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import cache

import numpy as np
import pandas as pd
import pytest

import truesize as ts
from truesize._study import plan

GRUNFELD = ts.datasets.grunfeld().query("firm in ['Chrysler', 'IBM', 'Westinghouse']")
PANEL = {"data": GRUNFELD, "unit": "firm", "time": "year"}
IBM = GRUNFELD[GRUNFELD.firm == "IBM"]
MODEL = "invest ~ value + capital"
MARKET = {"demand": "q ~ p + d", "supply": "q ~ p + f + trend"}
KMENTA = ts.datasets.kmenta()

FITS = {
    "sur": lambda: ts.sur(MODEL, **PANEL),
    "sur ar1": lambda: ts.sur(MODEL, **PANEL, ar1=True),
    "gls variance": lambda: ts.gls(MODEL, IBM, variance="value", link="exp"),
    "gls groups": lambda: ts.gls(MODEL, GRUNFELD, groups="firm"),
    "gls ar1": lambda: ts.gls(MODEL, IBM, ar1=True, time="year"),
    "ols hc3": lambda: ts.ols(MODEL, IBM),
    "ols newey-west": lambda: ts.ols(MODEL, IBM, cov="newey-west", time="year"),
    "ols pcse": lambda: ts.ols(MODEL, **PANEL, cov="pcse"),
    "fiml": lambda: ts.simultaneous(MARKET, KMENTA, endogenous=["q", "p"]),
    "2sls": lambda: ts.simultaneous(MARKET, KMENTA, endogenous=["q", "p"], estimator="2sls"),
}
FAMILIES = [*FITS, "independence"]


@cache
def fitted(family):
    return FITS[family]()


def power(family, **options):
    """A study with one large effect."""
    options = {"draws": 19, "levels": 0.05, **options}
    if family == "independence":
        return fitted("sur").independence(draws=19).power([0.9], **options)
    fit = fitted(family)
    hypothesis = (np.eye(len(fit.coef))[[2]], [fit.coef.iloc[2]])
    return fit.power(hypothesis, [12 * fit.se.iloc[2]], **options)


@pytest.fixture(scope="module")
def pool():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        yield executor


@pytest.mark.parametrize("family", FAMILIES)
def test_every_method_tells_a_large_effect_from_none(family):
    rates = power(family, reps=200).rejections.pivot(
        index="method", columns="effect", values="rate"
    )
    size, large = rates.to_numpy().T
    assert (size < 0.4).all() and abs(size - 0.05).min() < 0.04
    assert (large > size + 0.3).all() and large.max() > 0.8


@pytest.mark.filterwarnings("ignore::truesize.TruesizeWarning")
@pytest.mark.parametrize("family", FAMILIES)
def test_results_do_not_depend_on_how_the_work_is_cut(family, pool, tmp_path, monkeypatch):
    options = {"reps": 41, "errors": "t", "keep_statistics": True}
    whole = power(family, threads=1, **options)
    others = [power(family, executor=pool, checkpoint=tmp_path / "study", **options)]
    others.append(power(family, checkpoint=tmp_path / "study", **options))
    monkeypatch.setattr(plan, "_BATCH", 15)
    others.append(power(family, threads=2, **options))
    for other in others:
        np.testing.assert_array_equal(other.statistics, whole.statistics)
        np.testing.assert_array_equal(other._rates, whole._rates)


@pytest.mark.parametrize("family", FITS)
def test_true_size_is_power_at_no_effect(family):
    fit = fitted(family)
    hypothesis = f"{fit.coef.index[2]} = 0.3"
    options = {"reps": 50, "methods": "uncorrected", "alternative": "less"}
    if family in ("fiml", "2sls"):
        options["statistic"] = "wald"
    size = fit.true_size(hypothesis, **options).rejections
    frame = fit.power(hypothesis, [-0.01], **options).rejections
    pd.testing.assert_frame_equal(frame[frame.effect == 0][list(size)], size)


def test_regressors_and_a_truth_are_enough():
    options = {"truth": {"rho": 0.5, "sigma": np.eye(3) + 1}, "reps": 100, "methods": "analytic"}
    planned = ts.sur("~ value + capital", **PANEL, ar1=True).true_size("value = 0", **options)
    assert planned.to_json() == fitted("sur ar1").true_size("value = 0", **options).to_json()


def test_effects_can_differ_between_restrictions():
    fit, hypothesis = fitted("sur"), "[IBM]value = 0, [IBM]capital = 0"
    frame = fit.power(hypothesis, [[0.2, 0], 0.2], methods="uncorrected", levels=0.05).rejections
    assert list(frame.effect) == [0, (0.2, 0), 0.2]
    assert frame.rate[0] < 0.2 < 0.9 < frame.rate[1]
    with pytest.raises(ts.TruesizeError, match="one restriction"):
        fit.true_size(hypothesis, alternative="less")

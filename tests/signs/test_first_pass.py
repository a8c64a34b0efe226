"""A first pass in single precision, or with lanes in relay, leaves every verdict as it was."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy.signal import lfilter

import truesize as ts
from truesize._base.engine import Errors, Question, Resampling, Run
from truesize._core.engine import instruction_sets

pytestmark = pytest.mark.filterwarnings("ignore::truesize.TruesizeWarning")
PANEL = {"unit": "unit", "time": "t"}
DRAWS = 999


def panel(units, periods, rho=0.5, common=0.5, scale=1.0, seed=0):
    rng = np.random.default_rng(seed)

    def series(rho, common):
        shocks = rng.normal(size=(units, periods)) + common * rng.normal(size=periods)
        return lfilter([1], [1, -rho], shocks)

    x, z, e = series(0.7, 0.5), series(0.9, 0.5), series(rho, common)
    y = (0.3 * x + e * np.linspace(1, 4, periods)) * np.reshape(scale, (-1, 1))
    unit, t = np.divmod(np.arange(units * periods), periods)
    return pd.DataFrame(
        {"y": y.ravel(), "x": x.ravel(), "z": 1950 + z.ravel(), "unit": unit, "t": t}
    )


def sur(*shape, options=None, **errors):
    return ts.sur("y ~ x + z", panel(*shape, **errors), **PANEL, **{"ar1": True, **(options or {})})


def pcse(formula, *shape, rows=slice(None), options=None, **errors):
    data = panel(*shape, **errors).iloc[rows]
    return ts.ols(formula, data, **PANEL, cov="pcse", **{"ar1": True, **(options or {})})


FITS = {
    "plain": lambda: sur(4, 20, options={"ar1": False}),
    "crowded": lambda: sur(16, 20),
    "crowded and pooled": lambda: sur(18, 20, options={"common": ["x", "z"]}),
    "nearly singular": lambda: sur(5, 20, common=300),
    "few periods": lambda: sur(2, 11),
    "unit root": lambda: sur(3, 400, rho=1),
    "huge": lambda: sur(3, 20, scale=1e17),
    "tiny": lambda: sur(3, 20, scale=1e-21),
    "mixed units": lambda: sur(3, 20, scale=[1e-8, 1, 1e9]),
    "dummies": lambda: pcse("y ~ x + z + C(unit)", 25, 15),
    "absorbed": lambda: pcse("y ~ x + z | unit + t", 8, 20),
    "unbalanced": lambda: pcse("y ~ x + z", 8, 20, rows=slice(7, -9)),
    "own rho": lambda: pcse("y ~ x + z + C(unit)", 12, 20, rho=0.9, options={"rho": "unit"}),
    "reml": lambda: sur(3, 20, options={"estimator": "reml"}),
}


def plan_of(fit, distances):
    """The hypothesis that the coefficients after the first are so many standard errors away."""
    H = np.eye(len(fit.coef))[1 : 1 + len(distances)]
    hypothesis = (H, H @ fit.coef.to_numpy() + (H @ fit.se.to_numpy()) * distances)
    tested = fit.test(hypothesis, method="bootstrap", resample="signs", draws=19)
    return fit._plan(fit._hypothesis(hypothesis), tested._source[2])


def answer(plan, alpha=None, shocks=None, **run):
    question = Question(Resampling("signs", "two-sided", DRAWS), Run(5, DRAWS, **run), alpha)
    return plan.resample(question._replace(shocks=shocks))


@pytest.mark.parametrize("name", [name for name in FITS if name != "reml"])
def test_the_pvalue_is_that_of_the_exact_draws(name):
    fit = FITS[name]()
    for distances in ([0.01], [1.5], [-3], [40]):
        plan = plan_of(fit, distances)
        draws = answer(plan, shocks=Errors("signs")).statistics
        reached = ~(np.abs(draws) < abs(distances[0]) * (1 - 1e-9))
        found = answer(plan)
        assert found.pvalue == (1 + reached.sum()) / (1 + DRAWS)
        assert found.failed == np.isnan(draws).sum()


@pytest.mark.parametrize("name", FITS)
def test_no_verdict_depends_on_the_lanes_or_the_threads(name):
    """The scalar path of REML has no first pass."""
    fit = FITS[name]()
    single, joint = plan_of(fit, [1.0]), plan_of(fit, [1.0, -0.5]) if name != "absorbed" else None

    def verdicts(**run):
        found = answer(single, 0.05, **run)
        return found.pvalue, found.low, found.high, answer(joint or single, **run).pvalue

    expected = verdicts(isa="scalar", threads=1)
    for isa in instruction_sets()[1:]:
        assert_array_equal(verdicts(isa=isa, threads=2), expected)


@pytest.mark.parametrize("name", ["plain", "crowded and pooled", "nearly singular", "dummies"])
def test_the_exact_draws_change_their_verdict_at_each_end(name):
    fit = FITS[name]()
    found = answer(plan_of(fit, [0.5]), 0.05)
    for end in (found.low, found.high):
        distance = (end - fit.coef.iloc[1]) / fit.se.iloc[1]
        for factor, is_accepted in ((1 - 1e-4, True), (1 + 1e-4, False)):
            draws = answer(plan_of(fit, [distance * factor]), shocks=Errors("signs")).statistics
            reached = (np.abs(draws) >= abs(distance * factor)).sum()
            assert ((1 + reached) / (1 + DRAWS) > 0.05) == is_accepted


def test_progress_counts_both_halves_of_a_register():
    draws, reports = 6_000_000, []
    resampling, run = Resampling("signs", "two-sided", draws), Run(0, draws, threads=1)
    plan_of(sur(3, 30), [1.0]).resample(Question(resampling, run, progress=reports.append))
    assert 0.6 * draws < max(reports) < 1.1 * draws

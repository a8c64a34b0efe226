"""The core against a slow recursion, draw by draw, and its samples against fits of them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from textbook_lagged import of_fit

import truesize as ts
from truesize._base.engine import NORMAL, Errors, Question, Resampling, Run
from truesize._core.engine import draw_errors, instruction_sets
from truesize._study import Request

pytestmark = pytest.mark.filterwarnings("ignore::truesize.TruesizeWarning")
DATA = ts.datasets.grunfeld().query("firm in ['Chrysler', 'IBM', 'Westinghouse', 'Goodyear']")
DATA = DATA.assign(size=DATA.value**0.5)
ONE = DATA[DATA.firm == "Goodyear"]
RAGGED = DATA.drop(DATA.index[[0, 1, 2, 30, 51, 52, 79]])
PANEL, MODEL = {"unit": "firm", "time": "year"}, "invest ~ lag(invest) + value"
FIRST, SECOND, SYSTEM = {0: (1, None)}, {1: (1, None)}, dict.fromkeys((1, 4, 7, 10), (1, None))


def common(*columns):
    return np.array([np.eye(12)[j] - np.eye(12)[j + 3 * i] for j in columns for i in (1, 2, 3)])


CASES = {
    "one": (lambda: ts.ols(MODEL, ONE, time="year"), ("hc3", SECOND, [0])),
    "classical": (
        lambda: ts.ols(MODEL, ONE, time="year", cov="classical"),
        ("classical", SECOND, [0]),
    ),
    "no intercept": (lambda: ts.ols(f"{MODEL} - 1", ONE, time="year"), ("hc3", FIRST)),
    "two lags, trend": (
        lambda: ts.ols("invest ~ lag(invest) + lag(invest, 3) + value + year", ONE, time="year"),
        ("hc3", {**SECOND, 2: (3, None)}, [0, 1]),
    ),
    "dummies": (
        lambda: ts.ols(f"{MODEL} + C(firm)", DATA, **PANEL, cov="pcse"),
        ("pcse", SECOND, [0]),
    ),
    "pooled": (lambda: ts.ols(MODEL, DATA, **PANEL, cov="pcse"), ("pcse", SECOND)),
    "gaps": (lambda: ts.ols(f"{MODEL} | firm", RAGGED, **PANEL, cov="pcse"), ("pcse", FIRST, [0])),
    "period clusters": (
        lambda: ts.ols(f"{MODEL} | firm + year", RAGGED, **PANEL, cluster="year", weights="1/size"),
        ("period", FIRST, [0]),
    ),
    "unit clusters": (
        lambda: ts.ols(f"{MODEL} | firm", DATA, **PANEL, cluster="firm", cov="cr0"),
        ("unit", FIRST, [0]),
    ),
    "hc3, two effects": (
        lambda: ts.ols(f"{MODEL} | firm + year", DATA, **PANEL, weights="1/size"),
        ("hc3", FIRST, [0]),
    ),
    "system": (lambda: ts.sur(MODEL, DATA, **PANEL), ("sur", SYSTEM)),
    "pooled system": (
        lambda: ts.sur(MODEL, DATA, **PANEL, common=["lag(invest)", "value"]),
        ("sur", SYSTEM, (), common(1, 2)),
    ),
    "another's lag": (
        lambda: ts.sur(
            ["invest ~ lag(invest) + lag(value)", "value ~ lag(value)"], ONE, time="year"
        ),
        ("sur", {1: (1, 0), 2: (1, 1), 4: (1, 1)}),
    ),
}


def hypotheses(fit, lag):
    """On the lag, on the column after it, on a long-run effect, and on both."""
    rows = np.eye(len(fit.coef))[[lag, lag + 1]]
    return [(rows[:1], [0.7]), (rows[1:], [0.02]), ([[0.1, 1]] @ rows, [0.1]), (rows, [0.5, 0.05])]


@pytest.mark.parametrize("name", CASES)
def test_every_draw_matches_a_slow_recursion(name):
    fit, draws = CASES[name][0](), 9
    dense = of_fit(fit, *CASES[name][1])
    by_row = name in ("unit clusters", "hc3, two effects")
    blocks = np.arange(len(dense.y)) if by_row else dense.period
    signs = draw_errors(Errors("signs"), 1, blocks.max() + 1, Run(3, draws)).reshape(draws, -1)
    for H, h in hypotheses(fit, min(dense.lags)):
        padded = np.pad(H, ((0, 0), (0, dense.Z.shape[1] - H.shape[1])))
        own, *drawn = dense.statistics(padded, np.array(h), signs[:, blocks])
        asked = Question(
            Resampling("signs", "two-sided", draws), Run(3, draws), None, Errors("signs")
        )
        assert_allclose(
            fit._lagged.bootstrap(H, np.array(h), asked)[0].statistics, drawn, rtol=2e-5
        )
        above, below = ((1 + np.sum(s * np.array(drawn) >= s * own)) / 10 for s in (1, -1))
        wanted = above if len(h) > 1 else min(1, 2 * above, 2 * below)
        assert fit.test((H, h), draws=draws, seed=3, resample="signs").pvalue == wanted


SYSTEMS = [
    {"sigma": "ul"}, {"sigma": "gl"}, {"sigma": "ig"}, {"sigma": "ml"}, {"diagonal": True},
    {"common": "value", "first_stage": "free"}, {"restrict": "[IBM]lag(invest) = 0.8"},
    {"dof": "geomean"},
]  # fmt: skip
OTHERS = [
    *(lambda o=o: ts.sur("invest ~ lag(invest) + value", DATA, **PANEL, **o) for o in SYSTEMS),
    *(lambda c=c: ts.ols(f"{MODEL} | firm", RAGGED, **PANEL, cov=c) for c in ("hc0", "hc1", "hc2")),
    lambda: ts.ols("diff(invest) ~ lag(invest) + lag(diff(invest))", ONE, time="year"),
]


@pytest.mark.parametrize("make", [*(case[0] for case in CASES.values()), *OTHERS])
def test_a_study_gives_each_sample_the_statistic_of_its_own_fit(make):
    fit = make()
    lag = next(
        j for j, name in enumerate(fit.coef.index) if "lag(invest)" in name and "IBM" not in name
    )
    H, h = hypotheses(fit, lag)[2]
    sampler, run = fit._sampler(fit._hypothesis((H, h)), Request("given")), Run(1, 5)
    effect = np.array([0.01])
    found = sampler._simulate(effect, NORMAL, None, run).statistic
    refits = [fit._refitted(sample) for sample in sampler.drawn(effect, NORMAL, run)]
    wanted = np.array([own.test((H, h), method="uncorrected").statistic for own in refits])
    if fit._is_ranked_as_shown:
        assert_allclose(found, wanted, rtol=1e-5)
    else:
        assert_array_equal(np.sign(found), np.sign(wanted))


def test_a_sample_has_the_lags_of_its_own_responses():
    formula = "diff(invest) ~ lag(invest) + lag(diff(invest)) + value"
    fit = ts.ols(formula, ONE, time="year", weights="size")
    sampler = fit._sampler(fit._hypothesis("value = 0"), Request("given"))
    drawn = sampler.drawn(np.zeros(1), NORMAL, Run(0, 1))[0].equations[0]
    assert not np.allclose(drawn.y, fit._sample.equations[0].y)
    assert_allclose(drawn.X[1:, 1], drawn.X[:-1, 1] + drawn.y[:-1])
    assert_allclose(drawn.X[1:, 2], drawn.y[:-1])


@pytest.mark.parametrize(
    "make", [CASES["period clusters"][0], CASES["pooled system"][0], OTHERS[3]]
)
def test_instruction_sets_and_threads_change_nothing(make):
    fit = make()
    H, h = hypotheses(fit, 1 if len(fit.coef) > 2 else 0)[3]

    def statistics(isa, threads):
        run = Run(0, 300, threads=threads, isa=isa)
        asked = Question(Resampling("signs", "two-sided", 300), run, None, Errors("signs"))
        return fit._lagged.bootstrap(H, np.array(h), asked)[0].statistics

    for isa in instruction_sets():
        assert_array_equal(statistics(isa, 2), statistics("scalar", 1))

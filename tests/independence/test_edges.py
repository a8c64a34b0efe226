import contextlib
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import textbook_independence as textbook
from hypothesis import given
from hypothesis import strategies as st

import truesize as ts

pytestmark = pytest.mark.filterwarnings("ignore:The estimate of rho")

PANEL = {"unit": "firm", "time": "year"}
FIRMS = ts.datasets.grunfeld().query("firm in ['Chrysler', 'IBM', 'Westinghouse']")


def pairs(periods, widths, shared=1, factor=0.0):
    rng = np.random.default_rng(0)
    common = factor * rng.normal(size=periods)
    Xs = textbook.design(rng, periods, widths, shared)
    return [(rng.normal(size=periods) + common, X) for X in Xs]


def missing(result):
    names = {name for name, value in result.pvalues.items() if value is None}
    assert names == set(result.undefined)
    assert all(name in str(result) for name in names)
    return names


def test_lr_needs_periods_for_equations_and_regressors():
    assert not missing(ts.independence(pairs(26, [5] * 5), draws=19))
    result = ts.independence(pairs(25, [5] * 5), draws=19)
    assert missing(result) == {"LR"} and "QLR_GLS" in result.undefined["LR"]


def test_more_equations_than_periods_leave_lm():
    result = ts.independence(pairs(20, [3] * 48, factor=0.5), draws=199)
    assert missing(result) == set(result.pvalues) - {"LM"}
    assert result.pvalue == 0.005 and "pcse" in str(result)
    assert result.f_tests.dropna().df1.tolist() == list(range(16, 0, -1))


def test_a_subset_of_equations_can_make_the_residuals_dependent():
    crowded, free = pairs(8, [6] * 3, shared=6), pairs(8, [1, 1])
    assert "QLR_OLS" in missing(ts.independence([*crowded, *free], draws=19))
    assert "QLR_OLS" not in missing(ts.independence([*crowded[:2], *free], draws=19))


def test_one_missing_f_test_leaves_the_others():
    result = ts.independence(pairs(10, [2, 2, 2, 7]), draws=99, errors="t")
    assert missing(result) == {"LR", "F_min", "F_x"}
    assert result.f_tests.p_value.isna().tolist() == [False] * 3 + [True] + [False] * 3
    assert [p is None for p in result.induced_pvalues.values()] == [True, False, False]


def test_a_costly_system_says_what_it_skips(monkeypatch):
    monkeypatch.setattr("truesize._models.independence.design.WORK_LIMIT", 1e7)
    equations = pairs(80, [6] * 10)
    result = ts.independence(equations, statistics="QLR_OLS", draws=19)
    assert result.undefined["LR"] == "not named in statistics=."
    result = ts.independence(equations, draws=999)
    assert "operations" in result.undefined["LR"] and result.pvalues["FS_x"] is not None


def test_many_steps_without_a_maximum_stay_finite():
    result = ts.independence(pairs(12, [5] * 6), steps=1000, draws=199)
    assert result.statistics["QLR_OLS"] < result.statistics["QLR_GLS"] < np.inf
    assert result.to_dict()["failed"] == 0


def test_failed_replications_count_against_rejecting():
    with pytest.warns(ts.TruesizeWarning, match="count against rejecting"):
        result = ts.independence(
            pairs(6, [1, 1], factor=50), errors=lambda rng, shape: rng.random(shape) < 0.1
        )
    assert result.pvalue > 0.7


def test_a_trending_error_is_held_at_the_bound_with_a_warning():
    (y, X), other = pairs(30, [2, 2])
    with pytest.warns(ts.TruesizeWarning, match="bound for eq0"):
        result = ts.independence([(y + np.arange(30) ** 2, X), other], ar1=True, draws=19)
    assert result.rho["eq0"] == pytest.approx(0.95)


def shares():
    (a, X), (b, _), _ = pairs(15, [2] * 3)
    return {"a": (a, X), "b": (b, X), "c": (1 - a - b, X), "d": (a * b, X)}


@pytest.mark.parametrize(
    ("equations", "options", "message"),
    [
        (pairs(9, [2]), {}, "two or more equations"),
        (pairs(5, [2, 5]), {}, "'eq1' has 5 regressors for 5 periods"),
        (pairs(5, [4, 4]), {}, "fixed by the regressors"),
        (shares(), {}, "'a', 'b', 'c' are linearly dependent"),
        (shares(), {"ar1": True}, "'a', 'b', 'c' are linearly dependent"),
        (pairs(9, [2] * 12) * 2, {}, "'eq0', 'eq12' are linearly dependent"),
        ([(y, X[:, [0, 1, 1]]) for y, X in pairs(9, [2, 2])], {}, "'x1', 'x2' of equation 'eq0'"),
        ([(X[:, 1], X) for _, X in pairs(9, [2, 2])], {}, "equation 'eq0' fit its response"),
        (pairs(9, [2, 2]), {"draws": 10**9}, "draws must be"),
        (pairs(9, [2, 2]), {"steps": 0}, "steps must be"),
        (pairs(9, [2, 2]), {"rho": 1}, "strictly between"),
        (pairs(9, [2, 2]), {"rho": "ml", "ar1": True}, "known values"),
        (pairs(9, [2, 2]), {"errors": "norml"}, "Did you mean 'normal'"),
        (pairs(9, [2, 2]), {"statistics": ["lr"]}, "Did you mean 'LR'"),
        (pairs(9, [2, 2]), {"against": ["eq0"]}, "must be a dict"),
        (pairs(9, [2, 2]), {"against": {"eq0": "eq0"}}, "other equations"),
        (pairs(5, [3] * 3), {"against": {"eq0": ["eq1", "eq2"]}}, "too few to test 'eq0'"),
        (pairs(9, [2, 2]), {"errors": lambda rng: 0}, r"errors\(rng, shape\)"),
        (pairs(9, [2, 2]), {"errors": lambda rng, shape: np.ones(3)}, "must have shape"),
        (pairs(9, [2, 2]), {"errors": lambda rng, shape: np.full(shape, np.nan)}, "missing or"),
        (pairs(9, [2, 2]), {"errors": lambda rng, shape: np.ones(shape)}, "every set of"),
    ],
)
def test_refusals(equations, options, message):
    with pytest.raises(ts.TruesizeError, match=message):
        ts.independence(equations, **{"draws": 19, **options})


def test_gaps_and_missing_values_are_never_silent():
    holed = FIRMS.assign(value=FIRMS.value.mask((FIRMS.year == 1940) & (FIRMS.firm == "IBM")))
    with pytest.warns(ts.TruesizeWarning, match="19 periods"):
        assert "IBM, 1940" in str(ts.independence("invest ~ value", holed, draws=19, **PANEL))
    with pytest.raises(ts.TruesizeError, match="gap"):
        ts.independence("invest ~ value", FIRMS[FIRMS.year != 1940], ar1=True, **PANEL)


def test_a_restricted_fit_is_tested_without_its_restrictions():
    free = ts.independence("invest ~ value", FIRMS, draws=99, **PANEL)
    result = ts.sur("invest ~ value", FIRMS, common="all", **PANEL).independence(draws=99)
    assert result.pvalues == free.pvalues and "without the restrictions" in str(result)


def test_the_verdict_is_in_words():
    assert "not rejected" in str(ts.independence(pairs(20, [2, 3]), draws=99))
    assert "more precise" in str(ts.independence(pairs(20, [2, 3], factor=3), draws=99))
    same = " ".join(str(ts.independence(pairs(20, [2, 2], 2, factor=3), draws=99)).split())
    assert "gives the OLS estimates" in same


def test_exports_keep_names_as_text():
    names = ["=a_1", "<b>&", "c%"]
    result = ts.independence(dict(zip(names, pairs(8, [3, 3, 3]), strict=True)), draws=19)
    assert json.loads(result.to_json()) == result.to_dict()
    assert "'=a_1" in result.to_csv() and "&lt;b&gt;&amp;" in result.to_html()
    assert r"c\%" in result.to_latex()
    assert max(map(len, str(result).splitlines())) <= 100


def test_a_stored_result_loads():
    stored = pickle.loads((Path(__file__).parents[1] / "stored/independence-1.pickle").read_bytes())
    fresh = ts.independence("invest ~ value + capital", FIRMS, ar1=True, draws=999, **PANEL)
    assert stored.statistics == pytest.approx(fresh.statistics) and str(stored) == str(fresh)
    assert stored.true_size(reps=20, draws=19).reps == 20


@given(st.integers(0, 10**6), st.integers(1, 7), st.integers(1, 5), st.booleans())
def test_degenerate_arrays_give_a_result_or_a_clear_error(seed, periods, count, ar1):
    rng = np.random.default_rng(seed)
    values = [0.0, 1.0, 1.0, -2.0, 0.3, 7.0, 1e-200, 1e200][: rng.integers(2, 9)]
    widths = rng.integers(0, 3, count)
    equations = [(rng.choice(values, periods), rng.choice(values, (periods, k))) for k in widths]
    with contextlib.suppress(ts.TruesizeError):
        result = ts.independence(equations, ar1=ar1, draws=19)
        assert all(p is None or 0 <= p <= 1 for p in result.pvalues.values()) and str(result)

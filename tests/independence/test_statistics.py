import json
from pathlib import Path

import numpy as np
import pytest
import textbook_independence as textbook
from hypothesis import given
from hypothesis import strategies as st

import truesize as ts
from truesize._core.engine import instruction_sets

pytestmark = pytest.mark.filterwarnings("ignore:The estimate of rho")

REFERENCE = json.loads(Path(__file__).with_name("reference.json").read_text())
PANEL = {"unit": "firm", "time": "year"}


def system(seed, periods=18, widths=(3, 2, 4), shared=1):
    rng = np.random.default_rng(seed)
    Y = rng.normal(size=(periods, len(widths))) + 0.5 * rng.normal(size=(periods, 1))
    return Y, textbook.design(rng, periods, widths, shared)


def run(Y, Xs, draws=19, **options):
    return ts.independence(list(zip(Y.T, Xs, strict=True)), draws=draws, **options)


@pytest.mark.parametrize("case", REFERENCE.values(), ids=list(REFERENCE))
def test_matches_other_programs(case):
    wide = ts.datasets.grunfeld().set_index(["firm", "year"])
    firms = [wide.loc[firm] for firm in case["firms"]]
    pairs = [(f.invest.to_numpy(), np.c_[np.ones(20), f.value, f.capital]) for f in firms]
    result, draws = ts.sur(pairs).independence(draws=49_999), 49_999
    for name, pvalue in result.chi2_pvalues.items():
        assert result.statistics[name] == pytest.approx(case["diagonal"][name], rel=1e-7)
        assert pvalue == pytest.approx(case["diagonal"][f"{name}_chi2_pvalue"], rel=1e-5)
    for kind, key in (("individual", "F"), ("sequential", "FS")):
        rows, expected = result.f_tests[result.f_tests.kind == kind], case["harvey_phillips"]
        np.testing.assert_allclose(rows.statistic, expected[key], rtol=1e-8)
        np.testing.assert_allclose(rows.p_value, expected[f"{key}_pvalues"], rtol=1e-8)
    for name in ("F_min", "F_x", "FS_min", "FS_x"):
        assert result.statistics[name] == pytest.approx(case["combined"][name], rel=1e-8)
    closed = {f"{name}_exact": result.pvalues[name] for name in ("FS_min", "FS_x")}
    assert result.induced_pvalues | closed == pytest.approx(case["combined"]["pvalues"], rel=1e-8)
    for name, p in case["monte_carlo"]["pvalues"].items():
        margin = 4 * np.sqrt(p * (1 - p) * (1 / case["monte_carlo"]["N"] + 1 / draws)) + 2 / draws
        assert abs(result.pvalues[name] - p) <= margin
    assert result.pvalue == result.pvalues["LM"] and result.exact


@pytest.mark.parametrize(
    ("periods", "widths", "shared", "steps"),
    [
        (18, (3, 2, 4), 1, 1),
        (30, (4, 4, 3, 5, 4, 6), 3, 2),
        (12, (2, 2), 2, 1),
        (300, (2, 3, 2, 3), 1, 3),
        (12, (5, 2, 6, 3, 4), 1, 1),
    ],
)
def test_matches_the_textbook(periods, widths, shared, steps):
    Y, Xs = system(1, periods, widths, shared)
    found = {k: v for k, v in run(Y, Xs, steps=steps).statistics.items() if v is not None}
    assert found == pytest.approx(textbook.statistics(Y, Xs, steps, "LR" in found), rel=1e-7)


@pytest.mark.parametrize("periods", [8, 9, 40, 2_001, 200_000])
@pytest.mark.parametrize("strength", [0, 0.1, 3])
def test_f_tails_match_scipy(periods, strength):
    rng = np.random.default_rng(periods)
    Y = (
        rng.normal(size=(periods, 4))
        + strength * rng.normal(size=(periods, 1)) * (40 / periods) ** 0.25
    )
    result = run(Y, textbook.design(rng, periods, (2, 1, 2, 2)), statistics=["F_x", "FS_x"])
    logs = np.log(result.f_tests.p_value.clip(1e-300))
    if logs.min() > -690:
        assert result.statistics["F_x"] == pytest.approx(-logs[:4].sum(), rel=1e-7)
        assert result.statistics["FS_x"] == pytest.approx(-logs[4:].sum(), rel=1e-7)
    else:
        assert 690 < result.statistics["F_x"] < np.inf


def test_a_chosen_set_of_equations():
    Y, Xs = system(2, widths=(3, 2, 4, 2))
    E = np.column_stack([textbook.residual(y, X) for y, X in zip(Y.T, Xs, strict=True)])
    expected = textbook.f_test(Y[:, 2], Xs[2], E[:, [0, 3]])
    row = run(Y, Xs, against={"eq2": ["eq0", "eq3"]}).f_tests.iloc[-1]
    assert (row.kind, row.equation, row.against) == ("chosen", "eq2", "eq0, eq3")
    assert (row.statistic, row.p_value) == pytest.approx(expected)
    options = {"errors": lambda rng, shape: rng.normal(size=shape), "draws": 9_999}
    row = run(Y, Xs, against={"eq2": ["eq0", "eq3"]}, **options).f_tests.iloc[-1]
    assert row.p_value == pytest.approx(expected[1], abs=0.015)


def test_known_rho_tests_the_transformed_data():
    (Y, Xs), rho = system(3), [0.8, -0.3, 0.5]
    moved = [textbook.prais_winsten(np.c_[y, X], r) for y, X, r in zip(Y.T, Xs, rho, strict=True)]
    plain = ts.independence([(m[:, 0], m[:, 1:]) for m in moved], draws=199)
    result = ts.sur(list(zip(Y.T, Xs, strict=True)), ar1=True, rho=rho).independence(draws=199)
    assert result.exact and list(result.rho.values()) == rho
    assert result.statistics == pytest.approx(plain.statistics)
    assert result.pvalues == pytest.approx(plain.pvalues)


def test_estimated_rho_is_used_and_labelled():
    Y, Xs = system(4)
    result = ts.sur(list(zip(Y.T, Xs, strict=True)), ar1=True).independence(draws=19)
    known = run(Y, Xs, rho=result.rho)
    assert not result.exact and "approximate" in str(result)
    assert result.statistics == pytest.approx(known.statistics, rel=1e-6)


def test_estimated_rho_is_median_unbiased():
    rng = np.random.default_rng(5)
    errors = rng.normal(size=(20, 300))
    errors[0] /= 0.8
    for t in range(1, 20):
        errors[t] += 0.6 * errors[t - 1]
    X = np.c_[np.ones(20), np.arange(20)]
    result = run(errors, [X] * 300, ar1=True, statistics="LM")
    assert np.median(list(result.rho.values())) == pytest.approx(0.6, abs=0.06)


@pytest.mark.parametrize(
    ("periods", "widths"), [(25, (3, 2, 4)), (9, (3, 3, 2, 3)), (8, (4, 4, 4))]
)
def test_compact_draws_have_the_law_of_full_ones(periods, widths):
    Y, Xs = system(6, periods, widths)
    compact = run(Y, Xs, draws=39_999).pvalues
    full = run(Y, Xs, draws=39_999, errors=lambda rng, shape: rng.normal(size=shape)).pvalues
    assert compact == pytest.approx(full, abs=0.013)


def test_identical_regressors_need_no_iteration():
    result = run(*system(7, widths=(3, 3), shared=3), draws=999)
    assert result.statistics["QLR_OLS"] == result.statistics["QLR_GLS"] == result.statistics["LR"]
    assert len({result.pvalues[name] for name in ("LM", "QLR_OLS", "LR", "F_min", "F_x")}) == 1


@given(st.integers(0, 10**6), st.floats(-9, 9), st.booleans())
def test_free_of_units_and_coefficients(seed, power, ar1):
    Y, Xs = system(seed)
    scaled = [X * 10.0 ** (power * np.linspace(-1, 1, X.shape[1])) for X in Xs]
    moved = (Y + np.column_stack([X.sum(1) for X in Xs])) * [10**power, 1, 10**-power]
    before, after = run(Y, Xs, ar1=ar1), run(moved, scaled, ar1=ar1)
    assert after.statistics == pytest.approx(before.statistics, rel=1e-6)
    assert after.pvalues == pytest.approx(before.pvalues)
    values = before.statistics
    assert values["QLR_OLS"] <= values["QLR_GLS"] <= values["LR"]


def test_a_calendar_year_and_its_square_cost_nothing():
    Y, Xs = system(8)
    year = np.arange(1990.0, 2008)
    raw, centred = ([np.c_[X, t, t**2] for X in Xs] for t in (year, year - 2000))
    assert run(Y, raw).statistics == pytest.approx(run(Y, centred).statistics, rel=1e-7)


def test_shuffled_rows_change_nothing():
    data = ts.datasets.grunfeld()
    frames = (data, data.sample(frac=1, random_state=0))
    first, second = (
        ts.independence("invest ~ value", f, ar1=True, draws=99, **PANEL) for f in frames
    )
    assert first.to_dict() == second.to_dict()


@pytest.mark.parametrize("options", [{}, {"errors": ("t", 3)}, {"ar1": True}])
def test_threads_and_instruction_sets_change_nothing(options, monkeypatch):
    Y, Xs = system(9)
    expected = run(Y, Xs, draws=3_999, threads=1, **options).to_dict()
    for isa in instruction_sets():
        monkeypatch.setenv("TRUESIZE_ISA", isa)
        assert run(Y, Xs, draws=3_999, threads=2, **options).to_dict() == expected


def test_pvalues_fall_as_the_correlation_grows():
    (Y, Xs), results = system(10, widths=(2, 2)), []
    for weight in (0.2, 1, 5, 1e3):
        results.append(run(np.c_[Y[:, 0], Y[:, 1] + weight * Y[:, 0]], Xs, draws=999))
    for name in results[0].pvalues:
        pvalues = [result.pvalues[name] for result in results]
        assert pvalues == sorted(pvalues, reverse=True) and pvalues[-1] <= 0.001

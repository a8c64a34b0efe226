"""The core against the dense version, on random systems with unequal regressors."""

import numpy as np
import pytest
import textbook_sur as textbook
from numpy.testing import assert_allclose

import truesize as ts
from truesize._base.engine import NORMAL, ErrorProcess, Run
from truesize._core.engine import draw_errors, instruction_sets
from truesize._models.sur.estimator import RHO_ESTIMATORS

IMPOSED = np.array([[0, 1, 0, -1, 0, 0, 0, 0, 0], [0, 0, 0, 1, 2, 0, 0, -1, 0.0]])
VARIANTS = {
    "zellner": ({}, {"rho": np.zeros(3)}),
    "known": ({"rho": [0.6, -0.2, 0.1]}, {"rho": np.array([0.6, -0.2, 0.1])}),
    "parks": ({"ar1": True}, {}),
    "ul": ({"ar1": True, "sigma": "ul"}, {"sigma": "ul"}),
    "ig": ({"ar1": True, "sigma": "ig", "steps": 3}, {"steps": 3}),
    "common": ({"ar1": True, "common_rho": True}, {"common": True}),
    "diagonal": ({"ar1": True, "diagonal": True}, {"diagonal": True}),
    "restricted": ({"ar1": True, "restrict": (IMPOSED, 0)}, {"imposed": IMPOSED}),
    "restricted gl": (
        {"restrict": (IMPOSED, 0), "sigma": "gl"},
        {"imposed": IMPOSED, "rho": np.zeros(3), "steps": 1},
    ),
}
pytestmark = pytest.mark.filterwarnings("ignore::truesize.TruesizeWarning")


def sur(ys, Xs, **options):
    return ts.sur(list(zip(ys, Xs, strict=True)), **options)


@pytest.mark.parametrize("name", VARIANTS)
@pytest.mark.parametrize("restrictions", [1, 3])
def test_fit_statistic_and_terms(name, restrictions):
    ys, Xs = textbook.random_system(restrictions, T=18)
    ours, slow = sur(ys, Xs, **VARIANTS[name][0]), textbook.fit(ys, Xs, **VARIANTS[name][1])
    for found, expected in [(ours.coef, slow.coef), (ours.cov, slow.cov), (ours.sigma, slow.Sigma)]:
        assert_allclose(found, expected, rtol=1e-9, atol=1e-13)
    H = np.random.default_rng(0).normal(size=(restrictions, 9))
    test = ours.test((H, 0.3), method="analytic")
    F = test.statistic ** (2 if restrictions == 1 else 1)
    assert pytest.approx(textbook.statistic(slow, H, 0.3), rel=1e-9) == F
    assert_allclose([test.details["xi1"], test.details["xi2"]], textbook.terms(slow, H), rtol=1e-5)


def test_terms_carry_over_from_one_block_of_periods_to_the_next():
    ys, Xs = textbook.random_system(0, T=530, widths=[3])
    ours, slow, H = sur(ys, Xs, ar1=True), textbook.fit(ys, Xs), np.eye(3)[:2]
    details = ours.test((H, 0), method="analytic").details
    assert_allclose([details["xi1"], details["xi2"]], textbook.terms(slow, H), rtol=1e-5)
    rho, u = ours.rho[0], ours.resid[:, 0]
    squares = (1 - rho**2) * u[0] ** 2 + np.sum((u[1:] - rho * u[:-1]) ** 2)
    expected = np.log(1 - rho**2) / 2 - 265 * (np.log(2 * np.pi * squares / 530) + 1)
    assert_allclose(ours.loglik, expected)


def test_a_large_system_takes_the_blocked_kernels_to_the_same_answer():
    ys, Xs = textbook.random_system(0, T=60, widths=[6, 7] * 6)
    ours, slow = sur(ys, Xs, ar1=True), textbook.fit(ys, Xs)
    assert_allclose(ours.coef, slow.coef, rtol=1e-9)
    assert_allclose(ours.cov, slow.cov, rtol=1e-8, atol=1e-14)


@pytest.mark.parametrize("name", ["parks", "common", "restricted"])
@pytest.mark.parametrize("columns", [[1], [0], [3, 5], [1, 7]])
def test_the_bootstrap_draws_from_the_restricted_reml_rho(name, columns):
    ys, Xs = textbook.random_system(2)
    H = np.zeros((1, 9))
    H[0, columns] = [1, -1][: len(columns)]
    test = sur(ys, Xs, **VARIANTS[name][0]).test((H, 0.5), resample="normal", draws=9)
    h = np.array([0.5, 0, 0] if name == "restricted" else [0.5])
    rows = np.vstack([H, IMPOSED]) if name == "restricted" else H
    expected = textbook.null_rho(ys, Xs, rows, h, common=name == "common")
    assert_allclose(test.details["null_rho"], expected, atol=0.03)


def test_the_bootstrap_pvalue_counts_textbook_refits():
    (ys, Xs), H = textbook.random_system(3), np.eye(9)[[4, 8]]
    test = sur(ys, Xs, ar1=True).test((H, 0), resample="normal", draws=99, seed=5)
    rho = test.details["null_rho"]
    Sigma = textbook.fit(ys, Xs, rho=rho).Sigma
    normals = draw_errors(NORMAL, 3, 24, Run(5, 99)).reshape(99, 3, 24)
    refits = (textbook.fit(textbook.stationary(z, rho, Sigma), Xs) for z in normals)
    exceed = sum(textbook.statistic(refit, H) >= test.statistic for refit in refits)
    assert 0 < exceed < 99
    assert test.pvalue == (1 + exceed) / 100


@pytest.mark.parametrize(
    "options",
    [
        *(ours for ours, _ in VARIANTS.values()),
        *({"ar1": True, "rho": name} for name in RHO_ESTIMATORS),
        {"sigma": "ml", "dof": "geomean"},
        {"ar1": True, "restrict": (IMPOSED, 0), "first_stage": "free"},
    ],
    ids=str,
)
def test_every_instruction_set_and_a_single_fit_agree_on_the_same_errors(options):
    ys, Xs = textbook.random_system(4)
    model, H = sur(ys, Xs, **options)._system.model, np.eye(9)[[2, 5]]
    rho, Sigma = np.array([0.7, 0.0, -0.4]), 0.4 + np.diag([1, 2, 3.0])

    def simulated(isa, terms=False):
        truth, form = ErrorProcess(NORMAL, Sigma, rho=rho), False if terms else None
        found = model.study((H, np.zeros(2)), truth, form, None, Run(1, 37, isa=isa))
        return np.column_stack(list(vars(found).values()))

    scalar = simulated("scalar", terms=True)
    for isa in instruction_sets():
        assert (simulated(isa) == scalar[:, :2]).all()
    normals = draw_errors(NORMAL, 3, 24, Run(1, 3)).reshape(3, 3, 24)
    for z, (F, s2, xi1, xi2) in zip(normals, scalar, strict=False):
        fit = sur(textbook.stationary(z, rho, Sigma), Xs, **options)
        test = fit.test((H, 0), method="analytic")
        shown = F * s2 if "dof" in options else F
        found = [test.statistic, fit.s2, test.details["xi1"], test.details["xi2"]]
        assert_allclose(found, [shown, s2, xi1, xi2], rtol=1e-5 if "dof" in options else 1e-7)


def test_shared_regressors_give_the_exact_t_test():
    ys, Xs = textbook.random_system(5, widths=(3, 3, 3))
    test = sur(ys, [Xs[0]] * 3).test("[eq1]x2 = 0", method="analytic")
    assert (test.details["nu"], test.details["scale"]) == pytest.approx((21, 1))

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import textbook_independence as textbook

import truesize as ts


def planned(periods=12, widths=(5, 2, 6, 3, 4), **options):
    Xs = textbook.design(np.random.default_rng(0), periods, widths)
    return ts.independence([(None, X) for X in Xs], **options)


def rates(study, effect=0.0):
    rows = study.rejections
    return rows[(rows.level == 0.05) & (rows.effect == effect)].set_index("method").rate


@pytest.mark.parametrize("periods", [12, 25])
@pytest.mark.parametrize("errors", ["normal", ("t", 3), "multivariate-t"])
def test_every_exact_test_holds_its_level(periods, errors):
    widths = (5, 2, 6, 3, 4) if periods == 12 else (3, 2, 1, 2)
    found = rates(planned(periods, widths, errors=errors).true_size(reps=2_000, draws=19))
    exact = found[~found.index.str.endswith("chi2")]
    assert len(exact) == (8 if periods == 25 else 7)
    assert exact.between(0.034, 0.066).all() and found["QLR_GLS_chi2"] > 0.08


def test_induced_tests_keep_their_bounds():
    methods = ["F_bonferroni", "FS_bonferroni", "FS_geometric"]
    found = rates(planned().true_size(reps=40_000, methods=methods))
    assert found.between(0.03, 0.054).all() and found["FS_geometric"] > 0.045


def test_assuming_the_wrong_law_shows():
    study = planned(25, (3,) * 5).true_size(
        reps=1_000, draws=19, errors="multivariate-t", methods="LM"
    )
    assert rates(study)["LM"] > 0.12


def test_ties_under_a_discrete_law_keep_the_size():
    def signs(rng, shape):
        return rng.choice([-1.0, 1.0], shape)

    rng, pvalues = np.random.default_rng(1), []
    X = np.c_[[1.0, 0, 0, 0, 0, 0]]
    while len(pvalues) < 500:
        Y = signs(rng, (2, 6))
        try:
            options = {"errors": signs, "draws": 19, "statistics": "LM", "seed": len(pvalues)}
            pvalues.append(ts.independence([(y, X) for y in Y], **options).pvalue)
        except ts.TruesizeError:
            continue
    # Perfect correlations, 1/16 of the law, are refused. The next value of LM takes 5/16.
    assert np.mean(np.array(pvalues) <= 0.2) == pytest.approx((0.2 - 1 / 16) * 16 / 15, abs=0.045)


def test_serial_correlation_ignored_known_and_estimated():
    settings = {"reps": 2_000, "draws": 19, "methods": "LM", "truth": {"rho": 0.8}}
    ignored, known, estimated = (
        rates(planned(25, (3,) * 5, **options).true_size(**settings))["LM"]
        for options in ({}, {"rho": 0.8}, {"ar1": True})
    )
    assert ignored > 0.4 and 0.036 < known < 0.064 and 0.035 < estimated < 0.075


def test_power_rises_and_a_matrix_sets_the_pattern():
    tests, settings = planned(25, (2, 3, 2)), {"reps": 500, "draws": 19, "methods": "LM"}
    study = tests.power([0.2, 0.6], **settings)
    assert rates(study)["LM"] < rates(study, 0.2)["LM"] < 0.8 < rates(study, 0.6)["LM"]
    sigma = np.outer([1, 5, 9], [1, 5, 9]) * (0.6 + 0.4 * np.eye(3))
    assert rates(tests.power(1, truth={"sigma": sigma}, **settings), 1).equals(rates(study, 0.6))


def test_a_study_is_the_same_however_it_runs(tmp_path):
    tests, settings = pickle.loads(pickle.dumps(planned())), {"reps": 300, "draws": 19}
    expected = tests.true_size(threads=1, **settings).rejections
    with ThreadPoolExecutor(2) as pool:
        study = tests.true_size(executor=pool, checkpoint=tmp_path / "study", **settings)
    assert study.rejections.equals(expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda t: t.pvalue, "no responses"),
        (lambda t: t.true_size(methods="LR"), "no maximum"),
        (lambda t: t.true_size(rep=5), "Did you mean 'reps'"),
        (lambda t: t.true_size(truth={"sigma": np.eye(5)}), "no parameter here"),
        (lambda t: t.power(-0.5), "between -0.25 and 1"),
        (lambda t: t.power(None), "effects is empty"),
        (lambda t: t.power(1, truth={"sigma": np.tri(5)}), "symmetric"),
        (lambda t: planned(ar1=True).true_size(), "true value of rho"),
        (lambda t: planned(errors=lambda rng, shape: 0).true_size(), "named law"),
        (lambda t: planned(errors="t").true_size(methods="F_bonferroni"), "Study 'F_min'"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ts.TruesizeError, match=message):
        call(planned())


@pytest.mark.parametrize("name", ["independence-2", "independence-3"])
def test_the_published_tables_are_reproduced(name):
    frame = ts.replicate(name, reps=20).frame.dropna()
    gaps = frame.published - frame.as_published
    assert abs(gaps.mean()) < 4 and gaps.abs().mean() < 8

"""What release d2baec3 computed and stored is still computed, opened and resumed."""

import json
import pickle
import subprocess
import sys
import zipfile
from functools import cache

import numpy as np
import pytest
import released

import truesize as ts

pytestmark = pytest.mark.filterwarnings("ignore::truesize.TruesizeWarning")
RELEASED = {"resample": "normal"}


def stored(name):
    with zipfile.ZipFile(released.ARCHIVE) as archive:
        return archive.read(name)


@cache
def pinned(kind):
    return json.loads(stored("pinned.json"))[kind]


@pytest.mark.parametrize("name", released.CASES)
def test_named_methods_keep_their_numbers(name):
    found, expected = released.tests(name, **RELEASED), pinned("tests")[name]
    assert list(found) == list(expected)
    np.testing.assert_allclose(list(found.values()), list(expected.values()), rtol=1e-7)


@pytest.mark.parametrize("method", ["uncorrected", "bootstrap"])
@pytest.mark.parametrize("name", released.CASES)
def test_intervals_keep_their_ends(name, method):
    found = np.array(released.intervals(name, method, **RELEASED), dtype=float)
    expected = np.array(pinned("intervals")[f"{name} {method}"], dtype=float)
    np.testing.assert_allclose(found[:, 0], expected[:, 0], rtol=1e-7)
    fit, options = released.fitted(name), {**RELEASED, **released.CASES[name].options}
    errors = np.asarray(fit.se)
    for j, side in np.argwhere(abs(found - expected)[:, 1:] > 1e-3 * errors[:, None]):
        # That release's search could stop at a hole, so an end may move out to an accepted value.
        outward, end = 2 * side - 1, found[j, 1 + side]
        assert outward * (end - expected[j, 1 + side]) > 0
        value = end if np.isfinite(end) else np.asarray(fit.coef)[j] + outward * 1e3 * errors[j]
        hypothesis = (np.eye(len(errors))[j], value - outward * 2e-4 * errors[j] * np.isfinite(end))
        assert fit.test(hypothesis, method=method, draws=199, seed=3, **options).pvalue > 0.05


@pytest.mark.parametrize(("name", "joint"), released.STUDIES)
def test_a_half_finished_study_resumes_to_the_same_numbers(name, joint, tmp_path):
    path = tmp_path / "study"
    path.write_bytes(stored(f"{name}-{joint}.npz"))
    with np.load(path) as saved:
        assert saved["done"].sum() == released.REPS // 2
    expected = pinned("studies")[f"{name}-{joint}"]
    for _ in range(2):
        found = json.loads(released.study(name, joint, checkpoint=path).to_json())
        assert found["rejections"] == expected["rejections"]
    with pytest.raises(ts.TruesizeError, match="another study"):
        released.study(
            name, joint, checkpoint=path, draws=39, methods=found["rejections"][-1]["method"]
        )


@pytest.mark.parametrize(("name", "joint"), released.STUDIES[:-1])
def test_a_study_of_the_bootstrap_keeps_its_numbers(name, joint):
    study = released.study(name, joint, methods="bootstrap", **RELEASED)
    assert study.rejections.rate.tolist() == pinned("studies")[f"{name}-{joint} bootstrap"]


@pytest.mark.parametrize("name", released.CASES)
def test_fits_open(name):
    fit, fresh = pickle.loads(stored(f"{name}.pickle")), released.fitted(name)
    assert type(fit) is type(fresh)
    options = {"method": "bootstrap", "draws": 39}
    hypothesis = released.CASES[name].hypotheses[0]
    assert fit.test(hypothesis, **options).pvalue == fresh.test(hypothesis, **options).pvalue
    np.testing.assert_allclose(fit.coef, fresh.coef)


def test_other_results_open():
    opened = pickle.loads(stored("results.pickle"))
    assert "p = " in repr(opened["test"]) and "p = " in repr(opened["nonlinear test"])
    assert "bootstrap" in opened["test"].compare().method.tolist()
    assert (
        json.loads(opened["study"].to_json())["rejections"]
        == (pinned("studies")["sur-ar1-True"]["rejections"])
    )
    for name in ("summary", "independence", "replication"):
        assert opened[name].to_latex().count("\\\\") > 3
    assert 0.05 < opened["power function"].power(0.1) < 1


def test_a_resumed_study_says_so_and_takes_no_other_scheme(tmp_path):
    path = tmp_path / "study"
    path.write_bytes(stored("sur-ar1-True.npz"))
    with pytest.raises(ts.TruesizeError, match="another study"):
        released.study("sur-ar1", True, checkpoint=path, resample="signs")
    with pytest.warns(ts.TruesizeWarning, match="begun by an earlier release"):
        assert "earlier release" in str(released.study("sur-ar1", True, checkpoint=path))


def test_a_process_that_has_used_no_model_opens_a_fit():
    name = next(iter(released.CASES))
    code = "import pickle, sys; print(float(sum(pickle.load(sys.stdin.buffer).coef)))"
    printed = subprocess.check_output([sys.executable, "-c", code], input=stored(f"{name}.pickle"))
    assert float(printed) == pytest.approx(sum(released.fitted(name).coef))

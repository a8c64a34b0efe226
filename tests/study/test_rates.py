"""A study's figures, against a model whose size and power are known exactly."""

import csv
import io
import json
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mean_model import MeanFit
from scipy import stats

import truesize as ts
from truesize._base.engine import Errors
from truesize._study import error_law

FIT = MeanFit(rows=6)


def rows_of(study, method, level=0.05):
    frame = study.rejections
    return frame[(frame.method == method) & (frame.level == level)]


def exact_power(effect, level):
    critical, law = stats.t.isf(level / 2, 5), stats.nct(5, effect * np.sqrt(6))
    return law.sf(critical) + law.cdf(-critical)


def test_sizes_match_the_exact_ones():
    frame = FIT.true_size("mean = 0", reps=200_000).rejections
    assert list(frame) == ["method", "effect", "level", "rate", "std_error", "failed"]
    levels = np.array([0.01, 0.05, 0.1])
    exact = np.r_[levels, 2 * stats.t.sf(stats.norm.isf(levels / 2), 5)]
    assert (abs(frame.rate - exact) < 3.5 * frame.std_error).all()
    np.testing.assert_allclose(frame.std_error, np.sqrt(exact * (1 - exact) / 200_000), rtol=0.05)


@given(
    level=st.floats(1e-4, 0.9999),
    alternative=st.sampled_from(["two-sided", "greater", "less"]),
    seed=st.integers(0, 2**64 - 1),
)
def test_counts_are_those_of_the_raw_statistics(level, alternative, seed):
    options = {"levels": level, "alternative": alternative, "seed": seed, "keep_statistics": True}
    study = FIT.true_size("mean = 0", reps=300, methods=["t", "t-by-pvalue"], **options)
    t = study.statistics
    upper = stats.t.sf({"two-sided": abs(t), "greater": t, "less": -t}[alternative], 5)
    pvalues = 2 * upper if alternative == "two-sided" else upper
    assert list(study.rejections.rate) == [np.mean(pvalues <= level)] * 2


def test_a_pvalue_equal_to_the_level_rejects():
    levels = np.arange(1, 100) / 100
    frame = FIT.true_size("mean = 0", methods=["t", "discrete"], levels=levels).rejections
    assert list(frame.rate[frame.method == "discrete"]) == list(frame.rate[frame.method == "t"])


def test_failures_are_counted_and_stay_in_the_denominator():
    with pytest.warns(ts.TruesizeWarning, match="samples failed"):
        study = FIT.true_size("mean = 0", methods=["t", "fragile"], keep_statistics=True)
    fragile = rows_of(study, "fragile").iloc[0]
    assert fragile.failed == np.sum(study.statistics > 1) > 0
    assert fragile.rate == np.mean(study.statistics <= stats.t.ppf(0.025, 5))
    assert rows_of(study, "t").failed.item() == 0
    assert "failed" in repr(study)


def test_power_and_its_size_adjustment():
    study = FIT.power("mean = 0", effects=[0.5, -1], reps=100_000)
    exact = [0.05, exact_power(0.5, 0.05), exact_power(1, 0.05)]
    assert list(rows_of(study, "t").effect) == [0, 0.5, -1]
    np.testing.assert_allclose(rows_of(study, "t").rate, exact, atol=0.005)
    # The normal test is the t test with the wrong critical value.
    assert (rows_of(study, "normal").rate > np.add(exact, 0.05)).all()
    np.testing.assert_allclose(rows_of(study, "normal").size_adjusted, exact, atol=0.008)


def test_size_adjustment_holds_for_a_test_that_is_far_off():
    # With two rows the true 5% critical value is 12.7, a nominal level of 1e-36.
    study = MeanFit(rows=2).power("mean = 0", 8, methods="normal", keep_statistics=True)
    null, shifted = abs(study.statistics)
    expected = np.mean(shifted > np.quantile(null, 0.95))
    assert rows_of(study, "normal").size_adjusted.iloc[1] == pytest.approx(expected, abs=0.005)


def test_a_grid_repeats_the_single_studies():
    options = {"effects": [1], "reps": 500, "keep_statistics": True}
    grid = FIT.power("mean = 0", truth=[{"scale": 1}, {"scale": 3}], **options)
    single = FIT.power("mean = 0", truth={"scale": 3}, **options)
    assert grid.statistics.shape == (2, 2, 500)
    np.testing.assert_array_equal(grid.statistics[1], single.statistics)
    frame = grid.rejections
    assert (
        frame[frame.scale == 3]
        .drop(columns="scale")
        .reset_index(drop=True)
        .equals(single.rejections)
    )


def test_skewed_errors_unbalance_the_tails():
    def size(alternative):
        study = FIT.true_size("mean = 0", errors="skewed", alternative=alternative)
        return rows_of(study, "t").rate.item()

    assert size("greater") < 0.02 < 0.12 < size("less")


@pytest.mark.parametrize("written", [("t", 3), ["t", 3.0], "t(3)"])
def test_degrees_of_freedom_are_read(written):
    assert vars(error_law(written)) == vars(Errors("t", 3.0))


def test_exports_hold_the_frame():
    truth = [{"scale": np.float32(2)}, {}]
    study = FIT.power("mean = 0", [1], reps=100, truth=truth, errors="t")
    document = json.loads(study.to_json(), parse_constant=pytest.fail)
    assert (document["errors"], document["truth"]) == ("t(5)", [{"scale": 2}, {}])
    rates = list(study.rejections.rate)
    assert [row["rate"] for row in document["rejections"]] == rates
    assert [float(row["rate"]) for row in csv.DictReader(io.StringIO(study.to_csv()))] == rates
    assert max(map(len, repr(study).splitlines())) <= 100
    assert pickle.loads(pickle.dumps(study)).to_json() == study.to_json()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reps": 0}, "reps must be a whole number"),
        ({"levels": 5}, "between 0 and 1"),
        ({"levels": []}, "levels is empty"),
        ({"methods": []}, "one or more names"),
        ({"methods": "norml"}, "Did you mean 'normal'"),
        ({"truth": {"scal": 1}}, "Did you mean 'scale'"),
        ({"truth": 0.5}, "must be a dict"),
        ({"truth": []}, "must be a dict"),
        ({"errors": "cauchy"}, "not available"),
        ({"errors": ("t", 2)}, "above 2"),
        ({"errors": "t(many)"}, "above 2"),
        ({"errors": ("normal", 3)}, "no degrees of freedom"),
        ({"alternative": "both"}, "not available"),
        ({"executor": 4}, "pass threads="),
        ({"checkpoint": True}, "path of a file"),
        ({"method": "t"}, "Did you mean 'methods'"),
        ({"reps": 10**10, "keep_statistics": True}, "statistics to keep"),
        ({"effects": []}, "effects is empty"),
        ({"effects": [np.nan]}, "missing or infinite"),
        ({"effects": [[1, 2]]}, "one per restriction"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ts.TruesizeError, match=message):
        FIT.power("mean = 0", **{"effects": 1, **options})


def test_what_cannot_be_estimated_must_be_given():
    with pytest.raises(ts.TruesizeError, match=r"truth=\{'scale'"):
        MeanFit(scale=None).true_size("mean = 0")


def test_statistics_are_kept_only_on_request():
    with pytest.raises(ts.TruesizeError, match="keep_statistics=True"):
        _ = FIT.true_size("mean = 0", reps=10).statistics

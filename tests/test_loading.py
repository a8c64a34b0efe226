"""A model's code is loaded on first use."""

import pickle
import subprocess
import sys

import pytest

import truesize as ts


def in_fresh_process(script, given=b""):
    return subprocess.check_output([sys.executable, "-c", script], input=given).decode().strip()


def test_importing_the_package_loads_no_model_but_lists_them_all():
    script = (
        "import sys, truesize as ts\n"
        "print([name for name in sys.modules if '._models' in name], {*ts.__all__} <= {*dir(ts)})"
    )
    assert in_fresh_process(script) == "[] True"


def test_a_pickled_fit_opens_before_its_model_is_used():
    fit = ts.gls("q ~ p + d", ts.datasets.kmenta(), variance="d", link="exp")
    script = "import pickle, sys; print(repr(pickle.load(sys.stdin.buffer).loglik))"
    assert in_fresh_process(script, pickle.dumps(fit)) == repr(fit.loglik)


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="no attribute 'surr'"):
        _ = ts.surr

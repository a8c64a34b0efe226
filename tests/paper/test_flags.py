"""The command's flags for what follows a fit."""

import io
import json
import shlex

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import truesize as ts
from truesize._cli.main import main

DATA = ts.datasets.klein()
COMMAND = 'ols klein "c ~ w + p" --time year'
FIT = ts.ols("c ~ w + p", DATA, time="year")


@pytest.fixture
def run(capsys):
    def printed(command, status=0):
        assert main(shlex.split(command)) == status
        captured = capsys.readouterr()
        return captured.err if status else captured.out

    return printed


def test_estimate_and_forecast(run, tmp_path):
    (future := DATA[-2:]).to_csv(path := tmp_path / "future.csv", index=False)
    more = f"--estimate 'ratio = w / p' --estimate w+p --forecast '{path}' --terms w --level 0.9"
    found = json.loads(run(f"{COMMAND} {more} --format json"))
    expected = FIT.estimate({"ratio": "w / p", "w+p": "w+p"}, level=0.9)
    assert found["estimate"]["functions"] == json.loads(expected.to_json())["coefficients"]
    assert [row["term"] for row in found["coefficients"]] == ["w"]
    rows = pd.DataFrame(found["forecast"]["rows"])
    assert list(rows.year) == ["1940", "1941"]
    assert_allclose(rows.low, FIT.forecast(future, level=0.9).low)
    assert "(-inf, " in run(f"{COMMAND} --estimate w/p --level 0.9999 --format csv")


def test_table_and_plot(run, tmp_path):
    pytest.importorskip("matplotlib")
    more = f"'c ~ w' --table --stars --rename w=Wages --decimals 2 --plot '{tmp_path / 'a.png'}'"
    fits = [FIT, ts.ols("c ~ w", DATA, time="year")]
    expected = ts.table(fits, stars=True, rename={"w": "Wages"}, decimals=2)
    assert run(f"{COMMAND} {more} --format latex") == expected.to_latex()
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("command", "fit", "names"),
    [
        (COMMAND, FIT, ["c"]),
        ('iv klein "c ~ p + [w ~ g]"', ts.iv("c ~ p + [w ~ g]", DATA), ["c", "w"]),
    ],
)
def test_simulate(run, command, fit, names):
    text = run(f"{command} --simulate 3 --test p=0 --effect 0.5 --errors t --format csv")
    expected = fit.simulate(3, hypothesis="p = 0", effect=0.5, errors="t")
    assert_allclose(pd.read_csv(io.StringIO(text))[names], expected.reshape(-1, len(names)))


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        ("--stars", 2, "without --table"),
        ("--table --test w=0", 2, "no effect on --table"),
        ("'c ~ w' --table --check", 2, "one model"),
        ("--estimate w=1", 1, "to --test"),
        ("--estimate w --table --format csv", 2, "CSV holds one table"),
    ],
)
def test_refusals(run, flags, status, words):
    assert words in run(f"{COMMAND} {flags}", status)

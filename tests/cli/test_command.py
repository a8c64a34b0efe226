"""The command gives what the Python interface gives, and fails in one line."""

import csv
import inspect
import io
import json
import os
import re
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import truesize as ts
from truesize._cli.main import main
from truesize._cli.models import MODELS

FORMULA = "invest ~ value + capital"
PANEL = f'"{FORMULA}" --unit firm --time year'
SUR = f"sur grunfeld {PANEL} --keep firm=Chrysler,IBM,Westinghouse"
FIRMS = ts.datasets.grunfeld().query("firm in ['Chrysler', 'IBM', 'Westinghouse']")
PROGRAM = [sys.executable, "-m", "truesize"]
posix_only = pytest.mark.skipif(os.name != "posix", reason="uses POSIX pipes and signals")


@pytest.fixture
def run(capsys):
    def run_command(command, status=0):
        returned = main(shlex.split(command))
        captured = capsys.readouterr()
        assert returned == status, captured.err
        return captured

    return run_command


@pytest.fixture
def document(run):
    return lambda command: json.loads(
        run(f"{command} --format json").out, parse_constant=pytest.fail
    )


def shown_commands():
    page = (Path(__file__).parents[2] / "docs" / "command-line.md").read_text(encoding="utf-8")
    blocks = "".join(re.findall(r"```sh\n(.*?)```", page, re.DOTALL)).replace("\\\n", "")
    helped = [f"{name} {example}" for name, model in MODELS.items() for example in model.examples]
    return [*helped, *(line.removeprefix("truesize ") for line in blocks.splitlines())]


@pytest.mark.parametrize("command", shown_commands())
def test_examples_in_the_help_and_the_manual_run(run, command):
    assert re.search("Intercept|LM|Absorbed", run(f"{command} --draws 39").out)


@pytest.mark.parametrize("name", MODELS)
def test_every_keyword_is_a_flag(name):
    parameters = inspect.signature(getattr(ts, name)).parameters.values()
    keywords = {p.name for p in parameters if p.kind is p.KEYWORD_ONLY}
    assert keywords == {*(flag.name for flag in MODELS[name].options), *MODELS[name].shared}


def test_results_equal_those_of_python(run, document):
    fit = ts.sur(FORMULA, FIRMS, unit="firm", time="year", ar1=True, rho=[-0.2, 0.3, 0.5])
    command = f"{SUR} --ar1 --rho -0.2,0.3,0.5"
    assert run(command).out == f"{fit}\n"
    options = {"method": "bootstrap", "draws": 199, "seed": 3}
    found = document(
        f"{command} --method bootstrap --draws 199 --seed 3 --level 0.9 --alternative less "
        "--test '[IBM]value = 0.15' --test -[IBM]capital=0"
    )
    assert found["coefficients"] == json.loads(
        json.dumps(fit.tidy(level=0.9, **options).to_dict("records"))
    )
    assert [test["p_value"] for test in found["tests"]] == [
        fit.test(text, alternative="less", **options).pvalue
        for text in ("[IBM]value = 0.15", "-[IBM]capital=0")
    ]


def test_further_results_equal_those_of_python(document):
    fit, text = ts.sur(FORMULA, FIRMS, unit="firm", time="year"), "[IBM]value = 0"
    found = document(
        f"{SUR} --test '{text}' --independence --compare --true-size --power 0.1 --reps 50"
    )
    assert found["independence"] == json.loads(fit.independence().to_json())
    assert found["true_size"] == [json.loads(fit.true_size(text, reps=50).to_json())]
    assert found["power"] == [json.loads(fit.power(text, [0.1], reps=50).to_json())]
    compared = [row["p_value"] for row in found["comparisons"][0]["methods"]]
    assert compared == list(fit.test(text).compare().p_value)


def test_identities_and_named_coefficients(document):
    equations = {"use": "c = a0 + a1 * y + a2 * lag(c)", "i": "i ~ y + k_lag"}
    identity, start = "y = c + i + g_total - tax", {"a0": 10, "a1": 0.5, "a2": 0.2}
    fit = ts.simultaneous(equations, ts.datasets.klein(), identities=[identity], start=start)
    found = document(
        f"simultaneous klein 'use: {equations['use']}' '{equations['i']}' "
        f"--identities '{identity}' --start a0=10,a1=0.5,a2=0.2 "
        "--statistic wald --method uncorrected"
    )
    expected = fit.tidy(statistic="wald", method="uncorrected")
    assert found["coefficients"] == json.loads(json.dumps(expected.to_dict("records")))


def test_a_study_needs_no_test(document):
    study = document("gls kmenta 'q ~ p + log(d)' --ar1 --true-size --reps 20")["true_size"][0]
    assert study["hypothesis"] == "p = 0, `log(d)` = 0"
    for command in (f"{SUR} --independence", SUR.replace("sur", "independence")):
        study = document(f"{command} --true-size --reps 20 --draws 19")["true_size"][0]
        assert "LM" in {row["method"] for row in study["rejections"]}


@pytest.mark.parametrize("extra", ["", "--independence", "--compare", "--true-size --reps 20"])
def test_formats(run, extra):
    command = f"{SUR} --test 'value = 0' {extra} --format"
    rows = list(csv.reader(io.StringIO(run(f"{command} csv").out)))
    assert len(rows) > 2 and len(set(map(len, rows))) == 1
    assert run(f"{command} latex").out.count(r"\caption") == 1 + bool(extra)
    assert len(re.findall(r"^\*\*", run(f"{command} markdown").out, re.M)) == 1 + bool(extra)
    assert max(map(len, run(f"{command} text").out.splitlines())) <= 100


def test_ways_to_choose_rows_agree(run):
    expected = run(f"sur grunfeld {PANEL} --keep 'firm=ibm, US Steel' --drop year=1935,1936").out
    condition = "(firm == 'IBM') | (firm == 'US Steel')"
    assert run(f'sur grunfeld {PANEL} --where "{condition}" --where "year > 1936"').out == expected


def test_a_saved_file_and_standard_input(run, tmp_path, monkeypatch):
    table = FIRMS.rename(columns=str.upper).to_csv(sep=";", decimal=",", index=False)
    saved = f"Investment\n\n{table}".encode("utf-16")
    (tmp_path / "firms.csv").write_bytes(saved)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(saved)))
    out, err = run(f"sur firms.csv {PANEL}")
    assert out == run(SUR).out == run(f"sur - {PANEL}").out
    assert (
        err == "truesize: warning: Skipped above the header in firms.csv: line 1 ('Investment').\n"
    )


@pytest.mark.parametrize(
    ("command", "status", "message"),
    [
        ("surr", 2, "Did you mean 'sur'?"),
        ("--ar1 sur", 2, "command comes first"),
        ("sur grunfeld", 2, "required: FORMULA"),
        (f"{SUR} --ar", 2, "Did you mean '--ar1'?"),
        (f"{SUR} --draws many", 2, "'many' is not a number"),
        (f"{SUR} --format tex", 2, "--format 'tex' is not available"),
        (f"{SUR} --reps 10", 2, "no effect without --true-size"),
        (f"{SUR} --power 1 --true-size --format csv", 2, "CSV holds one table"),
        ("gls kmenta q ~ p", 2, "one formula, in quotes"),
        ("gls absent.csv 'y ~ x'", 1, "Cannot open 'absent.csv'"),
        (f"{SUR} --method bootsrap", 1, "--method 'bootsrap' is not available"),
        (f"{SUR} --draws 1e12", 1, "10,000,000"),
        (f"{SUR} --keep firm=IMB", 1, "Did you mean 'IBM'?"),
        (f"{SUR} --where 'year > 2000'", 1, "No row is left"),
        (f"{SUR} --where year", 1, "not true or false"),
        (f"{SUR} --where 'year = 1940'", 1, "A condition looks like"),
        (f"{SUR} --drop year=1940 --ar1", 1, "pass --consecutive to treat"),
        ("gls klein 'c ~ p' --ar1 --drop year=1930", 1, "gap after row 9"),
        ("sur kmenta 'q ~ p' 'q ~ d'", 1, '"demand: q ~ p + d"'),
        (f"sur grunfeld {PANEL} --where 'year < 1943'", 1, "truesize ols --cov 'pcse'"),
        ("replicate nothing", 1, "not available"),
    ],
)
def test_errors_are_one_line(run, command, status, message):
    out, err = run(command, status)
    assert out == "" and err.startswith("truesize: error: ") and err.count("\n") == 1
    assert message in err


def test_help_and_version(run):
    assert re.fullmatch(r"truesize \d+\.\d+\.\d+\S*\n", run("--version").out)
    for command in ("", *MODELS, "replicate"):
        assert "examples:\n  truesize " in run(f"{command} --help").out


def test_replicate(document):
    expected = ts.replicate("gls-1", reps=2, seed=2)
    assert document("replicate gls-1 --reps 2 --seed 2") == json.loads(expected.to_json())


@posix_only
def test_a_closed_pipe_is_silent():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*PROGRAM, *shlex.split(SUR)], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


@posix_only
def test_ctrl_c_ends_a_long_study_without_a_traceback(tmp_path):
    (tmp_path / "firms.csv").write_text("A title\n" + FIRMS.to_csv(index=False))
    arguments = [str(tmp_path / "firms.csv"), *shlex.split(f"{PANEL} --true-size --reps 1e11")]
    with subprocess.Popen(
        [*PROGRAM, "sur", *arguments],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            # The warning about the title shows that the command is under way.
            assert b"Skipped" in process.stderr.readline()
            time.sleep(1)
            process.send_signal(signal.SIGINT)
            # After an interrupt inside an import, Python may end by the signal though we catch it.
            assert process.wait(60) in (130, -signal.SIGINT)
            assert process.stderr.read() == b"truesize: error: Interrupted.\n"
        finally:
            process.kill()


def test_checks_and_stress_are_those_of_the_fit(document):
    fit = ts.sur(FORMULA, FIRMS, unit="firm", time="year")
    found = document(f"{SUR} --check --test '[IBM]value = 0' --stress --reps 50")
    assert found["check"] == json.loads(fit.check().to_json())
    assert found["stress"] == [json.loads(fit.stress("[IBM]value = 0", reps=50).to_json())]


@pytest.mark.parametrize("scheme", ["signs", "normal"])
def test_the_scheme_of_the_draws_is_an_option(document, scheme):
    test = ts.sur(FORMULA, FIRMS, unit="firm", time="year").test("value = 0", resample=scheme)
    (found,) = document(f"{SUR} --test 'value = 0' --resample {scheme}")["tests"]
    assert (found["p_value"], found["resample"]) == (test.pvalue, scheme)

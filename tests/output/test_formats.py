"""Every format keeps the figures, and keeps users' names as text."""

import csv
import dataclasses
import io
import json
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest

import truesize as ts
from truesize._inference import Interval
from truesize._output import figures, text_table

NAMES = ["a_b", "50% R&D", "<b>x</b>", "=1+1", "[x]|$y$ #{z}~^\\", "año β"]


def row(equation, term, estimate=1 / 3, method="bootstrap"):
    return {
        "equation": equation,
        "term": term,
        "estimate": estimate,
        "std_error": 1.5e-9,
        "statistic": -123456.789,
        "p_value": 2e-40,
        "conf_low": -np.inf,
        "conf_high": None,
        "method": method,
        "p_uncorrected": 0.0,
    }


def summary(equations=("R&D", "=B"), terms=NAMES):
    test = {
        "hypothesis": " = ".join(f"[R&D]`{term}`" for term in terms),
        "statistic_name": "F",
        "statistic": 3.5,
        "p_value": 0.04,
        "p_uncorrected": 0.01,
        "method": "bootstrap",
        "restrictions": 5,
    }
    rows = tuple(row(e, t, i + 1 / 3) for i, e in enumerate(equations) for t in terms)
    notes = ("x_1 & <x_2> are 100% odd. " * 8,)
    return ts.Summary("SUR & co", ("Two lines_",), rows, 0.95, (test,), notes, {"n": np.int64(20)})


@pytest.mark.parametrize("terms", [NAMES, ["long name " * 30, "x" * 300], ["国内生产总值" * 9]])
def test_text_fits_100_columns(terms):
    text = str(summary(terms=terms))
    assert max(len(line) + sum(c > "\u3000" for c in line) for line in text.splitlines()) <= 100
    assert "1.500e-09" in text and "2.0e-40" in text


def test_a_second_method_is_marked():
    rows = (row("y", "a"), row("y", "b"), row("y", "c", method="analytic"))
    text = str(dataclasses.replace(summary(), rows=rows))
    assert text.count("(a)") == 2 and "bootstrap; (a) analytic" in text


@pytest.mark.parametrize("wide", [False, True])
def test_html_holds_names_as_text(wide):
    page = ElementTree.fromstring(summary().to_html(wide=wide))
    assert {*NAMES, "R&D", "=B"} <= {cell.text for cell in page.iter()}
    assert page.find(".//b") is None


def test_csv_keeps_full_precision_and_disarms_formulas():
    rows = list(csv.DictReader(io.StringIO(summary().to_csv())))
    assert float(rows[0]["estimate"]) == 1 / 3 and rows[0]["conf_high"] == ""
    assert [r["term"] for r in rows[:6]] == [n.replace("=", "'=") for n in NAMES]
    assert (rows[-1]["equation"], rows[-1]["p_value"]) == ("", "0.04")
    wide = list(csv.reader(io.StringIO(summary().to_csv(wide=True))))
    assert wide[:2] == [
        ["term", "quantity", "R&D", "'=B", "test"],
        ["a_b", "estimate", repr(1 / 3), repr(4 / 3), ""],
    ]


def test_json_is_strict():
    document = json.loads(summary().to_json(), parse_constant=pytest.fail)
    assert [r["term"] for r in document["coefficients"][:6]] == NAMES
    assert document["coefficients"][0]["conf_low"] is None
    assert document["tests"][0]["p_value"] == 0.04 and document["facts"] == {"n": 20}


def test_markdown_keeps_its_columns():
    table = summary().to_markdown(wide=True).split("\n\n")[2].splitlines()
    assert {line.replace("\\|", "").count("|") for line in table} == {4}
    assert r"\<b\>x\</b\>" in "".join(table)


def test_latex_has_a_column_per_equation():
    latex = summary().to_latex()
    assert r" & R\&D & =B \\" in latex and r"50\% R\&D & $0.3333$ & $1.333$ \\" in latex


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles_without_packages(tmp_path):
    tables = [summary().to_latex(), summary().to_latex(wide=False)]
    tables.append(summary([f"e{i}" for i in range(11)], NAMES).to_latex())
    source = "\\documentclass{article}\\begin{document}\n" + "".join(tables) + "\\end{document}"
    (tmp_path / "t.tex").write_text(source, encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "t.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True)
    assert run.returncode == 0, run.stdout[-800:]
    assert b"Float too large" not in run.stdout


@pytest.mark.parametrize(
    ("value", "text"),
    [(0.99996, "1.000"), (-1234567.8, "-1234568"), (1.2e-5, "1.200e-05"), (np.nan, "n/a")],
)
def test_figures(value, text):
    assert figures.figure(value) == text


def test_text_table():
    lines = text_table(["name", "rate"], [["a", 0.05], ["bb", None]]).splitlines()
    assert lines == ["name     rate", "-------------", "a     0.05000", "bb        n/a"]


def test_every_format_shows_the_pieces_of_a_set():
    sets = {"rays": [(3.5, np.inf), (-np.inf, -2.0), (-3.0, -1.5)], "none": []}
    rows = []
    for term, pieces in sets.items():
        found = Interval.of(pieces)
        ends = {"conf_low": found.low, "conf_high": found.high, "conf_set": found.pieces}
        rows.append(row("y", term) | ends)
    shown = dataclasses.replace(summary(), rows=tuple(rows), tests=())
    lines = [line.split()[-3:] for line in str(shown).splitlines()]
    assert ["or", "3.500", "inf"] in lines and ["<1e-300", "-inf", "-1.500"] in lines
    assert ["<1e-300", "empty", "empty"] in lines
    assert r"or & $3.500$ & $\infty$" in shown.to_latex()
    assert "(-inf, -1.500] U [3.500, inf)" in shown.to_html(wide=True)
    for wide in (False, True):
        assert '"(-inf, -1.5] U [3.5, inf)"' in shown.to_csv(wide=wide)
    document = json.loads(shown.to_json())["coefficients"]
    assert [r["conf_set"] for r in document] == [[[None, -1.5], [3.5, None]], []]


def test_a_long_name_stays_whole():
    name = "market_value_of_the_firm_at_the_start_of_the_year"
    assert f"\n  {name}\n" in str(summary(terms=[name]))

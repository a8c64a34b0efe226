"""Several models side by side, as a table and as a picture."""

import csv
import io
import json
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from every_family import FAMILIES, sample_data

import truesize as ts

DATA = sample_data()
ODD = "=50% R&D_<b>|$x$"
FITS = {
    ODD: ts.ols("y ~ x + z | unit", DATA, cluster="period"),
    "system": FAMILIES["sur"](DATA),
    "pooled": ts.sur("y ~ x + z", DATA, unit="unit", time="period", common=["x"]),
}


def cells(table):
    page = ElementTree.fromstring(table.to_html())
    return [[cell.text or "" for cell in row] for row in page.iter("tr")]


def test_the_figures_are_each_fits_own():
    fits = {name: fit(DATA) for name, fit in FAMILIES.items()}
    found = ts.table(fits, terms="z", draws=39, level=0.9).tidy()
    expected = pd.concat(fit.tidy(terms="z", draws=39, level=0.9) for fit in fits.values())
    assert found[list(expected)].equals(expected.reset_index(drop=True))
    assert list(found.model) == list(fits)
    assert {len(rows) for fit in fits.values() for rows in fit._tables.values()} == {1}


def test_layout():
    table = ts.table(
        FITS, terms=["w", "x"], rename={"x": "a_b"}, show="both", decimals=2, stars=True
    )
    rows = cells(table)
    assert rows[0] == ["", ODD, "system: y", "system: y2", "pooled"]
    assert [row[0] for row in rows[1:7]] == ["w", "", "", "a_b", "", ""]
    own = FITS[ODD].tidy(terms="x").iloc[0]
    stars = "*" * sum(own.p_value <= level for level in (0.1, 0.05, 0.01))
    expected = [f"{own.estimate:.2f}{stars}", f"[{own.conf_low:.2f}, {own.conf_high:.2f}]"]
    assert stars and [row[1] for row in rows[4:7]] == [*expected, f"({own.p_value:.4f})"]
    footer = {row[0]: row[1:] for row in rows[7:]}
    assert footer["Observations"] == ["48"] * 4 and footer["Effects"] == ["unit", "", "", ""]
    assert footer["Clusters"][0] == "period (16)"
    assert footer["Test"][:2] == ["analytic", "sign bootstrap"]
    assert "*" not in str(ts.table(FITS, terms="x", notes=False))


def test_a_function_joins_its_model():
    fit = FITS[ODD]
    rows = cells(ts.table([[fit, fit.estimate({"ratio": "1 / (1 - z)"})], fit.summary()]))
    assert rows[0] == ["", "(1)", "(2)"] and rows[1][1] == rows[1][2]
    assert rows[5][0] == "ratio" and rows[6][1].startswith("(-inf, ") and " U " in rows[6][1]


def test_names_stay_text(tmp_path):
    table = ts.table(FITS, rename={"x": ODD}, stars=[0.05], title=ODD, draws=39)
    first = next(csv.DictReader(io.StringIO(table.to_csv())))
    assert first["model"] == first["label"] == "'" + ODD
    assert json.loads(table.to_json())["models"][0]["coefficients"][0]["label"] == ODD
    lines = table.to_markdown().split("\n\n")[1].splitlines()
    assert {line.replace("\\|", "").count("|") for line in lines} == {6}
    if not shutil.which("pdflatex"):
        pytest.skip("needs pdflatex")
    source = f"\\documentclass{{article}}\\begin{{document}}{table.to_latex()}\\end{{document}}"
    (tmp_path / "t.tex").write_text(source, encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "t.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True)
    assert run.returncode == 0 and b"Overfull" not in run.stdout, run.stdout[-800:]


@pytest.mark.parametrize(
    ("fits", "options", "words"),
    [
        ({}, {}, "Give fits"),
        ([DATA], {}, "DataFrame"),
        (FITS, {"terms": "xx"}, "Did you mean"),
        (FITS, {"rename": {"zz": "a"}}, "no model has"),
        (FITS, {"rename": {"z": "x"}, "method": "asymptotic"}, "Rename one"),
        (FITS, {"show": "se"}, "show"),
        ([FITS[ODD].summary(level=0.9)], {}, "same level"),
    ],
)
def test_refusals(fits, options, words):
    with pytest.raises(ts.TruesizeError, match=words):
        ts.table(fits, **options)


@pytest.fixture
def drawn():
    pytest.importorskip("matplotlib").use("Agg")

    def lines(ax, kind):
        ax.figure.canvas.draw()
        return [line.get_xydata() for line in ax.lines if line.get_gid() == kind]

    yield lines
    pytest.importorskip("matplotlib.pyplot").close("all")


def test_a_plot_has_both_intervals(drawn):
    fit = FAMILIES["ols hc3"](DATA)
    ax = fit.plot(rename={"x": "$x_"})
    assert [label.get_text() for label in ax.get_yticklabels()] == ["$x_", "z"]
    for kind, method in (("calibrated", "auto"), ("usual", "uncorrected")):
        ends = [line[:, 0] for line in drawn(ax, kind)]
        np.testing.assert_array_equal(ends, fit.confint(terms=["x", "z"], method=method))


def test_unbounded_ends_have_arrows(drawn):
    ax = ts.coefplot({ODD: FITS[ODD].estimate("1 / (1 - z)"), "_b": FITS["pooled"]}, draws=39)
    assert tuple(line[0, 0] for line in drawn(ax, "arrow")) == ax.get_xlim()
    assert [text.get_text() for text in ax.get_legend().get_texts()][:2] == [ODD, "_b"]


def test_an_event_study_runs_along_its_periods(drawn):
    unit, t = np.indices((12, 6)).reshape(2, -1)
    y, x = np.random.default_rng(0).normal(size=(2, 72))
    data = {"y": y, "x": x, "unit": unit, "t": t, "start": np.where(unit < 6, 3, np.nan)}
    fit = ts.ols("y ~ x + event(t, start, base=-2) | unit + t", data, cluster="unit")
    points = np.vstack(drawn(ax := fit.plot(), "estimate"))
    assert list(points[:, 0]) == [-3, -1, 0, 1, 2] and list(points[:, 1]) == list(fit.coef[1:])
    assert drawn(ax, "base")[0].tolist() == [[-2, 0]]
    with pytest.raises(ts.TruesizeError, match="names no period"):
        fit.plot(terms="x", layout="event")


def test_the_size_plot_is_thinned(drawn):
    study = FITS["system"].true_size("x = 0", reps=40, draws=19)
    for methods, expected in (
        (None, ["uncorrected", "analytic", "auto"]),
        ("edgeworth", ["edgeworth"]),
    ):
        labels = [line.get_label() for line in study.plot(methods=methods).lines]
        assert labels[:-1] == expected

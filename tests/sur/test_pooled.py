"""How a pooled fit is shown: a common coefficient once, and all the rows counted."""

import json

import pytest

import truesize as ts
from truesize._cli.main import main

DATA = ts.datasets.grunfeld().iloc[:100]
MODEL = {"equations": "invest ~ value + capital", "data": DATA, "unit": "firm", "time": "year"}
QUICK = {"method": "uncorrected"}


@pytest.fixture(scope="module", params=["twostep", "reml"])
def fit(request):
    options = {"ar1": True, "common_rho": True, "estimator": request.param}
    return ts.sur(**MODEL, common=["value", "capital"], **options)


def test_tidy_keeps_its_rows_unless_asked_to_collapse(fit):
    whole, short = fit.tidy(**QUICK), fit.tidy(collapse=True, **QUICK)
    assert len(whole) == 15 and set(whole.equation) == set(DATA.firm)
    assert list(short.term) == ["value", "capital", *["Intercept"] * 5]
    assert list(short.equation[:3]) == ["", "", whole.equation[0]]
    assert short.p_value[0] == whole.p_value[4] and short.estimate[0] == whole.estimate[4]


def test_a_summary_shows_a_common_coefficient_once(fit):
    summary = fit.summary(**QUICK)
    for text in (str(summary), summary.to_latex(), summary.to_html(), summary.to_markdown()):
        assert text.count("capital") == 2  # Its row, and the line on what is imposed.
        assert "100 rows" in text and "All 5 equations" in text
    document = json.loads(summary.to_json())
    assert (document["facts"]["nobs"], len(document["coefficients"]), fit.nobs) == (100, 15, 20)


def test_tables_of_models_count_all_the_rows(fit):
    table = ts.table({"Parks": fit}, **QUICK)
    assert str(table).count("capital") == 1 and set(table.tidy().nobs) == {100}
    assert ["Observations", "100"] in map(str.split, str(table).splitlines())
    assert fit.__maketables_stat__("N") == 100


def test_maketables_and_notes_name_a_term_once():
    fit = ts.sur(**MODEL, ar1=True, common=["value", "capital"])
    assert list(fit.__maketables_coef_table__.index[:3]) == [
        "value",
        "capital",
        f"[{min(DATA.firm)}]Intercept",
    ]
    (note,) = (note for note in fit.summary().notes if "near unit root" in note)
    assert "estimator='reml'" in note and "each Intercept" in note and "[" not in note


def test_equations_that_share_nothing_stay_apart():
    fit = ts.sur(**MODEL, restrict="[Chrysler]value = [US Steel]value")
    assert len(fit.tidy(collapse=True, **QUICK)) == 15 and fit.__maketables_stat__("N") == 20


def test_the_command_collapses_its_csv(capsys):
    command = ["sur", "grunfeld", MODEL["equations"], "--unit", "firm", "--time", "year"]
    main([*command, "--common", "all", "--method", "uncorrected", "--format", "csv", "--collapse"])
    assert len(capsys.readouterr().out.splitlines()) == 4

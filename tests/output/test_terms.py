"""Choosing a table's rows, and the small exports."""

import json
import re

import pytest
from every_family import FAMILIES, sample_data

import truesize as ts

DATA = sample_data()


@pytest.mark.parametrize("family", FAMILIES)
def test_only_the_rows_asked_for_are_computed(family):
    fit = FAMILIES[family](DATA)
    some = fit.tidy(terms=["z", "x"], draws=39)
    assert [len(rows) for rows in fit._tables.values()] == [2]
    every = FAMILIES[family](DATA).tidy(draws=39).set_index("term")
    assert some.set_index("term").equals(every.loc[["z", "x"]])
    assert list(some)[-3:] == ["method", "p_uncorrected", "conf_set"]
    assert some.conf_set[0] == ((some.conf_low[0], some.conf_high[0]),)


def test_names_and_patterns():
    fit = FAMILIES["sur"](DATA)

    def chosen(terms):
        return list(fit.confint(terms=terms, method="asymptotic").index)

    assert chosen("Intercept") == ["[y]Intercept", "[y2]Intercept"]
    assert chosen(["[y2]*", "W", "?"]) == ["[y2]Intercept", "[y2]w", "[y]x", "[y]z"]
    assert chosen(re.compile("^[xw]$")) == ["[y]x", "[y2]w"]
    for terms, words in [
        ("Intercpt", "Did you mean"),
        ("q*", "matches"),
        ([], "takes"),
        (1, "takes"),
    ]:
        with pytest.raises(ts.TruesizeError, match=words):
            chosen(terms)


def test_a_test_as_json():
    test = FAMILIES["sur ar1"](DATA).test("x = 0", alternative="less", draws=39)
    document = json.loads(test.to_json())
    assert (document["p_value"], document["hypothesis"]) == (test.pvalue, "x = 0")
    assert document["details"]["draws"] == 39 and document["alternative"] == "less"


def test_a_likelihood_ratio_is_labelled():
    assert "std error  chi-square" in str(FAMILIES["fiml"](DATA).summary(method="asymptotic"))

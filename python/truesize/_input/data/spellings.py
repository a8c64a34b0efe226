"""How numbers, missing values and totals are written as text."""

import re

# Fortran writes D for E, but 1D2, with neither a point nor a sign, is a code.
NO_CODE = r"(?![0-9]+[dD][0-9])"
EXPONENT = r"(?:[eEdD][-+]?[0-9]+)?"
NUMBER = re.compile(rf"{NO_CODE}[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+){EXPONENT}")
"""A number that can be read in only one way."""

NUMBER_LIKE = re.compile(
    rf"{NO_CODE}[-+\u2212\u2013(]?[$€£¥]? ?-?[.,]?\d[\d.,'\u2019\s]*{EXPONENT}"
    r"[%$€£¥)]?[-\u2212]?"
)
"""Anything meant as a number, with separators, a currency, a percent sign or the sign last."""

_SIGNS = r"(?:[<>~≈≤≥*]=? ?|[A-Z]{3} |[A-Z]{0,2}[$€£¥₹] ?|'|=\")?[-+\u2212]?"
_SUFFIX = r" ?(?:[^\d\s]{1,6}|[\[(]\w{1,8}[\])]|[a-z]( [a-z])+)"
FLAGGED = re.compile(
    rf"{_SIGNS}(?:\d[\d,.]*)?[.,]\d+(?:{_SUFFIX}| ?[\[(].{{1,30}}[\])])?"
    rf"|(?:USD|EUR|GBP|CHF|JPY)\d[\d.,]*"
    rf"|{_SIGNS}\d+(?: [b-fnprsuz]{{1,2}}| ?(?:[*†‡]+|[\[(]\w[\])]|CR|DR))"
)
"""A number with a status flag, a footnote mark or a unit, which no category's name looks like."""
MAYBE_FLAGGED = re.compile(rf"{_SIGNS}\d[\d,.]*(?:{_SUFFIX})?")
"""The same where it could be a name, such as 2b or 10 mg."""

MONTH_AND_YEAR = re.compile(r"0[1-9]\.(?:19|20)[0-9][0-9]$")
"""01.2024 is January, not 1.2024."""

_LETTERS = "abcdefghijklmnopqrstuvwxyz"
PLACEHOLDERS = frozenset(
    ["", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "(na)", "nan", "nat", "null", "none", "\\n"]
    + [".", "..", "...", "\u2026", "-", "--", "\u2013", "\u2014", ":", "._"]
    + [f".{letter}" for letter in _LETTERS]
    + [f":{space}{a}{b}" for space in ("", " ") for a in _LETTERS for b in ("", *_LETTERS)]
    + [": @c", ": @n"]
)
"""What stands for a missing number, in lower case, with Stata's .a and Eurostat's colon."""

_TOTALS = (
    "total totals subtotal subtotals sum totale totaal totalt totaux suma soma summa summe gesamt "
    "insgesamt gesamtsumme zwischensumme ergebnis gesamtergebnis razem "
    "итого всего 合计 小计 总计 合計 小計"
)
TOTAL_WORDS = _TOTALS.split()


def to_float(number: str) -> float:
    return float(number.lower().replace("d", "e"))

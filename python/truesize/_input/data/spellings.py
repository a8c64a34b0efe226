"""How numbers and missing values are written as text."""

import re

NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
"""A number that can be read in only one way."""

NUMBER_LIKE = re.compile(
    r"[-+\u2212(]?[$€£¥]? ?-?[.,]?\d[\d.,'\u2019\s]*(?:[eE][-+]?\d+)?[%$€£¥)]?"
)
"""Anything meant as a number, with separators, a currency or a percent sign."""

PLACEHOLDERS = frozenset(
    ["", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "nat", "null", "none", "\\n"]
    + [".", "..", "...", "-", "--", "\u2013", "\u2014"]
    + [f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"]
)
"""What stands for a missing number, in lower case. The last group is Stata's."""

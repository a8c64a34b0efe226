"""From a hypothesis and a family's terms to p-values and intervals."""

from .auto import auto_method
from .hull import accepted_hull
from .hypothesis import Hypothesis, coefficient_hypothesis, read_hypothesis
from .laws import (
    CORRECTIONS,
    CornishFisher,
    Edgeworth,
    Law,
    Reference,
    Terms,
    corrected_law,
    sided_pvalue,
)
from .names import Names
from .tester import METHODS, Interval, Options, Outcome, Tester, Wald, WaldTester, wald

__all__ = [
    "CORRECTIONS",
    "METHODS",
    "CornishFisher",
    "Edgeworth",
    "Hypothesis",
    "Interval",
    "Law",
    "Names",
    "Options",
    "Outcome",
    "Reference",
    "Terms",
    "Tester",
    "Wald",
    "WaldTester",
    "accepted_hull",
    "auto_method",
    "coefficient_hypothesis",
    "corrected_law",
    "read_hypothesis",
    "sided_pvalue",
    "wald",
]

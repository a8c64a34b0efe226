"""From a hypothesis and a model's terms to p-values and intervals."""

from .auto import Auto, may_skip
from .hypothesis import Hypothesis, coefficient_hypothesis, read_hypothesis
from .laws import (
    CORRECTIONS,
    CornishFisher,
    Edgeworth,
    Folded,
    Law,
    Reference,
    Tail,
    Terms,
    corrected_law,
    sided_pvalue,
)
from .names import Names
from .plan import TestPlan, hull, question, scheme_words
from .tester import (
    METHODS,
    Cautioned,
    Interval,
    Options,
    Outcome,
    Tester,
    Wald,
    WaldTester,
    is_at_floor,
    without_variance,
)

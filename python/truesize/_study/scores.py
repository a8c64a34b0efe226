"""Scores and critical values from the laws of `_inference`, for a signed t or an F statistic."""

import math

import numpy as np

from .._base.types import Floats
from .._inference.laws import Law, Tail, sided_pvalue
from .experiment import NamedLaw


def statistic_score(statistic: Floats, alternative: str) -> Floats:
    """The score of a test whose law is the same in every replication."""
    if alternative == "two-sided":
        return np.abs(statistic)
    return statistic if alternative == "greater" else -statistic


def critical_scores(law: Law, levels: Floats, alternative: str) -> Floats:
    """The critical values that go with `statistic_score`."""
    with np.errstate(divide="ignore", over="ignore"):
        if alternative == "two-sided":
            return np.asarray(law.critical(levels))
        return np.copysign(law.critical(2 * np.minimum(levels, 1 - levels)), 0.5 - levels)


def pvalue_score(law: Tail, statistic: Floats, alternative: str) -> Floats:
    """The score of a test whose law has terms that differ between replications."""
    with np.errstate(all="ignore"):
        pvalues = sided_pvalue(law.pvalue(np.abs(statistic)), statistic, alternative)
    return np.where(np.isnan(statistic), np.nan, -pvalues)


def t_or_f(restrictions: int, df: float) -> NamedLaw:
    """The usual law of the statistic."""
    if restrictions > 1:
        return NamedLaw("F", (restrictions, min(df, 1e9)))
    return NamedLaw("normal") if math.isinf(df) else NamedLaw("t", (df,))

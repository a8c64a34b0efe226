"""The strength of the instruments, and whether they agree. Neither ever chooses a test."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._base.errors import TruesizeError
from ..._output import figures
from .model import IvModel
from .robust import RobustTests

_TOLERATED_BIAS = 0.1
DISAGREE = (
    "If the instruments disagree, one is invalid, or the effect differs among those whom each "
    "moves. Fit with each instrument by itself."
)


class FirstStage(NamedTuple):
    regressor: str
    F: float
    p_value: float
    effective_F: float
    critical_value: float
    conditional_F: float
    partial_r_squared: float


class Overidentification(NamedTuple):
    """The test that every instrument points to the same coefficients."""

    statistic: float
    df: int
    pvalue: float
    p_uncorrected: float
    """From chi-square."""


def first_stages(model: IvModel) -> list[FirstStage]:
    """NaN where an instrument leaves no residual to estimate its variance from."""
    from scipy.special import chndtrix

    rows, is_blind = [], model.instruments.support().blind is not None
    for name, own in zip(model.endogenous, model.strengths, strict=True):
        # Montiel Olea and Pflueger's (2013) simplified critical value.
        df = own.effective_df
        critical = float(chndtrix(0.95, df, df / _TOLERATED_BIAS)) / df
        tests = (own.f, own.pvalue, own.effective_f, critical, own.conditional_f)
        F, p, effective, critical, conditional = (math.nan if is_blind else x for x in tests)
        rows.append(FirstStage(name, F, p, effective, critical, conditional, own.partial_r_squared))
    return rows


def overidentification(model: IvModel) -> Overidentification:
    if len(model.excluded) == len(model.endogenous):
        raise TruesizeError(
            "The model is just identified, so it has no restrictions to test. The test needs more "
            "excluded instruments than endogenous regressors."
        )
    tests = RobustTests(model, np.zeros((0, len(model.equation.terms))), "Over-identification")
    found, plain = (tests.problem.test(np.zeros(0), method) for method in ("ar", "asymptotic"))
    if math.isnan(found.pvalue):
        raise tests.singular()
    return Overidentification(found.statistic, tests.facts.m, found.pvalue, plain.pvalue)


def lines(stages: list[FirstStage], agreement: Overidentification | None) -> list[str]:
    """For a summary."""
    found = []
    for own in (stage for stage in stages if not math.isnan(stage.F)):
        further = f"conditional F = {own.conditional_F:.4g}"
        if len(stages) == 1:
            further = (
                f"effective F = {own.effective_F:.4g}, against {own.critical_value:.3g} for a bias "
                f"of {_TOLERATED_BIAS:.0%}"
            )
        found.append(
            f"First stage of {own.regressor}: F = {own.F:.4g} (p-value "
            f"{figures.p_value(own.p_value)}); {further}."
        )
    if agreement:
        found.append(
            f"Over-identification: J = {agreement.statistic:.4g} on {agreement.df} "
            f"restriction{'s' * (agreement.df > 1)} (p-value {figures.p_value(agreement.pvalue)})."
        )
    return found

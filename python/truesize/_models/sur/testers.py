"""The tests of a fitted system, by every method."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from ..._base.engine import Run
from ..._base.errors import CoreError, TruesizeError
from ..._base.types import Floats
from ..._inference import (
    Hypothesis,
    Interval,
    Options,
    Outcome,
    Reference,
    Tester,
    Wald,
    WaldTester,
    auto_method,
    corrected_law,
    sided_pvalue,
)

if TYPE_CHECKING:
    from .fit import SurFit

_Value = TypeVar("_Value")
TERM_NAMES = ("trLC", "trLD", "cLc", "ck", "kappa0", "xi1", "xi2", "V_Z")
_AT_BOUND = (
    "The data cannot rule out a near unit root, so the bound of 0.98 on the bootstrap's rho sets "
    "an end of the interval"
)


def system_tester(fit: SurFit, hypothesis: Hypothesis, options: Options) -> Tester:
    system, m, method = fit._system, len(hypothesis.h), options.method
    statistic, std_error = _call(fit, fit._core.wald, hypothesis.H, hypothesis.h)
    if math.isnan(statistic):
        raise system.explained(CoreError("singular", "dependent restrictions", 0, []))
    if math.isinf(statistic):
        raise TruesizeError(
            f"The statistic of {hypothesis.text!r:.200} overflows. Test smaller values."
        )
    estimate = float(hypothesis.H[0] @ fit._estimate)
    # The corrections and the bootstrap describe the statistic with s2 in it, whatever `dof` is.
    scaled = shown = Wald(statistic, m, estimate, std_error)
    if system.estimator.dof != "scaled":
        s2 = fit._estimates["s2"]
        shown = Wald(statistic * s2 ** (0.5 if m == 1 else 1), m, estimate, std_error / s2**0.5)
    plain = Reference(m, system.model.df)
    if method in ("uncorrected", "asymptotic"):
        return WaldTester(shown, plain if method == "uncorrected" else Reference(m), method)
    if method == "bootstrap":
        return _Bootstrap(fit, hypothesis, options, scaled, shown.statistic, {})
    values = _call(fit, fit._core.terms, hypothesis.H, options.as_published)
    details: dict[str, Any] = dict(zip(TERM_NAMES, values, strict=True))
    terms = system.terms(m, details["xi1"], details["xi2"], options.as_published)
    details |= {"q1": terms.q1, "q2": terms.q2}
    warnings: tuple[str, ...] = ()
    if method == "auto":
        method, warnings = auto_method(system.work(m, options.draws), plain, terms.analytic())
        if method == "bootstrap":
            return _Bootstrap(fit, hypothesis, options, scaled, shown.statistic, details)
    corrected = WaldTester(scaled, corrected_law(method, terms), method, details, warnings)
    return corrected if shown is scaled else _Restated(corrected, shown.statistic)


def table_testers(fit: SurFit, options: Options) -> Callable[[int, Hypothesis], Tester]:
    """Testers of single coefficients that share their simulations."""
    batches: dict[tuple[tuple[int, ...], float], list[Any]] = {}
    names, system = fit._names, fit._system
    twin = _first_twins(fit._estimate, fit._covariance)
    distinct = [j for j in sorted(set(twin)) if fit._covariance[j, j] > 0]

    def companions(position: int) -> tuple[int, ...]:
        if not system.estimator.estimates_rho:
            return tuple(distinct)
        return tuple(j for j in distinct if names.equations[j] == names.equations[position])

    def inverted(position: int, alpha: float) -> Any:
        group = companions(position)
        if (group, alpha) not in batches:
            H = np.zeros((len(group), len(names)))
            H[range(len(group)), group] = 1.0
            arguments = (H, np.zeros(len(group)), alpha, _run(options))
            batches[group, alpha] = _call(fit, fit._core.intervals, *arguments)
        return batches[group, alpha][group.index(position)]

    def tester(position: int, hypothesis: Hypothesis) -> Tester:
        own = system_tester(fit, hypothesis, options)
        if isinstance(own, _Bootstrap):
            own.inverted = lambda alpha: inverted(twin[position], alpha)
        return own

    return tester


def _first_twins(estimate: Floats, covariance: Floats) -> list[int]:
    """For each coefficient, the first that the restrictions make equal to it."""
    firsts: dict[str, int] = {}
    twins = []
    for j, (value, variance) in enumerate(zip(estimate, covariance.diagonal(), strict=True)):
        first = firsts.setdefault(f"{value:.10g} {variance:.10g}", j)
        twins.append(first if covariance[first, j] > (1 - 1e-9) * variance else j)
    return twins


@dataclass(frozen=True)
class _Restated:
    """A test reported with the statistic of the user's own `dof`."""

    tester: Tester
    statistic: float

    def test(self, alternative: str) -> Outcome:
        return self.tester.test(alternative)._replace(statistic=self.statistic)

    def interval(self, alpha: float) -> Interval:
        return self.tester.interval(alpha)


@dataclass
class _Bootstrap:
    fit: SurFit
    hypothesis: Hypothesis
    options: Options
    wald: Wald
    shown_statistic: float
    details: dict[str, Any]
    inverted: Callable[[float], Any] | None = None
    """Stands in for a simulation of this hypothesis alone."""
    simulated: tuple[float, int, list[float]] | None = None

    def test(self, alternative: str) -> Outcome:
        fit, H, h, draws = self.fit, self.hypothesis.H, self.hypothesis.h, self.options.draws
        if self.simulated is None:
            self.simulated = _call(fit, fit._core.bootstrap, H, h, _run(self.options))
        two_sided, failed, rho = self.simulated
        pvalue = float(sided_pvalue(two_sided, self.wald.statistic, alternative))
        details = self.details | {"draws": draws, "failed": failed, "null_rho": np.array(rho)}
        warning = (
            f"The estimator failed on {failed} of {draws} bootstrap draws. They count against "
            "rejecting, so the test is conservative; sigma='rl' fails least."
        )
        warnings = (warning,) if failed else ()
        return Outcome(self.wald.name, self.shown_statistic, pvalue, "bootstrap", details, warnings)

    def interval(self, alpha: float) -> Interval:
        if self.inverted is None:
            arguments = (self.hypothesis.H, self.hypothesis.h, alpha, _run(self.options))
            found = _call(self.fit, self.fit._core.intervals, *arguments)[0]
        else:
            found = self.inverted(alpha)
        self.simulated, (below, above), at_bound = found
        estimate, std_error = self.wald.estimate, self.wald.std_error
        notes = (_AT_BOUND,) if at_bound else ()
        if math.isinf(below + above):
            notes = ("Too few bootstrap draws succeeded to bound the interval at this level",)
        return Interval(estimate - below * std_error, estimate + above * std_error, notes)


def _run(options: Options) -> Run:
    return Run(options.seed, options.draws, threads=options.threads)


def _call(fit: SurFit, function: Callable[..., _Value], *arguments: Any) -> _Value:
    try:
        return function(*arguments)
    except CoreError as error:
        raise fit._system.explained(error) from None

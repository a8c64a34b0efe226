"""Likelihood-ratio, score and Wald tests of a simultaneous system."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..._base.engine import Question
from ..._base.errors import TruesizeError, UntestableError
from ..._base.types import Details, Values
from ..._inference import (
    Cautioned,
    Hypothesis,
    Interval,
    Options,
    Outcome,
    Reference,
    Tester,
    TestPlan,
    Wald,
    hull,
    sided_pvalue,
)
from ..._inference.nonlinear import NonlinearHypothesis
from .estimate import ROBUST, Estimate, check_covariance, sandwich_warnings, saturated_row
from .model import Model, TestSpec, chi_square

if TYPE_CHECKING:
    from ..._core.engine import Verdict

_TOLERATED_FAILURES = 0.01


def chosen_statistic(
    model: Model, found: Estimate | None, hypothesis: Hypothesis, own: Mapping[str, str | bool]
) -> str:
    """The core's name for the statistic that these options ask for."""
    statistic = "wald" if isinstance(hypothesis, NonlinearHypothesis) else own["statistic"]
    cov, count = str(own.get("cov", model.cov)), len(hypothesis.h)
    if statistic != "wald":
        if cov != model.cov:
            raise TruesizeError("cov= chooses the covariance of a Wald test. Add statistic='wald'.")
        return str(statistic)
    check_covariance(model, cov, found)
    if cov in ROBUST and model.nobs <= count:
        raise UntestableError(
            f"The robust covariance of {count} restrictions is singular on {model.nobs} rows. Test "
            "fewer, or use statistic='lr'."
        )
    return cov


def require_method(method: str, statistic: str) -> None:
    if method == "analytic" and statistic != "lr":
        raise TruesizeError(
            "method='analytic' is the scaled likelihood ratio, and has no form for this "
            "statistic. Use method='bootstrap'."
        )


def shown_statistic(root: Values, restrictions: int, alternative: str) -> Values:
    """The core gives one restriction's signed root, which only a one-sided test shows."""
    return root * root if restrictions == 1 and alternative == "two-sided" else root


class SimultaneousPlan(TestPlan):
    tolerated_failures = math.inf  # `remarks` warns of them with the draws that did not converge.

    def __init__(
        self,
        model: Model,
        found: Estimate,
        hypothesis: Hypothesis,
        options: Options,
        cautions: tuple[str, ...],
    ) -> None:
        self.cautions = cautions
        self.model, self.found, self.hypothesis, self.options = model, found, hypothesis, options
        self.kind = chosen_statistic(model, found, hypothesis, options.own)
        require_method(options.method, self.kind)
        self.is_wald = self.kind not in ("lr", "lm")
        if self.is_wald and not found.converged:
            raise UntestableError(
                "The fit has not converged, so it has no Wald tests. Try other start values or "
                "random_starts=20."
            )
        self.spec = TestSpec(found.coef, (hypothesis.H, hypothesis.h), model.estimator, self.kind)
        if isinstance(hypothesis, NonlinearHypothesis):
            self.spec = self.spec._replace(restrictions=(hypothesis.steps, hypothesis.roots))
        with model.explaining():
            self.observed = model.system.observe(self.spec)
        self.auto = model.auto(not self.observed.unidentified)
        row, m = hypothesis.H[0], len(hypothesis.h)
        # Huge multipliers may overflow these, which only an interval uses.
        with np.errstate(over="ignore", invalid="ignore"):
            error, estimate = math.sqrt(max(row @ found.covariance @ row, 0.0)), row @ found.coef
        self.wald = Wald(self._checked_statistic() / m, m, float(estimate), error)

    def statistic(self, alternative: str) -> tuple[str, float]:
        name = "Wald" if self.is_wald else self.kind.upper()
        value = shown_statistic(self.observed.statistic, self.wald.restrictions, alternative)
        return "signed root " * (alternative != "two-sided") + name, float(value)

    def tester(self) -> Tester:
        return Cautioned(super().tester(), self.cautions)

    def closed_form(self, method: str) -> Tester:
        return _ChiSquare(self, method)

    def centre(self) -> tuple[float, float]:
        if not self.found.converged:
            raise UntestableError("The fit has not converged, so it has no intervals.")
        return self.wald.estimate, self.wald.std_error

    def resample(self, question: Question) -> Verdict:
        text = self.hypothesis.text
        if not self.observed.null_holds:
            raise UntestableError(
                f"No fit under {text!r:.200} was found to draw samples from. Write the hypothesis "
                "another way, or use method='asymptotic'."
            )
        centre = (0.0, 1.0) if question.alpha is None else self.centre()
        with self.model.explaining():
            verdict = self.model.system.bootstrap(self.spec, self.observed, centre, question)[0]
        if question.run.count and verdict.failed > max(verdict.draws / 2, 9):
            raise UntestableError(
                f"{text!r:.200} has no bootstrap: the system fitted under it is degenerate, and "
                f"gave no statistic in {verdict.failed:,} of {verdict.draws:,} draws. Check that "
                "the equations can be solved under it, or use method='asymptotic'."
            )
        return verdict

    def remarks(self, verdict: Verdict) -> tuple[Details, tuple[str, ...]]:
        failed, unsolved = verdict.unconverged + verdict.unsolved, verdict.unsolved
        details = self.details() | {"failed": failed, "unsolved": unsolved}
        details["pvalue_if_unsolved_accept"] = verdict.pvalue - unsolved / (verdict.draws + 1)
        warning = (
            f"More than {_TOLERATED_FAILURES:.0%} of the bootstrap's draws had no solution or did "
            "not converge. They are kept, and count against rejecting where their statistic is "
            "undefined; details['failed'] of a test has their number."
        )
        return details, self.worries() + (warning,) * (failed > _TOLERATED_FAILURES * verdict.draws)

    def _checked_statistic(self) -> float:
        value = self.observed.statistic
        row = saturated_row(self.model, self.found) if self.kind == "sandwich" else None
        # Rounding can leave a singular sandwich with a tiny pivot in place of zero.
        is_singular = row and value > 1e8 and len(self.hypothesis.h) > 1
        if self.kind == "lm" and self.observed.unidentified:
            raise UntestableError(
                f"Under {self.hypothesis.text!r:.200} the system is not identified, so it has no "
                "score test. Use statistic='lr'."
            )
        if math.isfinite(value) and not is_singular:
            return value
        cause = (
            f"the covariance of its restrictions is singular{f' ({row})' * bool(row)}. Test fewer "
            "restrictions, or use statistic='lr'"
            if self.is_wald
            else "the system cannot be fitted under it, because its equations are then undefined "
            "or do not determine the endogenous variables"
        )
        raise UntestableError(f"{self.hypothesis.text!r:.200} cannot be tested: {cause}.")

    def details(self) -> Details:
        model = self.model
        details: Details = {
            "restricted_coef": self.observed.null_coef,
            "converged": self.observed.converged,
        }
        if model.estimator == "fiml":
            shift = model.structure.log_jacobian(model.data)
            details["restricted_loglik"] = self.observed.null_loglik + shift
            details |= {"cov": self.kind} if self.is_wald else {}
        return details

    def worries(self) -> tuple[str, ...]:
        worries = []
        if not self.observed.converged:
            worries.append(
                f"A fit for the test of {self.hypothesis.text!r:.200} did not converge; the "
                "highest likelihood reached is used."
            )
        if self.model.estimator == "fiml" and self.observed.loglik > self.found.loglik + 1e-4:
            worries.append(
                "A test found a higher maximum than the fit's, and uses it. Refit with "
                "random_starts=50."
            )
        return tuple(worries)

    def chi_square_worries(self, method: str) -> tuple[str, ...]:
        if self.observed.unidentified and method != "uncorrected":
            return (
                f"Under {self.hypothesis.text!r:.200} the system is not identified, so chi-square "
                "does not apply. Use the default bootstrap.",
            )
        if self.kind not in ROBUST:
            return ()
        joint = (
            "A joint robust Wald test referred to chi-square rejects far too often: 88% of the "
            "time at a nominal 5% in Klein's model. Use the default bootstrap."
        )
        return (joint,) * (len(self.hypothesis.h) > 1) + sandwich_warnings(
            self.model, self.kind, self.found
        )


@dataclass(frozen=True)
class _ChiSquare:
    plan: SimultaneousPlan
    method: str

    @property
    def _law(self) -> Reference:
        model = self.plan.model
        return chi_square(self.method, self.plan.wald.restrictions, model.structure, model.nobs)

    def test(self, alternative: str) -> Outcome:
        plan, law, statistic = self.plan, self._law, self.plan.wald.statistic
        pvalue = float(sided_pvalue(law.pvalue(abs(statistic)), statistic, alternative))
        scaled = plan.statistic("two-sided")[1] / law.scale
        details = plan.details() | {"law": f"chi-square({law.restrictions})", "scaled": scaled}
        warnings = plan.worries() + plan.chi_square_worries(self.method)
        return Outcome(*plan.statistic(alternative), pvalue, self.method, details, warnings)

    def interval(self, alpha: float) -> Interval:
        plan, critical = self.plan, float(self._law.critical(alpha))
        estimate, error = plan.centre()
        if plan.is_wald and plan.kind == plan.model.cov:
            return Interval(estimate - critical * error, estimate + critical * error)
        found = plan.model.system.hull(plan.spec, plan.observed, (estimate, error), critical)
        return hull(found.low, found.high)

"""Likelihood-ratio, score and Wald tests, their bootstrap, and the intervals that invert them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._base.engine import NORMAL, Errors, Run
from ..._base.errors import CoreError, TruesizeError, UntestableError
from ..._base.types import Array, Floats
from ..._core import engine
from ..._inference import (
    Hypothesis,
    Interval,
    Options,
    Outcome,
    Reference,
    accepted_hull,
    auto_method,
    sided_pvalue,
)
from ..._inference.auto import WORK_LIMIT
from ..._inference.nonlinear import NonlinearHypothesis
from .critical import CriticalCurve
from .estimate import ROBUST, check_covariance, sandwich_warnings, saturated_row

if TYPE_CHECKING:
    from .fit import SimultaneousFit

SIDES = {"two-sided": 0.0, "greater": 1.0, "less": -1.0}
_BATCH = 2**16
_KEPT_NORMALS = 4_000_000
_TOLERATED_FAILURES = 0.01
_CONFIRMED = 5e-3
_FURTHEST = 1e3
"""Beyond this many standard errors a test no longer changes, and only loses digits."""


@dataclass(frozen=True, eq=False)
class TestSpec:
    """A test as the core reads it."""

    __test__ = False

    reference: Floats
    """An estimate or the truth, around which the core works."""
    restrictions: tuple[Any, Any]
    """(H, h), or the steps of a nonlinear hypothesis and those that are zero."""
    estimator: str
    statistics: tuple[str, ...]
    """Each is `lr`, `lm`, or the covariance of a Wald statistic."""
    side: float = 0.0


def bartlett_law(restrictions: int, periods: int, equations: int, coefficients: int) -> Reference:
    """Scales LR by Bartlett's constant for multivariate regression, used as a rule of thumb."""
    lost = coefficients / equations + (equations + 1 - restrictions / equations) / 2
    return Reference(restrictions, scale=periods / max(periods - lost, 1.0))


def chosen_statistic(fit: SimultaneousFit, hypothesis: Hypothesis, own: dict[str, Any]) -> str:
    """The core's name for the statistic that these options ask for."""
    statistic = "wald" if isinstance(hypothesis, NonlinearHypothesis) else own["statistic"]
    cov, count = own.get("cov", fit._cov), len(hypothesis.h)
    if statistic != "wald":
        if cov != fit._cov:
            raise TruesizeError("cov= chooses the covariance of a Wald test. Add statistic='wald'.")
        return str(statistic)
    check_covariance(fit, cov, fit._result)
    if cov in ROBUST and fit.nobs <= count:
        raise UntestableError(
            f"The robust covariance of {count} restrictions is singular on {fit.nobs} rows. Test "
            "fewer, or use statistic='lr'."
        )
    return str(cov)


def chosen_method(
    fit: SimultaneousFit, method: str, statistic: str, law: Reference, required: bool, work: float
) -> tuple[str, tuple[str, ...]]:
    """`work` is that of one bootstrap. `auto` allows for one per coefficient, as in a table.

    The bootstrap is `required` where chi-square fails however long the sample.
    """
    if method == "analytic" and statistic != "lr":
        raise TruesizeError(
            "method='analytic' is the scaled likelihood ratio, and has no form for this "
            "statistic. Use method='bootstrap'."
        )
    if method != "auto":
        return method, ()
    work *= fit._structure.coefficients
    if required:
        return "bootstrap", ()
    if statistic == "lr":
        return auto_method(work, Reference(law.restrictions), law)
    if work <= WORK_LIMIT:
        return "bootstrap", ()
    return "asymptotic", (
        f"The bootstrap would take more than {WORK_LIMIT:.0e} operations, so chi-square stands "
        "in. It may reject too often; pass method='bootstrap' to run the bootstrap anyway.",
    )


class SimultaneousTester:
    def __init__(self, fit: SimultaneousFit, hypothesis: Hypothesis, options: Options) -> None:
        self.fit, self.hypothesis, self.options = fit, hypothesis, options
        own, count = dict(options.extra), len(hypothesis.h)
        self.statistic = chosen_statistic(fit, hypothesis, own)
        self.signs = own["resample"] == "signs"
        self.is_wald = self.statistic not in ("lr", "lm")
        if self.is_wald and not fit.converged:
            raise UntestableError(
                "The fit has not converged, so it has no Wald tests. Try other start values or "
                "random_starts=20."
            )
        restrictions: tuple[Any, Any] = (hypothesis.H, hypothesis.h)
        if isinstance(hypothesis, NonlinearHypothesis):
            restrictions = (hypothesis.steps, hypothesis.roots)
        self.spec = TestSpec(fit._estimate, restrictions, fit._estimator, (self.statistic,))
        with fit._explaining():
            self.observed = fit._system.observe(self.spec)
        structure = fit._structure
        scaled = bartlett_law(count, fit.nobs, len(structure.errors), structure.coefficients)
        work = self.observed["cost"] * min(options.draws, fit._default_draws)
        required = self.signs or self.observed["unidentified"] > 0
        self.method, self.warnings = chosen_method(
            fit, options.method, self.statistic, scaled, required, work
        )
        self.law = scaled if self.method == "analytic" else Reference(count)
        self._own_draws: Floats | None = None

    def test(self, alternative: str) -> Outcome:
        value, count, side = self._value(), len(self.hypothesis.h), SIDES[alternative]
        name = "Wald" if self.is_wald else self.statistic.upper()
        details, warnings = self._details(), self.warnings + self._worries()
        spec = replace(self.spec, side=side)
        score = self.fit._system.observe(spec)["statistics"][0] if side else value
        if self.method == "bootstrap":
            pvalue, figures, failures = self._bootstrap(spec, score)
            details, warnings = details | figures, warnings + failures
        else:
            two_sided = self.law.pvalue(math.sqrt(value) if count == 1 else value / count)
            pvalue = float(sided_pvalue(two_sided, score * side, alternative))
            details |= {"law": f"chi-square({count})", "scaled": value / self.law.scale}
            warnings += self._chi_square_worries()
        if side:
            name, value = f"signed root {name}", score * side
        return Outcome(name, value, pvalue, self.method, details, warnings)

    def interval(self, alpha: float) -> Interval:
        fit, row = self.fit, self.hypothesis.H[0]
        if not fit.converged:
            raise UntestableError("The fit has not converged, so it has no intervals.")
        estimate, error = float(row @ fit._estimate), math.sqrt(row @ fit._covariance @ row)
        if self.is_wald and self.method != "bootstrap" and self.statistic == fit._cov:
            reach = float(self.law.critical(alpha)) * error
            return Interval(estimate - reach, estimate + reach)
        tested = float(self.hypothesis.h[0])
        reach = max(_FURTHEST * error, abs(tested - estimate))
        curve = CriticalCurve(estimate, error, alpha, self.options.draws, steady=not self.is_wald)

        @cache
        def margin_within_reach(value: float) -> float:
            spec = replace(self.spec, restrictions=(self.hypothesis.H, np.array([value])))
            try:
                observed = self.observed if value == tested else fit._system.observe(spec)
                root = math.sqrt(observed["statistics"][0])
                if math.isnan(root):
                    return -1.0
                if self.method != "bootstrap":
                    return float(self.law.critical(alpha)) - root
                return curve.at(value, root, partial(self._statistics, spec, observed)) - root
            except CoreError:
                # The equations are undefined at this value.
                return -1.0

        def margin(value: float) -> float:
            if value != tested:
                value = min(max(value, estimate - reach), estimate + reach)
            return margin_within_reach(value)

        hull = accepted_hull(lambda v: margin(v) >= 0, estimate, error, tested, margin=margin)
        if curve.steady and self.method == "bootstrap":
            # An end that its own bootstrap does not confirm shows that the shortcuts were unsafe.
            curve.steady = False
            margin_within_reach.cache_clear()
            if any(math.isfinite(end) and abs(margin(end)) > _CONFIRMED for end in hull[:2]):
                return accepted_hull(
                    lambda v: margin(v) >= 0, estimate, error, tested, margin=margin
                )
        return hull

    def _statistics(self, spec: TestSpec, observed: dict[str, Any], chosen: Array | None) -> Floats:
        """The bootstrap's statistics: those of the `chosen` draws if that is cheaper, else all."""
        fit, coef = self.fit, observed["null_coef"]
        if observed is self.observed and self._own_draws is not None:
            return self._own_draws
        size = self.options.draws * fit._residuals.size
        if chosen is None or self.signs or size > _KEPT_NORMALS:
            return np.concatenate([rows[:, 0] for rows in self._draws(spec, observed)])
        residuals = fit._system.residuals(coef)
        truth = (coef, residuals @ residuals.T / fit.nobs, Errors(given=self._normals[chosen]))
        run = Run(0, len(chosen), threads=self.options.threads)
        return fit._system.study(spec, truth, None, run)[:, 0]

    @cached_property
    def _normals(self) -> Floats:
        run = Run(self.options.seed, self.options.draws, threads=self.options.threads)
        return engine.draw_errors(NORMAL, len(self.fit._structure.errors), self.fit.nobs, run)

    def _draws(self, spec: TestSpec, observed: dict[str, Any]) -> Iterator[Floats]:
        """Batches of rows: the statistic, 1 if a fit did not converge, 1 if nothing solved."""
        options = self.options
        for first in range(0, options.draws, _BATCH):
            run = Run(options.seed, min(_BATCH, options.draws - first), first, options.threads)
            yield self.fit._system.bootstrap(spec, observed["null_coef"], self.signs, run)

    def _bootstrap(
        self, spec: TestSpec, score: float
    ) -> tuple[float, dict[str, Any], tuple[str, ...]]:
        if not self.observed["null_holds"]:
            raise UntestableError(
                f"No fit under {self.hypothesis.text!r:.200} was found to draw samples from. Write "
                "the hypothesis another way, or use method='asymptotic'."
            )
        reached = failed = unsolved = lost = 0
        with self.fit._explaining():
            for rows in self._draws(spec, self.observed):
                undefined = np.isnan(rows[:, 0])
                reached += int((undefined | (rows[:, 0] >= score)).sum())
                failed += int((undefined | (rows[:, 1] > 0)).sum())
                lost += int(undefined.sum())
                unsolved += int(rows[:, 2].sum())
                if len(rows) == self.options.draws and not spec.side:
                    self._own_draws = rows[:, 0]
        draws = self.options.draws
        if lost > max(draws / 2, 9):
            raise UntestableError(
                f"{self.hypothesis.text!r:.200} has no bootstrap: the system fitted under it is "
                f"degenerate, and gave no statistic in {lost:,} of {draws:,} draws. Check that the "
                "equations can be solved under it, or use method='asymptotic'."
            )
        details: dict[str, Any] = {"draws": draws, "failed": failed, "unsolved": unsolved}
        details["pvalue_if_unsolved_accept"] = (1 + reached - unsolved) / (draws + 1)
        warning = (
            f"More than {_TOLERATED_FAILURES:.0%} of the bootstrap's draws had no solution or did "
            "not converge. They are kept, and count against rejecting where their statistic is "
            "undefined; details['failed'] of a test has their number."
        )
        return (
            (1 + reached) / (draws + 1),
            details,
            (warning,) * (failed > _TOLERATED_FAILURES * draws),
        )

    def _value(self) -> float:
        value = float(self.observed["statistics"][0])
        row = saturated_row(self.fit, self.fit._result) if self.statistic == "sandwich" else None
        # Rounding can leave a singular sandwich with a tiny pivot in place of zero.
        is_singular = row and value > 1e8 and len(self.hypothesis.h) > 1
        if self.statistic == "lm" and self.observed["unidentified"]:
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

    def _details(self) -> dict[str, Any]:
        fit = self.fit
        details = {
            "restricted_coef": self.observed["null_coef"],
            "converged": self.observed["converged"],
        }
        if fit._estimator == "fiml":
            shift = fit._structure.log_jacobian(fit._data)
            details["restricted_loglik"] = self.observed["null_loglik"] + shift
            details |= {"cov": self.statistic} if self.is_wald else {}
        return details

    def _worries(self) -> tuple[str, ...]:
        worries = []
        if not self.observed["converged"]:
            worries.append(
                f"A fit for the test of {self.hypothesis.text!r:.200} did not converge; the "
                "highest likelihood reached is used."
            )
        if (
            self.fit._estimator == "fiml"
            and self.observed["loglik"] > self.fit._fitted.loglik + 1e-4
        ):
            worries.append(
                "A test found a higher maximum than the fit's, and uses it. Refit with "
                "random_starts=50."
            )
        return tuple(worries)

    def _chi_square_worries(self) -> tuple[str, ...]:
        if self.observed["unidentified"] and self.method != "uncorrected":
            return (
                f"Under {self.hypothesis.text!r:.200} the system is not identified, so chi-square "
                "does not apply. Use the default bootstrap.",
            )
        if self.statistic not in ROBUST:
            return ()
        joint = (
            "A joint robust Wald test referred to chi-square rejects far too often: 88% of the "
            "time at a nominal 5% in Klein's model. Use the default bootstrap."
        )
        return (joint,) * (len(self.hypothesis.h) > 1) + sandwich_warnings(self.fit, self.statistic)

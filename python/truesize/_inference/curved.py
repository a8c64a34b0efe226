"""The test of a nonlinear hypothesis, by any model's test of a linear one.

The usual delta method linearises at the estimate, and so depends on how the hypothesis is written.
The other methods test the plane that touches the hypothesis where it is nearest to the estimate.
For a ratio that is Fieller's test. Where the surface curves so that samples from it lie further off
than from a plane, the plane is drawn in by that factor.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from .._base.engine import Question
from .._base.errors import InternalError, UntestableError
from .._base.types import Details, Floats
from .fractions import Algebra, Functions
from .hypothesis import Hypothesis
from .nonlinear import ImpossibleError, LinearReader, NonlinearHypothesis
from .plan import TestPlan
from .tester import Cautioned, Interval, Options, Outcome, Tester, Wald

if TYPE_CHECKING:
    from .._core.engine import Verdict

USUAL = ("uncorrected", "asymptotic")
_DEPENDENT = 1e-6


@dataclass(frozen=True)
class LinearTests:
    """What a fit lends to the tests of its nonlinear functions."""

    estimate: Floats
    covariance: Floats
    read: LinearReader
    plan: Callable[[Hypothesis, Options], TestPlan]
    options: Options
    cautions: tuple[str, ...] = ()
    """What the model warns of, for a function that is not linear."""

    def root(self, functions: Functions, text: str) -> Floats:
        """L, with L L' the covariance of the coefficients used, and no more columns than rank."""
        covariance = functions.covariance(self.covariance)
        if not np.isfinite(covariance).all():
            raise UntestableError(
                f"{text!r:.200} uses a coefficient without a standard error. The summary says why."
            )
        sd = np.sqrt(covariance.diagonal().clip(0))
        units = np.where(sd > 0, sd, 1.0)
        values, vectors = np.linalg.eigh(covariance / units / units[:, None])
        kept = values > _DEPENDENT**2
        return sd[:, None] * vectors[:, kept] * np.sqrt(values[kept])


def by_wald(options: Options) -> Options:
    """For a model that has a choice of statistics."""
    own = tuple((name, "wald" if name == "statistic" else value) for name, value in options.extra)
    return options._replace(extra=own)


class CurvedPlan(TestPlan):
    def __init__(self, linear: LinearTests, hypothesis: NonlinearHypothesis) -> None:
        self.linear, self.text, self.options = linear, hypothesis.text, linear.options
        self.written = Functions(hypothesis.steps, hypothesis.roots, len(linear.estimate))
        self.root = linear.root(self.written, self.text)
        self.algebra = Algebra(hypothesis.steps, linear.estimate)
        self.cleared = [self.algebra.fraction(root, self.text)[0] for root in hypothesis.roots]

    def tester(self) -> Tester:
        if self.options.method in USUAL:
            return self.closed_form(self.options.method)
        plane, details = self._touching()
        plan = self.linear.plan(plane, self.options)
        plan.progress = self.progress
        return Cautioned(_Restated(plan.tester(), self._delta(), details), self.linear.cautions)

    def closed_form(self, method: str) -> Tester:
        """The usual delta method."""
        estimate = self.linear.estimate
        gaps, slopes = self.written.at(estimate)
        kept = self._independent(slopes)
        plane = self._plane(slopes[kept], slopes[kept] @ estimate - gaps[kept])
        return self.linear.plan(plane, by_wald(self.options._replace(method=method))).closed_form(
            method
        )

    def resample(self, question: Question) -> Verdict:
        raise InternalError("the plane's own plan draws")

    def restrictions(self) -> int:
        return self._delta().restrictions

    def _delta(self) -> Wald:
        gaps, slopes = self.written.at(self.linear.estimate)
        kept = self._independent(slopes)
        spread = slopes[kept][:, self.written.used] @ self.root
        units = np.linalg.norm(spread, axis=1)
        ratios = gaps[kept] / units
        shift = np.linalg.lstsq(spread / units[:, None], ratios, rcond=None)[0]
        return Wald(float(ratios[0] if len(kept) == 1 else shift @ shift / len(kept)), len(kept))

    def _independent(self, slopes: Floats) -> list[int]:
        """The restrictions that vary apart from the earlier ones, near the estimate."""
        slopes, kept = slopes[:, self.written.used], list[int]()
        sizes = np.abs(slopes) @ np.linalg.norm(self.root, axis=1)
        spread = slopes @ self.root / np.where(sizes > 0, sizes, 1.0)[:, None]
        for i in range(len(spread) if spread.size else 0):
            if np.linalg.matrix_rank(spread[[*kept, i]], 1e-3 * _DEPENDENT) > len(kept):
                kept.append(i)
        if not kept:
            raise UntestableError(
                f"{self.text!r:.200} does not vary with the estimates, so it cannot be tested. If "
                "restrictions imposed on the fit settle it, fit the model without them."
            )
        return kept

    def _touching(self) -> tuple[Hypothesis, Details]:
        estimate, steps = self.linear.estimate, self.algebra.steps
        kept = self._independent(self.written.at(estimate)[1])
        surface = Functions(steps, [self.cleared[i] for i in kept], len(estimate))
        found = surface.core.nearest(estimate[surface.used], self.root, self.options.seed)
        if found is None:
            raise ImpossibleError(self.text)
        used, covariance = surface.used, self.linear.covariance
        units = np.where(covariance.diagonal()[used] > 0, np.linalg.norm(self.root, axis=1), 1.0)
        inverse = np.linalg.pinv(self.root / units[:, None]) / units
        direction = inverse.T @ (inverse @ (found.coef - estimate[used]))
        point = estimate + np.nan_to_num(covariance[:, used]) @ direction
        point[used] = found.coef
        gaps, slopes = Functions(steps, self.cleared, len(estimate)).at(point)
        spreads = np.linalg.norm(slopes[:, used] @ self.root, axis=1)
        if (np.delete(np.abs(gaps) - 1e-5 * spreads, kept) > 0).any():
            raise ImpossibleError(self.text)
        H = slopes[kept] / np.where(spreads > 0, spreads, 1.0)[kept, None]
        if len(H) == 1 and not abs(H[0] @ (estimate - point)) >= 0.99 * found.distance - 1e-6:
            # At a corner, as where a sum of squares is zero, the plane faces the estimate.
            H[0, used] = direction / math.copysign(found.distance, -self._delta().statistic)
        stretch = found.stretch if 1 < found.stretch < math.inf else 1.0
        plane = self._plane(H, H @ (estimate + (point - estimate) / stretch))
        return plane, {"restricted_coef": point, "distance": found.distance, "stretch": stretch}

    def _plane(self, H: Floats, h: Floats) -> Hypothesis:
        if not H.any():
            raise UntestableError(
                f"{self.text!r:.200} has no slope where it holds. Write it without a power."
            )
        return replace(self.linear.read((H, h)), text=self.text)


@dataclass(frozen=True)
class _Restated:
    """The plane's test, showing the delta method's statistic."""

    plane: Tester
    delta: Wald
    details: Details

    def test(self, alternative: str) -> Outcome:
        found = self.plane.test(alternative)
        details = found.details | self.details | {"plane_statistic": found.statistic}
        name, statistic = self.delta.name, self.delta.statistic
        return found._replace(statistic_name=name, statistic=statistic, details=details)

    def interval(self, alpha: float) -> Interval:
        raise InternalError("a function's interval tests a plane for each value")

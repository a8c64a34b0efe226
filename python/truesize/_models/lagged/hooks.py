"""What a model supplies so that its lags can be regenerated."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

from ..._inference import Hypothesis, Options, TestPlan
from ..._input.data import Sample
from ..._results.fit import Fit
from .model import explaining

if TYPE_CHECKING:
    from ..._core import lagged as core


class Recursive(Fit):
    _is_ranked_as_shown = True
    """Whether the core's statistic is the fit's own."""

    def _recursion(self) -> core.Model:
        raise NotImplementedError

    def _refitted(self, sample: Sample) -> Recursive:
        """To other responses and lags."""
        raise NotImplementedError

    @cached_property
    def _lagged(self) -> core.Model:
        with explaining(self._sample):
            return self._recursion()

    def _fixed_plan(self, hypothesis: Hypothesis, options: Options) -> TestPlan:
        """The model's own, which takes the lags as fixed."""
        return super()._plan(hypothesis, options)

"""What a model supplies so that its lags can be regenerated."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ... import _storage
from ..._base import checks
from ..._base.errors import TruesizeError
from ..._base.types import Floats
from ..._inference import Hypothesis, Options, TestPlan
from ..._input.data import Sample
from ..._results.fit import Fit
from ..._study import Request, Sampler
from .model import explaining

if TYPE_CHECKING:
    from ..._core import lagged as core


@_storage.storable("true errors")
@dataclass(frozen=True, eq=False)
class TrueErrors:
    """The fields of an `ErrorProcess` that do not change within a study."""

    sigma: Floats | None = None
    root: Floats | None = None
    rho: tuple[float, ...] = ()
    scales: Floats | None = None

    @classmethod
    def checked(cls, variances: object, rho: object, rows: int, root: Floats | None) -> TrueErrors:
        """From a study's `truth`. `root` is of the units' correlations."""
        given, serial = (
            checks.numbers("variances", variances, (rows,)),
            checks.numbers("rho", rho, ()),
        )
        if given.min() < 0 or not -1 < serial < 1:
            raise TruesizeError("variances cannot be negative, and rho must lie between -1 and 1.")
        return cls(None, root, (float(serial),), np.sqrt(given * (1 - serial**2)))


class Recursive(Fit):
    _is_ranked_as_shown = True
    """Whether the core's statistic is the fit's own."""

    def _recursion(self) -> core.Model:
        raise NotImplementedError

    def _true_errors(self, hypothesis: Hypothesis, request: Request) -> TrueErrors:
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

    def _fixed_sampler(self, hypothesis: Hypothesis, request: Request) -> Sampler:
        return super()._sampler(hypothesis, request)

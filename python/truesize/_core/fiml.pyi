from collections.abc import Sequence
from typing import final, type_check_only

from .._base.engine import ErrorProcess, Question, Resampling, Run
from .._base.types import Array, Floats
from .engine import Nested, Verdict

__all__ = ["Functions", "System"]

@final
class System:
    def __new__(
        cls,
        steps: Sequence[tuple[str, float, float]],
        roots: tuple[Sequence[int], Sequence[int]],
        coefficients: int,
        path: Floats,
        exogenous: Floats,
        lags: Sequence[tuple[int, Array]],
    ) -> System: ...
    def is_linear(self) -> bool: ...
    def residuals(self, coef: Floats) -> Floats: ...
    def fit(self, method: str, cov: str, start: str, values: Floats | None, run: Run) -> Fit: ...
    def derivatives(self, coef: Floats) -> object: ...
    def solve(self, coef: Floats, errors: Floats, dynamic: bool) -> Floats: ...
    def observe(self, test: object) -> Observed: ...
    def bootstrap(
        self, test: object, observed: Observed, centre: tuple[float, float], question: Question
    ) -> list[Verdict]: ...
    def hull(
        self, test: object, observed: Observed, centre: tuple[float, float], critical: float
    ) -> Hull: ...
    def study(
        self, test: object, coef: Floats, truth: ErrorProcess, nested: Resampling | None, run: Run
    ) -> Samples: ...
    def overidentification(
        self, coef: Floats, statistic: float, question: Question
    ) -> list[Verdict]: ...
    def estimates(self, coef: Floats, truth: ErrorProcess, run: Run) -> object: ...

@type_check_only
class Fit:
    """The fields of `Estimate`."""

    jacobian_changes_sign: bool

@type_check_only
class Observed:
    statistic: float
    loglik: float
    null_loglik: float
    cost: float
    converged: bool
    null_holds: bool
    unidentified: int
    null_coef: Floats

@type_check_only
class Hull:
    low: float
    high: float

@type_check_only
class Samples(Nested):
    unconverged: Floats
    unsolved: Floats

@final
class Functions:
    def __new__(
        cls, steps: Sequence[tuple[str, float, float]], roots: Sequence[int], coefficients: int
    ) -> Functions: ...
    def at(self, coef: Floats) -> Floats: ...
    def nearest(self, estimate: Floats, root: Floats, seed: int) -> Nearest | None: ...

@type_check_only
class Nearest:
    coef: Floats
    distance: float
    stretch: float

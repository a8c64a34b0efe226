from collections.abc import Sequence
from typing import final, type_check_only

from .._base.engine import Run
from .._base.types import Floats
from .cluster import Fit, Sandwich, Support

__all__ = ["Instruments", "Problem", "Reduced"]

@final
class Instruments:
    def __new__(cls, sandwich: Sandwich, controls: int) -> Instruments: ...
    def support(self) -> Support: ...
    def cost(self) -> float: ...
    def reduce(self, y: Floats, x: Floats) -> Reduced: ...
    def split(self, x: Floats) -> tuple[Floats, Floats]: ...
    def study(
        self,
        hypothesis: tuple[Floats, Floats],
        truth: tuple[object, Floats, Floats],
        estimator: str,
        methods: Sequence[str],
        run: Run,
    ) -> Floats:
        """A row of usual statistics, and a row of p-values for each method."""

@final
class Reduced:
    def estimate(self, estimator: str) -> Estimate: ...
    def strengths(self) -> list[Strength]: ...
    def problem(self, matrix: Floats) -> Problem: ...

@final
class Problem:
    def facts(self) -> Facts: ...
    def test(self, values: Floats, method: str) -> Tested: ...
    def confidence_set(self, alpha: float, method: str) -> list[list[float]]: ...

@type_check_only
class Estimate:
    kappa: float
    sandwich: Sandwich
    fit: Fit

@type_check_only
class Strength:
    f: float
    pvalue: float
    effective_f: float
    effective_df: float
    conditional_f: float
    partial_r_squared: float

@type_check_only
class Facts:
    m: int
    df: float
    own_df: float | None
    instruments: int
    support: Support

@type_check_only
class Tested:
    statistic: float
    pvalue: float
    anderson_rubin: float
    score: float
    overidentification: float
    strength: float

from collections.abc import Sequence
from typing import final

from .._base.engine import Errors, Run
from .._base.types import Floats

__all__ = ["KNOTS", "RHO_BOUND", "Model", "Test"]

KNOTS: int
RHO_BOUND: float

@final
class Model:
    def __new__(
        cls,
        x: Floats,
        lengths: Sequence[int],
        periods: Sequence[int],
        rho: Sequence[float] | None,
        by_unit: bool,
    ) -> Model: ...
    def fit(self, y: Floats) -> tuple[Floats, Floats, list[float], list[float], Floats]: ...
    def cost(self, restrictions: int) -> float: ...
    def study(
        self,
        matrix: Floats,
        effect: Sequence[float],
        truth: tuple[Floats, Sequence[float], Errors],
        draws: int,
        run: Run,
    ) -> Floats: ...

@final
class Test:
    def __new__(cls, model: Model, y: Floats, matrix: Floats) -> Test: ...
    def statistic(self, h: Sequence[float]) -> float: ...
    def null_law(self, h: Sequence[float], run: Run) -> tuple[int, float]: ...
    def simulate(self, law: int, run: Run) -> Floats: ...

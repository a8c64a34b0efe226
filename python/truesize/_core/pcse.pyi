from collections.abc import Sequence
from typing import final

from .._base.engine import ErrorProcess, Question, Resampling, Run
from .._base.types import Array, Floats
from .engine import Nested, Verdict

__all__ = ["RHO_BOUND", "Model"]

RHO_BOUND: float

@final
class Model:
    def __new__(
        cls,
        x: Floats,
        lengths: list[int],
        periods: Array,
        rho: Sequence[float] | None,
        by_unit: bool,
        effects: tuple[Sequence[Array], Floats],
    ) -> Model: ...
    def fit(self, y: Floats) -> object:
        """The fields of `Estimates`."""
    def residuals(self, y: Floats) -> Floats: ...
    def absorbed_rank(self) -> int: ...
    def cost(self, restrictions: int) -> float: ...
    def mean_rho(self, rho: Floats) -> float: ...
    def visible_share(self, matrix: Floats) -> float: ...
    def statistic(self, y: Floats, matrix: Floats, values: Floats) -> float: ...
    def bootstrap(
        self, y: Floats, matrix: Floats, values: Floats, question: Question
    ) -> list[Verdict]: ...
    def study(
        self,
        tested: tuple[Floats, Floats],
        truth: ErrorProcess,
        nested: Resampling | None,
        run: Run,
    ) -> Nested: ...

from collections.abc import Sequence
from typing import TypeAlias, final, type_check_only

from .._base.engine import ErrorProcess, Question, Resampling, Run
from .._base.types import Array, Floats
from .engine import Nested, Verdict

__all__ = ["Model"]

_Truth: TypeAlias = tuple[Sequence[float], Floats, ErrorProcess]

@type_check_only
class NullFit:
    gamma: list[float]
    residuals: Floats
    roots: Floats
    is_explosive: bool

@final
class Model:
    @staticmethod
    def least_squares(
        rows: object, effects: list[Array], cov: str, clusters: Array | None, by_period: bool
    ) -> Model: ...
    @staticmethod
    def system(
        rows: object, restrictions: tuple[Floats, Floats] | None, estimator: object
    ) -> Model: ...
    def cost(self, restrictions: int) -> float: ...
    def null_fit(self, matrix: Floats, values: Floats) -> NullFit: ...
    def bootstrap(self, matrix: Floats, values: Floats, question: Question) -> list[Verdict]: ...
    def median_unbiased(self, row: Floats, run: Run) -> float: ...
    def samples(self, truth: _Truth, run: Run) -> Floats: ...
    def study(
        self, tested: tuple[Floats, Floats], truth: _Truth, nested: Resampling | None, run: Run
    ) -> Nested: ...

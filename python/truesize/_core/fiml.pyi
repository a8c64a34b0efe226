from collections.abc import Sequence
from typing import Any, TypeAlias, final

from .._base.engine import Errors, Run
from .._base.types import Array, Floats
from .._models.simultaneous.testing import TestSpec

__all__ = ["System"]

_Truth: TypeAlias = tuple[Floats, Floats, Errors]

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
    def fit(
        self, method: str, cov: str, start: str, values: Floats | None, run: Run
    ) -> dict[str, Any]: ...
    def derivatives(self, coef: Floats) -> tuple[float, list[float], Floats]: ...
    def solve(self, coef: Floats, errors: Floats, dynamic: bool) -> Floats: ...
    def observe(self, test: TestSpec) -> dict[str, Any]: ...
    def bootstrap(self, test: TestSpec, coef: Floats, signs: bool, run: Run) -> Floats: ...
    def study(
        self, test: TestSpec, truth: _Truth, nested: tuple[bool, int] | None, run: Run
    ) -> Floats: ...
    def estimates(self, truth: _Truth, run: Run) -> Floats: ...

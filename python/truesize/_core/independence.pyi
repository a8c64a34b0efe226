from collections.abc import Sequence
from typing import final, type_check_only

from .._base.engine import ErrorProcess, Errors, Run
from .._base.types import Floats

__all__ = ["MAX_STEPS", "NAMES", "RHO_BOUND", "Design"]

_Wanted = tuple[bool, int, bool, bool, bool]
NAMES: list[str]
MAX_STEPS: int
RHO_BOUND: float

@final
class Design:
    def __new__(
        cls, regressors: Sequence[Floats], rho: Sequence[float] | None, run: Run
    ) -> Design: ...
    def joint_rank(self) -> int: ...
    def common_rank(self) -> int: ...
    def defined(self) -> list[bool]: ...
    def cost(self, wanted: _Wanted, errors: Errors) -> float: ...
    def observe(self, responses: Floats, wanted: _Wanted) -> Observed: ...
    def count(
        self,
        statistics: Sequence[float],
        rho: Sequence[float],
        wanted: _Wanted,
        errors: Errors,
        run: Run,
    ) -> Counts: ...
    def study(
        self,
        truth: ErrorProcess,
        wanted: _Wanted,
        test: tuple[_Wanted, Errors, int],
        run: Run,
    ) -> Floats: ...

@type_check_only
class Observed:
    statistics: list[float]
    rho: list[float]
    correlation: Floats

@type_check_only
class Counts:
    greater: list[int]
    equal: list[int]
    failed: list[int]

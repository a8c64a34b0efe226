from collections.abc import Sequence
from typing import final

from .._base.engine import Errors, Run
from .._base.types import Floats
from .._models.independence.design import Wanted

__all__ = ["MAX_STEPS", "NAMES", "RHO_BOUND", "Design"]

NAMES: list[str]
MAX_STEPS: int
RHO_BOUND: float

@final
class Design:
    def __new__(
        cls, regressors: Sequence[Floats], rho: Sequence[float] | None, run: Run
    ) -> Design: ...
    def ranks(self) -> tuple[int, int]: ...
    def defined(self) -> list[bool]: ...
    def cost(self, wanted: Wanted, errors: Errors) -> float: ...
    def observe(
        self, responses: Floats, wanted: Wanted
    ) -> tuple[list[float], list[float], Floats]: ...
    def count(
        self,
        statistics: Sequence[float],
        rho: Sequence[float],
        wanted: Wanted,
        errors: Errors,
        run: Run,
    ) -> list[tuple[int, int, int]]: ...
    def study(
        self,
        truth: tuple[Floats, Sequence[float], Errors],
        wanted: Wanted,
        test: tuple[Wanted, Errors, int],
        run: Run,
    ) -> Floats: ...

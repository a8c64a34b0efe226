from typing import type_check_only

from .._base.engine import Errors, Run
from .._base.types import Floats

__all__ = ["draw_errors", "instruction_sets", "processors"]

def instruction_sets() -> list[str]: ...
def processors() -> int: ...
def draw_errors(errors: Errors, equations: int, periods: int, run: Run) -> Floats: ...

@type_check_only
class Verdict:
    pvalue: float
    low: float
    high: float
    draws: int
    failed: int
    unconverged: int
    unsolved: int
    at_bound: bool
    rho: Floats
    statistics: Floats | None
